"""Lowers plans to Dask task graphs.

A batch becomes a task for each block of points. Chains become a task for each step of each block, with an
edge to that block's previous step and no barrier across blocks. Earlier steps and older plans go first, so
that the chains advance abreast and newer plans fill the slots that an older one's tail leaves idle.
"""

import asyncio
import math
import pickle
import queue
import uuid
from collections import deque
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import cloudpickle
import psutil
from distributed import Future, KilledWorker

from distrel.errors import RunStopped
from distrel.estimators.plans import Batch, Chains, Paths, Plan, Points
from distrel.execution.blocks import BlockSizer
from distrel.execution.clusters.start import Site
from distrel.execution.dask_worker import Order, perform
from distrel.execution.desk import Desk
from distrel.execution.evaluator import Trail
from distrel.execution.folder import RunFolder
from distrel.execution.ledger import Ledger
from distrel.execution.outpost import Briefing, Outpost
from distrel.execution.relay import Relay
from distrel.execution.versions import versions
from distrel.models.model import Cancelled
from distrel.models.problem import Problem

MOST_RESUBMISSIONS = 20  # of one block


@dataclass
class Job:
    """A plan under way."""

    position: str
    plan: Plan
    resumed: bool
    sent: int = 0  # points or chains
    received: int = 0
    trails: dict[int, Trail] = field(default_factory=dict)  # by first row


@dataclass(frozen=True)
class Lane:
    """A block of a job's points or chains."""

    job: Job
    rows: range
    attempt: int = 0


class DaskRunner:
    def __init__(
        self,
        site: Site,
        method: str,
        problem: Problem,
        may_diverge: bool,
        ledger: Ledger,
        folder: RunFolder | None,
        block_size: int | None,
    ) -> None:
        self.site, self.client, self.method = site, site.client, method
        self.may_diverge = may_diverge
        self.problem, self.ledger, self.folder = problem, ledger, folder
        self._token = uuid.uuid4().hex[:8]
        self._name = f"distrel_{self._token}"
        self._sizer = BlockSizer(problem.model.vectorized, block_size)
        self._backlog: deque[Job] = deque()
        self._finished: deque[tuple[str, Points | Paths]] = deque()
        self._in_flight: dict[Any, Future[Trail]] = {}
        self._events: queue.SimpleQueue[tuple[Lane | None, Any, Trail | BaseException]] = queue.SimpleQueue()
        self._priority = self._last_chains = self._batch_lanes = 0
        self._loop: Any = self.client.loop
        self._desk = Desk(
            site,
            self._name,
            problem.model,
            folder,
            ledger,
            lambda error: self._events.put((None, None, error)),
        )

    def __enter__(self) -> "DaskRunner":
        address = self.folder.address if self.folder else None
        briefing = Briefing(
            cloudpickle.dumps(self.problem),
            address,
            versions(),
            self.site.ours,
            self.may_diverge,
            psutil.Process().create_time(),
        )
        try:
            self.client.register_plugin(Relay(self._name, self._token, self.client.id))
            self._desk.start()
            with suppress(OSError):  # a worker died just now; the others and all later ones have the plugin
                self.client.register_plugin(Outpost(self._name, briefing))
        except ImportError as error:
            self.__exit__()
            message = (
                f"The cluster cannot load distrel ({error}). Install it for the scheduler and the workers."
            )
            raise RunStopped(message, "no_workers") from None
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *error: object) -> None:
        self._desk.closed = True
        with suppress(Exception):  # the scheduler may be gone
            self.client.cancel(list(self._in_flight.values()))
        with suppress(Exception):
            self.client.sync(getattr(self.client.scheduler, f"{self._name}_end"), callback_timeout=10)
        self._in_flight.clear()
        if self._desk.is_alive():
            self._desk.join(5)

    def submit(self, position: str, plan: Plan) -> None:
        self._backlog.append(
            Job(position, plan, resumed=bool(self.folder and self.folder.record.has(position)))
        )

    def next_finished(self) -> tuple[str, Points | Paths]:
        while not self._finished:
            self._feed()
            with suppress(queue.Empty):
                self._handle(*self._events.get(timeout=0.5))
                while not self._finished:
                    self._handle(*self._events.get_nowait())
        self._feed()
        return self._finished.popleft()

    def _feed(self) -> None:
        """Keep a few tasks queued for every slot. The rest wait here, where they cost nothing."""
        seats = self.problem.model.seats
        slots = max(self.ledger.slots, min(self.site.slots, seats or self.site.slots), 1)
        # Chains all end late, and their graph is slow to send. So the next plan goes while one is under way.
        ahead = self._last_chains if not seats else 0
        if len(self._in_flight) > 3 * slots + ahead:
            return
        # A lane runs one solve at a time, so as many lanes as seats never need another seat, on any cluster.
        while (
            self._backlog
            and (room := min(4 * slots + 4 + ahead, seats or math.inf) - len(self._in_flight)) > 0
        ):
            job, lanes = self._backlog[0], list[Lane]()
            # Dask queues a large batch until workers are idle, which chains sent after it would prevent.
            if isinstance(job.plan, Chains) and self._batch_lanes and len(self._in_flight) > slots:
                return
            # Chains go all at once, to advance abreast. A batch's blocks shrink towards its end.
            whole = isinstance(job.plan, Chains) and not seats
            while job.sent < job.plan.width and (whole or len(lanes) < room):
                size = self._sizer.size(
                    job.plan.width - (0 if whole else job.sent), slots, job.plan.rounds > 1
                )
                lanes.append(Lane(job, range(job.sent, min(job.sent + size, job.plan.width))))
                job.sent = lanes[-1].rows.stop
            if job.sent == job.plan.width:
                self._backlog.popleft()
            self._last_chains = len(lanes) * whole
            self._send(lanes)

    def _send(self, lanes: list[Lane]) -> None:
        job = lanes[0].job
        # Dask groups tasks by the words that start their keys, such as "sis-stage".
        name = "-".join([self.method, *job.plan.stage.split(), job.position, self._token])
        futures: list[Future[Trail]] = []
        for step in range(job.plan.rounds):
            self._priority -= 1
            futures = self.client.map(
                perform,
                [pickle.dumps(self._order(lane, step)) for lane in lanes],
                *([futures] if step else []),
                key=[(name, lane.rows.start, step, lane.attempt) for lane in lanes],
                priority=self._priority,
            )
        self._in_flight.update({future.key: future for future in futures})
        self._batch_lanes += len(lanes) * isinstance(job.plan, Batch)
        for lane, future in zip(lanes, futures, strict=True):
            self._loop.add_callback(self._watch, lane, future)

    def _order(self, lane: Lane, step: int) -> Order:
        job, part = lane.job, slice(lane.rows.start, lane.rows.stop)
        rows = job.plan.u[part] if isinstance(job.plan, Batch) else job.plan.normal[step, part]
        order = Order(
            self._name,
            job.position,
            step * job.plan.width + lane.rows.start,
            rows,
            job.resumed,
            lane.attempt > 0,
        )
        order.longest = self.ledger.longest
        if isinstance(job.plan, Chains):
            order.step = job.plan.kernel, job.plan.uniform[step, part]
            order.start = None if step else job.plan.start[part]
        else:
            order.detailed = job.plan.detailed
        return order

    async def _watch(self, lane: Lane, future: Future[Trail]) -> None:
        try:
            self._events.put((lane, future.key, await future))
        except (Exception, asyncio.CancelledError) as error:
            self._events.put((lane, future.key, error))

    def _handle(self, lane: Lane | None, key: Any, outcome: Trail | BaseException) -> None:
        if lane is None:
            assert isinstance(outcome, BaseException)
            raise outcome
        # Released at once: while a future is held, Dask would recompute it if its worker died.
        self._in_flight.pop(key).release()
        self._batch_lanes -= isinstance(lane.job.plan, Batch)
        if isinstance(outcome, Trail):
            if solved := len(lane.rows) * lane.job.plan.rounds - outcome.reused:
                self._sizer.observe(solved, outcome.seconds)
            self._receive(lane, outcome)
        elif not isinstance(outcome, Cancelled | KilledWorker | CancelledError | asyncio.CancelledError):
            raise outcome
        elif lane.attempt < MOST_RESUBMISSIONS and self.client.status == "running":
            self._send([Lane(lane.job, lane.rows, lane.attempt + 1)])
        else:
            raise RunStopped(
                f"The Dask cluster keeps losing the same task ({outcome!r}). See the workers' logs.",
                "no_workers",
            )

    def _receive(self, lane: Lane, trail: Trail) -> None:
        job = lane.job
        self.ledger.block_ended(trail)
        job.trails[lane.rows.start] = trail
        job.received += len(lane.rows)
        if job.received == job.plan.width:
            trails = [job.trails[row] for row in sorted(job.trails)]
            self._finished.append((job.position, self.ledger.settle(job.position, job.plan, trails)))
