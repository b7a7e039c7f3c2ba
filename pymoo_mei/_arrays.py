"""The array type and the dominance relations that every layer shares. Smaller is better."""

from typing import Any, TypeAlias

import moocore
import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


def dominates(a: Array, b: Array) -> Array:
    """Whether `a` dominates `b` along the last axis. Broadcasts; NaN dominates nothing."""
    return np.asarray((a <= b).all(axis=-1) & (a < b).any(axis=-1))


def nondominated(F: Array, *, keep_ties: bool = False) -> Array:
    """Mask (n,) of the rows of a finite `F` (n, m) that no other row dominates."""
    if len(F) < 2:
        return np.ones(len(F), dtype=bool)
    if F.shape[1] == 1:
        return F[:, 0] == F.min()
    return np.asarray(moocore.is_nondominated(F, keep_weakly=keep_ties), dtype=bool)


def dominated_volume(F: Array, ref_point: Array) -> float:
    """Hypervolume of `F` (n, m), whose rows all dominate `ref_point`.

    Above four objectives the exact value takes of the order of n^(m/2) steps. Where that would be
    more than seconds, this is moocore's deterministic quasi-Monte Carlo estimate.
    """
    F = F[nondominated(F)]
    n, m = F.shape
    if n == 0 or m == 1:
        return float((ref_point - F).max(initial=0.0))
    if m <= 4 or n ** (m / 2) <= 1e8:
        return float(moocore.hypervolume(F, ref=ref_point))
    unit = np.maximum(ref_point - F.min(axis=0), 1e-300)  # the estimate needs like scales
    scaled = moocore.hv_approx((F - ref_point) / unit, ref=np.zeros(m), nsamples=2**16)
    return float(scaled * unit.prod())
