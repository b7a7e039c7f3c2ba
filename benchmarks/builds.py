"""The problems with tolerances or conditions, and the truth about their builds by brute force."""

import json
from functools import cache, partial

import numpy as np
from pymoo.core.problem import Problem
from pymoo.problems import get_problem
from scipy.optimize import differential_evolution
from scipy.stats import qmc

from benchmarks.constrained import PROBLEMS as CONSTRAINED
from benchmarks.constrained import best_known
from benchmarks.landscapes import off_centre_point
from benchmarks.suite import OUTPUT
from pymoo_mei.problems import P1

TOLERANCE, RATE = 0.015, 0.95  # of each range, evenly; and the share of builds that must pass
# A goal lies behind the best that holds in 95% of builds: by this share of its size, or of the front's range.
BEHIND = 0.03


class Needle(Problem):
    """A deep, narrow well beside a shallower, broad one. Only the broad one holds its builds."""

    def __init__(self):
        super().__init__(n_var=3, xl=0.0, xu=1.0)

    def _evaluate(self, x, out, *args, **kwargs):
        narrow = 1 + 40 * np.abs(x[:, 0] - 0.4) + ((x[:, 1:] - 0.55) ** 2).sum(axis=1)
        broad = 1.2 + 4 * ((x - [0.7, 0.4, 0.6]) ** 2).sum(axis=1)
        out["F"] = np.minimum(narrow, broad)


NAMES = ["g4", "welded_beam", "cantilevered_beam", "pressure_vessel", "osy", "g24", "carside", "truss10"]
NAMES += ["tnk", "g9", "truss2d", "coco_ellipsoid5"]
PROBLEMS = {name: CONSTRAINED[name] for name in NAMES}
PROBLEMS |= {"needle": Needle, "p1": P1, "bnh": partial(get_problem, "bnh")}
# Every third plays no part in choosing the defaults.
SET_ASIDE = list(PROBLEMS)[2::3]
DEVELOPMENT = [name for name in PROBLEMS if name not in SET_ASIDE]


def budget(problem):
    return 30 + 5 * problem.n_var


def tolerances(problem):
    return dict(enumerate(TOLERANCE * (problem.xu - problem.xl)))


def outputs(problem, X):
    """F and G (..., m + g) of the designs `X` (..., d), which may lie beyond the bounds."""
    with np.errstate(all="ignore"):
        parts = problem.evaluate(X.reshape(-1, problem.n_var), return_values_of=["F", "G"])
    return np.nan_to_num(np.hstack(parts), nan=1e30).reshape(*X.shape[:-1], -1)


class Loaded(Problem):
    """A problem with one more variable: a load case, which moves the design that each output sees.

    So each output has a worst case of its own, which changes over the space.
    """

    CASES = (0.0, 0.25, 0.5, 0.75, 1.0)
    SIZE = 0.03  # of each range

    def __init__(self, name):
        self.plain = plain = PROBLEMS[name]()
        self.moves = np.random.default_rng(0).uniform(-1, 1, (2, plain.n_var)) * (plain.xu - plain.xl)
        sizes = {"n_var": plain.n_var + 1, "n_obj": plain.n_obj, "n_ieq_constr": plain.n_ieq_constr}
        super().__init__(**sizes, xl=np.append(plain.xl, 0.0), xu=np.append(plain.xu, 1.0))

    def _evaluate(self, x, out, *args, **kwargs):
        shapes = np.hstack([np.cos(np.pi * x[:, -1:]), np.sin(np.pi * x[:, -1:]) - 0.5])
        moved = (x[:, :-1] + self.SIZE * shapes @ self.moves).clip(self.plain.xl, self.plain.xu)
        out["F"], out["G"] = np.hsplit(outputs(self.plain, moved), [self.n_obj])


def build_outputs(name, kind, X, count):
    """The outputs (c, count, k) of the builds of `X` (c, d), or the worst (c, 1, k) of the conditions."""
    problem = PROBLEMS[name]()
    if kind == "conditions":
        cases = [np.insert(X, problem.n_var, case, axis=1) for case in Loaded.CASES]
        return outputs(Loaded(name), np.array(cases)).max(axis=0)[:, None]
    shifts = 2 * qmc.Sobol(problem.n_var, rng=1).random(count) - 1
    return outputs(problem, X[:, None] + shifts * TOLERANCE * (problem.xu - problem.xl))


def true_rates(name, kind, X, count=2**14):
    """The shares (c,) of the builds of `X` (c, d) that meet the goals and the constraints."""
    Y, R = build_outputs(name, kind, np.atleast_2d(X), count), target(name, kind)
    return (np.pad(R, (0, Y.shape[2] - len(R))) >= Y).all(axis=2).mean(axis=1)


def true_gains(name, X, count=2**12):
    """By how much (c,) all goals could be tightened with RATE of the builds of `X` (c, d) still passing.

    The unit is the distance from the goal to the best that holds, so 1 is that best.
    """
    Y, R = build_outputs(name, "tolerances", np.atleast_2d(X), count), target(name, "tolerances")
    gains = ((R - Y[..., : len(R)]) / (BEHIND * (np.abs(R) if len(R) == 1 else _line(name)[1]))).min(axis=2)
    return np.quantile(
        np.where((Y[..., len(R) :] > 0).any(axis=2), -np.inf, gains), 1 - RATE, 1, method="lower"
    )


@cache
def target(name, kind):
    """A goal that lies BEHIND the best that holds, along a line through an off-centre point of the front."""
    path = OUTPUT / f"builds_{kind}_{name}.json"
    if not path.exists():
        OUTPUT.mkdir(exist_ok=True)
        path.write_text(json.dumps(_target(name, kind).tolist()))
    return np.array(json.loads(path.read_text()))


def _line(name):
    """A point of the nominal front, and the direction in which goals get looser."""
    problem, m = PROBLEMS[name](), PROBLEMS[name]().n_obj
    front = (
        best_known(name)
        if name in CONSTRAINED
        else np.reshape(problem.pareto_front() if m > 1 else 1.0, (-1, m))
    )
    return (front[0], np.abs(front[0])) if m == 1 else (off_centre_point(front), np.ptp(front, axis=0))


def _target(name, kind):
    problem, (origin, along), count = PROBLEMS[name](), _line(name), 256
    m = problem.n_obj

    def position(X):
        """How far along the line a goal must lie for the builds to meet it at the rate."""
        Y = build_outputs(name, kind, X.T, count)
        excess = np.maximum(Y[..., m:], 0).sum(axis=2)
        behind = np.where(excess > 0, 1e6 + np.log1p(excess), ((Y[..., :m] - origin) / along).max(axis=2))
        return np.quantile(behind, RATE, axis=1, method="higher")

    bounds = np.transpose([problem.xl, problem.xu])
    found = differential_evolution(
        position,
        bounds,
        maxiter=400,
        popsize=10,
        tol=0,
        rng=0,
        polish=False,
        updating="deferred",
        vectorized=True,
    )
    count = 2**14
    Y = build_outputs(name, kind, found.x[None], count)[0]
    best = origin + along * min(position(found.x[:, None])[0], ((Y[:, :m] - origin) / along).max())
    return best + BEHIND * (np.abs(best) if m == 1 else along)
