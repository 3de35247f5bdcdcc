"""The advanced mean value family (Wu; Eldred and Bichon): the search runs on approximations of the margin."""

from dataclasses import dataclass, replace

from distrel.errors import StudyError, choice
from distrel.estimators.design.differences import Differences, Tangent
from distrel.estimators.design.goals import Goal, Reach
from distrel.estimators.design.method import DesignPointMethod, first_order
from distrel.estimators.design.search import Found, Searcher
from distrel.estimators.design.steppers import Stepper, Surrogate
from distrel.estimators.design.survey import Survey
from distrel.estimators.method import Question
from distrel.estimators.plans import OutOfBudget, Search
from distrel.system import conjunctions

ORDERS = {"amv": 1, "amv+": 1, "amv2": 2, "amv2+": 2, "tana": 0}
WIDEST_MISS = 0.5  # standard deviations from the limit state, for a single step to count as an answer


@dataclass(frozen=True, kw_only=True)
class AMV(DesignPointMethod):
    """`variant` "amv" and "amv2" expand once, at the mean. "amv+", "amv2+" and "tana" expand again at each
    step, until they converge. The expansion is in `space` "x" or "u". `hessian`, for "amv2+", is
    "differences", "bfgs" or "sr1"."""

    name = "amv"
    variant: str = "amv+"
    space: str = "x"
    hessian: str = "differences"

    def __post_init__(self) -> None:
        super().__post_init__()
        choice("variant", self.variant, ORDERS)
        choice("space", self.space, ["x", "u"])
        if (
            choice("hessian", self.hessian, ["differences", "bfgs", "sr1"]) != "differences"
            and self.variant != "amv2+"
        ):
            raise StudyError('is learnt only by variant = "amv2+". Remove it.', "hessian")
        if self._single_step and self.starts > 1:
            raise StudyError(f'has no effect on "{self.variant}", which takes a single step.', "starts")

    @property
    def _single_step(self) -> bool:
        return self.variant in ("amv", "amv2")

    def stepper(self, question: Question) -> Stepper:
        space, spreads = question.space, question.space.spreads()
        chart = (lambda u: space.physical(u) / spreads) if self.space == "x" else (lambda u: u)
        return Surrogate(chart, ORDERS[self.variant], self.hessian)

    def survey(self, question: Question) -> Search[Survey]:
        if not self._single_step:
            return (yield from super().survey(question))
        found, differences = Survey(), Differences(question, self.step)
        try:
            mean = found.origin = yield from differences.tangent(question.space.mean_point())
            for modes in conjunctions(question.system):
                start = yield from differences.sharpened(mean, modes)
                end = yield from self.searcher(differences).once(Reach(modes), start)
                if end.status == "max_calls":
                    raise OutOfBudget
                missed = end.converged and end.goal.miss(start, end.g) > WIDEST_MISS
                found.add(replace(end, status="stalled") if missed else end)
        except OutOfBudget:
            found.out_of_budget = True
        return found

    def level(self, goal: Goal, start: Tangent, searcher: Searcher) -> Search[tuple[Found, float | None]]:
        if not self._single_step:
            return (yield from super().level(goal, start, searcher))
        found = yield from searcher.once(goal, start)
        if not found.converged:
            return found, None
        # As published: the approximation's probability, beside the level that its point really has.
        exact = replace(found, g=found.g * 0 + goal.level) if isinstance(goal, Reach) else found
        return found, first_order(exact).pf

    def restart(self, found: Found, origin: Tangent) -> Tangent:
        return origin if self._single_step else super().restart(found, origin)
