"""The benchmark problems, with their budgets, targets, initial designs and true fronts."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np
from pymoo.core.problem import Problem
from pymoo.problems import get_problem
from scipy.stats import qmc

from benchmarks.fronts import reference_front
from pymoo_mei import metrics
from pymoo_mei._arrays import Array
from pymoo_mei.problems import P1, ZDT3, Airfoil

OUTPUT = Path(__file__).parent / "output"
TARGETS = ("reachable", "unreachable", "none")


class Wells(Problem):
    """Objective j is a smooth, saturating distance to its own centre: a convex hull is optimal."""

    def __init__(self, n_var: int, n_obj: int) -> None:
        super().__init__(n_var=n_var, n_obj=n_obj, xl=0.0, xu=1.0)
        self.centres = np.random.default_rng(n_obj).uniform(0.1, 0.9, (n_obj, n_var))

    def _evaluate(self, x, out, *args, **kwargs):
        out["F"] = np.sqrt(0.1 + ((x[:, None] - self.centres) ** 2).sum(axis=2))

    def _calc_pareto_front(self):
        weights = np.random.default_rng(0).dirichlet(np.ones(self.n_obj), 50_000)
        return self.evaluate(np.vstack([np.eye(self.n_obj), weights]) @ self.centres)


def sphere_front(problem: Problem) -> Array:
    """The front of DTLZ2."""
    rays = np.abs(np.random.default_rng(0).normal(size=(200_000, problem.n_obj)))
    rays = np.vstack([np.eye(problem.n_obj), np.ones(problem.n_obj), rays])
    return rays / np.linalg.norm(rays, axis=1, keepdims=True)


def fine_front(problem: Problem) -> Array:
    return problem.pareto_front(5000)


@dataclass(frozen=True)
class Case:
    problem: Callable[[], Problem]
    n_initial: int
    n_further: int
    front: Callable[[Problem], Array] = lambda problem: problem.pareto_front()
    ref_point: tuple[float, ...] | None = None


CASES = {
    "zdt3": Case(ZDT3, 20, 20, ref_point=(0.258, 0.670)),
    "p1": Case(P1, 8, 12, ref_point=(10, -23)),
    "airfoil8": Case(partial(Airfoil, 8), 20, 20),
    "airfoil22": Case(partial(Airfoil, 22), 50, 50),
    "welded_beam": Case(partial(get_problem, "welded_beam"), 12, 20, reference_front),
    "dtlz2_m3": Case(partial(get_problem, "dtlz2", n_var=6, n_obj=3), 16, 24, sphere_front),
    "airfoil8_m4": Case(partial(Airfoil, 8, 4), 20, 20),
    "wells_m6": Case(partial(Wells, 6, 6), 16, 20),
    "zdt1": Case(partial(get_problem, "zdt1", n_var=6), 16, 20, fine_front),
    "zdt2": Case(partial(get_problem, "zdt2", n_var=4), 12, 20, fine_front),
    "airfoil3": Case(partial(Airfoil, 3), 10, 20),
    "bnh": Case(partial(get_problem, "bnh"), 8, 16, fine_front),
    "truss2d": Case(partial(get_problem, "truss2d"), 10, 24),
    "wells_m3": Case(partial(Wells, 5, 3), 14, 24),
    "dtlz2_m4": Case(partial(get_problem, "dtlz2", n_var=5, n_obj=4), 20, 40, sphere_front),
}
# The defaults were chosen on the cases above, with seeds from 100 on. These played no part.
HELD_OUT = {
    "zdt6": Case(partial(get_problem, "zdt6", n_var=3), 10, 30, fine_front),
    "osy": Case(partial(get_problem, "osy"), 16, 34, reference_front),
    "carside_m3": Case(partial(get_problem, "carside"), 18, 30, reference_front),
    "dtlz7_m3": Case(partial(get_problem, "dtlz7", n_var=5, n_obj=3), 14, 30, reference_front),
    "wells_m4": Case(partial(Wells, 8, 4), 20, 30),
}
CASES |= HELD_OUT


@cache
def true_front(name: str) -> Array:
    case, path = CASES[name], OUTPUT / f"front_{name}.npy"
    if case.front is not reference_front:
        return case.front(case.problem())
    if not path.exists():
        OUTPUT.mkdir(exist_ok=True)
        np.save(path, reference_front(case.problem()))
    return np.load(path)


@cache
def target(name: str, kind: str) -> Array | None:
    """The paper's target, or one a fifth of the way from an off-centre front point to the Nadir.

    The unreachable target lies halfway from the Ideal to the goal of the reachable one.
    """
    if kind == "none":
        return None
    front = true_front(name)
    if kind == "unreachable":
        return (front.min(axis=0) + metrics.goal(front, target(name, "reachable"))) / 2
    if CASES[name].ref_point:
        return np.array(CASES[name].ref_point, dtype=float)
    return reachable_target(front)


def reachable_target(front: Array) -> Array:
    ideal, nadir = front.min(axis=0), front.max(axis=0)
    direction = np.linspace(0.75, 1.25, len(ideal)) * (nadir - ideal)
    on_front = ideal + ((front - ideal) / direction).max(axis=1).min() * direction
    return on_front + 0.2 * (nadir - on_front)


def initial_design(problem: Problem, size: int, seed: int) -> Array:
    return qmc.scale(qmc.LatinHypercube(problem.n_var, rng=seed).random(size), *problem.bounds())


@cache
def _targeted_volume(name: str) -> float:
    return metrics.hypervolume(true_front(name), target(name, "reachable"))


def scores(name: str, kind: str, F: Array) -> dict[str, float]:
    """Metrics of a history `F` in which infeasible rows are NaN. The time counts from the first row."""
    ref_point = target(name, kind)
    found = {"gap": metrics.gap(F, true_front(name), ref_point)}
    if kind == "reachable":
        found["time"] = metrics.time_to_target(F, ref_point)
        found["hypervolume"] = metrics.hypervolume(F, ref_point) / _targeted_volume(name)
    return found
