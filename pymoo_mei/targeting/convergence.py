"""When to believe that the recommended design is at the goal point."""

from collections.abc import Callable

from pymoo_mei._arrays import Array
from pymoo_mei.targeting.line import Line, finite_target
from pymoo_mei.targeting.survey import Survey, evident_line

PATIENCE = 8  # designs in a row that must have failed to do better
# A wavy landscape has room for valleys that no result has shown. So beyond 2d + 4 results, a claim takes this
# many for each length scale that fits into a variable's range.
PER_WAVE = 15
# In shares of N - I, the most that the goal may be moved by uncertainty about the Ideal and Nadir, by that
# about the front, by optimistic predictions coming true, and by the latest changes in the Ideal and Nadir.
DOUBT_OF_ENDS, DOUBT, HOPE, DRIFT = 0.015, 0.02, 0.04, 0.04
SURPRISE = 0.01  # the most that a typical prediction may err by, in the same shares: more is roughness


def has_converged(
    survey: Survey, review: Callable[[], Survey], recent: Array, is_out_of_reach: Callable[[], bool]
) -> bool:
    """Whether the results and then the calibrated models show convergence, with any R met or ruled out."""
    posterior, course = survey.models.posterior, survey.course
    n, d = posterior.X[posterior.n_source :].shape
    if course.stalled < PATIENCE or course.is_flat or n < 2 * d + 4 + PER_WAVE * survey.models.waviness:
        return False
    survey = review()
    line, front, ref_point = survey.line, survey.front, survey.ref_point
    attained = float(line.entry(front).min())
    best = front[evident_line(survey, front, ref_point).entry(front).argmin()]

    def gap(line: Line) -> float:
        return float(((best - line.at(line.entry(front).min())) / line.span).max())

    crossing = max(survey.line_uncertainty, attained - survey.predicted) * line.stretch
    ends = (survey.doubt.max(axis=1) * line.levers(min(attained, survey.predicted))).max()
    # Models that are sure of the Ideal and Nadir may still move them from one fit to the next.
    drift = [gap(Line.through(i, n, finite_target(ref_point, i, n, front))) for i, n in recent]
    return bool(
        survey.course.surprise < SURPRISE
        and crossing < DOUBT
        and ends < DOUBT_OF_ENDS
        and (attained - survey.optimistic) * line.stretch < HOPE
        and max(drift) < DRIFT
        and (not line.has_target or survey.is_reached or is_out_of_reach())
    )
