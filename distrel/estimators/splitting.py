"""Multilevel splitting: keep the points nearest to failure, regrow the rest beyond that level, repeat.

Subset simulation and moving particles differ only in how they regrow.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from distrel.arrays import Array
from distrel.estimators.estimate import Estimate
from distrel.estimators.kernels import Below, Tuning
from distrel.estimators.method import Question
from distrel.estimators.plans import OutOfBudget, Points, Search
from distrel.estimators.population import SMALLEST_PF, first_population

# From the survivors' rows: the seed of each chain, and the step after which each state is kept.
Seeding: TypeAlias = Callable[[Array], tuple[Array, Array]]


def split(
    question: Question, rng: np.random.Generator, size: int, keep: int, seeding: Seeding, name: str
) -> Search[Estimate]:
    """One run with `size` points, of which `keep` survive each level.

    `seeding` returns the seeds, and a mask (steps by seeds) of the states that join the survivors.
    """
    population = yield from first_population(question, size, rng)
    # Rounded outputs and rejected moves give equal g. A uniform variable for each point orders those.
    ties = 1 - rng.random(len(population))
    tuning = Tuning()
    while True:
        g = population.g
        failed = (g <= 0).astype(float)
        if len(population) < size:
            return population.cut_short("max_calls", failed)
        if failed.sum() > keep:
            return population.estimate(failed)
        if g.min() == g.max():
            return population.cut_short("plateau", failed)
        if population.mass < SMALLEST_PF:
            return population.cut_short("no_failure", failed)

        order = np.lexsort((ties, g))
        survivors, first_out = order[:keep], order[keep]
        level = Below(float(g[first_out]), float(ties[first_out]))
        weights = np.zeros(size)
        weights[survivors] = 1

        seeds, kept = seeding(survivors)
        chains = population.chains(name, seeds, len(kept), tuning, level, weights, rng)
        try:
            paths = yield chains
        except OutOfBudget:
            return population.cut_short("max_calls", failed)

        grown = Points.stack(paths.states)[kept.ravel()]
        parents = np.concatenate([survivors, np.broadcast_to(seeds, kept.shape)[kept]])
        population = population.descend(weights, parents, Points.stack([population.points[survivors], grown]))
        tuning = tuning.after(population.mass, paths.acceptance, chains.calls)
        fresh = (1 - rng.random(len(grown))) * np.where(population.g[keep:] == level.level, level.tie, 1)
        ties = np.concatenate([ties[survivors], fresh])


def most_levels(size: int, keep: int) -> int:
    return math.ceil(math.log(SMALLEST_PF) / math.log(keep / size)) + 1
