"""One iteration, from observations to designs: `fit`, `assess`, then `build_batch`."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pymoo_mei._arrays import Array, dominates, nondominated
from pymoo_mei.search.batch import Situation
from pymoo_mei.search.observations import Observations
from pymoo_mei.search.optima import predicted_optima
from pymoo_mei.search.sampling import candidates
from pymoo_mei.search.space import DesignSpace
from pymoo_mei.surrogate import models as fitting
from pymoo_mei.surrogate.models import Models, Tuning
from pymoo_mei.targeting.line import Line
from pymoo_mei.targeting.strategies import Progress
from pymoo_mei.targeting.survey import Outlook, survey_front

N_LEAST_INFEASIBLE = 3  # designs to search around while none is feasible


@dataclass(frozen=True)
class Memory:
    """All that one iteration hands to the next, besides the observations."""

    outputs: Tuning | None = None
    failure: Tuning | None = None
    progress: Progress = field(default_factory=Progress)


@dataclass(frozen=True)
class Fit:
    """`outputs` (n, k) are the observed ones, with the models' means where there is noise."""

    models: Models
    memory: Memory
    outputs: Array
    trouble: str | None  # why the fallback was used


def fit(
    data: Observations, space: DesignSpace, surrogate: Any, memory: Memory, rng: np.random.Generator
) -> Fit:
    """Model the outputs, and the failures if there are any."""
    X, Y = data.training(space)
    tuning, trouble = memory.outputs, None
    try:
        if surrogate is None:
            models, tuning = fitting.fit_outputs(X, Y, data.n_obj, data.noise, tuning)
        else:
            seed = int(rng.integers(2**31))
            models = fitting.fit_given(surrogate, X, Y, data.n_obj, data.noise, seed)
        np.asarray_chkfinite(models.posterior.innovations)
    except Exception as error:  # a user's estimator may raise anything; the run is worth more
        models, tuning = fitting.fit_prior(X, Y, data.n_obj, data.noise), None
        trouble = f"{type(error).__name__}: {error}"

    failure_tuning = None
    if data.avoided.any():
        failed = space.inputs(np.unique(data.rows[data.avoided], axis=0))
        failure, failure_tuning = fitting.fit_failures(X, failed, memory.failure)
        models = models.with_failures(failure, failed)

    outputs, noisy = data.outputs, data.noise != 0
    if noisy.any():
        mean = models.posterior.predict(space.inputs(data.rows[data.modelled])).mean
        outputs = outputs.copy()
        outputs[np.ix_(data.modelled, noisy)] = models.warp.inverse(mean)[:, noisy]
    return Fit(models, replace(memory, outputs=tuning, failure=failure_tuning), outputs, trouble)


def assess(
    data: Observations,
    fitted: Fit,
    space: DesignSpace,
    ref_point: Array | None,
    rng: np.random.Generator,
) -> Situation:
    """Draw candidates, add the models' optima, and survey the front on them."""
    models = fitted.models
    front, parents = _front_and_parents(data, fitted, ref_point)
    rows = candidates(space, parents, rng)
    outlook = Outlook.of(models, space.inputs(rows), front)
    optima = rows[:0]
    # Once the target is dominated, it fixes the region of interest, and rough ends will do.
    if ref_point is None or not dominates(front, ref_point).any():
        optima = predicted_optima(models, space, rows, outlook, ref_point, rng)
        rows, outlook = (
            np.vstack([rows, optima]),
            outlook.extended(models, space.inputs(optima), front),
        )
    survey = survey_front(models, outlook, len(optima), front, ref_point, rng)
    return Situation(models, front, rows, outlook.prediction, survey)


def _front_and_parents(data: Observations, fitted: Fit, ref_point: Array | None) -> tuple[Array, Array]:
    """The empirical front (p, m), and the rows around which to draw candidates."""
    m, usable = data.n_obj, data.modelled & data.allowed
    feasible = usable & (fitted.outputs[:, m:] <= 0).all(axis=1)
    F, rows = fitted.outputs[feasible, :m], data.rows[feasible]
    if not len(F):
        scaled = fitted.models.warp.forward(fitted.outputs[data.modelled])[:, m:]
        violation = np.maximum(scaled - fitted.models.limits, 0).sum(axis=1)
        return F, data.rows[data.modelled][violation.argsort(kind="stable")[:N_LEAST_INFEASIBLE]]
    on_front = nondominated(F)
    front, rows = F[on_front], rows[on_front]
    # The designs nearest the goal are repeated, to make up half of the parents.
    entries = Line.through(front.min(axis=0), front.max(axis=0), ref_point).entry(front)
    inside = 0 if ref_point is None else int(dominates(front, ref_point).sum())
    nearest = entries.argsort(kind="stable")[: max(inside, 3)]
    return front, np.vstack([rows, rows[np.resize(nearest, len(rows))]])
