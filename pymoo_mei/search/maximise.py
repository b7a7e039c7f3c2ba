"""The best new design for a criterion: rank the candidates, then climb from several of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from pymoo_mei._arrays import Array
from pymoo_mei._ascent import ascend
from pymoo_mei.search.acquisition import Acquisition
from pymoo_mei.search.sliding import slide
from pymoo_mei.space.box import Box
from pymoo_mei.space.pool import Pool
from pymoo_mei.space.sampling import is_open, unused
from pymoo_mei.space.space import DesignSpace
from pymoo_mei.surrogate.posterior import Prediction

N_STARTS = 6
FIRST_STEP = 0.05  # as a share of the region
WAY = np.linspace(1, 0.125, 8)  # shares of a climb at which a wary search also looks
RETREAT = (1 - 1e-5, 1 - 1e-3, 0.97, 0.8, 0.5, 0.2)  # shares of a climb, if its end may not be proposed
N_RIVALS, N_TRIED = 64, 12  # rows of a pool that are judged at the end of each climb, with rivals and without
SLACK = 0.05  # the risk that still counts as safe, since a climb ends a little past the safe edge

# Inputs (c, d) to keep away from, and the share of a range by which some variable must differ from each.
Shunned = tuple[Array, float]


@dataclass(frozen=True)
class Climb:
    """The settings of a climb.

    The first three are as for `ascend`. A `region` (2, d) bounds the inputs more narrowly than the unit cube.
    """

    max_steps: int
    tolerance: float
    rivals: bool = True
    region: Array | None = None

    def bounds(self, X: Array, moving: Array) -> Array:
        """The bounds (2, s, d) on climbs from `X`, where `moving` (s, o) is a mask of the ordered inputs."""
        low, high = (
            (0.0, 1.0)
            if self.region is None
            else (np.minimum(self.region[0], X), np.maximum(self.region[1], X))
        )
        moving = np.pad(moving, ((0, 0), (0, X.shape[1] - moving.shape[1])))
        return np.array([np.where(moving, low, X), np.where(moving, high, X)])


def maximise(
    acquisition: Acquisition,
    space: DesignSpace,
    rows: Array,
    taken: Array,
    rng: np.random.Generator,
    how: Climb,
    prediction: Prediction | None = None,
    shunned: Sequence[Shunned] = (),
) -> Array:
    """The best row (1, v) whose inputs are not among `taken`, or no row if the space is used up.

    The climbs start from the best of the candidate `rows`, whose `prediction` may be at hand. The row keeps
    away from what is `shunned`, if any candidate does.
    """
    X = space.inputs(rows)
    values = acquisition.values(X, prediction)
    starts = _diverse_best(X, np.lexsort((-values, crowding(X, shunned))))
    climbed = climb(acquisition, space, rows[starts], rng, how)
    # A climb may end beyond what is safe, so points along its way compete too.
    if acquisition.wary and space.pool is None:
        way = X[starts] + WAY[:, None, None] * (space.inputs(climbed) - X[starts])
        climbed = space.moved(np.tile(climbed, (len(WAY), 1)), way.reshape(-1, X.shape[1]), rng)
        climbed = climbed[space.admits(climbed)]
    rows, X = np.vstack([climbed, rows]), np.vstack([space.inputs(climbed), X])
    values = np.concatenate([acquisition.values(X[: len(climbed)]), values])
    order = np.lexsort((-values, crowding(X, shunned), np.maximum(acquisition.risk(X), SLACK)))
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
    how: Climb,
) -> Array:
    """The rows reached by climbing from `rows`: first with integers relaxed, then with them rounded and held.

    In a large pool with `how.rivals` set, each start gives many rows.
    """
    if space.pool is not None:
        return _climb_pool(acquisition, space.pool, rows, how)
    reals, starts = ~space.discrete[space.ordered], rows
    for moving in [reals] if reals.all() else [np.ones_like(reals), reals]:
        columns, frozen = np.flatnonzero(moving), space.frozen(rows, rng)
        if not len(columns):
            continue
        X = space.inputs(rows)
        bounds = how.bounds(X, moving & ~frozen[:, space.ordered])
        if any(rule.is_smooth for rule in space.rules):
            ends = slide(acquisition, space, rows, columns, frozen, bounds, how.tolerance, how.max_steps)
        else:
            ends = _ascend(acquisition, X, bounds, how)
        rows = _admissible_ends(space, rows, ends, rng)
    return _best_of(acquisition, space, np.array([rows, starts])) if space.rules else rows


def _ascend(acquisition: Acquisition, X: Array, bounds: Array, how: Climb) -> Array:
    step = FIRST_STEP * (1.0 if how.region is None else np.median(np.ptp(how.region, axis=0)))
    return ascend(
        acquisition,
        X,
        *bounds,
        first_step=step,
        tolerance=how.tolerance,
        max_steps=how.max_steps,
        rivals=how.rivals,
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


def _climb_pool(acquisition: Acquisition, pool: Pool, rows: Array, how: Climb) -> Array:
    """The `pool`'s rows near the ends of climbs that ignore it. In a small pool, `rows` stay as they are."""
    if pool.is_small:
        return rows
    moving = np.ones((len(rows), len(pool.box.ordered)), dtype=bool)
    X, rivals = pool.box.inputs(rows), how.rivals
    ends = _ascend(acquisition, X, how.bounds(X, moving), how)
    near = pool.nearest(ends, N_RIVALS if rivals else N_TRIED, acquisition.models.relevance)
    return np.concatenate(near) if rivals else _best_of(acquisition, pool.box, np.array([rows, *near]))


def _best_of(acquisition: Acquisition, box: Box, options: Array) -> Array:
    """The best rows (s, v) among `options` (o, s, v). Each of the s may have its own criterion."""
    best = np.argmax([acquisition.values(box.inputs(rows)) for rows in options], axis=0)
    return np.asarray(options[best, np.arange(len(best))])


def crowding(X: Array, shunned: Sequence[Shunned]) -> Array:
    """For each of the inputs `X` (c, d), how many of the `shunned` sets it is too near to."""
    near = [cdist(X, inputs, "chebyshev").min(axis=1, initial=np.inf) < radius for inputs, radius in shunned]
    return sum(near, np.zeros(len(X), dtype=int))


def _diverse_best(X: Array, ranking: Array) -> Array:
    """The indices of well-ranked candidates on different hills: each rules out its nearest neighbours."""
    order = ranking[: 8 * N_STARTS]
    top = X[order]
    squares = (top * top).sum(axis=1)
    nearest = (squares - 2 * top @ top.T).argsort(axis=1)[:, :8]
    open_ = np.ones(len(top), dtype=bool)
    starts: list[int] = []
    while len(starts) < N_STARTS and open_.any():
        starts.append(int(open_.argmax()))
        open_[nearest[starts[-1]]] = open_[starts[-1]] = False
    return order[starts]
