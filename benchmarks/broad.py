"""How far the default strategy can be trusted, on many kinds of problem.

Choose defaults on the development problems, with seeds from 100 on. Look at --set-aside only to report.
"""

import argparse
import warnings

import numpy as np
from joblib import Parallel, delayed

from benchmarks.landscapes import DEVELOPMENT, LANDSCAPES, SET_ASIDE, budget, reference, target
from pymoo_mei import EHI, MEI, metrics
from pymoo_mei.experiments.table import TextTable
from pymoo_mei.findings.convergence import is_converged

GAP = 0.05
KINDS = ("reachable", "unreachable", "none")


def run(name, kind, seed):
    """Spend the whole budget, and note the claim with which a run with no termination would have stopped.

    Returns the result, whether that claim was made and was false, and whether each result of a run with a
    reachable R fell inside the 90% interval predicted for it.
    """
    problem, R, front = LANDSCAPES[name].moved(seed), target(name, kind), reference(name)[0]
    algorithm = MEI(R).setup(problem, termination=("n_eval", budget(problem)), seed=seed)
    claimed, is_false, inside = False, False, []
    while algorithm.has_next():
        before = algorithm.result() if kind == "reachable" and algorithm.trace else None
        algorithm.next()
        if before is not None:
            (_, low, high), F = before.predict(algorithm.pop[-1]), algorithm.pop[-1].F
            inside.append((low[0, : len(F)] <= F) & (high[0, : len(F)] >= F))
        if not claimed and is_converged(algorithm.campaign.planner):
            claimed, is_false = True, metrics.gap([algorithm.result().best.F], front, R) > GAP
    return algorithm.result(), claimed, is_false, inside


def one(name, seed):
    warnings.simplefilter("ignore")
    results, claimed, is_false, inside = zip(*(run(name, kind, seed) for kind in KINDS), strict=True)
    F, front = [metrics.objectives(res.pop) for res in results], reference(name)[0]
    return [
        metrics.hypervolume_share(F[0], results[0].ref_point, front),
        *(max(metrics.gap(F[i], front, results[i].ref_point), 0) for i in (1, 2)),
        np.mean(inside[0]),
        np.mean(claimed),
        sum(is_false),
        sum(claimed),
    ]


def groups(names):
    smooth = np.array([LANDSCAPES[name].smooth for name in names])
    found = {name: [i] for i, name in enumerate(names)}
    return found | {f"{smooth.sum()} smooth": smooth, f"{(~smooth).sum()} rough": ~smooth, "all": slice(None)}


def over(function, names, seeds):
    """An array (problems, seeds, figures)."""
    Parallel(-1)(delayed(reference)(name) for name in names)
    runs = Parallel(-1)(delayed(function)(name, seed) for name in names for seed in seeds)
    return np.reshape(runs, (len(names), len(seeds), -1))


def trust(names, seeds):
    runs, rows = over(one, names, seeds), []
    for label, chosen in groups(names).items():
        found = np.concatenate(runs[chosen])
        sizes = [found[:, 0].mean(), *np.median(found[:, 1:3], axis=0)]
        shares = [f"{share:.0%}" for share in found[:, 3:5].mean(axis=0)]
        n_false, n_claims = found[:, 5:].sum(axis=0)
        rows.append([label, *(f"{size:.3f}" for size in sizes), *shares, f"{n_false:.0f} of {n_claims:.0f}"])
    header = ["problem", "hypervolume share", "median gap, R out of reach", "no R", "inside the 90% interval"]
    header += ["converge", "false claims of convergence"]
    print(TextTable(header, rows).to_markdown())


def whole_front(name, seed):
    """EHI's share of the whole front's hypervolume, after a small start and after a fixed design."""
    warnings.simplefilter("ignore")
    problem, front = LANDSCAPES[name].moved(seed), reference(name)[0]
    corner, starts = front.max(axis=0) + 0.1 * np.ptp(front, axis=0), (None, 2 * problem.n_var + 4)
    runs = [
        EHI(n_initial=n).setup(problem, termination=("n_eval", budget(problem)), seed=seed).run()
        for n in starts
    ]
    return [metrics.hypervolume_share(metrics.objectives(res.pop), corner, front) for res in runs]


def ehi(names, seeds):
    runs = over(whole_front, names, seeds)
    rows = [
        [label, *(f"{share:.3f}" for share in runs[chosen].mean(axis=(0, 1)))]
        for label, chosen in groups(names).items()
    ]
    print(TextTable(["problem", "EHI()", "EHI(n_initial=2d + 4)"], rows).to_markdown())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 3), metavar=("FIRST", "END"))
    parser.add_argument("--set-aside", action="store_true")
    parser.add_argument("--ehi", action="store_true", help="compare EHI's small start with a fixed design")
    args = parser.parse_args()
    (ehi if args.ehi else trust)(SET_ASIDE if args.set_aside else DEVELOPMENT, range(*args.seeds))
