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

import numpy as np

from pymoo_mei._arrays import Array

# Designs whose inputs all differ by less than this are the same design.
SAME = 1e-7
HOT = 0.5  # the input of a chosen option, so two options lie as far apart as typical reals
# Levels are spaced by rank, not by size, if one gap is most of their range and this many times another.
UNEVEN = 20.0
NONE = 0.25  # how far below its range the inputs put a result with none of a variable on a log scale
MAX_GROWTH = 1e4  # a lower bound that is smaller than the upper by more than this stands for 0
TINY = 1e-300  # stands in for what has no logarithm


@dataclass(frozen=True)
class Box:
    """Bounds (v,) on the rows, and masks (v,) of the discrete variables and of the choices.

    `levels` holds the options of the choices among numbers, and `log` the variables on a log scale.

    `former` holds values that results have but that are not on offer, so that the models can learn from
    those results. They are of a fixed variable or of a choice, where they are numbered on from `high`, or
    have no logarithm. An option that is no number stands there as NaN.
    """

    low: Array
    high: Array
    discrete: Array
    choice: Array
    levels: Mapping[int, Array] = field(default_factory=dict)
    log: tuple[int, ...] = ()
    former: Mapping[int, Array] = field(default_factory=dict)

    @cached_property
    def width(self) -> Array:
        return self.high - self.low + self.discrete

    @cached_property
    def free(self) -> Array:
        return self.high > self.low

    @property
    def n_enough(self) -> int:
        """2d + 4 for d variables that are not fixed: the results that can tell their length scales apart."""
        return 2 * int(self.free.sum()) + 4

    @cached_property
    def unordered(self) -> Array:
        """The variables that are one input per option."""
        return np.array(
            [i for i in np.flatnonzero(self.choice & (self.width > 2)) if i not in self.levels], int
        )

    @cached_property
    def ordered(self) -> Array:
        """The variables that are one input each. They come first among the inputs."""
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

    def quantiles(self, rows: Array) -> Array:
        quantiles = (rows - self.low + self.discrete / 2) / np.where(self.width > 0, self.width, 1.0)
        for i, (start, decades) in self._logs.items():
            quantiles[:, i] = (np.log10(np.maximum(rows[:, i], TINY)) - start) / decades
            if i in self.former:
                quantiles[rows[:, i] <= 0, i] = -NONE
        for i, order in self._orders.items():
            places = (order.argsort() + 0.5) / len(order)
            quantiles[:, i] = _look_up(places, np.minimum(rows[:, i], self.high[i]))
        return quantiles

    def at(self, quantiles: Array) -> Array:
        """The rows at `quantiles` (c, v), which may stray outside [0, 1]."""
        rows = self.low + quantiles * self.width
        for i, (start, decades) in self._logs.items():
            number = 10 ** (start + quantiles[:, i].clip(0, 1) * decades) + self.discrete[i] / 2
            rows[:, i] = np.where(quantiles[:, i] > 0, number, self.low[i])
        rows = np.where(quantiles >= 1, self.high, rows)
        rows = np.clip(np.where(self.discrete, np.floor(rows), rows), self.low, self.high)
        for i, order in self._orders.items():
            rows[:, i] = _look_up(order, rows[:, i])
        return rows

    def ordered_inputs(self, rows: Array) -> Array:
        inputs = self.quantiles(rows)
        for i, places in self._places.items():
            inputs[:, i] = _look_up(places, rows[:, i])
        for i in (i for i in self.former if self.choice[i] and i not in self.levels):
            inputs[rows[:, i] > self.high[i], i] = 0.5  # neither of two options
        return inputs[:, self.ordered]

    def inputs(self, rows: Array) -> Array:
        hot = (HOT * (rows[:, [i]] == np.arange(self.width[i])) for i in self.unordered)
        last = (column[:, None] for _, column in self._former_inputs(rows))
        return np.hstack([self.ordered_inputs(rows), *hot, *last])

    def towards(self, rows: Array, inputs: Array) -> Array:
        """`rows` with their ordered variables as near as can be to `inputs`."""
        quantiles = self.quantiles(rows)
        quantiles[:, self.ordered] = inputs[:, : len(self.ordered)]
        moved = self.at(quantiles)
        for i, places in self._places.items():
            moved[:, i] = np.abs(quantiles[:, [i]] - places[: len(self.levels[i])]).argmin(axis=1)
        return moved

    def rows_at(self, inputs: Array) -> Array:
        """The rows that are nearest to `inputs`."""
        rows = np.tile(self.low, (len(inputs), 1))
        for i in self.unordered:
            rows[:, i] = inputs[:, self.owners == i][:, : int(self.width[i])].argmax(axis=1)
        return self.towards(rows, inputs)

    def values(self, rows: Array) -> Array:
        values = rows.copy()
        for i, levels in self.levels.items():
            values[:, i] = _look_up(np.append(levels, self.former.get(i, [])), rows[:, i])
        return values

    def nearest(self, values: Array) -> Array:
        """The rows that come closest to finite `values` (c, v)."""
        rows = np.clip(np.where(self.discrete, values.round(), values), self.low, self.high)
        for i, order in self._orders.items():
            levels = self.levels[i][order]
            rows[:, i] = order[np.searchsorted((levels[1:] + levels[:-1]) / 2, values[:, i])]
        return rows

    def relaxed(self, variable: int, inputs: Array) -> Array:
        """The values (c,) of an ordered variable at its `inputs` (c,), as if it were continuous."""
        if variable in self._places:
            order = self._orders[variable]
            return np.asarray(np.interp(inputs, self._places[variable][order], self.levels[variable][order]))
        if variable in self._logs:
            start, decades = self._logs[variable]
            return np.asarray(10 ** (start + inputs * decades))
        return np.asarray(self.low[variable] - self.discrete[variable] / 2 + inputs * self.width[variable])

    def ranges(self, rows: Array) -> Array:
        """How far (c, v) a whole unit of quantile would take each entry. For a fixed one, twice its size."""
        ranges = np.tile(np.where(self.free, self.width, 2 * np.abs(self.low)) + TINY, (len(rows), 1))
        for i, (_, decades) in self._logs.items():
            ranges[:, i] = np.log(10) * decades * np.fmin(np.fmax(rows[:, i], self.low[i]), self.high[i])
        return ranges

    def contains(self, rows: Array) -> Array:
        """Mask (c,) of the rows that the bounds and types allow."""
        whole = ~self.discrete | (rows == np.round(rows))
        return ((rows >= self.low) & (rows <= self.high) & whole).all(axis=1)

    def representable(self, rows: Array) -> Array:
        """Mask (c,) of the rows that `inputs` describes in full, even if out of bounds."""
        varies = self.free | np.isin(np.arange(len(self.low)), list(self.former))
        described = ((rows == self.low) | varies) & np.isfinite(rows)
        return np.asarray(
            described.all(axis=1) & (rows[:, [i for i in self._logs if i not in self.former]] > 0).all(axis=1)
        )

    def _former_inputs(self, rows: Array) -> Iterator[tuple[int, Array]]:
        """Each further input (c,) with its variable: one for a fixed number, and one for each former word."""
        for i, seen in self.former.items():
            if self.choice[i] and i not in self.levels:
                yield from ((i, HOT * (rows[:, i] == self.high[i] + 1 + k)) for k in range(len(seen)))
            elif not self.free[i]:
                known = np.append(seen, self.value_bounds[0, i])
                yield i, (self.values(rows)[:, i] - known.min()) / np.ptp(known)

    def _sizes(self, variable: int, values: Array) -> Array:
        return np.log10(np.maximum(values, TINY)) if variable in self.log else values

    @cached_property
    def _logs(self) -> dict[int, tuple[float, float]]:
        """Where the logarithms of a real or an integer start, and how far they run."""
        found = {}
        for i in (i for i in self.log if self.free[i] and not self.choice[i]):
            start, end = np.log10([self.low[i] - self.discrete[i] / 2, self.high[i] + self.discrete[i] / 2])
            found[i] = start, end - start
        return found

    @cached_property
    def _orders(self) -> dict[int, Array]:
        return {i: levels.argsort() for i, levels in self.levels.items()}

    @cached_property
    def _places(self) -> dict[int, Array]:
        """The input of each level and then each former one. Even levels lie as an integer's values do."""
        found = {}
        for i, order in ((i, order) for i, order in self._orders.items() if self.free[i]):
            sizes = true_sizes = self._sizes(i, self.levels[i])
            gaps = np.diff(sizes[order])
            if gaps.max() > max(gaps.sum() / 2, UNEVEN * gaps.min()):
                sizes = order.argsort()
            found[i] = (0.5 + (len(order) - 1) * (sizes - sizes.min()) / np.ptp(sizes)) / len(order)
            if i in self.former:
                x, known, places = self._sizes(i, self.former[i]), true_sizes[order], found[i][order]
                beyond = (x - x.clip(known[0], known[-1])) * np.ptp(places) / np.ptp(known)
                beyond[(self.former[i] <= 0) & (i in self.log)] = -NONE
                found[i] = np.append(found[i], np.interp(x, known, places) + beyond)
        return found


def _look_up(table: Array, indices: Array) -> Array:
    """An unknown option, NaN, stays NaN."""
    return np.where(np.isnan(indices), np.nan, table[np.nan_to_num(indices).astype(int)])
