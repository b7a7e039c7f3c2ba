"""The results so far, sorted by what each is good for."""

from dataclasses import dataclass

import numpy as np
from scipy.special import bdtrc

from pymoo_mei._arrays import Array
from pymoo_mei.search.space import DesignSpace
from pymoo_mei.surrogate.warp import penalised

UNLIKELY = 0.01  # a count of failures less likely than this is not put down to chance


@dataclass(frozen=True)
class Observations:
    """Every evaluation as a row, with masks that say what each may be used for.

    Attributes
    ----------
    rows : (n, v) array
    outputs : (n, k) array
        The m objectives, then the constraints.
    noise : (k,) array
        Standard deviations: 0 for none, NaN if unknown.
    worked : (n,) bool array
        All outputs are finite.
    allowed : (n,) bool array
        Within today's bounds. Other rows may inform the models, but are never recommended.
    modelled, avoided : (n,) bool arrays
        The rows that the models fit, and those that count as failures: penalties are among these.
    unlucky : (n,) bool array
        Failures that say nothing about their design, and so are not avoided.
    """

    rows: Array
    outputs: Array
    n_obj: int
    noise: Array
    worked: Array
    allowed: Array
    modelled: Array
    avoided: Array
    unlucky: Array

    @classmethod
    def of(
        cls, space: DesignSpace, rows: Array, outputs: Array, n_obj: int, noise: Array, attempts: Array
    ) -> "Observations":
        worked, known = np.asarray(np.isfinite(outputs).all(axis=1)), space.representable(rows)
        modelled = worked & known
        modelled[modelled] = ~penalised(outputs[modelled])
        allowed, unlucky = space.contains(rows), known & _by_chance(worked, attempts)
        return cls(
            rows, outputs, n_obj, noise, worked, allowed, modelled, known & ~modelled & ~unlucky, unlucky
        )

    def violation(self, outputs: Array) -> Array:
        """Summed violations (n,), judged by `outputs` (n, k); infinite for rows never to recommend."""
        excess = np.maximum(outputs[:, self.n_obj :], 0).sum(axis=1)
        return np.where(self.modelled & self.allowed, excess, np.inf)

    def feasible(self, outputs: Array) -> Array:
        """Mask (n,) of the rows that may be on the front."""
        return np.asarray(self.violation(outputs) == 0)

    def training(self, space: DesignSpace) -> tuple[Array, Array]:
        """Inputs (n, d) and outputs (n, k) to fit. Without noise, repeats are merged into their mean."""
        X, Y = space.inputs(self.rows[self.modelled]), self.outputs[self.modelled]
        places: dict[bytes, int] = {}
        group = np.array([places.setdefault(x.tobytes(), len(places)) for x in X])
        if len(places) == len(X) or self.noise.any():
            return X, Y
        sums = np.zeros((len(places), Y.shape[1]))
        np.add.at(sums, group, Y)
        return X[np.unique(group, return_index=True)[1]], sums / np.bincount(group)[:, None]

    def spent(self, space: DesignSpace) -> Array:
        """Inputs that must not be proposed again. With noise, a repeat is worth having."""
        return space.inputs(self.rows[self.avoided | self.unlucky | (self.modelled & ~self.noise.any())])


def _by_chance(worked: Array, attempts: Array) -> Array:
    """Mask (n,) of the failures after retries, if there are no more of them than bad luck explains.

    Retries that worked show how often an attempt fails at a sound design.
    """
    exhausted = ~worked & (attempts > 1)
    if not exhausted.any() or not worked.any():
        return np.zeros_like(worked)
    chance = ((attempts[worked] > 1).mean() ** attempts[exhausted]).mean()
    count = int(exhausted.sum())
    return exhausted & (bdtrc(count - 1, count + int(worked.sum()), chance) > UNLIKELY)
