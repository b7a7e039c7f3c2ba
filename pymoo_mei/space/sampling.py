"""Designs drawn without a criterion: space-filling ones, and candidates for the search."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from pymoo_mei._arrays import Array
from pymoo_mei.space.box import SAME
from pymoo_mei.space.pool import Pool
from pymoo_mei.space.space import DesignSpace

N_SPREAD, N_NEARBY = 128, 192  # candidates all over the box, and near the best
N_POOLED, N_PARENTS, N_NEIGHBOURS = 640, 6, 32  # of a large pool: random rows, and those next to the best
N_COMPARED = 1000  # random designs that stand for all those within the rules
MAX_LISTED = 20_000  # finite spaces up to this size are listed in full before they count as used up
N_HYPERCUBES = 100  # Latin hypercubes from which the one with the least discrepancy is taken
DRAW_IN = 3  # a centred design of n rows spans n / (n + this) of each range
MAX_DISCREPANCY_WORK = 10**7  # large designs get fewer tries


def draw_candidates(
    space: DesignSpace, parents: Array, rng: np.random.Generator, relevance: Array | None = None
) -> Array:
    """Rows from all over the space, its faces included, and from around `parents` (p, v).

    `relevance` (d,) says which inputs decide what is near in a pool.
    """
    if space.pool is not None:
        return _shortlist(space.pool, parents, rng, relevance)
    rows = (
        space.everything(rng)
        if space.size <= N_SPREAD + N_NEARBY
        else _random_candidates(space, parents, rng)
    )
    rows = rows[space.admits(rows)]
    if not len(rows):
        rows = unused(space, space.inputs(parents[:0]), N_SPREAD, rng)
    return rows if len(rows) else parents


def moved_to_bounds(space: DesignSpace, rows: Array, rng: np.random.Generator) -> Array:
    """The valid designs that are one of `rows` with one ordered variable at one of its bounds."""
    if space.pool is not None:
        return rows[:0]
    moves = np.eye(len(space.low), dtype=bool)[space.ordered, None]
    quantiles = np.where(moves, np.array([0.0, 1.0])[:, None, None, None], space.quantiles(rows))
    rows = space.rows(quantiles.reshape(-1, len(space.low)), rng)
    return rows[space.admits(rows)]


def _shortlist(pool: Pool, parents: Array, rng: np.random.Generator, relevance: Array | None) -> Array:
    """Candidates from a pool: all rows of a small one, else random rows and those near the `parents`."""
    if pool.is_small:
        return pool.rows
    centres = pool.box.inputs(np.unique(rng.permutation(parents)[:N_PARENTS], axis=0))
    return np.vstack([pool.sample(N_POOLED, rng), *pool.nearest(centres, N_NEIGHBOURS, relevance)])


def _random_candidates(space: DesignSpace, parents: Array, rng: np.random.Generator) -> Array:
    """N_SPREAD random rows from all over the space, and N_NEARBY from around the `parents`."""
    v = len(space.low)
    spread, middle = rng.random((N_SPREAD, v)), np.full(v, 0.5)
    if space.polytope is not None:
        spread = space.quantiles(replace(space, repair=None).sample(N_SPREAD, rng))
        middle = spread.mean(axis=0)
    # Optima often lie on faces and edges, which uniform points never touch.
    stretch = np.where(np.arange(N_SPREAD) % 2, 1.0, 1 + 2 * rng.random(N_SPREAD))
    spread = middle + (spread - middle) * stretch[:, None]

    a, b = space.quantiles(parents)[rng.integers(len(parents), size=(2, N_NEARBY))]
    blend, size, share = rng.random((3, N_NEARBY, 1))
    nearby = a + np.where(blend < 0.4, 3.5 * blend - 0.4, 0.0) * (b - a)
    # Moving few variables at a time keeps what is good in a parent, in any dimension.
    draw = rng.random((N_NEARBY, v))
    moves = (draw < share) | (draw == draw.min(axis=1, keepdims=True))
    nearby += moves * (0.5 * 0.01**size) * rng.standard_normal((N_NEARBY, v))
    redrawn = rng.random((N_NEARBY, v)) < np.where(space.discrete, 0.5, 0.15) / v
    nearby[redrawn] = rng.random(int(redrawn.sum()))
    return space.rows(np.vstack([spread, nearby]), rng)


def even_design(space: DesignSpace, count: int, rng: np.random.Generator) -> Array:
    """`count` rows spread over the space, fewer only if it has no more."""
    if space.pool is not None:
        return space_filling(space, count, space.inputs(space.pool.rows[:0]), rng)
    return topped_up(
        space, (_low_energy_design if space.rules else _latin_hypercube)(space, count, rng), count, rng
    )


def centred_design(space: DesignSpace, count: int, rng: np.random.Generator) -> Array:
    """As `even_design`, but the first row is in the middle, which is nearest to an unknown optimum.

    The other rows are pulled towards it: a few far ones would show nothing of the slopes between them.
    """
    rows = even_design(space, count, rng)
    if not len(rows):
        return rows
    middle = np.full((1, len(space.ordered)), 0.5)
    if space.is_narrowed:
        sample = np.vstack([rows, unused(space, space.inputs(rows), N_COMPARED, rng)])
        middle = space.ordered_inputs(sample).mean(axis=0, keepdims=True)
    nearest = cdist(middle, space.ordered_inputs(rows))[0].argmin()
    rows = np.roll(rows, -nearest, axis=0)
    if space.pool is None:
        share = (np.arange(len(rows)) > 0)[:, None] * count / (count + DRAW_IN)
        moved = space.towards(rows, middle + share * (space.ordered_inputs(rows) - middle))
        # Unordered options and pairs of values have no middle, so they keep their even spread.
        moved = space.projected_and_repaired(np.where(space.discrete & (space.width == 2), rows, moved), rng)
        rows = np.where(space.admits(moved)[:, None], moved, rows)
    else:
        rows[0] = sample[cdist(middle, space.ordered_inputs(sample))[0].argmin()]
    return topped_up(space, rows, count, rng)


def _low_energy_design(space: DesignSpace, count: int, rng: np.random.Generator) -> Array:
    """Random rows, each chosen to lower the energy distance between those so far and all of them.

    Rows that are as far apart as can be would lie in the corners, which hold little of a polytope.
    """
    rows = space.sample(N_COMPARED + 4 * count, rng)
    rows = rows[space.admits(rows)]
    X, chosen = space.inputs(rows), list[int]()
    if len(rows) <= count:
        return rows
    pull, push = cdist(X, X[:N_COMPARED]).mean(axis=1), np.zeros(len(X))
    while len(chosen) < count:
        chosen.append(int((pull - push / len(chosen)).argmin()) if chosen else 0)
        distances = cdist(X, X[chosen[-1:]])[:, 0]
        push += distances
        pull[distances <= SAME] = np.inf
    return rows[chosen]


def _latin_hypercube(space: DesignSpace, count: int, rng: np.random.Generator) -> Array:
    from scipy.stats import qmc

    v = len(space.low)
    n_tried = int(np.clip(MAX_DISCREPANCY_WORK // (count**2 * v), 1, N_HYPERCUBES))
    cells = rng.random((n_tried, count, v)).argsort(axis=1)
    best = min((cells + rng.random(cells.shape)) / count, key=qmc.discrepancy)
    return space.rows(best, rng)


def topped_up(space: DesignSpace, rows: Array, count: int, rng: np.random.Generator) -> Array:
    """The valid and distinct ones of `rows`, with space-filling ones added to make `count`."""
    rows = rows[space.admits(rows)]
    rows = rows[first_occurrences(space.inputs(rows))]
    return np.vstack([rows, space_filling(space, count - len(rows), space.inputs(rows), rng)])


def space_filling(space: DesignSpace, count: int, taken: Array, rng: np.random.Generator) -> Array:
    """Up to `count` rows, each as far as can be from the inputs `taken` and from the others."""
    if count <= 0:
        return np.empty((0, len(space.low)))
    # Few candidates a design: the furthest of very many always lie in the corners.
    rows = unused(space, taken, 20 * count + 40, rng)
    X = space.inputs(rows)
    distance = cdist(X, taken).min(axis=1, initial=np.inf)
    chosen: list[int] = []
    while len(chosen) < count and distance.max(initial=0.0) > SAME:
        chosen.append(int(distance.argmax()))
        distance = np.minimum(distance, cdist(X, X[chosen[-1:]])[:, 0])
    rest = count - len(chosen) if chosen else 0
    more = space_filling(space, rest, np.vstack([taken, X[chosen]]), rng)
    return np.vstack([rows[chosen], more])


def unused(space: DesignSpace, taken: Array, count: int, rng: np.random.Generator) -> Array:
    """Up to `count` random rows that are not among the inputs `taken`; none if the space is used up."""
    rows = space.sample(count, rng)
    fresh = is_open(space, rows, taken)
    if not fresh.any():
        if space.size <= MAX_LISTED:
            rows = rng.permutation(space.everything(rng))
        else:
            rows = space.sample(MAX_LISTED, rng)
        fresh = is_open(space, rows, taken)
    return rows[fresh][:count]


def is_open(space: DesignSpace, rows: Array, taken: Array) -> Array:
    """Mask (c,) of the `rows` that may be proposed and are not among the inputs `taken`."""
    open_ = space.admits(rows)
    open_[open_] = is_fresh(space.inputs(rows[open_]), taken)
    return open_


def is_fresh(X: Array, taken: Array) -> Array:
    """Mask (c,) of the inputs `X` that are not among `taken`."""
    return cdist(X, taken, "chebyshev").min(axis=1, initial=np.inf) > SAME


def first_occurrences(X: Array, within: float = SAME) -> Array:
    """Mask (c,) of the inputs `X` that repeat no earlier one."""
    return np.asarray(~np.tril(cdist(X, X, "chebyshev") <= within, -1).any(axis=1))
