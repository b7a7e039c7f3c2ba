"""Constraints, mixed variables, failures and noise: is a narrow target truly reached in 60 runs?"""

import argparse
import warnings

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.mixed import MixedVariableGA
from pymoo.core.problem import Problem
from pymoo.core.variable import Binary, Choice, Integer, Real
from pymoo.operators.survival.rank_and_crowding import RankAndCrowding
from pymoo.optimize import minimize
from pymoo.problems import get_problem

from pymoo_mei import MEI, metrics
from pymoo_mei._arrays import dominates, nondominated
from pymoo_mei.definition.variables import Variables
from pymoo_mei.experiments.runner import run_once
from pymoo_mei.experiments.table import TextTable
from pymoo_mei.problems import P1

BUDGET, POPULATION = 60, 12
SHARE = 0.002  # of the box that dominates a target which is not the paper's
P1_TARGET = np.array([10.0, -23.0])


class Tube(Problem):
    """Mass against deflection of a cantilever tube with a material, ribs and an optional cap."""

    MATERIALS = (
        ("steel", 7.8, 210),
        ("aluminium", 2.7, 70),
        ("titanium", 4.5, 110),
        ("oak", 0.7, 11),
    )

    def __init__(self):
        variables = {
            "radius": Real(bounds=(1, 6)),
            "wall": Real(bounds=(0.1, 0.9)),
            "ribs": Integer(bounds=(0, 9)),
            "cap": Binary(),
            "material": Choice(options=[name for name, _, _ in self.MATERIALS]),
        }
        super().__init__(vars=variables, n_obj=2)

    def _evaluate(self, X, out, *args, **kwargs):
        properties = {name: rest for name, *rest in self.MATERIALS}
        density, modulus = np.array([properties[x["material"]] for x in X]).T
        r, t, ribs, cap = (np.array([x[k] for x in X], dtype=float) for k in list(self.vars)[:4])
        mass = density * (r**2 - (r - t) ** 2 + 0.02 * r**2 * (ribs + 2 * cap))
        ovalling = 1 + 0.02 * (r / t) ** 2 / (1 + ribs + 3 * cap) ** 2
        out["F"] = np.column_stack([mass, 1e4 * ovalling / (modulus * (r**4 - (r - t) ** 4))])


class FailingP1(P1):
    def __init__(self, fails):
        super().__init__()
        self.fails = fails

    def _evaluate(self, x, out, *args, **kwargs):
        super()._evaluate(x, out)
        out["F"][self.fails(*x.T)] = np.nan


class NoisyP1(P1):
    """Noise of 2% of each objective's range over the box."""

    def __init__(self, seed):
        super().__init__()
        self.rng = np.random.default_rng(seed)
        self.level = 0.02 * np.ptp(P1().evaluate(np.random.default_rng(0).random((10**5, 2))), axis=0)

    def _evaluate(self, x, out, *args, **kwargs):
        super()._evaluate(x, out)
        out["F"] += self.level * self.rng.standard_normal((len(x), 2))


# Each covers 30% of the box. The last passes through the designs that dominate the target.
FAILING = {
    "far side": lambda x, y: x > 0.7,
    "central disc": lambda x, y: np.hypot(x - 0.5, y - 0.5) < np.sqrt(0.3 / np.pi),
    "lower band": lambda x, y: y < 0.3,
    "through the target": lambda x, y: (x > 0.16) & (y > 1 - 0.3 / 0.84),
}


def feasible_F(problem, X):
    F, G = problem.evaluate(X, return_values_of=["F", "G"])
    return np.where((G <= 0).all(axis=1, keepdims=True), F, np.nan)


def sample(problem):
    variables, rng = Variables.of(problem), np.random.default_rng(0)
    rows = variables.space().rows(rng.random((200_000, problem.n_var)), rng)
    return feasible_F(problem, np.array(variables.designs(rows)))


def narrow_target(F, share=SHARE):
    """The point behind the centre of the sampled front that `share` of the sample dominates."""
    valid = F[np.isfinite(F).all(axis=1)]
    front = valid[nondominated(valid)]
    centre, span = metrics.goal(front), np.ptp(front, axis=0)
    return centre + np.sort(((valid - centre) / span).max(axis=1))[int(share * len(F))] * span


def cases():
    """Name, the problem for a seed, its noise-free twin, the target, and options for MEI."""
    exact = {name: get_problem(name) for name in ("bnh", "tnk", "truss2d", "welded_beam")}
    for name, problem in {**exact, "mixed-variable tube": Tube()}.items():
        yield name, lambda seed, p=problem: p, problem, narrow_target(sample(problem)), {}
    for name, fails in FAILING.items():
        problem = FailingP1(fails)
        yield f"P1 failing: {name}", lambda seed, p=problem: p, problem, P1_TARGET, {}
    yield "P1 noisy: estimated", NoisyP1, P1(), P1_TARGET, {"noise": "estimate"}
    yield "P1 noisy: known", NoisyP1, P1(), P1_TARGET, {"noise": NoisyP1(0).level}


def main(seeds, only):
    rows = []
    for name, make, exact, R, options in cases():
        if only not in name:
            continue
        found, recommended, failed, genetic = [], [], [], []
        for seed in seeds:
            res = minimize(make(seed), MEI(R, **options), ("n_eval", BUDGET), seed=seed)
            found.append(metrics.n_dominating(feasible_F(exact, res.pop.get("X")), R) > 0)
            recommended.append(dominates(feasible_F(exact, np.array([res.best.X])), R)[0])
            failed.append(res.pop.get("failed").mean())
            rival = NSGA2(POPULATION)
            if hasattr(exact, "vars"):
                rival = MixedVariableGA(POPULATION, survival=RankAndCrowding())
            run = run_once(make(seed), rival, ("n_eval", BUDGET), seed)
            genetic.append(metrics.n_dominating(feasible_F(exact, run.pop.get("X")), R) > 0)
        counts = [str(sum(each)) for each in (found, recommended, genetic)]
        rows.append([name, f"{dominates(sample(exact), R).mean():.2%}", *counts, f"{np.mean(failed):.1%}"])
    header = [
        "problem",
        "box that dominates R",
        "MEI reaches R",
        "res.best does",
        "NSGA-II reaches R",
    ]
    print(TextTable([*header, "MEI's evaluations that fail"], rows).to_markdown())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 10), metavar=("FIRST", "END"))
    parser.add_argument("--only", default="", help="part of a problem's name")
    args = parser.parse_args()
    warnings.filterwarnings("ignore", module="pymoo.problems")  # Truss2D divides by 0 on a face
    main(range(*args.seeds), args.only)
