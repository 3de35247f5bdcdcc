"""FORM's solves beside OpenTURNS and Pystra, and every design-point variant over a list of levels."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from scipy import special

import distrel
from benchmarks import problems
from benchmarks.peers import openturns_form, pystra_form
from benchmarks.table import header, row
from distrel.study.load import load_study
from distrel.study.starters import copy_starter

CASES = {
    "lognormal_ratio": (problems.lognormal_ratio(), -special.ndtri(0.0476241)),
    "short_column": (problems.short_column(), 2.5),
    "cantilever_stress": (problems.cantilever("stress"), 2.9991),
    "cantilever_displacement": (problems.cantilever("displacement"), 3.009),
    "oscillator": (problems.oscillator(), 4.1659),
}
LEVELS = np.linspace(-9, 0.75, 43)
UNCHECKED = {"amv": {"tolerance": 1e6}, "amv2": {"tolerance": 1e6}}  # as published, however far they miss
VARIANTS = {
    "mean value": (distrel.MeanValue, {}),
    "mean value, second order": (distrel.MeanValue, {"order": 2}),
    **{
        f"{variant}, {space}-space": (
            distrel.AMV,
            {"variant": variant, "space": space} | UNCHECKED.get(variant, {}),
        )
        for variant in ("amv", "amv2", "amv+", "amv2+", "tana")
        for space in "xu"
    },
    "amv2+, x-space, sr1": (distrel.AMV, {"variant": "amv2+", "hessian": "sr1"}),
    "amv2+, x-space, bfgs": (distrel.AMV, {"variant": "amv2+", "hessian": "bfgs"}),
    "form, sqp": (distrel.FORM, {}),
    "form, hlrf": (distrel.FORM, {"optimizer": "hlrf"}),
    "sorm": (distrel.SORM, {}),
}


def beside_peers() -> None:
    header("Solves (beta)", "Reference", "distrel", "with probe = false", "OpenTURNS", "Pystra")
    for name, (case, beta) in CASES.items():
        ours = [distrel.run(case.problem, distrel.FORM(probe=probe)) for probe in (True, False)]
        runs = [(run.calls, run.beta) for run in ours] + [openturns_form(case, beta), pystra_form(case)]
        row(name, f"{beta:.4f}", *(f"{calls} ({found:.4f})" for calls, found in runs))


def through_calculix() -> None:
    with tempfile.TemporaryDirectory() as folder:
        copy_starter("calculix_truss", Path(folder))
        result = distrel.run(load_study(Path(folder, "study.toml")).problem, "form")
    print(f"\nThe truss through CalculiX: beta = {result.beta:.4f} in {result.calls} solves.")


def column(gradients: bool) -> distrel.Problem:
    """The slides' small column. They count a value with its derivatives as one evaluation."""

    def solve(P, M, Y, b, h):
        bending, axial = 4 / (b * h**2 * Y), P / (b * h * Y) ** 2
        slopes = {"dg/dP": -2 * axial, "dg/dM": -bending, "dg/dY": (M * bending + 2 * P * axial) / Y}
        return {"g": problems.column_margin(P, M, Y, b, h)} | (slopes if gradients else {})

    space = problems.short_column(5, 15).problem.space
    model = distrel.Function(solve, vectorized=True, gradients=gradients)
    return distrel.Problem(space.random | space.constants, model, correlation=space.correlation)


def variants() -> None:
    """Errors are norms over the levels, against fully converged FORM or SORM, as in the slides."""
    exact = {
        kind: np.array(
            [
                level.probability
                for level in distrel.run(column(True), kind(levels=LEVELS, tolerance=1e-5)).levels
            ]
        )
        for kind in (distrel.FORM, distrel.SORM)
    }
    header(
        "Variant",
        "RIA solves",
        "with gradients",
        "p error",
        "Level offset",
        "PMA solves",
        "with gradients",
        "Level error",
    )
    for name, (kind, options) in VARIANTS.items():
        chances, cells = exact.get(kind, exact[distrel.FORM]), []
        for asked in ({"levels": LEVELS}, {"probabilities": chances}):
            runs = [distrel.run(column(given), kind(**options, **asked)) for given in (False, True)]
            found = np.array([(at.probability, at.level, at.reached) for at in runs[0].levels], dtype=float)
            errors = np.linalg.norm(found - np.column_stack([chances, LEVELS, LEVELS]), axis=0)
            shown = errors[[0, 2]] if "levels" in asked else errors[[1]]
            cells += [run.calls for run in runs] + ["" if np.isnan(e) else f"{e:.2g}" for e in shown]
        row(name, *cells)


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    beside_peers()
    through_calculix()
    variants()


if __name__ == "__main__":
    main()
