"""Results on disk: saving one, loading one, and the state of a run that may be under way."""

import io
import logging
import os
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from distrel.execution.clusters.submission import job_state, started_since_submission
from distrel.execution.files import RESULT, SAMPLE, STATUS, read_json, read_manifest, replace_file, write_json
from distrel.execution.journal import current_solves
from distrel.execution.lock import holder
from distrel.execution.optimum import Optimum, optimum_from
from distrel.execution.result import Result, result_from
from distrel.sensitivity.points import FailingPoints

_INPUT = "input:"


def save(home: Path, result: Result | Optimum) -> None:
    earlier = read_json(home / RESULT)
    if earlier and earlier["rounds"] is not None and earlier["calls"] > result.calls:
        logging.getLogger("distrel").warning(
            f"This result replaces one from {earlier['calls']:,} solves. They are all kept: to have it "
            "back, run again with the earlier options, which run.json lists."
        )
    if isinstance(result, Result) and result.failing_points:
        arrays = vars(result.failing_points).copy()
        arrays |= {_INPUT + name: values for name, values in arrays.pop("inputs").items()}
        content = io.BytesIO()
        np.savez(content, calls=result.calls, **arrays)
        replace_file(home / SAMPLE, content.getvalue())
    write_json(home / RESULT, result.to_dict())


def save_unfinished(home: Path, result: Result) -> None:
    """Note why a run stopped, but never in place of an answer from an earlier start."""
    earlier = read_json(home / RESULT)
    if not earlier or earlier["rounds"] is None:
        write_json(home / RESULT, result.to_dict())


def load(folder: str | os.PathLike[str]) -> Result | Optimum:
    """The last result of a run, without its model. A run that has none yet has the status "unfinished"."""
    home = Path(folder)
    study = read_manifest(home)["study"]
    stored = read_json(home / RESULT)
    if stored is None:
        state = run_state(home)
        return Result(
            "unfinished",
            study["method"]["name"],
            study["seed"],
            calls=state.solves,
            failed_calls=state.failures,
        )
    return optimum_from(stored) if "design" in stored else result_from(stored, _failing_points(home, stored))


def _failing_points(home: Path, stored: dict[str, Any]) -> FailingPoints | None:
    if stored["pf"] is None or not (home / SAMPLE).exists():
        return None
    with np.load(home / SAMPLE, allow_pickle=False) as file:
        if file["calls"] != stored["calls"]:  # a kill came between the writing of the two files
            return None
        inputs = {name.removeprefix(_INPUT): file[name] for name in file if name.startswith(_INPUT)}
        arrays = {item.name: file[item.name] for item in fields(FailingPoints) if item.name != "inputs"}
    plain = {name: arrays[name].tolist() for name in ("components", "effective_size", "misplaced")}
    return FailingPoints(inputs, **arrays | plain)


@dataclass(frozen=True)
class RunState:
    state: str  # "queued", "not_started", "running", "finished", "killed", or the status of its stop
    method: str
    seed: int
    solves: int  # on record, over all starts
    failures: int
    driver: dict[str, Any] | None
    progress: dict[str, Any] | None
    result: dict[str, Any] | None
    job: dict[str, Any] | None = None  # the batch job from `distrel submit`


def run_state(home: Path) -> RunState:
    study = read_manifest(home)["study"]
    driver, progress = holder(home), read_json(home / STATUS)
    state = (
        "running"
        if driver
        else progress["state"]
        if progress and progress["state"] != "running"
        else "killed"
    )
    failed = [solve.outputs is None for _, solve in current_solves(home)]
    driver = driver and {"host": driver["host"], "pid": driver["pid"]}
    return RunState(
        state,
        study["method"]["name"],
        study["seed"],
        len(failed),
        sum(failed),
        driver,
        progress,
        read_json(home / RESULT),
    )


def run_state_with_job(home: Path) -> RunState:
    """This asks the batch system."""
    job, state = job_state(home), run_state(home)
    waiting = job is not None and job["state"] in ("queued", "running") and state.state != "running"
    # A job that is running without the lock is still starting, unless it has just finished.
    if job and waiting and (job["state"] == "queued" or state.state != "finished"):
        state = replace(state, state="queued" if job["state"] == "queued" else "starting")
    elif job and job["state"] in ("broken", "ended") and not started_since_submission(home):
        state = replace(state, state="not_started")
    return replace(state, job=job)
