"""From a result to a decision: the predicted front, several targets, retargeting, false marks, the page."""

import argparse
import time
import warnings
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize
from scipy.stats import gmean

from benchmarks.landscapes import DEVELOPMENT, LANDSCAPES, SET_ASIDE, reference, target
from pymoo_mei import EHI, MEI, Study, compare, metrics
from pymoo_mei.experiments.table import TextTable
from pymoo_mei.problems import P1
from tests.report.browser import chromium, show

SMOOTH = [name for name in LANDSCAPES if LANDSCAPES[name].smooth]
BEHIND, CUT = 0.05, 80  # a target's distance from the front, as a share of its range; the longest run


def grouped(names, rows, cells):
    """A table row for the development problems and one for those set aside. `rows` are by name and seed."""
    rows = np.reshape(np.array(rows, dtype=float), (len(names), -1, np.shape(rows)[-1]))
    groups = {"development": np.isin(names, DEVELOPMENT), "set aside": np.isin(names, SET_ASIDE)}
    return [[f"{mask.sum()} {label}", *cells(rows[mask])] for label, mask in groups.items() if mask.any()]


def front_run(kind, name, seed):
    """Shares of the predicted front inside its intervals: in the first two outputs, in all, and in the worst.

    Then its true hypervolume over the evaluations', and the share of concessions inside their interval.
    """
    warnings.simplefilter("ignore")
    problem, R, best = LANDSCAPES[name].moved(seed), target(name, "reachable"), reference(name)[0]
    res = minimize(problem, EHI() if kind == "EHI" else MEI(R), ("n_eval", 30), seed=seed).retarget(R)
    front = res.predicted_front()
    F, G = problem.evaluate(front.iloc[:, : problem.n_var].to_numpy(), return_values_of=["F", "G"])
    low, high = (front.filter(like=end).to_numpy() for end in (" low", " high"))
    inside = ((low <= np.hstack([F, G])) & (np.hstack([F, G]) <= high)).mean(axis=0)
    corner = best.max(axis=0) + 0.1 * np.ptp(best, axis=0)
    volumes = [
        metrics.hypervolume_share(each, corner, best)
        for each in (F[(G <= 0).all(axis=1)], metrics.objectives(res.pop))
    ]
    held = []
    for j, each in enumerate(res.concessions()):
        others, slack = (
            np.delete(best <= R, j, axis=1).all(axis=1),
            0.005 * np.ptp(best[:, j]),
        )  # the front is a sample
        held.append(each.low - slack <= best[others, j].min(initial=np.inf) <= each.high + slack)
    return *inside[:2], inside.mean(), *volumes, np.mean(held)


def front(names, seeds):
    rows = []
    for kind in ("MEI", "EHI"):
        found = Parallel(-1)(delayed(front_run)(kind, *each) for each in product(names, seeds))
        rows += [
            [kind, *row]
            for row in grouped(names, found, lambda runs: [f"{x:.2f}" for x in np.nanmean(runs, axis=(0, 1))])
        ]
    titles = [
        "",
        "problems",
        "F0 inside",
        "F1 inside",
        "all outputs",
        "its true hypervolume",
        "the evaluations'",
    ]
    print(TextTable([*titles, "concessions inside"], rows).to_markdown())


def three_targets(name):
    """Each lies BEHIND a point of the front: at 15%, 50% and 85% of the way along it."""
    best = reference(name)[0]
    scaled = (best - best.min(axis=0)) / np.ptp(best, axis=0)
    along = scaled[:, 0] - scaled[:, 1]
    places = [
        np.abs(along - np.interp(share, [0, 1], [along.min(), along.max()])).argmin()
        for share in (0.15, 0.5, 0.85)
    ]
    return best[places] + BEHIND * np.ptp(best, axis=0)


def until_reached(name, targets, seed):
    """The evaluations until all `targets` are met. A miss counts as twice the CUT."""
    warnings.simplefilter("ignore")
    algorithm = MEI(targets).setup(LANDSCAPES[name].moved(seed), termination=("n_eval", CUT), seed=seed)
    while algorithm.has_next():
        algorithm.next()
        F = algorithm.campaign.planner.feasible_F()
        if all((F <= R).all(axis=1).any() for R in targets):
            return len(algorithm.pop)
    return 2 * CUT


def targets_run(name, seed):
    targets = three_targets(name)
    return until_reached(name, targets, seed), sum(until_reached(name, [R], seed) for R in targets)


def targets(names, seeds):
    def cells(runs):
        together, apart = gmean(runs, axis=(0, 1))
        return f"{together:.1f}", f"{apart:.1f}", f"{together / apart:.2f}"

    found = Parallel(-1)(delayed(targets_run)(*each) for each in product(names, seeds))
    print(
        TextTable(["problems", "one run", "three runs", "ratio"], grouped(names, found, cells)).to_markdown()
    )


def retarget(names, seeds):
    """After 100 evaluations, to a goal that can be met and to one that cannot."""
    for name in ("p1", "sphere+sphere10", "osy"):
        res = minimize(LANDSCAPES[name].moved(0), MEI(target(name, "reachable")), ("n_eval", 100), seed=0)
        for kind in (0.1, "unreachable"):
            R, start = target(name, kind), time.perf_counter()
            verdict = res.retarget(R).verdict
            print(f"{name}, {verdict}: {time.perf_counter() - start:.2f} s")


class Reseeded(NSGA2):
    def setup(self, problem, seed=None, **kwargs):
        return super().setup(problem, seed=seed + 10**6, **kwargs)


def is_marked(seed):
    rivals = {"a": NSGA2(pop_size=10), "b": Reseeded(pop_size=10)}
    options = {"ref_point": [20, -22], "seed": 10 * seed, "n_jobs": 1, "progress": False}
    return bool(compare(P1(), rivals, ("n_eval", 40), **options).differences())


def marks(names, seeds):
    """Comparisons of ten runs of NSGA-II with ten of a copy that has other seeds."""
    found = Parallel(-1)(map(delayed(is_marked), range(100 * len(seeds))))
    print(f"{sum(found)} of {len(found)} comparisons mark a difference.")


def page(names, seeds):
    """The report on a table of as many results as it may have, in Chromium."""
    X = np.random.default_rng(0).random((2744, 6)).round(4)
    table = pd.DataFrame(X, columns=list("abcdef"))
    table = table.assign(
        mass=X.sum(axis=1),
        sag=((X - 0.7) ** 2).sum(axis=1),
        cost=X[:, 0] * X[:, 1] + X[:, 2],
        warp=X[:, 3] - X[:, 4],
    )
    keys = {"variables": {name: {"low": 0, "high": 1} for name in "abcdef"}, "constraints": {"warp": "< 0.3"}}
    keys["objectives"] = {"mass": "< 2.5", "sag": "< 0.8", "cost": "< 0.7"}
    with TemporaryDirectory() as folder, chromium() as browser:
        start = time.perf_counter()
        path = Study.from_dict(keys, Path(folder, "s.toml")).report(table)
        made = time.perf_counter()
        show(browser, path, 1280)
        browser.execute_async_script("requestAnimationFrame(() => setTimeout(arguments[0]))")
        print(
            f"{path.stat().st_size / 1e6:.1f} MB, made in {made - start:.0f} s, "
            f"open in {time.perf_counter() - made:.2f} s."
        )


if __name__ == "__main__":
    parts = {each.__name__: each for each in (front, targets, retarget, marks, page)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=parts)
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 3), metavar=("FIRST", "END"))
    parser.add_argument(
        "--development", action="store_true", help="leave out the problems that are set aside"
    )
    args = parser.parse_args()
    parts[args.what](
        [name for name in SMOOTH if name in DEVELOPMENT or not args.development], range(*args.seeds)
    )
