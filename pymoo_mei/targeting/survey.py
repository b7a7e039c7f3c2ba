"""What the models say about the Pareto front, by conditional simulation."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr

from pymoo_mei._arrays import Array, nondominated
from pymoo_mei.criteria.single import log_all_below
from pymoo_mei.surrogate.linalg import cholesky
from pymoo_mei.surrogate.models import Models
from pymoo_mei.surrogate.posterior import Prediction
from pymoo_mei.targeting.extremes import settled_extremes, widened
from pymoo_mei.targeting.line import Line, finite_target, line_uncertainty

MAX_RIVALS = 24  # predicted front points against which a candidate's chances are judged
OPTIMISM = 2.0  # an optimistic prediction is this many deviations below the mean
PESSIMISM = 1.0  # a pessimistic one is this many above it


@dataclass(frozen=True)
class Estimation:
    """How a strategy estimates the front.

    Attributes
    ----------
    extremes : callable
        Gives the Ideals and Nadirs of simulated sets.
    alpha : float
        Of alpha-dominance, in seeking the designs at the ends of the front.
    raw : bool
        Distances are in the objectives' own units, and not in shares of N - I.
    n_fronts : int
        Simulated in antithetic pairs.
    n_points : int
        Drawn for each, besides the observed front and the models' optima.
    max_steps, tolerance
        A climb ends after so many steps, or when the next promises less than this in the log criterion.
    jumps : bool
        Also seek the ends among the observed ones with a variable moved to a bound, which no climb reaches.
    """

    extremes: Callable[[Array, Array, Array], tuple[Array, Array]]
    alpha: float
    raw: bool
    n_fronts: int
    n_points: int
    max_steps: int
    tolerance: float
    jumps: bool = False


@dataclass(frozen=True)
class Candidates:
    """c designs that have not been evaluated, with what the models predict for them.

    Attributes
    ----------
    rows, X : (c, v) and (c, d) arrays
        The designs, and the models' inputs for them.
    F : (c, m) array
        Medians, in the objectives' own units.
    log_valid : (c,) array
        Log probability that the design runs and is feasible.
    likely : (c,) bool array
        The designs that probably do, or else the likeliest one.
    ideal, nadir : (m,) arrays
        Rough ones, of the observed front and the likely designs together.
    """

    rows: Array
    X: Array
    prediction: Prediction
    F: Array
    log_valid: Array
    likely: Array
    ideal: Array
    nadir: Array

    @classmethod
    def of(cls, models: Models, rows: Array, X: Array, front: Array, alpha: float) -> "Candidates":
        """The `rows`, whose inputs are `X`, with the predictions of `models`. `front` is the observed one."""
        prediction = models.posterior.predict(X)
        F, log_valid = _forecast(models, X, prediction)
        likely = _likely(log_valid, front)
        box = settled_extremes(np.vstack([front, F[likely]]), models.spans, alpha)
        return cls(rows, X, prediction, F, log_valid, likely, *box)

    def extended(self, models: Models, rows: Array, X: Array, front: Array) -> "Candidates":
        """A copy with `rows`, whose inputs are `X`, added at the end. The Ideal and Nadir stay."""
        prediction = models.posterior.predict(X)
        F, log_valid = _forecast(models, X, prediction)
        pairs = zip(self.prediction, prediction, strict=True)
        log_valid = np.concatenate([self.log_valid, log_valid])
        return replace(
            self,
            rows=np.vstack([self.rows, rows]),
            X=np.vstack([self.X, X]),
            prediction=Prediction(*(np.concatenate(pair, axis=-2) for pair in pairs)),
            F=np.vstack([self.F, F]),
            log_valid=log_valid,
            likely=_likely(log_valid, front),
        )


@dataclass(frozen=True)
class Course:
    """How the run has gone, by its results alone.

    Attributes
    ----------
    stalled : int
        Designs that the models have chosen since a result last got nearer to the goal.
    saturated : int
        The same since one last added to the front within the target, if that is met.
    is_closing : bool
        Whether the latest results have gone a good part of the way that was left to the goal.
    leader : (d,) array or None
        The inputs of the result that has come nearest to the goal.
    flatness : (m,) array
        The share of each objective's results that tie for the worst.
    failures : (c,) bool array
        Which designs have failed, in order, leaving out the run's own initial design.
    surprise : float
        In spans, the median error when each result is predicted from all others: over all results or over
        the latest, whichever is more. Infinite in a survey that only serves the search.
    """

    stalled: int
    saturated: int
    is_closing: bool
    leader: Array | None
    flatness: Array
    failures: Array
    surprise: float

    @property
    def is_flat(self) -> bool:
        """Whether an objective has shown one value over most of the box, which tells a model nothing."""
        return bool((self.flatness > 0.5).any())


@dataclass(frozen=True)
class Survey:
    """What is known after the latest result: the estimated line, and where fronts cross it.

    Attributes
    ----------
    models, candidates
        What the survey was made from. The search starts from the same candidates.
    front : (p, m) array
        The observed one.
    ref_point : (m,) array or None
    ideal, nadir : (m,) arrays
        Medians over the simulated fronts.
    doubt : (2, m) array
        Mean deviations of the simulated Ideals and Nadirs from those, in spans.
    line_uncertainty : float
    predicted, optimistic : float
        Where the front of the means crosses, and that of the means less OPTIMISM deviations.
    chance : float
        The highest probability that a candidate is feasible and dominates the target; 0 without one.
    """

    models: Models
    candidates: Candidates
    front: Array
    ref_point: Array | None
    ideal: Array
    nadir: Array
    doubt: Array
    line: Line
    line_uncertainty: float
    predicted: float
    optimistic: float
    chance: float
    course: Course

    @property
    def is_reached(self) -> bool:
        """Whether a result meets the target."""
        return self.line.has_target and bool((self.line.entry(self.front) <= self.line.knots[1]).any())


def survey_front(
    models: Models,
    candidates: Candidates,
    n_optima: int,
    front: Array,
    ref_point: Array | None,
    estimation: Estimation,
    course: Callable[[Line], Course],
    rng: np.random.Generator,
) -> Survey:
    """The survey from fronts simulated on the last `n_optima` candidates and others that may be optimal."""
    m, warp = models.n_obj, models.objective_warp
    chosen = _simulation_points(models, candidates, n_optima, front, rng)[: estimation.n_points + n_optima]
    F, valid = _simulate(models, candidates.X[chosen], front, estimation.n_fronts, rng)
    ideals, nadirs = estimation.extremes(F, valid, candidates.nadir - candidates.ideal)
    ideal, nadir = np.median([ideals, nadirs], axis=1)
    nadir = widened(ideal, nadir, models.spans)
    line = Line.through(ideal, nadir, finite_target(ref_point, ideal, nadir, front), raw=estimation.raw)
    doubt = np.abs([ideals - ideal, nadirs - nadir]).mean(axis=1) / line.span

    mean, std, _ = candidates.prediction
    hoped = models.objectives_at(candidates.prediction, -OPTIMISM)
    possible = candidates.likely | (candidates.log_valid > log_ndtr(-OPTIMISM))
    observed = line.entry(front).min(initial=np.inf)
    chance = 0.0
    if line.has_target and (line.vertices[1] >= models.costs.low[:m]).all():
        target = warp.forward(line.vertices[1])
        dominating = log_all_below(mean[:, :m], std[:, :m], target, models.edges(target, slice(m)))[0]
        chance = float(np.exp((dominating + candidates.log_valid).max()))
    return Survey(
        models,
        candidates,
        front,
        ref_point,
        ideal,
        nadir,
        doubt,
        line,
        line_uncertainty(np.where(valid, line.entry(F), np.inf).min(axis=1)),
        predicted=float(line.entry(candidates.F[candidates.likely]).min(initial=observed)),
        optimistic=float(line.entry(hoped[possible]).min(initial=observed)),
        chance=chance,
        course=course(line),
    )


def evident_line(survey: Survey | None, front: Array, ref_point: Array | None) -> Line:
    """The line between the ends of the front that `front` and pessimistic predictions give evidence for.

    Simulated ends are the better guide to a search, but wherever the models are unsure they lie far out.
    """
    F, span = front, Line.through(front.min(axis=0), front.max(axis=0)).span
    if survey is not None:
        pessimistic = survey.models.objectives_at(survey.candidates.prediction, PESSIMISM)
        F, span = np.vstack([front, pessimistic[survey.candidates.likely]]), survey.line.span
    ideal, nadir = settled_extremes(F, span)
    return Line.through(ideal, nadir, finite_target(ref_point, ideal, nadir, front))


def _forecast(models: Models, X: Array, prediction: Prediction) -> tuple[Array, Array]:
    """The objectives' medians (c, m), and the log probability (c,) that each design runs and is feasible."""
    m, (mean, std, _) = models.n_obj, prediction
    edges = models.edges(models.limits, slice(m, None))
    log_valid = log_all_below(mean[:, m:], std[:, m:], models.limits, edges)[0]
    if models.failure is not None:
        label = models.failure.predict(X)
        log_valid += log_ndtr(-label.mean / label.std)[:, 0]
    return models.objectives(mean), log_valid


def _likely(log_valid: Array, front: Array) -> Array:
    """Mask (c,) of the probably valid designs; of the likeliest, if none is and the `front` is empty."""
    return log_valid >= (np.log(0.5) if len(front) else min(np.log(0.5), log_valid.max()))


def _simulation_points(
    models: Models, candidates: Candidates, n_optima: int, front: Array, rng: np.random.Generator
) -> Array:
    """The candidates' indices, in an order drawn by their chance of being feasible and undominated."""
    m, c = models.n_obj, len(candidates.X)
    mean, std = models.folded(candidates.prediction.mean[:, :m]).T, candidates.prediction.std[:, :m].T
    rivals = np.vstack([front, candidates.F[candidates.likely]])
    rivals = rng.permutation(rivals[nondominated(rivals)])[:MAX_RIVALS]
    levels = models.objective_warp.forward(rivals).T
    behind = ((mean[:, None] - levels[:, :, None]) / std[:, None]).min(axis=0).max(axis=0)
    score = candidates.log_valid - np.maximum(behind, 0) ** 2 / 2 + rng.gumbel(size=c)
    score[c - n_optima :] = np.inf
    doubtful = 1e6 * (candidates.log_valid < log_ndtr(-OPTIMISM))
    score[(mean - OPTIMISM * std + doubtful).argmin(axis=1)] = np.inf
    return np.argsort(-score, kind="stable")


def _simulate(
    models: Models, X: Array, front: Array, n_fronts: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Joint draws (s, p, m) at `X` with the observed front, and which points are feasible (s, p)."""
    m = models.n_obj
    mean, cov = models.posterior.joint(X)
    half = (cholesky(cov) @ rng.standard_normal((len(cov), len(X), n_fronts // 2))).T
    Z = np.concatenate([mean + half, mean - half])
    violation = (models.folded(Z)[:, :, m:] - models.limits).max(axis=2, initial=0.0)
    if models.failure is not None:
        violation += 1e3 * (models.failure.predict(X).mean[:, 0] > 0)
    # A draw in which nothing is feasible keeps its least infeasible point.
    valid = violation <= (0.0 if len(front) else violation.min(axis=1, keepdims=True))
    F = models.objectives(Z)
    return (
        np.concatenate([F, np.broadcast_to(front, (n_fronts, *front.shape))], axis=1),
        np.hstack([valid, np.ones((n_fronts, len(front)), dtype=bool)]),
    )
