"""The cost on a common scale, and its least value on models of the constraints."""

from collections.abc import Callable

import numpy as np

from distrel.arrays import Array
from distrel.estimators.design.differences import jacobian_of
from distrel.inputs.design import UNITS, DesignSpace

PENALTY = 100.0  # for a unit of beta that is lacking, in units of the cost's change over the design box
COST_TOLERANCE, ROOM_TOLERANCE = 2e-4, 2e-3
MOST_DESIGNS = 60


class Unsettled(Exception):
    """The designs did not converge."""


def scaled_cost(space: DesignSpace) -> Callable[[Array], float]:
    """In units of its change over the design box."""
    centre = space.bounds.mean(axis=0)
    slopes = jacobian_of(lambda rows: np.array([space.cost(row) for row in rows]), centre)
    scale = max(
        UNITS * float(np.abs(slopes).sum()),
        *(abs(space.cost(end) - space.cost(centre)) for end in space.bounds),
    )
    return lambda t: space.cost(np.clip(t, *space.bounds)) / (scale or 1)


def cost_size(cost: Callable[[Array], float], t: Array) -> float:
    return min(max(abs(cost(t)), 0.05), 1)


def trust_box(space: DesignSpace, t: Array, radius: float) -> Array:
    return np.asarray(np.clip([t - radius, t + radius], *space.bounds))


def quadratic(values: Array, slopes: Array, hessians: Array, centre: Array, t: Array) -> Array:
    return np.asarray(values + slopes @ (t - centre) + hessians @ (t - centre) @ (t - centre) / 2)


def elastic(
    cost: Callable[[Array], float], rooms: Callable[[Array], Array], start: Array, box: Array
) -> Array:
    """The least cost within the box that meets the modelled constraints, or else comes nearest to them."""
    from scipy.optimize import minimize

    size, lacking = len(start), np.maximum(-rooms(start), 0)
    found = minimize(
        lambda x: UNITS * cost(x[:size]) + PENALTY * x[size:].sum(),
        np.append(start, lacking),
        method="SLSQP",
        bounds=[*box.T, *[(0, None)] * len(lacking)],
        constraints={"type": "ineq", "fun": lambda x: rooms(x[:size]) + x[size:]},
        options={"ftol": 1e-10, "maxiter": 200},
    )
    return np.asarray(np.clip(found.x[:size], *box))
