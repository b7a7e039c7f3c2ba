"""Which differences between algorithms are significant, by Wilcoxon's signed-rank test on runs of one seed.

A table holds many tests, and its metrics go together. So a pair of algorithms' p-values are corrected for
all metrics at once, by Westfall and Young's largest statistic over flips of the seeds' signs. Bonferroni's
factor then corrects for the number of pairs.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from pymoo_mei._arrays import Array

LEVEL = 0.05  # the chance of any false mark in a whole comparison
MAX_EXACT, N_FLIPS = 14, 20_000  # with more seeds than the first, so many flips are drawn


class Difference(NamedTuple):
    """The algorithm `better` beats `worse` in a `metric`, with the corrected p-value `p`."""

    metric: str
    better: str
    worse: str
    p: float


def paired_leads(a: Array, b: Array) -> Array:
    """By how much (n,) each of the values `a` lies below its partner in `b`.

    One that is not finite counts as worse than all others, and as equal to another such.
    """
    finite = np.concatenate([a, b])[np.isfinite(np.concatenate([a, b]))]
    worst = finite.max(initial=0.0) + 2 * (np.ptp(finite) if len(finite) else 0.0) + 1
    a, b = (np.where(np.isfinite(each), each, worst) for each in (a, b))
    return np.where(np.isclose(a, b, rtol=1e-9, atol=0), 0.0, b - a)


def corrected_tests(leads: Array, n_pairs: int) -> tuple[Array, Array]:
    """The sign (r,) of each metric's signed-rank statistic and its corrected p-value, from `leads` (r, n)."""
    from scipy.stats import rankdata

    n = leads.shape[1]
    ranks = np.sign(leads) * (rankdata(np.abs(leads), axis=1) - (leads == 0).sum(axis=1, keepdims=True))
    ranks /= np.maximum(np.linalg.norm(ranks, axis=1, keepdims=True), 1e-300)
    if n <= MAX_EXACT:
        flips = np.array(list(product((1, -1), repeat=n)))
    else:
        flips = np.vstack([np.ones(n), np.random.default_rng(0).choice((1, -1), (N_FLIPS, n))])
    observed, largest = ranks.sum(axis=1), np.abs(flips @ ranks.T).max(axis=1)
    return np.sign(observed), np.minimum(
        n_pairs * (largest >= np.abs(observed)[:, None] - 1e-9).mean(axis=1), 1
    )
