"""The two ways in which SIS moves its population."""

from dataclasses import dataclass

import numpy as np

from distrel.arrays import Array
from distrel.estimators import mixture
from distrel.estimators.kernels import Smoothed, Tuning
from distrel.estimators.plans import Batch, Paths, Search
from distrel.estimators.population import Population

HEAVIEST = 10  # times the mean weight: one lucky point should found a component, not become the mixture


@dataclass
class ConditionalMoves:
    """Conditional sampling, which works in any dimension."""

    rng: np.random.Generator
    chain_length: int
    weight_cov: float
    tuning: Tuning = Tuning()  # noqa: RUF009 (it is frozen)
    least_acceptance: float = 0.0

    def __call__(
        self, population: Population, seeds: Array, target: Smoothed, weights: Array
    ) -> Search[Paths]:
        chains = population.chains("stage", seeds, self.chain_length, self.tuning, target, weights, self.rng)
        paths: Paths = yield chains
        self.tuning = self.tuning.after(
            population.mass * float(weights.mean()), paths.acceptance, chains.calls
        )
        return paths


@dataclass
class MixtureMoves:
    """Independent Metropolis-Hastings from a Gaussian mixture.

    No proposal depends on a chain's state, so a stage's proposals are solved in one round.
    """

    rng: np.random.Generator
    chain_length: int
    weight_cov: float
    least_acceptance: float
    # The last stage's proposals: u, g and the log of their importance ratios.
    last: tuple[Array, Array, Array] | None = None

    def __call__(
        self, population: Population, seeds: Array, target: Smoothed, weights: Array
    ) -> Search[Paths]:
        self.last = self.last or (population.points.u, population.g, np.zeros(len(population)))
        proposal = mixture.fit(*self.guide(target), self.rng)
        u = proposal.sample(self.chain_length * len(seeds), self.rng)
        log_ratio = proposal.log_ratio(u)
        candidates = yield Batch(f"stage {population.stage + 1}", u, mass=np.exp(log_ratio) / len(u))
        g = population.limit_state(candidates.margins)
        self.last = u, g, log_ratio

        state = population.points[seeds]
        merit, merits = target(population.g[seeds]) + proposal.log_ratio(state.u), target(g) + log_ratio
        states, moves = [], 0
        for rows in np.arange(len(u)).reshape(self.chain_length, -1):
            accepted = np.log1p(-self.rng.random(len(rows))) + merit < merits[rows]
            state, merit = state.replaced(accepted, candidates[rows]), np.where(accepted, merits[rows], merit)
            states.append(state)
            moves += int(accepted.sum())
        return Paths(states, moves / len(u))

    def guide(self, target: Smoothed | None) -> tuple[Array, Array]:
        """Weighted points to fit a mixture to, for `target` or for the failure region itself.

        These are the last proposals, not the population: resampling drops small modes, and a mode that the
        mixture has lost is never seen again.
        """
        assert self.last is not None
        u, g, log_ratio = self.last
        log_weights = log_ratio + (target(g) if target else np.where(g <= 0, 0, -np.inf))
        if log_weights.max() == -np.inf:
            return u[:0], log_weights[:0]
        weights = np.exp(log_weights - log_weights.max())
        weights = np.minimum(weights, HEAVIEST * weights.mean())
        return u, weights / weights.sum()
