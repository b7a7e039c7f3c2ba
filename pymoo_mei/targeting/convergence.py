"""When to believe that the recommended design is at the goal point."""

from collections.abc import Callable

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei.targeting.line import Line, finite_target
from pymoo_mei.targeting.survey import Survey, evident_line

PATIENCE = 3  # designs in a row that must have failed to do better
# In shares of N - I, the most that the goal may be moved by doubt about the Ideal and Nadir, by any other
# doubt, and by the models' hopes coming true; and that the simulated and the evident line may disagree by.
DOUBT_OF_ENDS, DOUBT, HOPE, DISAGREEMENT = 0.02, 0.01, 0.04, 0.03
SLIM = 0.01  # a better chance than this of a target that is not reached is still worth trying for


def has_converged(survey: Survey, review: Callable[[], Survey], recent: Array) -> bool:
    """The results must agree before the models are asked, and then the calibrated ones."""
    if survey.course.stalled < PATIENCE or survey.course.is_flat:
        return False
    survey = review()
    line, front, ref_point = survey.line, survey.front, survey.ref_point
    attained = float(line.entry(front).min())
    if line.has_target and attained > line.knots[1] and survey.chance > SLIM:
        return False
    best = front[evident_line(survey, front, ref_point).entry(front).argmin()]

    def gap(line: Line) -> float:
        return float(((best - line.at(line.entry(front).min())) / line.span).max())

    crossing = max(survey.line_uncertainty, attained - survey.predicted) * line.stretch
    ends = (survey.doubt.max(axis=1) * _levers(survey, min(attained, survey.predicted))).max()
    # Models that are sure of the Ideal and Nadir may still be changing their minds.
    drift = [gap(Line.through(i, n, finite_target(ref_point, i, n, front))) for i, n in recent]
    return bool(
        max(crossing, survey.course.surprise, *drift) < DOUBT
        and ends < DOUBT_OF_ENDS
        and (attained - survey.optimistic) * line.stretch < HOPE
        and gap(line) < DISAGREEMENT
    )


def _levers(survey: Survey, goal: float) -> list[float]:
    """How far the goal, at that position, moves with the Ideal and with the Nadir. R is a pivot."""
    if not survey.line.has_target:
        return [1 - goal, goal]
    pivot = survey.line.knots[1]
    return list(np.maximum([1 - goal / pivot, (goal - pivot) / (1 - pivot)], 0))
