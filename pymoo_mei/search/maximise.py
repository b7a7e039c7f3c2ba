"""The best new design for a criterion: rank the candidates, then climb from several of them."""

import numpy as np
from scipy.spatial.distance import cdist

from pymoo_mei._arrays import Array
from pymoo_mei._ascent import ascend
from pymoo_mei.search.acquisition import Acquisition
from pymoo_mei.search.sampling import is_open, unused
from pymoo_mei.search.space import DesignSpace
from pymoo_mei.surrogate.posterior import Prediction

N_STARTS = 6
MAX_STEPS = 20
TOLERANCE = 3e-3  # in the log criterion, so a relative gain
ELSEWHERE = 0.25  # of a range: this far off in some variable is outside a valley
WAY = np.linspace(1, 0.125, 8)
SLACK = 0.05  # of the risk: a climb ends against its wall, not before it


def maximise(
    acquisition: Acquisition,
    space: DesignSpace,
    rows: Array,
    taken: Array,
    rng: np.random.Generator,
    prediction: Prediction | None = None,
    valley: Array | None = None,
) -> Array:
    """The best row (1, v) whose inputs are not among `taken`, or no row if the space is used up.

    It lies well away from the inputs `valley`, if any candidate does.
    """
    X = space.inputs(rows)
    values = acquisition.values(X, prediction) + _outside(X, valley)
    starts = _diverse_best(X, values)
    climbed = climb(acquisition, space, rows[starts], rng, TOLERANCE, rivals=True)
    if acquisition.wary:  # a climb may end beyond what is safe, so its way there competes too
        way = X[starts] + WAY[:, None, None] * (space.inputs(climbed) - X[starts])
        climbed = space.moved(np.tile(climbed, (len(WAY), 1)), way.reshape(-1, X.shape[1]), rng)
    rows = np.vstack([climbed, rows])
    X = space.inputs(climbed)
    values = np.concatenate([acquisition.values(X) + _outside(X, valley), values])
    order = np.lexsort((-values, np.maximum(acquisition.risk(space.inputs(rows)), SLACK)))
    for part in (order[:4], order[4:]):  # the best is nearly always new
        fresh = part[is_open(space, rows[part], taken)]
        if len(fresh):
            return rows[fresh[:1]]
    rows = unused(space, taken, len(rows), rng)
    return rows[[acquisition.values(space.inputs(rows)).argmax()]] if len(rows) else rows


def climb(
    acquisition: Acquisition,
    space: DesignSpace,
    rows: Array,
    rng: np.random.Generator,
    tolerance: float,
    *,
    rivals: bool,
) -> Array:
    """Improve each of `rows`: first with integers relaxed, then with them rounded and held."""
    reals = ~space.discrete[space.ordered]
    for moving in [reals] if reals.all() else [np.ones_like(reals), reals]:
        X = space.inputs(rows)
        low, high = X.copy(), X.copy()
        columns = np.flatnonzero(moving)
        if len(columns):
            low[:, columns], high[:, columns] = 0.0, 1.0
            X, _ = ascend(
                acquisition,
                X,
                low,
                high,
                first_step=0.05,
                tolerance=tolerance,
                max_steps=MAX_STEPS,
                rivals=rivals,
            )
            rows = space.moved(rows, X, rng)
    return rows


def _outside(X: Array, valley: Array | None) -> Array | float:
    """What to add to the log criterion at `X` to rank the inputs near `valley` last."""
    if valley is None or not len(valley):
        return 0.0
    return np.where(cdist(X, valley, "chebyshev").min(axis=1) > ELSEWHERE, 0.0, -1e12)


def _diverse_best(X: Array, values: Array) -> Array:
    """Good candidates that are not all on one hill: each start rules out its nearest neighbours."""
    order = np.argsort(-values, kind="stable")[: 8 * N_STARTS]
    top = X[order]
    squares = (top * top).sum(axis=1)
    nearest = (squares - 2 * top @ top.T).argsort(axis=1)[:, :8]
    open_ = np.ones(len(top), dtype=bool)
    starts: list[int] = []
    while len(starts) < N_STARTS and open_.any():
        starts.append(int(open_.argmax()))
        open_[nearest[starts[-1]]] = open_[starts[-1]] = False
    return order[starts]
