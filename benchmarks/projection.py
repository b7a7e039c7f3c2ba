"""Why strategy="paper" trails some published values: where its projection puts the adapted target."""

from dataclasses import replace
from itertools import product
from unittest import mock

import numpy as np
from pymoo.optimize import minimize

from benchmarks.suite import CASES, scores
from pymoo_mei import MEI
from pymoo_mei._arrays import dominates
from pymoo_mei.experiments.table import Table
from pymoo_mei.targeting.line import Line

SEEDS = range(20)
scaled = Line.closest


def raw(line, F, segments):
    return scaled(replace(line, span=np.ones(2)), F, segments)


def row(name, closest):
    case = CASES[name]
    R, budget = np.array(case.ref_point), ("n_eval", case.n_initial + case.n_further)
    algorithm = MEI(R, n_initial=case.n_initial, strategy="paper")
    with mock.patch.object(Line, "closest", closest):
        runs = [minimize(case.problem(), algorithm, budget, seed=seed) for seed in SEEDS]
    found = [scores(name, "reachable", res.pop.get("F")) for res in runs]
    times = np.array([each["time"] for each in found])
    before = [
        s for res, t in zip(runs, times, strict=True) for s in res.trace if s.n_eval < case.n_initial + t
    ]
    return [
        name,
        closest.__name__.replace("closest", "scaled"),
        f"{np.isinf(times).sum()} of {len(SEEDS)}",
        f"{times[np.isfinite(times)].mean():.1f}",
        f"{np.mean([each['hypervolume'] for each in found]):.3f}",
        f"{np.mean([dominates(step.ref_point, R) for step in before]):.0%}",
    ]


if __name__ == "__main__":
    header = [
        "problem",
        "distances",
        "miss R",
        "time of the others",
        "hypervolume share",
        "steps aimed past R",
    ]
    print(Table(header, [row(*pair) for pair in product(("zdt3", "p1"), (scaled, raw))]).to_markdown())
