"""The weighted sample of the failure region that a result keeps, with all it takes to study it later."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from distrel.arrays import Array
from distrel.estimators.estimate import FailureSample
from distrel.inputs.space import InputSpace
from distrel.system import System, combine

GRID = np.linspace(-6, 6, 61)  # the normal scores at which each input's own law is kept


@dataclass(frozen=True)
class FailingPoints:
    """The weights sum to Pf. A `predicted` point fails by a surrogate's word, and was not solved."""

    inputs: dict[str, Array]  # by name, in physical units, each with a leading sample axis
    weights: Array
    u: Array  # the same points in standard normal space
    margins: Array  # a column for each failure mode; -inf for a failed solve
    families: Array  # points of different families are independent
    predicted: Array
    effective_size: float
    misplaced: float
    components: list[str]
    quantiles: Array  # of each component (rows), at the scores in GRID
    z: Array  # each component's normal score under its own law
    margin: Array  # of the whole system
    # The safe side, where the method sampled all of it.
    safe_z: Array
    safe_margin: Array
    safe_weights: Array
    safe_families: Array


def failing_points(
    space: InputSpace, system: System, sample: FailureSample, effective_size: float, safe: FailureSample
) -> FailingPoints:
    u, margins, quantiles = sample.points.u, sample.points.margins, _quantiles(space)
    # Modes are in different units, so each is measured by its usual depth of failure.
    depths = [-column[np.isfinite(column) & (column < 0)] for column in margins.T]
    scales = np.array([depth.mean() if len(depth) and len(depths) > 1 else 1.0 for depth in depths])
    return FailingPoints(
        space.named(space.physical(u)),
        sample.weights,
        u,
        margins,
        sample.families,
        np.zeros(len(u), dtype=bool) if sample.predicted is None else sample.predicted,
        effective_size,
        sample.misplaced,
        space.components,
        quantiles,
        _scores(space, u, quantiles),
        combine(system, margins / scales),
        _scores(space, safe.points.u, quantiles),
        combine(system, safe.points.margins / scales),
        safe.weights,
        safe.families,
    )


def _quantiles(space: InputSpace) -> Array:
    own = {law: law.from_normal(GRID) for law in space.random.values()}
    table = np.array([own[law] for law in space.marginals])
    if space.conditionals:  # their own laws are mixtures, which only sampling gives
        x = np.sort(space.physical(np.random.default_rng(0).standard_normal((8000, space.dimension))), axis=0)
        ranks = special.ndtri((np.arange(len(x)) + 0.5) / len(x))
        for name in space.conditionals:
            for column in range(space.columns[name].start, space.columns[name].stop):
                inner = np.interp(np.linspace(-3, 3, 13), ranks, x[:, column])
                ends = inner[[0, -1]] + 3 * (inner[[0, -1]] - inner[[2, -3]])
                table[column] = np.interp(GRID, [-6, *np.linspace(-3, 3, 13), 6], [ends[0], *inner, ends[1]])
    return table


def _scores(space: InputSpace, u: Array, quantiles: Array) -> Array:
    z = space.correlated(u).copy()
    if space.conditionals and len(u):
        x = space.physical(u)
        for name in space.conditionals:
            for column in range(space.columns[name].start, space.columns[name].stop):
                z[:, column] = np.interp(x[:, column], quantiles[column], GRID)
    return z
