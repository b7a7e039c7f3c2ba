"""Problems given by a formula."""

from functools import cache
from typing import Any

import numpy as np
from pymoo.core.problem import Problem
from pymoo.problems.multi import zdt

from pymoo_mei._arrays import Array, nondominated


class P1(Problem):
    """Parr's (2013) problem: two variables in [0, 1], two objectives.

    The paper's target is (10, -23).
    """

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(n_var=2, n_obj=2, xl=0.0, xu=1.0, vtype=float, **kwargs)

    def _evaluate(self, x: Array, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        out["F"] = _p1(x)

    def _calc_pareto_set(self) -> Array:
        return _p1_pareto_set().copy()

    def _calc_pareto_front(self) -> Array:
        return _p1(_p1_pareto_set())


class ZDT3(zdt.ZDT3):
    """pymoo's ZDT3 with four variables by default, a Pareto set and a fine front.

    The paper's target is (0.258, 0.670).
    """

    def __init__(self, n_var: int = 4, **kwargs: Any) -> None:
        super().__init__(n_var=n_var, **kwargs)

    def _calc_pareto_front(self, n_points: int = 50_000) -> Array:
        f1 = np.linspace(0.0, 1.0, 3 * n_points) ** 2  # the front is vertical at f1 = 0
        F = np.column_stack([f1, 1 - np.sqrt(f1) - f1 * np.sin(10 * np.pi * f1)])
        return F[nondominated(F)]

    def _calc_pareto_set(self, n_points: int = 50_000) -> Array:
        f1 = self._calc_pareto_front(n_points)[:, :1]
        return np.hstack([f1, np.zeros((len(f1), self.n_var - 1))])


class Quadratic(Problem):
    """The paper's one-dimensional example. Its target is (0.15, 0.42)."""

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(n_var=1, n_obj=2, xl=0.0, xu=1.0, vtype=float, **kwargs)

    def _evaluate(self, x: Array, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        out["F"] = np.hstack([0.6 * x**2 - 0.24 * x + 0.1, x**2 - 1.8 * x + 1])

    def _calc_pareto_set(self, n_points: int = 14_001) -> Array:
        return np.linspace(0.2, 0.9, n_points)[:, None]

    def _calc_pareto_front(self, n_points: int = 14_001) -> Array:
        return self.evaluate(self._calc_pareto_set(n_points))


def _p1(X: Array) -> Array:
    u, v = 15 * X[..., 0] - 5, 15 * X[..., 1]
    a = v - 5.1 * u**2 / (4 * np.pi**2) - 6
    w = (1 - 1 / (8 * np.pi)) * np.cos(u) + 1
    f1 = (a + 5 * u / np.pi) ** 2 + 10 * w
    f2 = -np.sqrt((10.5 - u) * (u + 5.5) * (v + 0.5)) - a**2 / 30 - w / 3
    return np.stack([f1, f2], axis=-1)


def _p1_jacobian_sign(X: Array) -> Array:
    by_x1, by_x2 = (_p1(X + 1e-20j * axis).imag for axis in np.eye(2))  # complex step
    return np.sign(by_x1[..., 0] * by_x2[..., 1] - by_x1[..., 1] * by_x2[..., 0])


@cache
def _p1_pareto_set() -> Array:
    """P1's Pareto set, sought on the edges of the box and where the two gradients are parallel."""
    n_lines, n_cells, n_between = 1500, 300, 32
    grid = np.stack(
        np.meshgrid(np.linspace(0, 1, n_lines), np.linspace(0, 1, n_cells), indexing="ij"), axis=-1
    )
    # f1 has three equal minima. Only this one is on the front, and it must be there exactly.
    found = [np.array([[5 - np.pi, 12.275]]) / 15]
    for lines in (grid, grid[..., ::-1]):
        sign = _p1_jacobian_sign(lines)
        flips = sign[:, :-1] != sign[:, 1:]
        low, high, low_sign = lines[:, :-1][flips], lines[:, 1:][flips], sign[:, :-1][flips]
        for _ in range(30):
            middle = (low + high) / 2
            same = (_p1_jacobian_sign(middle) == low_sign)[:, None]
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        found.append(low)
    X = _pareto_sorted(np.vstack(found))
    # Fill in between neighbours on the same branch; the error is of the order of the step squared.
    steps = np.diff(X, axis=0)
    joined = np.linalg.norm(steps, axis=1) < 3 / n_lines
    filled = X[:-1][joined] + np.linspace(0, 1, n_between)[:, None, None] * steps[joined]
    along = np.linspace(0, 1, n_lines * n_between)
    edges = [np.roll([along, 0 * along + end], i, axis=0).T for i in (0, 1) for end in (0, 1)]
    return _pareto_sorted(np.vstack([X, *filled, *edges]))


def _pareto_sorted(X: Array) -> Array:
    X = X[nondominated(_p1(X).round(11))]
    return X[np.argsort(_p1(X)[:, 0])]
