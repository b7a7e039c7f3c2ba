"""How the cost of a step grows with n, m and q; the cost of a ZDT3 run; the memory of a long history."""

import argparse
import resource
import time

import numpy as np
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from threadpoolctl import threadpool_limits

from benchmarks.workloads import midway, peak_megabytes, step
from pymoo_mei import MEI
from pymoo_mei.experiments.table import TextTable
from pymoo_mei.problems import ZDT3

PAIRS = [
    ({"m": 2}, {"m": 10}),
    ({"n": 200}, {"n": 2000}),
    ({"n": 200, "d": 50}, {"n": 2000, "d": 50}),
    ({"q": 4}, {"q": 32}),
    ({"q": 4}, {"q": 128}),
]


def seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def step_cost(sizes, phase):
    """Mean of the first five steps, so one fit from scratch is in it; or the first batch alone."""
    count = 1 if "q" in sizes else 5

    def once():
        algorithm = midway(**sizes, phase=phase)
        return seconds(lambda: [step(algorithm) for _ in range(count)]) / count

    return np.median([once() for _ in range(3)])


class Body(Problem):
    """Like a car body: a mass over many gauges, and stiffnesses that each rest on a few of them."""

    def __init__(self, n_var, n_constr):
        super().__init__(n_var=n_var, n_ieq_constr=n_constr, xl=0.5, xu=3.0)
        self.shares = np.random.default_rng(0).dirichlet(np.full(n_var, 0.05), n_constr)

    def _evaluate(self, x, out, *args, **kwargs):
        out["F"], out["G"] = x.mean(axis=1), (1 / x) @ self.shares.T - 0.8


def largest(n=100, n_steps=5):
    """Steps at the limits on variables and constraints, from `n` results that are not yet fitted."""
    problem = Body(250, 100)
    X = np.random.default_rng(0).uniform(1, 3, (n, problem.n_var))
    F, G = problem.evaluate(X, return_values_of=["F", "G"])
    algorithm = MEI(1.2, sampling=Population.new(X=X, F=F, G=G)).setup(
        problem, termination=("n_eval", 50), seed=0
    )
    times = [seconds(algorithm.next) for _ in range(n_steps)]
    print(f"n = {n}: the first step takes {times[0]:.0f} s, and the next ones {np.round(times[1:], 1)} s.")
    print(f"The process has held at most {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000:.0f} MB.")


def main():
    rows = []
    for small, large in PAIRS:
        for phase, state in (("widen", "reached"), ("converge", "out of reach")):
            costs = [step_cost(sizes, phase) for sizes in (small, large)]
            algorithm = midway(**large, phase=phase)
            peak = peak_megabytes(lambda a=algorithm: [step(a) for _ in range(2)])
            distinct = len(np.unique(algorithm.off.get("X"), axis=0))
            names = (", ".join(f"{k} = {v}" for k, v in each.items()) for each in (large, small))
            times = [f"{1000 * cost:.0f}" for cost in reversed(costs)]
            figures = [f"{costs[1] / costs[0]:.1f}", f"{peak:.0f}", str(distinct)]
            rows.append([" against ".join(names), state, " against ".join(times), *figures])
    print(TextTable(["step", "R", "ms", "ratio", "peak MB", "distinct designs"], rows).to_markdown())

    def zdt3(budget, seed=0, **options):
        minimize(ZDT3(), MEI([0.258, 0.67], n_initial=20), ("n_eval", budget), seed=seed, **options)

    times = [seconds(lambda seed=seed: zdt3(40, seed)) for seed in range(20)]
    print(f"One ZDT3 run: {np.mean(times):.2f} s (deviation {np.std(times):.2f})")
    print(f"300 iterations with save_history: {peak_megabytes(lambda: zdt3(320, save_history=True)):.0f} MB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--largest", type=int, metavar="N", help="250 variables, 100 constraints and N results"
    )
    args = parser.parse_args()
    with threadpool_limits(1):
        step(midway(q=2, phase="converge"))  # imports
        largest(args.largest) if args.largest else main()
