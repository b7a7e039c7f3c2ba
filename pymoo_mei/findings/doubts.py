"""Signs in the results that the problem or the target is not what its author meant."""

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei.search.observations import Observations

MIN_RESULTS = 8  # fewer say little about an objective's range
# A goal looks negated if it lies further than this from all results, and its negative within the second.
FAR, NEAR = 1.5, 1.0  # ranges of the results


class Notice(UserWarning):
    """Worded for a caller in Python. A study says the same in its own names and signs."""


def doubts(data: Observations, ref_point: Array | None) -> dict[tuple[str, int], str]:
    """Warnings, by their kind and the output that they concern."""
    found, m = {}, data.n_obj
    for j in np.flatnonzero(data.penalties.any(axis=0)).tolist():
        name, value = f"F[{j}]" if j < m else f"G[{j - m}]", data.outputs[data.penalties[:, j], j].min()
        found["penalty", j] = (
            f"{name} = {value:g} is so far beyond the other results that it is taken for a penalty. Such "
            "designs count as failures, and stay off the front. Give NaN for a failure."
        )
    for j, (column, flatness) in enumerate(zip(data.measured()[:, :m].T, data.flatness(), strict=True)):
        values = column[np.isfinite(column)]
        if len(values) < MIN_RESULTS:
            continue
        low, high = values.min(), values.max()
        if flatness == 1:
            found["constant", j] = (
                f"F[{j}] has been {low:g} for every design so far. Check that the simulator sets it."
            )
        elif ref_point is not None and _looks_negated(ref_point[j], low, high):
            found["sign", j] = (
                f"The goal {ref_point[j]:g} for F[{j}] is far from its results, {low:g} to {high:g}, but "
                f"{-ref_point[j]:g} is not. To maximise, negate both the objective and its goal."
            )
    return found


def _looks_negated(goal: float, low: float, high: float) -> bool:
    def distance(value: float) -> float:
        return max(low - value, value - high) / (high - low)

    return bool(np.isfinite(goal) and distance(goal) > FAR and distance(-goal) < NEAR)
