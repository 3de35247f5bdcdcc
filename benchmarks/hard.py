"""Limit states that break surrogates, each randomly rotated, with answers by closed form or quadrature."""

import math
import zlib

import numpy as np
from scipy import integrate, special, stats

from benchmarks.problems import Standard

Phi = special.ndtr


def rotated(name: str, dimension: int, g, pf: float) -> tuple[str, Standard]:
    """`g` takes the rotated coordinates, an array for each."""
    rotation = stats.ortho_group.rvs(dimension, random_state=zlib.crc32(name.encode()))
    return f"{name}-{dimension}", Standard(dimension, lambda u: g(rotation @ u.T), float(pf))


def mean_over(law, function) -> float:
    x = np.linspace(*law.interval(1 - 1e-15), 400_001)
    return float(integrate.trapezoid(np.nan_to_num(law.pdf(x), posinf=0) * function(x), x))


def beyond(name: str, dimension: int, distance) -> tuple[str, Standard]:
    """It fails where the first coordinate passes a `distance` that depends on the second."""
    return rotated(
        name, dimension, lambda v: distance(v[1]) - v[0], mean_over(stats.norm, lambda x: Phi(-distance(x)))
    )


def paraboloid(name: str, dimension: int, beta: float, curvature: float, curved: int) -> tuple[str, Standard]:
    pf = mean_over(stats.chi2(curved), lambda s: Phi(-beta - curvature * s))
    return rotated(
        name, dimension, lambda v: beta + curvature * np.sum(v[1 : 1 + curved] ** 2, axis=0) - v[0], pf
    )


def any_of(*chances: float) -> float:
    return -math.expm1(sum(math.log1p(-chance) for chance in chances))


def hidden(name: str, dimension: int, betas: dict[float, float]) -> tuple[str, Standard]:
    """One output, the least of planes in different units. Only the smallest unit shows before it fails."""

    def g(v):
        return np.min(
            [unit * (beta - row) for (unit, beta), row in zip(betas.items(), v, strict=False)], axis=0
        )

    return rotated(name, dimension, g, any_of(*(Phi(-beta) for beta in betas.values())))


# The set that `auto` was developed on.
HARD = dict(
    [
        beyond("jump", 4, lambda x: 4.2 - 1.2 * (x > 0.8)),
        beyond("kink", 6, lambda x: 4.6 - 0.8 * np.abs(x)),
        beyond("ripples", 3, lambda x: 3.8 + 0.4 * np.sin(5 * x)),
        rotated("rounded", 8, lambda v: np.round(2 * (4.2 - v[0])), Phi(-3.95)),
        rotated("thin", 3, lambda v: np.abs(v[0] - 3.2) - 0.03, Phi(-3.17) - Phi(-3.23)),
        rotated(
            "islands",
            2,
            lambda v: np.minimum(np.hypot(v[0] - 4, v[1]) - 1, np.hypot(v[0] + 2, v[1] - 3.6) - 1.2),
            stats.ncx2.cdf(1, 2, 16) + stats.ncx2.cdf(1.44, 2, 16.96),
        ),
        rotated("around", 5, lambda v: 5.5 - np.linalg.norm(v, axis=0), stats.chi2.sf(5.5**2, 5)),
        rotated(
            "scales",
            4,
            lambda v: np.minimum(1e-2 * (4 - v[0]), 1e3 * (3.9 - v[1])),
            any_of(Phi(-4), Phi(-3.9)),
        ),
        rotated("corner", 5, lambda v: 2 - v[:3].min(axis=0), Phi(-2) ** 3),
        rotated("six-modes", 10, lambda v: 4.3 - v[:6].max(axis=0), any_of(*[Phi(-4.3)] * 6)),
        beyond("rare", 6, lambda x: 6.1 - 0.05 * x**2 + 0.1 * x),
        rotated("two-sided", 20, lambda v: 4.2 - np.abs(v[0]), 2 * Phi(-4.2)),
        paraboloid("curved", 40, 2.5, 0.1, 15),
        beyond("bent", 100, lambda x: 4.4 - 0.12 * x**2),
        rotated("steep", 200, lambda v: math.exp(2) - np.exp(0.5 * v[0]), Phi(-4)),
        beyond("trench", 7, lambda x: 4.5 - 1.5 * (np.abs(x) < 0.3)),
        beyond("sawtooth", 5, lambda x: 3.5 + 0.8 * (x % 1)),
        beyond("fine-ripples", 12, lambda x: 4 + 0.15 * np.sin(40 * x)),
        rotated("two-digits", 25, lambda v: np.round(3 - np.exp(0.25 * v[0]), 1), Phi(-4 * math.log(2.95))),
        rotated(
            "shell",
            3,
            lambda v: np.abs(np.linalg.norm(v, axis=0) - 4.6) - 0.1,
            stats.chi2.sf(4.5**2, 3) - stats.chi2.sf(4.7**2, 3),
        ),
        rotated("box", 4, lambda v: 4.4 - np.abs(v).max(axis=0), any_of(*[2 * Phi(-4.4)] * 4)),
        rotated(
            "tiny-units",
            8,
            lambda v: np.minimum(1e6 * (4.6 - v[0]), 1e-4 * (4.4 + v[1])),
            any_of(Phi(-4.6), Phi(-4.4)),
        ),
        rotated(
            "saddle",
            3,
            lambda v: 9 - v[0] * v[1],
            mean_over(stats.norm, lambda x: Phi(-9 / (np.abs(x) + 1e-300))),
        ),
        rotated(
            "ball",
            6,
            lambda v: np.linalg.norm(v - 4.5 * np.eye(6, 1), axis=0) - 1.8,
            stats.ncx2.cdf(1.8**2, 6, 4.5**2),
        ),
        beyond("rare-kink", 10, lambda x: 6 + 0.5 * np.abs(x)),
        rotated("two-planes", 50, lambda v: np.minimum(4 - v[0], 4.2 - v[1]), any_of(Phi(-4), Phi(-4.2))),
        paraboloid("dome", 150, 6.5, -0.02, 149),
        rotated(
            "three-scales",
            6,
            lambda v: np.min([1e4 * (4.3 - v[0]), np.exp(4.1) - np.exp(v[1]), 1e-3 * (4.2 + v[2])], axis=0),
            any_of(Phi(-4.3), Phi(-4.1), Phi(-4.2)),
        ),
        rotated("rare-wedge", 7, lambda v: np.maximum(4 - v[0], 3 * (3.9 - v[1])), Phi(-4) * Phi(-3.9)),
        hidden("five-scales", 8, {10.0 ** (2 * power): 4.2 for power in range(5)}),
        hidden("mixed-units", 15, {1e4: 4, 1e2: 4.2, 1e-3: 4.1}),
        hidden("two-scales", 40, {1e4: 4, 1: 4.1}),
    ]
)


def inside_band(x):
    return Phi(-(3.3 + 0.15 * x**2)) - Phi(-(3.4 + 0.15 * x**2))


# Written once the tuning was over, and not used for any.
UNSEEN = dict(
    [
        beyond("terraces", 9, lambda x: 4.4 - 0.35 * np.floor(x)),
        beyond("cusp", 5, lambda x: 3.4 + 0.9 * np.sqrt(np.abs(x))),
        beyond("chirp", 4, lambda x: 4.1 + 0.3 * np.cos(2 * x**2)),
        beyond("cubic", 30, lambda x: 4.6 + 0.04 * x**3),
        rotated("floored", 60, lambda v: np.floor(5 * (4.3 - v[0])), Phi(-4.1)),
        rotated(
            "arc",
            3,
            lambda v: np.abs(v[0] - 3.35 - 0.15 * v[1] ** 2) - 0.05,
            mean_over(stats.norm, inside_band),
        ),
        rotated(
            "two-balls",
            3,
            lambda v: np.hypot(np.abs(v[0]) - 4.6, np.hypot(v[1], v[2])) - 1.3,
            2 * stats.ncx2.cdf(1.3**2, 3, 4.6**2),
        ),
        rotated("tube", 12, lambda v: 30 - np.sum(v[:3] ** 2, axis=0), stats.chi2.sf(30, 3)),
        hidden("four-scales", 11, {1e-2: 4.5, 30: 4.3, 1e3: 4.6, 1e7: 4.4}),
        rotated(
            "rare-pair",
            14,
            lambda v: np.minimum(5.9 - v[0], np.exp(0.3 * (6.1 + v[1])) - 1),
            any_of(Phi(-5.9), Phi(-6.1)),
        ),
        rotated("saturating", 20, lambda v: np.tanh(0.8 * (4.4 - v[0])), Phi(-4.4)),
        paraboloid("bowl", 120, 3.3, 0.15, 4),
    ]
)
