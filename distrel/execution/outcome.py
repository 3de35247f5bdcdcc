"""Puts a method's answer into the words and figures of a Result."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from distrel.arrays import Array
from distrel.estimators.design.approximation import Approximation, LevelFound, Located
from distrel.estimators.estimate import Estimate
from distrel.estimators.method import Question
from distrel.execution.ledger import Ledger
from distrel.execution.result import DesignPoint, FailingPoints, Level, Result
from distrel.execution.review import unused_inputs
from distrel.inputs.space import InputSpace
from distrel.models.problem import Problem
from distrel.sensitivity.local import local_sensitivities
from distrel.sensitivity.planes import importance_factors, plane_sensitivities


def conclude(
    problem: Problem,
    method: str,
    question: Question,
    answer: Estimate | Approximation,
    calls: int,
    rounds: int,
    ledger: Ledger,
) -> Result:
    warnings = list(answer.warnings)
    if unused := [name for name in unused_inputs(problem) if name in problem.space.random]:
        warnings.append(
            f"No template or argument uses {', '.join(unused[:10])}, so that scatter is not in Pf."
        )
    counts = Result(
        status=answer.status,
        method=method,
        seed=question.seed,
        calls=calls,
        rounds=rounds,
        failed_calls=len(ledger.failures),
        retries=ledger.retries,
        warnings=warnings,
    )
    if isinstance(answer, Approximation):
        return _approximated(counts, question, answer)
    return _sampled(counts, problem, question, answer, ledger)


def _sampled(
    counts: Result, problem: Problem, question: Question, estimate: Estimate, ledger: Ledger
) -> Result:
    sample, precision, found = estimate.sample, estimate.precision, estimate.found
    warnings, calls = list(counts.warnings), counts.calls
    if ledger.flat_modes and found and not estimate.binomial:
        modes = ", ".join(f'"{problem.failure.modes[mode]}"' for mode in ledger.flat_modes[:5])
        warnings.append(
            f"In the first samples, nothing moved {modes} towards failure or away from it. If that can fail "
            "further out, the search may have missed it, and Pf is too low. Use an output that varies."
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
            rise = f"roughly {failed_probability:.2g}{share}" if failed_probability else "an unknown amount"
            warnings.append(
                f"{counted} safe. If they are failures, Pf is higher by {rise}. The interval does not allow "
                "for that."
            )
    inputs = problem.space.named(problem.space.physical(sample.points.u))
    points = FailingPoints(inputs, sample.weights, sample.points.u, sample.points.margins, sample.families)
    return replace(
        counts,
        pf=precision.pf if found else None,
        interval=estimate.interval,
        cov=precision.cov if found else None,
        failed_probability=failed_probability,
        warnings=warnings,
        design_points=_design_points(question, problem.space, estimate.design_points),
        _sensitivities=local_sensitivities(problem.space, estimate),
        failing_points=points if found else None,
    )


def _approximated(counts: Result, question: Question, answer: Approximation) -> Result:
    space, warnings = answer.space or question.space, list(counts.warnings)
    if counts.failed_calls:
        warnings.append(
            f"{counts.failed_calls:,} of {counts.calls:,} solves failed. The search stepped around them, "
            "so they "
            "count for nothing in Pf."
        )
    return replace(
        counts,
        pf=answer.pf,
        interval=None,
        approximate=True,
        warnings=warnings,
        design_points=_design_points(question, space, answer.points),
        levels=[_level(question, level) for level in answer.levels],
        _sensitivities=plane_sensitivities(space, answer),
    )


def _design_points(question: Question, space: InputSpace, points: Sequence[Located]) -> list[DesignPoint]:
    return [
        DesignPoint(
            question.named(point.modes).strip('"'),
            point.beta,
            point.pf,
            _physical(space, point.wedge.u),
            point.wedge.u.tolist(),
            importance_factors(space, point.wedge),
            point.curvatures,
            point.formulas,
        )
        for point in sorted(points, key=lambda point: point.beta)
    ]


def _level(question: Question, found: LevelFound) -> Level:
    response = question.response
    level, reached = (
        None if margin is None else response.level(margin) for margin in (found.level, found.reached)
    )
    x = None if found.u is None else _physical(question.space, found.u)
    return Level(
        found.status,
        f"{response.name} {'<=' if response.sign > 0 else '>='}",
        level,
        found.probability,
        reached,
        x,
    )


def _physical(space: InputSpace, u: Array) -> dict[str, Any]:
    named = space.named(space.physical(u[None]))
    return {name: named[name][0].tolist() for name in space.random}
