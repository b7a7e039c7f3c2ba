"""The standard deviations that results state for themselves."""

import math
from collections.abc import Sequence

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei.campaign.evaluations import ERRORS, Evaluation
from pymoo_mei.definition import labelled
from pymoo_mei.definition.goals import Goals

KEYS = ("F_std", "G_std", "H_std")  # of a pymoo problem's `out`
STEP = 1e-3  # of an error: the difference that gives a formula's slope


def stated_errors(evaluations: Sequence[Evaluation], goals: Goals) -> Array:
    """The deviations (n, k) that the `evaluations` state for each goal's output. NaN where none is stated."""
    found = np.array([_stated(each, goals) for each in evaluations]).reshape(-1, len(goals.each))
    return np.where(np.isfinite(found) & (found >= 0), found, np.nan)


def _stated(evaluation: Evaluation, goals: Goals) -> list[float]:
    errors = _by_name(evaluation, goals) if goals.named else {}
    for key, count, first in zip(
        KEYS,
        (goals.n_obj, goals.n_constr, goals.n_equal),
        (0, goals.n_obj, goals.n_obj + goals.n_constr),
        strict=True,
    ):
        try:
            told = np.broadcast_to(labelled.floats(evaluation.others.get(key, math.nan)).ravel(), count)
        except (TypeError, ValueError):
            continue
        for j, error in zip(goals.owners[first:], told.tolist(), strict=False):
            errors.setdefault(goals.each[j].name, error)
    return [errors.get(goal.name, math.nan) for goal in goals.each]


def _by_name(evaluation: Evaluation, goals: Goals) -> dict[str, float]:
    """The errors of a study's outputs: from cells such as 85 ± 2, other outputs, and through formulas."""
    outputs, values = goals.outputs, evaluation.values
    errors = dict(evaluation.others.get(ERRORS, {}))
    errors |= {
        name: values[own] for name, own in outputs.errors.items() if math.isfinite(values.get(own, math.nan))
    }
    for name, each in outputs.derived.items():
        if name not in errors and math.isfinite(values.get(name, math.nan)) and errors.keys() & each.needs:
            shifted = (
                outputs.value(
                    name, evaluation.design.row, {**values, need: values[need] + STEP * errors[need]}
                )[0]
                for need in each.needs
                if need in errors
            )
            errors[name] = math.hypot(*((y - values[name]) / STEP for y in shifted))
    return errors
