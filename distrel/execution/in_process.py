"""Evaluates plans in this process, with no Dask: the reference in tests, and the fast path."""

from collections import deque
from collections.abc import Iterator

from distrel.estimators.plans import Batch, Paths, Plan, Points
from distrel.execution.evaluator import Evaluator, Trail
from distrel.execution.journal import Solve
from distrel.execution.ledger import HOPELESS_START, Ledger
from distrel.execution.record import Record


class InProcessRunner:
    def __init__(
        self, evaluator: Evaluator, ledger: Ledger, record: Record | None, block_size: int | None
    ) -> None:
        self.evaluator, self.ledger, self.record, self.block_size = evaluator, ledger, record, block_size
        self._plans: deque[tuple[str, Plan]] = deque()
        # Unless a failed solve stops the run anyway, a small first block shows a model that always fails.
        self._wary = evaluator.problem.model.on_error != "stop"

    def submit(self, position: str, plan: Plan) -> None:
        self._plans.append((position, plan))

    def next_finished(self) -> tuple[str, Points | Paths]:
        position, plan = self._plans.popleft()
        trails = []
        for rows in self._blocks(plan.width):
            trails.append(evaluate_block(self.evaluator, self.record, position, plan, rows))
            self.ledger.reused(trails[-1].reused)
            self.ledger.block_ended(trails[-1])
        return position, self.ledger.settle(position, plan, trails)

    def _blocks(self, width: int) -> Iterator[range]:
        start = 0
        while start < width:
            size = self.block_size or (HOPELESS_START if self._wary else width)
            self._wary = False
            yield range(start, min(start + size, width))
            start += size


def evaluate_block(
    evaluator: Evaluator, record: Record | None, position: str, plan: Plan, rows: range
) -> Trail:
    """All the steps of some of a plan's points or chains."""

    def recorded(first: int) -> list[Solve]:
        return (
            record.find(position, range(first, first + len(rows))) if record and record.has(position) else []
        )

    part = slice(rows.start, rows.stop)
    if isinstance(plan, Batch):
        return evaluator.points(position, rows.start, plan.u[part], recorded(rows.start), plan.detailed)
    trail, state = Trail(), plan.start[part]
    for step in range(plan.rounds):
        first = step * plan.width + rows.start
        noise = plan.normal[step, part], plan.uniform[step, part]
        trail = trail.then(evaluator.step(position, first, plan.kernel, state, *noise, recorded(first)))
        state = trail.states[-1]
    return trail
