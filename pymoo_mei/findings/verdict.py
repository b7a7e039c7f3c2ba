"""Whether the target is out of reach. That is a claim about the whole space, and needs such evidence."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from pymoo_mei._arrays import Array
from pymoo_mei.campaign.knowledge import FIT, Knowledge
from pymoo_mei.search.acquisition import Acquisition
from pymoo_mei.search.builds import loosened
from pymoo_mei.search.iteration import fit_models
from pymoo_mei.search.maximise import Climb, maximise
from pymoo_mei.search.observations import Observations
from pymoo_mei.space.sampling import draw_candidates
from pymoo_mei.space.space import DesignSpace
from pymoo_mei.surrogate.models import Models
from pymoo_mei.targeting.strategies import VALLEY
from pymoo_mei.targeting.survey import Survey

# Every design must be this many deviations from meeting the target. That is far beyond a usual significance
# level, since the models are too sure that there is no front where the search has not been.
HOPELESS = 3.2
VALLEYS = 5  # the results must have visited this many, and one more for each variable
N_SEARCHES = 4  # for the nearest design, each from candidates of its own
THOROUGH = Climb(max_steps=150, tolerance=1e-3)
# Where some models are far surer than others, a climb would stick in a narrow gorge. So a search begins with
# these deviations added, on the models' scale, where an output's range is 1.
BLURS = (3e-2, 1e-3, 0.0)


def is_out_of_reach(known: Knowledge) -> bool:
    """Whether the full results have tested the target all over the space, and no models give it a chance."""
    review = known.review()
    return review is not None and known.cached("verdict", lambda: _is_ruled_out(known, review))


def _is_ruled_out(known: Knowledge, review: Survey) -> bool:
    data, space = known.observations(), known.proposable()
    if review.ref_point is None or review.chance > ndtr(-HOPELESS) or not _has_evidence(review, data, space):
        return False
    rng, parents = np.random.default_rng(0), data.rows[data.complete & data.allowed]
    drawn = [review.candidates.rows, *(draw_candidates(space, parents, rng) for _ in range(N_SEARCHES - 1))]
    return all(
        least_distance(models, review.ref_point, space, rows, rng) > HOPELESS
        for models in _models_to_convince(known)
        for rows in drawn
    )


def _models_to_convince(known: Knowledge) -> Iterator[Models]:
    """The models that must all rule the target out: the search's own, and less trusting ones.

    All are calibrated, and know no source and no failure. The less trusting ones take no output for smooth,
    and do not expect the worst of places that no design has visited.
    """
    data, space, settings = known.observations(), known.space, known.settings
    processes = [(own := settings.strategy.process, known.fitted().state.outputs)]
    if known.is_calibrated:
        processes.append((replace(own, smooth=None, cautious=False), None))
    for process, previous in processes:
        rng = known.random(FIT)
        models = fit_models(*data.training(space), data, space, process, settings.surrogate, previous, rng)[0]
        yield loosened(
            models.widened(known.inflation()) if known.is_calibrated else models, settings.scatter, space
        )


def least_distance(
    models: Models, ref_point: Array, space: DesignSpace, rows: Array, rng: np.random.Generator
) -> float:
    """In deviations, how near to `ref_point` and the constraints the climbs from the `rows` get.

    It is the root of the sum of squares over the outputs. Their joint probability would not do: with many
    active constraints, or one narrow band, it is tiny even where the models expect all to be met.
    """
    most = np.append(ref_point, models.costs.slack[models.n_obj :])
    limits = np.array([np.where(models.costs.folded, -most, -np.inf), most])
    limits = np.where(
        np.isfinite(limits), models.warp.forward(np.where(np.isfinite(limits), limits, 0)), limits
    )
    alike = replace(models, n_obj=len(most))  # the criterion then sees the constraints too
    for blur in BLURS:
        nearness = Acquisition(alike, partial(_nearness, limits, blur))
        rows = np.vstack([maximise(nearness, space, rows, space.inputs(rows[:0]), rng, THOROUGH), rows])
    return float(np.sqrt(-2 * nearness.values(space.inputs(rows[:1]))[0]))


def _nearness(
    limits: Array, blur: float, mean: Array, std: Array, loadings: Array
) -> tuple[Array, Array, Array, None]:
    """Minus half the squared distance from the `limits` (2, k), as a `Criterion`."""
    spread = np.hypot(std, blur)
    z = (mean - mean.clip(*limits)) / spread
    return -np.vecdot(z, z) / 2, -z / spread, (z / spread) ** 2 * std, None


def _has_evidence(review: Survey, data: Observations, space: DesignSpace) -> bool:
    """Whether the results alone allow the claim.

    Some are feasible, they have stopped closing in on the target, and no objective is mostly flat. And
    enough of them lie in separate valleys, unless no candidate lies outside those valleys.
    """
    course = review.course
    if not len(review.front) or course.is_closing or course.is_flat or data.counts().min() < space.n_enough:
        return False
    X = space.inputs(data.rows[data.ran_normally & data.allowed])
    is_covered = cdist(review.candidates.X, X, "chebyshev").min(axis=1).max() < VALLEY
    return bool(is_covered or _count_valleys(X) >= space.free.sum() + VALLEYS)


def _count_valleys(X: Array) -> int:
    """How many of the inputs `X` lie outside each other's valleys. The loneliest are counted first."""
    X = X[np.lexsort(X.T)]  # so that the order of a table's rows plays no part
    near, count, left = cdist(X, X, "chebyshev") < VALLEY, 0, np.ones(len(X), dtype=bool)
    for i in near.sum(axis=1).argsort(kind="stable"):
        if left[i]:
            count, left = count + 1, left & ~near[i]
    return count
