"""The rows of a result's tables."""

from dataclasses import dataclass
from typing import Any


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
    interval: tuple[float, float] | None = None  # 95%, of a level that was sampled for

    def row(self) -> tuple[str, str]:
        level = "?" if self.level is None else f"{self.level:.6g}"
        if self.interval:
            return (
                f"With P = {self.probability:g}",
                f"{self.event} {level}  (95% interval {self.interval[0]:.6g} to {self.interval[1]:.6g})",
            )
        known = self.probability is not None and self.level is not None
        return f"P({self.event} {level})", f"{self.probability:.4g}" if known else self.status


@dataclass(frozen=True)
class CurvePoint:
    """The probability that the result's `event` holds at `level`, and its 95% band."""

    level: float
    probability: float
    lower: float
    upper: float


@dataclass(frozen=True)
class Step:
    """The estimate after so many solves."""

    calls: int
    pf: float
    cov: float


@dataclass(frozen=True)
class FailedAt:
    """A solved point at which `mode` failed, `distance` standard deviations from the medians."""

    mode: str
    distance: float
    x: dict[str, Any]
