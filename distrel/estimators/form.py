"""The first-order reliability method: each design point's limit state is taken as its tangent plane."""

from dataclasses import dataclass

from distrel.errors import choice
from distrel.estimators.design.method import DesignPointMethod
from distrel.estimators.design.steppers import HasoferLind, Sqp, Stepper
from distrel.estimators.method import Question


@dataclass(frozen=True, kw_only=True)
class FORM(DesignPointMethod):
    """`optimizer` is "sqp" or "hlrf". The other options are those of its base classes."""

    name = "form"
    optimizer: str = "sqp"

    def __post_init__(self) -> None:
        super().__post_init__()
        choice("optimizer", self.optimizer, ["sqp", "hlrf"])

    def stepper(self, question: Question) -> Stepper:
        return Sqp() if self.optimizer == "sqp" else HasoferLind()
