"""An optimisation as a Method: find the design, confirm it by FORM, and verify it by sampling."""

from dataclasses import dataclass, field, replace

import numpy as np

from distrel.arrays import Array
from distrel.errors import choice, switch
from distrel.estimators.auto import Auto
from distrel.estimators.estimate import Estimate, no_estimate
from distrel.estimators.learning.learner import first_points
from distrel.estimators.method import Method, Question
from distrel.estimators.optimum.analysis import Analyst, NoDesignPoint, Standing
from distrel.estimators.optimum.bi_level import bi_level
from distrel.estimators.optimum.fixed import at_design
from distrel.estimators.optimum.sequential import sequential
from distrel.estimators.optimum.single_level import single_level
from distrel.estimators.optimum.subproblems import Unsettled
from distrel.estimators.plans import Fork, Join, OutOfBudget, Remaining, Search
from distrel.inputs.design import DesignSpace

FORMULATIONS = ("single-level", "sequential", "bi-level-ria", "bi-level-pma")
SHORTFALL = 0.01  # of beta, that still counts as met
FAR, FAR_SOLVES = 2.0, 300  # a constraint with this much beta to spare gets only a rough check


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
            t, standings = yield from self._design(analyst)
        except OutOfBudget:
            return Designed(
                "max_calls",
                None,
                analyst.visited,
                warnings=("The budget ran out before the design settled. Raise max_calls.",),
            )
        except NoDesignPoint as lost:
            warning = (
                f"No design point was found for {question.named([lost.mode])}. Its margin may be "
                f"flat, jump or "
                "be noisy, or solves fail there. Try another start or another formulation."
            )
            return Designed("not_converged", None, analyst.visited, warnings=(warning,))
        except Unsettled:
            return Designed(
                "not_converged",
                None,
                analyst.visited,
                warnings=("The design did not settle. Try another start or another formulation.",),
            )
        if min(own.room for own in standings) < -SHORTFALL:
            warning = (
                "No design was found within the bounds that meets every constraint. The one shown comes "
                "nearest. The search is local, so another start may do better."
            )
            return Designed("infeasible", t, analyst.visited, standings, warnings=(warning,))
        estimates, calls = (
            (yield from at_design(_verified(question, standings), t)) if self.verify else ([], 0)
        )
        return Designed("converged", t, analyst.visited, standings, estimates, calls)

    def _design(self, analyst: Analyst) -> Search[tuple[Array, list[Standing]]]:
        if self.formulation == "sequential":
            t = yield from sequential(analyst)
        elif self.formulation == "single-level":
            t = yield from single_level(analyst)
        else:
            t = yield from bi_level(analyst, inverse=self.formulation.endswith("pma"))
        standings = yield from analyst.standings(t)
        if self.formulation != "sequential" and min(own.room for own in standings) < -SHORTFALL:
            t = yield from sequential(analyst, t)  # only its safeguards can tell that none is feasible
            standings = yield from analyst.standings(t)
        return t, standings


def _verified(question: Question, standings: list[Standing]) -> Search[tuple[list[Estimate], int]]:
    """Each constraint by `auto`, side by side, from one first design that they share."""
    if (yield Remaining()) < (size := Auto().first_size(question.dimension)) + len(standings):
        return [no_estimate(question.dimension, "max_calls")] * len(standings), 0
    known = yield from first_points(question, size)
    share, handles = (yield Remaining()) / len(standings), []
    for mode, own in enumerate(standings):
        alone = replace(question.apart(mode), system=mode, known=known)
        allowance = min(share, FAR_SOLVES) if own.room > FAR else share
        handles.append((yield Fork(Auto().search(alone), float(np.floor(allowance)))))
    ended = []
    for handle in handles:
        ended.append((yield Join(handle)))
    return [estimate for estimate, _ in ended], size + sum(calls for _, calls in ended)
