"""Designs lost where a region in which the simulator fails borders or covers the target."""

import argparse
import logging
import warnings

import numpy as np
from joblib import Parallel, delayed
from pymoo.core.problem import Problem
from pymoo.optimize import minimize

from pymoo_mei import QMEI, metrics
from pymoo_mei.experiments.table import TextTable

# The designs that dominate the target lie round the middle of the box.
REGIONS = {
    "a face that borders it": lambda X: X[:, 0] > 0.45,
    "a face that covers it": lambda X: X[:, 0] > 0.3,
    "a slope that covers it": lambda X: X.mean(axis=1) > 0.43,
    "a ball round it": lambda X: np.sqrt(((X - 0.5) ** 2).mean(axis=1)) < 0.17,
    "a corner on it": lambda X: (X[:, :2] > 0.45).all(axis=1),
}


class Bowls(Problem):
    def __init__(self, n_var, region):
        super().__init__(n_var=n_var, n_obj=2, xl=0.0, xu=1.0)
        self.region = region

    def _evaluate(self, X, out, *args, **kwargs):
        F = np.column_stack([((X - centre) ** 2).mean(axis=1) for centre in (0.2, 0.8)])
        out["F"] = np.where(REGIONS[self.region](X)[:, None], np.nan, F)


def one_run(region, n_var, q, seed):
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    problem, R, budget = Bowls(n_var, region), np.array([0.1, 0.1]), 2 * n_var + 34
    try:
        res, aborted = minimize(problem, QMEI(R, batch_size=q), ("n_eval", budget), seed=seed), False
    except RuntimeError as error:
        res, aborted = error.partial_result, True
    shortfall = np.nanmin((metrics.objectives(res.pop) - R).max(axis=1), initial=np.inf)
    return res.pop.get("failed").sum(), len(res.pop), aborted, res.reached, shortfall


def main(seeds):
    rows = []
    for region in REGIONS:
        jobs = [(region, n_var, q, seed) for n_var, q in ((2, 1), (3, 1), (6, 1), (3, 4)) for seed in seeds]
        runs = np.array(Parallel(-1)(delayed(one_run)(*job) for job in jobs))
        failed, spent, aborted, reached = runs[:, :4].sum(axis=0)
        counts = [f"{count:.0f} of {len(runs)}" for count in (aborted, reached)]
        rows.append([region, f"{failed / spent:.0%}", *counts, f"{np.median(runs[:, 4]):.4f}"])
    header = ["failing region", "designs that fail", "runs that abort", "reach R", "median shortfall"]
    print(TextTable(header, rows).to_markdown())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 10), metavar=("FIRST", "END"))
    main(range(*parser.parse_args().seeds))
