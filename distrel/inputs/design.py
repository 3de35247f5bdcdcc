"""Inputs that a designer chooses: constants, or the means of random inputs.

A point of a DesignSpace is u, followed by a coordinate for each design variable: its distance from the start,
in tenths of its range. So the runner, the record and resuming treat a design like any other input.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from distrel.arrays import Array
from distrel.errors import StudyError, choice, known_keys, number, unknown, within
from distrel.inputs.families import Exponential, Gamma, LogNormal, Weibull
from distrel.inputs.space import InputSpace

UNITS = 10  # in each variable's range


@dataclass(frozen=True)
class Variable:
    """A random input is shifted to its new mean if `hold` is "std", and scaled if it is "cov"."""

    start: float
    lower: float
    upper: float
    hold: str | None  # None for a constant


class DesignSpace(InputSpace):
    def __init__(
        self, base: InputSpace, design: Mapping[str, Any], cost: Callable[[dict[str, float]], float]
    ) -> None:
        if not isinstance(design, Mapping) or not design:
            raise StudyError("must give the bounds of at least one input.", "design")
        vars(self).update(vars(base))
        self.base, self._cost, self.variables = base, cost, dict[str, Variable]()
        for name, entry in design.items():
            with within(f"design.{name}"):
                self.variables[name] = _variable(base, name, entry)
        self.dimension = base.dimension + len(design)
        self.components = base.components + [
            f"mean of {name}" if name in base.random else name for name in design
        ]
        self._start, lower, upper = np.array([(v.start, v.lower, v.upper) for v in self.variables.values()]).T
        self._unit = (upper - lower) / UNITS
        self.bounds = (np.array([lower, upper]) - self._start) / self._unit

    def values(self, t: Array) -> dict[str, float]:
        values = zip(self.variables.items(), self._start + t * self._unit, strict=True)
        return {name: min(max(float(value), own.lower), own.upper) for (name, own), value in values}

    def cost(self, t: Array) -> float:
        values = dict(zip(self.variables, (self._start + t * self._unit).tolist(), strict=True))
        with within("cost"):
            return number("", self._cost(values))

    def physical(self, u: Array) -> Array:
        x, designs = (
            self.base.physical(u[:, : self.base.dimension]),
            self._start + u[:, self.base.dimension :] * self._unit,
        )
        x = x.copy()
        for (name, variable), means in zip(self.variables.items(), designs.T[:, :, None], strict=True):
            if variable.hold:
                own, mean = x[:, self.columns[name]], self.random[name].mean
                x[:, self.columns[name]] = (
                    own * means / mean if variable.hold == "cov" else own + (means - mean)
                )
        return np.hstack([x, designs])

    def named(self, x: Array) -> dict[str, Array]:
        designs = zip(self.variables, x[:, self.base.dimension :].T, strict=True)
        return self.base.named(x) | {name: values for name, values in designs if name in self.constants}

    def spreads(self) -> Array:
        return np.append(self.base.spreads(), self._unit)

    def describe(self) -> dict[str, Any]:
        # A function is known by its values.
        shares = (np.outer(np.arange(1, 5), np.arange(1, len(self.variables) + 1)) * 0.618) % 1
        costs = [self.cost(self.bounds[0] + UNITS * share) for share in shares]
        variables = {name: vars(variable) for name, variable in self.variables.items()}
        return self.base.describe() | {"components": self.components, "design": variables, "cost": costs}


def _variable(space: InputSpace, name: str, entry: Any) -> Variable:
    if name not in space.order:
        raise StudyError(unknown("input", str(name), space.order))
    if isinstance(entry, tuple | list) and len(entry) == 2:
        entry = {"lower": entry[0], "upper": entry[1]}
    known_keys(entry, ["lower", "upper", "hold"])
    lower, upper = (number(key, entry.get(key)) for key in ("lower", "upper"))
    if lower >= upper:
        raise StudyError(f"must be above lower ({lower:g}).", "upper")
    if name in space.constants:
        if np.ndim(space.constants[name]) or "hold" in entry:
            raise StudyError("is a constant, so it must be a single number, and takes no hold.")
        return Variable(min(max(float(space.constants[name]), lower), upper), lower, upper, None)
    law = space.random[name]
    if not np.isfinite(law.mean) or any(name in other.given for other in space.conditionals.values()):
        raise StudyError("has no mean of its own, or another input depends on it. Choose a constant instead.")
    positive = isinstance(law, LogNormal | Weibull | Gamma | Exponential)
    hold = choice("hold", entry.get("hold", "cov" if positive else "std"), ["std", "cov"])
    if hold == "cov" and min(law.mean * lower, law.mean * upper) <= 0:
        raise StudyError(
            'must keep the sign of its mean while its cov is held. Narrow the bounds, or set hold = "std".'
        )
    return Variable(min(max(law.mean, lower), upper), lower, upper, hold)
