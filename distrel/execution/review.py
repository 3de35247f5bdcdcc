"""Faults of a wrapping that raise no error, and would give a wrong number."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from distrel.arrays import Array
from distrel.errors import RunStopped
from distrel.estimators.method import Method
from distrel.models.command import Command
from distrel.models.model import Outputs, SolveError
from distrel.models.problem import Problem
from distrel.models.readers.numbers import last_digit
from distrel.models.readers.reader import Reading

TYPICAL_BETA = 4  # the margin at the mean, in its own standard deviations
MOST_COMPONENTS = 200  # that are moved one by one


def unused_inputs(problem: Problem) -> list[str]:
    """Those that neither the solver nor `failure` ever sees."""
    model = problem.model
    if not isinstance(model, Command) or model.dakota:
        return []
    used = set(problem.failure.names).union(*(text.names() for _, text in model.texts()))
    return [name for name in problem.space.order if name not in used]


def input_warnings(problem: Problem, method: Method, mean: Array) -> Iterator[str]:
    unused, model, space = unused_inputs(problem), problem.model, problem.space
    if unused:
        yield f"{_some(unused)} no template, argument or variable, and cannot affect the result."
    if not isinstance(model, Command) or model.dakota:
        return
    named = set().union(*(text.names() for _, text in model.texts()))
    spreads, lost, coarse = space.spreads(), [], []

    def written(column: int, spreads_away: float) -> Any:
        x = mean.copy()
        x[0, column] += spreads_away * spreads[column]
        with suppress(RunStopped, SolveError):
            return model.written(
                {name: values[0].tolist() for name, values in space.named(x).items()}, "check"
            )
        return object()  # it did have an effect

    for column, component in list(enumerate(space.components))[:MOST_COMPONENTS]:
        if component.partition("[")[0] not in named:
            continue
        if written(column, -0.9) == written(column, 0.9) == written(column, 3):
            lost.append(component)
        elif any(
            written(column, at) == written(column, at + method.resolution) for at in (0.0, 0.3183, -0.5772)
        ):
            coarse.append(component)
    if lost:
        yield (
            f"{_some(lost)} the solver with the same digits whatever the value. "
            "Check the index and the field."
        )
    if coarse:
        yield (
            f"{_some(coarse)} the solver with too few digits for {method.name}, "
            "which needs to see a change of "
            f"{method.resolution:g} standard deviations. Widen the field."
        )


def output_warnings(
    problem: Problem, method: Method, mean: Array, outputs: Outputs, readings: Mapping[str, Reading]
) -> Iterator[str]:
    values = {name: np.array([value]) for name, value in outputs.items()}
    margins = problem.margins(mean, values)
    for name, (_, match) in readings.items():
        moved = problem.margins(mean, values | {name: values[name] + (last_digit(match.text) or 0)})
        if np.any(np.abs(moved - margins) > np.abs(margins) / TYPICAL_BETA * method.resolution):
            yield (
                f'"{name}" was printed as {match.text.strip()}. If it never has more digits, '
                "they are too few "
                f"for {method.name}: rounding will shift or hide the limit. Have the solver print more."
            )


def _some(names: list[str]) -> str:
    more = f" and {len(names) - 10} more" * (len(names) > 10)
    return f"{', '.join(names[:10])}{more} {'reach' if len(names) > 1 else 'reaches'}"
