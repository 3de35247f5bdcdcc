"""A run's presence on a Dask worker: its model, its record, its solver processes and its walltime."""

import asyncio
import pickle
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from distributed import Reschedule, Worker
from distributed.diagnostics.plugin import WorkerPlugin
from tornado.ioloop import PeriodicCallback

from distrel.errors import RunStopped, StudyError
from distrel.execution import shipping
from distrel.execution.clusters.shift import Shift, time_needed
from distrel.execution.evaluator import Evaluator
from distrel.execution.journal import HOST, Address, Journal, Solve
from distrel.execution.link import Link
from distrel.execution.solving import Activity, Solver
from distrel.execution.versions import mismatch
from distrel.models.bench import Bench
from distrel.models.problem import Problem

REPORT_EVERY = 500  # milliseconds


@dataclass(frozen=True)
class Briefing:
    problem: bytes
    folder: Address | None
    versions: dict[str, str]
    ours: bool  # the cluster was started by distrel
    may_diverge: bool
    driver_born: float


class Outpost(WorkerPlugin):
    def __init__(self, name: str, briefing: Briefing) -> None:
        self.name, self.briefing = name, briefing

    def setup(self, worker: Worker) -> None:
        self.worker, folder = worker, self.briefing.folder
        visible = folder if folder and folder.proof.exists() else None
        self.bench = Bench(visible.home if visible else None, getattr(worker, "scratch", None))
        self.journal = Journal(visible.home, visible.start) if visible else None
        self.link = Link(worker, self.name, self.bench.processes.closed)
        self.longest = 0.0  # of the solves that the driver knows of
        self._shift: Shift | None = getattr(worker, "shift", None)
        self._draining = False
        self._evaluator: Evaluator | None = None
        self._lock = threading.Lock()
        self._reported = Activity()
        self._ticker = PeriodicCallback(self._tick, REPORT_EVERY)
        self._ticker.start()

    async def teardown(self, worker: Worker) -> None:
        self._ticker.stop()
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
                problem = self._load_problem()
                model, threads = problem.model, self.worker.state.nthreads
                # On a caller's cluster the model runs in the worker itself, unless crashes must be survived.
                self.bench.isolate |= (
                    self.briefing.ours
                    or model.on_error != "stop"
                    or model.retries > 0
                    or model.needs_own_process(self.briefing.driver_born)
                )
                # There a thread stands for a core, and here for a slot.
                self.slots = threading.Semaphore(
                    threads if self.briefing.ours else max(threads // model.cores, 1)
                )
                keep = self.journal.append if self.journal else self._send if self.briefing.folder else None
                solver = Solver(problem, self.bench, self._admit if self._shift else None)
                self._evaluator = Evaluator(problem, solver, keep, self.briefing.may_diverge)
            return self._evaluator

    def _load_problem(self) -> Problem:
        if difference := mismatch(self.briefing.versions):
            raise RunStopped(difference)
        problem: Problem = pickle.loads(self.briefing.problem)
        elsewhere = self.briefing.folder is not None and self.journal is None
        if elsewhere or not problem.model.finds_its_files():
            copy = Path(self.bench.new_folder("study"))
            shipping.unpack(self.link.ask("files"), copy)
            problem.model.move_to(copy)
        try:
            problem.model.check_installed()
        except StudyError as error:
            raise RunStopped(f"On {HOST}, {error.message}") from None
        return problem

    def _send(self, solves: Sequence[Solve]) -> None:
        """Have the driver record these, and wait until it has."""
        self.link.ask("keep", lines=b"".join(solve.encode() for solve in solves))

    def _activity(self) -> Activity:
        return self._evaluator.solver.activity() if self._evaluator and self._evaluator.solver else Activity()

    def _admit(self) -> None:
        """Before each solve: hand the task back if the walltime would cut it off."""
        assert self._shift is not None
        needed = time_needed(
            max(self.longest, self._activity().longest), self.evaluator.problem.model.timeout
        )
        if self._draining or not self._shift.admits(needed):
            self.link.drain()
            self._draining = True
            raise Reschedule

    async def _tick(self) -> None:
        activity, now = self._activity(), time.time()
        if activity != self._reported:
            self._reported = activity
            await self.link.tell("activity", activity=vars(activity))
        if self._shift and (
            now >= self._shift.ends or (self._draining and not self.worker.state.executing_count)
        ):
            self._ticker.stop()
            for label, started in activity.running.items():
                walltime = self._shift.walltime if self._shift.had_all_the_time(started) else None
                await self.link.tell("overrun", solve=label, seconds=now - started, walltime=walltime)
            await self.worker.close(reason="walltime", executor_wait=False)
