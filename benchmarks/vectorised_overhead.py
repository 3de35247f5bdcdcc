"""Microseconds per call beside the model's own, in process, at 10,000 samples a level."""

import time
from functools import partial
from statistics import median

import distrel
from benchmarks.peers import openturns
from benchmarks.problems import Standard, hyperplane
from benchmarks.table import header, row

SAMPLES = 10_000


def overhead(run) -> float:
    def once(seed: int) -> float:
        in_model = 0.0

        def timed(u):
            nonlocal in_model
            start = time.perf_counter()
            g = hyperplane(u)
            in_model += time.perf_counter() - start
            return g

        start = time.perf_counter()
        calls = run(timed, seed)
        return (time.perf_counter() - start - in_model) / calls * 1e6

    return median(once(seed) for seed in range(7))


def ours(method, g, seed: int) -> int:
    return distrel.run(Standard(2, g, 0).problem(), method, seed=seed, workers=0).calls


def main() -> None:
    peer = overhead(lambda g, seed: openturns("subset", g, 2, seed, block=1000, samples=SAMPLES)[2])
    header("Method", "Microseconds per call", "Ratio to OpenTURNS")
    row("openturns-subset", f"{peer:.2f}", "1")
    for method in (
        distrel.SIS(samples=SAMPLES),
        distrel.Subset(samples=SAMPLES),
        distrel.MovingParticles(particles=SAMPLES),
        distrel.MonteCarlo(samples=SAMPLES),
    ):
        cost = overhead(partial(ours, method))
        row(method.name, f"{cost:.2f}", f"{cost / peer:.1f}")


if __name__ == "__main__":
    main()
