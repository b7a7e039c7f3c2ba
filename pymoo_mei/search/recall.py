"""Estimating how far a search has come from results whose order is not known."""

from dataclasses import replace

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei.search.observations import Observations
from pymoo_mei.space.box import Box
from pymoo_mei.targeting.strategies import N_FIRST, VALLEY, Progress
from pymoo_mei.targeting.survey import Survey

N_DESCENT = 3  # results round the best one that are put down to getting there


def with_estimated_progress(
    survey: Survey, data: Observations, box: Box, remaining: float, n_pending: int, used: Array
) -> tuple[Survey, Progress]:
    """The `survey` with an estimate of how long the run has stalled, and an estimate of its progress.

    `used` are the inputs of the results. A search that has stalled has piled up designs round its best one.
    One that has reached its target has spent about as many on converging as there are results that reach it.
    """
    feasible, spent = data.feasible(data.outputs), max(len(data.rows) + n_pending - N_FIRST, 0)
    progress = Progress(spent, 0, remaining)
    if not feasible.any():
        return survey, progress
    line = survey.line
    entries = line.entry(data.outputs[feasible, : data.n_obj])
    apart = np.abs(used - box.inputs(data.rows[feasible][[entries.argmin()]])).max(axis=1)
    piled = max(int((apart <= VALLEY).sum()) - N_DESCENT, 0)
    course = replace(survey.course, stalled=piled, saturated=piled)
    n_reaching = int((entries <= line.knots[1]).sum()) if line.has_target else 0
    progress = replace(progress, converging=max(n_reaching - 1, 0))
    return replace(survey, course=course), progress
