"""One SIS population's walk from the normal density to the failure region."""

import math
from functools import partial

import numpy as np

from distrel.arrays import Array
from distrel.estimators.estimate import Estimate
from distrel.estimators.kernels import Smoothed
from distrel.estimators.method import Question
from distrel.estimators.plans import OutOfBudget, Points, Search
from distrel.estimators.population import SMALLEST_PF, cov, first_population, resample
from distrel.estimators.sis_moves import ConditionalMoves, MixtureMoves


def most_stages(weight_cov: float) -> int:
    return math.ceil(-2 * math.log(SMALLEST_PF) / math.log1p(weight_cov**2))


def walk(question: Question, samples: int, moves: ConditionalMoves | MixtureMoves) -> Search[Estimate]:
    population = yield from first_population(question, samples, moves.rng)
    if len(population) < samples:
        return population.cut_short("max_calls", (population.g <= 0).astype(float))
    sigma, log_likelihood = math.inf, np.zeros(samples)
    while True:
        g = population.g
        to_failure = np.exp(np.where(g <= 0, -log_likelihood, -np.inf))
        if cov(to_failure) <= moves.weight_cov:
            return population.estimate(to_failure)
        # Phi(-g / sigma) is at least 1/2 in the failure region, so no weight to it is above 2.
        cut_short = partial(population.cut_short, weights=to_failure, heaviest=2)
        if g.min() == g.max() or population.stage == most_stages(moves.weight_cov):
            return cut_short("plateau")
        if population.mass < SMALLEST_PF:
            return cut_short("no_failure")

        sigma = _next_sigma(g, log_likelihood, sigma, moves.weight_cov)
        target = Smoothed(sigma)
        weights = np.exp(target(g) - log_likelihood)
        if not weights.any():
            return cut_short("plateau")
        order = np.argsort(g, kind="stable")
        seeds = order[resample(weights[order], samples // moves.chain_length, moves.rng)]
        try:
            paths = yield from moves(population, seeds, target, weights)
        except OutOfBudget:
            return cut_short("max_calls")
        if paths.acceptance < moves.least_acceptance:
            return cut_short("poor_fit")
        population = population.descend(
            weights, np.tile(seeds, moves.chain_length), Points.stack(paths.states)
        )
        log_likelihood = target(population.g)


def _next_sigma(g: Array, log_likelihood: Array, sigma: float, weight_cov: float) -> float:
    """The sigma whose weights have the c.o.v. `weight_cov`, or as near as g allows."""
    from scipy.optimize import brentq

    def excess(log_sigma: float) -> float:
        log_weights = np.maximum(Smoothed(math.exp(log_sigma))(g), -1e300) - log_likelihood
        return cov(np.exp(log_weights - log_weights.max())) - weight_cov

    high = math.log(min(sigma, 1e4))
    if excess(high) >= 0:
        return math.exp(high)
    for low in high - np.arange(2, 22, 2):
        if excess(low) > 0:
            return math.exp(brentq(excess, low, low + 2, xtol=1e-10))
    # Most points share the lowest g. Sharpen only enough to leave the others behind.
    floor = excess(low)
    return math.exp(
        brentq(lambda s: excess(s) - floor + 0.01 * (floor - excess(high)), low, high, xtol=1e-10)
    )
