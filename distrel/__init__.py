"""distrel: how likely is a design to fail, and why, when each evaluation is an expensive solve?"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from distrel.errors import RunStopped, StudyError
    from distrel.estimators.amv import AMV
    from distrel.estimators.auto import Auto
    from distrel.estimators.egra import EGRA
    from distrel.estimators.form import FORM
    from distrel.estimators.importance_sampling import ImportanceSampling
    from distrel.estimators.kde_is import KDEImportanceSampling
    from distrel.estimators.line_sampling import LineSampling
    from distrel.estimators.mean_value import MeanValue
    from distrel.estimators.monte_carlo import MonteCarlo
    from distrel.estimators.moving_particles import MovingParticles
    from distrel.estimators.sis import SIS
    from distrel.estimators.sorm import SORM
    from distrel.estimators.subset import Subset
    from distrel.execution.optimize import optimize
    from distrel.execution.optimum import Optimum
    from distrel.execution.result import Result
    from distrel.execution.run import run
    from distrel.execution.stored import load
    from distrel.inputs.bounded import Beta, TruncatedNormal
    from distrel.inputs.conditional import Conditional
    from distrel.inputs.distribution import SciPy
    from distrel.inputs.families import Exponential, Gamma, Gumbel, LogNormal, Normal, Uniform, Weibull
    from distrel.models.command import Command
    from distrel.models.function import Function
    from distrel.models.problem import Problem
    from distrel.report.plots import plot

__all__ = [
    "AMV",
    "EGRA",
    "FORM",
    "SIS",
    "SORM",
    "Auto",
    "Beta",
    "Command",
    "Conditional",
    "Exponential",
    "Function",
    "Gamma",
    "Gumbel",
    "ImportanceSampling",
    "KDEImportanceSampling",
    "LineSampling",
    "LogNormal",
    "MeanValue",
    "MonteCarlo",
    "MovingParticles",
    "Normal",
    "Optimum",
    "Problem",
    "Result",
    "RunStopped",
    "SciPy",
    "StudyError",
    "Subset",
    "TruncatedNormal",
    "Uniform",
    "Weibull",
    "load",
    "optimize",
    "plot",
    "run",
]

# Imported on first use, so that `distrel --help`, watchdogs and sandboxes start fast.
_MODULES = {
    "errors": ["RunStopped", "StudyError"],
    "estimators.amv": ["AMV"],
    "estimators.auto": ["Auto"],
    "estimators.egra": ["EGRA"],
    "estimators.form": ["FORM"],
    "estimators.importance_sampling": ["ImportanceSampling"],
    "estimators.kde_is": ["KDEImportanceSampling"],
    "estimators.line_sampling": ["LineSampling"],
    "estimators.mean_value": ["MeanValue"],
    "estimators.monte_carlo": ["MonteCarlo"],
    "estimators.moving_particles": ["MovingParticles"],
    "estimators.sis": ["SIS"],
    "estimators.sorm": ["SORM"],
    "estimators.subset": ["Subset"],
    "execution.optimize": ["optimize"],
    "execution.optimum": ["Optimum"],
    "execution.result": ["Result"],
    "execution.run": ["run"],
    "execution.stored": ["load"],
    "inputs.bounded": ["Beta", "TruncatedNormal"],
    "inputs.conditional": ["Conditional"],
    "inputs.distribution": ["SciPy"],
    "inputs.families": ["Exponential", "Gamma", "Gumbel", "LogNormal", "Normal", "Uniform", "Weibull"],
    "models.command": ["Command"],
    "models.function": ["Function"],
    "models.problem": ["Problem"],
    "report.plots": ["plot"],
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("distrel")
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"distrel.{module}"), name)
    raise AttributeError(f"module 'distrel' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
