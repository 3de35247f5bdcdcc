"""What solves need from the process that runs them: folders, child processes and Python sandboxes."""

import shutil
import tempfile
import threading
from contextlib import suppress
from pathlib import Path

from distrel.models.processes import Processes
from distrel.models.sandbox import Sandbox

NEARLY_FULL = 64 * 1024  # bytes


class Bench:
    """`home` is the run folder. Without one, solves work in a temporary folder."""

    def __init__(self, home: Path | None = None, isolate: bool = False) -> None:
        self.isolate = isolate  # run Python models in child processes
        self.processes = Processes()
        self.idle_sandboxes: list[Sandbox] = []
        self._home, self._temporary = home, home is None
        self._lock = threading.Lock()

    def new_folder(self, label: str) -> Path:
        with self._lock:
            self._home = self._home or Path(tempfile.mkdtemp(prefix="distrel-"))
        try:
            return Path(tempfile.mkdtemp(prefix=f"{label}-", dir=self._home / "work"))
        except FileNotFoundError:
            (self._home / "work").mkdir(exist_ok=True)
            return self.new_folder(label)

    def keep(self, folder: Path, label: str) -> str:
        """Move a failed solve's folder out of the way. Returns its place, within the run folder if any."""
        home = folder.parents[1]
        (home / "failed").mkdir(exist_ok=True)
        kept = home / "failed" / label
        kept = folder.rename(kept.with_name(folder.name) if kept.exists() else kept)
        return str(kept if self._temporary else kept.relative_to(home))

    def close(self) -> None:
        self.processes.close()
        while self.idle_sandboxes:
            self.idle_sandboxes.pop().close()
        if self._temporary and self._home:
            shutil.rmtree(self._home / "work", ignore_errors=True)
            with suppress(OSError):  # it stays if it holds a failed solve
                self._home.rmdir()


def require_space(folder: Path) -> None:
    """Raises OSError if the disk or the quota is full, so that this is not taken for the solver's fault."""
    with tempfile.TemporaryFile(dir=folder) as probe:
        probe.write(bytes(NEARLY_FULL))
