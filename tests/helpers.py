import os
import time
from pathlib import Path

import numpy as np
import psutil
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.variable import Binary, Choice, Integer, Real
from pymoo.optimize import minimize

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
R_P1 = [10, -23]
R_BOWLS = [0.2, 0.2]


def bowls(x):
    return [(x[0] - 0.2) ** 2 + (x[1] - 0.3) ** 2, (x[0] - 0.8) ** 2 + (x[1] - 0.7) ** 2]


class Custom(ElementwiseProblem):
    """Two bowls on the unit square by default. `calls` lists the designs evaluated in this process."""

    def __init__(self, f=bowls, g=None, *, h=None, **kwargs):
        box = {} if "vars" in kwargs else {"n_var": 2, "xl": 0, "xu": 1}
        counts = {"n_obj": 2, "n_ieq_constr": int(g is not None), "n_eq_constr": int(h is not None)}
        super().__init__(**{**counts, **box, **kwargs})
        self.f, self.g, self.h, self.calls = f, g, h, []

    def _evaluate(self, x, out, *args, **kwargs):
        self.calls.append(x.copy())
        out["F"] = self.f(x)
        if self.g is not None:
            out["G"] = self.g(x)
        if self.h is not None:
            out["H"] = self.h(x)
        out["pid"] = os.getpid()


def mixed_vars():
    return {
        "x": Real(bounds=(0, 1)),
        "n": Integer(bounds=(0, 10)),
        "on": Binary(),
        "kind": Choice(options=["a", "b", (1, 2)]),
        "fixed": Real(bounds=(0.1, 0.1)),
    }


def mixed(x):
    cost = {"a": 0.3, "b": 0.0, (1, 2): 0.6}[x["kind"]] + 0.2 * (not x["on"])
    return np.add(bowls([x["x"], x["n"] / 10]), cost)


def slow_bowls(x):
    time.sleep(0.3 * x[0])
    return bowls(x)


def run(problem, algorithm, budget, seed=1, **kwargs):
    return minimize(problem, algorithm, ("n_eval", budget), seed=seed, **kwargs)


def answer(problem, designs):
    """Set F by hand, as an ask/tell user does."""
    return designs.set("F", problem.evaluate(designs.get("X")))


def n_distinct(pop):
    return len({repr(x if isinstance(x, dict) else x.tolist()) for x in pop.get("X")})


def differences(function, x, step=1e-6):
    """Central differences of a scalar function of an array."""
    gradient = np.zeros_like(x)
    for index in np.ndindex(x.shape):
        shift = np.zeros_like(x)
        shift[index] = step
        gradient[index] = (function(x + shift) - function(x - shift)) / (2 * step)
    return gradient


def alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the awaited event never came"
        time.sleep(0.02)


def is_locked(journal):
    """As another process would find it."""
    import fcntl

    with open(f"{journal}.lock", "a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False
