"""Where to solve for a design that scatters: at which condition, and on the design or at a build."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from pymoo_mei._arrays import Array
from pymoo_mei.search.spread import Spread
from pymoo_mei.space.sampling import is_fresh
from pymoo_mei.space.space import DesignSpace
from pymoo_mei.surrogate.models import Models
from pymoo_mei.targeting.strategies import Progress

N_BUILDS = 128
CHECKING = 4  # one solve in so many goes to the case of which least is known
# Only a design that was solved can be recommended. So a solve leaves the design only if the doubt is over
# this share of the builds' deviation, and if the design would remove under the second share as much of it.
DOUBTFUL, WEAK = 0.1, 0.5


@dataclass(frozen=True)
class Probe:
    """Turns a chosen design into the point of the `space` that is solved for it."""

    space: DesignSpace
    rng: np.random.Generator

    def __call__(self, models: Models, row: Array, taken: Array, progress: Progress) -> Array:
        """The row (1, v) to solve for the design `row` (1, v). It is not among the inputs `taken`."""
        spread, space = models.posterior, self.space
        assert isinstance(spread, Spread)
        scatter, x = spread.scatter, space.inputs(row)
        draws = scatter.draws[:N_BUILDS]
        case, build, j = _most_doubtful(models, spread, x, draws)
        if progress.spent % CHECKING == CHECKING - 1:  # the models may be wrong about which case is the worst
            case = int(np.log(spread.moments(x).doubt[0]).sum(axis=1).argmax())
        built = scatter.values(space, row[0], draws)
        own = built[:, build].copy()
        toleranced = [law.variable for law in scatter.tolerances]
        own[:, toleranced] = space.values(scatter.cases(row[0]))[:, toleranced]
        may_leave = bool(toleranced) and progress.spent % 2 == 1 and progress.remaining >= 2
        rows = space.projected_and_repaired(
            space.nearest(np.vstack([own, *built[[case] if may_leave else []]])), self.rng
        )
        kept = space.offers(rows)
        kept[kept] = is_fresh(space.inputs(rows[kept]), taken)
        if not kept.any():
            return row
        is_own, rows = (np.arange(len(rows)) < len(own))[kept], rows[kept]
        doubtful = scatter.inputs(space, x, draws[[build]])[0, case]
        cov = spread.exact.joint(np.vstack([doubtful, space.inputs(rows)]))[1][j]
        gains = cov[0, 1:] ** 2 / (np.abs(cov.diagonal()[1:]) + spread.exact.noise[j] + 1e-300)
        if isinstance(models.failure, Spread):
            label = models.failure.exact.predict(space.inputs(rows))
            gains *= ndtr(-label.mean / label.std)[:, 0]
        is_doubtful = cov[0, 0] > (DOUBTFUL * spread.moments(x).spread[0, case, j]) ** 2
        return np.asarray(rows[[(gains * np.where(is_own, 1.0, WEAK * is_doubtful)).argmax()]])


def _most_doubtful(models: Models, spread: Spread, x: Array, draws: Array) -> tuple[int, int, int]:
    """The case, the build and the output of the design `x` (1, d) whose result is worth most.

    That worth is the expected amount by which it lies on the other side of the output's worst than the models
    believe, or of a constraint's limit if that is higher.
    """
    mean, std, _ = spread.builds(x, draws)
    edges = models.folded(spread.predict(x).mean)[0]
    edges[models.n_obj :] = np.maximum(edges[models.n_obj :], models.limits)
    learnt = std**2 / np.sqrt(std**2 + spread.exact.noise)
    z = np.minimum(np.abs(models.folded(mean) - edges) / learnt, 30.0)
    worth = learnt * (np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) - z * ndtr(-z))
    case, build, j = np.unravel_index(worth.argmax(), worth.shape)
    return int(case), int(build), int(j)
