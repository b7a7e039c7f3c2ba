"""Climbing within the rules, by SLSQP."""

import warnings
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.linalg import qr

from pymoo_mei._arrays import Array
from pymoo_mei.space.space import DesignSpace

STEP = 1e-6  # of the rules' finite differences
MARGIN = 1e-6  # kept from a nonlinear rule's edge, since SLSQP ends a little to either side of it
FIRST_STEP = 0.1
MIN_STEPS = 25  # beyond these, SLSQP gets half the steps of a plain climb, since each of its own costs more


def slide(
    function: Callable[[Array], tuple[Array, Array]],
    space: DesignSpace,
    rows: Array,
    columns: Array,
    frozen: Array,
    bounds: Array,
    tolerance: float,
    max_steps: int,
) -> Array:
    """The inputs (s, d) reached from each of `rows` by moving `columns`, unless `frozen` (s, v).

    `function` is as for `ascend`, and the inputs stay within the `bounds` (2, s, d).
    """
    X = space.inputs(rows)
    scales = FIRST_STEP / (np.linalg.norm(function(X)[1][:, columns], axis=1) + FIRST_STEP)
    for i, scale in enumerate(scales):
        if not len(own := columns[~frozen[i, space.ordered[columns]]]):
            continue

        def loss(x: Array, i: int = i, scale: float = scale, own: Array = own) -> tuple[float, Array]:
            X[i, own] = x
            values, gradients = function(X)
            return -scale * values[i], -scale * gradients[i, own]

        constraints = within_rules(space, rows[i], own)
        X[i, own] = descend(
            loss,
            X[i, own],
            constraints,
            max(max_steps // 2, MIN_STEPS),
            scale * tolerance / 10,
            bounds[:, i, own],
        )
    return X


def descend(
    loss: Callable[[Array], tuple[float, Array]],
    start: Array,
    constraints: list[dict[str, Any]],
    max_steps: int,
    tolerance: float,
    bounds: Array | None = None,
) -> Array:
    """Where SLSQP ends within the `bounds` (2, d), or else the unit cube. That may break the constraints."""
    from scipy.optimize import minimize

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")  # by a rounding error
        end = minimize(
            loss,
            start,
            jac=True,
            method="SLSQP",
            bounds=[(0.0, 1.0)] * len(start) if bounds is None else bounds.T,
            constraints=constraints,
            options={"maxiter": max_steps, "ftol": tolerance},
        ).x
    return np.asarray(end.clip(0, 1) if np.isfinite(end).all() else start)


def within_rules(space: DesignSpace, row: Array, columns: Array) -> list[dict[str, Any]]:
    """The rules as SLSQP's constraints on the inputs `columns` of `row`.

    If any of those inputs is discrete, only linear rules are kept: a function never sees a relaxed integer.
    """
    variables, values = space.ordered[columns], space.values(row[None])
    rules = [
        r
        for r in space.rules
        if r.matrix is not None or (r.is_smooth and not space.discrete[variables].any())
    ]
    if not rules:
        return []

    @lru_cache(maxsize=1)
    def at(x: tuple[float, ...]) -> tuple[Array, Array]:
        """The measures (r,) and their slopes (r, columns)."""
        steps = np.where(np.array(x) > 0.5, -STEP, STEP)
        probes = np.repeat(values, 1 + len(x), axis=0)
        for j, variable in enumerate(variables):
            probes[:, variable], probes[1 + j, variable] = space.relaxed(
                variable, x[j] + np.array([0, steps[j]])
            )
        measures = np.hstack([rule.measures(probes) for rule in rules])
        measures[~np.isfinite(measures)] = np.nan
        return measures[0], np.nan_to_num((measures[1:] - measures[0]).T / steps)

    lower, upper = np.hstack([(rule.lower, rule.upper) for rule in rules])
    margins = np.concatenate([np.full(len(rule.lower), MARGIN * (rule.matrix is None)) for rule in rules])
    slopes = at(tuple(space.inputs(row[None])[0, columns]))[1]
    norms = np.linalg.norm(slopes, axis=1)
    norms, matters = np.where(norms > 0, norms, 1.0), (norms > 0) | (margins > 0)

    def constraint(kind: str, chosen: Array, edge: Array, sign: float) -> dict[str, Any]:
        def value(x: Array) -> Array:
            room = sign * (at(tuple(x))[0][chosen] - edge[chosen]) / norms[chosen] - margins[chosen]
            return np.nan_to_num(room, nan=-1.0)

        return {
            "type": kind,
            "fun": value,
            "jac": lambda x: sign * (at(tuple(x))[1] / norms[:, None])[chosen],
        }

    sides = [
        ("eq", _independent(slopes / norms[:, None], np.flatnonzero(matters & (lower == upper))), lower, 1.0),
        ("ineq", np.flatnonzero(matters & (lower < upper) & np.isfinite(lower)), lower, 1.0),
        ("ineq", np.flatnonzero(matters & (lower < upper) & np.isfinite(upper)), upper, -1.0),
    ]
    return [constraint(*side) for side in sides if len(side[1])]


def _independent(slopes: Array, chosen: Array) -> Array:
    """Those of the `chosen` equalities whose `slopes` are independent, since SLSQP gives up on repeats."""
    if len(chosen) < 2:
        return chosen
    triangle, order = qr(slopes[chosen].T, mode="r", pivoting=True)
    return np.asarray(chosen[order[: (np.abs(triangle.diagonal()) > 1e-6).sum()]])
