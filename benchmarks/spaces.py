"""Log scales, mixtures and pools of candidates.

`arylation` needs experiments_yield_and_cost.csv from examples/publication/BMS_yield_cost/data of
github.com/doyle-lab-ucla/edboplus (MIT licence). Run `step` on an idle machine.
"""

import argparse
import io
import time
import warnings
from contextlib import redirect_stderr
from functools import partial

import numpy as np
from joblib import Parallel, delayed
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.core.repair import Repair
from pymoo.core.variable import Choice
from pymoo.optimize import minimize
from scipy.optimize import LinearConstraint
from threadpoolctl import threadpool_limits

from benchmarks.real_world import narrow_target
from benchmarks.workloads import midway, peak_megabytes, step
from pymoo_mei import MEI, Study, metrics
from pymoo_mei.experiments.runner import run_once
from pymoo_mei.experiments.table import TextTable

SHARE = 1e-3  # of the designs that dominate a target


def over(seeds, function):
    return Parallel(-1)(delayed(function)(seed) for seed in seeds)


def reaching(times):
    hit = np.isfinite(times)
    return [f"{hit.sum()} of {len(hit)}", f"{np.mean(times, where=hit):.1f}" if hit.any() else ""]


class Rate(Problem):
    """A rate between 1e-9 and 1, or its logarithm, and two plain variables."""

    def __init__(self, by_hand):
        super().__init__(
            n_var=3, n_obj=2, xl=np.array([-9 if by_hand else 1e-9, 0, 0]), xu=[1 - by_hand, 1, 1]
        )
        self.by_hand = by_hand

    def unit(self, x):
        return np.column_stack([1 + (x[:, 0] if self.by_hand else np.log10(x[:, 0])) / 9, x[:, 1:]])

    def _evaluate(self, x, out, *args, **kwargs):
        offsets = self.unit(x)[:, None] - [[0.2, 0.3, 0.6], [0.5, 0.7, 0.3]]
        out["F"] = np.sqrt(0.1 + (offsets**2).sum(axis=2))


def log(seeds):
    R = narrow_target(Rate(True).evaluate(np.random.default_rng(0).random((10**5, 3)) * [-9, 1, 1]), SHARE)

    def one(seed):
        warnings.filterwarnings("ignore", ".*four decades")
        ways = [(Rate(True), None), (Rate(False), [0]), (Rate(False), None)]
        pops = [minimize(p, MEI(R, log_scale=log), ("n_eval", 30), seed=seed).pop for p, log in ways]
        X = [problem.unit(pop.get("X")) for (problem, _), pop in zip(ways, pops, strict=True)]
        return [*(metrics.time_to_target(pop.get("F"), R) for pop in pops), np.abs(X[0] - X[1]).max()]

    *times, apart = np.transpose(over(seeds, one))
    rows = [[name, *reaching(t)] for name, t in zip(["by hand", "log_scale=", "neither"], times, strict=True)]
    print(TextTable(["logarithms", "reach R", "evaluations"], rows).to_markdown())
    print(f"Largest difference in a run, as a share of the range: {np.sort(apart)}")


class Blend(Problem):
    """Two properties of a mixture: each is linear in the parts, with interactions between pairs."""

    def __init__(self, n_parts):
        rng = np.random.default_rng(n_parts)
        low, high = rng.uniform(0, 0.3, n_parts) / n_parts, rng.uniform(2, 4, n_parts) / n_parts
        super().__init__(n_var=n_parts, n_obj=2, xl=low, xu=high)
        linear = rng.normal(size=n_parts)
        self.linear, self.pairs = np.array([linear, -linear]), rng.normal(size=(2, n_parts, n_parts))

    def _evaluate(self, x, out, *args, **kwargs):
        pairs = np.einsum("ci,jik,ck->cj", x, self.pairs, x)
        out["F"] = x @ self.linear.T + np.tanh(2 * pairs) + (x**2).sum(axis=1, keepdims=True)

    def uniform(self, count):
        """By rejection, and so independent of the package's sampler."""
        x = self.xl + (1 - self.xl.sum()) * np.random.default_rng(0).dirichlet(np.ones(self.n_var), count)
        return x[(x <= self.xu).all(axis=1)]


class SumToOne(Repair):
    """The nearest mixture, by bisection on a common shift."""

    def _do(self, problem, X, **kwargs):
        shift = np.zeros((len(X), 1))
        for size in 0.5 ** np.arange(50):
            shift -= size * np.sign(np.clip(X + shift, *problem.bounds()).sum(axis=1, keepdims=True) - 1)
        return np.clip(X + shift, *problem.bounds())


def mixtures(seeds):
    def one(problem, R, seed):
        ours = MEI(R, rules=LinearConstraint(np.ones(problem.n_var), 1, 1))
        runs = [
            run_once(problem, each, ("n_eval", 60), seed) for each in (ours, NSGA2(12, repair=SumToOne()))
        ]
        error = np.abs(runs[0].pop.get("X").sum(axis=1) - 1).max()
        return [*(metrics.time_to_target(run.pop.get("F"), R) for run in runs), error, runs[0].seconds]

    rows = []
    for problem in map(Blend, (5, 12)):
        F = problem.evaluate(problem.uniform(10**6))
        ours, genetic, errors, seconds = np.transpose(
            over(seeds, partial(one, problem, narrow_target(F, SHARE)))
        )
        rows.append(
            [
                str(problem.n_var),
                *reaching(ours),
                f"{errors.max():.0e}",
                f"{seconds.mean():.1f}",
                *reaching(genetic),
            ]
        )
    header = ["parts", "MEI reaches R", "evaluations", "worst error of the sum", "seconds"]
    print(TextTable([*header, "NSGA-II reaches R", "evaluations"], rows).to_markdown())


class Arylation(Problem):
    def __init__(self, table):
        self.names = ["base", "ligand", "solvent", "concentration", "temperature"]
        super().__init__(
            vars={name: Choice(options=sorted(set(table[name]))) for name in self.names}, n_obj=2
        )
        self.F = np.column_stack([-table["yield"], table["cost"]])
        self.results = dict(zip(table[self.names].itertuples(index=False), self.F, strict=True))

    def _evaluate(self, X, out, *args, **kwargs):
        out["F"] = np.array([self.results[tuple(x[name] for name in self.names)] for x in X])


def arylation(seeds, path):
    import pandas as pd

    table = pd.read_csv(path)
    problem = Arylation(table)
    R = narrow_target(problem.F, 7.5 / len(table)) + 1e-9

    def one(seed):
        runs = [MEI(R, candidates=pool) for pool in (table, None)]
        found = [minimize(problem, each, ("n_eval", 50), seed=seed).pop.get("F") for each in runs]
        found.append(np.random.default_rng(seed).permutation(problem.F)[:50])
        return [metrics.time_to_target(F, R) for F in found]

    names = ["candidates=", "Choice variables alone", "random choice"]
    rows = [[name, *reaching(t)] for name, t in zip(names, np.transpose(over(seeds, one)), strict=True)]
    print(f"R = {R}, dominated by {metrics.n_dominating(problem.F, R)} of {len(table)} rows")
    print(TextTable(["", "reach R", "evaluations"], rows).to_markdown())


def plates(seeds, path, size=8):
    """Plates that share a temperature, by `suggest` and at random, until a reaction meets the goals."""
    import pandas as pd

    table, names = pd.read_csv(path), ["base", "ligand", "solvent", "concentration", "temperature"]
    F = table[["yield", "cost"]].to_numpy() * [-1, 1]
    R = narrow_target(F, 7.5 / len(table)) + 1e-9
    table["meets"] = (F <= R).all(axis=1)
    variables = {name: {"per_batch": name == "temperature"} for name in names}
    keys = {
        "candidates": path,
        "variables": variables,
        "objectives": {"yield": f"> {-R[0]}", "cost": f"< {R[1]}"},
    }

    def ours(seed):
        study, done = Study.from_dict(keys | {"run": {"seed": seed}}), table[:0]
        while not done["meets"].any():
            with redirect_stderr(io.StringIO()):
                plate = study.suggest(done, size)[names].merge(table)
            assert plate["temperature"].nunique() == 1
            done = pd.concat([done, plate]) if len(done) else plate
        return len(done) / size

    def random(rng):
        groups = [rng.permutation(each) for _, each in table.groupby("temperature")["meets"]]
        return rng.permutation(np.concatenate(groups).reshape(-1, size).any(axis=1)).argmax() + 1

    counts = {
        "`suggest`": over(seeds, ours),
        "random choice": [random(np.random.default_rng(i)) for i in range(2000)],
    }
    rows = [
        [name, f"{np.mean(n):.1f}", f"{np.median(n):.0f}", f"{np.max(n):.0f}"] for name, n in counts.items()
    ]
    print(f"{table['meets'].sum()} of {len(table)} reactions meet {keys['objectives']}")
    print(TextTable(["plates", "mean", "median", "most"], rows).to_markdown())


def pool_steps(seeds):
    def seconds(pool, phase, seed):
        start = time.perf_counter()
        algorithm = midway(phase=phase, seed=seed, candidates=pool)
        ready = time.perf_counter()
        for _ in range(5):
            step(algorithm)
        return ready - start, (time.perf_counter() - ready) / 5

    rows = []
    with threadpool_limits(1):
        for size in (None, 10**5, 10**6):
            pool = size and np.random.default_rng(1).random((size, 8))
            times = np.median(
                [[seconds(pool, phase, seed) for phase in ("widen", "converge")] for seed in seeds], 0
            )
            peak = peak_megabytes(lambda pool=pool: step(midway(phase="converge", candidates=pool)))
            cells = [f"{times[0, 0]:.2f}", *(f"{1000 * t:.0f}" for t in times[:, 1]), f"{peak:.0f}"]
            rows.append([f"{size:,}" if size else "none", *cells])
    header = ["pool", "set-up, s", "step with R reached, ms", "out of reach, ms", "peak MB, set-up included"]
    print(TextTable(header, rows).to_markdown())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["log", "mixtures", "arylation", "plates", "step"])
    parser.add_argument("table", nargs="?", help="the CSV file for `arylation` and `plates`")
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 20), metavar=("FIRST", "END"))
    args = parser.parse_args()
    if args.what in ("arylation", "plates") and args.table is None:
        parser.error(f"{args.what} needs the path of its table")
    runs = {
        "log": log,
        "mixtures": mixtures,
        "arylation": partial(arylation, path=args.table),
        "plates": partial(plates, path=args.table),
        "step": pool_steps,
    }
    runs[args.what](range(*args.seeds))
