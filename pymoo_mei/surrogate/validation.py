"""How well the models predict results that they have not seen."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from pymoo_mei._arrays import Array
from pymoo_mei.surrogate import repeats
from pymoo_mei.surrogate.calibration import validated_inflation
from pymoo_mei.surrogate.models import Models, fitted_rows
from pymoo_mei.surrogate.warp import Warp

N_FOLDS = 6


@dataclass(frozen=True)
class Validation:
    """Each result, as predicted by models that were fitted afresh without its fold.

    Attributes
    ----------
    Y : (n, k) array
        The results, or an even sample if there are many.
    groups : (n, k) int array
        Results that could give each other away share a group. Its fold is its number modulo N_FOLDS.
    mean, std, errors : (n, k) arrays
        On the scale of the fold's member of `warps`; the errors in deviations. NaN if there is no prediction.
    """

    Y: Array
    groups: Array
    mean: Array
    std: Array
    errors: Array
    warps: list[Warp]

    @classmethod
    def of(
        cls,
        X: Array,
        Y: Array,
        weights: Array,
        owners: Array,
        models: Models,
        refit: Callable[[Array, Array, Array], Models],
    ) -> "Validation":
        """Cross-validate by `refit`. `models` are those of all the results `Y` (n, k) at `X` (n, d).

        `weights` (n, k) are each result's noise variance, over that of its output.
        """
        X, Y, weights = (each[fitted_rows(len(X))] for each in (X, Y, weights))
        groups = np.column_stack([repeats.groups(X, owners, rates) for rates in models.rates])
        (mean, std, errors), warps = np.full((3, *Y.shape), np.nan), []
        for fold in range(min(N_FOLDS, groups.max() + 1)):
            hidden = groups % N_FOLDS == fold
            given = np.where(hidden, np.nan, Y)
            used = np.isfinite(given).any(axis=1)
            found = refit(X[used], given[used], weights[used]) if used.any() else models
            hidden &= np.isfinite(given).sum(axis=0) > 1
            mean[hidden], std[hidden] = (each[hidden] for each in found.next_result(X, weights))
            errors[hidden] = ((found.warp.forward(Y) - mean) / std)[hidden]
            warps.append(found.warp)
        return cls(Y, groups, mean, std, errors, warps)

    def inflation(self) -> Array:
        """The factor (k,) by which the models' deviations are too small."""
        return validated_inflation(self.errors, self.groups)

    def left_out(self, output: int, level: float, *, widened: bool) -> Array:
        """Rows (4, c): one output's results, and their predicted median, low and high.

        A `widened` interval is calibrated on the other folds alone, so it too has not seen its result.
        """
        columns, z = np.array([self.Y] * 4), ndtri((1 + level) / 2)
        for fold, warp in enumerate(self.warps):
            own = self.groups % N_FOLDS == fold
            factor = validated_inflation(np.where(own, np.nan, self.errors), self.groups) if widened else 1.0
            columns[1:, own] = [warp.inverse(self.mean + k * factor * self.std)[own] for k in (0, -z, z)]
        return columns[:, np.isfinite(self.errors[:, output]), output]
