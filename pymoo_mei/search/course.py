"""How a run has gone, by its results alone: which of them leads, and how long ago one last gained."""

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei.search.observations import Observations
from pymoo_mei.space.space import DesignSpace
from pymoo_mei.surrogate.models import Models
from pymoo_mei.targeting.line import Line
from pymoo_mei.targeting.survey import Course

N_LATEST = 8  # the results that show whether the run closes in, and how well the models predict
# The least improvement that counts as a gain: GAIN of the line's length, or GAIN_OF_REST of the way that was
# left to the target. Within the target, it is GAIN_WITHIN of the way from there to the best result.
GAIN, GAIN_OF_REST, GAIN_WITHIN = 0.005, 0.1, 0.05
CLOSING = 0.3  # results close in on the target if the latest have gone this share of the way that was left


def course(
    data: Observations, outputs: Array, space: DesignSpace, judged: Models | None, line: Line
) -> Course:
    """The run's course, judged by the costs `outputs` (n, k).

    Its `surprise` is that of the models `judged`, and infinite without them.
    """
    feasible, entries = data.feasible(outputs), np.full(len(data.rows), np.inf)
    entries[feasible] = line.entry(outputs[feasible, : data.n_obj])
    target = line.vertices[1] if line.has_target else np.full(data.n_obj, np.inf)
    short, chosen = shortfalls(data, outputs, target).max(axis=1), np.flatnonzero(data.chosen)
    least, leader, last_gain, last_widening = short.min(initial=np.inf), None, 0, 0
    if feasible.any():
        leader, last_gain = entries.argmin(), (entries <= entries.min() + GAIN / line.stretch).argmax()
    if 0 < least < np.inf:  # an infeasible design that all but meets the goals is a gain too
        leader, last_gain = short.argmin(), max(last_gain, (short <= least * (1 + GAIN_OF_REST)).argmax())
    elif least == 0 and line.has_target:
        last_widening = np.flatnonzero(short == 0)[_last_widening(outputs[short == 0, : data.n_obj], target)]
    earlier = short[: chosen[-N_LATEST:].min(initial=len(short))].min(initial=np.inf)
    return Course(
        stalled=int((chosen > last_gain).sum()),
        saturated=int((chosen > max(last_gain, last_widening)).sum()),
        is_closing=bool(least < (1 - CLOSING) * earlier),
        leader=None if leader is None else space.inputs(data.rows[[leader]])[0],
        flatness=data.flatness(),
        failures=data.avoided[data.chosen | data.external],
        surprise=np.inf if judged is None else _surprise(data, space, judged, line),
    )


def shortfalls(data: Observations, outputs: Array, target: Array) -> Array:
    """By how much (n, k) each result misses each goal and constraint, in median distances from it.

    It is infinite for results that are never to be recommended.
    """
    usable, limits = data.complete & data.allowed, np.append(target, np.zeros(outputs.shape[1] - len(target)))
    found = np.full(outputs.shape, np.inf)
    if usable.any():
        excess = np.where(np.isfinite(limits), outputs[usable] - limits, 0.0)
        sizes = np.abs(excess)
        typical = np.maximum(np.median(sizes, axis=0), 1e-12 * sizes.max(axis=0)) + 1e-300
        found[usable] = np.maximum(excess, 0) / typical
    return found


def _last_widening(F: Array, target: Array) -> int:
    """The index of the last row of `F` (n, m) that beats each earlier one by a gain in some objective."""
    gain = GAIN_WITHIN * (target - F.min(axis=0))
    return next(i for i in reversed(range(len(F))) if not (F[:i] <= F[i] + gain).all(axis=1).any())


def _surprise(data: Observations, space: DesignSpace, models: Models, line: Line) -> float:
    """The median leave-one-out error of the objectives, in spans, as defined for `Course.surprise`."""
    Y, warp = data.training(space)[1], models.warp
    errors = Y - warp.inverse(warp.forward(Y) - models.posterior.leave_one_out(len(Y))[0])
    if data.known is not None:
        errors[:, data.known.columns] = 0
    errors = np.abs(errors[:, : data.n_obj] / line.span)
    errors = errors[np.isfinite(errors).all(axis=1)]
    if not len(errors):
        return np.inf
    return float(max(np.median(errors, axis=0).max(), np.median(errors[-N_LATEST:].max(axis=1))))
