"""Sequential importance sampling (Papaioannou, Papadimitriou and Straub).

The targets are Phi(-g / sigma) times the normal density, for falling sigma. Each stage reweights,
resamples and moves the population, until its weights to the failure indicator are even enough. With the
mixture kernel, the estimate then comes from fresh importance samples of a mixture fitted to the failures.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.optimize import brentq

from distrel.arrays import Array
from distrel.errors import StudyError, choice, number
from distrel.estimators import mixture
from distrel.estimators.estimate import Estimate
from distrel.estimators.kernels import Smoothed
from distrel.estimators.method import Method, Question
from distrel.estimators.monte_carlo import importance_sample, plain_sample
from distrel.estimators.plans import OutOfBudget, Points, Remaining, Search
from distrel.estimators.population import SMALLEST_PF, cov, first_population, resample
from distrel.estimators.refine import batches, judged, refine, replicas
from distrel.estimators.sis_moves import ConditionalMoves, MixtureMoves

MIXTURE_DIMENSIONS = 20  # beyond this, a thousand points cannot fix a mixture
FEWEST_FINAL_SAMPLES = 100
# Signs that the mixture does not fit: few proposals accepted, or a large variance per importance sample.
POOR_ACCEPTANCE = 0.1
POOR_VARIANCE = 50

CONDITIONAL, MIXTURE, FIT, FINAL = range(4)  # random streams


@dataclass(frozen=True, kw_only=True)
class SIS(Method):
    """Each stage has `samples` points, in chains of `chain_length`, and weights of c.o.v. `weight_cov`.

    `kernel` is "mixture", "conditional", or "auto": the mixture up to 20 inputs, as long as it fits.
    The defaults are 5 and 1.5 for the mixture, 10 and 1 for conditional sampling, which mixes more slowly.
    `replicas` independent populations start side by side.
    """

    name = "sis"
    samples: int = 1000
    kernel: str = "auto"
    chain_length: int | None = None
    weight_cov: float | None = None
    replicas: int = 1

    def __post_init__(self) -> None:
        self._require_counts(samples=50, replicas=1)
        choice("kernel", self.kernel, ["auto", "mixture", "conditional"])
        if self.weight_cov is not None and not 0.25 <= number("weight_cov", self.weight_cov) <= 5:
            raise StudyError("must be from 0.25 to 5. 1 to 1.5 is usual.", "weight_cov")
        if self.chain_length is not None:
            self._require_counts(chain_length=1)
            if self.chain_length > self.samples // 5:
                raise StudyError(
                    f"must be at most a fifth of the samples ({self.samples // 5}).", "chain_length"
                )

    def search(self, question: Question) -> Search[Estimate]:
        if self.kernel == "conditional" or (
            self.kernel == "auto" and question.dimension > MIXTURE_DIMENSIONS
        ):
            return (yield from self._by_conditional_sampling(question))
        estimate = yield from self._by_mixture(question)
        if estimate.status != "poor_fit":
            return estimate
        if (yield Remaining()) < self.samples:
            return estimate.ending(
                "max_calls", "The mixture fitted poorly, and the budget allowed no other kernel."
            )
        estimate = yield from self._by_conditional_sampling(question)
        note = "A Gaussian mixture fitted the failure region poorly, so SIS went on by conditional sampling."
        return estimate.ending(estimate.status, note)

    def _by_conditional_sampling(self, question: Question) -> Search[Estimate]:
        def moves(index: int) -> ConditionalMoves:
            return ConditionalMoves(
                question.rng(CONDITIONAL, index), self.chain_length or 10, self.weight_cov or 1
            )

        return (yield from self._walks(question, moves))

    def _by_mixture(self, question: Question) -> Search[Estimate]:
        wary = self.kernel == "auto"
        used: list[MixtureMoves] = []

        def moves(index: int) -> MixtureMoves:
            rng = question.rng(MIXTURE, index)
            used.append(
                MixtureMoves(rng, self.chain_length or 5, self.weight_cov or 1.5, POOR_ACCEPTANCE * wary)
            )
            return used[-1]

        once = replace(question, target_cov=math.inf)
        rough = yield from self._walks(once, moves)
        if not rough.found or rough.status == "poor_fit":
            return rough
        if rough.binomial:  # failure is so common that plain samples serve best
            plain = batches(partial(plain_sample, question, FINAL), self.samples, question.dimension)
            return (yield from refine(question, plain, 0, so_far=rough))
        if (yield Remaining()) < FEWEST_FINAL_SAMPLES:
            return judged(rough, question.target_cov)

        guides = [moved.guide(None) for moved in used if moved.last]
        u, weights = map(np.concatenate, zip(*guides, strict=True))
        if not len(u):
            u, weights = rough.sample.points.u, rough.sample.weights
        proposal = mixture.fit(u, weights, question.rng(FIT))
        final = batches(
            partial(importance_sample, question, FINAL, proposal), self.samples // 4, question.dimension
        )
        first = yield from refine(once, final, self.samples)
        if not first.found or (wary and first.precision.cov**2 * first.trials > POOR_VARIANCE):
            return rough.ending("poor_fit") if wary else judged(rough, question.target_cov)
        return (yield from refine(question, final, 0, so_far=first))

    def _walks(
        self, question: Question, moves: Callable[[int], ConditionalMoves | MixtureMoves]
    ) -> Search[Estimate]:
        most_stages = math.ceil(-2 * math.log(SMALLEST_PF) / math.log1p((self.weight_cov or 1) ** 2))
        parts = replicas(
            lambda index: _walk(question, self.samples, moves(index), most_stages),
            self.samples,
            self.samples * (1 + most_stages),
        )
        return (yield from refine(question, parts, self.replicas * self.samples))


def _walk(
    question: Question, samples: int, moves: ConditionalMoves | MixtureMoves, most_stages: int
) -> Search[Estimate]:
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
        if g.min() == g.max() or population.stage == most_stages:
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
