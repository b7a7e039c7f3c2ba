"""The variables' ranges and scales, and four ways to write a design.

- A *row* has one number per variable, in the user's units; a choice is the index of its option.
- *Values* are rows with each choice among numbers, whose options are its *levels*, given as that number.
- *Quantiles* have one number in [0, 1] per variable, and uniform ones give evenly spread designs.
- *Inputs* are what the models see: a column in [0, 1] for each free variable that has an order, and
  one per option for any other choice of three or more. Last come any that only earlier results differ in.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pymoo_mei._arrays import Array

# Designs whose inputs all differ by less than this are the same design.
SAME = 1e-7
HOT = 0.5  # the input of a chosen option, so two options lie as far apart as typical reals
# Levels are spaced by rank, not by size, if one gap is most of their range and this many times another.
UNEVEN = 20.0
NONE = 0.25  # a variable on a log scale that is 0 or less in a result has an input this far below 0
MAX_GROWTH = 1e4  # a lower bound that is smaller than the upper by more than this stands for 0
TINY = 1e-300  # stands in for 0 in a logarithm or a divisor


class Dependence(NamedTuple):
    """A variable matters only while its `parents` each have one of these entries. Else it is `default`."""

    parents: Mapping[int, tuple[float, ...]]
    default: float


@dataclass(frozen=True)
class Box:
    """The variables' bounds, types and scales, which convert between the four ways to write a design.

    `low` and `high` (v,) bound the rows. `discrete` and `choice` (v,) are masks of those variables. `levels`
    holds the options of the choices among numbers, and `log` the variables on a log scale.

    `former` holds values that results have but that may not be proposed, so that the models can learn from
    those results. Each is another value of a fixed variable, another option of a choice, or a value with no
    logarithm. A choice's former options are numbered on from `high`, and one that is no number is NaN here.

    `only_if` has the variables that matter only with some options, each after its parents. While one is idle
    its entry is its default, even beyond the bounds, so that a design has one row.
    """

    low: Array
    high: Array
    discrete: Array
    choice: Array
    levels: Mapping[int, Array] = field(default_factory=dict)
    log: tuple[int, ...] = ()
    former: Mapping[int, Array] = field(default_factory=dict)
    only_if: Mapping[int, Dependence] = field(default_factory=dict)

    @cached_property
    def width(self) -> Array:
        """The range (v,) of each real variable, and the number of values of each discrete one."""
        return self.high - self.low + self.discrete

    @cached_property
    def free(self) -> Array:
        """Mask (v,) of the variables that are not fixed."""
        return self.high > self.low

    @property
    def n_enough(self) -> int:
        """The number of results that can tell the length scales apart: 2d + 4 for d free variables."""
        return 2 * int(self.free.sum()) + 4

    @cached_property
    def unordered(self) -> Array:
        """The indices of the variables that have one input per option."""
        return np.array(
            [i for i in np.flatnonzero(self.choice & (self.width > 2)) if i not in self.levels], int
        )

    @cached_property
    def ordered(self) -> Array:
        """The indices of the variables that have one input each. They come first among the inputs."""
        return np.setdiff1d(np.flatnonzero(self.free), self.unordered)

    @cached_property
    def owners(self) -> Array:
        """The variable (d,) that each input belongs to."""
        hot = np.repeat(self.unordered, self.width[self.unordered].astype(int))
        last = [i for i, _ in self._former_inputs(self.low[None])]
        return np.concatenate([self.ordered, hot, np.array(last, dtype=int)])

    @cached_property
    def value_bounds(self) -> Array:
        """The least and the greatest values (2, v)."""
        bounds = np.array([self.low, self.high])
        for i, levels in self.levels.items():
            bounds[:, i] = levels.min(), levels.max()
        return bounds

    @cached_property
    def growth(self) -> Array:
        """For each input (d,), its variable's greatest value over its least, less 1.

        It is 0 unless the variable is a positive number that is not on a log scale already.
        """
        growth, (low, high) = np.zeros(len(self.owners)), self.value_bounds
        for j, i in enumerate(self.ordered.tolist()):
            if low[i] > 0 and i not in self.log and (i in self.levels or not self.choice[i]):
                growth[j] = high[i] / max(low[i], high[i] / MAX_GROWTH) - 1
        return growth

    def idle(self, rows: Array) -> Array:
        """Mask (c, v) of the entries of `rows` that do not matter."""
        found = np.zeros(rows.shape, dtype=bool)
        for i, each in self.only_if.items():
            for j, entries in each.parents.items():
                found[:, i] |= found[:, j] | ~(np.isin(rows[:, j], entries) | np.isnan(rows[:, j]))
        return found

    def with_defaults(self, rows: Array, *, inside: bool = False) -> Array:
        """`rows` with the default of each idle variable. With `inside`, it is in bounds where it matters."""
        if not self.only_if:
            return rows
        rows = rows.copy()
        for i, each in self.only_if.items():
            own = rows[:, i].clip(self.low[i], self.high[i]) if inside else rows[:, i]
            rows[:, i] = np.where(self.idle(rows)[:, i], each.default, own)
        return rows

    def quantiles(self, rows: Array) -> Array:
        """The quantiles (c, v) of `rows` (c, v)."""
        quantiles = (rows - self.low + self.discrete / 2) / np.where(self.width > 0, self.width, 1.0)
        for i, (start, decades) in self._log_ranges.items():
            quantiles[:, i] = (np.log10(np.maximum(rows[:, i], TINY)) - start) / decades
            if i in self.former:
                quantiles[rows[:, i] <= 0, i] = -NONE
        for i, order in self._level_orders.items():
            places = (order.argsort() + 0.5) / len(order)
            quantiles[:, i] = _look_up(places, np.minimum(rows[:, i], self.high[i]))
        return quantiles

    def at(self, quantiles: Array) -> Array:
        """The rows at `quantiles` (c, v), which may stray outside [0, 1]."""
        rows = self.low + quantiles * self.width
        for i, (start, decades) in self._log_ranges.items():
            number = 10 ** (start + quantiles[:, i].clip(0, 1) * decades) + self.discrete[i] / 2
            rows[:, i] = np.where(quantiles[:, i] > 0, number, self.low[i])
        rows = np.where(quantiles >= 1, self.high, rows)
        rows = np.clip(np.where(self.discrete, np.floor(rows), rows), self.low, self.high)
        for i, order in self._level_orders.items():
            rows[:, i] = _look_up(order, rows[:, i])
        return rows

    def ordered_inputs(self, rows: Array) -> Array:
        """The first columns of the `inputs` of `rows` (c, v): one for each ordered variable."""
        inputs = self.quantiles(rows)
        for i, places in self._level_inputs.items():
            inputs[:, i] = _look_up(places, rows[:, i])
        for i in (i for i in self.former if self.choice[i] and i not in self.levels):
            inputs[rows[:, i] > self.high[i], i] = 0.5  # neither of two options
        return inputs[:, self.ordered]

    def inputs(self, rows: Array) -> Array:
        """The models' inputs (c, d) for `rows` (c, v)."""
        hot = (HOT * (rows[:, [i]] == np.arange(self.width[i])) for i in self.unordered)
        last = (column[:, None] for _, column in self._former_inputs(rows))
        return np.hstack([self.ordered_inputs(rows), *hot, *last])

    def towards(self, rows: Array, inputs: Array) -> Array:
        """`rows` with their ordered variables as near as can be to `inputs`."""
        quantiles = self.quantiles(rows)
        quantiles[:, self.ordered] = inputs[:, : len(self.ordered)]
        moved = self.at(quantiles)
        for i, places in self._level_inputs.items():
            moved[:, i] = np.abs(quantiles[:, [i]] - places[: len(self.levels[i])]).argmin(axis=1)
        return moved

    def rows_at(self, inputs: Array) -> Array:
        """The rows that are nearest to `inputs`."""
        rows = np.tile(self.low, (len(inputs), 1))
        for i in self.unordered:
            rows[:, i] = inputs[:, self.owners == i][:, : int(self.width[i])].argmax(axis=1)
        return self.with_defaults(self.towards(rows, inputs))

    def values(self, rows: Array) -> Array:
        """`rows` (c, v), with each choice among numbers given as its number and not its index."""
        values = rows.copy()
        for i, levels in self.levels.items():
            values[:, i] = _look_up(np.append(levels, self.former.get(i, [])), rows[:, i])
        return values

    def nearest(self, values: Array) -> Array:
        """The rows that come closest to finite `values` (c, v)."""
        rows = np.clip(np.where(self.discrete, values.round(), values), self.low, self.high)
        for i, order in self._level_orders.items():
            levels = self.levels[i][order]
            rows[:, i] = order[np.searchsorted((levels[1:] + levels[:-1]) / 2, values[:, i])]
        return self.with_defaults(rows)

    def relaxed(self, variable: int, inputs: Array) -> Array:
        """The values (c,) of an ordered variable at its `inputs` (c,), as if it were continuous."""
        if variable in self._level_inputs:
            order = self._level_orders[variable]
            return np.asarray(
                np.interp(inputs, self._level_inputs[variable][order], self.levels[variable][order])
            )
        if variable in self._log_ranges:
            start, decades = self._log_ranges[variable]
            return np.asarray(10 ** (start + inputs * decades))
        return np.asarray(self.low[variable] - self.discrete[variable] / 2 + inputs * self.width[variable])

    def relaxed_inputs(self, variable: int, values: Array) -> Array:
        """The inputs of an ordered variable at any `values`: the inverse of `relaxed`, also beyond bounds."""
        if variable in self._level_inputs:
            order = self._level_orders[variable]
            levels, places = self.levels[variable][order], self._level_inputs[variable][order]
            i = (levels.searchsorted(values) - 1).clip(0, len(levels) - 2)
            return np.asarray(places[i] + (values - levels[i]) * (np.diff(places) / np.diff(levels))[i])
        if variable in self._log_ranges:
            start, decades = self._log_ranges[variable]
            return np.asarray(np.maximum((np.log10(np.maximum(values, TINY)) - start) / decades, -1.0))
        return np.asarray((values - self.low[variable] + self.discrete[variable] / 2) / self.width[variable])

    def ranges(self, rows: Array) -> Array:
        """The change (c, v) in each entry of `rows` per unit of quantile; twice its size if it is fixed."""
        ranges = np.tile(np.where(self.free, self.width, 2 * np.abs(self.low)) + TINY, (len(rows), 1))
        for i, (_, decades) in self._log_ranges.items():
            ranges[:, i] = np.log(10) * decades * np.fmin(np.fmax(rows[:, i], self.low[i]), self.high[i])
        return ranges

    def contains(self, rows: Array) -> Array:
        """Mask (c,) of the rows that the bounds and types allow."""
        whole = ~self.discrete | (rows == np.round(rows))
        inside = (rows >= self.low) & (rows <= self.high) & whole
        if self.only_if:
            inside = np.where(self.idle(rows), rows == self.with_defaults(rows), inside)
        return np.asarray(inside.all(axis=1))

    def representable(self, rows: Array) -> Array:
        """Mask (c,) of the rows that `inputs` describes in full, even if out of bounds."""
        varies = self.free | np.isin(np.arange(len(self.low)), list(self.former))
        described = ((rows == self.low) | varies) & np.isfinite(rows)
        return np.asarray(
            described.all(axis=1)
            & (rows[:, [i for i in self._log_ranges if i not in self.former]] > 0).all(axis=1)
        )

    def _former_inputs(self, rows: Array) -> Iterator[tuple[int, Array]]:
        """The inputs (c,) that only former values need, each with its variable.

        A fixed number has one. A choice that is not among numbers has one for each former option.
        """
        for i, seen in self.former.items():
            if self.choice[i] and i not in self.levels:
                yield from ((i, HOT * (rows[:, i] == self.high[i] + 1 + k)) for k in range(len(seen)))
            elif not self.free[i]:
                known = np.append(seen, self.value_bounds[0, i])
                yield i, (self.values(rows)[:, i] - known.min()) / np.ptp(known)

    def _on_own_scale(self, variable: int, values: Array) -> Array:
        """`values` of one `variable`, or their logarithms if it is on a log scale."""
        return np.log10(np.maximum(values, TINY)) if variable in self.log else values

    @cached_property
    def _log_ranges(self) -> dict[int, tuple[float, float]]:
        """For each free real or integer on a log scale, the start and the length of its range in log10."""
        found = {}
        for i in (i for i in self.log if self.free[i] and not self.choice[i]):
            start, end = np.log10([self.low[i] - self.discrete[i] / 2, self.high[i] + self.discrete[i] / 2])
            found[i] = start, end - start
        return found

    @cached_property
    def _level_orders(self) -> dict[int, Array]:
        """For each choice among numbers, the indices that sort its levels."""
        return {i: levels.argsort() for i, levels in self.levels.items()}

    @cached_property
    def _level_inputs(self) -> dict[int, Array]:
        """For each free choice among numbers, the inputs of its levels and then of its former ones.

        Evenly spaced levels get the same inputs as an integer's values.
        """
        found = {}
        for i, order in ((i, order) for i, order in self._level_orders.items() if self.free[i]):
            sizes = true_sizes = self._on_own_scale(i, self.levels[i])
            gaps = np.diff(sizes[order])
            if gaps.max() > max(gaps.sum() / 2, UNEVEN * gaps.min()):
                sizes = order.argsort()
            found[i] = (0.5 + (len(order) - 1) * (sizes - sizes.min()) / np.ptp(sizes)) / len(order)
            if i in self.former:
                x, known, places = self._on_own_scale(i, self.former[i]), true_sizes[order], found[i][order]
                beyond = (x - x.clip(known[0], known[-1])) * np.ptp(places) / np.ptp(known)
                beyond[(self.former[i] <= 0) & (i in self.log)] = -NONE
                found[i] = np.append(found[i], np.interp(x, known, places) + beyond)
        return found


def _look_up(table: Array, indices: Array) -> Array:
    """The entries of `table` at `indices`. An unknown option, NaN, stays NaN."""
    return np.where(np.isnan(indices), np.nan, table[np.nan_to_num(indices).astype(int)])
