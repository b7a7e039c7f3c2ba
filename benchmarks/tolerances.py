"""Designs that still work when they are built: true pass rates, claims, solves spent, and BoTorch's MARS.

`rates` gives whole runs. `solves` counts those until the goals truly hold, beside a worst case that is coded
into the problem. `mars` needs the extra [peers]; its runs are kept in benchmarks/mars_runs.jsonl. `step`
times one step.
"""

import argparse
import json
import time
import warnings
from contextlib import nullcontext
from itertools import product
from pathlib import Path
from unittest.mock import patch

import numpy as np
from joblib import Parallel, delayed
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from scipy.stats import gmean, qmc
from threadpoolctl import threadpool_limits

from benchmarks import builds
from benchmarks.builds import DEVELOPMENT, PROBLEMS, RATE, SET_ASIDE, Loaded, budget, target, true_rates
from benchmarks.landscapes import LANDSCAPES
from benchmarks.landscapes import target as landscape_target
from pymoo_mei import MEI
from pymoo_mei.experiments.table import TextTable

STORE = Path(__file__).parent / "mars_runs.jsonl"
GOOD = 0.9  # a true rate that counts as a success
SWITCHES = {
    "cushion": ("pymoo_mei.search.builds.CUSHION", 0.0),
    "leaving": ("pymoo_mei.search.probing.WEAK", 0.0),
    "checking": ("pymoo_mei.search.probing.CHECKING", np.inf),
    "floors": ("pymoo_mei.search.builds.KEPT", -np.inf),
    "probe": ("pymoo_mei.search.probing.Probe.__call__", lambda self, models, row, *rest: row),
}
LONGEST = 3  # budgets after which a count of solves ends


def task(name, kind):
    """The problem, and the algorithm with its scatter."""
    if kind == "conditions":
        return Loaded(name), MEI(target(name, kind), conditions={-1: Loaded.CASES})
    return PROBLEMS[name](), MEI(target(name, kind), tolerances=builds.tolerances(PROBLEMS[name]()))


def truth(name, kind, best):
    return 0.0 if best is None else true_rates(name, kind, best.X[: PROBLEMS[name]().n_var])[0]


def whole_run(name, kind, seed, without=None):
    """The true rate of the recommended design, the claim, whether the interval holds it, and more."""
    warnings.simplefilter("ignore")
    warnings.filterwarnings("error", "Fitting the models failed")
    (problem, algorithm), start = task(name, kind), time.process_time()
    algorithm = MEI(algorithm.ref_point) if without == "scatter" else algorithm
    with patch(*SWITCHES[without]) if without in SWITCHES else nullcontext():
        res = minimize(problem, algorithm, ("n_eval", budget(PROBLEMS[name]())), seed=seed)
    seconds, rate = time.process_time() - start, truth(name, kind, res.best)
    _, low, high = (0, 0, 1) if res.best is None else res.pass_rate()
    return rate, res.reached, low <= rate <= high, seconds, res.verdict == "out of reach"


def own_run(name, seed):
    """A run of ours, judged as those of MARS are."""
    (problem, algorithm), start = task(name, "tolerances"), time.process_time()
    res = minimize(problem, algorithm, ("n_eval", budget(problem)), seed=seed)
    return judged(name, res.pop.get("X"), time.process_time() - start)


def judged(name, X, seconds):
    """The highest true rate and the highest true gain among the designs of a run, and its seconds."""
    rate, gain = true_rates(name, "tolerances", X, 2048).max(), builds.true_gains(name, X).max()
    return {"rate": float(rate), "gain": round(max(float(gain), -99), 3), "seconds": round(seconds, 1)}


def rates(names, seeds, kind, without):
    keys = list(product(names, seeds))
    found = np.reshape(
        Parallel(-1)(delayed(whole_run)(n, kind, s, without) for n, s in keys), (len(names), len(seeds), -1)
    )
    groups = {name: [name] for name in names} | {
        "development": DEVELOPMENT,
        "set aside": SET_ASIDE,
        "all": names,
    }
    rows = []
    for label, group in groups.items():
        if len(runs := found[np.isin(names, group)].reshape(-1, found.shape[2])):
            rate, reached, inside, seconds, ruled_out = runs.T
            counts = (
                (rate >= GOOD).sum(),
                reached.sum(),
                (reached * (rate < GOOD)).sum(),
                inside.sum(),
                ruled_out.sum(),
            )
            rows.append(
                [
                    label,
                    str(len(runs)),
                    f"{rate.mean():.3f}",
                    *(f"{n:.0f}" for n in counts),
                    f"{seconds.mean():.1f}",
                ]
            )
    titles = [
        "problems",
        "runs",
        "mean true rate",
        "true rate of 0.9",
        "reached",
        "falsely",
        "interval holds",
    ]
    print(TextTable([*titles, "out of reach", "seconds"], rows).to_markdown())


class ByHand(Problem):
    """The worst case coded into the problem: of all five conditions, or of the design and its 2d neighbours.

    Each output's changes towards its worse neighbours are added as a root of squares, as in a tolerance
    stack.
    """

    def __init__(self, name, kind):
        self.key, self.plain = (name, kind), (plain := PROBLEMS[name]())
        self.n_solves = len(Loaded.CASES) if kind == "conditions" else 2 * plain.n_var + 1
        sizes = {"n_var": plain.n_var, "n_obj": plain.n_obj, "n_ieq_constr": plain.n_ieq_constr}
        super().__init__(**sizes, xl=plain.xl, xu=plain.xu)

    def _evaluate(self, x, out, *args, **kwargs):
        if self.key[1] == "conditions":
            Y = builds.build_outputs(*self.key, x, 1)[:, 0]
        else:
            steps, Y = np.diag(builds.TOLERANCE * (self.xu - self.xl)), builds.outputs(self.plain, x)
            sides = np.array([builds.outputs(self.plain, x[:, None] + sign * steps) for sign in (1, -1)])
            Y = Y + np.linalg.norm(np.maximum(sides.max(axis=0) - Y[:, None], 0), axis=1)
        out["F"], out["G"] = np.hsplit(Y, [self.n_obj])


def solves_until_claim(name, kind, seed, by_hand):
    """The solves until a run says "reached", and whether its design then has a true rate of GOOD.

    Ours is asked only once some design that it has solved truly has that rate, since asking takes time.
    """
    warnings.simplefilter("ignore")
    (problem, algorithm), d, most = (
        task(name, kind),
        PROBLEMS[name]().n_var,
        LONGEST * budget(PROBLEMS[name]()),
    )
    if by_hand:
        problem, algorithm = ByHand(name, kind), MEI(algorithm.ref_point)
    algorithm.setup(problem, termination=("n_eval", most // LONGEST if by_hand else most), seed=seed)
    may_hold = False
    while algorithm.has_next():
        algorithm.next()
        if by_hand:
            may_hold = (algorithm.campaign.planner.feasible_F() <= algorithm.ref_point).all(axis=1).any()
        else:
            may_hold = may_hold or (true_rates(name, kind, algorithm.off.get("X")[:, :d], 512) >= GOOD).any()
        if may_hold and (res := algorithm.result()).reached:
            return len(res.pop) * getattr(problem, "n_solves", 1), truth(name, kind, res.best) >= GOOD
    return len(algorithm.pop) * getattr(problem, "n_solves", 1), False


def solves(names, seeds, kind):
    keys = list(product((False, True), names, seeds))
    found = Parallel(-1)(delayed(solves_until_claim)(n, kind, s, by_hand) for by_hand, n, s in keys)
    found, rows = np.reshape(found, (2, len(names), len(seeds), 2)), []
    groups = {name: [name] for name in names} | {
        "development": DEVELOPMENT,
        "set aside": SET_ASIDE,
        "all": names,
    }
    for label, group in groups.items():
        if (runs := found[:, np.isin(names, group)].reshape(2, -1, 2)).size:
            bills = gmean(runs[..., 0], axis=1)
            cells = [
                f"{bill:.1f} ({each[:, 1].sum()} of {len(each)})"
                for bill, each in zip(bills, runs, strict=True)
            ]
            rows.append([label, *cells, f"{bills[0] / bills[1]:.2f}"])
    caption = 'Solves until "reached", as a geometric mean (runs whose design then has a true rate of 0.9)'
    print(TextTable(["problems", "pymoo-mei", "worst case by hand", "ratio"], rows, caption).to_markdown())


def mars_run(name, seed):
    """MARS as in BoTorch's tutorial on input noise, with R as its reference point, and the constraints."""
    import torch
    from botorch import fit_gpytorch_mll
    from botorch.acquisition.logei import qLogNoisyExpectedImprovement
    from botorch.acquisition.multi_objective.multi_output_risk_measures import MARS
    from botorch.acquisition.multi_objective.objective import FeasibilityWeightedMCMultiOutputObjective
    from botorch.models import SingleTaskGP
    from botorch.models.transforms.input import InputPerturbation
    from botorch.optim import optimize_acqf
    from botorch.sampling import SobolQMCNormalSampler
    from botorch.utils.sampling import sample_simplex
    from gpytorch.mlls import ExactMarginalLogLikelihood

    warnings.simplefilter("ignore")
    torch.manual_seed(seed)
    torch.set_num_threads(1)
    problem, R, start = PROBLEMS[name](), target(name, "tolerances"), time.process_time()
    d, m, n_builds = problem.n_var, problem.n_obj, 32
    U = torch.tensor(qmc.Sobol(d, rng=seed).random(2 * d + 2))
    shifts = torch.tensor(builds.TOLERANCE * (2 * qmc.Sobol(d, rng=seed + 1).random(n_builds) - 1))
    cube = torch.tensor([[0.0] * d, [1.0] * d], dtype=torch.double)
    while len(U) < budget(problem):
        Y = -torch.tensor(builds.outputs(problem, problem.xl + U.numpy() * (problem.xu - problem.xl)))
        noise = (1e-6 * Y.var(dim=0) + 1e-12).expand_as(Y)
        model = SingleTaskGP(U, Y, noise, input_transform=InputPerturbation(shifts))
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        feasible = None
        if problem.n_ieq_constr:
            feasible = FeasibilityWeightedMCMultiOutputObjective(model, U, list(range(m, Y.shape[1])))
        weights = sample_simplex(m, dtype=torch.double)[0]
        objective = MARS(RATE, n_builds, weights, ref_point=-torch.tensor(R), preprocessing_function=feasible)
        objective.set_baseline_Y(model=model, X_baseline=U)
        sampler = SobolQMCNormalSampler(torch.Size([128]))
        criterion = qLogNoisyExpectedImprovement(model, U, sampler, objective, prune_baseline=True)
        new = optimize_acqf(criterion, cube, 1, 4, 128, options={"batch_limit": 4, "maxiter": 50})[0]
        U = torch.vstack([U, new.detach()])
    return judged(name, problem.xl + U.numpy() * (problem.xu - problem.xl), time.process_time() - start)


def mars(names, seeds, collects):
    def stored():
        runs = map(json.loads, STORE.read_text().splitlines()) if STORE.exists() else []
        return {(run["problem"], run["seed"]): run for run in runs}

    for seed, name in product(seeds if collects else [], names):
        if (name, seed) not in stored():
            run = {"problem": name, "seed": seed} | mars_run(name, seed)
            with STORE.open("a") as file:
                print(json.dumps(run), file=file)
    theirs = {key: run for key, run in stored().items() if key[0] in names and key[1] in seeds}
    ours, measures = Parallel(-1)(delayed(own_run)(*key) for key in theirs), ["rate", "gain", "seconds"]
    rows = [
        [name, str(seed), *(f"{own[each]:.3g} / {run[each]:.3g}" for each in measures)]
        for ((name, seed), run), own in zip(theirs.items(), ours, strict=True)
    ]
    print(TextTable(["problem", "seed", *measures], rows, "Ours / MARS's").to_markdown())


def step():
    """Seconds for a step after 100 results with 10 toleranced variables, with few outputs and with many."""
    name = "sector+powers10"
    plain = LANDSCAPES[name].moved(0)
    few = plain, MEI(landscape_target(name, "reachable"), tolerances=builds.tolerances(plain))
    for problem, algorithm in (few, task("truss10", "tolerances")):
        with threadpool_limits(1):
            trace = minimize(problem, algorithm, ("n_eval", 110), seed=0).trace
        seconds = [each.seconds for each in trace if each.n_eval >= 100]
        print(
            f"With {problem.n_obj + problem.n_ieq_constr} outputs, a step takes {np.median(seconds):.2f} s, "
            f"and at most {max(seconds):.2f} s."
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["rates", "solves", "mars", "step"])
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 3), metavar=("FIRST", "END"))
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument(
        "--development", action="store_true", help="leave out the problems that are set aside"
    )
    parser.add_argument("--conditions", action="store_true", help="five load cases in place of tolerances")
    parser.add_argument("--collect", action="store_true", help="make the runs of MARS that are not stored")
    parser.add_argument("--without", choices=["scatter", *SWITCHES], help="a part to switch off in `rates`")
    args = parser.parse_args()
    chosen = [name for name in args.problems if name in DEVELOPMENT or not args.development]
    kind = "conditions" if args.conditions else "tolerances"
    Parallel(-1)(delayed(target)(name, kind) for name in chosen)
    if args.what == "step":
        step()
    elif args.what == "mars":
        mars(chosen, range(*args.seeds), args.collect)
    elif args.what == "solves":
        solves(chosen, range(*args.seeds), kind)
    else:
        rates(chosen, range(*args.seeds), kind, args.without)
