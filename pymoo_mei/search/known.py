"""Outputs that are known functions of the design, as a part of the models and of the space."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei.space.box import SAME, Box
from pymoo_mei.surrogate.models import Models
from pymoo_mei.surrogate.warp import Warp

# On the models' scale, on which an output's range is about 1: the deviation that keeps the criteria smooth,
# and the value that stands for an undefined one.
DEVIATION, UNDEFINED = 1e-4, 10.0
STEP = 1e-6  # of the differences in a real variable


@dataclass(frozen=True)
class KnownOutputs:
    """The outputs in some `columns` (j,) that a known function gives, so that they need no model.

    The function `signed` maps rows (c, v) to those outputs (c, j), and the search calls it only on real
    designs. Between the values of a discrete variable, and beyond the bounds, the outputs go on in a straight
    line.
    """

    columns: Array
    signed: Callable[..., Array]
    box: Box
    warp: Warp | None = None

    def mask(self, k: int) -> Array:
        """Mask (k,) of the known outputs among all k."""
        return np.isin(np.arange(k), self.columns)

    def added_to(self, models: Models, Y: Array) -> Models:
        """`models`, which were fitted to the results `Y` (n, k) without these outputs, with them added."""
        is_known, own = self.mask(Y.shape[1]), Warp.spanning(Y, Y.shape[1])
        warp = Warp(*np.where(is_known, list(vars(own).values()), list(vars(models.warp).values())))
        posterior = models.posterior.scaled(np.where(is_known, DEVIATION, 1.0))
        known = replace(self, warp=warp.taking(self.columns))
        return replace(models, warp=warp, posterior=replace(posterior, known=known))

    def __call__(self, X: Array) -> tuple[Array, Callable[[], Array]]:
        """The values (c, j) at the inputs `X`, and a function for their slopes (c, j, d)."""
        rows = self.box.rows_at(X)
        values, offsets = self._at(rows), X - self.box.inputs(rows)
        if np.abs(offsets).max(initial=0) < SAME:
            return np.nan_to_num(values, nan=UNDEFINED), lambda: self._slopes(rows, values)
        slopes = self._slopes(rows, values)
        return np.nan_to_num(values, nan=UNDEFINED) + np.vecdot(slopes, offsets[:, None]), lambda: slopes

    def _at(self, rows: Array) -> Array:
        assert self.warp is not None
        return self.warp.forward(self.signed(rows))

    def _slopes(self, rows: Array, values: Array) -> Array:
        """The slopes (c, j, d) in the inputs at `rows`, by finite differences from their `values` (c, j)."""
        box, X, n = self.box, self.box.inputs(rows), len(self.box.ordered)
        quantiles, sizes = box.quantiles(rows), np.where(box.discrete, 1 / box.width.clip(1), STEP)
        probes = np.repeat(rows[:, None], n, axis=1)
        stepped = box.at(quantiles + np.where(quantiles > 0.5, -sizes, sizes))
        towards_middle = np.clip(rows + np.sign(0.5 - quantiles), box.low, box.high)  # on a log scale
        stepped = np.where(box.discrete & (stepped == rows), towards_middle, stepped)
        probes[:, np.arange(n), box.ordered] = stepped[:, box.ordered]
        steps = box.ordered_inputs(stepped) - X[:, :n]
        changes = self._at(probes.reshape(-1, rows.shape[1])).reshape(len(rows), n, -1) - values[:, None]
        slopes = np.zeros((*values.shape, X.shape[1]))
        slopes[:, :, :n] = np.nan_to_num(changes / np.where(steps, steps, np.inf)[:, :, None]).mT
        return slopes
