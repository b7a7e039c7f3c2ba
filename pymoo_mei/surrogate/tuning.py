"""When hyperparameters are fitted, and which form of process each output then takes.

A strategy may offer up to three forms: its own process, a smooth one, and the smooth one on the logarithms of
the variables. Each output takes the form under which its results are likeliest.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei.surrogate.fit import Evidence

OWN, LOGARITHMIC = 0, 2  # the places of the first and the last form
# Hyperparameters are refitted when the data have grown by this factor, which at small n is every iteration.
REFIT_GROWTH = 1.04
# A warm start can stay in a poor mode, so at this growth it must beat a fit from scratch.
RESTART_GROWTH = 1.3
TRAILING = 8.0  # between restarts, a form that trails the best by this much log density is not refitted
# Rival forms are fitted in groups whose matrices hold about this many numbers. A group fits in the
# processor's cache, and does not wait for the slowest fit of the others.
GROUP = 40_000
NO_RIVALS = np.zeros((1, 1))


@dataclass(frozen=True)
class Hyperparameters:
    """Fitted hyperparameters, and the numbers of observations at the last fit and fresh start.

    Attributes
    ----------
    theta : (f k, d + 5) array
        Those of all k outputs for the first of f forms, then for the second, and so on.
    errors : (w, k) array
        The latest ones, in deviations, among the first `n_judged` observations.
    forms : (k,) int array
        The one that each output takes. Empty if there is only one.
    """

    theta: Array
    n_fitted: int
    n_restarted: int
    errors: Array = field(default_factory=lambda: np.empty(0))
    n_judged: int = 0
    forms: Array = field(default_factory=lambda: np.empty(0, dtype=int))

    @property
    def chosen(self) -> Array:
        """The parameters (k, d + 5) of the form that each output takes."""
        k = len(self.forms)
        return self.theta[k * self.forms + np.arange(k)] if k else self.theta


def tuned(
    evidence: Evidence, n: int, previous: Hyperparameters | None, handicaps: Array = NO_RIVALS
) -> Hyperparameters:
    """The hyperparameters for `n` observations: the `previous` ones, or refitted if the data have grown.

    The rows of the `evidence` are those of `theta`. Forms are compared by its values less `handicaps` (f, k).
    """
    n_forms = len(handicaps)

    def scores(values: Array) -> Array:
        return values.reshape(n_forms, -1) - handicaps

    def maximised(
        rows: Evidence, start: Array | None = None, max_steps: int | None = None
    ) -> tuple[Array, Array]:
        count, size = rows.U.shape
        size = max(GROUP // max(size, rows.prior.shape[2]) ** 2, 1) if n_forms > 1 else count
        groups = [np.arange(count) // size == i for i in range(-(-count // size))]
        theta, values = zip(
            *(rows.taking(g).maximise(None if start is None else start[g], max_steps) for g in groups),
            strict=True,
        )
        return np.concatenate(theta), np.concatenate(values)

    def with_best_forms(theta: Array, values: Array, n_restarted: int) -> Hyperparameters:
        forms = scores(values).argmax(axis=0)
        return Hyperparameters(theta, n, n_restarted, forms=forms if n_forms > 1 else forms[:0])

    if previous is None or previous.theta.shape != evidence.prior[0].shape:
        return with_best_forms(*maximised(evidence), n)
    theta = np.clip(previous.theta, *evidence.prior[2:])
    if previous.n_fitted <= n < REFIT_GROWTH * previous.n_fitted:
        return replace(previous, theta=theta)
    if not previous.n_restarted <= n < RESTART_GROWTH * previous.n_restarted:
        (theta, values), (fresh, fresh_values) = maximised(evidence, theta), maximised(evidence)
        theta = np.where((fresh_values > values)[:, None], fresh, theta)
        return with_best_forms(theta, np.maximum(values, fresh_values), n)
    values = maximised(evidence, theta, max_steps=0)[1] if n_forms > 1 else np.zeros(len(theta))
    contenders = ~(scores(values) < scores(values).max(axis=0) - TRAILING).ravel()
    theta[contenders], values[contenders] = maximised(evidence.taking(contenders), theta[contenders])
    return with_best_forms(theta, values, previous.n_restarted)
