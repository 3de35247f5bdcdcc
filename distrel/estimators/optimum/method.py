"""An optimisation as a Method: find the design, confirm it by FORM, and verify it by sampling."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from distrel.arrays import Array
from distrel.errors import choice, switch
from distrel.estimators.auto import Auto
from distrel.estimators.estimate import Estimate, no_estimate
from distrel.estimators.learning.learner import first_points
from distrel.estimators.method import Method, Question
from distrel.estimators.optimum.analysis import Analysis, Analyst, NoDesignPoint, Standing
from distrel.estimators.optimum.bi_level import bi_level
from distrel.estimators.optimum.fixed import at_design
from distrel.estimators.optimum.sequential import sequential
from distrel.estimators.optimum.single_level import single_level
from distrel.estimators.optimum.subproblems import SHORTFALL, Unsettled
from distrel.estimators.plans import Fork, Join, OutOfBudget, Remaining, Search
from distrel.inputs.design import DesignSpace

FORMULATIONS = ("single-level", "sequential", "bi-level-ria", "bi-level-pma")
CLEARLY = 3  # times below its target, at which the sampling of a constraint may end early


@dataclass(frozen=True)
class Designed:
    status: str
    t: Array | None = None
    visited: list[tuple[Array, Array]] = field(default_factory=list)
    standings: list[Standing] = field(default_factory=list)
    estimates: list[Estimate] = field(default_factory=list)
    verification_calls: int = 0
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Optimization(Method):
    name = "optimize"
    widened_by = ""
    samples_failures = False
    takes_differences = True
    default_target_cov = 0.05
    resolution = 0.002
    formulation: str = FORMULATIONS[0]
    betas: tuple[float, ...] = ()
    verify: bool = True

    def __post_init__(self) -> None:
        switch("verify", self.verify)
        choice("formulation", self.formulation, FORMULATIONS)

    def width(self, dimension: int) -> tuple[int, int]:
        return dimension * len(self.betas), 1

    def search(self, question: Question) -> Search[Designed]:
        space = question.space
        assert isinstance(space, DesignSpace)
        question = replace(question, space=space.base, gradients=False)
        analyst = Analyst(question, space, self.betas)
        try:
            found = yield from self._design(analyst)
        except OutOfBudget:
            return Designed(
                "max_calls",
                None,
                analyst.visited,
                warnings=("The budget ran out before the design settled. Raise max_calls.",),
            )
        except NoDesignPoint as lost:
            warning = (
                f"No design point was found for {question.named([lost.mode])}. Its margin may be flat, jump "
                "or be noisy, or solves fail there. Try another start or another formulation."
            )
            return Designed("not_converged", None, analyst.visited, warnings=(warning,))
        except Unsettled:
            return Designed(
                "not_converged",
                None,
                analyst.visited,
                warnings=("The design did not settle. Try another start or another formulation.",),
            )
        t, standings = found.t, found.standings
        if found.rooms.min() < -SHORTFALL:
            warning = (
                "No design was found within the bounds that meets every constraint. The one shown comes "
                "nearest. The search is local, so another start may do better."
            )
            return Designed("infeasible", t, analyst.visited, standings, warnings=(warning,))
        estimates, calls = (
            (yield from at_design(_verified(question, self.betas), t)) if self.verify else ([], 0)
        )
        return Designed("converged", t, analyst.visited, standings, estimates, calls)

    def _design(self, analyst: Analyst) -> Search[Analysis]:
        try:
            found = yield from sequential(analyst, (yield from self._proposal(analyst)))
        except (Unsettled, NoDesignPoint):
            if self.formulation == "sequential":
                raise
            analyst.starts = {}
            found = yield from sequential(analyst, _most_promising(analyst))
        if found.rooms.min() < -SHORTFALL and any(rooms.min() >= 0 for _, rooms in analyst.visited):
            analyst.starts = {}
            again = yield from sequential(analyst, _most_promising(analyst))
            found = max(found, again, key=lambda own: own.rooms.min())
        return found

    def _proposal(self, analyst: Analyst) -> Search[Array | None]:
        if self.formulation == "sequential":
            return None
        if self.formulation == "single-level":
            return (yield from single_level(analyst))
        return (yield from bi_level(analyst, inverse=self.formulation.endswith("pma")))


def _most_promising(analyst: Analyst) -> Array | None:
    """The cheapest design so far that seemed feasible, or else the one that came nearest."""
    if not analyst.visited:
        return None
    return min(analyst.visited, key=lambda visit: (max(-visit[1].min(), 0), analyst.space.cost(visit[0])))[0]


def _verified(question: Question, betas: tuple[float, ...]) -> Search[tuple[list[Estimate], int]]:
    """Each constraint by `auto`, side by side, from one first design that they share."""
    if (yield Remaining()) < (size := Auto().first_size(question.dimension)) + len(betas):
        return [no_estimate(question.dimension, "max_calls")] * len(betas), 0
    known = yield from first_points(question, size)
    share, handles = float(np.floor((yield Remaining()) / len(betas))), []
    for mode, beta in enumerate(betas):
        alone = replace(question.apart(mode), system=mode, known=known)
        handles.append((yield Fork(Auto().search(alone, float(special.ndtr(-beta)) / CLEARLY), share)))
    ended = []
    for handle in handles:
        ended.append((yield Join(handle)))
    return [estimate for estimate, _ in ended], size + sum(calls for _, calls in ended)
