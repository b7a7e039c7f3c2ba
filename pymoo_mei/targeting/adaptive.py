"""Our strategies: the default one, and plain EHI on the same models."""

from dataclasses import replace
from functools import partial

from pymoo_mei.surrogate.fit import BEND, ROUGH, TREND, Process
from pymoo_mei.targeting.convergence import has_converged
from pymoo_mei.targeting.extremes import ALPHA, extremes
from pymoo_mei.targeting.rules import RULES, WHOLE_FRONT_RULES, first_aim
from pymoo_mei.targeting.strategies import Safeguards, Strategy
from pymoo_mei.targeting.survey import Course, Estimation

# For outputs such as masses, clearances and stresses: gentle, each in a few of the variables, and perhaps
# over many decades. So the length scales are long and loose, and the trend and the bend may take over.
SMOOTH = Process(
    bowl=2.0,
    length_scale=(3.0, 2.0, 0.02, 1e3),
    roughness=(1e-4, 3.0, 1e-11, 10.0),
    trend=(0.05, 3.0, 1e-7, 1e3),  # beyond that, the least nugget is lost to rounding
    bend=(0.3, 3.0, 1e-6, 1e10),
)
PROCESS = Process(
    borrowing=True,
    cautious=True,
    calibrated=True,
    settling=True,
    bowl=SMOOTH.bowl,
    roughness=ROUGH,
    trend=TREND,
    bend=BEND,
    smooth=SMOOTH,
    logarithmic=True,
)
# Between active constraints the criterion is a thin ridge, along which a climb gains little with each step.
ESTIMATION = Estimation(
    extremes, alpha=ALPHA, raw=False, n_fronts=32, n_points=64, max_steps=150, tolerance=1e-4, jumps=True
)

# The search is wary while more than this share of the designs that the models chose have failed, besides
# the first; and after this many failures in a row.
FAILURE_SHARE, FAILURE_STREAK = 0.15, 4


def has_failed_often(course: Course) -> bool:
    """Whether so many designs have failed that the search must keep to where the simulator works."""
    failed = course.failures
    return bool(
        failed.sum() - 1 > FAILURE_SHARE * len(failed) or failed[-FAILURE_STREAK:].sum() == FAILURE_STREAK
    )


SAFEGUARDS = Safeguards(short_of_bounds=0.25, zooms=True, apart=0.005, is_wary=has_failed_often)
ADAPTIVE = Strategy(
    partial(first_aim, RULES), PROCESS, ESTIMATION, has_converged, starts_small=True, safeguards=SAFEGUARDS
)
HYPERVOLUME = replace(ADAPTIVE, aim=partial(first_aim, WHOLE_FRONT_RULES), stops=False, covers=True)
WHOLE_FRONT = replace(HYPERVOLUME, ignores_target=True)
