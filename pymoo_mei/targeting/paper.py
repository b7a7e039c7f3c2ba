"""The paper's strategies, as written. They are fixed, so every setting is spelt out here.

tests/targeting/test_paper.py pins the designs that they choose.
"""

from collections.abc import Callable

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei.surrogate.fit import Process
from pymoo_mei.targeting.extremes import plain_extremes
from pymoo_mei.targeting.line import adapted_target
from pymoo_mei.targeting.strategies import CONVERGE, WIDEN, Aim, Progress, Strategy, seek_feasible
from pymoo_mei.targeting.survey import Estimation, Survey

# The paper gives no kernel, priors, simulation sizes or tolerance, so these numbers are ours.
PROCESS = Process(length_scale=(1.5, 1.1, 0.02, 200.0), nugget=(1e-7, 6.0, 1e-11, 0.1))
ESTIMATION = Estimation(
    plain_extremes, alpha=0.01, raw=True, n_fronts=32, n_points=200, max_steps=20, tolerance=3e-3
)
TOLERANCE = 0.002  # of the line uncertainty
MARGIN = 0.1  # EHI's reference point lies this share of the observed front's width beyond its Nadir


def algorithm_1(survey: Survey, expected: Array, progress: Progress) -> Aim:
    """mEI at the adapted target."""
    if not len(survey.front):
        return seek_feasible(survey)
    return Aim(CONVERGE, adapted_target(survey.line, survey.front))


def has_converged(
    survey: Survey, review: Callable[[], Survey], recent: Array, is_out_of_reach: Callable[[], bool]
) -> bool:
    """Whether the line uncertainty has fallen to the tolerance."""
    return survey.line_uncertainty <= TOLERANCE


def baseline(survey: Survey, expected: Array, progress: Progress) -> Aim:
    """EHI up to just beyond the observed Nadir. A front of one point borrows the width of all results."""
    if not len(survey.front):
        return seek_feasible(survey)
    width = np.ptp(survey.front, axis=0)
    width = np.where(width > 0, width, np.abs(survey.models.objective_warp.unit))
    return Aim(WIDEN, survey.front.max(axis=0) + MARGIN * width)


PAPER = Strategy(algorithm_1, PROCESS, ESTIMATION, has_converged, models_bands=False)
BASELINE = Strategy(baseline, PROCESS, ESTIMATION, has_converged, stops=False, models_bands=False)
