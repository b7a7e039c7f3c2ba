"""The default strategy's rules. Each design follows the first one in `RULES` that gives an aim.

benchmarks/ablation.py switches each off in turn.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from pymoo_mei._arrays import Array
from pymoo_mei.targeting.strategies import (
    CONVERGE,
    ELSEWHERE,
    FILL,
    REACH,
    TOLERANCE,
    VALLEY,
    WIDEN,
    Aim,
    Progress,
    seek_feasible,
)
from pymoo_mei.targeting.survey import Survey

# Powers of the probability of success, which set the margin that a design keeps from its limits. Plain mEI
# and EHI prefer a long shot at a large gain.
CAUTION, CONVERGE_CAUTION, WIDEN_CAUTION = 3.0, 1.0, 0.3
# R is plausible while some candidate is within this many deviations of meeting it. Early models are
# overconfident, and late evaluations are too dear to gamble, so the number falls over the budget.
PLAUSIBLE_FIRST, PLAUSIBLE_LAST = 6.0, 1.0
STRIDE = 0.55  # a design aims at this share of the way from the observed front to where it is going
# A run has stalled after this many designs without a gain; or after the second number, if it has not met an R
# and the models see nothing more in its valley.
STALL, STALL_SETTLED = 6, 2
# A run has settled only if its uncertainty is below this share of the way that is left to R. The line's own
# length can be far too coarse a measure.
SETTLED_SHARE = 0.1
LAST = 3  # with no more designs than this to come there are no detours: a discovery could not be used
# Once R is met, converging gets at most this share of the budget, since widening improves on R too.
CONVERGE_SHARE = 0.05
# Round a compromise, widen over as much of the way to the Nadir as half the budget covers at this
# spacing, up to a limit.
SPACING, MAX_WIDTH = 0.02, 0.3
OUTREACH = 0.5  # whole-front EHI looks this share of the way from the Nadir to the worst predictions


@dataclass(frozen=True)
class Situation:
    """What the rules decide from. `expected` (p, m) is the front plus the pending designs' predictions."""

    survey: Survey
    expected: Array
    progress: Progress

    @cached_property
    def attained(self) -> float:
        """The position at which the expected front crosses the line."""
        return float(self.survey.line.entry(self.expected).min(initial=np.inf))

    @property
    def target(self) -> float:
        """The position of R on the line; minus infinity without an R, so that no front meets it."""
        return float(self.survey.line.knots[1]) if self.survey.line.has_target else -np.inf

    @property
    def is_met(self) -> bool:
        """Whether a result meets R, or a pending design is expected to."""
        return self.attained <= self.target

    @property
    def is_short(self) -> bool:
        """Whether there is an R that is not met."""
        return self.survey.line.has_target and not self.is_met

    @property
    def is_settled(self) -> bool:
        """Whether the models know where the front crosses the line, and a design is there."""
        doubt = max(self.survey.line_uncertainty, self.attained - self.survey.predicted)
        left = self.attained - self.target if self.is_short else np.inf
        return doubt < min(TOLERANCE / self.survey.line.stretch, SETTLED_SHARE * left)

    def is_detour_turn(self, turn: int) -> bool:
        """Whether this design can be spared for a detour.

        That is so if the run has stalled, more than LAST designs are to come, and the number of designs so
        far is `turn` modulo 3.
        """
        course = self.survey.course
        if self.is_met:
            has_stalled = course.saturated >= STALL
        else:
            has_stalled = course.stalled >= (
                STALL_SETTLED if self.is_settled and not course.is_closing else STALL
            )
        return has_stalled and self.progress.spent % 3 == turn and self.progress.remaining > LAST


Rule = Callable[[Situation], Aim | None]


def fill_while_flat(now: Situation) -> Aim | None:
    """While an objective has shown only one value, which misses its goal, fill the space.

    One design in five still follows the models, and so does the last, for the sake of the other objectives.
    """
    survey, progress = now.survey, now.progress
    is_flat = survey.course.flatness == 1
    if survey.line.has_target and len(survey.front):
        is_flat &= survey.front.min(axis=0) > survey.line.vertices[1]
    if is_flat.any() and progress.spent % 5 < 4 and progress.remaining >= 2:
        return Aim(FILL, survey.line.vertices[1])
    return None


def look_elsewhere(now: Situation) -> Aim | None:
    """In a stall, spend every third design on the best chance in another valley.

    One objective has no front to widen, so once it has settled, two designs in three go elsewhere.
    """
    survey, line = now.survey, now.survey.line
    if not (now.is_detour_turn(0) or (len(line.span) == 1 and now.is_settled and now.is_detour_turn(1))):
        return None
    return Aim(ELSEWHERE, line.vertices[1] if line.has_target else survey.nadir + line.span, clearance=VALLEY)


def approach(now: Situation) -> Aim | None:
    """Aim for R while it is plausible or the results close in on it.

    If no design is expected to get there, a point on the way stands in for R, since a long step misses.
    """
    survey, line = now.survey, now.survey.line
    deviations = PLAUSIBLE_FIRST + (PLAUSIBLE_LAST - PLAUSIBLE_FIRST) * now.progress.used
    if not (now.is_short and (survey.chance > ndtr(-deviations) or survey.course.is_closing)):
        return None
    if now.attained == np.inf or survey.predicted <= now.target:
        return Aim(REACH, line.vertices[1], CAUTION)
    stage = min(now.attained - STRIDE * (now.attained - now.target), survey.predicted)
    return Aim(REACH, line.at(stage), CAUTION)


def find_feasible(now: Situation) -> Aim | None:
    """Until a design is feasible, seek only that."""
    return None if len(now.expected) else seek_feasible(now.survey)


def converge(now: Situation) -> Aim | None:
    """Aim between the observed front and the predicted one, until they meet on the line.

    The last design of a run that has not met an R aims there even if they have met.
    """
    progress = now.progress
    if now.is_met and progress.converging >= CONVERGE_SHARE * progress.budget:
        return None
    if now.is_settled and (now.is_met or progress.remaining >= 2):
        return None
    position = now.attained - STRIDE * max(now.attained - now.survey.predicted, 0)
    return Aim(
        CONVERGE, now.survey.line.at(position), CONVERGE_CAUTION if progress.remaining >= LAST else CAUTION
    )


def widen(now: Situation) -> Aim:
    """Add to the front within R; or else round the compromise, over a region that grows with the budget."""
    line, attained = now.survey.line, now.attained
    if now.is_met:  # while only a pending design is expected to meet R, the others take no caution
        return Aim(WIDEN, line.vertices[1], WIDEN_CAUTION * now.survey.is_reached)
    width = min(SPACING * (now.progress.budget / 2) ** (1 / max(len(line.span) - 1, 1)), MAX_WIDTH)
    return Aim(WIDEN, line.at(attained + width * max(1 - attained, 0.1 / line.stretch)))


def cover_front(now: Situation) -> Aim:
    """Plain EHI, up to R or else beyond the observed Nadir."""
    survey = now.survey
    if not len(survey.front):
        return seek_feasible(survey)
    if survey.line.has_target:
        return Aim(WIDEN, survey.line.vertices[1])
    # Just beyond the Nadir would not do: a front found in part would then never grow.
    nadir = np.maximum(survey.front.max(axis=0), survey.nadir)
    margin = OUTREACH * np.maximum(survey.candidates.F.max(axis=0) - nadir, survey.line.span)
    return Aim(WIDEN, nadir + margin)


RULES: tuple[Rule, ...] = (
    fill_while_flat,
    look_elsewhere,
    approach,
    find_feasible,
    converge,
    widen,
)
WHOLE_FRONT_RULES: tuple[Rule, ...] = (fill_while_flat, cover_front)


def first_aim(rules: tuple[Rule, ...], survey: Survey, expected: Array, progress: Progress) -> Aim:
    """The aim of the first of the `rules` that gives one. The last always does."""
    now = Situation(survey, expected, progress)
    return next(aim for rule in rules if (aim := rule(now)) is not None)
