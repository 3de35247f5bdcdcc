"""A result as text."""

import math
import textwrap

from distrel.execution.result import Result
from distrel.sensitivity.local import Sensitivity

SHOWN_INPUTS = 10


def summary(result: Result) -> str:
    lower, upper = result.interval
    if result.pf is None:
        rows = [("Failure probability", f"no estimate; below {upper:.3g}" if upper < 1 else "not known")]
    else:
        rows = [
            ("Failure probability", f"{result.pf:.4g}"),
            ("95% interval", f"{lower:.4g} to {upper:.4g}  (c.o.v. {result.cov:.1%})"),
        ]
    if result.beta is not None:
        rows.append(("Reliability index", f"{result.beta:.3f}"))
    rounds = f" in {result.rounds:,} rounds" if result.rounds else ""
    extras = f", {result.failed_calls:,} failed" * bool(
        result.failed_calls
    ) + f", {result.retries:,} retries" * bool(result.retries)
    rows += [
        ("Status", result.status),
        ("Solves", f"{result.calls:,}{rounds}{extras}  ({result.method}, seed {result.seed})"),
    ]
    lines = [f"{label:21}{value}" for label, value in rows] + _drivers(result)
    for warning in result.warnings:
        lines += ["", textwrap.fill(f"Warning: {warning}", 100)]
    return "\n".join(lines)


def _drivers(result: Result) -> list[str]:
    table = result.sensitivities()
    ranked = sorted(table, key=lambda name: -_influence(table[name]["mean"], table[name]["std"]))
    if not ranked:
        return []
    width = max(len("input"), *map(len, ranked[:SHOWN_INPUTS])) + 2
    lines = ["", "What drives it (elasticity: % change in Pf for +1%; +- one standard error)"]
    lines.append(f"  {'input':{width}}{'to its mean':>20}{'to its std':>20}{'dPf/dmean':>24}")
    for name in ranked[:SHOWN_INPUTS]:
        mean, std = table[name]["mean"], table[name]["std"]
        elasticities = "".join(
            f"{_figure(entry.elasticity, entry.elasticity_std_error):>20}" for entry in (mean, std)
        )
        lines.append(f"  {name:{width}}{elasticities}{_figure(mean.value, mean.std_error):>24}")
    if len(ranked) > SHOWN_INPUTS:
        lines.append(f"  and {len(ranked) - SHOWN_INPUTS} more, in result.json")
    return lines


def _influence(mean: Sensitivity, std: Sensitivity) -> float:
    """The relative change in Pf when the mean or the std moves by one std. It needs no nonzero mean."""
    if mean.value is None or not std.value or std.elasticity is None:
        return 0.0
    return math.hypot(mean.value * std.elasticity / std.value, std.elasticity)


def _figure(value: float | None, error: float | None) -> str:
    if value is None:
        return "unknown"
    return f"{value + 0.0:+.3g}" + (f" +- {error:.2g}" if error else "")
