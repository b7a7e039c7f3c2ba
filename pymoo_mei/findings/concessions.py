"""The best that each objective can be while the other goals are met, by the models."""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei.definition.variables import Variables
from pymoo_mei.search.sliding import descend, within_rules
from pymoo_mei.space.space import DesignSpace
from pymoo_mei.surrogate.models import Models
from pymoo_mei.surrogate.posterior import Prediction
from pymoo_mei.targeting.survey import Survey

N_STARTS = 4
DEVIATIONS = 1.645  # at each end of a 90% interval
N_NEAREST = 256  # rows of a large pool that are judged at the end of each descent
SLACK = 1e-5  # on the models' scale, where an output's range is about 1: this near a limit is on it


class _Pair(NamedTuple):
    value: float
    X: Any


class Concession(_Pair):
    """The best `value` expected of one objective while the other goals are met, and its design `X`.

    They are NaN and None if no design is expected to meet the other goals. `low` and `high` are the ends of a
    90% interval for the best that can be had. An end is infinite if it leaves no design that meets them.
    """

    low = high = math.nan


class _Predicted(NamedTuple):
    """What the models expect of c designs: outputs' `mean` and `std` (c, k), and any label `fails` (c, 1)."""

    mean: Array
    std: Array
    fails: Array

    @classmethod
    def at(cls, models: Models, X: Array) -> "_Predicted":
        fails = X[:, :0] if models.failure is None else models.failure.predict(X).mean
        return cls(*models.posterior.predict(X)[:2], fails)


def concessions(
    survey: Survey, space: DesignSpace, known: Array, ref_point: Array, variables: Variables
) -> list[Concession]:
    """The concession of each objective.

    `known` (n, v) are evaluated rows that may be recommended, to start from besides the survey's candidates.
    """
    models, starts, found = survey.models, np.vstack([known, survey.candidates.rows]), []
    predicted = _Predicted.at(models, space.inputs(starts))  # once, since with many results it takes longest
    for objective in range(len(ref_point)):
        search = partial(_least_cost, models, space, ref_point, objective)
        value, rows = search(starts, predicted, 0.0)
        both = predicted
        if len(rows):
            both = _Predicted(
                *map(np.vstack, zip(both, _Predicted.at(models, space.inputs(rows)), strict=True))
            )
        low, high = (search(np.vstack([starts, rows]), both, z)[0] for z in (-DEVIATIONS, DEVIATIONS))
        found.append(Concession(value if len(rows) else math.nan, next(iter(variables.designs(rows)), None)))
        found[-1].low, found[-1].high = min(low, value), max(high, value)
    return found


def _least_cost(
    models: Models,
    space: DesignSpace,
    ref_point: Array,
    objective: int,
    rows: Array,
    predicted: _Predicted,
    deviations: float,
) -> tuple[float, Array]:
    """The `objective`'s least cost and its row (1, v), if every output is so many `deviations` worse.

    The search starts from the `predicted` `rows`. The cost is infinite, with no row, if no design then meets
    the other goals and is feasible.
    """
    rng = np.random.default_rng(0)
    goals = np.isfinite(ref_point) & (np.arange(len(ref_point)) != objective)
    limited = np.append(np.flatnonzero(goals), models.n_obj + np.arange(len(models.limits)))
    limits = np.append(models.objective_warp.forward(np.where(goals, ref_point, 0.0))[goals], models.limits)

    def scores(each: _Predicted) -> Array:
        """The objective, and then by how much each limit is exceeded (c, 1 + l)."""
        mean = models.folded_at(Prediction(each.mean, each.std, np.empty(0)), deviations)
        return np.hstack([mean[:, [objective]], mean[:, limited] - limits, each.fails])

    def judge(X: Array) -> Array:
        return scores(_Predicted.at(models, X))

    def ranked(rows: Array, judged: Array) -> tuple[Array, Array]:
        excess = judged[:, 1:].max(axis=1, initial=SLACK)
        order = np.lexsort((judged[:, 0], excess))
        return rows[order], excess[order]

    rows = ranked(rows, scores(predicted))[0]
    starts = _starting_rows(space, rows)
    if space.pool is None:
        ends = space.moved(starts, np.array([_descend(judge, space, row) for row in starts]), rng)
        rows = np.vstack([rows[:1], ends[space.admits(ends)]])
    elif not space.pool.is_small:
        ends = np.array([_descend(judge, space, row) for row in starts])
        rows = np.vstack([rows[:1], *space.pool.nearest(ends, N_NEAREST, models.relevance)])
    rows, excess = ranked(rows, judge(space.inputs(rows)))
    if excess[0] > SLACK:
        return math.inf, rows[:0]
    costs = models.objectives_at(models.posterior.predict(space.inputs(rows[:1])), deviations)
    return float(costs[0, objective]), rows[:1]


def _starting_rows(space: DesignSpace, rows: Array) -> Array:
    """The first of `rows`, and the first of each of the best settings of the discrete variables."""
    firsts: Any = (
        np.sort(np.unique(rows[:, space.discrete], axis=0, return_index=True)[1])
        if space.discrete.any()
        else []
    )
    return rows[sorted({*range(min(N_STARTS, len(rows))), *firsts[: 2 * N_STARTS]})]


def _descend(judge: Callable[[Array], Array], space: DesignSpace, row: Array) -> Array:
    """The inputs after SLSQP on the reals, with all the differences of a step in one call."""
    still = space.discrete | space.frozen(row[None], np.random.default_rng(0))[0]
    start, moving = space.inputs(row[None])[0], np.flatnonzero(~still[space.ordered])
    if not len(moving):
        return start
    step = 1e-4

    @lru_cache(maxsize=1)
    def at(values: tuple[float, ...]) -> tuple[Array, Array]:
        X = np.tile(start, (1 + 2 * len(moving), 1))
        shifts = step * np.eye(len(moving))
        X[:, moving] = values + np.vstack([0 * shifts[:1], shifts, -shifts])
        judged = judge(X)
        up, down = np.split(judged[1:], 2)
        return judged[0], (up - down).T / (2 * step)

    limits = {"type": "ineq", "fun": lambda x: -at(tuple(x))[0][1:], "jac": lambda x: -at(tuple(x))[1][1:]}
    has_limits = judge(start[None]).shape[1] > 1
    constraints = ([limits] if has_limits else []) + within_rules(space, row, moving)
    end = start.copy()
    end[moving] = descend(
        lambda x: (at(tuple(x))[0][0], at(tuple(x))[1][0].copy()), start[moving], constraints, 50, 1e-8
    )
    return end
