"""Whether the target can be had."""

import numpy as np

from pymoo_mei.search.observations import Observations
from pymoo_mei.targeting.survey import Survey

# The likeliest design's chance of meeting the target. It is far below a usual significance level, since the
# models are too sure that there is no front where the search has not been.
HOPELESS = 5e-4


def is_out_of_reach(survey: Survey, data: Observations) -> bool:
    """Never on the word of a model that has too little to go on.

    That is one with fewer results than a usual initial design, of a mostly flat objective, or of a
    constraint that has only ever been violated by the same amount, as a pass-or-fail flag is.
    """
    G = data.measured()[:, data.n_obj :]
    low, high = np.fmin.reduce(G), np.fmax.reduce(G)
    blind = survey.course.is_flat or ((low == high) & (low > 0)).any()
    enough = data.counts().min() >= 2 * data.rows.shape[1] + 4
    return bool(enough and not blind and survey.line.has_target and survey.chance < HOPELESS)
