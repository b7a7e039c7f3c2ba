"""Our strategies: the default one, and plain EHI on the same models."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import ndtr

from pymoo_mei._arrays import Array
from pymoo_mei.surrogate.fit import ROUGH, Process
from pymoo_mei.targeting.convergence import has_converged
from pymoo_mei.targeting.extremes import ALPHA, extremes
from pymoo_mei.targeting.strategies import TOLERANCE, Aim, Progress, Strategy, seek_feasible
from pymoo_mei.targeting.survey import Estimation, Survey

PROCESS = Process(
    trend=True,
    warp=True,
    borrowing=True,
    cautious=True,
    calibrated=True,
    settling=True,
    bowl=2.0,
    roughness=ROUGH,
)
ESTIMATION = Estimation(extremes, alpha=ALPHA, raw=False, n_fronts=32, n_points=64, jumps=True)

# The target is pursued while some candidate is within this many deviations of dominating it. Early
# models are overconfident, and late evaluations are too dear to gamble, so the number falls.
PLAUSIBLE_FIRST, PLAUSIBLE_LAST = 6.0, 1.0
CONCEIVABLE = 8.0  # once converged, every other design still tries for a target within this many

# Powers of the probability of success. Plain mEI and EHI prefer a long shot at a large gain.
REACH_CAUTION, CONVERGE_CAUTION, FINAL_CAUTION, WIDEN_CAUTION = 3.0, 1.0, 3.0, 0.3

REACH_STRIDE = 0.55  # aim at least this share of the way from the observed front to the target
STRIDE = 0.7  # aim this share of the way from the observed front to the predicted one
CONVERGE_SHARE = 0.05  # of the budget, once the target is dominated: widening improves on it too

# Scout only once the line uncertainty is below this: until then the middle needs the designs.
SCOUT_BELOW = 0.006
SCOUT_RATIO = 3.0  # scout when the line's ends move the goal this many line uncertainties
# Scouting takes at most these shares of the budget and of the designs so far, and ends at this one.
SCOUT_SHARE, SCOUT_PACE, SCOUT_END = 0.4, 0.6, 0.7

# Round a compromise, widen over as much of the way to the Nadir as half the budget covers at this
# spacing, up to a limit.
SPACING, MAX_WIDTH = 0.02, 0.3

# The search is wary while more than this share of the designs that the models chose have failed, besides
# the first; and after this many failures in a row.
FAILURE_SHARE, FAILURE_STREAK = 0.15, 4
BLIND_PACE = 5  # while an objective is constant, all but one in this many designs fill the space

# A run that is short of its goal has stalled after this many designs without a gain, or after the second
# number if the models see nothing more in its valley. One design in LOOK_PACE then looks elsewhere.
STALL, STALL_SETTLED, LOOK_PACE = 6, 2, 3

# Models can be sure of an end of the front that was never tested, above all at a constraint. So once the line
# is settled, or has stalled for this long, another design in LOOK_PACE tries to lower one objective alone.
STALL_ENDS = 3
END_REACH = 3.0  # spans beyond the Nadir that the other objectives may then go

OUTREACH = 0.5  # whole-front EHI looks this share of the way from the Nadir to the worst predictions


def _guarded(
    choose: Callable[[Survey, Array, Progress], Aim], survey: Survey, expected: Array, progress: Progress
) -> Aim:
    """What `choose` aims at, unless the results show that the models are not to be followed."""
    aim, course = choose(survey, expected, progress), survey.course
    failed = course.failures
    if failed.sum() - 1 > FAILURE_SHARE * len(failed) or failed[-FAILURE_STREAK:].sum() == FAILURE_STREAK:
        return replace(aim, wary=True)
    if (
        _has_constant_objective(survey)
        and progress.spent % BLIND_PACE < BLIND_PACE - 1
        and progress.remaining >= 2
    ):
        return replace(aim, scouting=True, blind=True)
    return aim


def _has_constant_objective(survey: Survey) -> bool:
    """Whether an objective has shown nothing but one value, which does not meet a goal."""
    line, dark = survey.line, survey.course.flatness == 1
    if line.has_target and len(survey.front):
        dark &= survey.front.min(axis=0) > line.vertices[1]
    return bool(dark.any())


def hypervolume(survey: Survey, expected: Array, progress: Progress) -> Aim:
    """Plain EHI, up to the target or else beyond the observed Nadir."""
    if not len(survey.front):
        return seek_feasible(survey)
    if survey.line.has_target:
        return Aim("widen", survey.line.vertices[1], hypervolume=True)
    # Just beyond the Nadir would not do: a front found in part would then never grow.
    nadir = np.maximum(survey.front.max(axis=0), survey.nadir)
    margin = OUTREACH * np.maximum(survey.candidates.F.max(axis=0) - nadir, survey.line.span)
    return Aim("widen", nadir + margin, hypervolume=True)


def adaptive(survey: Survey, expected: Array, progress: Progress) -> Aim:
    """Reach the target, converge on the line, then widen. Each design chooses its phase afresh."""
    line = survey.line
    target = line.knots[1] if line.has_target else -np.inf
    attained = float(line.entry(expected).min(initial=np.inf))
    plausible = ndtr(-(PLAUSIBLE_LAST + (PLAUSIBLE_FIRST - PLAUSIBLE_LAST) * (1 - progress.used)))
    if attained > target and survey.chance > plausible:
        if _should_look_elsewhere(survey, progress, STALL):
            return Aim("reach", line.vertices[1], scouting=True, elsewhere=True)
        return Aim("reach", _next_stage(survey, attained), caution=REACH_CAUTION)
    if not len(expected):
        return seek_feasible(survey)

    settled = is_settled(survey, expected)
    converge = Aim(
        "converge",
        line.at(attained - STRIDE * max(attained - survey.predicted, 0)),
        caution=CONVERGE_CAUTION if progress.remaining >= 3 else FINAL_CAUTION,
    )
    if attained <= target:
        if not settled and progress.converging < CONVERGE_SHARE * progress.budget:
            return converge
        # While only a pending design is expected to reach the target, keep exploring.
        reached = (line.entry(survey.front) <= target).any()
        return Aim("widen", line.vertices[1], hypervolume=True, caution=WIDEN_CAUTION * reached)

    looks = _should_look_elsewhere(survey, progress, STALL_SETTLED if settled else STALL)
    if looks or _should_seek_ends(survey, progress):
        return Aim("converge", survey.nadir + line.span, hypervolume=True, scouting=True, elsewhere=looks)
    if _should_test_an_end(survey, progress, settled):
        end = np.arange(len(line.span)) == progress.spent // LOOK_PACE % len(line.span)
        corner = np.where(end, expected.min(axis=0), survey.nadir + END_REACH * line.span)
        return Aim("converge", corner, scouting=True)
    if not settled or progress.remaining < 2:
        return converge
    if progress.spent % 2 and survey.chance > ndtr(-CONCEIVABLE):
        return Aim("reach", line.vertices[1], caution=REACH_CAUTION)
    width = min(SPACING * (progress.budget / 2) ** (1 / max(len(line.span) - 1, 1)), MAX_WIDTH)
    return Aim("widen", line.at(attained + width * max(1 - attained, 0.1 / line.stretch)), hypervolume=True)


def _next_stage(survey: Survey, attained: float) -> Array:
    """The target, or a point on the way if no design is expected to get there: a long leap lands astray."""
    line, target = survey.line, survey.line.knots[1]
    if attained == np.inf or survey.predicted <= target:
        return np.asarray(line.vertices[1])
    return line.at(min(attained - REACH_STRIDE * (attained - target), survey.predicted))


def is_settled(survey: Survey, front: Array) -> bool:
    """Whether the models know where the front crosses the line, and `front` has a point there."""
    shortfall = float(survey.line.entry(front).min()) - survey.predicted
    return max(survey.line_uncertainty, shortfall) * survey.line.stretch < TOLERANCE


def _should_look_elsewhere(survey: Survey, progress: Progress, stall: int) -> bool:
    """The last few designs could not follow up a find."""
    return survey.course.stalled >= stall and not progress.spent % LOOK_PACE and progress.remaining >= 4


def _should_test_an_end(survey: Survey, progress: Progress, settled: bool) -> bool:
    has_time = settled or survey.course.stalled >= STALL_ENDS
    return has_time and progress.spent % LOOK_PACE == 1 and progress.remaining >= 4


def _should_seek_ends(survey: Survey, progress: Progress) -> bool:
    """Whether the goal is in doubt mostly because the line is, and the budget allows a look."""
    line, (n, d) = survey.line, survey.models.posterior.X.shape
    # Without R the ends alone place the goal, and the first results show only a short piece of the front.
    # Beyond two objectives the ends are whole edges, and visiting them costs more than it gains.
    if not line.has_target and len(line.span) == 2 and n < 2 * d + 4 and progress.used < 0.5:
        return True
    # How far the goal moves when the Ideal or the Nadir does. A line through R pivots on R.
    levers = [1 - survey.predicted, survey.predicted]
    if line.has_target:
        levers = [0.0, (survey.optimistic - line.knots[1]) / (1 - line.knots[1])]
    doubt = (survey.doubt.T * levers).max()
    allowed = min(SCOUT_SHARE * progress.budget, SCOUT_PACE * progress.spent + 0.5)
    return bool(
        doubt > max(TOLERANCE, SCOUT_RATIO * survey.line_uncertainty * line.stretch)
        and survey.line_uncertainty * line.stretch < SCOUT_BELOW
        and progress.scouting < allowed
        and progress.used < SCOUT_END
    )


ADAPTIVE = Strategy(partial(_guarded, adaptive), PROCESS, ESTIMATION, has_converged, starts_small=True)
HYPERVOLUME = Strategy(
    partial(_guarded, hypervolume), PROCESS, ESTIMATION, has_converged, stops=False, starts_small=True
)
