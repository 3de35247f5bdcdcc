"""Importance indices against their exact values, beside the errors in Derennes et al.'s tables 1 and 2."""

import argparse
import math
import time

import numpy as np

import distrel
from benchmarks import problems
from benchmarks.table import header, row

# Each index's exact value, and where the paper has them, its own mean and standard deviation.
EXACT = {
    "switch": {
        ("target", "x1"): (0.9987, 0.9997, 0.0095),
        ("target", "x2"): (0, 0.0315, 0.0103),
        ("conditional", "x1"): (0.0781, 0.0930, 0.0101),
        ("conditional", "x2"): (0.7686, 0.7200, 0.0077),
        ("sobol", "x1"): (1, 1.0225, 0.0672),
        ("sobol", "x2"): (0,),
    },
    "parabola": {
        ("target", "x1"): (0.2093, 0.2066, 0.0605),
        ("target", "x2"): (0.9991, 0.9723, 0.0567),
        ("conditional", "x1"): (0.001, 0.0721, 0.0266),
        ("conditional", "x2"): (0.42, 0.3998, 0.0343),
        ("sobol", "x1"): (4.045e-05,),
        ("sobol", "x2"): (0.7074, 0.7814, 0.1012),
    },
    "oscillator": {
        ("target", name): (value,)
        for name, value in {"c1": 0.429, "c2": 0.048, "r": 0.545, "m": 0.103, "t": 0.768, "F": 0.971}.items()
    },
}


def accuracy(method: str, seeds: int, failure_samples: int | None, estimator: str) -> None:
    header("Problem", "Index", "Exact", "Mean", "RMSE", "Own standard error", "The paper's RMSE")
    for name, exact in EXACT.items():
        problem = getattr(problems, name)().problem
        runs = [
            distrel.run(problem, method, seed=seed, failure_samples=failure_samples) for seed in range(seeds)
        ]
        tables = [run.importance(estimator=estimator) for run in runs]
        found = {key: [getattr(table[key[1]], key[0]) for table in tables] for key in exact}
        for key, (truth, *paper) in exact.items():
            values = np.array([index.value for index in found[key]])
            row(
                name,
                " of ".join(key),
                f"{truth:.3f}",
                f"{values.mean():.3f}",
                f"{np.sqrt(np.mean((values - truth) ** 2)):.3f}",
                f"{np.mean([index.std_error for index in found[key]]):.3f}",
                f"{math.hypot(paper[0] - truth, paper[1]):.3f}" if paper else "",
            )
        pairs = [(a, b) for a in exact for b in exact if a[0] == b[0] and exact[a][0] > exact[b][0]]
        right = np.mean([all(found[a][s].value > found[b][s].value for a, b in pairs) for s in range(seeds)])
        row(
            name,
            f"ranking right in {right:.0%} of runs, of {np.mean([run.calls for run in runs]):,.0f} solves",
            *[""] * 5,
        )


def speed(estimator: str) -> None:
    result = distrel.run(problems.ten_bar_truss().problem, seed=1, failure_samples=3000)
    start = time.perf_counter()
    result.importance(estimator=estimator)
    print(f"\n3000 failing points of 10 inputs take {time.perf_counter() - start:.2f} s.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=50)
    parser.add_argument("--method", default="sis")
    parser.add_argument("--failure-samples", type=int, default=3000, help="0 for the run's own sample")
    parser.add_argument("--estimator", default="kernel")
    options = parser.parse_args()
    accuracy(options.method, options.seeds, options.failure_samples or None, options.estimator)
    speed(options.estimator)


if __name__ == "__main__":
    main()
