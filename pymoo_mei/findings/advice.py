"""Whether a design that lies on a variable's bound would gain from going beyond it."""

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei.space.space import DesignSpace
from pymoo_mei.surrogate.models import Models
from pymoo_mei.targeting.line import Line

NEAR = 1e-3  # of its range: a real this close to a bound is on it
STEPS = (0.03, 0.1)  # beyond the bound, in ranges
N_NEIGHBOURS, REACH = 400, 0.2  # designs that let the other variables adapt, and their widest spread
GAIN = 0.01  # of the line's length
CAUTION = 0.5  # deviations, which a prediction beyond the bound is taken to be worse by


def limiting_bounds(models: Models, line: Line, space: DesignSpace, row: Array) -> list[tuple[int, int]]:
    """The bounds that hold the design `row` (v,) back: a variable's index, with -1 (lower) or 1 (upper)."""
    rng, n, start = np.random.default_rng(0), len(space.ordered), space.inputs(row[None])
    low, high = space.ordered_inputs(space.at(np.array([[0.0], [1.0]]) + 0 * row))
    sides = (start[0, :n] > high - NEAR).astype(int) - (start[0, :n] < low + NEAR)
    has_size = np.array([not space.choice[i] or i in space.levels for i in space.ordered], dtype=bool)
    sides *= has_size & (~space.discrete | space.choice | (space.width > 2))[space.ordered]  # not yes or no
    sides *= ~space.idle(row[None])[0, space.ordered]
    if space.pool is not None or not sides.any():
        return []
    moves = REACH * rng.random((N_NEIGHBOURS, 1)) ** 2 * rng.standard_normal((N_NEIGHBOURS, n))
    rows = space.moved(np.tile(row, (N_NEIGHBOURS, 1)), start[:, :n] + moves * (sides == 0), rng)
    rows = np.vstack([row, rows[space.admits(rows)]])

    def position(X: Array, deviations: float) -> float:
        prediction = models.posterior.predict(X)
        feasible = (models.folded(prediction.mean)[:, models.n_obj :] <= models.limits + 1e-6).all(axis=1)
        return float(line.entry(models.objectives_at(prediction, deviations))[feasible].min(initial=np.inf))

    found, within = [], position(space.inputs(rows), 0.0)
    for j in np.flatnonzero(sides):
        i, X, values = (
            space.ordered[j],
            *(np.tile(f(rows), (len(STEPS), 1)) for f in (space.inputs, space.values)),
        )
        steps = sides[j] * np.repeat(STEPS, len(rows))
        X[:, j] += steps
        values[:, i] += steps * np.ptp(space.value_bounds[:, i])
        allowed = np.all([np.ones(len(X), dtype=bool), *(rule.holds(values) for rule in space.rules)], axis=0)
        if allowed.any() and np.inf > within > position(X[allowed], CAUTION) + GAIN / line.stretch:
            found.append((int(i), int(sides[j])))
    return found
