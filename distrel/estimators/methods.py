"""The methods, by name."""

from distrel.errors import StudyError, unknown
from distrel.estimators.amv import AMV
from distrel.estimators.auto import Auto
from distrel.estimators.egra import EGRA
from distrel.estimators.form import FORM
from distrel.estimators.importance_sampling import ImportanceSampling
from distrel.estimators.kde_is import KDEImportanceSampling
from distrel.estimators.line_sampling import LineSampling
from distrel.estimators.mean_value import MeanValue
from distrel.estimators.method import Method
from distrel.estimators.monte_carlo import MonteCarlo
from distrel.estimators.moving_particles import MovingParticles
from distrel.estimators.sis import SIS
from distrel.estimators.sorm import SORM
from distrel.estimators.subset import Subset

METHODS: dict[str, type[Method]] = {
    method.name: method
    for method in (
        Auto,
        SIS,
        MovingParticles,
        Subset,
        MonteCarlo,
        ImportanceSampling,
        KDEImportanceSampling,
        LineSampling,
        MeanValue,
        AMV,
        FORM,
        SORM,
        EGRA,
    )
}
DEFAULT_METHOD = "auto"


def method_class(name: object) -> type[Method]:
    spelt = name.strip().lower().replace("_", "-") if isinstance(name, str) else ""
    if spelt not in METHODS:
        raise StudyError(unknown("method", str(name), METHODS))
    return METHODS[spelt]
