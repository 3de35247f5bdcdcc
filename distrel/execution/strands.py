"""Drives an estimator and its forks: positions, the budget, and the counts of solves and rounds."""

from collections import deque
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

from distrel.estimators.plans import (
    Forecast,
    Fork,
    Join,
    OutOfBudget,
    Paths,
    Plan,
    Points,
    Remaining,
    Search,
)
from distrel.execution.ledger import Ledger

T = TypeVar("T")


class Runner(Protocol):
    """Evaluates plans. A plan's position, such as "2.0.5", is the same on every run of the same study."""

    def submit(self, position: str, plan: Plan) -> None: ...

    def next_finished(self) -> tuple[str, Points | Paths]: ...


@dataclass
class Strand:
    """One generator: the estimator itself, or a fork of it."""

    search: Search[Any]
    prefix: str
    allowance: float
    parent: "Strand | None" = None
    rounds: int = 0  # the longest line of solves that had to wait for one another
    calls: int = 0  # its own, and those of the forks it has joined
    plans: int = 0
    forks: int = 0
    unjoined: dict[int, "Strand"] = field(default_factory=dict)
    awaited: int | None = None
    ended: bool = False
    value: Any = None

    @property
    def remaining(self) -> float:
        return self.allowance - self.calls - sum(fork.allowance for fork in self.unjoined.values())

    def fork(self, request: Fork) -> "Strand":
        allowance = min(request.allowance, self.remaining)
        child = Strand(request.search, f"{self.prefix}{self.forks}.", allowance, self, self.rounds)
        self.unjoined[self.forks] = child
        self.forks += 1
        return child

    def join(self, handle: int) -> tuple[Any, int]:
        child = self.unjoined.pop(handle)
        self.awaited = None
        self.calls += child.calls
        self.rounds = max(self.rounds, child.rounds)
        return child.value, child.calls


def drive(
    search: Search[T], runner: Runner, ledger: Ledger, max_calls: float, prefix: str = ""
) -> tuple[T, int, int]:
    """The estimator's value, its solves and its rounds."""
    root = Strand(search, prefix, max_calls)
    ready: deque[tuple[Strand, Any]] = deque([(root, None)])
    waiting: dict[str, Strand] = {}
    while not root.ended:
        if not ready:
            position, answer = runner.next_finished()
            ready.append((waiting.pop(position), answer))
        strand, answer = ready.popleft()
        try:
            throw = isinstance(answer, OutOfBudget)
            request = strand.search.throw(answer) if throw else strand.search.send(answer)
        except StopIteration as end:
            assert not strand.unjoined, "every fork must be joined, or its solves would go uncounted"
            strand.ended, strand.value = True, end.value
            parent = strand.parent
            if parent and parent.awaited is not None and parent.unjoined[parent.awaited] is strand:
                ready.appendleft((parent, parent.join(parent.awaited)))
            continue

        if isinstance(request, Remaining):
            ready.appendleft((strand, strand.remaining))
        elif isinstance(request, Forecast):
            ledger.forecast(request, root.calls)
            ready.appendleft((strand, None))
        elif isinstance(request, Fork):
            ready.appendleft((strand, strand.forks))
            ready.append((strand.fork(request), None))
        elif isinstance(request, Join):
            strand.awaited = request.handle
            if strand.unjoined[request.handle].ended:
                ready.appendleft((strand, strand.join(request.handle)))
        elif request.calls > strand.remaining:
            ready.appendleft((strand, OutOfBudget()))
        else:
            position = f"{strand.prefix}{strand.plans}"
            strand.plans += 1
            strand.calls += request.calls
            strand.rounds += request.rounds
            waiting[position] = strand
            ledger.planned(position, request)
            runner.submit(position, request)
    return root.value, root.calls, root.rounds
