"""What a strategy is made of, and what all strategies share."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei.surrogate.fit import Process
from pymoo_mei.targeting.survey import Course, Estimation, Survey

TOLERANCE = 0.002  # of the line's length: below it the run has converged
N_FIRST = 4  # the designs of a small start, one at a time
VALLEY = 0.25  # of a range: this far off in some variable is outside a valley
HORIZON = 40  # designs to plan for when the termination sets no budget

# What a design can be for. The first three are the phases of a run.
REACH, CONVERGE, WIDEN = "reach", "converge", "widen"
ELSEWHERE, FILL = "elsewhere", "fill"
DETOUR = "detour"  # of an unknown kind, in the journal of an earlier release
DETOURS = {ELSEWHERE: "another valley", FILL: "filling the space", DETOUR: "a detour"}


@dataclass(frozen=True)
class Aim:
    """What one design is for.

    Attributes
    ----------
    purpose : str
        REACH and CONVERGE maximise mEI. WIDEN and ELSEWHERE maximise EHI. FILL ignores the models,
        and goes far from all known designs.
    ref_point : (m,) array
        The target R^ of the criterion.
    caution : float
        Weight the criterion by the probability of dominating `ref_point`, to this power.
    clearance : float
        The share of some variable's range by which the design is to differ from each earlier one.
    """

    purpose: str
    ref_point: Array
    caution: float = 0.0
    clearance: float = 0.0

    @property
    def hypervolume(self) -> bool:
        """Whether the criterion is EHI, and not mEI."""
        return self.purpose not in (REACH, CONVERGE)

    def phase(self, survey: Survey) -> str:
        """The phase of the run: the purpose, or for a detour the phase that the `survey` finds it in."""
        if self.purpose not in DETOURS:
            return self.purpose
        return CONVERGE if not survey.line.has_target else WIDEN if survey.is_reached else REACH


@dataclass(frozen=True)
class Progress:
    """Counts of designs: those that the models have chosen, those of them to converge, and those to come."""

    spent: int = 0
    converging: int = 0
    remaining: float = np.inf

    @property
    def budget(self) -> float:
        """The number of designs that the models choose in all, or a horizon to plan for if it is unknown."""
        if self.remaining < np.inf:
            return max(self.spent + self.remaining, 1)
        return max(HORIZON, 2 * self.spent)

    @property
    def used(self) -> float:
        """The share of the `budget` that is spent, from 0 to 1."""
        return min(self.spent / self.budget, 1.0)

    def after(self, aim: Aim, is_coarse: bool) -> "Progress":
        """The progress after one more design.

        A coarse design that is no detour only lowers `remaining`: it prepares a full one with the same aim.
        """
        if is_coarse and aim.purpose not in DETOURS:
            return replace(self, remaining=self.remaining - 1)
        return Progress(self.spent + 1, self.converging + (aim.purpose == CONVERGE), self.remaining - 1)


@dataclass(frozen=True)
class Safeguards:
    """Limits that keep a search from following its models blindly. By default there are none.

    Attributes
    ----------
    short_of_bounds : float
        On the way to the target, the share of the leading design's distance from each bound that is left.
    zooms : bool
        Where results have piled up, models of those results alone make the final choice.
    apart : float
        The share of some variable's range by which designs that are out together must differ.
    is_wary : callable
        Whether the search must keep to where the simulator is all but sure to work.
    """

    short_of_bounds: float = 0.0
    zooms: bool = False
    apart: float = 0.0
    is_wary: Callable[[Course], bool] | None = None


@dataclass(frozen=True)
class Strategy:
    """One way of searching: how to model, how to estimate the front, what to aim at and when to stop.

    `aim` takes the survey, its front with the pending designs' predictions added, and the progress.
    `has_converged` takes the survey, a function that makes the calibrated one, the Ideals and Nadirs
    (r, 2, m) by which the last few designs were chosen, and a function that says if R is out of reach.
    If the strategy `stops`, that ends a run for which no termination was given. If it `starts_small`, its
    models lead after a first few results. If it `models_bands`, it learns a band's output, and not the
    distance from its middle. If it `covers`, it seeks all the front up to any target, and not one part. One
    that `ignores_target` searches as if there were none.
    """

    aim: Callable[[Survey, Array, Progress], Aim]
    process: Process
    estimation: Estimation
    has_converged: Callable[[Survey, Callable[[], Survey], Array, Callable[[], bool]], bool]
    stops: bool = True
    starts_small: bool = False
    models_bands: bool = True
    covers: bool = False
    ignores_target: bool = False
    safeguards: Safeguards = Safeguards()


def seek_feasible(survey: Survey) -> Aim:
    """An aim with a target so loose that only the probability of feasibility decides."""
    return Aim(REACH, survey.nadir + 100 * survey.line.span)
