"""One timed run of one contestant on one case."""

import time
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.contestants import CONTESTANTS
from benchmarks.suite import CASES, initial_design, target


def race(
    who: str,
    name: str,
    kind: str,
    q: int,
    seed: int,
    *,
    time_limit: float = np.inf,
    n_initial: int | None = None,
    n_further: int | None = None,
) -> dict[str, Any]:
    """Run on one thread. The seconds leave out the simulator; infeasible rows of F are NaN.

    With an `n_initial` of 0 the contestant makes its own start.
    """
    case = CASES[name]
    problem, budget = case.problem(), n_further or case.n_further
    if n_initial == 0:
        X, F, G = (np.empty((0, n)) for n in (problem.n_var, problem.n_obj, problem.n_ieq_constr))
    else:
        X = initial_design(problem, n_initial or case.n_initial, seed)
        F, G = problem.evaluate(X, return_values_of=["F", "G"])
    contestant = CONTESTANTS[who](problem, X, F, G, target(name, kind), q, budget, seed)
    steps: list[float] = []
    results = None
    with threadpool_limits(1):
        while len(F) < len(X) + budget and sum(steps) < time_limit:
            start = time.perf_counter()
            designs = contestant.send(results)
            steps.append(time.perf_counter() - start)
            results = problem.evaluate(designs, return_values_of=["F", "G"])
            F, G = np.vstack([F, results[0]]), np.vstack([G, results[1]])
    return {
        "who": who,
        "problem": name,
        "target": kind,
        "q": q,
        "seed": seed,
        "F": np.where((G <= 0).all(axis=1, keepdims=True), F, np.nan).tolist(),
        "steps": steps,
        "timed_out": len(F) < len(X) + budget,
    }
