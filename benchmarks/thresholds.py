"""The threshold that the hyperplane passes with a probability of 3.17e-5, which is 4, by moving particles."""

import argparse

import numpy as np

import distrel
from benchmarks.problems import STANDARD
from benchmarks.table import header, row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    seeds = parser.parse_args().seeds
    header("Inputs", "Mean threshold", "Coverage", "Solves")
    for dimension in (2, 20):
        model = distrel.Function(lambda u: u.sum(axis=1) / np.sqrt(u.shape[1]), vectorized=True)
        problem = distrel.Problem({"u": distrel.Normal(0, 1, size=dimension)}, model, failure="y >= 0")
        method = distrel.MovingParticles(probabilities=[STANDARD["hyperplane-2"].pf])
        runs = [distrel.run(problem, method, seed=seed) for seed in range(seeds)]
        values, lower, upper = np.array([(run.levels[0].level, *run.levels[0].interval) for run in runs]).T
        mean = f"{values.mean():.4f} ± {values.std() / seeds**0.5:.4f}"
        row(
            dimension,
            mean,
            f"{np.mean((lower <= 4) & (upper >= 4)):.1%}",
            f"{np.mean([run.calls for run in runs]):,.0f}",
        )


if __name__ == "__main__":
    main()
