"""What every method is given, and what it implements."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from distrel.errors import count
from distrel.estimators.estimate import Estimate
from distrel.estimators.plans import Search
from distrel.system import System


@dataclass(frozen=True)
class Question:
    """A problem as an estimator sees it."""

    dimension: int
    system: System
    seed: int
    target_cov: float

    def rng(self, *position: int) -> np.random.Generator:
        """The random stream of one position in the algorithm, such as a replica's number."""
        return np.random.Generator(np.random.SFC64(np.random.SeedSequence(self.seed, spawn_key=position)))


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    """A method's fields are its options."""

    name: ClassVar[str]
    widened_by: ClassVar[str] = "replicas"  # the option that `width` is proportional to
    default_target_cov: ClassVar[float] = 0.1
    resolution: ClassVar[float] = 0.02  # the change, in standard deviations, that printed digits must show

    @abstractmethod
    def search(self, question: Question) -> Search[Estimate]: ...

    @abstractmethod
    def width(self, dimension: int) -> tuple[int, int]:
        """The points or chains that run side by side at first, and the steps of each."""

    def _require_counts(self, **least: int) -> None:
        for option, minimum in least.items():
            object.__setattr__(self, option, count(option, getattr(self, option), minimum))
