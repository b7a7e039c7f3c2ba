"""What the search maximises over designs: a criterion, times the chance of a valid result."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei.criteria import batch
from pymoo_mei.criteria.boxes import decompose
from pymoo_mei.criteria.censored import Edges
from pymoo_mei.criteria.single import log_all_below, log_ehi, log_mei
from pymoo_mei.surrogate.linalg import cholesky, cholesky_pullback
from pymoo_mei.surrogate.models import Models
from pymoo_mei.surrogate.posterior import Prediction

MAX_BOXES = 400  # beyond this many, EHI gives way to a sum over the largest orthants
N_DRAWS = 128
SMOOTHING = 0.05  # width of the smoothed (t)+, in deviations of the batch's first design
# A failure teaches nothing about the objectives, so its risk counts this many times over.
FAILURE_AVERSION = 4.0
# That is not enough when all promising designs lie where the simulator fails, since the log criterion falls
# without limit elsewhere. A wary search then keeps the failure label's mean, plus this many deviations,
# below a level between -1 (works) and 0.
SAFE_DEVIATIONS, SAFE_LEVEL = 1.5, -0.8
WALL = 1e3  # the weight of the squared risk, which steers the climb along the edge of what is safe

# From the objectives' means (c, m), deviations (c, m) and loadings (m, c, h) to a logarithm (c,)
# and its gradients in the three. The last may be None.
Criterion = Callable[[Array, Array, Array], tuple[Array, Array, Array, Array | None]]


@dataclass(frozen=True)
class Acquisition:
    """log of criterion x P(feasible) x P(no failure) x P(feasible and dominating `target`)^caution."""

    models: Models
    criterion: Criterion
    target: Array | None = None  # on the models' scale
    caution: float = 0.0
    wary: bool = False

    def risk(self, X: Array) -> Array:
        """How far (c,) each of the inputs `X` is from being safe; 0 for all unless `wary`."""
        if not self.wary or self.models.failure is None:
            return np.zeros(len(X))
        return _risk(self.models.failure.predict(X))[:, 0]

    def values(self, X: Array, prediction: Prediction | None = None) -> Array:
        """Values (c,) at the inputs `X` (c, d), reusing their `prediction` if it is at hand."""
        value = self._terms(prediction or self.models.posterior.predict(X))[0]
        return value if self.models.failure is None else value + self._log_success(X)[0]

    def __call__(self, X: Array) -> tuple[Array, Array]:
        """Values (c,) and gradients (c, d)."""
        prediction, pullback = self.models.posterior.predict_with_pullback(X)
        value, d_mean, d_std, d_loadings = self._terms(prediction)
        gradient = pullback(d_mean, d_std, d_loadings)
        if self.models.failure is None:
            return value, gradient
        success, d_success = self._log_success(X)
        return value + success, gradient + d_success

    @cached_property
    def _edges(self) -> tuple[Edges | None, Edges | None]:
        """The `Edges` of the target, and those of the constraints' limits."""
        models, m = self.models, self.models.n_obj
        aimed = None if self.target is None else models.edges(self.target, slice(m))
        return aimed, models.edges(models.limits, slice(m, None))

    def _log_success(self, X: Array) -> tuple[Array, Array]:
        """The weighted log probability (c,) of no failure, less any penalty for risk; its gradient (c, d)."""
        assert self.models.failure is not None
        label, pullback = self.models.failure.predict_with_pullback(X)
        value, d_mean, d_std = log_all_below(label.mean, label.std, np.zeros(1))
        power = FAILURE_AVERSION * (1 + self.caution)
        risk = self.wary * _risk(label)
        slope = 2 * WALL * risk
        gradient = pullback(power * d_mean - slope, power * d_std - SAFE_DEVIATIONS * slope, None)
        return power * value - WALL * risk[:, 0] ** 2, gradient

    def _terms(self, prediction: Prediction) -> tuple[Array, Array, Array, Array | None]:
        """The log acquisition without failures, and its gradients in the fields of the `prediction`."""
        m, (mean, std, loadings) = self.models.n_obj, prediction
        value, d_mean, d_std, d_loadings = self.criterion(mean[:, :m], std[:, :m], loadings[:m])
        if self.caution and self.target is not None:
            chance, by_mean, by_std = log_all_below(mean[:, :m], std[:, :m], self.target, self._edges[0])
            value = value + self.caution * chance
            d_mean, d_std = d_mean + self.caution * by_mean, d_std + self.caution * by_std
        if len(self.models.limits):
            chance, by_mean, by_std = log_all_below(
                mean[:, m:], std[:, m:], self.models.limits, self._edges[1]
            )
            power = 1 + self.caution
            value = value + power * chance
            d_mean, d_std = np.hstack([d_mean, power * by_mean]), np.hstack([d_std, power * by_std])
        return value, d_mean, d_std, d_loadings


def _risk(label: Prediction) -> Array:
    return np.maximum(label.mean + SAFE_DEVIATIONS * label.std - SAFE_LEVEL, 0)


def ehi_criterion(models: Models, front: Array, target: Array) -> Criterion:
    """log EHI over `front` up to `target`, both on the models' scale.

    While no point of `front` dominates the target, this is mEI: property 1 of the paper.
    """
    if not (front < target).all(axis=1).any():
        edges = models.edges(target, slice(models.n_obj))
        return lambda mean, std, loadings: (*log_mei(mean, std, target, edges), None)
    boxes = decompose(front, target, MAX_BOXES)
    edges = models.edges(boxes.level, boxes.objective)
    return lambda mean, std, loadings: (*log_ehi(mean, std, boxes, edges), None)


def extension_criterion(models: Models, target: Array, *, product_first: bool) -> Criterion:
    """q-mEI, or mq-EI, of the held designs with one more, as a function of that one."""
    m, posterior = models.n_obj, models.posterior
    held = posterior.predict(posterior.X[posterior.n_observed :])
    h = len(held.mean)
    draws = _draws(m, h + 1)
    past, own = draws[:, :h], draws[:, h, None, :]
    width = SMOOTHING * np.hypot(held.loadings[:m, 0, 0], held.std[0, :m])
    terms = batch.log_improvement(held.mean.T[:m, :, None] + held.loadings[:m] @ past, target, width)
    best = batch.best_so_far(terms[0], product_first=product_first)

    def criterion(mean: Array, std: Array, loadings: Array) -> tuple[Array, Array, Array, Array]:
        Y = mean.T[:, :, None] + loadings @ past + std.T[:, :, None] * own
        terms, slope = batch.log_improvement(Y, target, width)
        value, d_terms = batch.log_extension(terms, best, product_first=product_first)
        d_Y = d_terms * slope
        return value, d_Y.sum(axis=2).T, (d_Y * own).sum(axis=2).T, d_Y @ past.transpose(0, 2, 1)

    return criterion


def joint_criterion(
    models: Models, target: Array, pending: Array, start: Array, *, product_first: bool
) -> Callable[[Array], tuple[Array, Array]]:
    """log q-mEI, or log mq-EI, of `pending` (h, d) with a free batch like `start`, as one row (1, q d).

    For problems without constraints or failures.
    """
    posterior, h = models.posterior, len(pending)
    draws = _draws(models.n_obj, h + len(start))
    width = SMOOTHING * posterior.predict(start[:1]).std[0]

    def criterion(flat: Array) -> tuple[Array, Array]:
        X = np.vstack([pending, flat.reshape(start.shape)])
        mean, cov, pullback = posterior.joint_with_pullback(X)
        L = cholesky(cov)
        terms, slope = batch.log_improvement(mean.T[:, :, None] + L @ draws, target, width)
        value, d_terms = batch.log_batch(terms, product_first=product_first)
        d_Y = d_terms * slope
        d_cov = cholesky_pullback(L, d_Y @ draws.transpose(0, 2, 1))
        return np.array([value]), pullback(d_Y.sum(axis=2).T, d_cov)[h:].reshape(1, -1)

    return criterion


def _draws(n_obj: int, q: int) -> Array:
    """Draws (m, q, s), cut from a few cached sizes."""
    return batch.normal_draws(N_DRAWS, n_obj, 32 * -(-q // 32))[:, :q]
