"""The answer of a run."""

from dataclasses import asdict, dataclass, field, fields
from typing import Any

from scipy import special

from distrel.arrays import Array
from distrel.execution.files import FORMAT
from distrel.sensitivity.local import Sensitivities, Sensitivity


@dataclass(frozen=True)
class FailingPoints:
    """A weighted sample of the failure region. The weights sum to Pf."""

    inputs: dict[str, Array]  # by name, in physical units, each with a leading sample axis
    weights: Array
    u: Array  # the same points in standard normal space
    margins: Array  # a column for each failure mode; -inf for a failed solve
    families: Array  # points of different families are independent


@dataclass(frozen=True)
class DesignPoint:
    """The likeliest point at which `mode` fails, or one of several. `pf` is of the region beyond it alone."""

    mode: str
    beta: float
    pf: float | None
    x: dict[str, Any]
    u: list[float]
    importance_factors: dict[str, float]  # they sum to 1
    curvatures: list[float] | None = None
    formulas: dict[str, float | None] | None = None  # pf by each of SORM's


@dataclass(frozen=True)
class Level:
    """The `probability` that `event`, such as "stress >=", holds at `level`."""

    status: str
    event: str
    level: float | None
    probability: float | None
    reached: float | None = None  # the value that the model gave at x
    x: dict[str, Any] | None = None


@dataclass(frozen=True)
class Result:
    """A figure that is not known is None. With no failure found, `interval` runs from 0 to an upper bound.

    `status` is "converged", or says why not: docs/methods.md lists them.
    """

    status: str
    method: str
    seed: int
    pf: float | None = None
    interval: tuple[float, float] | None = (0.0, 1.0)  # 95%
    cov: float | None = None
    calls: int = 0
    rounds: int | None = None
    failed_calls: int = 0
    failed_probability: float | None = None  # of inputs at which solves fail: inside pf or left out of it
    retries: int = 0
    warnings: list[str] = field(default_factory=list)
    approximate: bool = False  # of a design-point method, which has no interval
    design_points: list[DesignPoint] = field(default_factory=list)
    levels: list[Level] = field(default_factory=list)
    _sensitivities: Sensitivities = field(default_factory=dict, repr=False)
    failing_points: FailingPoints | None = field(default=None, repr=False, compare=False)

    @property
    def beta(self) -> float | None:
        """The generalised reliability index, -Phi^-1(pf)."""
        return -float(special.ndtri(self.pf)) if self.pf is not None and 0 < self.pf < 1 else None

    def sensitivities(self) -> Sensitivities:
        """By input, then "mean" or "std". Each derivative holds the other moment and all correlations."""
        return {name: dict(by_moment) for name, by_moment in self._sensitivities.items()}

    def to_dict(self) -> dict[str, Any]:
        """What result.json holds."""
        plain = {item.name: getattr(self, item.name) for item in fields(self) if item.repr}
        table = {
            name: {key: asdict(entry) for key, entry in row.items()}
            for name, row in self._sensitivities.items()
        }
        return {
            "format": FORMAT,
            **plain,
            "interval": self.interval and list(self.interval),
            "design_points": [asdict(point) for point in self.design_points],
            "levels": [asdict(level) for level in self.levels],
            "beta": self.beta,
            "sensitivities": table,
        }


def result_from(stored: dict[str, Any], failing_points: FailingPoints | None) -> Result:
    plain = {item.name: stored[item.name] for item in fields(Result) if item.name in stored}
    table = {
        name: {key: Sensitivity(**entry) for key, entry in row.items()}
        for name, row in stored["sensitivities"].items()
    }
    plain["interval"] = plain["interval"] and tuple(plain["interval"])
    plain["design_points"] = [DesignPoint(**point) for point in plain.get("design_points", [])]
    plain["levels"] = [Level(**level) for level in plain.get("levels", [])]
    return Result(**plain, _sensitivities=table, failing_points=failing_points)
