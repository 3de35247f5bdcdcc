"""Nataf's model: the correlation of normals that gives the inputs the Pearson correlation asked for.

With each input expanded in normalised Hermite polynomials, their correlation is the power series
sum(a_k b_k r^k) in the normals' correlation r.
"""

import math
from collections.abc import Sequence

import numpy as np

from distrel.arrays import Array
from distrel.errors import StudyError
from distrel.inputs.distribution import Distribution
from distrel.inputs.families import Normal

TERMS = 40


def hermite_coefficients(distribution: Distribution) -> Array:
    """Terms 1 to TERMS of the standardised input."""
    z = np.linspace(-12, 12, 961)
    weights = np.exp(-(z**2) / 2)
    polynomials = [np.ones_like(z), z]
    for k in range(1, TERMS):
        polynomials.append((z * polynomials[k] - math.sqrt(k) * polynomials[k - 1]) / math.sqrt(k + 1))
    mean, std = distribution.moments()
    return np.asarray(
        np.array(polynomials[1:]) @ (weights * (distribution.from_normal(z) - mean) / std) / weights.sum()
    )


def pearson(products: Array, r: Array | float) -> Array:
    """The inputs' correlation. `products` holds a_k b_k along its last axis."""
    return np.asarray(np.sum(products * np.power.outer(r, np.arange(1, TERMS + 1)), axis=-1))


def pearson_slope(products: Array, r: Array) -> Array:
    return np.asarray(
        np.sum(products * np.arange(1, TERMS + 1) * np.power.outer(r, np.arange(TERMS)), axis=-1)
    )


def normal_correlation(names: Sequence[str], marginals: Sequence[Distribution], wanted: Array) -> Array:
    result = wanted.copy()
    bent = np.array([not isinstance(marginal, Normal) for marginal in marginals])
    first, second = np.nonzero(np.triu(wanted, 1) * (bent[:, None] | bent))
    if len(first):
        result[first, second] = result[second, first] = _solve(
            names, marginals, first, second, wanted[first, second]
        )
    variances, axes = np.linalg.eigh(result)
    if variances[0] < 1e-10:
        weights = np.abs(axes[:, 0])
        involved = [names[i] for i in np.flatnonzero(weights > 0.2 * weights.max())[:8]]
        raise StudyError(
            f"the correlations among {', '.join(involved)} cannot all hold at once (the matrix is not "
            "positive definite). Weaken one, or check its sign."
        )
    return result


def _solve(
    names: Sequence[str], marginals: Sequence[Distribution], first: Array, second: Array, wanted: Array
) -> Array:
    kinds = list(dict.fromkeys(marginals))
    kind = np.array([kinds.index(marginal) for marginal in marginals])
    coefficients = np.zeros((len(kinds), TERMS))
    for index in np.unique(kind[np.concatenate([first, second])]):
        if not math.isfinite(kinds[index].std):
            name = names[marginals.index(kinds[index])]
            raise StudyError(f"{name} has no finite variance, so it has no correlation. Remove it from here.")
        coefficients[index] = hermite_coefficients(kinds[index])

    cases = np.column_stack([kind[first], kind[second], wanted])
    _, pairs, case_of = np.unique(cases, axis=0, return_index=True, return_inverse=True)
    products, goal = coefficients[kind[first[pairs]]] * coefficients[kind[second[pairs]]], wanted[pairs]
    least, most = pearson(products, -1.0), pearson(products, 1.0)
    for case in np.flatnonzero((goal <= least) | (goal >= most)):
        raise StudyError(
            f"{names[first[pairs[case]]]} and {names[second[pairs[case]]]} cannot have a correlation of "
            f"{goal[case]:g} with these distributions. Choose one between {least[case]:.3f} and "
            f"{most[case]:.3f}."
        )
    r = np.zeros(len(goal))
    for halving in range(1, 50):
        r += np.sign(goal - pearson(products, r)) / 2**halving
    return np.asarray(r[case_of.ravel()])
