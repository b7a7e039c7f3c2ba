"""The Ideal and Nadir of point sets, robust to points that are only barely non-dominated."""

import numpy as np

from pymoo_mei._arrays import Array, nondominated

# Alpha-dominance: a gain in one objective of less than this share of the loss in the others does
# not keep a point on the front. Without it, a rounding-sized gain can drag the Nadir far away.
# A larger share cuts off the long flat ends that the fronts of smooth objectives have.
ALPHA = 0.002
# Nor does a gain within the simulations' disagreement about that objective's minimum, or the Nadir
# would jump between rival minima. Alpha grows with that disagreement, measured in spans.
ALPHA_PER_DOUBT, MAX_EXTRA_ALPHA = 3.0, 0.2


def trade_off_weights(alpha: Array) -> Array:
    """The matrix (m, m) that turns alpha-dominance of scaled objectives into plain dominance."""
    return alpha + (1 - alpha) * np.eye(len(alpha))


def extremes(F: Array, valid: Array, span: Array, least_alpha: float = ALPHA) -> tuple[Array, Array]:
    """Ideals and Nadirs (s, m) of s sets `F` (s, p, m), each with at least one `valid` (s, p) point."""
    s, _, m = F.shape
    ideal = np.where(valid[:, :, None], F, np.inf).min(axis=1)
    doubt = np.abs(ideal - ideal.sum(axis=0) / s).sum(axis=0) / (s * span)
    alpha = least_alpha + np.minimum(ALPHA_PER_DOUBT * doubt, MAX_EXTRA_ALPHA) / max(m - 1, 1)
    mixed = ((F - F[0, 0]) / span) @ trade_off_weights(alpha)
    mixed[~valid] = 1e300
    if m <= 2:
        ends = F[np.arange(s)[:, None], mixed.argmin(axis=1)]
        return ideal, ends.max(axis=1)
    kept = np.array([nondominated(points) for points in mixed])
    return ideal, np.where(kept[:, :, None], F, -np.inf).max(axis=1)


def plain_extremes(F: Array, valid: Array, span: Array) -> tuple[Array, Array]:
    """As `extremes`, by plain dominance."""
    masked = np.where(valid[:, :, None], F, 1e300)
    kept = np.array([nondominated(points) for points in masked])
    return masked.min(axis=1), np.where(kept[:, :, None], F, -np.inf).max(axis=1)


def settled_extremes(F: Array, fallback_span: Array, alpha: float = ALPHA) -> tuple[Array, Array]:
    """Ideal and Nadir (m,) of one set `F` (p, m), with trade-offs judged in its own N - I.

    A front can be a single point, so N - I is kept above a small share of `fallback_span`.
    """
    F = F[nondominated(F)]
    ideal, nadir = F.min(axis=0), F.max(axis=0)
    everything = np.ones((1, len(F)), dtype=bool)
    for _ in range(2):
        nadir = widened(ideal, nadir, fallback_span)
        nadir = extremes(F[None], everything, nadir - ideal, alpha)[1][0]
    return ideal, widened(ideal, nadir, fallback_span)


def widened(ideal: Array, nadir: Array, fallback_span: Array) -> Array:
    """`nadir`, moved away from `ideal` where the front has no width, as is always so with one objective."""
    share = 1e-2 if len(ideal) > 1 else 1.0
    return np.where(nadir - ideal > 1e-7 * fallback_span, nadir, ideal + share * fallback_span)
