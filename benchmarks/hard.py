"""Hard goals: evaluations until a goal close to the constrained optimum is met, counted from the first.

The peers are slow, so their counts are kept in benchmarks/hard_bills.jsonl. `collect` adds those that are
missing. To store a release of pymoo-mei, collect with its commit as the peer while that release is installed.
"""

import argparse
import json
import time
import warnings
from contextlib import suppress
from itertools import product
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from scipy import optimize
from scipy.stats import gmean

from benchmarks.bill import spend
from benchmarks.constrained import DEVELOPMENT, PROBLEMS, SET_ASIDE, best_known, budget, target
from benchmarks.contestants import CONTESTANTS
from benchmarks.fronts import evaluate
from benchmarks.peers import OURS
from pymoo_mei.experiments.table import TextTable

STORE = Path(__file__).parent / "hard_bills.jsonl"


def cobyla(problem, R, limit, seed):
    """SciPy's COBYLA lowers the first objective, with the other goals as constraints.

    It starts in the middle of the box, and again at a random design whenever it has converged.
    """
    rng, results, start = np.random.default_rng(seed), {}, np.full(problem.n_var, 0.5)

    def excess(u):
        if (key := u.clip(0, 1).tobytes()) not in results:
            F, G = evaluate(problem, u[None])
            results[key] = np.append((F - R) / np.abs(R), G)
            if (results[key] <= 0).all() or len(results) == limit:
                raise StopIteration
        return np.nan_to_num(results[key], nan=1e30)

    with suppress(StopIteration):
        while True:
            optimize.minimize(
                lambda u: excess(u)[0],
                start,
                method="COBYLA",
                bounds=[(0, 1)] * len(start),
                constraints={"type": "ineq", "fun": lambda u: -excess(u)[1:]},
                options={"rhobeg": 0.25, "tol": 1e-6},
            )
            start = rng.random(problem.n_var)
    return len(results), bool(([*results.values()][-1] <= 0).all())


def bill(who, name, seed):
    """The evaluations spent, whether the last one met the goal, and the processor's seconds."""
    warnings.simplefilter("ignore")
    problem, R, start = PROBLEMS[name](), target(name), time.process_time()
    limit = budget(problem)
    if who == "COBYLA":
        found = cobyla(problem, R, limit, seed)
    else:
        found = spend(who if who in CONTESTANTS else OURS, problem, R, limit, limit, seed)
    return *found, round(time.process_time() - start, 2)


def charged(name, spent, reached):
    """A miss counts as twice the budget."""
    return spent if reached else 2 * budget(PROBLEMS[name]())


def stored():
    runs = map(json.loads, STORE.read_text().splitlines()) if STORE.exists() else []
    return {(r["who"], r["problem"], r["seed"]): (r["spent"], r["reached"], r["seconds"]) for r in runs}


def collect(peers, names, seeds):
    for seed, name, who in product(seeds, names, peers):
        if (who, name, seed) not in stored():
            found = dict(zip(("spent", "reached", "seconds"), bill(who, name, seed), strict=True))
            with STORE.open("a") as file:
                print(json.dumps({"who": who, "problem": name, "seed": seed, **found}), file=file)


def report(names, seeds):
    """Each peer is set beside our runs of the same problems and seeds."""
    Parallel(-1)(delayed(best_known)(name) for name in names)
    keys = list(product([OURS], names, seeds))
    bills = dict(zip(keys, Parallel(-1)(delayed(bill)(*key) for key in keys), strict=True)) | stored()
    everyone = list(dict.fromkeys(who for who, *_ in bills))
    met = {name for (_, name, _), (_, reached, _) in bills.items() if reached}

    def cell(who, runs):
        own = [(name, *bills[who, name, seed][:2]) for name, seed in runs if (who, name, seed) in bills]
        hits = sum(reached for *_, reached in own)
        return f"{gmean([charged(*run) for run in own]):.1f} ({hits} of {len(own)})" if own else "-"

    rows = [[name, *(cell(who, product([name], seeds)) for who in everyone)] for name in names]
    print(
        TextTable(["problem", *everyone], rows, "Evaluations to the goal (runs that meet it)").to_markdown()
    )
    rows, groups = [], {"all": names, "development": DEVELOPMENT, "set aside": SET_ASIDE, "met by any": met}
    for who, (label, group) in product(everyone[1:], groups.items()):
        if runs := [run for run in product(names, seeds) if run[0] in group and (who, *run) in bills]:
            ratio = gmean([bills[who, n, s][2] / max(bills[OURS, n, s][2], 0.01) for n, s in runs])
            rows.append([who, label, cell(who, runs), cell(OURS, runs), f"{ratio:.1f}"])
    print(TextTable(["peer", "problems", "its bill", "ours", "its seconds over ours"], rows).to_markdown())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["collect", "report"])
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 3), metavar=("FIRST", "END"))
    parser.add_argument("--peers", nargs="+", default=["COBYLA", "Optuna"])
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    args = parser.parse_args()
    if args.what == "collect":
        collect(args.peers, args.problems, range(*args.seeds))
    else:
        report(args.problems, range(*args.seeds))
