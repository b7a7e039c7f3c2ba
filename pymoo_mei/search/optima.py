"""The designs that the models' means put at the ends of the front and on the line.

Random candidates miss these by far in more than a few variables, and the Ideal and Nadir with them.
"""

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei.search.acquisition import Acquisition
from pymoo_mei.search.maximise import Climb, climb
from pymoo_mei.space.space import DesignSpace
from pymoo_mei.surrogate.models import Models
from pymoo_mei.targeting.extremes import trade_off_weights
from pymoo_mei.targeting.line import Line, finite_target
from pymoo_mei.targeting.survey import Candidates, Estimation

SHARPNESS = 50.0  # one span of an objective is worth this much log probability of feasibility
TOLERANCE = 0.02  # on that scale
STEP = 1e-7  # of the difference that gives a cost's slope in its output
CORNER = 4.0  # the smooth maximum that stands for the position on the line is this much sharper


def predicted_optima(
    models: Models,
    space: DesignSpace,
    candidates: Candidates,
    ref_point: Array | None,
    estimation: Estimation,
    rng: np.random.Generator,
) -> Array:
    """Rows that minimise each objective, all but each objective, and the position on the line."""
    m, warp = models.n_obj, models.objective_warp
    box = candidates.ideal, candidates.nadir
    line = Line.through(*box, finite_target(ref_point, *box, candidates.F[candidates.likely]))
    entries = np.where(candidates.likely, line.entry(candidates.F), np.inf)
    on_line = line.at(min(float(entries.min()), 1.0))
    # On the models' scale the line is curved, so take its tangent where the front now crosses it.
    origin = warp.forward(on_line)
    along = warp.forward(on_line + 0.01 * (line.vertices[-1] - line.vertices[-2])) - origin
    along = np.maximum(along, 1e-2 * (warp.forward(on_line + 0.01 * line.span) - origin))
    along = 100 * np.maximum(along, 1e-12)

    weights = trade_off_weights(np.full(m, estimation.alpha))
    if m > 2:
        weights = np.vstack([weights, (1 + weights.min() - weights) / (m - 1)])
    weights *= SHARPNESS / np.maximum(warp.forward(candidates.nadir) - warp.forward(candidates.ideal), 1e-12)

    def criterion(mean: Array, std: Array, loadings: Array) -> tuple[Array, Array, Array, None]:
        """Each start has its own weighted sum to lower, and the last one its position on the line."""
        cost_slope, mean = (models.folded(mean + STEP) - models.folded(mean)) / STEP, models.folded(mean)
        excess = (mean[-1] - origin) * (CORNER * SHARPNESS / along)
        worst = np.logaddexp.reduce(excess)
        value = np.append((weights * mean[:-1]).sum(axis=1), worst / CORNER)
        slope = np.vstack([weights, np.exp(excess - worst) * (SHARPNESS / along)])
        return -value, -slope if models.costs.is_plain else -slope * cost_slope, 0 * std, None

    scores = candidates.log_valid[:, None] - models.folded(candidates.prediction.mean[:, :m]) @ weights.T
    starts = np.append(scores.argmax(axis=0), entries.argmin())
    how = Climb(estimation.max_steps, TOLERANCE, rivals=False)
    return climb(Acquisition(models, criterion), space, candidates.rows[starts], rng, how)
