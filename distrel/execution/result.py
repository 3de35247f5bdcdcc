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
class Result:
    """A figure that is not known is None. With no failure found, `interval` runs from 0 to an upper bound.

    `status` is "converged", or says why not: docs/methods.md lists them.
    """

    status: str
    method: str
    seed: int
    pf: float | None = None
    interval: tuple[float, float] = (0.0, 1.0)  # 95%
    cov: float | None = None
    calls: int = 0
    rounds: int | None = None
    failed_calls: int = 0
    failed_probability: float | None = None  # of inputs at which solves fail: inside pf or left out of it
    retries: int = 0
    warnings: list[str] = field(default_factory=list)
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
            "interval": list(self.interval),
            "beta": self.beta,
            "sensitivities": table,
        }


def result_from(stored: dict[str, Any], failing_points: FailingPoints | None) -> Result:
    plain = {item.name: stored[item.name] for item in fields(Result) if item.repr}
    table = {
        name: {key: Sensitivity(**entry) for key, entry in row.items()}
        for name, row in stored["sensitivities"].items()
    }
    plain["interval"] = tuple(plain["interval"])
    return Result(**plain, _sensitivities=table, failing_points=failing_points)
