"""What a strategy is made of, and what all strategies share."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei.surrogate.fit import Process
from pymoo_mei.targeting.survey import Estimation, Survey

TOLERANCE = 0.002  # of the line's length: below it the run has converged
N_FIRST = 4  # the designs of a small start, one at a time
HORIZON = 40  # designs to plan for when the termination sets no budget


@dataclass(frozen=True)
class Aim:
    """What one design is for.

    Attributes
    ----------
    phase : str
    ref_point : (m,) array
        The target R^ of the criterion.
    hypervolume : bool
        Use EHI up to `ref_point`, not mEI.
    caution : float
        Weight the criterion by the probability of dominating `ref_point`, to this power.
    scouting : bool
        The design is spent on the ends of the front, to place the line, or on a look elsewhere.
    blind : bool
        Ignore the models, and go far from all known designs.
    elsewhere : bool
        Keep well away from the latest designs.
    wary : bool
        Keep to where the simulator is all but sure to work.
    coarse : bool
        The design goes to the coarse model.
    """

    phase: str
    ref_point: Array
    hypervolume: bool = False
    caution: float = 0.0
    scouting: bool = False
    blind: bool = False
    elsewhere: bool = False
    wary: bool = False
    coarse: bool = False


@dataclass(frozen=True)
class Progress:
    """Designs chosen by the models so far, by purpose, and how many are still to come."""

    spent: int = 0
    converging: int = 0
    scouting: int = 0
    remaining: float = np.inf

    @property
    def budget(self) -> float:
        if self.remaining < np.inf:
            return max(self.spent + self.remaining, 1)
        return max(HORIZON, 2 * self.spent)

    @property
    def used(self) -> float:
        return min(self.spent / self.budget, 1.0)

    def after(self, aim: Aim) -> "Progress":
        """A coarse design only prepares a full one with the same aim, unless that is just to look."""
        if aim.coarse and not aim.scouting:
            return replace(self, remaining=self.remaining - 1)
        return Progress(
            self.spent + 1,
            self.converging + (aim.phase == "converge" and not aim.scouting),
            self.scouting + aim.scouting,
            self.remaining - 1,
        )


@dataclass(frozen=True)
class Strategy:
    """All that sets one way of searching apart from another.

    `aim` takes the survey, its front with the pending designs' predictions added, and the progress.
    `has_converged` takes the survey, a function that makes the calibrated one, and the Ideals and Nadirs
    (r, 2, m) by which the last few designs were chosen. If the strategy `stops`, that ends a run for
    which no termination was given. If it `starts_small`, its models lead after a first few results.
    If it `models_bands`, it learns a band's output, and not the distance from its middle.
    """

    aim: Callable[[Survey, Array, Progress], Aim]
    process: Process
    estimation: Estimation
    has_converged: Callable[[Survey, Callable[[], Survey], Array], bool]
    stops: bool = True
    starts_small: bool = False
    models_bands: bool = True


def seek_feasible(survey: Survey) -> Aim:
    """A target so loose that the probability of feasibility decides."""
    return Aim("reach", survey.nadir + 100 * survey.line.span)
