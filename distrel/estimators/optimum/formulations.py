"""Three ways to the optimum (Eldred et al.). Each returns its last design."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from distrel.arrays import Array
from distrel.estimators.design.differences import jacobian_of
from distrel.estimators.design.steppers import sr1
from distrel.estimators.optimum.analysis import Analyst, NoDesignPoint, Standing
from distrel.estimators.optimum.fixed import at_design
from distrel.estimators.plans import OutOfBudget, Search, all_or_nothing
from distrel.inputs.design import UNITS, DesignSpace

PENALTY = 100.0  # for a unit of beta that is lacking, in units of the cost's change over the design box
COST_TOLERANCE, ROOM_TOLERANCE = 2e-4, 2e-3
MOST_DESIGNS = 60


class Unsettled(Exception):
    """The designs did not converge."""


class _Wanted(Exception):
    def __init__(self, t: Array) -> None:
        self.t = t


def bi_level(analyst: Analyst, inverse: bool) -> Search[Array]:
    """SciPy's SQP, around a full reliability analysis of each design.

    It cannot wait for solves, so it is run again from the start each time that it meets a new design.
    """
    from scipy.optimize import minimize

    space, cost, known = analyst.space, _scaled_cost(analyst.space), dict[bytes, list[Standing]]()

    def standings(t: Array) -> list[Standing]:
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
                    "fun": lambda s: [own.room / 10 for own in standings(s * UNITS)],
                    "jac": lambda s: [own.by_design * UNITS / 10 for own in standings(s * UNITS)],
                },
                options={"ftol": COST_TOLERANCE / 2, "maxiter": MOST_DESIGNS},
            )
        except _Wanted as wanted:
            known[wanted.t.tobytes()] = yield from analyst.standings(wanted.t, inverse)
        else:
            if best.success:
                return np.asarray(best.x * UNITS)
            break
    # SQP gives up on constraints that it cannot meet. The trust region finds the design that comes nearest.
    return (yield from sequential(analyst, max(analyst.visited, key=lambda visit: visit[1].min())[0]))


def sequential(analyst: Analyst, start: Array | None = None) -> Search[Array]:
    """Each index is modelled to second order, by SR1, and the cost is minimised within a trust region."""
    space, cost = analyst.space, _scaled_cost(analyst.space)
    t, radius = np.zeros(len(space.variables)) if start is None else start, UNITS / 2.5
    here = yield from analyst.standings(t)
    hessians = np.zeros((len(here), len(t), len(t)))

    def merit(t: Array, rooms: Array) -> float:
        return cost(t) + PENALTY * float(np.maximum(-rooms - ROOM_TOLERANCE / 2, 0).sum())

    for _ in range(MOST_DESIGNS):
        rooms, slopes = np.array([own.room for own in here]), np.array([own.by_design for own in here])
        model = partial(_quadratic, rooms, slopes, hessians, t)
        trial = _elastic(cost, model, t, _box(space, t, radius))
        promised = merit(t, rooms) - merit(trial, model(trial))
        if promised < COST_TOLERANCE * _size(cost, t) or radius < 1e-3:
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


def single_level(analyst: Analyst) -> Search[Array]:
    """The design and the design points move together, with no inner search.

    The KKT conditions of each constraint's inverse search, u = -beta grad g / |grad g|, stand in for it.
    They are imposed on a quadratic model of the margin in u and the design, whose Hessian SR1 learns.
    """
    space, cost, count = analyst.space, _scaled_cost(analyst.space), analyst.question.dimension
    t, radius, last_step = np.zeros(len(space.variables)), UNITS / 2.5, np.zeros(len(space.variables))
    models: dict[int, tuple[Array, float, Array, Array]] = {}  # each one's point, value, gradient and Hessian

    def expand(mode: int) -> Search[bool]:
        with suppress(OutOfBudget):
            tangent = yield from at_design(analyst.differences(mode).sharpened(tangents[mode], [mode]), t)
            by_design = (yield from analyst.by_design(t, tangent.u, tangent.g, tangent))[mode]
            point, gradient = np.append(tangent.u, t), np.append(tangent.gradient[mode], by_design)
            hessian = np.zeros((len(point), len(point)))
            if mode in models and np.isfinite(gradient).all():
                old, _, before, hessian = models[mode]
                near = np.linalg.norm(point - old) < 2
                hessian = sr1(hessian, point - old, gradient - before) if near else 0 * hessian
            models[mode] = point, float(tangent.g[mode]), gradient, hessian
            return True
        return False

    def stationary(mode: int, design: Array) -> tuple[Array, float]:
        """The design point on the model, and the margin there in standard deviations."""
        point, value, gradient, hessian = models[mode]
        move = np.append(np.zeros(count), design - t)
        for share in (1, 0.5, 0.5):
            slope = (gradient + hessian @ move)[:count]
            target = -analyst.betas[mode] * slope / np.linalg.norm(slope) - point[:count]
            move[:count] += share * (target - move[:count])
        u = point[:count] + move[:count]
        move[:count] = u * analyst.betas[mode] / np.linalg.norm(u) - point[:count]
        margin = value + gradient @ move + move @ hessian @ move / 2
        return point[:count] + move[:count], float(margin / np.linalg.norm(gradient[:count]))

    modes = range(len(analyst.betas))
    for _ in range(MOST_DESIGNS):
        tangents = yield from analyst.tangents(t)
        if not all((yield from all_or_nothing([expand(mode) for mode in modes]))):
            raise OutOfBudget
        for mode, (_, value, gradient, _) in models.items():
            if not np.isfinite([value, *gradient]).all() or not gradient[:count].any():
                raise NoDesignPoint(mode)

        def rooms(design: Array) -> Array:
            return np.array([stationary(mode, design)[1] for mode in modes])

        analyst.visited.append((t, rooms(t)))
        trial = _elastic(cost, rooms, t, _box(space, t, radius))
        moved = max(
            np.linalg.norm(stationary(mode, trial)[0] - tangents[mode].u) * (rooms(trial)[mode] < 1)
            for mode in modes
        )
        step, steady = trial - t, np.abs(rooms(trial) - rooms(t))[rooms(t) < 1].max(initial=0) < 0.03
        analyst.starts = {mode: stationary(mode, trial)[0] for mode in modes}
        if (
            steady
            and moved < 0.08
            and abs(cost(trial) - cost(t)) < 10 * COST_TOLERANCE * _size(cost, t)
            and np.abs(step).max() < 0.3
        ):
            return trial
        if step @ last_step < 0:  # it overshot
            radius = min(radius, float(np.abs(step).max())) / 2
        t, last_step = trial, step
    raise Unsettled


def _scaled_cost(space: DesignSpace) -> Callable[[Array], float]:
    """In units of its change over the design box."""
    centre = space.bounds.mean(axis=0)
    slopes = jacobian_of(lambda rows: np.array([space.cost(row) for row in rows]), centre)
    scale = max(
        UNITS * float(np.abs(slopes).sum()),
        *(abs(space.cost(end) - space.cost(centre)) for end in space.bounds),
    )
    return lambda t: space.cost(np.clip(t, *space.bounds)) / (scale or 1)


def _size(cost: Callable[[Array], float], t: Array) -> float:
    return min(max(abs(cost(t)), 0.05), 1)


def _box(space: DesignSpace, t: Array, radius: float) -> Array:
    return np.asarray(np.clip([t - radius, t + radius], *space.bounds))


def _quadratic(values: Array, slopes: Array, hessians: Array, centre: Array, t: Array) -> Array:
    return np.asarray(values + slopes @ (t - centre) + hessians @ (t - centre) @ (t - centre) / 2)


def _restored(
    cost: Callable[[Array], float], space: DesignSpace, t: Array, standings: list[Standing]
) -> float:
    """The cost once a short linear step has met the constraints, or infinity if none can."""
    rooms, slopes = np.array([own.room for own in standings]), np.array([own.by_design for own in standings])
    if rooms.min() >= 0:
        return cost(t)
    model = partial(_quadratic, rooms, slopes, np.zeros((len(rooms), len(t), len(t))), t)
    back = _elastic(lambda s: float((s - t) @ (s - t)) / UNITS, model, t, _box(space, t, 0.5))
    return cost(back) if model(back).min() > -ROOM_TOLERANCE else 1e9


def _elastic(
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
