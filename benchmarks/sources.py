"""Cheap evidence first: runs with a coarse model or with related results, beside the same runs without.

The problems are those of `landscapes`. Each seed moves the optima, and draws another source.
"""

import argparse
import time
import warnings
from itertools import product

import numpy as np
from joblib import Parallel, delayed
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from scipy.stats import gmean, qmc
from threadpoolctl import threadpool_limits

from benchmarks.bill import CUT, expected
from benchmarks.landscapes import DEVELOPMENT, LANDSCAPES, SET_ASIDE, reference, target
from benchmarks.suite import reachable_target
from pymoo_mei import MEI, metrics
from pymoo_mei.experiments.table import TextTable
from pymoo_mei.problems import Airfoil

COST, N_RELATED = 0.1, 40
BUDGET = 20  # at which the hypervolume shares are compared
# A good source has each variable shifted by up to this share of its range, and each output scaled by up to
# this factor. Its offset is up to, and its wave is, these shares of the way from an output's best 1% to its
# median.
SHIFT, FACTOR, OFFSET, WAVE = 0.05, 1.3, 0.3, 0.1
FAULTS = ("elsewhere", "upside down", "arbitrary")
AIRFOIL = "two networks"
CASES = ("none", "good coarse", "misleading coarse", "related", "unrelated")
SEVERAL = ("none", "related", "both, apart", "both, stacked")


class Source(Problem):
    """The `name`d problem, shifted and distorted. A `fault` makes it useless, but keeps its range."""

    def __init__(self, name, seed, fault=None):
        self.inner = LANDSCAPES[name].moved(seed)
        d, m, g = self.inner.n_var, self.inner.n_obj, self.inner.n_ieq_constr
        super().__init__(n_var=d, n_obj=m, n_ieq_constr=g, xl=0.0, xu=1.0)
        rng, self.fault = np.random.default_rng([seed, d, 7]), fault
        self.shift = rng.uniform(-SHIFT, SHIFT, d)
        low, self.median = np.quantile(self._outputs(rng.random((500, d))), [0.01, 0.5], axis=0)
        self.factor, self.size = FACTOR ** rng.uniform(-1, 1, m + g), self.median - low
        self.offset = rng.uniform(-OFFSET, OFFSET, m + g)
        self.rates = rng.normal(size=(8, d, m + g)) * 4 / np.sqrt(d)
        self.phases = rng.uniform(0, 2 * np.pi, (8, 1, m + g))

    def _outputs(self, x):
        return np.hstack(self.inner.evaluate(x, return_values_of=["F", "G"]))

    def _evaluate(self, x, out, *args, **kwargs):
        wave = np.cos(x @ self.rates + self.phases).sum(axis=0) / 2  # of variance 1
        x = 1 - np.roll(x, 1, axis=1) if self.fault == "elsewhere" else x
        Y = self._outputs(x + 4 * x * (1 - x) * self.shift) - self.median
        Y = {"upside down": -Y, "arbitrary": self.size * wave[:, ::-1] / 2}.get(self.fault, Y)
        Y = self.median + self.factor * Y + self.size * (self.offset + WAVE * wave)
        out["F"], out["G"] = np.hsplit(Y, [self.n_obj])


def options(case, name, seed):
    """The kinds of fault take turns."""
    if case == "none":
        return {}
    if case.startswith("both"):
        both = [options(each, name, seed)["related"] for each in ("unrelated", "related")]
        return {"related": both if case == "both, apart" else Population.merge(*both)}
    is_good = case in ("good coarse", "related")
    source = Source(
        name, seed, None if is_good else FAULTS[(seed + list(LANDSCAPES).index(name)) % len(FAULTS)]
    )
    if "coarse" in case:
        return {"coarse": source, "coarse_cost": COST}
    X = qmc.LatinHypercube(source.n_var, rng=seed).random(N_RELATED)
    F, G = source.evaluate(X, return_values_of=["F", "G"])
    return {"related": Population.new(X=X, F=F, G=G)}


def is_inside(algorithm, X, Y):
    _, low, high = algorithm.result().predict(X)
    return ((low <= Y) & (high >= Y)).ravel().tolist()


def task(case, name, seed):
    """The problem, R, the best known front and the options."""
    if name != AIRFOIL:
        R = target(name, "reachable")
        return LANDSCAPES[name].moved(seed), R, reference(name)[0], options(case, name, seed)
    given = {} if case == "none" else {"coarse": Airfoil(network="xxsmall"), "coarse_cost": COST}
    front = Airfoil().pareto_front()  # of the default network, which is close to the largest
    return Airfoil(network="xxxlarge"), reachable_target(front), front, given


def run(case, name, seed, whole=True):
    """The bill to R, the share at BUDGET, which full results lay inside their intervals, and more.

    Unless it is to be `whole`, the run ends at R. A run that has not reached R by BUDGET is given more.
    """
    warnings.simplefilter("ignore")
    warnings.filterwarnings("error", "Fitting the models failed")
    problem, R, front, given = task(case, name, seed)
    algorithm, bill, share, inside, seconds = MEI(R, **given), None, np.nan, [], 0.0
    anywhere = []
    algorithm.setup(problem, termination=("n_eval", BUDGET if whole else CUT), seed=seed)
    ledger = algorithm.campaign.ledger
    with threadpool_limits(1):
        while algorithm.has_next() and (whole or bill is None):
            start = time.perf_counter()
            batch = algorithm.ask(1)
            seconds += time.perf_counter() - start
            is_coarse = bool(batch[0].get("coarse"))
            F, G = (given["coarse"] if is_coarse else problem).evaluate(
                batch.get("X"), return_values_of=["F", "G"]
            )
            if whole and not is_coarse and len(algorithm.pop) >= 2:
                inside += is_inside(algorithm, batch.get("X"), np.hstack([F, G]))
            algorithm.tell(batch.set(F=F, G=G))
            if bill is None and not is_coarse and (F <= R).all() and (G <= 0).all():
                bill = ledger.cost(), True
    if whole:
        X = np.random.default_rng(seed).uniform(problem.xl, problem.xu, (50, problem.n_var))
        anywhere = is_inside(algorithm, X, np.hstack(problem.evaluate(X, return_values_of=["F", "G"])))
        feasible = algorithm.pop.get("F")[(algorithm.pop.get("G") <= 0).all(axis=1)]
        share = metrics.hypervolume(feasible, R) / metrics.hypervolume(front, R)
    return {
        "bill": bill or (ledger.cost(), False),
        "share": share,
        "inside": inside,
        "anywhere": anywhere,
        "seconds": seconds,
        "coarse": len(ledger.coarse) * COST,
    }


def report(names, seeds, cases=CASES):
    Parallel(-1)(delayed(reference)(name) for name in names if name != AIRFOIL)
    keys = list(product(cases, names, seeds))
    bills, wholes = (
        dict(zip(keys, Parallel(-1)(delayed(run)(*key, whole) for key in keys), strict=True))
        for whole in (False, True)
    )
    ert = {
        c: np.array([expected([bills[c, name, seed]["bill"] for seed in seeds]) for name in names])
        for c in cases
    }
    rows = []
    for case in cases:
        own, ratios = [wholes[key] for key in keys if key[0] == case], ert[case] / ert[cases[0]]
        rows.append(
            [
                case,
                f"{gmean(ert[case]):.1f}",
                f"{gmean(ratios):.2f}",
                f"{ratios.max():.2f} ({names[ratios.argmax()]})",
                f"{np.mean([each['share'] for each in own]):.3f}",
                *(
                    f"{np.concatenate([each[key] for each in own]).mean():.0%}"
                    for key in ("inside", "anywhere")
                ),
                f"{np.mean([each['coarse'] for each in own]):.1f}",
                f"{np.mean([each['seconds'] for each in own]):.1f}",
            ]
        )
    titles = ["source", "cost to R", "ratio", "worst ratio", "share", "next results inside 90%"]
    titles += ["random designs inside", "spent on coarse", "seconds"]
    caption = f"{len(names)} problems, {len(seeds)} seeds; the last five at a cost of {BUDGET}"
    print(TextTable(titles, rows, caption).to_markdown())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 3), metavar=("FIRST", "END"))
    parser.add_argument("--set-aside", action="store_true")
    parser.add_argument("--airfoil", action="store_true", help="NeuralFoil's largest and smallest networks")
    parser.add_argument("--several", action="store_true", help="related results beside unrelated ones")
    args = parser.parse_args()
    if args.airfoil:
        report([AIRFOIL], range(*args.seeds), ("none", "coarse"))
    else:
        report(
            SET_ASIDE if args.set_aside else DEVELOPMENT,
            range(*args.seeds),
            SEVERAL if args.several else CASES,
        )
