"""When to believe that the recommended design is at the goal point."""

from collections.abc import Callable

import numpy as np

from pymoo_mei.targeting.survey import Survey, evident_line

PATIENCE = 3  # designs in a row that must have failed to do better
# In shares of N - I: the most that any one doubt may move the goal, and that two lines may disagree by.
DOUBT, DISAGREEMENT = 0.01, 0.03
SLIM = 0.01  # a better chance than this of a target that is not reached is still worth trying for


def has_converged(survey: Survey, review: Callable[[], Survey]) -> bool:
    """The results must agree before the models are asked, and then the calibrated ones."""
    if survey.course.stalled < PATIENCE or survey.course.is_flat:
        return False
    survey = review()
    line, front = survey.line, survey.front
    attained = float(line.entry(front).min())
    if line.has_target and attained > line.knots[1] and survey.chance > SLIM:
        return False
    crossing = max(survey.line_uncertainty, attained - survey.predicted) * line.stretch
    ends = (survey.doubt.max(axis=1) * _levers(survey, min(attained, survey.predicted))).max()
    best = front[evident_line(survey, front, survey.ref_point).entry(front).argmin()]
    disagreement = ((best - line.at(attained)) / line.span).max()
    return bool(max(crossing, ends, survey.course.surprise) < DOUBT and disagreement < DISAGREEMENT)


def _levers(survey: Survey, goal: float) -> list[float]:
    """How far the goal, at that position, moves with the Ideal and with the Nadir. R is a pivot."""
    if not survey.line.has_target:
        return [1 - goal, goal]
    pivot = survey.line.knots[1]
    return list(np.maximum([1 - goal / pivot, (goal - pivot) / (1 - pivot)], 0))
