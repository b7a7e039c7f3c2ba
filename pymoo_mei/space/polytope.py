"""The region that the linear rules allow: sampling it uniformly, and projecting other values onto it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import orth, qr

from pymoo_mei._arrays import Array
from pymoo_mei.space.box import TINY, Box
from pymoo_mei.space.rules import Rule

N_WALKERS = 2048
# Sweeps that spread the walkers from the middle, and that make fresh points out of them.
FIRST_SWEEPS, FRESH_SWEEPS = 60, 2
PINNED = 1e-10  # of its range: a coordinate with less room than this cannot move
TIGHT = 1e-6  # of its range: a variable that the rules leave less room than this gets narrower bounds
N_TIGHTENINGS = 200
PRECISION = 1e-14  # of the size of a rule's terms, to which a projection meets it


@dataclass(frozen=True)
class Polytope:
    """The region `lower` <= `A` x <= `upper`, for the values x of the variables `columns`.

    Those also lie within their `bounds` (2, p). The region is sampled by the `walkers`, points on random
    walks. They have p + r coordinates: each value as a share of its range, and then each rule's measure. In
    those the region is given by bounds, `limits` (2, p + r), and by equalities that tie the measures to the
    values.

    Attributes
    ----------
    poles : (p + r,) array
        On a log scale, the coordinate of the value 0: the density is the inverse distance to it. Else NaN.
    loose, ties
        The coordinates that can move, and the equalities' matrix for them.
    """

    columns: Array
    bounds: Array
    A: Array
    lower: Array
    upper: Array
    limits: Array
    poles: Array
    loose: Array
    ties: Array
    walkers: Array

    @classmethod
    def of(cls, box: Box, rules: Sequence[Rule]) -> "Polytope | None":
        """The polytope of the linear `rules`, or None if nothing within the bounds obeys them."""
        A = np.vstack([rule.matrix for rule in rules if rule.matrix is not None])
        lower, upper = np.hstack([(rule.lower, rule.upper) for rule in rules])
        columns = np.flatnonzero(A.any(axis=0))
        A = A[:, columns]
        bounds = box.value_bounds.copy()
        for i, each in box.only_if.items():
            default = box.values(np.where(np.arange(len(box.low)) == i, each.default, box.low)[None])[0, i]
            bounds[:, i] = min(bounds[0, i], default), max(bounds[1, i], default)
        bounds = _tightened(bounds[:, columns], A, lower, upper)
        spans = bounds[1] - bounds[0]
        norms = np.abs(A) @ spans
        norms = np.where(norms > 0, norms, np.maximum(np.abs(A) @ np.abs(bounds[0]), 1e-9))
        ties = np.hstack([A * spans / norms[:, None], -np.eye(len(A))])
        limits = np.hstack([[0 * spans, spans > 0], ([lower, upper] - A @ bounds[0]) / norms])
        corners = _corners(ties, limits)
        if corners is None:
            return None
        poles = np.full(limits.shape[1], np.nan)
        logs = np.flatnonzero(np.isin(columns, box.log) & (spans > 0))
        poles[logs] = -bounds[0, logs] / spans[logs]
        loose = np.flatnonzero(np.ptp(corners, axis=0) > PINNED)
        middle = np.tile(corners.mean(axis=0).clip(*limits), (N_WALKERS, 1))
        found = cls(columns, bounds, A, lower, upper, limits, poles, loose, ties[:, loose], middle)
        return replace(found, walkers=found._walked(middle, FIRST_SWEEPS, np.random.default_rng(0)))

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Random values (count, p) in the polytope, uniform on each variable's own scale."""
        walkers = self._walked(self.walkers[np.resize(rng.permutation(N_WALKERS), count)], FRESH_SWEEPS, rng)
        return np.clip(
            self.bounds[0] + walkers[:, : len(self.columns)] * np.ptp(self.bounds, axis=0), *self.bounds
        )

    def project(self, values: Array, steps: Array) -> Array:
        """`values` (c, p) after the least move, in units of `steps` (c, p), that obeys the rules.

        Each round solves for the rules that have been broken so far, and holds whatever that takes past a
        bound. This is exact for one rule. With several, a few rows may end up still breaking one.
        """
        values, rounds = values.copy(), len(self.columns) + len(self.A) + 3
        for _ in range(3):  # freeing the values that are held at a bound gives a stuck row another chance
            weights, goals = steps**2, np.full((len(values), len(self.A)), np.nan)
            goals[:, self.lower == self.upper] = self.lower[self.lower == self.upper]
            rows = np.arange(len(values))
            for _ in range(rounds):
                measures = values[rows] @ self.A.T
                nearest = measures.clip(self.lower, self.upper)
                broken = np.abs(nearest - measures) > PRECISION * (np.abs(values[rows]) @ np.abs(self.A.T))
                goals[rows] = np.where(broken, nearest, goals[rows])
                off = broken.any(axis=1)
                rows, old = rows[off], values[rows[off]]
                if not len(rows):
                    break
                moved = old + self._least_move(goals[rows] - measures[off], weights[rows])
                values[rows] = moved.clip(*self.bounds)
                weights[rows] *= moved == values[rows]
                rows = rows[(np.abs(moved - old) > PRECISION * np.abs(old)).any(axis=1)]
        return values

    def _least_move(self, changes: Array, weights: Array) -> Array:
        """The move (c, p) that makes the `changes` (c, r) in the measures; NaN stands for any."""
        A = self.A * ~np.isnan(changes)[:, :, None]
        directions = A * weights[:, None]
        gram = directions @ A.mT
        norms = np.sqrt(gram.diagonal(axis1=1, axis2=2))
        scale = np.where(norms > 0, 1 / (norms + TINY), 0.0)
        gram = gram * scale[:, :, None] * scale[:, None] + 1e-13 * np.eye(len(self.A))
        amounts = scale * np.linalg.solve(gram, (scale * np.nan_to_num(changes))[:, :, None])[:, :, 0]
        return np.asarray((amounts[:, None] @ directions)[:, 0])

    def _walked(self, walkers: Array, n_sweeps: int, rng: np.random.Generator) -> Array:
        """`walkers` after `n_sweeps` of hit-and-run along directions that move the fewest coordinates.

        Each sweep draws the coordinates that will keep the equalities, and moves every other one in turn.
        Such directions run along thin polytopes as well as across them.
        """
        if not len(self.loose):
            return walkers
        W, rank = walkers.T.copy(), np.linalg.matrix_rank(self.ties)
        unit = self.ties / (np.linalg.norm(self.ties, axis=0) + TINY)
        for _ in range(n_sweeps):
            order = qr(unit * 1e3 ** rng.random(len(self.loose)), mode="r", pivoting=True)[1]
            keeping, moving = order[:rank], order[rank:]
            follow = -np.linalg.lstsq(self.ties[:, keeping], self.ties[:, moving])[0]
            for own, column in zip(moving, follow.T, strict=True):
                tied = np.abs(column) > 1e-14
                self._step(W, self.loose[np.append(own, keeping[tied])], np.append(1.0, column[tied]), rng)
        return W.T

    def _step(self, W: Array, coordinates: Array, direction: Array, rng: np.random.Generator) -> None:
        """Move each walker, a column of `W`, to a random point of its chord along `direction`, in place.

        The step is drawn on the scale of the first of the `coordinates`.
        """
        old, direction, poles = W[coordinates], direction[:, None], self.poles[coordinates, None]
        limits = self.limits[:, coordinates, None]
        ends = (np.where(direction > 0, limits, limits[::-1]) - old) / direction
        back, ahead = np.minimum(ends[0].max(axis=0), 0), np.maximum(ends[1].min(axis=0), 0)
        share, lead = rng.random(len(back)), old[0] - poles[0]
        step = back + share * (ahead - back)
        if np.isfinite(poles[0, 0]):
            step = np.maximum(lead + back, -poles[0]) ** (1 - share) * (lead + ahead) ** share - lead
        new = np.clip(old + direction * step, *limits)
        logs = 1 + np.flatnonzero(np.isfinite(poles[1:, 0]))
        odds = np.log((old[logs] - poles[logs]) / (new[logs] - poles[logs])).sum(axis=0)
        curved = np.isfinite(poles).any() and len(self._equalities)
        before = self._log_stretch(W) if curved else 0.0
        W[coordinates] = new
        if len(logs) or curved:  # Metropolis, for the rest of the density
            odds += self._log_stretch(W) - before if curved else 0.0
            W[coordinates] = np.where(-rng.exponential(size=len(odds)) < odds, new, old)

    def _log_stretch(self, W: Array) -> Array:
        """log sqrt(det(A D^2 A^T)) for each walker, a column of `W`.

        Equalities are curved on log scales, so sampling uniformly by area takes this factor in the density.
        """
        poles = self.poles[self.loose]
        rates = np.where(np.isnan(poles), 1.0, W[self.loose].T - poles)
        R = np.asarray(np.linalg.qr(rates[:, :, None] * self._equalities.T, mode="r"))
        return np.asarray(np.log(np.abs(R.diagonal(axis1=1, axis2=2)) + TINY).sum(axis=1))

    @cached_property
    def _equalities(self) -> Array:
        """Independent rows of `ties` among the values alone."""
        is_tight = ~self.ties[:, self.loose >= len(self.columns)].any(axis=1)
        return np.asarray(orth(self.ties[is_tight].T).T * self.ties[is_tight].any(axis=0))


def _tightened(bounds: Array, A: Array, lower: Array, upper: Array) -> Array:
    """`bounds` (2, p), narrowed where the rules leave so small a share that it would be lost to rounding.

    Each round bounds every term of every rule by the least that the rule's other terms can be.
    """
    M, edges = np.vstack([A, -A]), np.append(upper, -lower)
    M, edges = M[np.isfinite(edges)], edges[np.isfinite(edges), None]
    found, others = bounds, 1 - np.eye(bounds.shape[1])
    for _ in range(N_TIGHTENINGS):
        room = (edges - np.minimum(M * found[0], M * found[1]) @ others) / np.where(M, M, 1.0)
        low = np.vstack([found[0], np.where(M < 0, room, -np.inf)]).max(axis=0)
        high = np.vstack([found[1], np.where(M > 0, room, np.inf)]).min(axis=0)
        if (low > high).any() or np.array_equal([low, high], found):
            break
        found = np.array([low, high])
    spans = np.ptp(found, axis=0)
    is_tight = (spans > PINNED * np.abs(found).max(axis=0)) & (spans < TIGHT * np.ptp(bounds, axis=0))
    return np.where(is_tight, found, bounds)


def _corners(ties: Array, limits: Array) -> Array | None:
    """Points at which each coordinate is least and greatest, so that their mean lies well inside."""
    from scipy.optimize import linprog

    if (limits[0] > limits[1]).any() or np.isposinf(limits[0]).any() or np.isneginf(limits[1]).any():
        return None
    corners, axes = [], np.eye(limits.shape[1])
    for cost in (*axes, *-axes):
        options = {"primal_feasibility_tolerance": 1e-10}
        found = linprog(cost, A_eq=ties, b_eq=np.zeros(len(ties)), bounds=limits.T, options=options)
        if not found.success:
            return None
        corners.append(found.x)
    return np.array(corners)
