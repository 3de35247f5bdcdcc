"""Problems with known answers, for the benchmarks and the tests.

The answers come from closed forms, quadrature or 4 million Sobol' points, never from distrel.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import integrate, special, stats

from distrel import Function, Normal, Problem

Phi = special.ndtr


@dataclass(frozen=True)
class Standard:
    """A limit state on standard normal inputs, which fails at g <= 0."""

    dimension: int
    g: Callable[[np.ndarray], np.ndarray]
    pf: float

    def problem(self) -> Problem:
        return Problem({"u": Normal(0, 1, size=self.dimension)}, Function(self.g, vectorized=True))


def hyperplane(u):
    return 4 * math.sqrt(u.shape[1]) - u.sum(axis=1)


def four_branch(u):
    along, across = np.abs(u[:, 0] + u[:, 1]), np.abs(u[:, 0] - u[:, 1])
    return np.minimum(3 + 0.1 * across**2 - along / math.sqrt(2), 7 / math.sqrt(2) - across)


STANDARD = {
    "hyperplane-2": Standard(2, hyperplane, 3.16712e-5),
    "hyperplane-100": Standard(100, hyperplane, 3.16712e-5),
    "four_branch": Standard(2, four_branch, 2.2228e-3),
    "parabola": Standard(2, lambda u: 15 - u[:, 0] - u[:, 1] ** 2, 1.2387e-4),
    "rounded": Standard(2, lambda u: np.round(hyperplane(u), 1), 3.67527e-5),
}


def _paraboloid(dimension, beta, curvature):
    pf, _ = integrate.quad(
        lambda s: stats.chi2.pdf(s, dimension - 1) * Phi(-beta - curvature * s), 0, 300, points=[dimension]
    )
    return Standard(dimension, lambda u: beta + curvature * np.sum(u[:, 1:] ** 2, axis=1) - u[:, 0], pf)


AWKWARD = {
    "sphere-3": Standard(3, lambda u: 5 - np.linalg.norm(u, axis=1), stats.chi2.sf(25, 3)),
    "sphere-10": Standard(10, lambda u: 40 - np.sum(u**2, axis=1), stats.chi2.sf(40, 10)),
    "10-modes": Standard(10, lambda u: 4.5 - u.max(axis=1), 1 - Phi(4.5) ** 10),
    "24-modes": Standard(12, lambda u: 4.5 - np.abs(u).max(axis=1), 1 - (1 - 2 * Phi(-4.5)) ** 12),
    "convex-15": _paraboloid(15, 2, 0.2),
    "concave-15": _paraboloid(15, 7, -0.15),
    "corner-5": Standard(5, lambda u: 1.3 - u.min(axis=1), Phi(-1.3) ** 5),
    "thin-slab": Standard(4, lambda u: np.abs(u[:, 0] - 3) - 0.01, Phi(3.01) - Phi(2.99)),
    "steep": Standard(3, lambda u: math.exp(12) - np.exp(3 * u[:, 0]), Phi(-4)),
    "staircase": Standard(5, lambda u: np.round(hyperplane(u) / math.sqrt(5)), Phi(-3.5)),
}


@dataclass(frozen=True)
class Physical:
    problem: Problem
    pf: float
    d_mean: dict[str, float] = field(default_factory=dict)
    d_std: dict[str, float] = field(default_factory=dict)


def roof_truss() -> Physical:
    """Proppe's example 1."""

    def deflection(q, span, Ac, Ec, As, Es):
        return q * span**2 / 2 * (3.81 / (Ac * Ec) + 1.13 / (As * Es))

    moments = {
        "q": (2e4, 1400),
        "span": (12, 0.12),
        "Ac": (0.04, 0.0048),
        "Ec": (2e10, 1.2e9),
        "As": (9.82e-4, 5.892e-5),
        "Es": (1e11, 6e9),
    }
    inputs = {name: Normal(*pair) for name, pair in moments.items()}
    return Physical(
        Problem(inputs, Function(deflection, vectorized=True), failure="deflection >= 0.03"),
        0.00936,
        dict(zip(inputs, [1.105e-05, 0.04039, -2.125, -3.762e-12, -185.8, -1.825e-12], strict=True)),
        dict(zip(inputs, [1.588e-05, 0.01806, 2.529, 2.002e-12, 204.6, 2.009e-12], strict=True)),
    )


def frame() -> Physical:
    """Proppe's example 2: four collapse mechanisms in series."""

    def strengths(M1, M2, M3):
        return {"a": 2 * M1 + 2 * M3, "b": 2 * M1 + M2 + M3, "c": M1 + M2 + 2 * M3, "d": M1 + 2 * M2 + M3}

    inputs = {name: Normal(5.2872, 0.1492) for name in ("M1", "M2", "M3")} | {"S": Normal(3.8378, 0.3853)}
    return Physical(
        Problem(inputs, Function(strengths, vectorized=True), failure="min(a, b, c, d) <= 4.5 * S"),
        0.018126,
        dict(zip(inputs, [-0.03836, -0.02378, -0.03836, 0.1131], strict=True)),
        dict(zip(inputs, [0.01763, 0.01966, 0.01762, 0.2317], strict=True)),
    )


def hundred(correlated: bool) -> Physical:
    """Proppe's example 3. The derivatives are by the mean and std that all inputs share."""
    problem = Problem(
        {"X": Normal(0, 1, size=100)},
        Function(lambda X: 1 / (1000 + X.sum(axis=1)) - 1 / 1030, vectorized=True),
        correlation={("X", "X"): 0.5} if correlated else None,
    )
    pf, d_mean, d_std = (0.336455, 0.51353, 0.15406) if correlated else (0.0013499, 0.044318, 0.013296)
    return Physical(problem, pf, {"X": d_mean}, {"X": d_std})


TEN_BAR_PF = 7.6941e-7
TEN_BAR_STRESSES = [
    -141.0838,
    -41.2806,
    134.6927,
    27.6636,
    24.468,
    27.6636,
    102.021,
    -92.9825,
    58.3795,
    -39.1222,
]  # MPa
