"""Each output along each variable, through the best design."""

from typing import Any, NamedTuple

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei.definition.goals import Goal
from pymoo_mei.findings.assessment import LEVEL, Assessment

N_POINTS = 41
MAX_VARIABLES, MAX_OUTPUTS = 8, 6  # that are shown unless others are named


class Slice(NamedTuple):
    """One `goal`'s output along the `variable` of that label.

    `predicted` (3, c) has the median and the interval at its `values`, with NaN where no design is allowed.
    `own` is the best design's value of the variable, and its result.
    """

    goal: Goal
    variable: str
    values: list[Any]
    is_log: bool
    predicted: Array
    own: tuple[Any, float]


def slices(
    found: Assessment, variables: Any = None, outputs: Any = None, most: int = MAX_VARIABLES
) -> list[list[Slice]]:
    """For each of the `outputs`, a slice along each of the `variables`. Both are lists of names.

    By default they are the first outputs, and the `most` important variables. Other variables stay as in the
    best design, but give way as linear rules ask.
    """
    space, goals, entry = (
        found.planner.space,
        {goal.name: goal for goal in reversed(found.goals.each)},
        found.best_entry,
    )
    if found.best is None or entry is None or not found.has_models:
        raise ValueError("slices needs a result with a best design, and models of two results or more.")
    names = (
        found.goals.names[:MAX_OUTPUTS]
        if outputs is None
        else [outputs]
        if isinstance(outputs, str)
        else list(outputs)
    )
    for name in (name for name in names if name not in goals):
        raise ValueError(
            f"outputs holds {name!r}, which has no goal. They are {', '.join(found.goals.names)}."
        )
    if variables is None:
        shares = np.nan_to_num(found.importance).max(axis=0)
        idle = space.idle(found.data.rows[[found.best]])[0]
        chosen = sorted(
            i for i in np.argsort(-shares, kind="stable")[:most].tolist() if space.free[i] and not idle[i]
        )
    else:
        keys = [variables] if isinstance(variables, str | int) else variables
        chosen = [
            found.variables.labels.index(k)
            if k in found.variables.labels
            else found.variables.index("variables", k)
            for k in keys
        ]
    columns, result = [], entry.design | entry.outputs
    for i in chosen:
        rows, label = _along(found, found.data.rows[found.best], i), found.variables.labels[i]
        predicted = found.by_name(found.predict(rows, LEVEL))
        values = [found.variables.each[i].value(x) for x in rows[:, i]]
        allowed = np.where(space.obeys(rows, rounded=True), 1.0, np.nan)
        columns.append(
            [
                Slice(
                    goals[name],
                    label,
                    values,
                    i in space.log,
                    predicted[name] * allowed,
                    (result[label], result[name]),
                )
                for name in names
            ]
        )
    return [list(row) for row in zip(*columns, strict=True)]


def _along(found: Assessment, row: Array, variable: int) -> Array:
    """Rows (c, v) like `row`, with the `variable` at each of its options, or in even steps over its range."""
    space = found.planner.space
    count = 2 * int(space.width[variable]) if variable in space.unordered else N_POINTS
    quantiles = np.tile(np.linspace(0, 1, count)[:, None], len(row))
    column = list(dict.fromkeys(space.at(quantiles)[:, variable].tolist()))
    rows = np.tile(row, (len(column), 1))
    rows[:, variable] = column
    rows = space.with_defaults(rows, inside=True)
    return (
        space.projected_onto_rules(rows, np.random.default_rng(0), held=variable) if space.polytope else rows
    )
