"""One iteration, from observations to designs: `fit`, `assess`, then `Search.batch`."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from pymoo_mei._arrays import Array, dominates, nondominated
from pymoo_mei.search.course import course
from pymoo_mei.search.observations import Observations
from pymoo_mei.search.optima import predicted_optima
from pymoo_mei.space.sampling import draw_candidates, moved_to_bounds
from pymoo_mei.space.space import DesignSpace
from pymoo_mei.surrogate import models as fitting
from pymoo_mei.surrogate.fit import Process
from pymoo_mei.surrogate.lens import Lens
from pymoo_mei.surrogate.models import Models
from pymoo_mei.surrogate.posterior import Posterior
from pymoo_mei.surrogate.sources import Source, with_best_source
from pymoo_mei.surrogate.tuning import Hyperparameters
from pymoo_mei.targeting.line import Line
from pymoo_mei.targeting.strategies import Progress
from pymoo_mei.targeting.survey import Candidates, Estimation, Survey, survey_front

N_LEAST_INFEASIBLE = 3  # designs to search around while none is feasible


@dataclass(frozen=True)
class SearchState:
    """All that one iteration hands to the next, besides the observations."""

    outputs: Hyperparameters | None = None
    failure: Hyperparameters | None = None
    progress: Progress = field(default_factory=Progress)
    coarse: Hyperparameters | None = None


@dataclass(frozen=True)
class Fit:
    """The models of one iteration, and the state to hand to the next.

    `signed` (n, k) are the observed outputs, with the models' means where there is noise.
    """

    models: Models
    state: SearchState
    signed: Array
    trouble: str | None  # why the fallback was used

    @property
    def outputs(self) -> Array:
        """The costs (n, k) of the `signed` outputs."""
        return self.models.costs.of(self.signed)


def fit(
    data: Observations,
    space: DesignSpace,
    process: Process,
    surrogate: Any,
    state: SearchState,
    rng: np.random.Generator,
    sources: Sequence[Source] = (),
) -> Fit:
    """Model the outputs, by the user's `surrogate` if there is one, and the failures if there are any."""
    models, of_outputs, trouble = fit_models(
        *data.training(space), data, space, process, surrogate, state.outputs, rng, sources
    )
    of_failures = None
    if data.avoided.any():
        failure, failed, of_failures = fit_failures(data, space, state.failure)
        models = models.with_failures(failure, failed)

    signed, noisy = data.signed, data.noise != 0
    if noisy.any():
        signed, means = signed.copy(), models.median(space.inputs(data.rows[data.complete]))
        signed[np.ix_(data.complete, noisy)] = means[:, noisy]
    return Fit(models, replace(state, outputs=of_outputs, failure=of_failures), signed, trouble)


def fit_failures(
    data: Observations, space: DesignSpace, previous: Hyperparameters | None
) -> tuple[Posterior, Array, Hyperparameters]:
    """The model of where the simulator fails, the inputs at which it has, and the hyperparameters."""
    failed = space.inputs(np.unique(data.rows[data.avoided], axis=0))
    is_training_set = (data.ran_normally == data.modelled).all()
    worked = data.training(space)[0] if is_training_set else space.inputs(data.rows[data.ran_normally])
    failure, found = fitting.fit_failures(worked, failed, previous)
    return failure, failed, found


def fit_models(
    X: Array,
    Y: Array,
    weights: Array,
    data: Observations,
    space: DesignSpace,
    process: Process,
    surrogate: Any,
    previous: Hyperparameters | None,
    rng: np.random.Generator,
    sources: Sequence[Source] = (),
    lens: Lens | None = None,
) -> tuple[Models, Hyperparameters | None, str | None]:
    """The models of `Y` (n, k) at `X` (n, d), their hyperparameters, and the reason for any fallback.

    `weights` (n, k) are each result's noise variance, over that of its output.
    """
    m, noise, found, trouble = data.n_obj, data.noise, previous, None
    if not len(X):  # only a source has results, so the models of our own are their priors
        X, Y, previous = np.full((1, X.shape[1]), 0.5), np.full((1, len(noise)), np.nan), None
        weights = np.ones(Y.shape)

    def inform(models: Models, X: Array, Y: Array, weights: Array) -> Models:
        return with_best_source(models, sources, X, Y, noise, weights)

    whole, Y = Y, Y if data.known is None else np.where(data.known.mask(len(noise)), np.nan, Y)
    try:
        if surrogate is None:
            lens = lens or Lens(space.growth)
            models, found = fitting.fit_outputs(
                X, Y, m, noise, process, previous, space.owners, inform, lens, weights
            )
        else:
            models = fitting.fit_given(surrogate, X, Y, m, noise, int(rng.integers(2**31)), weights)
            models = inform(models, X, Y, weights)
        np.asarray_chkfinite(models.posterior.innovations)
    except Exception as error:  # a user's estimator may raise anything; the run is worth more
        models, found, trouble = fitting.fit_prior(X, Y, m, noise), None, f"{type(error).__name__}: {error}"
    if data.known is not None:  # a few results may show little of a known output's range
        seen = np.vstack([whole, *(source.Y for source in sources)])
        models = data.known.added_to(models, seen)
    return replace(models, costs=data.costs), found if np.isfinite(whole).any() else None, trouble


def assess(
    data: Observations,
    fitted: Fit,
    space: DesignSpace,
    ref_point: Array | None,
    estimation: Estimation,
    rng: np.random.Generator,
    *,
    thorough: bool = False,
) -> Survey:
    """Draw candidates, add the models' optima, and survey the front on them."""
    models = fitted.models
    front, parents = _front_and_parents(data, fitted, ref_point)
    hinted = (
        parents[:0]
        if models.link is None
        else _parents_from_source(models, space, ref_point, estimation.alpha)
    )
    rows = draw_candidates(space, np.vstack([parents, hinted]), rng, models.relevance)
    # Once the target is dominated, it fixes the region of interest, and rough ends will do to search.
    needs_ends = thorough or ref_point is None or not dominates(front, ref_point).any()
    if needs_ends and estimation.jumps and len(front):
        rows = np.vstack([rows, moved_to_bounds(space, parents[front.argmin(axis=0)], rng)])
    candidates = Candidates.of(models, rows, space.inputs(rows), front, estimation.alpha)
    optima = rows[:0]
    if needs_ends:
        optima = predicted_optima(models, space, candidates, ref_point, estimation, rng)
        candidates = candidates.extended(models, optima, space.inputs(optima), front)
    return survey_front(
        models,
        candidates,
        len(optima),
        front,
        ref_point,
        estimation,
        partial(course, data, fitted.outputs, space, models if thorough else None),
        rng,
    )


def _front_and_parents(data: Observations, fitted: Fit, ref_point: Array | None) -> tuple[Array, Array]:
    """The empirical front (p, m), and the rows around which to draw candidates, the front's first."""
    m, on_front = data.n_obj, data.on_front(fitted.outputs)
    front, rows = fitted.outputs[on_front, :m], data.rows[on_front]
    if not len(front):
        costs = np.where(data.complete[:, None], fitted.outputs, data.measured())[data.ran_normally]
        scaled = fitted.models.warp.forward(costs + data.costs.slack)[:, m:]
        violation = np.maximum(scaled - fitted.models.limits, 0).sum(axis=1)
        return front, data.rows[data.ran_normally][violation.argsort(kind="stable")[:N_LEAST_INFEASIBLE]]
    return front, _parents(front, rows, ref_point)


def _parents_from_source(models: Models, space: DesignSpace, ref_point: Array | None, alpha: float) -> Array:
    """Rows around which to draw candidates: the related source's designs that the models put on the front."""
    assert models.link is not None
    X = models.link.designs
    found = Candidates.of(models, space.rows_at(X), X, np.empty((0, models.n_obj)), alpha)
    best = np.flatnonzero(found.likely)[nondominated(found.F[found.likely])]
    return _parents(found.F[best], found.rows[best], ref_point)


def _parents(front: Array, rows: Array, ref_point: Array | None) -> Array:
    """The `rows` of the `front`. Those nearest the goal are repeated, to make up half of the parents."""
    entries = Line.through(front.min(axis=0), front.max(axis=0), ref_point).entry(front)
    inside = 0 if ref_point is None else int(dominates(front, ref_point).sum())
    nearest = entries.argsort(kind="stable")[: max(inside, 3)]
    return np.vstack([rows, rows[np.resize(nearest, len(rows))]])
