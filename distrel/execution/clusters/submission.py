"""The driver as a batch job, which hands over to a new one before its walltime ends."""

import os
import shlex
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType
from typing import Any

from distrel.errors import StudyError
from distrel.execution.clusters.batch import worker_job
from distrel.execution.clusters.jobs import Job
from distrel.execution.clusters.shift import JOB_START, usable_until
from distrel.execution.clusters.spec import Cluster
from distrel.execution.clusters.systems import SYSTEMS
from distrel.execution.files import read_json, read_manifest, write_json

SUBMISSION = "submission.json"


def driver_job(cluster: Cluster, home: Path, name: str) -> Job:
    if cluster.system is None:
        raise StudyError(
            f"is {cluster.type}, which has no queue to submit to. Use `distrel run --cluster`.",
            "type",
            cluster.file,
        )
    own = cluster.for_driver()
    command = f"exec {own.python_word} -P -m distrel job {shlex.quote(str(home))}"
    # Ignored until Python is ready for it, since by default it would end the job.
    return Job(own, f"{name}-driver", command, home / "logs", ["trap '' USR1"])


def scripts(cluster: Cluster, home: Path) -> dict[str, str]:
    """What would be submitted."""
    found = {"driver": driver_job(cluster, home, "ID").script}
    if cluster.type != "slurm-allocation":
        embedded = None if cluster.options.get("shared_filesystem", True) else "(the address and key)"
        found["each worker"] = worker_job(
            cluster, "ID-1", str(home / "keys" / "ID.json"), home / "logs", embedded
        ).script
    return found


def submit(cluster: Cluster, home: Path, orders: dict[str, Any]) -> Job:
    """`orders` are kept for the job to read when it starts."""
    job = driver_job(cluster, home, os.urandom(3).hex())
    entry = orders | {
        "system": cluster.type.removesuffix("-allocation"),
        "name": job.name,
        "log": str(job.log),
        "starts": len(read_manifest(home)["starts"]),
    }
    write_json(home / SUBMISSION, entry | {"id": ""})
    job.submit()
    write_json(home / SUBMISSION, entry | {"id": job.id})
    return job


def job_state(home: Path) -> dict[str, Any] | None:
    """The last driver job: "queued", "running", "broken", "ended", or "unknown" away from the cluster."""
    entry = read_json(home / SUBMISSION)
    if not entry or not entry["id"]:
        return None
    listing = SYSTEMS[entry["system"]].jobs([entry["id"]])
    listed = listing.get(entry["id"]) if listing else None
    state, reason = (
        (listed.state, listed.reason)
        if listed and listed.name == entry["name"]
        else ("unknown" if listing is None else "ended", "")
    )
    return {
        "system": entry["system"],
        "id": entry["id"],
        "state": state,
        "reason": reason,
        "log": entry["log"],
    }


def started_since_submission(home: Path) -> bool:
    entry = read_json(home / SUBMISSION) or {}
    return bool(len(read_manifest(home)["starts"]) > entry.get("starts", 0))


def driver_deadline(cluster: Cluster) -> float | None:
    walltime = cluster.for_driver().walltime
    return usable_until(float(os.environ.get(JOB_START, time.time())), walltime) if walltime else None


@contextmanager
def until(deadline: float | None) -> Iterator[threading.Event]:
    """Interrupt the block at `deadline`, or on SIGUSR1. The event tells that from any other interrupt."""
    due = threading.Event()

    def interrupt(number: int, frame: FrameType | None) -> None:
        if not due.is_set():
            due.set()
            raise KeyboardInterrupt

    for name in (signal.SIGUSR1, signal.SIGALRM):
        signal.signal(name, interrupt)
    if deadline:
        signal.setitimer(signal.ITIMER_REAL, max(deadline - time.time(), 0.01))
    try:
        yield due
    finally:
        for name in (signal.SIGUSR1, signal.SIGALRM):
            signal.signal(name, signal.SIG_IGN)
