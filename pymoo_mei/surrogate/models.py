"""From observations to the models of one iteration."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei.surrogate import calibration, repeats
from pymoo_mei.surrogate.costs import Costs
from pymoo_mei.surrogate.fit import BENDING, TREND, Evidence, Process, condition
from pymoo_mei.surrogate.kernel import length_scales
from pymoo_mei.surrogate.lens import Lens
from pymoo_mei.surrogate.posterior import Posterior, Prediction
from pymoo_mei.surrogate.tuning import LOGARITHMIC, OWN, Hyperparameters, tuned
from pymoo_mei.surrogate.warp import Warp

# Hyperparameters are fitted to at most this many observations; the posterior always uses all.
MAX_FITTED = 256
# Logarithms differ too little from the variables unless one of those grows by this share over its range.
MIN_GROWTH = 1.0
# The prior on the failure model's length scales. It is short and firm, so that a few failures do
# not condemn a whole slab of the box.
LABELS = Process(trend=TREND, length_scale=(0.2, 0.5, 0.02, 200.0))


@dataclass(frozen=True)
class Link:
    """How far each of the k outputs follows one related source. The masks and `trust` are (k,).

    `has_data` marks those that the source has results for. `trust` is the probability that an output follows
    it, and the models go by it for those that are `trusted`. `designs` (p, d) are the inputs of its results,
    or of the best of many.
    """

    is_coarse: bool
    has_data: Array
    trust: Array
    trusted: Array
    designs: Array
    name: str = ""


@dataclass(frozen=True)
class Models:
    """The models of the objectives and constraints, and of where the simulator fails.

    Attributes
    ----------
    posterior, warp
        Of the k outputs. The posterior lives on the warp's scale.
    n_obj : int
    costs : Costs
    failure : Posterior or None
        Of a label that is +1 where the simulator failed and -1 elsewhere; None if it never has.
    links, link
        To each related source, and to the one that the posterior goes by, if any.
    """

    posterior: Posterior
    warp: Warp
    n_obj: int
    costs: Costs
    failure: Posterior | None = None
    links: tuple[Link, ...] = ()
    link: Link | None = None

    @classmethod
    def of(cls, posterior: Posterior, warp: Warp, n_obj: int) -> "Models":
        """Models with plain costs, no failures and no sources."""
        return cls(posterior, warp, n_obj, Costs.plain(len(warp.unit)))

    @cached_property
    def limits(self) -> Array:
        """The most (k - m,) that each constraint may be, on the warp's scale."""
        return self.warp.forward(self.costs.slack)[self.n_obj :]

    @cached_property
    def objective_warp(self) -> Warp:
        """The warp of the m objectives alone."""
        return self.warp.taking(slice(self.n_obj))

    @cached_property
    def spans(self) -> Array:
        """Stand-ins (m,) for Nadir - Ideal: the ranges of the results.

        For one objective it is the better half of that range, halved on the warp's scale.
        """
        warp = self.objective_warp
        if self.n_obj > 1:
            return np.abs(warp.unit)
        return np.abs(warp.inverse(warp.forward(warp.origin + warp.unit) / 2) - warp.origin)

    @cached_property
    def rates(self) -> Array:
        """Weights (k, d) on the inputs' squared differences: how fast each output changes with each."""
        return np.asarray(self._squared_rates / self._squared_rates.sum(axis=1, keepdims=True))

    @cached_property
    def relevance(self) -> Array:
        """Weights (d,) on the inputs' squared differences: the `rates`, summed over the outputs."""
        return np.asarray(self.rates.sum(axis=0))

    @property
    def waviness(self) -> float:
        """How many length scales fit into an input's range, for the objective with the most.

        It is a root mean square over the inputs.
        """
        return float(np.sqrt(self._squared_rates[: self.n_obj].mean(axis=1).max()))

    @property
    def _squared_rates(self) -> Array:
        lengths = length_scales(self.posterior.kernel)
        return np.ones((len(self.warp.unit), self.posterior.X.shape[1])) if lengths is None else lengths**-2

    def median(self, X: Array) -> Array:
        """Predictions (c, k) of the signed outputs, in their own units."""
        return self.costs.possible(self.warp.inverse(self.posterior.predict(X).mean))

    def objectives(self, Z: Array) -> Array:
        """The objectives' costs (..., m) in their own units, from outputs `Z` on the warp's scale."""
        return self.costs.of(self.costs.possible(self.objective_warp.inverse(Z[..., : self.n_obj])))

    def objectives_at(self, prediction: Prediction, deviations: float) -> Array:
        """The objectives' worst costs (c, m) within so many `deviations`, or their best if it is negative."""
        mean, std, _ = prediction
        if self.costs.is_plain:
            return self.objectives(mean + deviations * std)
        low, high = mean - abs(deviations) * std, mean + abs(deviations) * std
        if deviations > 0:
            return np.asarray(np.maximum(self.objectives(low), self.objectives(high)))
        return self.objectives(np.clip(self._floors, low, high))

    def folded(self, Z: Array) -> Array:
        """The costs of the first few outputs `Z` (..., j), with both on the warp's scale and no slack."""
        if self.costs.is_plain:
            return Z
        warp = self.warp.taking(slice(Z.shape[-1]))
        return warp.forward(
            self.costs.of(self.costs.possible(warp.inverse(Z))) + self.costs.slack[: Z.shape[-1]]
        )

    def folded_at(self, prediction: Prediction, deviations: float) -> Array:
        """As `folded`, the worst costs (c, k) within so many `deviations`, or the best if it is negative."""
        mean, std, _ = prediction
        if self.costs.is_plain:
            return mean + deviations * std
        low, high = mean - abs(deviations) * std, mean + abs(deviations) * std
        if deviations > 0:
            return np.asarray(np.maximum(self.folded(low), self.folded(high)))
        return self.folded(np.clip(self._floors, low, high))

    def edges(self, levels: Array, outputs: Any) -> tuple[Array, Array] | None:
        """The floors and mirror images of `levels` of those `outputs`, as `criteria.censored` takes them."""
        if self.costs.is_plain:
            return None
        warp = self.warp.taking(outputs)
        mirrors = warp.forward(-warp.inverse(levels))
        return self._floors[outputs], np.where(self.costs.folded[outputs], mirrors, np.nan)

    @cached_property
    def _floors(self) -> Array:
        return self.warp.forward(np.where(self.costs.folded, 0.0, self.costs.low))

    def next_result(self, X: Array, weights: Array | float = 1.0) -> tuple[Array, Array]:
        """Means and deviations (c, k) of results at `X`, on the warp's scale, with noise times `weights`."""
        mean, std, _ = self.posterior.predict(X)
        return mean, np.sqrt(std**2 + self.posterior.noise * weights)

    def widened(self, factor: Array) -> "Models":
        """A copy with each output's deviations times its `factor` (k,)."""
        return replace(self, posterior=self.posterior.scaled(factor))

    def condition_on_pending(self, X: Array) -> "Models":
        """The models as if results at `X` (h, d) had come out at their means."""
        return replace(self, posterior=self.posterior.condition_on_pending(X))

    def with_failures(self, failure: Posterior, failed: Array) -> "Models":
        """A copy with the `failure` model, and with no uncertainty left at the `failed` inputs.

        Nothing more can be learnt at a failed design, so its uncertainty must not attract the search.
        """
        posterior = self.posterior.condition_on_pending(failed)
        return replace(self, posterior=replace(posterior, n_observed=len(posterior.X)), failure=failure)


def fit_outputs(
    X: Array,
    Y: Array,
    n_obj: int,
    noise: Array,
    process: Process,
    previous: Hyperparameters | None,
    owners: Array | None = None,
    inform: Callable[[Models, Array, Array, Array], Models] = lambda models, *results: models,
    lens: Lens | None = None,
    weights: Array | None = None,
) -> tuple[Models, Hyperparameters]:
    """Fit our processes to `Y` (n, k), whose `noise` (k,) is a deviation, or NaN if unknown.

    `owners` (d,) are the inputs' variables, if some have several. `inform` adds related sources to models.
    The `lens` gives the part of the cube that is modelled, and the logarithms of the variables. `weights`
    (n, k) are each result's noise variance, over that of its output.
    """
    W = np.ones(Y.shape) if weights is None else weights
    idle, duplicate_results = np.zeros((len(noise), X.shape[1]), dtype=bool), np.zeros(Y.shape, dtype=bool)
    if process.calibrated:
        exact = np.where(noise > 0, np.nan, Y)
        idle = repeats.idle_inputs(X, exact, np.arange(X.shape[1]) if owners is None else owners)
        duplicate_results = repeats.duplicate_results(X, exact, idle)

    linear, rows = Warp.spanning(Y, n_obj), fitted_rows(len(X))
    variance, U = (noise / linear.unit) ** 2, np.where(duplicate_results, np.nan, np.abs(linear.forward(Y)))
    lens = lens or Lens(np.zeros(X.shape[1]))
    plain, logs = lens.linear(X[rows])[0] if np.ndim(lens.width) else X[rows], lens(X[rows])[0]
    parts = [Evidence.of(plain, U[rows].T, variance, process, W[rows].T)]
    if process.smooth is not None:
        views = [plain, logs] if process.logarithmic and lens.growth.max(initial=0) > MIN_GROWTH else [plain]
        parts += [Evidence.of(view, U[rows].T, variance, process.smooth, W[rows].T) for view in views]
    if previous is not None and previous.theta.shape != (len(parts) * len(noise), X.shape[1] + 5):
        previous = None
    if process.borrowing and previous is not None:
        parts[OWN] = parts[OWN].borrowing(previous.theta[: len(noise)])
    is_objective = np.arange(len(noise)) < n_obj
    handicaps = np.outer(np.arange(len(parts)) != OWN, np.where(is_objective, *process.handicaps))
    found = tuned(Evidence.stacked([part.ignoring(idle) for part in parts]), len(X), previous, handicaps)

    def conditioned(rows: slice, fitted: Hyperparameters) -> Models:
        theta, forms = fitted.chosen, np.resize(fitted.forms, len(noise))
        warp = Warp.spanning(Y[rows], n_obj).bent(np.exp(theta[:, BENDING]))
        posterior = condition(
            X[rows],
            warp.forward(Y[rows]),
            theta,
            (noise / warp.unit) ** 2,
            bowl=process.bowl,
            cautious=process.cautious & (forms == OWN) & is_objective,
            n_duplicates=duplicate_results[rows].sum(axis=0),
            views=lens.views(forms == LOGARITHMIC),
            weights=W[rows],
        )
        return inform(Models.of(posterior, warp, n_obj), X[rows], Y[rows], W[rows])

    if process.calibrated:
        found = replace(found, errors=_step_ahead_errors(X, Y, previous, conditioned), n_judged=len(X))
    return conditioned(slice(None), found), found


def _step_ahead_errors(
    X: Array,
    Y: Array,
    previous: Hyperparameters | None,
    conditioned: Callable[[slice, Hyperparameters], Models],
) -> Array:
    """The latest errors (w, k), in deviations, with those of the results since the `previous` fit added."""
    k = Y.shape[1]
    if previous is None or not previous.n_judged:
        return np.empty((0, k))
    known = previous.n_judged
    old = previous.errors.ravel()[previous.errors.size % k :].reshape(-1, k)  # a journal holds them flat
    if known >= len(X):
        return old
    models = conditioned(slice(max(known - MAX_FITTED, 0), known), previous)
    mean, std = models.next_result(X[known:])
    return np.vstack([old, (models.warp.forward(Y[known:]) - mean) / std])[-calibration.WINDOW :]


def fit_prior(X: Array, Y: Array, n_obj: int, noise: Array) -> Models:
    """Models with the prior's length scales and a generous nugget: the fallback when a fit fails."""
    linear = Warp.spanning(Y, n_obj)
    Z = linear.forward(Y)
    theta = Evidence.of(X, Z.T, noise + np.nan, Process(trend=TREND)).prior[0]
    return Models.of(condition(X, Z, theta, np.zeros(len(theta))), linear, n_obj)


def fit_given(
    estimator: Any, X: Array, Y: Array, n_obj: int, noise: Array, seed: int, weights: Array | None = None
) -> Models:
    """Fit a copy of the user's estimator to each output."""
    from pymoo_mei.surrogate.adapter import fit_copies

    linear = Warp.spanning(Y, n_obj)
    known = np.where(np.isnan(Y).all(axis=0), 0.0, Y)
    standard = replace(linear, origin=np.nanmean(known, axis=0), unit=np.abs(linear.unit))
    spread = np.nanstd(standard.forward(known), axis=0)
    standard = replace(standard, unit=standard.unit * np.where(spread > 1e-9, spread, 1.0))
    posterior = fit_copies(estimator, X, standard.forward(Y), (noise / standard.unit) ** 2, seed, weights)
    return Models.of(posterior, standard, n_obj)


def fit_failures(
    worked: Array, failed: Array, previous: Hyperparameters | None
) -> tuple[Posterior, Hyperparameters]:
    """The posterior of a label, -1 at the inputs `worked` and +1 at `failed`, and its hyperparameters.

    This is regression on the labels. Unlike a Laplace classifier, it is sure at a design that it has seen.
    """
    X = np.vstack([worked, failed])
    labels = np.repeat([0.0, 1.0], [len(worked), len(failed)])[None]
    rows, exact = fitted_rows(len(X)), np.zeros(1)
    evidence = Evidence.of(X[rows], labels[:, rows], exact, LABELS)
    found = tuned(evidence, len(X), previous)
    return condition(X, 2 * labels.T - 1, found.theta, exact, cautious=True), found


def fitted_rows(n: int) -> Array | slice:
    """All of `n` rows, or an even sample of MAX_FITTED."""
    return slice(None) if n <= MAX_FITTED else np.linspace(0, n - 1, MAX_FITTED).astype(int)
