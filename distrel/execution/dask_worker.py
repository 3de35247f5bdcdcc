"""A run's presence on a Dask worker, and the tasks that it runs there."""

import asyncio
import pickle
import threading
from collections.abc import Sequence
from concurrent.futures import wait
from contextlib import suppress
from typing import Any

from distributed import Worker, get_worker
from distributed.diagnostics.plugin import WorkerPlugin
from tornado.ioloop import PeriodicCallback

from distrel.arrays import Array
from distrel.estimators.plans import Kernel, Points
from distrel.execution.evaluator import Evaluator, Trail
from distrel.execution.journal import Address, Journal, Solve
from distrel.execution.relay import RERUN
from distrel.execution.solving import Activity, Solver
from distrel.models.bench import Bench
from distrel.models.model import Cancelled

REPORT_EVERY = 500  # milliseconds


class Outpost(WorkerPlugin):
    def __init__(
        self, name: str, problem: bytes, folder: Address | None, isolate: bool, may_diverge: bool
    ) -> None:
        self.name, self.problem, self.folder = name, problem, folder
        self.isolate, self.may_diverge = isolate, may_diverge

    def setup(self, worker: Worker) -> None:
        self.worker = worker
        visible = self.folder if self.folder and self.folder.proof.exists() else None
        self.bench = Bench(visible.home if visible else None, self.isolate)
        self.journal = Journal(visible.home, visible.start) if visible else None
        self._evaluator: Evaluator | None = None
        self._lock = threading.Lock()
        self._reported = Activity()
        self._reporter = PeriodicCallback(self._report, REPORT_EVERY)
        self._reporter.start()

    async def teardown(self, worker: Worker) -> None:
        self._reporter.stop()
        self.bench.processes.closed.set()
        await asyncio.to_thread(self.bench.close)
        if self.journal:
            with suppress(OSError):
                self.journal.close()

    @property
    def evaluator(self) -> Evaluator:
        # Built by the first task, where an error reaches the driver; in `setup` it would kill the worker.
        with self._lock:
            if self._evaluator is None:
                problem = pickle.loads(self.problem)
                keep = self.journal.append if self.journal else self._send if self.folder else None
                self._evaluator = Evaluator(problem, Solver(problem, self.bench), keep, self.may_diverge)
            return self._evaluator

    def recorded(self, order: "Order") -> list[Solve]:
        task = self.worker.state.tasks.get(self.worker.get_current_task())
        rerun = order.rerun or task is None or RERUN in (task.annotations or {})
        # The model may be what killed the last worker. In a sandbox it can harm only its own solve.
        self.bench.isolate |= rerun
        if self.folder is None or not (rerun or order.resumed):
            return []
        question = {
            "kind": "recall",
            "plan": order.plan,
            "first": order.first,
            "size": len(order.rows),
            "rerun": rerun,
        }
        return [solve for line in self._ask(question).splitlines() if (solve := Solve.decode(line))]

    def _send(self, solves: Sequence[Solve]) -> None:
        """Have the driver record these, and wait until it has."""
        self._ask({"kind": "keep", "lines": b"".join(solve.encode() for solve in solves)})

    def _ask(self, message: dict[str, Any]) -> bytes:
        call = getattr(self.worker.scheduler, f"{self.name}_ask")(message=message)
        pending = asyncio.run_coroutine_threadsafe(call, self.worker.loop.asyncio_loop)  # type: ignore[attr-defined]
        while not wait([pending], timeout=0.5).done and not self.bench.processes.closed.is_set():
            pass
        if not pending.done() or pending.cancelled() or pending.exception() or pending.result() is None:
            pending.cancel()
            raise Cancelled
        return bytes(pending.result())

    async def _report(self) -> None:
        if (
            self._evaluator
            and self._evaluator.solver
            and (activity := self._evaluator.solver.activity()) != self._reported
        ):
            self._reported = activity
            message = {"kind": "activity", "worker": self.worker.address, "activity": vars(activity)}
            with suppress(Exception):  # progress is never worth a worker
                await getattr(self.worker.scheduler, f"{self.name}_tell")(message=message)


class Order:
    """One task's work: a block of points, or the noise for one step of a block of chains.

    A plain class, since Dask searches inside tuples and dataclasses, at a cost for every task.
    """

    def __init__(self, run: str, plan: str, first: int, rows: Array, resumed: bool, rerun: bool) -> None:
        self.run, self.plan, self.first, self.rows = run, plan, first, rows
        self.resumed, self.rerun = resumed, rerun
        self.step: tuple[Kernel, Array] | None = None  # with `rows` as the normal noise
        self.start: Points | None = None


def perform(order: Order, trail: Trail | None = None) -> Trail:
    outpost = get_worker().plugins.get(order.run)
    if not isinstance(outpost, Outpost):
        raise Cancelled
    recorded = outpost.recorded(order)
    if order.step is None:
        return outpost.evaluator.points(order.plan, order.first, order.rows, recorded)
    kernel, uniform = order.step
    state = trail.states[-1] if trail else order.start
    assert state is not None
    return (trail or Trail()).then(
        outpost.evaluator.step(order.plan, order.first, kernel, state, order.rows, uniform, recorded)
    )
