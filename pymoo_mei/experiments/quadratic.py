"""The paper's one-dimensional example: where q-mEI and mq-EI put a batch of two."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pymoo_mei import criteria
from pymoo_mei._arrays import Array
from pymoo_mei.experiments.report import Report, panels
from pymoo_mei.experiments.table import TextTable
from pymoo_mei.problems import Quadratic
from pymoo_mei.surrogate.kernel import Matern
from pymoo_mei.surrogate.posterior import Posterior

DATA = np.array([[0.05], [0.6], [0.95]])
TARGET = np.array([0.15, 0.42])
LENGTH_SCALE = 0.5  # three points cannot fix one, and the paper does not give its own
GRID = np.linspace(0, 1, 101)
CRITERIA = {"q-mEI": criteria.qmei, "mq-EI": criteria.mqei}
PUBLISHED = {
    "q-mEI": {0.2: "0.49", 0.46: "0.53", None: "0.43, 0.51"},
    "mq-EI": {0.2: "0.86", 0.46: "0.83", None: "0.26, 0.87"},
}


@dataclass(frozen=True)
class Example:
    """The processes' mean (g, 2) and covariance (2, g, g) on GRID."""

    mean: Array
    cov: Array

    @classmethod
    def fitted(cls) -> "Example":
        """The example, conditioned on the three points of DATA."""
        F = Quadratic().evaluate(DATA)
        kernel = Matern(np.full((2, 1), LENGTH_SCALE), F.var(axis=0), trend=np.zeros((2, 2)))
        return cls(*Posterior.of(kernel, DATA, F, np.zeros(2), F.mean(axis=0)).joint(GRID[:, None]))

    def mei(self) -> Array:
        """mEI (g,) at each point of GRID."""
        std = np.sqrt(np.abs(self.cov.diagonal(axis1=1, axis2=2))).T
        return criteria.mei(self.mean, std, TARGET)

    def pairs(self, criterion: Callable[..., float]) -> Array:
        """The criterion (g, g) of every batch of two grid points."""
        values = np.zeros((len(GRID), len(GRID)))
        for i, j in zip(*np.triu_indices(len(GRID)), strict=True):
            pair = [i, j]
            values[i, j] = values[j, i] = criterion(self.mean[pair], self.cov[:, pair][:, :, pair], TARGET)
        return values


def best_batch(pairs: Array, held: float | None) -> list[float]:
    """The best second point beside `held`, or the best two points."""
    if held is None:
        return sorted(float(GRID[i]) for i in np.unravel_index(pairs.argmax(), pairs.shape))
    return [float(GRID[pairs[np.abs(GRID - held).argmin()].argmax()])]


def reproduce_quadratic() -> Report:
    """The table and the figure of the best batches by each criterion, beside the paper's."""
    example, figure = Example.fitted(), panels(2, 2)
    rows = [["mEI", "one point", f"{GRID[example.mei().argmax()]:.2f}", "0.48"]]
    for column, (name, criterion) in enumerate(CRITERIA.items()):
        pairs = example.pairs(criterion)
        curves, plane = figure.axes[column], figure.axes[column + 2]
        curves.axvspan(0.42, 0.55, color="tab:green", alpha=0.15, label="dominates R")
        curves.plot(GRID, example.mei(), "k:", label="mEI")
        for held, paper in PUBLISHED[name].items():
            case, best = (
                "both free" if held is None else f"first held at {held}",
                best_batch(pairs, held),
            )
            rows.append([name, case, ", ".join(f"{x:.2f}" for x in best), paper])
            if held is None:
                plane.contourf(GRID, GRID, pairs, levels=20)
                plane.plot(best, best[::-1], "r*", markersize=12)
            else:
                curves.plot(GRID, pairs[np.abs(GRID - held).argmin()], label=case)
        curves.set(title=name, xlabel="second point", ylabel="criterion")
        curves.legend(fontsize="small")
        plane.set(title=f"{name}, both free (stars: best)", xlabel="first point", ylabel="second point")
    table = TextTable(["criterion", "batch", "measured", "published"], rows, "The one-dimensional example")
    return Report("quadratic", [table], {"quadratic": figure})
