"""One solve at the mean, where the study would run, to find faults before they cost a study."""

import math
import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from distrel.errors import RunStopped
from distrel.estimators.method import Method
from distrel.estimators.plans import Batch, Points
from distrel.execution.clusters.jobs import log_tail
from distrel.execution.evaluator import SolveFailed
from distrel.execution.folder import RunFolder
from distrel.execution.journal import Solve
from distrel.execution.ledger import Ledger, Progress
from distrel.execution.outcome import describe_failure
from distrel.execution.placement import Placement
from distrel.execution.watching import interruptible, ticking
from distrel.models.problem import Problem
from distrel.system import combine


@dataclass(frozen=True)
class Trial:
    solve: Solve
    fails: bool  # the design, at its mean


def solve_at_mean(
    problem: Problem, method: Method, placement: Placement, parent: Path, listener: Callable[[Progress], None]
) -> Trial:
    """Works in a new folder under `parent`, which stays only if something goes wrong."""
    space = problem.space
    medians = space.physical(np.zeros((1, space.dimension)))
    means = [
        law.mean if math.isfinite(law.mean) else median
        for law, median in zip(space.marginals, medians[0], strict=True)
    ]
    plan, ledger = Batch("check", space.standard(np.array([means]))), Ledger()
    problem.model.on_error = "stop"
    parent.mkdir(parents=True, exist_ok=True)
    home = Path(tempfile.mkdtemp(prefix="check-", dir=parent))
    with interruptible(), RunFolder(home) as folder:
        folder.begin(problem, method, 0, True, {}, False)
        try:
            with (
                ticking(lambda: listener(ledger.progress())),
                placement.runner(problem, "check", ledger, folder) as runner,
            ):
                ledger.planned("0", plan)
                runner.submit("0", plan)
                points = runner.next_finished()[1]
        except SolveFailed as failed:
            raise RunStopped(
                describe_failure(failed.solve, problem, folder) + _logs(home), "solve_failed"
            ) from None
        except RunStopped as stop:
            raise RunStopped(
                stop.message + ("" if "Its log" in stop.message else _logs(home)), stop.status
            ) from None
        folder.record.refresh()
        solve = folder.record.find("0", [0])[0]
    shutil.rmtree(home, ignore_errors=True)
    with suppress(OSError):
        parent.rmdir()
    assert isinstance(points, Points)
    return Trial(solve, bool(combine(problem.failure.system, points.margins)[0] <= 0))


def _logs(home: Path) -> str:
    return "".join(f"\n{log_tail(log)}" for log in sorted(home.glob("logs/*.log")))
