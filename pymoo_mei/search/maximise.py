"""The best new design for a criterion: rank the candidates, then climb from several of them."""

import numpy as np
from scipy.spatial.distance import cdist

from pymoo_mei._arrays import Array
from pymoo_mei._ascent import ascend
from pymoo_mei.search.acquisition import Acquisition
from pymoo_mei.search.box import Box
from pymoo_mei.search.pool import Pool
from pymoo_mei.search.sampling import is_open, unused
from pymoo_mei.search.sliding import slide
from pymoo_mei.search.space import DesignSpace
from pymoo_mei.surrogate.posterior import Prediction

N_STARTS = 6
MAX_STEPS = 20
TOLERANCE = 3e-3  # in the log criterion, so a relative gain
ELSEWHERE = 0.25  # of a range: this far off in some variable is outside a valley
WAY = np.linspace(1, 0.125, 8)
RETREAT = (1 - 1e-5, 1 - 1e-3, 0.97, 0.8, 0.5, 0.2)  # shares of a climb, if its end may not be proposed
N_RIVALS, N_TRIED = 64, 12  # rows of a pool that are judged at the end of each climb, with rivals and without
SLACK = 0.05  # the risk that still counts as safe, since a climb ends a little past the safe edge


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
    values = acquisition.values(X, prediction) + _valley_penalty(X, valley)
    starts = _diverse_best(X, values)
    climbed = climb(acquisition, space, rows[starts], rng, TOLERANCE, rivals=True)
    # A climb may end beyond what is safe, so points along its way compete too.
    if acquisition.wary and space.pool is None:
        way = X[starts] + WAY[:, None, None] * (space.inputs(climbed) - X[starts])
        climbed = space.moved(np.tile(climbed, (len(WAY), 1)), way.reshape(-1, X.shape[1]), rng)
        climbed = climbed[space.admits(climbed)]
    rows = np.vstack([climbed, rows])
    X = space.inputs(climbed)
    values = np.concatenate([acquisition.values(X) + _valley_penalty(X, valley), values])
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
    """Improve each of `rows`: first with integers relaxed, then with them rounded and held.

    In a pool, `rivals` give many rows each.
    """
    if space.pool is not None:
        return _climb_pool(acquisition, space.pool, rows, tolerance, rivals)
    reals, starts = ~space.discrete[space.ordered], rows
    for moving in [reals] if reals.all() else [np.ones_like(reals), reals]:
        columns, frozen = np.flatnonzero(moving), space.frozen(rows, rng)
        if len(columns) and any(rule.is_smooth for rule in space.rules):
            rows = _admissible_ends(
                space, rows, slide(acquisition, space, rows, columns, frozen, tolerance), rng
            )
        elif len(columns):
            ends = _ascend(
                acquisition, space.inputs(rows), moving & ~frozen[:, space.ordered], tolerance, rivals
            )
            rows = _admissible_ends(space, rows, ends, rng)
    return _best_of(acquisition, space, np.array([rows, starts])) if space.rules else rows


def _ascend(acquisition: Acquisition, X: Array, moving: Array, tolerance: float, rivals: bool) -> Array:
    """`moving` (s, o) is a mask of the ordered inputs."""
    low, high = X.copy(), X.copy()
    low[:, : moving.shape[1]][moving], high[:, : moving.shape[1]][moving] = 0.0, 1.0
    return ascend(
        acquisition, X, low, high, first_step=0.05, tolerance=tolerance, max_steps=MAX_STEPS, rivals=rivals
    )[0]


def _admissible_ends(space: DesignSpace, rows: Array, ends: Array, rng: np.random.Generator) -> Array:
    """The designs at the inputs `ends`, or as far towards them from `rows` as the space admits."""
    moved = space.moved(rows, ends, rng)
    lost = np.flatnonzero(~space.admits(moved))
    for share in RETREAT:
        if not len(lost):
            break
        starts = space.inputs(rows[lost])
        moved[lost] = space.moved(rows[lost], starts + share * (ends[lost] - starts), rng)
        lost = lost[~space.admits(moved[lost])]
    moved[lost] = rows[lost]
    return moved


def _climb_pool(acquisition: Acquisition, pool: Pool, rows: Array, tolerance: float, rivals: bool) -> Array:
    """Climb as if there were no pool, and look at its rows near the top."""
    if pool.is_small:
        return rows
    moving = np.ones((len(rows), len(pool.box.ordered)), dtype=bool)
    ends = _ascend(acquisition, pool.box.inputs(rows), moving, tolerance, rivals)
    near = pool.nearest(ends, N_RIVALS if rivals else N_TRIED, acquisition.models.relevance)
    return np.concatenate(near) if rivals else _best_of(acquisition, pool.box, np.array([rows, *near]))


def _best_of(acquisition: Acquisition, box: Box, options: Array) -> Array:
    """The best rows (s, v) among `options` (o, s, v). Each of the s may have its own criterion."""
    best = np.argmax([acquisition.values(box.inputs(rows)) for rows in options], axis=0)
    return np.asarray(options[best, np.arange(len(best))])


def _valley_penalty(X: Array, valley: Array | None) -> Array | float:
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
