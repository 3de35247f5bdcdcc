"""Derivatives of Pf by each input's mean and std, from the failure sample alone."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from distrel.arrays import Array
from distrel.estimators.estimate import Estimate
from distrel.inputs.scores import Scores
from distrel.inputs.space import InputSpace


@dataclass(frozen=True)
class Sensitivity:
    """dPf/dtheta, and the elasticity: the percent change in Pf for 1% more theta. None where unknown."""

    value: float | None
    std_error: float | None
    elasticity: float | None
    elasticity_std_error: float | None


MOMENTS = ("mean", "std")
Sensitivities = dict[str, dict[str, Sensitivity]]


def local_sensitivities(space: InputSpace, estimate: Estimate) -> Sensitivities:
    if not estimate.found:
        return {}
    sample = estimate.sample
    scores = Scores(space, sample.points.u, sample.weights, estimate.effective_size)
    return by_input(space, scores.of, partial(_sensitivity, estimate))


def by_input(
    space: InputSpace, terms: Callable[[int], Array], entry: Callable[[Array, float], Sensitivity]
) -> Sensitivities:
    """`terms` of a column are additive, with a row for the mean and one for the std.

    A vector input has an entry for the mean and std that its components share, and one for each.
    """
    table: Sensitivities = {}
    for name, law in space.random.items():
        table[name], shared = {}, np.zeros((2, 1))
        for column in range(space.columns[name].start, space.columns[name].stop):
            own = terms(column)
            shared = shared + own
            table[space.components[column]] = dict(zip(MOMENTS, map(entry, own, law.moments()), strict=True))
        if law.size:
            table[name] = dict(zip(MOMENTS, map(entry, shared, law.moments()), strict=True))
    return table


def _sensitivity(estimate: Estimate, scores: Array, parameter: float) -> Sensitivity:
    if not np.isfinite(scores).all():
        return Sensitivity(None, None, None, None)
    sample, precision = estimate.sample, estimate.precision
    shares = sample.weights / sample.weights.sum()
    mean = float(shares @ scores)
    family_shares = np.bincount(sample.families, shares)
    residuals = np.bincount(sample.families, shares * (scores - mean))
    diversity = 1 - float(family_shares @ family_shares)
    if diversity < 1e-9:  # a single family says nothing about scatter
        return Sensitivity(precision.pf * mean, None, parameter * mean, None)
    # The derivative is Pf times the mean score. Both are uncertain, and their errors are related.
    of_mean = float(residuals @ residuals) / diversity + sample.misplaced * float(
        shares @ (scores - mean) ** 2
    )
    of_pf = (mean * precision.cov) ** 2
    limit = math.sqrt(of_mean * of_pf)
    shared = min(max(mean * float(residuals @ family_shares), -limit), limit)
    error = math.sqrt(max(of_mean + 2 * shared + of_pf, 0))
    return Sensitivity(
        precision.pf * mean, precision.pf * error, parameter * mean, abs(parameter) * math.sqrt(of_mean)
    )
