"""Run time, resume time and the driver's peak memory, at 10,000 and at 100,000 recorded solves."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.table import header, row

STUDY = """\
inputs.u = {{ dist = "normal", mean = 0, std = 1, size = 10 }}
model.python = "model.py:solve"
method = {{ name = "{method}", seed = 1, target_cov = 0.001, max_calls = {solves} }}
"""


def measure(folder: Path) -> tuple[float, float]:
    """Seconds, and the peak megabytes of the largest process."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "distrel", "run", "--workers", "2"]
    process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert os.waitstatus_to_exitcode(status) == 0
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def main() -> None:
    header("Method", "Solves", "Run, s", "Run, MB", "Resume, s", "Resume, MB", "Files")
    for method in ("mc", "subset"):
        for solves in (10_000, 100_000):
            with tempfile.TemporaryDirectory() as name:
                folder = Path(name)
                (folder / "model.py").write_text("def solve(u):\n    return 7 - u.sum()\n")
                (folder / "study.toml").write_text(STUDY.format(method=method, solves=solves))
                figures = [f"{figure:.1f}" for _ in ("run", "resume") for figure in measure(folder)]
                row(
                    method,
                    f"{solves:,}",
                    *figures,
                    sum(path.is_file() for path in (folder / "runs").rglob("*")),
                )


if __name__ == "__main__":
    main()
