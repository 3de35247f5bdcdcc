"""One worker process of the local cluster. Its settings and keys come by standard input, never by file."""

import asyncio
import json
import logging
import os
import sys
import threading
from typing import Any


def main() -> None:
    settings = json.loads(sys.stdin.readline())
    threading.Thread(target=_exit_with_driver, daemon=True).start()
    asyncio.run(_work(settings))
    os._exit(0)


def _exit_with_driver() -> None:
    while os.read(0, 1):
        pass
    os._exit(0)  # the watchdog then ends this worker's solvers


async def _work(settings: dict[str, Any]) -> None:
    import dask
    from distributed import Security, Worker

    import distrel.execution.dask_worker  # noqa: F401 (now, so that the first solve does not wait for it)

    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    dask.config.set(settings["config"])
    worker = await Worker(
        settings["scheduler"],
        nthreads=settings["slots"],
        security=Security(require_encryption=True, **settings["security"]),
        host="127.0.0.1",
        protocol="tls",
        dashboard_address="127.0.0.1:0",
        local_directory=settings["folder"],
        memory_limit=0,
    )
    worker.http_server.stop()
    await worker.finished()
