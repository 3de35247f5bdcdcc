"""One run under 100 kills at random moments, beside the same run undisturbed."""

import argparse
import random
import tempfile
from pathlib import Path

from benchmarks.logged_study import LoggedStudy, run_with_kills
from benchmarks.table import header, row

SLOTS = 4
METHOD = 'name = "moving-particles"\nparticles = 100\nburn_in = 3\ntarget_cov = 0.1'


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    options = parser.parse_args()
    victims = random.Random(1).choices(["driver", "worker", "workers", "all"], k=options.kills)
    with tempfile.TemporaryDirectory() as folder:
        calm = LoggedStudy(Path(folder, "calm"), METHOD).result("--workers", SLOTS)
        study = LoggedStudy(Path(folder, "killed"), METHOD, pause=0.02)
        result, kills, repeated = run_with_kills(study, victims, 1, SLOTS, calm["calls"] // options.kills)
        header("Kills", "Same result", "Solves", "Started again", "Of those, on record", "Processes left")
        again = study.logged("start").total() - result["calls"]
        row(kills, result == calm, f"{result['calls']:,}", again, len(repeated), len(study.leftovers()))


if __name__ == "__main__":
    main()
