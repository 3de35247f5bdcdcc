"""Chooses where solves run, and opens the runner for it."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from distrel.errors import StudyError, count
from distrel.execution.evaluator import Evaluator
from distrel.execution.folder import RunFolder
from distrel.execution.in_process import InProcessRunner
from distrel.execution.ledger import Ledger
from distrel.execution.local_cluster import local_client, usable_cores
from distrel.execution.replay import ReplayFirst
from distrel.execution.solving import Solver
from distrel.execution.strands import Runner
from distrel.execution.watching import ticking
from distrel.models.bench import Bench
from distrel.models.problem import Problem


@dataclass
class Placement:
    workers: int | None
    client: Any
    dashboard: bool
    block_size: int | None

    def settle(self, problem: Problem) -> None:
        """Check the choice, and fill in the default."""
        if self.workers is not None and self.client is not None:
            raise StudyError("cannot be given together with client. Choose one.", "workers")
        if self.client is not None and (
            not hasattr(self.client, "register_plugin") or self.client.asynchronous
        ):
            raise StudyError("must be a synchronous dask.distributed.Client.", "client")
        if self.block_size is not None:
            self.block_size = count("block_size", self.block_size)
        if self.workers is None and self.client is None:
            self.client = _current_client()
            if self.client is None:
                self.workers = 0 if problem.model.vectorized and not self.dashboard else usable_cores()
        if self.workers is not None:
            self.workers = count("workers", self.workers, 0)
        if self.dashboard and not self.workers:
            raise StudyError(
                "applies only to a cluster that distrel starts. Give workers above 0.", "dashboard"
            )

    @contextmanager
    def runner(
        self, problem: Problem, method: str, ledger: Ledger, folder: RunFolder | None
    ) -> Iterator[Runner]:
        may_diverge = bool(folder and folder.may_diverge)
        with ExitStack() as stack:
            if self.workers == 0:
                bench = Bench(folder.path if folder else None)
                stack.callback(bench.close)
                solver = Solver(problem, bench)
                ledger.slots = 1
                stack.enter_context(ticking(lambda: ledger.report("driver", solver.activity())))
                stack.callback(lambda: ledger.report("driver", solver.activity()))
                evaluator = Evaluator(problem, solver, folder.journal.append if folder else None, may_diverge)
                yield InProcessRunner(evaluator, ledger, folder.record if folder else None, self.block_size)
                return

            def start_dask() -> Runner:
                client = self.client or stack.enter_context(local_client(self.workers or 1, self.dashboard))
                from distrel.execution.dask_runner import DaskRunner, Site

                if self.dashboard:
                    print(f"Dashboard: {client.dashboard_link}", file=sys.stderr)
                site = (
                    Site(client, ours=True, slots=self.workers, patience=60)
                    if self.workers
                    else Site(client, ours=False)
                )
                return stack.enter_context(
                    DaskRunner(site, method, problem, may_diverge, ledger, folder, self.block_size)
                )

            yield ReplayFirst(
                Evaluator(problem, None, None, may_diverge),
                ledger,
                folder.record if folder else None,
                start_dask,
            )


def _current_client() -> Any:
    if "distributed" in sys.modules:
        with suppress(ValueError):
            return sys.modules["distributed"].Client.current()
    return None
