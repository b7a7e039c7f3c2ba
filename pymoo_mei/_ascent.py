"""Many small bounded maximisations at once: projected BFGS with a step limit, in lockstep.

SciPy's L-BFGS-B can only take several starts as one sum, where they share a line search and a
curvature estimate. Keeping them apart takes far fewer calls; see benchmarks/ascent.py.
"""

from collections.abc import Callable

import numpy as np

from pymoo_mei._arrays import Array

# With `rivals`, a climb is not waited for once it trails the best by this many times its next step's gain.
CATCH_UP = 5.0


def ascend(
    function: Callable[[Array], tuple[Array, Array]],
    starts: Array,
    low: Array | float,
    high: Array | float,
    *,
    first_step: float,
    tolerance: float,
    max_steps: int,
    rivals: bool = False,
) -> tuple[Array, Array]:
    """Climb from each row of `starts` (s, d); return the points (s, d) and their values (s,).

    `function` maps (s, d) to values (s,) and gradients (s, d), each row on its own. The climb ends
    when no row's next step promises to gain `tolerance`. If the rows are `rivals`, of which only the
    best matters, it does not wait for those far behind. No row ends lower than it began.
    """
    x = starts
    value, gradient = function(x)
    radius = np.full(len(x), first_step)
    size = first_step / np.sqrt(np.vecdot(gradient, gradient) + 1e-24)
    inverse_hessian = size[:, None, None] * np.eye(x.shape[1])
    least_scale = np.zeros(len(x))
    for done in range(max_steps):
        free = np.where(gradient > 0, x < high, x > low)
        slope = gradient * free
        step = np.vecdot(inverse_hessian, slope[:, None]) * free
        length = np.sqrt(np.vecdot(step, step)) + 1e-300
        radius = np.minimum(radius, length)
        step *= (radius / length)[:, None]
        promise = np.vecdot(slope, step)
        if rivals and done >= 3:
            promise *= value + CATCH_UP * promise >= value.max()
        if not (promise > tolerance).any():
            break
        trial = np.minimum(np.maximum(x + step, low), high)
        new_value, new_gradient = function(trial)
        better = new_value > value
        radius *= np.where(better, 4.0, 0.25)

        s, y = trial - x, (gradient - new_gradient) * free
        Hy = np.vecdot(inverse_hessian, y[:, None])
        sy, yHy = np.vecdot(s, y), np.vecdot(y, Hy)
        curved = better & (np.minimum(sy, yHy) > 1e-14)
        rho = curved / np.maximum(sy, 1e-14)
        # Fit the estimate's size to the first curvature seen. Later only let it grow: BFGS soon
        # corrects steps that are too long, but is slow to lengthen short ones.
        scale = np.where(curved, sy / np.maximum(yHy, 1e-14), 1.0 + 2.0 * better)
        scale = np.minimum(np.maximum(scale, least_scale), 10.0)
        least_scale = np.maximum(least_scale, curved)
        # Nocedal and Wright (6.17), written as H + s w' + w s'.
        scaled = rho * scale
        w = (0.5 * rho * (1 + scaled * yHy))[:, None] * s - scaled[:, None] * Hy
        outer = s[:, :, None] * w[:, None]
        inverse_hessian = scale[:, None, None] * inverse_hessian + outer + outer.mT

        if better.all():
            x, value, gradient = trial, new_value, new_gradient
        else:
            x = np.where(better[:, None], trial, x)
            gradient = np.where(better[:, None], new_gradient, gradient)
            value = np.where(better, new_value, value)
    return x, value
