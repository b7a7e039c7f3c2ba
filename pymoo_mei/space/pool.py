"""A list of the only designs that may be proposed, and ways to find rows in it without a model."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei.space.box import HOT, Box
from pymoo_mei.space.rounding import slack

MAX_JUDGED = 2500  # the models judge every row of a pool up to this size, and a shortlist of a larger one
BLOCK = 2**15  # rows whose distances stay in the cache


@dataclass(frozen=True)
class Pool:
    """The only designs that may be proposed: distinct `rows` (N, v) within `box`."""

    box: Box
    rows: Array
    _found: dict[bytes, Array] = field(default_factory=dict)  # the cache of `originals`

    @property
    def is_small(self) -> bool:
        """Whether the models can judge every row."""
        return len(self.rows) <= MAX_JUDGED

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Up to `count` different rows, drawn at random."""
        return self.rows[rng.choice(len(self.rows), min(count, len(self.rows)), replace=False)]

    def nearest(self, X: Array, count: int, relevance: Array | None = None) -> Array:
        """The `count` rows (count, c, v) nearest each of the inputs `X` (c, d), the nearest first.

        `relevance` (d,) weights the squared differences. It changes with every fit, which rules out a tree.
        The answer is approximate: the rows are split into many small groups, and only the nearest of each
        group competes.
        """
        weights = np.ones(X.shape[1]) if relevance is None else relevance / relevance.max()
        n_groups = min(max(64 * count, 1024), BLOCK)
        parts = [
            self._nearest_by_group(X, weights, start, n_groups) for start in range(0, len(self.rows), BLOCK)
        ]
        distances, indices = (np.hstack(part) for part in zip(*parts, strict=True))
        count = min(count, len(self.rows))
        best = np.argpartition(distances, count - 1, axis=1)[:, :count]
        best = np.take_along_axis(best, np.take_along_axis(distances, best, 1).argsort(axis=1), 1)
        return np.asarray(self.rows[np.take_along_axis(indices, best, 1).T])

    def originals(self, rows: Array) -> Array:
        """The row of the pool that each of `rows` (c, v) is, or is a rounding of; NaN if there is none."""
        new = rows[[row.tobytes() not in self._found for row in rows]]
        for row, allowed in zip(new, slack(self.box, new), strict=True):
            self._found[row.tobytes()] = self._original(row, allowed)
        return np.array([self._found[row.tobytes()] for row in rows]).reshape(rows.shape)

    def _original(self, row: Array, allowed: Array) -> Array:
        """The pool's row (v,) that is nearest `row` and within `allowed` (v,) of it; NaN if none is."""
        key, order, keys = self._index
        first, end = np.searchsorted(
            keys, np.nextafter(row[key] + allowed[key] * np.array([-1, 1]), [-np.inf, np.inf])
        )
        near = order[first:end]
        for i in range(len(row)):
            near = near[np.abs(self.rows[near, i] - row[i]) <= allowed[i]]
        if not len(near):
            return np.full(len(row), np.nan)
        return np.asarray(
            self.rows[near[(np.abs(self.rows[near] - row) / (allowed + 1e-300)).sum(axis=1).argmin()]]
        )

    def _nearest_by_group(self, X: Array, weights: Array, start: int, n_groups: int) -> tuple[Array, Array]:
        """The distance, up to a constant, and the index (c, groups) of each group's nearest row.

        The groups are those of the block of rows that begins at `start`.
        """
        block, end = slice(start, start + BLOCK), len(self.box.ordered)
        own, w = self._coordinates[:, block], weights[:end].astype(np.float32)
        size = own.shape[1]
        distances = np.full((len(X), -(-size // n_groups) * n_groups), np.inf, dtype=np.float32)
        filled = distances[:, :size]
        np.add(((1 - 2 * X[:, :end]) * w).astype(np.float32) @ own, w @ (own * own), out=filled)
        for i, codes in zip(self.box.unordered, self._option_indices[:, block], strict=True):
            options = slice(end, end := end + int(self.box.width[i]))
            filled += (
                (weights[options] * HOT * (HOT - 2 * X[:, options])).astype(np.float32).take(codes, axis=1)
            )
        groups = distances.reshape(len(X), -1, n_groups)
        least = groups.min(axis=1)
        return least, start + n_groups * (groups == least[:, None]).argmax(axis=1) + np.arange(n_groups)

    @cached_property
    def _coordinates(self) -> Array:
        """The rows' ordered inputs less a half, transposed so that each input is contiguous."""
        blocks = np.array_split(self.rows, -(-len(self.rows) // BLOCK))
        return np.hstack(
            [(self.box.ordered_inputs(rows) - 0.5).T.astype(np.float32, order="C") for rows in blocks]
        )

    @cached_property
    def _option_indices(self) -> Array:
        """The rows' options for the unordered variables, transposed likewise."""
        return self.rows[:, self.box.unordered].T.astype(np.intp, order="C")

    @cached_property
    def _index(self) -> tuple[int, Array, Array]:
        """The variable that tells most rows apart, their order by it, and its sorted entries."""
        some = self.rows[:: max(len(self.rows) // 1000, 1)]
        key = int(np.argmax([len(np.unique(column)) for column in some.T]))
        order = self.rows[:, key].argsort()
        return key, order, self.rows[order, key]
