"""A Dask cluster on this machine: TLS only, on the loopback interface only.

Dask's LocalCluster is not used. Its workers import the user's script again, which needs a __main__ guard, and
it gives up on a worker that dies twice.
"""

import json
import logging
import subprocess
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.util import find_spec
from typing import Any

from distrel.errors import StudyError
from distrel.models.processes import Process, python_command

CONFIG = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.scheduler.allowed-failures": 1000,  # a dead worker is never a task's fault: solves run apart
    "distributed.worker.profile.enabled": False,
    "distributed.admin.large-graph-warning-threshold": "10GB",
}


def usable_cores() -> int:
    from dask.system import cpu_count  # it respects affinity and cgroup limits

    return int(cpu_count())


@contextmanager
def local_client(slots: int, dashboard: bool = False) -> Iterator[Any]:
    """A client of a new cluster that runs `slots` solves at once."""
    if dashboard and not find_spec("bokeh"):
        raise StudyError("needs Bokeh. Install it with: pip install bokeh", "dashboard")
    # Solves run in child processes, so one worker can mind many. Two at least, so that one may die.
    count = min(slots, max(2, min(usable_cores(), slots // 8)))
    with ExitStack() as stack:
        folder = stack.enter_context(
            tempfile.TemporaryDirectory(prefix="distrel-", ignore_cleanup_errors=True)
        )
        # Started first, so that they import Dask while this process does.
        workers = _Workers([len(range(index, slots, count)) for index in range(count)])
        stack.callback(workers.close)

        import dask
        from distributed import Client, Scheduler, Security, SpecCluster

        stack.enter_context(dask.config.set(CONFIG | {"temporary-directory": folder}))
        security = Security.temporary()
        options = {"host": "127.0.0.1", "port": 0, "protocol": "tls", "security": security}
        options |= {"dashboard": dashboard, "dashboard_address": "127.0.0.1:0"}
        cluster = stack.enter_context(
            SpecCluster(
                scheduler={"cls": Scheduler, "options": options},
                security=security,
                silence_logs=logging.CRITICAL,
            )
        )
        if not dashboard:
            cluster.loop.add_callback(cluster.scheduler.http_server.stop)
        client = stack.enter_context(Client(cluster, set_as_default=False))
        stack.callback(workers.close)
        keys = {
            name: getattr(security, name) for name in ("tls_ca_file", "tls_worker_cert", "tls_worker_key")
        }
        workers.connect(
            {"scheduler": cluster.scheduler_address, "security": keys, "config": CONFIG, "folder": folder}
        )
        yield client


class _Workers:
    """Worker processes, each replaced when it dies."""

    def __init__(self, slots: list[int]) -> None:
        self._slots = slots
        self._processes = [self._start() for _ in slots]
        self._closed = threading.Event()
        self._minder: threading.Thread | None = None

    def connect(self, settings: dict[str, Any]) -> None:
        for index in range(len(self._slots)):
            self._brief(index, settings)
        self._minder = threading.Thread(
            target=self._mind, args=[settings], name="distrel-workers", daemon=True
        )
        self._minder.start()

    def close(self) -> None:
        self._closed.set()
        if self._minder:
            self._minder.join()
        for process in self._processes:
            _stop(process)

    @staticmethod
    def _start() -> Process:
        # In a session of its own, so that Ctrl-C reaches only the driver, which then stops things in order.
        # What a model prints goes to standard error, since standard output is for results.
        return subprocess.Popen(
            python_command("distrel.execution.local_worker"),
            stdin=subprocess.PIPE,
            stdout=2,
            bufsize=0,
            start_new_session=True,
        )

    def _brief(self, index: int, settings: dict[str, Any]) -> None:
        pipe = self._processes[index].stdin
        assert pipe is not None
        with suppress(BrokenPipeError):
            pipe.write(json.dumps(settings | {"slots": self._slots[index]}).encode() + b"\n")

    def _mind(self, settings: dict[str, Any]) -> None:
        while not self._closed.wait(0.2):
            for index, process in enumerate(self._processes):
                if process.poll() is not None:
                    _stop(process)
                    self._processes[index] = self._start()
                    self._brief(index, settings)


def _stop(process: Process) -> None:
    process.kill()
    process.wait()
    if process.stdin:
        process.stdin.close()
