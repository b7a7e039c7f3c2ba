"""Designs drawn without a criterion: space-filling ones, and candidates for the search."""

import numpy as np
from scipy.spatial.distance import cdist

from pymoo_mei._arrays import Array
from pymoo_mei.search.space import SAME, DesignSpace

N_SPREAD, N_NEARBY = 128, 192  # candidates all over the box, and near the best
MAX_LISTED = 20_000  # finite spaces up to this size are listed in full before they count as used up
N_HYPERCUBES = 100  # Latin hypercubes from which the one with the least discrepancy is taken
MAX_DISCREPANCY_WORK = 10**7  # large designs get fewer tries


def draw_candidates(space: DesignSpace, parents: Array, rng: np.random.Generator) -> Array:
    """Rows from all over the box, its faces included, and from around `parents` (p, v)."""
    if space.size <= N_SPREAD + N_NEARBY:
        return space.everything(rng)
    v = len(space.low)
    spread = rng.random((N_SPREAD, v))
    # Optima often lie on faces and edges, which uniform points never touch.
    stretch = np.where(np.arange(N_SPREAD) % 2, 1.0, 1 + 2 * rng.random(N_SPREAD))
    spread = 0.5 + (spread - 0.5) * stretch[:, None]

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


def latin_hypercube(space: DesignSpace, count: int, rng: np.random.Generator) -> Array:
    """`count` rows, fewer only if the space has no more."""
    from scipy.stats import qmc

    v = len(space.low)
    n_tried = int(np.clip(MAX_DISCREPANCY_WORK // (count**2 * v), 1, N_HYPERCUBES))
    cells = rng.random((n_tried, count, v)).argsort(axis=1)
    best = min((cells + rng.random(cells.shape)) / count, key=qmc.discrepancy)
    return topped_up(space, space.rows(best, rng), count, rng)


def topped_up(space: DesignSpace, rows: Array, count: int, rng: np.random.Generator) -> Array:
    """The valid and distinct ones of `rows`, with space-filling ones added to make `count`."""
    rows = rows[space.contains(rows) & first_occurrences(space.inputs(rows))]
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
    rows = space.rows(rng.random((count, len(space.low))), rng)
    fresh = is_open(space, rows, taken)
    if not fresh.any():
        if space.size <= MAX_LISTED:
            rows = rng.permutation(space.everything(rng))
        else:
            rows = space.rows(rng.random((MAX_LISTED, len(space.low))), rng)
        fresh = is_open(space, rows, taken)
    return rows[fresh][:count]


def is_open(space: DesignSpace, rows: Array, taken: Array) -> Array:
    """Mask (c,) of the `rows` that may be proposed."""
    return space.contains(rows) & is_fresh(space.inputs(rows), taken)


def is_fresh(X: Array, taken: Array) -> Array:
    """Mask (c,) of the inputs `X` that are not among `taken`."""
    return cdist(X, taken, "chebyshev").min(axis=1, initial=np.inf) > SAME


def first_occurrences(X: Array) -> Array:
    """Mask (c,) of the inputs `X` that repeat no earlier one."""
    return np.asarray(~np.tril(cdist(X, X, "chebyshev") <= SAME, -1).any(axis=1))
