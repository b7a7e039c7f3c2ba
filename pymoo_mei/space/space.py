"""The designs that may be proposed: a box, narrowed by a repair, by rules and by a pool."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import prod

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei.space.box import TINY, Box
from pymoo_mei.space.polytope import Polytope
from pymoo_mei.space.pool import Pool
from pymoo_mei.space.rounding import slack
from pymoo_mei.space.rules import NonZero, Rule

BEYOND = 5.0  # beyond a bound, a tolerance is a share of no more than this many times the bound
N_SWEEPS = 6  # over the discrete variables, after which draws that were rounded are about even again


@dataclass(frozen=True)
class DesignSpace(Box):
    """A box together with the repair, the rules and the pool that limit which designs may be proposed.

    The methods that make rows try to satisfy the rules and the repair, but may fail: check with `admits`.
    `polytope` is that of the linear `rules`. The rows of a `pool` have passed the rules and the repair.

    `roundings` give, by variable, the nearest values that can be passed to a solver. If no such values meet
    an equality exactly, `forgives_rounding` is set, and the rules need only hold to within rounding.

    `held` maps variables to the entries at which they are fixed, for example during one batch. A result that
    the user gives may be recommended if it is within a share `tolerance` of what is allowed.
    """

    repair: Callable[[Array, np.random.Generator], Array] | None = None
    rules: tuple[Rule, ...] = ()
    polytope: Polytope | None = None
    pool: Pool | None = None
    roundings: Mapping[int, Callable[[Array], Array]] = field(default_factory=dict)
    forgives_rounding: bool = False
    held: Mapping[int, float] = field(default_factory=dict)
    tolerance: float = 0.0

    @cached_property
    def size(self) -> float:
        """The most different designs that there can be."""
        if self.pool is not None:
            return len(self.pool.rows)
        if (self.free & ~self.discrete).any():
            return np.inf
        return prod(self.width[self.free].tolist())

    @property
    def is_narrowed(self) -> bool:
        """Whether there are rules, idle variables or a pool, which may exclude most of the box."""
        return bool(self.rules or self.only_if) or self.pool is not None

    def with_fixed(self, row: Array, variables: Sequence[int]) -> "DesignSpace":
        """The part of the space in which these `variables` are as in `row` (v,)."""
        space = replace(self, held={**self.held, **{i: float(row[i]) for i in variables}})
        if self.pool is None:
            return space
        return replace(space, pool=Pool(self.pool.box, self.pool.rows[space.admits(self.pool.rows)]))

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Up to `count` random rows, spread evenly."""
        if self.pool is not None:
            return self.pool.sample(count, rng)
        rows = self.at(rng.random((count, len(self.low))))
        if self.polytope is not None:
            values = self.values(rows)
            values[:, self.polytope.columns] = self.polytope.sample(count, rng)
            rows = self.projected_onto_rules(self.nearest(values), rng, at_random=True)
            rows = self._redraw_discrete(rows, self.polytope.columns, rng)
        if self.held or self._nonzero_limits:
            rows = self.projected_onto_rules(rows, rng, at_random=self.polytope is None)
        return self.repaired(rows, rng)

    def frozen(self, rows: Array, rng: np.random.Generator, *, at_random: bool = False) -> Array:
        """Mask (c, v) of the entries that may not move: held and idle ones, and those that must be zero.

        A rule may limit how many variables differ from zero. The entries to zero are then the smallest for
        their ranges, unless they are chosen `at_random`.
        """
        found = self.idle(rows)
        found[:, list(self.held)] = True
        for columns, count in self._nonzero_limits:
            values, spans = np.abs(self.values(rows)[:, columns]), np.ptp(self.value_bounds, axis=0)[columns]
            sizes = (0 if at_random else values / (spans + TINY)) + 1e-12 * rng.random(values.shape)
            never_zero = self.values(self.nearest(0 * rows[:1]))[:, columns] != 0
            sizes = np.where(found[:, columns], -1.0, sizes)
            sizes = np.where(never_zero | (np.isin(columns, list(self.held)) & (values > 0)), np.inf, sizes)
            found[:, columns] |= (-sizes).argsort(axis=1).argsort(axis=1) >= count
        return found

    def rows(self, quantiles: Array, rng: np.random.Generator) -> Array:
        """The rows at `quantiles` (c, v), moved to obey the linear rules and then repaired."""
        return self.projected_and_repaired(self.at(quantiles), rng)

    def moved(self, rows: Array, inputs: Array, rng: np.random.Generator) -> Array:
        """`rows` with their ordered variables taken from `inputs`, and then `settled`."""
        return self.projected_and_repaired(self.towards(rows, inputs), rng)

    def projected_and_repaired(self, rows: Array, rng: np.random.Generator) -> Array:
        """`rows`, which are in the box, moved to obey the linear rules and then repaired."""
        return self.repaired(self.projected_onto_rules(rows, rng), rng)

    def repaired(self, rows: Array, rng: np.random.Generator) -> Array:
        """`rows` after the repair and the roundings. Those that the repair spoils hold NaN."""
        if self.repair is not None and len(rows):
            rows = self.repair(rows, rng)
            inside = np.clip(rows, self.low, self.high)
            rows = np.where(np.abs(rows - inside) <= 1e-14 * self.width, inside, rows)
        rows = self.with_defaults(rows, inside=True)
        return self.with_defaults(self._rounded(rows)) if self.roundings else rows

    def projected_onto_rules(
        self, rows: Array, rng: np.random.Generator, held: int | None = None, *, at_random: bool = False
    ) -> Array:
        """`rows` (c, v), moved to obey the linear rules, with their `frozen` entries set first.

        Only the reals move if that is enough. Otherwise all variables do, and the discrete ones are rounded
        one at a time. The variable `held` does not move.
        """
        frozen = np.zeros(rows.shape, dtype=bool)
        if self.held or self._nonzero_limits:
            rows, settings = rows.copy(), self.nearest(np.zeros((1, len(self.low))))
            rows[:, list(self.held)] = settings[:, list(self.held)] = list(self.held.values())
            frozen = self.frozen(rows, rng, at_random=at_random)
            rows = np.where(frozen, settings, rows)
        rows = self.with_defaults(rows, inside=True)
        if self.polytope is None:
            return rows
        frozen |= self.idle(rows)
        columns, project = self.polytope.columns, self.polytope.project
        values, discrete = self.values(rows), self.discrete[columns]
        steps = np.where(self.choice, np.ptp(self.value_bounds, axis=0), self.ranges(rows))[:, columns]
        steps *= self.free[columns] & (columns != held) & ~frozen[:, columns]
        settled = values.copy()
        settled[:, columns] = project(values[:, columns], steps * ~discrete)
        broken = ~self._linear_rules_hold(settled)
        if broken.any() and discrete.any():
            values, steps = values[broken], steps[broken]
            for j in rng.permutation(np.flatnonzero(discrete)):
                values[:, columns] = project(values[:, columns], steps)
                values[:, columns[j]], steps[:, j] = self.values(self.nearest(values))[:, columns[j]], 0
            values[:, columns] = project(values[:, columns], steps)
            settled[broken] = values
        return self.nearest(settled)

    def everything(self, rng: np.random.Generator) -> Array:
        """Every design of a finite space."""
        if self.pool is not None:
            return self.pool.rows
        counts = self.width[self.free].astype(int)
        rows = np.tile(self.low, (int(self.size), 1))
        for i, count, stride in zip(
            np.flatnonzero(self.free), counts, np.cumprod(counts) // counts, strict=True
        ):
            rows[:, i] += np.arange(len(rows)) // stride % count
        return self.repaired(np.unique(self.with_defaults(rows), axis=0) if self.only_if else rows, rng)

    def admits(self, rows: Array) -> Array:
        """Mask (c,) of the rows that may be proposed, given that they come from the pool if there is one."""
        kept = self.contains(rows) if self.pool is not None else self.obeys(rows)
        return (
            kept & (rows[:, list(self.held)] == list(self.held.values())).all(axis=1) if self.held else kept
        )

    def offers(self, rows: Array) -> Array:
        """Mask (c,) of the rows that may be proposed, wherever they come from."""
        kept = self.admits(rows)
        if self.pool is not None:
            kept[kept] = (self.pool.originals(rows[kept]) == rows[kept]).all(axis=1)
        return kept

    def tolerates(self, rows: Array) -> Array:
        """Mask (c,) of the rows that were allowed before they were rounded, or are within the `tolerance`.

        That is a share of each range, or of the value itself if it is fixed or on a log scale. For a rule it
        is a share of every value.
        """
        kept = self.obeys(rows, rounded=True)
        others = np.flatnonzero(~kept & self.representable(rows) & bool(self.tolerance))
        values = self.values(rows[others])
        near = self.values(self.nearest(values))
        is_relative = ~self.free | np.isin(np.arange(len(self.low)), self.log)
        has_size = ~self.choice | np.isin(np.arange(len(self.low)), list(self.levels))
        sizes = np.where(is_relative, np.abs(near), np.ptp(self.value_bounds, axis=0)) * has_size
        is_beyond = ((values < self.value_bounds[0]) | (values > self.value_bounds[1])) & (near != 0)
        sizes = np.where(is_beyond, np.minimum(sizes, BEYOND * np.abs(near)), sizes)
        close = (np.abs(near - values) <= self.tolerance * sizes * (1 + 1e-9)).all(axis=1)
        for rule in self.rules:
            close &= rule.holds(near, self.tolerance * np.abs(near) * has_size)
        kept[others] = close
        return kept

    def intended(self, rows: Array) -> Array:
        """`rows`, with the allowed design in place of each that is only within the tolerance of it."""
        if not self.tolerance:
            return rows
        near, rows = self.tolerates(rows) & ~self.contains(rows), rows.copy()
        rows[near] = self.nearest(self.values(rows[near]))
        return rows

    def obeys(self, rows: Array, *, rounded: bool = False) -> Array:
        """Mask (c,) of the rows within the box and the rules. If `rounded`, the rules allow for that."""
        kept, rounded = self.contains(rows), rounded or self.forgives_rounding
        for rule in self.rules:
            kept[kept] = rule.holds(self.values(rows[kept]), slack(self, rows[kept]) if rounded else None)
        return kept

    def made_exact(self, rows: Array, rng: np.random.Generator) -> Array:
        """The designs to propose for `rows`, which a user may have rounded; NaN where there is none."""
        if self.pool is not None:
            return self.pool.originals(rows)
        near, rows = self.obeys(rows, rounded=True) & ~self.obeys(rows), rows.copy()
        rows[near] = self.projected_onto_rules(rows[near], rng)
        known = np.isfinite(rows).all(axis=1)
        rows[known] = self.repaired(rows[known], rng)
        return np.where(self.obeys(rows)[:, None], rows, np.nan)

    @cached_property
    def _nonzero_limits(self) -> list[tuple[Array, int]]:
        """Groups of variables, and how many of each may differ from zero."""
        return [(r.measure.columns, int(r.upper[0])) for r in self.rules if isinstance(r.measure, NonZero)]

    def _rounded(self, rows: Array) -> Array:
        """`rows` after the `roundings`, which are applied to one variable at a time.

        After each, the reals that are not yet rounded move to restore the linear rules.
        """
        rows, inside, movable = rows.copy(), self.contains(rows), self.free & ~self.discrete
        for i, rounding in self.roundings.items():
            rows[inside, i], movable[i] = rounding(rows[inside, i]), False
            if self.polytope is not None and i in (columns := self.polytope.columns):
                off = np.flatnonzero(inside & ~self._linear_rules_hold(self.values(rows)))
                values, steps = self.values(rows[off]), self.ranges(rows[off]) * movable
                steps[:, list(self.held)] = 0
                steps *= (values != 0) | (not self._nonzero_limits)
                values[:, columns] = self.polytope.project(values[:, columns], steps[:, columns])
                rows[off] = np.where(movable, values, rows[off])
        return rows

    def _redraw_discrete(self, rows: Array, columns: Array, rng: np.random.Generator) -> Array:
        """Redraw each discrete variable among `columns` in place, wherever the linear rules still hold."""
        columns = columns[(self.discrete & self.free)[columns]]
        for _ in range(N_SWEEPS if len(columns) else 0):
            fresh = self.at(rng.random(rows.shape))
            for j in rng.permutation(columns):
                old, rows[:, j] = rows[:, j].copy(), fresh[:, j]
                rows[:, j] = np.where(self._linear_rules_hold(self.values(rows)), fresh[:, j], old)
        return rows

    def _linear_rules_hold(self, values: Array) -> Array:
        return np.asarray(
            np.all([rule.holds(values) for rule in self.rules if rule.matrix is not None], axis=0)
        )
