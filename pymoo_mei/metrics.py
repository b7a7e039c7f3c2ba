"""Scores of an evaluation history: the paper's seven metrics and a few more.

`F` is (n, m), one row per evaluation in order. A row with NaN stands for a failed or infeasible
evaluation: it takes time and scores nothing. `front` is a fine sample (p, m) of the true front.
A metric that cannot be computed is None, never zero. A target never reached takes time ``inf``.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from pymoo_mei._arrays import Array, dominated_volume, dominates, nondominated
from pymoo_mei.campaign.evaluations import FAILED_CV
from pymoo_mei.targeting.line import Line

__all__ = [
    "central_hypervolume",
    "central_ref_point",
    "central_time",
    "distance",
    "expected_runtime",
    "gap",
    "goal",
    "hypervolume",
    "hypervolume_share",
    "igd_plus",
    "n_dominating",
    "objectives",
    "score",
    "time_to_target",
]

# The keys of `score`, as tables and pictures name them.
LABELS = {
    "time_to_target": "Time to target",
    "hypervolume": "Hypervolume share",
    "n_dominating": "Solutions dominating R",
    "distance_target_set": "Distance to targeted set",
    "distance_set": "Distance to whole set",
    "distance_target_front": "Distance to targeted front",
    "distance_front": "Distance to whole front",
    "gap": "Gap to the goal",
    "total_to_target": "Evaluations to target, in all",
    "first_feasible": "First feasible evaluation",
    "least_violation": "Least violation",
    "igd_plus": "IGD+ to targeted front",
}


def objectives(evaluations: Any) -> Array:
    """`F` (n, m) of a pymoo Population, with NaN in the rows that failed or are infeasible."""
    F = np.array(evaluations.get("F"), dtype=float)
    if len(F):
        F[~(np.isfinite(F).all(axis=1) & evaluations.get("feas"))] = np.nan
    return F


def time_to_target(F: ArrayLike, ref_point: ArrayLike, n_initial: int = 0) -> float:
    """Evaluations after the first `n_initial` until one dominates the target; 0 if one of them does."""
    hits = np.flatnonzero(_dominating(F, ref_point))
    return float(max(hits[0] + 1 - n_initial, 0)) if len(hits) else np.inf


def expected_runtime(times: Sequence[float] | Array) -> float:
    """Mean time to target of the runs that reached it, divided by their share of all runs."""
    reached = np.asarray(times, dtype=float)[np.isfinite(times)]
    return float(reached.mean() * len(times) / len(reached)) if len(reached) else np.inf


def n_dominating(F: ArrayLike, ref_point: ArrayLike) -> int:
    """Number of evaluations that dominate the target."""
    return int(_dominating(F, ref_point).sum())


def hypervolume(F: ArrayLike, ref_point: ArrayLike) -> float:
    """Volume that `F` dominates up to a finite `ref_point`, in raw units."""
    inside = np.asarray(F, dtype=float)[_dominating(F, ref_point)]
    return dominated_volume(inside, _target(ref_point))


def hypervolume_share(F: ArrayLike, ref_point: ArrayLike, front: ArrayLike | None) -> float | None:
    """Hypervolume as a share of the true front's. None if that is unknown or zero."""
    if front is None:
        return None
    ref = _target(ref_point)
    if np.isfinite(ref).any():
        ref = _true_line(front, ref).vertices[1]  # finite also where there is no goal
    whole = hypervolume(front, ref) if np.isfinite(ref).all() else 0.0
    return hypervolume(F, ref) / whole if whole > 0 else None


def distance(points: ArrayLike, reference: ArrayLike | None) -> float | None:
    """Euclidean distance from a `reference` set to the closest of `points`. None if one is empty."""
    if reference is None or not np.size(reference):
        return None
    rows = _finite_rows(points)
    return float(KDTree(reference).query(rows)[0].min()) if len(rows) else None


def igd_plus(F: ArrayLike, reference: ArrayLike | None) -> float | None:
    """The mean raw distance by which `F` falls short of each `reference` point. None if one is empty."""
    from pymoo.indicators.igd_plus import IGDPlus

    if reference is None or not np.size(reference) or not len(rows := _finite_rows(F)):
        return None
    return float(IGDPlus(np.asarray(reference, dtype=float)).do(rows[nondominated(rows)]))


def goal(front: ArrayLike, ref_point: ArrayLike | None = None) -> Array:
    """The point (m,) at which the line Ideal - target - Nadir meets `front`; its centre without a target."""
    line = _true_line(front, ref_point)
    return line.at(float(line.entry(np.asarray(front, dtype=float)).min()))


def gap(F: ArrayLike, front: ArrayLike | None, ref_point: ArrayLike | None = None) -> float | None:
    """Smallest, over evaluations y, of max_j (y_j - G_j) / (N_j - I_j), with G the `goal`."""
    if front is None:
        return None
    excess = (_finite_rows(F) - goal(front, ref_point)) / _true_line(front, ref_point).span
    return float(excess.max(axis=1).min(initial=np.inf))


def central_ref_point(front: ArrayLike, w: float) -> Array:
    """R_w = (1 - w) C + w N, with C the centre and N the Nadir of `front`."""
    if not 0 <= w <= 1:
        raise ValueError(f"w must lie between 0 and 1, got {w}.")
    return (1 - w) * goal(front) + w * np.max(front, axis=0)


def central_hypervolume(F: ArrayLike, front: ArrayLike | None, w: float) -> float | None:
    """Hypervolume share up to R_w."""
    return None if front is None else hypervolume_share(F, central_ref_point(front, w), front)


def central_time(F: ArrayLike, front: ArrayLike | None, w: float, n_initial: int = 0) -> float | None:
    """Time to dominate R_w."""
    return None if front is None else time_to_target(F, central_ref_point(front, w), n_initial)


def score(
    evaluations: Any,
    ref_point: ArrayLike,
    *,
    n_initial: int = 0,
    n_warm: int = 0,
    pareto_front: ArrayLike | None = None,
    pareto_set: ArrayLike | None = None,
    pareto_set_F: ArrayLike | None = None,
) -> dict[str, float | None]:
    """The seven metrics and the others of LABELS, for a Population of every evaluation in order.

    "time_to_target" leaves out the first `n_initial`, as the paper does. "total_to_target" leaves out only
    the first `n_warm`, which cost nothing, and so does "first_feasible". "least_violation" is pymoo's CV.
    `pareto_set_F`, the objectives of each row of `pareto_set`, tells which part of it is targeted.
    """
    F = objectives(evaluations)
    front = None if pareto_front is None else np.asarray(pareto_front, dtype=float)
    to_set = to_target_set = None
    if pareto_set is not None:
        designs = np.asarray(pareto_set, dtype=float)
        X = np.array(evaluations.get("X"), dtype=float)[np.isfinite(F).all(axis=1)]
        to_set = distance(X, designs)
        if pareto_set_F is not None:
            to_target_set = distance(X, designs[_dominating(pareto_set_F, ref_point)])
    targeted = None if front is None else front[_dominating(front, ref_point)]
    feasible, ran = (
        np.flatnonzero(np.isfinite(F).all(axis=-1)),
        np.isfinite(evaluations.get("F").astype(float)).all(axis=-1),
    )
    violations = np.array([each.CV[0] for each in evaluations], dtype=float)
    violations = violations[ran & (violations < FAILED_CV)]
    return {
        "time_to_target": time_to_target(F, ref_point, n_initial),
        "hypervolume": hypervolume_share(F, ref_point, front),
        "n_dominating": n_dominating(F, ref_point),
        "distance_target_set": to_target_set,
        "distance_set": to_set,
        "distance_target_front": distance(F, targeted),
        "distance_front": distance(F, front),
        "gap": gap(F, front, ref_point),
        "total_to_target": time_to_target(F, ref_point, n_warm),
        "first_feasible": float(max(feasible[0] + 1 - n_warm, 0)) if len(feasible) else np.inf,
        "least_violation": float(violations.min()) if len(violations) else None,
        "igd_plus": igd_plus(F, targeted),
    }


def _target(ref_point: ArrayLike) -> Array:
    ref = np.atleast_1d(np.asarray(ref_point, dtype=float))
    if ref.ndim != 1 or np.isnan(ref).any():
        raise ValueError(f"ref_point must hold one number per objective, got {ref_point!r}.")
    return np.where(np.isinf(ref), np.inf, ref)


def _dominating(F: ArrayLike, ref_point: ArrayLike) -> Array:
    values, ref = np.asarray(F, dtype=float), _target(ref_point)
    if not values.size:
        return np.zeros(0, dtype=bool)
    if values.shape[1:] != ref.shape:
        raise ValueError(f"F must have shape (n, {len(ref)}) like ref_point, got {values.shape}.")
    return dominates(values, ref) & np.isfinite(values).all(axis=1)


def _finite_rows(points: ArrayLike) -> Array:
    values = np.asarray(points, dtype=float)
    return values[np.isfinite(values).all(axis=-1)]


def _true_line(front: ArrayLike, ref_point: ArrayLike | None) -> Line:
    ref = None if ref_point is None else _target(ref_point)
    ideal, nadir = np.min(front, axis=0), np.max(front, axis=0)
    return Line.through(ideal, nadir + (len(ideal) == 1), ref)  # one objective keeps its own unit
