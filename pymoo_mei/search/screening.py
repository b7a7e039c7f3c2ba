"""Whether a design goes to the coarse model first.

A full evaluation costs 1 and is worth the criterion u. A coarse one turns u into some u', after which the
full one is made only if u' > u: otherwise there are other designs as good as this one was. That gains
E[(u' - u)+], while the same money spent on full evaluations gains cost * u. So the coarse model is paid for
while E[(u'/u - 1)+] exceeds its cost.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, softmax

from pymoo_mei._arrays import Array
from pymoo_mei.criteria.batch import normal_draws
from pymoo_mei.search.acquisition import N_DRAWS, Acquisition
from pymoo_mei.space.sampling import is_fresh
from pymoo_mei.surrogate.posterior import Posterior, Prediction

LEAST_LEFT = 1e-6  # of a variance, after a coarse result: it keeps the criterion finite
# Only full results show how far the coarse model can be trusted. So for each of them, and for one more, the
# run spends at most this much on coarse ones, and asks for at most this many.
MAX_SPENT, MAX_COUNT = 1.0, 20


@dataclass(frozen=True)
class Screen:
    """Decides whether a chosen design goes to the coarse model.

    It has the `cost` of a coarse evaluation, the number of designs of each kind so far, and a model of any
    failures of the coarse model. `spent` are the inputs at which the coarse model has nothing more to tell.
    """

    cost: float
    n_coarse: int
    n_full: int
    spent: Array
    failure: Posterior | None = None

    def takes(self, acquisition: Acquisition, x: Array, remaining: float) -> bool:
        """Whether the input `x` (1, d), which maximises the `acquisition`, goes to the coarse model."""
        link, allowed = acquisition.models.link, (self.n_full + 1) * allowance(self.cost)
        if (
            link is None
            or not link.is_coarse
            or self.n_coarse >= allowed
            or not is_affordable(self.cost, remaining)
        ):
            return False
        works = float(is_fresh(x, self.spent)[0])
        if self.failure is not None:
            label = self.failure.predict(x)
            works *= ndtr(-label.mean / label.std).item()
        return bool(works * expected_rise(acquisition, x) > self.cost)

    def after(self, coarse: bool) -> "Screen":
        """The screen after one more design, which is `coarse` or full."""
        return replace(self, n_coarse=self.n_coarse + coarse, n_full=self.n_full + (not coarse))


def allowance(cost: float) -> float:
    """The most coarse designs for each full one."""
    return min(MAX_SPENT / cost, MAX_COUNT)


def is_affordable(cost: float, remaining: float) -> bool:
    """Whether a coarse design of that `cost` leaves enough of the `remaining` budget for a full one."""
    return remaining - cost >= 1 - 1e-9


def expected_rise(acquisition: Acquisition, x: Array) -> float:
    """The relative gain E[(u'/u - 1)+], between 0 and 1, over the coarse results that `x` (1, d) may have."""
    posterior = acquisition.models.posterior
    mean, std, loadings = posterior.predict(x)
    removed = np.minimum(posterior.variance_removed_by_source(x), (1 - LEAST_LEFT) * std**2)
    k = mean.shape[1]
    draws = normal_draws(N_DRAWS, 1, 64 * -(-k // 64))[0, :k].T  # one of a few cached sizes
    after = Prediction(
        mean + np.sqrt(removed) * draws,
        np.repeat(np.sqrt(std**2 - removed), N_DRAWS, axis=0),
        np.repeat(loadings, N_DRAWS, axis=1),
    )
    return float(np.maximum(softmax(acquisition.values(x, after)) - 1 / N_DRAWS, 0).sum())
