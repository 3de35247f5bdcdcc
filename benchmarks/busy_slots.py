"""How busy the slots stay over a whole run, with solves that sleep, beside OpenTURNS on a thread pool."""

import argparse
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import distrel
from benchmarks.problems import STANDARD
from benchmarks.sleeping import Sleeper
from benchmarks.table import header, row

METHODS = ["sis", "moving-particles", "subset", "openturns-subset"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slots", type=int, default=32)
    parser.add_argument("--median", type=float, default=0.1, help="seconds a solve")
    parser.add_argument("--dimension", type=int, default=2)
    parser.add_argument(
        "--methods", nargs="+", default=["sis", "moving-particles", "openturns-subset"], choices=METHODS
    )
    options = parser.parse_args()
    truth = STANDARD["hyperplane-2"].pf
    header("Method", "Busy slots", "Seconds", "Solves", "Error in Pf")
    for method in options.methods:
        with tempfile.TemporaryDirectory() as folder:
            sleeper = Sleeper(options.median, Path(folder, "log"))
            if method == "openturns-subset":
                from benchmarks.peers import openturns

                with ThreadPoolExecutor(options.slots) as pool:
                    pf, _, calls = openturns(
                        "subset", lambda u, f=sleeper: np.array(list(pool.map(f, u))), options.dimension, 1
                    )
            else:
                problem = distrel.Problem({"u": distrel.Normal(0, 1, size=options.dimension)}, sleeper)
                result = distrel.run(
                    problem, method, seed=1, workers=options.slots, folder=Path(folder, "run")
                )
                pf, calls = result.pf, result.calls
            busy, seconds = sleeper.usage(options.slots)
            row(method, f"{busy:.1%}", f"{seconds:.0f}", f"{calls:,}", f"{pf / truth - 1:+.1%}")


if __name__ == "__main__":
    main()
