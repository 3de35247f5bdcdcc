"""The answer of an optimisation."""

from dataclasses import asdict, dataclass, field, fields
from typing import Any

import numpy as np
from scipy import special

from distrel.estimators.estimate import Estimate
from distrel.estimators.method import Question
from distrel.estimators.optimum.method import Designed, Optimization
from distrel.estimators.optimum.subproblems import SHORTFALL
from distrel.execution.files import FORMAT
from distrel.execution.views import as_html, as_json, as_text, frames, from_json
from distrel.inputs.design import DesignSpace


@dataclass(frozen=True)
class Constraint:
    """`beta` is FORM's, and `pf` and `interval` are sampled.

    `verdict` is "met", "borderline" (the target lies within the interval), "violated" or "unverified".
    """

    when: str
    target_beta: float
    target_pf: float
    beta: float
    pf: float | None
    interval: tuple[float, float] | None
    verdict: str
    x: dict[str, Any]  # its design point


@dataclass(frozen=True)
class Visit:
    """A design that was tried, and the least that any constraint had to spare, in about units of beta."""

    design: dict[str, float]
    cost: float
    room: float


@dataclass(frozen=True, repr=False)
class Optimum:
    """`status` is "converged", "optimistic" if sampling shows a constraint to be violated, "infeasible",
    "not_converged" or "max_calls"."""

    status: str
    formulation: str
    seed: int
    design: dict[str, float] | None
    cost: float | None
    calls: int
    verification_calls: int  # of those
    rounds: int
    failed_calls: int
    constraints: list[Constraint] = field(default_factory=list)
    history: list[Visit] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    method: str = Optimization.name

    def headline(self) -> list[tuple[str, str]]:
        rows = [(name, f"{value:.6g}") for name, value in (self.design or {}).items()]
        rows += [("Cost", "not known" if self.cost is None else f"{self.cost:.6g}")]
        for own in self.constraints:
            rows.append(("Constraint", f"{own.when}: {own.verdict}"))
            rows.append(("  beta by FORM", f"{own.beta:.3f}  (target {own.target_beta:.3f})"))
            if own.interval:
                value, (lower, upper) = "none failed" if own.pf is None else f"{own.pf:.3g}", own.interval
                rows.append(
                    (
                        "  Pf by sampling",
                        f"{value}  (95% interval {lower:.3g} to {upper:.3g}, target {own.target_pf:.3g})",
                    )
                )
        solves = f"{self.calls:,} in {self.rounds:,} rounds, of which {self.verification_calls:,} verified it"
        return [
            *rows,
            ("Status", self.status),
            ("Solves", f"{solves}  ({self.formulation}, seed {self.seed})"),
        ]

    def tables(self) -> dict[str, Any]:
        """By name: data frames if pandas is installed, else lists of rows."""
        return frames(
            {name: [asdict(row) for row in getattr(self, name)] for name in ("constraints", "history")}
        )

    def to_dict(self) -> dict[str, Any]:
        """What result.json holds."""
        return {"format": FORMAT, **asdict(self), "constraints": [as_json(own) for own in self.constraints]}

    def __repr__(self) -> str:
        return as_text(self.headline(), self.warnings)

    def _repr_html_(self) -> str:
        return as_html(self.headline(), self.warnings)


def optimum_from(stored: dict[str, Any]) -> Optimum:
    plain = {item.name: stored[item.name] for item in fields(Optimum)}
    plain["constraints"] = [Constraint(**from_json(row)) for row in stored["constraints"]]
    plain["history"] = [Visit(**row) for row in stored["history"]]
    return Optimum(**plain)


def concluded(
    method: Optimization, question: Question, answer: Designed, calls: int, rounds: int, failed: int
) -> Optimum:
    space, t, warnings, constraints = question.space, answer.t, list(answer.warnings), []
    assert isinstance(space, DesignSpace)
    for mode, standing in enumerate(answer.standings):
        assert t is not None
        target, estimate = method.betas[mode], answer.estimates[mode] if answer.estimates else None
        named = space.named(space.physical(np.append(standing.tangent.u, t)[None]))
        own = Constraint(
            question.modes[mode],
            target,
            float(special.ndtr(-target)),
            target + standing.room,
            estimate.precision.pf if estimate and estimate.found else None,
            estimate.interval if estimate and estimate.interval[1] - estimate.interval[0] < 1 else None,
            "violated" if standing.room < -SHORTFALL else _verdict(estimate, target),
            {name: named[name][0].tolist() for name in space.random},
        )
        constraints.append(own)
        warnings += _doubts(own, estimate) if answer.status == "converged" else []
    if failed:
        warnings.append(
            f"{failed:,} of {calls:,} solves failed. The search stepped around them, and sampling counted "
            "them by on_error."
        )
    violated = answer.status == "converged" and any(own.verdict == "violated" for own in constraints)
    return Optimum(
        "optimistic" if violated else answer.status,
        method.formulation,
        question.seed,
        None if t is None else space.values(t),
        None if t is None else space.cost(t),
        calls,
        answer.verification_calls,
        rounds,
        failed,
        constraints,
        [
            Visit(space.values(design), space.cost(design), float(rooms.min()))
            for design, rooms in answer.visited
        ],
        warnings,
    )


def _verdict(estimate: Estimate | None, target: float) -> str:
    if estimate is None:
        return "unverified"
    lower, upper = estimate.interval
    if lower > special.ndtr(SHORTFALL - target):
        return "violated"
    if estimate.status not in ("converged", "no_failure"):  # it may have missed a way of failing
        return "unverified"
    if upper <= special.ndtr(-target):
        return "met"
    return "borderline" if estimate.found else "unverified"


def _doubts(own: Constraint, estimate: Estimate | None) -> list[str]:
    doubts = [f'In sampling "{own.when}": {warning}' for warning in (estimate.warnings if estimate else ())]
    if own.verdict == "unverified":
        doubts.append(
            f'"{own.when}" was not verified by sampling, so it rests on FORM, which is an approximation.'
        )
    form = float(special.ndtr(-own.beta))
    if not estimate or not own.pf or not own.interval or own.interval[0] <= form:
        return doubts
    warning = (
        f'FORM was optimistic about "{own.when}": it gave Pf = {form:.3g}, and sampling gives {own.pf:.3g}.'
    )
    if own.verdict == "violated":
        safer = own.beta + own.target_beta + float(special.ndtri(own.pf))
        unsolved = estimate.sample.weights[np.isneginf(estimate.sample.points.margins[:, 0])].sum()
        if unsolved > own.target_pf:
            cure = "Failed solves alone exceed it, so make the solver succeed there."
        elif safer > own.target_beta + 2:
            cure = "FORM has missed a way of failing: give that an output and a constraint of its own."
        else:
            cure = f"Optimise again with beta = {min(safer, 9):.2f} for this constraint."
        warning += f" The design misses its target. {cure}"
    return [*doubts, warning]
