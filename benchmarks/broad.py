"""How far the default strategy can be trusted, on many kinds of problem.

Choose defaults on the development problems, with seeds from 100 on. Look at --set-aside only to report.
"""

import argparse
import warnings

import numpy as np
from joblib import Parallel, delayed
from pymoo.optimize import minimize

from benchmarks.landscapes import DEVELOPMENT, LANDSCAPES, SET_ASIDE, reference, target
from pymoo_mei import MEI, metrics
from pymoo_mei.experiments.table import Table

N_FURTHER = 40  # after the initial design, as with no termination
BEHIND, BEYOND, GAP = 0.03, -0.15, 0.05


def with_budget(name, kind, seed):
    problem = LANDSCAPES[name].make()
    return problem, MEI(target(name, kind)), ("n_eval", 2 * problem.n_var + 4 + N_FURTHER), seed


def quality(name, seed):
    """The hypervolume share, and how often the next objectives fall inside their 90% intervals."""
    problem, algorithm, budget, seed = with_budget(name, "reachable", seed)
    algorithm.setup(problem, termination=budget, seed=seed)
    algorithm.next()
    inside = []
    while algorithm.has_next():
        before = algorithm.result()
        algorithm.next()
        (_, low, high), F = before.predict(algorithm.pop[-1]), algorithm.pop[-1].F
        inside.append((low[0, : len(F)] <= F) & (high[0, : len(F)] >= F))
    F = metrics.objectives(algorithm.pop)
    return metrics.hypervolume_share(F, algorithm.ref_point, reference(name)[0]), np.mean(inside)


def stopping(name, kind, seed):
    """Whether a run with no termination converges, and whether it does so away from the goal."""
    res = minimize(LANDSCAPES[name].make(), MEI(target(name, kind)), seed=seed)
    return res.converged, res.converged and metrics.gap([res.best.F], reference(name)[0], res.ref_point) > GAP


def gives_up(name, kind, seed):
    problem, algorithm, budget, seed = with_budget(name, kind, seed)
    return minimize(problem, algorithm, budget, seed=seed).verdict == "out of reach"


def one(name, seed):
    warnings.simplefilter("ignore")
    stops = np.mean([stopping(name, kind, seed) for kind in ("reachable", "unreachable", "none")], axis=0)
    return [*quality(name, seed), *stops, *(gives_up(name, kind, seed) for kind in (BEHIND, BEYOND))]


def main(names, seeds):
    Parallel(-1)(delayed(reference)(name) for name in names)
    runs = Parallel(-1)(delayed(one)(name, seed) for name in names for seed in seeds)
    means = np.reshape(runs, (len(names), len(seeds), -1)).mean(axis=1)
    smooth = np.array([LANDSCAPES[name].smooth for name in names])
    groups = {f"{smooth.sum()} smooth": smooth, f"{(~smooth).sum()} rough": ~smooth, "all": slice(None)}
    found = [
        *zip(names, means, strict=True),
        *((label, means[rows].mean(axis=0)) for label, rows in groups.items()),
    ]
    rows = [[label, f"{values[0]:.3f}", *(f"{value:.0%}" for value in values[1:])] for label, values in found]
    header = ["problem", "hypervolume share", "inside the 90% interval", "converge", "converge falsely"]
    print(Table([*header, "out of reach: 3% behind", "15% beyond"], rows).to_markdown())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 3), metavar=("FIRST", "END"))
    parser.add_argument("--set-aside", action="store_true")
    args = parser.parse_args()
    main(SET_ASIDE if args.set_aside else DEVELOPMENT, range(*args.seeds))
