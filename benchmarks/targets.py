"""Quality of the default strategy, with its own start: on the paper's problems, and on some held out."""

import argparse

import numpy as np
from joblib import Parallel, delayed
from pymoo.optimize import minimize

from benchmarks.suite import CASES, HELD_OUT, scores, target
from pymoo_mei import QMEI, metrics
from pymoo_mei.experiments.table import TextTable


def one(name, kind, seed, q=1, n_further=None):
    case = CASES[name]
    algorithm = QMEI(target(name, kind), batch_size=q)
    budget = ("n_eval", case.n_initial + (n_further or case.n_further))
    res = minimize(case.problem(), algorithm, budget, seed=seed)
    return scores(name, kind, metrics.objectives(res.pop))


def many(seeds, name, kind, **options):
    target(name, kind)  # caches the reference front before the workers look for it
    runs = Parallel(-1)(delayed(one)(name, kind, seed, **options) for seed in seeds)
    return {key: np.array([run[key] for run in runs]) for key in runs[0]}


def with_error(values, digits):
    return f"{values.mean():.{digits}f} ± {values.std(ddof=1) / np.sqrt(len(values)):.{digits}f}"


def reaching(found):
    times = found["time"]
    hit = np.isfinite(times)
    time = with_error(times, 2) if hit.all() else f"{metrics.expected_runtime(times):.1f} ERT"
    return [f"{hit.sum()} of {len(hit)}", time, with_error(found["hypervolume"], 3)]


def main(seeds, names):
    header, rows = ["reach R", "evaluations to R", "hypervolume share"], []
    for name in names:
        gaps = [np.median(many(seeds, name, kind)["gap"]) for kind in ("unreachable", "none")]
        found = reaching(many(seeds, name, "reachable"))
        rows.append([name, *found, *(f"{max(gap, 0):.4f}" for gap in gaps)])
    print(TextTable(["problem", *header, "gap, R out of reach", "gap, no R"], rows).to_markdown())

    rows = []
    for name in (name for name in names if CASES[name].ref_point):
        steps = CASES[name].n_further
        for q, n in ((4, steps), (4, 4 * steps)):
            found = many(seeds, name, "reachable", q=q, n_further=n)
            rounds = f"{np.ceil(found['time'] / q).mean():.2f}"
            rows.append([name, str(q), str(CASES[name].n_initial + n), *reaching(found), rounds])
    print(TextTable(["problem", "q", "evaluations", *header, "iterations to target"], rows).to_markdown())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 20), metavar=("FIRST", "END"))
    default = ["zdt3", "p1", "dtlz2_m3", "wells_m3", "dtlz2_m4", *HELD_OUT]
    parser.add_argument("--problems", nargs="+", choices=CASES, default=default)
    args = parser.parse_args()
    main(range(*args.seeds), args.problems)
