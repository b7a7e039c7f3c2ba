"""Each rule of the default search, switched off in turn, on the kinds of run in which it can act.

A new rule belongs in `SWITCHES`, and stays only if its row shows a gain. Development problems only.
"""

import argparse
import warnings
from dataclasses import replace
from functools import cache, partial
from itertools import product

import numpy as np
from joblib import Parallel, delayed
from pymoo.problems.functional import FunctionalProblem
from scipy.spatial.distance import pdist
from scipy.stats import gmean, sem

from benchmarks import constrained, landscapes, suite
from pymoo_mei import QMEI, metrics
from pymoo_mei.experiments.table import TextTable
from pymoo_mei.targeting import rules
from pymoo_mei.targeting.adaptive import ADAPTIVE
from pymoo_mei.targeting.strategies import CONVERGE, Aim


class Switched(QMEI):
    """The default strategy without the part of that name."""

    def __init__(self, off, ref_point, batch_size=1, **options):
        super().__init__(ref_point, batch_size=batch_size, **options)
        self.off_name = off

    def chosen_strategy(self):
        return ADAPTIVE if self.off_name is None else SWITCHES[self.off_name][0]


def run(off, problem, R, budget, seed, *, until_met=False, **options):
    """The algorithm, after its budget or once R is met."""
    warnings.simplefilter("ignore")
    algorithm = Switched(off, R, **options).setup(problem, termination=("n_eval", budget), seed=seed)
    while algorithm.has_next():
        algorithm.next()
        if until_met and (algorithm.campaign.planner.feasible_F() <= R).all(axis=1).any():
            break
    return algorithm


def bill(off, problem, R, budget, seed):
    """A miss counts as twice the budget."""
    pop = run(off, problem, R, budget, seed, until_met=True).pop
    return len(pop) * (1 if (metrics.objectives(pop) <= R).all(axis=1).any() else 2)


def hard_bill(off, name, seed):
    problem = constrained.PROBLEMS[name]()
    return bill(off, problem, constrained.target(name), constrained.budget(problem), seed)


def corner_bill(off, n_var, seed):
    """A cantilever of hollow sections, whose deflection spans decades. The goal is 2% off the optimum."""
    weights = np.diff(np.arange(n_var + 1.0) ** 3)
    limit = [lambda x: (weights / x**3).sum() - 1]
    problem = FunctionalProblem(n_var, np.sum, constr_ieq=limit, xl=0.01, xu=100)
    return bill(off, problem, [1.02 * (weights**0.25).sum() ** (4 / 3)], constrained.budget(problem), seed)


def plateau_bill(off, n_var, seed):
    """The first objective is flat but for a well, which takes up a twentieth of the box or so."""
    centre = np.random.default_rng(seed).uniform(0.15, 0.85, n_var)
    objectives = [lambda x: min(((x - centre) ** 2).sum(), 0.02 * n_var - 0.025), np.sum]
    return bill(off, FunctionalProblem(n_var, objectives, xl=0, xu=1), [0.005, n_var], 50, seed)


def first_feasible(off, name, seed):
    """With a goal that cannot be met."""
    problem = constrained.PROBLEMS[name]()
    feasible = run(off, problem, constrained.target(name, -0.15), 40, seed).pop.get("feas")
    return feasible.argmax() + 1 if feasible.any() else 80


def rough_gap(off, name, seed):
    problem, R = landscapes.LANDSCAPES[name].moved(seed), landscapes.target(name, "unreachable")
    F = metrics.objectives(run(off, problem, R, landscapes.budget(problem), seed).pop)
    return metrics.gap(F, landscapes.reference(name)[0], R)


def standard(off, name, seed, kind):
    """What the hypervolume share lacks of 1 for a reachable R, and else the gap."""
    case = suite.CASES[name]
    pop = run(off, case.problem(), suite.target(name, kind), case.n_initial + case.n_further, seed).pop
    found = suite.scores(name, kind, metrics.objectives(pop))
    return 1 - found["hypervolume"] if kind == "reachable" else found["gap"]


def no_goal_gap(off, name, seed):
    """After 30 evaluations."""
    if name in STANDARD:
        return standard(off, name, seed, "none")
    F = metrics.objectives(run(off, landscapes.LANDSCAPES[name].moved(seed), None, 30, seed).pop)
    return metrics.gap(F, landscapes.reference(name)[0], None)


def misses_deeper_valley(off, n_var, seed):
    """Whether 40 evaluations stay in the broad valley that meets R, though another is better in both ways."""
    deep = np.where(np.random.default_rng(seed).random(n_var) < 0.5, 0.15, 0.85)

    def objective(x, side):
        dip = 1.5 * np.exp(-((x - deep) ** 2).mean() / 0.008)
        return ((x - 0.5) ** 2).mean() + 0.1 * side * (x[0] - 0.5) - dip

    problem = FunctionalProblem(n_var, [partial(objective, side=side) for side in (-1, 1)], xl=0, xu=1)
    return run(off, problem, [0.01, 0.01], 40, seed).pop.get("F").max(axis=1).min() > -0.5


def is_undecided(off, name, seed):
    """Of a target that is out of reach, at the end of the problem's usual budget."""
    case, R = suite.CASES[name], suite.target(name, "unreachable")
    return run(off, case.problem(), R, case.n_initial + case.n_further, seed).result().verdict == "undecided"


def failures(off, name, seed):
    """Of 40 designs, where the simulator fails in the part of the box that holds the front."""
    problem = suite.CASES[name].problem()
    objectives = [
        lambda x, j=j: problem.evaluate(x)[j] if x[-1] > 0.3 else np.nan for j in range(problem.n_obj)
    ]
    failing = FunctionalProblem(problem.n_var, objectives, xl=problem.xl, xu=problem.xu)
    return run(off, failing, suite.target(name, "reachable"), 40, seed).pop.get("failed").sum()


def repeats(off, n_var, seed):
    """Pairs within a batch of four that differ by under 0.1% of every range, in six batches on a bowl."""
    problem = FunctionalProblem(n_var, lambda x: ((x - 0.3) ** 2).sum(), xl=0, xu=1)
    X = run(off, problem, [0.01], 24, seed, batch_size=4).pop.get("X").reshape(6, 4, n_var)
    return sum((pdist(batch, "chebyshev") < 1e-3).sum() for batch in X)


HARD = [
    name for name in constrained.DEVELOPMENT if name != "truss25"
]  # which alone takes as long as the rest
ROUGH = [n for n in landscapes.DEVELOPMENT if not landscapes.LANDSCAPES[n].smooth and n[-1] in "345"]
STANDARD = ["zdt3", "p1", "welded_beam", "dtlz2_m3", "zdt2", "bnh", "truss2d", "wells_m3"]
# Lower is better in each. A kind of run has its function, its problems, seeds for each seed, and its average.
RUNS = {
    "evaluations to hard goals": (hard_bill, HARD, 1, gmean),
    "evaluations to a goal in a corner": (corner_bill, [3, 4, 5], 1, gmean),
    "evaluations to a goal off a plateau": (plateau_bill, [2, 3], 5, gmean),
    "first feasible design, R out of reach": (first_feasible, ["g10", "g16", "spring"], 1, gmean),
    "runs that miss a deeper valley, R met": (misses_deeper_valley, [2, 3], 4, np.mean),
    "undecided runs, R out of reach": (is_undecided, STANDARD, 1, np.mean),
    "gap, rough problems, R out of reach": (rough_gap, ROUGH, 1, np.mean),
    "hypervolume lacking": (partial(standard, kind="reachable"), STANDARD, 1, np.mean),
    "gap, R out of reach": (partial(standard, kind="unreachable"), STANDARD, 1, np.mean),
    "gap, no R": (no_goal_gap, [*STANDARD, "osy", "sphere+ellipsoid5", "rosenbrock+powers3"], 2, np.mean),
    "failed designs": (failures, ["zdt3", "zdt2"], 2, np.mean),
    "repeats in a batch": (repeats, [2, 3], 1, np.mean),
}


def _last_resort(now):
    """mEI where the front crosses the line, or at R while nothing is feasible."""
    line = now.survey.line
    return Aim(CONVERGE, line.at(now.attained) if len(now.expected) else line.vertices[1])


def _until_feasible(now):
    return None if len(now.expected) else _last_resort(now)


def _without(rule):
    """The rules after `find_feasible` need a front, so its place is taken, as is that of the last."""
    stand_in = {rules.find_feasible: _until_feasible, rules.widen: _last_resort}
    kept = [stand_in.get(each) if each is rule else each for each in rules.RULES]
    return replace(ADAPTIVE, aim=partial(rules.first_aim, tuple(filter(None, kept))))


def _changed(part, **changes):
    return replace(ADAPTIVE, **{part: replace(getattr(ADAPTIVE, part), **changes)})


# The strategy without each part, and the kinds of run on which it is judged.
SWITCHES = {
    "fill_while_flat": (_without(rules.fill_while_flat), ["evaluations to a goal off a plateau"]),
    "look_elsewhere": (
        _without(rules.look_elsewhere),
        [
            "runs that miss a deeper valley, R met",
            "undecided runs, R out of reach",
            "gap, rough problems, R out of reach",
        ],
    ),
    "approach": (_without(rules.approach), ["evaluations to hard goals"]),
    "find_feasible": (_without(rules.find_feasible), ["first feasible design, R out of reach"]),
    "converge": (_without(rules.converge), ["gap, R out of reach"]),
    "widen": (_without(rules.widen), ["hypervolume lacking"]),
    "short of the bounds": (_changed("safeguards", short_of_bounds=0.0), ["hypervolume lacking"]),
    "close-ups": (_changed("safeguards", zooms=False), ["evaluations to a goal in a corner"]),
    "apart": (_changed("safeguards", apart=0.0), ["repeats in a batch"]),
    "wariness": (_changed("safeguards", is_wary=None), ["failed designs"]),
    "long climbs": (_changed("estimation", max_steps=20, tolerance=3e-3), ["evaluations to hard goals"]),
    "smooth forms": (_changed("process", smooth=None), ["evaluations to hard goals"]),
    "the logarithmic form": (
        _changed("process", logarithmic=False),
        ["evaluations to hard goals", "evaluations to a goal in a corner"],
    ),
    "jumps": (_changed("estimation", jumps=False), ["gap, no R"]),
}


@cache
def scores(off, kind, seeds):
    function, names, repeat, _ = RUNS[kind]
    runs = product(names, [seed + 1000 * i for seed in seeds for i in range(repeat)])
    return np.maximum(Parallel(-1)(delayed(function)(off, *each) for each in runs), 0).astype(float)


def row(name, kind, seeds):
    """The averages with and without a part, and its gain in standard errors of the paired runs."""
    average, both = RUNS[kind][3], [scores(off, kind, seeds) for off in (None, name)]
    gains = np.diff(np.log(both) if average is gmean else both, axis=0)[0]
    return [name, kind, *(f"{average(each):.3g}" for each in both), f"{gains.mean() / sem(gains):.1f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 3), metavar=("FIRST", "END"))
    parser.add_argument("--parts", nargs="+", choices=SWITCHES, default=list(SWITCHES))
    args, rows = parser.parse_args(), []
    for name in args.parts:
        for kind in SWITCHES[name][1]:
            rows.append(row(name, kind, range(*args.seeds)))
            print(*rows[-1], sep="  ", flush=True)
    titles = ["part", "lower is better", "with it", "without", "gain in standard errors"]
    print(TextTable(titles, rows).to_markdown())
