"""The sequential formulation: analyses and cheap optimisations in turn, within a trust region."""

from collections.abc import Callable
from functools import partial

import numpy as np

from distrel.arrays import Array
from distrel.estimators.design.steppers import sr1
from distrel.estimators.optimum.analysis import Analyst, NoDesignPoint, Standing
from distrel.estimators.optimum.subproblems import (
    COST_TOLERANCE,
    MOST_DESIGNS,
    PENALTY,
    ROOM_TOLERANCE,
    Unsettled,
    cost_size,
    elastic,
    quadratic,
    scaled_cost,
    trust_box,
)
from distrel.estimators.plans import Search
from distrel.inputs.design import UNITS, DesignSpace


def sequential(analyst: Analyst, start: Array | None = None) -> Search[Array]:
    """Each index is modelled to second order, by SR1, and the cost is minimised within a trust region."""
    space, cost = analyst.space, scaled_cost(analyst.space)
    t, radius = np.zeros(len(space.variables)) if start is None else start, UNITS / 2.5
    here = yield from analyst.standings(t)
    hessians = np.zeros((len(here), len(t), len(t)))

    def merit(t: Array, rooms: Array) -> float:
        return cost(t) + PENALTY * float(np.maximum(-rooms - ROOM_TOLERANCE / 2, 0).sum())

    for _ in range(MOST_DESIGNS):
        rooms, slopes = np.array([own.room for own in here]), np.array([own.by_design for own in here])
        model = partial(quadratic, rooms, slopes, hessians, t)
        trial = elastic(cost, model, t, trust_box(space, t, radius))
        promised = merit(t, rooms) - merit(trial, model(trial))
        if promised < COST_TOLERANCE * cost_size(cost, t) or radius < 1e-3:
            return t
        length, starts = float(np.abs(trial - t).max()), analyst.starts
        try:
            there = yield from analyst.standings(trial)
        except NoDesignPoint:
            radius = length / 4
            continue
        changes = np.array([own.by_design for own in there]) - slopes
        hessians = np.array(
            [sr1(old, trial - t, change) for old, change in zip(hessians, changes, strict=True)]
        )
        reached = np.array([own.room for own in there])
        # A step along a curved constraint leaves it a little, and is judged by what coming back would cost.
        gained = max(
            merit(t, rooms) - merit(trial, reached),
            _restored(cost, space, t, here) - _restored(cost, space, trial, there),
        )
        radius = length / 3 if gained <= 0 else max(radius, 2 * length) if gained > promised / 2 else radius
        t, here, analyst.starts = (trial, there, analyst.starts) if gained > 0 else (t, here, starts)
    raise Unsettled


def _restored(
    cost: Callable[[Array], float], space: DesignSpace, t: Array, standings: list[Standing]
) -> float:
    """The cost once a short linear step has met the constraints, or infinity if none can."""
    rooms, slopes = np.array([own.room for own in standings]), np.array([own.by_design for own in standings])
    if rooms.min() >= 0:
        return cost(t)
    model = partial(quadratic, rooms, slopes, np.zeros((len(rooms), len(t), len(t))), t)
    back = elastic(lambda s: float((s - t) @ (s - t)) / UNITS, model, t, trust_box(space, t, 0.5))
    return cost(back) if model(back).min() > -ROOM_TOLERANCE else 1e9
