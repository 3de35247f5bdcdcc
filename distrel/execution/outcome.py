"""Puts a run's end into words and figures: its result, or why it stopped and how to go on."""

import errno
from pathlib import Path

import numpy as np

from distrel.errors import RunStopped
from distrel.estimators.estimate import Estimate
from distrel.execution.evaluator import SolveFailed
from distrel.execution.folder import RunFolder
from distrel.execution.journal import HOST, Solve
from distrel.execution.ledger import AlwaysFails, Ledger
from distrel.execution.result import FailingPoints, Result
from distrel.execution.review import unused_inputs
from distrel.models.problem import Problem
from distrel.sensitivity.local import local_sensitivities

SHOWN_INPUTS = 20


def conclude(
    problem: Problem, method: str, seed: int, estimate: Estimate, calls: int, rounds: int, ledger: Ledger
) -> Result:
    sample, precision, found = estimate.sample, estimate.precision, estimate.found
    warnings = list(estimate.warnings)
    if ledger.flat_modes and found and not estimate.binomial:
        modes = ", ".join(f'"{problem.failure.modes[mode]}"' for mode in ledger.flat_modes[:5])
        warnings.append(
            f"In the first samples, nothing moved {modes} towards failure or away from it. If that can fail "
            "further out, the search may have missed it, and Pf is too low. Use an output that varies."
        )
    if unused := [name for name in unused_inputs(problem) if name in problem.space.random]:
        warnings.append(
            f"No template or argument uses {', '.join(unused[:10])}, so that scatter is not in Pf."
        )
    failed_probability = 0.0
    if ledger.failures:
        counted = f"{len(ledger.failures):,} of {calls:,} solves failed and were counted as"
        if problem.model.on_error == "failure":
            failed_probability = float(sample.weights[np.isneginf(sample.points.margins[:, 0])].sum())
            share = f" {failed_probability / precision.pf:.1%} of Pf rests on them." if found else ""
            caveat = " Nothing draws the search towards failed solves, so more may lie elsewhere."
            warnings.append(f"{counted} failures.{share}{'' if estimate.binomial else caveat}")
        else:
            failed_probability = ledger.failed_probability
            share = f", or {failed_probability / precision.pf:.1%} of it" if found else ""
            warnings.append(
                f"{counted} safe. If they are failures, Pf is higher by roughly "
                f"{failed_probability:.2g}{share}. The interval does not allow for that."
            )
    inputs = problem.space.named(problem.space.physical(sample.points.u))
    points = FailingPoints(inputs, sample.weights, sample.points.u, sample.points.margins, sample.families)
    return Result(
        status=estimate.status,
        method=method,
        seed=seed,
        pf=precision.pf if found else None,
        interval=estimate.interval,
        cov=precision.cov if found else None,
        calls=calls,
        rounds=rounds,
        failed_calls=len(ledger.failures),
        failed_probability=failed_probability,
        retries=ledger.retries,
        warnings=warnings,
        _sensitivities=local_sensitivities(problem.space, estimate),
        failing_points=points if found else None,
    )


def explain(error: BaseException, problem: Problem, folder: RunFolder | None) -> RunStopped:
    """An error that ended the run, as the user should read it."""
    advice = "Run the same command again to resume."
    if isinstance(error, SolveFailed):
        status, cause = "solve_failed", describe_failure(error.solve, problem, folder)
        advice = 'Run again to resume, or set model.on_error = "failure" if a failed solve means collapse.'
    elif isinstance(error, AlwaysFails):
        status = "solve_failed"
        cause = (
            f"{error.count} solves in a row failed, so the model or its machine is at "
            f"fault.\n{describe_failure(error.solve, problem, folder)}"
        )
        advice = "Fix the cause and run again: the failed solves will be tried anew."
    elif isinstance(error, OSError):
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        where = error.filename or (folder.name if folder else "the solve folder")
        status, cause = (
            "disk_full" if full else "stopped",
            f"Cannot write to {where}: {error.strerror or error}.",
        )
        advice = (
            f"{'Free some disk space, or move the run folder' if full else 'Fix the cause'}, and run "
            "again to resume."
        )
    elif isinstance(error, RunStopped):
        status, cause = error.status, error.message
    else:
        status, cause = "interrupted", "Interrupted."
    if folder is None:
        return RunStopped(f"{cause}\nNo solves were kept. Give folder= to make a run resumable.", status)
    return RunStopped(
        f"{cause}\n{folder.record.succeeded:,} finished solves are kept in {folder.name}. {advice}", status
    )


def describe_failure(solve: Solve, problem: Problem, folder: RunFolder | None) -> str:
    values = [f"{name}={value!r}" for name, value in zip(problem.space.components, solve.x, strict=True)]
    more = f" and {len(values) - SHOWN_INPUTS} more" if len(values) > SHOWN_INPUTS else ""
    lines = [f"Solve {solve.label} {solve.error}", f"  inputs   {' '.join(values[:SHOWN_INPUTS])}{more}"]
    if solve.retries:
        lines.append(f"  tried    {solve.retries + 1} times")
    if solve.folder:
        elsewhere = Path(solve.folder).is_absolute() and solve.host != HOST
        lines.append(
            "  folder   "
            f"{Path(folder.name if folder else '') / solve.folder}{f' on {solve.host}' * elsewhere}"
        )
    lines += [f"  {'' if index else 'log':9}{line}" for index, line in enumerate(solve.log.splitlines())]
    return "\n".join(lines)
