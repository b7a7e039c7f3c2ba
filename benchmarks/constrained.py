"""The problems with hard goals: pymoo's constrained ones, COCO's bbob-constrained, and some structures."""

import contextlib
import os
import tempfile
from functools import cache, partial
from pathlib import Path

import numpy as np
from pymoo.core.problem import Problem
from pymoo.problems import get_problem

from benchmarks.fronts import evaluate, polish, reference_front
from benchmarks.landscapes import off_centre_point
from benchmarks.suite import OUTPUT

# A hard goal lies this share of the optimum's size above it, or this share of N - I behind the front.
ABOVE, BEHIND = 0.02, 0.05


class CocoConstrained(Problem):
    """One function of bbob-constrained, shifted and scaled so that its optimum is 1 and COCO's start is 2."""

    def __init__(self, function, n_var):
        self.key = function, n_var
        super().__init__(n_var=n_var, n_ieq_constr=_coco(*self.key)[0].number_of_constraints, xl=-5.0, xu=5.0)

    def _evaluate(self, x, out, *args, **kwargs):
        problem, best, start, _ = _coco(*self.key)
        out["F"] = 1 + (np.array(list(map(problem, x))) - best) / (start - best)
        out["G"] = np.array(list(map(problem.constraint, x)))

    def _calc_pareto_front(self):
        return 1.0


@cache
def _coco(function, n_var):
    """The function, its values at the optimum and at COCO's feasible start, and the suite that owns it."""
    import cocoex

    suite = cocoex.Suite("bbob-constrained", "instances:1", f"dimensions:{n_var} function_indices:{function}")
    problem = suite[0]
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        stack.callback(os.chdir, Path.cwd())
        os.chdir(folder)
        problem._best_parameter("print")  # COCO gives its optimum only as a file
        optimum = np.loadtxt(next(Path().iterdir()))
    return problem, problem(optimum), problem(problem.initial_solution), suite


class Spring(Problem):
    """The weight of a coil spring, by its wire, its coil and its turns. The best lie in a tiny corner."""

    def __init__(self):
        super().__init__(n_var=3, n_ieq_constr=4, xl=np.array([0.05, 0.25, 2]), xu=np.array([2, 1.3, 15]))

    def _evaluate(self, x, out, *args, **kwargs):
        wire, coil, turns = x.T
        shear = (4 * coil**2 - wire * coil) / (12566 * wire**3 * (coil - wire) + 1e-300) + 1 / (
            5108 * wire**2
        )
        deflection, surge = coil**3 * turns / (71785 * wire**4), 140.45 * wire / (coil**2 * turns)
        out["F"] = (turns + 2) * coil * wire**2
        out["G"] = np.column_stack([1 - deflection, shear - 1, 1 - surge, (wire + coil) / 1.5 - 1])


class Truss(Problem):
    """The volume of a cantilever of square, cross-braced bays, by the areas of its five bars in each.

    Every bar's stress is limited, and so is the sag of the outer nodes, up to six.
    """

    def __init__(self, bays):
        nodes = np.array([(i, j) for i in range(bays + 1) for j in (0, 1)], dtype=float)
        bars = [
            (2 * i + a, 2 * i + b) for i in range(bays) for a, b in ((0, 2), (1, 3), (2, 3), (0, 3), (1, 2))
        ]
        self.lengths = np.array([np.linalg.norm(nodes[b] - nodes[a]) for a, b in bars])
        strains = np.zeros((len(bars), len(nodes), 2))
        for row, (a, b), length in zip(strains, bars, self.lengths, strict=True):
            row[b] = (nodes[b] - nodes[a]) / length**2
            row[a] = -row[b]
        self.strains = strains[:, 2:].reshape(len(bars), -1)  # the first two nodes are fixed
        self.load = np.tile([0, -1.0, 0, 0], bays) * 4 / (bays * (bays + 1))
        self.sag = 0.3 * bays * (bays + 1)
        super().__init__(n_var=len(bars), n_ieq_constr=len(bars) + min(2 * bays, 6), xl=0.1, xu=10.0)

    def _evaluate(self, x, out, *args, **kwargs):
        stiffness = self.strains.T @ ((x * self.lengths)[:, :, None] * self.strains)
        moves = np.linalg.solve(stiffness, self.load)
        out["F"] = x @ self.lengths
        sags = -moves[:, 1::2][:, -6:]
        out["G"] = np.hstack([np.abs(moves @ self.strains.T) / 0.5, sags / self.sag]) - 1


def _catalogue():
    for number in (1, 4, 6, 7, 8, 9, 10, 16, 18, 19, 24):
        yield f"g{number}", partial(get_problem, f"g{number}")
    for name in ("cantilevered_beam", "pressure_vessel", "welded_beam", "truss2d", "carside", "osy", "tnk"):
        yield name, partial(get_problem, name)
    yield "spring", Spring
    yield "truss25", partial(Truss, 5)
    yield "truss10", partial(Truss, 2)
    for number, n_var in ((2, 3), (3, 6), (5, 3), (7, 4), (11, 4)):
        yield f"mw{number}", partial(get_problem, f"mw{number}", n_var=n_var)
    for number in (2, 4, 6, 8):
        yield f"ctp{number}", partial(get_problem, f"ctp{number}")
    coco = {"sphere": (3, 10), "ellipsoid": (9, 5), "slope": (16, 5), "discus": (26, 5), "cigar": (33, 3)}
    for name, (function, n_var) in (coco | {"powers": (38, 10)}).items():
        yield f"coco_{name}{n_var}", partial(CocoConstrained, function, n_var)


PROBLEMS = dict(_catalogue())
# Every third plays no part in choosing the defaults.
SET_ASIDE = list(PROBLEMS)[2::3]
DEVELOPMENT = [name for name in PROBLEMS if name not in SET_ASIDE]


def budget(problem):
    return 60 + 5 * problem.n_var


@cache
def best_known(name):
    """The front (p, m): as published, or the best that brute force finds."""
    problem, path = PROBLEMS[name](), OUTPUT / f"constrained_{name}.npy"
    if problem.n_obj == 1 and (published := problem.pareto_front()) is not None:
        return np.reshape(published, (1, 1))
    if not path.exists():
        OUTPUT.mkdir(exist_ok=True)
        np.save(path, reference_front(problem) if problem.n_obj > 1 else _optimum(problem))
    return np.load(path)


def _optimum(problem):
    """The best of 40 descents, each made three times since it begins feasible only the second time."""
    U = np.random.default_rng(0).random((40, problem.n_var)) ** 2
    for _ in range(3):
        U = np.array([polish(problem, u, np.abs(evaluate(problem, u[None])[0][0]), 0) for u in U])
    F, G = evaluate(problem, U)
    return F[(G <= 1e-6).all(axis=1)].min(axis=0, keepdims=True)


def target(name, behind=None):
    """The hard goal, or the one that lies a share `behind` the optimum: beyond it, if that is negative."""
    front = best_known(name)
    if front.shape[1] == 1:
        return front[0] + (behind or ABOVE) * np.abs(front[0])
    return off_centre_point(front) + (behind or BEHIND) * np.ptp(front, axis=0)
