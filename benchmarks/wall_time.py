"""The wall time to a 5% c.o.v. on the truss, with 32 slots and solves that sleep for a median of 5 s.

Times are computed from the rounds that each method asks for. `auto` is also run for real.
"""

import argparse
import heapq
import math
import random
import time

import numpy as np

import distrel
from benchmarks import peers, problems
from benchmarks.sleeping import SIGMA
from benchmarks.table import header, row

SLOTS, MEDIAN = 32, 5.0


def computed(batches: list[int], rng: np.random.Generator) -> float:
    total = 0.0
    for size in batches:
        slots = [0.0] * SLOTS
        for seconds in MEDIAN * np.exp(SIGMA * rng.standard_normal(size)):
            heapq.heapreplace(slots, slots[0] + seconds)
        total += max(slots)
    return total


def ours(problem: distrel.Problem, seed: int, batch: int):
    g = peers.Counted(problem)
    counted = distrel.Function(lambda **x: g(np.column_stack(list(x.values()))), vectorized=True)
    result = distrel.run(distrel.Problem(problem.space.random, counted), distrel.Auto(batch=batch), seed=seed)
    return result.pf, result.interval, g.batches


def measured(problem: distrel.Problem) -> float:
    stress = problem.model.function

    def solve(**areas):
        time.sleep(MEDIAN * math.exp(SIGMA * random.gauss()))
        return stress(**{name: np.array([value]) for name, value in areas.items()})[0]

    start = time.perf_counter()
    distrel.run(
        distrel.Problem(problem.space.random, solve, failure=problem.failure.text), seed=1, workers=SLOTS
    )
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--pystra-seeds", type=int, default=2)
    options, case, rng = parser.parse_args(), problems.ten_bar_truss(), np.random.default_rng(0)
    methods = {
        "auto": (lambda seed: ours(case.problem, seed, 32), options.seeds),
        "OpenTURNS FORM + sampling, blocks of 32": (
            lambda seed: peers.openturns_form_is(case.problem, seed),
            options.seeds,
        ),
        "OpenTURNS FORM + sampling, blocks of 320": (
            lambda seed: peers.openturns_form_is(case.problem, seed, block=320),
            options.seeds,
        ),
        "Pystra active learning": (
            lambda seed: peers.pystra_learning(case.problem, seed),
            options.pystra_seeds,
        ),
    }
    header("Method", "Seeds", "Own c.o.v.", "Coverage", "Solves", "Rounds", "Seconds, computed")
    for name, (run, seeds) in methods.items():
        results = [run(seed) for seed in range(seeds)]
        figures = [
            (
                (high - low) / (3.92 * pf),
                low <= case.pf <= high,
                sum(batches),
                len(batches),
                np.mean([computed(batches, rng) for _ in range(10)]),
            )
            for pf, (low, high), batches in results
        ]
        row(name, seeds, *"{:.1%} {:.0%} {:,.0f} {:.0f} {:,.0f}".format(*np.mean(figures, axis=0)).split())
    print(f"\nOne real run of auto took {measured(case.problem):.0f} s, with start-up and its own computing.")


if __name__ == "__main__":
    main()
