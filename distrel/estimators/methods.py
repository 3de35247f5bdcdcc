"""The methods, by name."""

from distrel.errors import StudyError, unknown
from distrel.estimators.method import Method
from distrel.estimators.monte_carlo import MonteCarlo
from distrel.estimators.moving_particles import MovingParticles
from distrel.estimators.sis import SIS
from distrel.estimators.subset import Subset

METHODS: dict[str, type[Method]] = {
    method.name: method for method in (SIS, MovingParticles, Subset, MonteCarlo)
}
DEFAULT_METHOD = "sis"


def method_class(name: object) -> type[Method]:
    spelt = name.strip().lower().replace("_", "-") if isinstance(name, str) else ""
    if spelt not in METHODS:
        raise StudyError(unknown("method", str(name), METHODS))
    return METHODS[spelt]
