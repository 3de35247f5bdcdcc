"""The bi-level formulation: an optimiser around whole reliability analyses."""

import numpy as np

from distrel.arrays import Array
from distrel.estimators.optimum.analysis import Analysis, Analyst
from distrel.estimators.optimum.subproblems import COST_TOLERANCE, MOST_DESIGNS, Unsettled, scaled_cost
from distrel.estimators.plans import Search
from distrel.inputs.design import UNITS


class _Wanted(Exception):
    def __init__(self, t: Array) -> None:
        self.t = t


def bi_level(analyst: Analyst, inverse: bool) -> Search[Array]:
    """SciPy's SQP, around a full reliability analysis of each design.

    It cannot wait for solves, so it is run again from the start each time that it meets a new design.
    """
    from scipy.optimize import minimize

    space, known = analyst.space, dict[bytes, Analysis]()
    cost = scaled_cost(space, np.zeros(len(space.variables)))

    def analysis(t: Array) -> Analysis:
        if t.tobytes() not in known:
            raise _Wanted(t.copy())
        return known[t.tobytes()]

    while len(known) < MOST_DESIGNS:
        try:
            # In units of the whole range, so that its first steps are of a useful length.
            best = minimize(
                lambda s: cost(s * UNITS),
                np.zeros(len(space.variables)),
                method="SLSQP",
                bounds=space.bounds.T / UNITS,
                constraints={
                    "type": "ineq",
                    "fun": lambda s: analysis(s * UNITS).rooms / 10,
                    "jac": lambda s: analysis(s * UNITS).slopes * UNITS / 10,
                },
                options={"ftol": COST_TOLERANCE / 2, "maxiter": MOST_DESIGNS},
            )
        except _Wanted as wanted:
            known[wanted.t.tobytes()] = yield from analyst.analyse(wanted.t, inverse)
        else:
            if best.success:
                return np.asarray(best.x * UNITS)
            break
    raise Unsettled
