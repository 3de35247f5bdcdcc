"""The task that runs on a Dask worker."""

import pickle

from distributed import get_worker

from distrel.arrays import Array
from distrel.estimators.plans import Kernel, Points
from distrel.execution.evaluator import Trail
from distrel.execution.journal import Solve
from distrel.execution.outpost import Outpost
from distrel.execution.relay import RERUN
from distrel.models.model import Cancelled


class Order:
    """One task's work: a block of points, or the noise for one step of a block of chains.

    It travels as bytes. Dask would search, hash and pickle anything else several times for every task.
    """

    def __init__(self, run: str, plan: str, first: int, rows: Array, resumed: bool, rerun: bool) -> None:
        self.run, self.plan, self.first, self.rows = run, plan, first, rows
        self.resumed, self.rerun = resumed, rerun
        self.step: tuple[Kernel, Array] | None = None  # with `rows` as the normal noise
        self.start: Points | None = None
        self.detailed = False
        self.longest = 0.0  # seconds, of any solve so far


def perform(packed: bytes, trail: Trail | None = None) -> Trail:
    order: Order = pickle.loads(packed)
    outpost = get_worker().plugins.get(order.run)
    if not isinstance(outpost, Outpost):
        raise Cancelled
    outpost.longest = max(outpost.longest, order.longest)
    evaluator, recorded = outpost.evaluator, _recorded(outpost, order)
    with outpost.slots:
        if order.step is None:
            return evaluator.points(order.plan, order.first, order.rows, recorded, order.detailed)
        kernel, uniform = order.step
        state = trail.states[-1] if trail else order.start
        assert state is not None
        step = evaluator.step(order.plan, order.first, kernel, state, order.rows, uniform, recorded)
        return trail.then(step) if trail else step


def _recorded(outpost: Outpost, order: Order) -> list[Solve]:
    task = outpost.worker.state.tasks.get(outpost.worker.get_current_task())
    rerun = order.rerun or task is None or RERUN in (task.annotations or {})
    # The model may be what killed the last worker. In a sandbox it can harm only its own solve.
    outpost.bench.isolate |= rerun
    if outpost.briefing.folder is None or not (rerun or order.resumed):
        return []
    lines = outpost.link.ask("recall", plan=order.plan, first=order.first, size=len(order.rows), rerun=rerun)
    return [solve for line in lines.splitlines() if (solve := Solve.decode(line))]
