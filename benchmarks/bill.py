"""The whole bill: evaluations until R is reached, counted from the first, each tool with its own start.

The peers are slow, so their counts are kept in benchmarks/peer_bills.jsonl. `collect` adds those that are
missing, and can be stopped and started again. `report` runs pymoo-mei on the same seeds.
"""

import argparse
import json
import warnings
from importlib.metadata import version
from itertools import product
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from scipy.stats import gmean
from threadpoolctl import threadpool_limits

from benchmarks.contestants import CONTESTANTS
from benchmarks.landscapes import DEVELOPMENT, LANDSCAPES, SET_ASIDE, budget, reference, target
from benchmarks.peers import OURS, PACKAGES
from pymoo_mei.experiments.table import TextTable

PEERS = ("Ax", "Optuna")
STORE = Path(__file__).parent / "peer_bills.jsonl"
CUT = 50  # evaluations after which a run has missed


def bill(who, name, seed):
    problem = LANDSCAPES[name].moved(seed)
    return spend(who, problem, target(name, "reachable"), budget(problem), min(CUT, budget(problem)), seed)


def spend(who, problem, R, planned, limit, seed, **options):
    """The evaluations spent, up to the `limit`, and whether the last one reached R."""
    warnings.simplefilter("ignore")
    nothing = (np.empty((0, n)) for n in (problem.n_var, problem.n_obj, problem.n_ieq_constr))
    told = R if who == OURS or problem.n_obj > 1 else None  # the peers take no goal for a lone objective
    contestant, spent, results = (
        CONTESTANTS[who](problem, *nothing, told, 1, planned, seed, **options),
        0,
        None,
    )
    with threadpool_limits(1):
        while spent < limit:
            F, G = results = problem.evaluate(contestant.send(results), return_values_of=["F", "G"])
            hits = np.flatnonzero((F <= R).all(axis=1) & (G <= 0).all(axis=1))
            if len(hits):
                return spent + int(hits[0]) + 1, True
            spent += len(F)
    return spent, False


def stored():
    runs = map(json.loads, STORE.read_text().splitlines()) if STORE.exists() else []
    return {(r["who"], r["problem"], r["seed"]): (r["spent"], r["reached"]) for r in runs}


def collect(peers, seeds, names=LANDSCAPES, bill=bill):
    for seed, name, who in product(seeds, names, peers):
        if (who, name, seed) not in stored():
            spent, reached = bill(who, name, seed)
            run = {"who": who, "version": version(PACKAGES[who]), "problem": name, "seed": seed}
            with STORE.open("a") as file:
                print(json.dumps({**run, "spent": spent, "reached": reached}), file=file)


def expected(bills):
    """All evaluations spent, for each run that reached R. If none did, the next would have at once."""
    spent, reached = np.sum(bills, axis=0)
    return spent / reached if reached else spent + 1


def report(peers, seeds):
    Parallel(-1)(delayed(reference)(name) for name in LANDSCAPES)
    keys = list(product([OURS], LANDSCAPES, seeds))
    bills = stored() | dict(zip(keys, Parallel(-1)(delayed(bill)(*key) for key in keys), strict=True))
    everyone = [OURS, *peers]
    if missing := set(product(peers, LANDSCAPES, seeds)) - set(bills):
        raise SystemExit(f"{len(missing)} of the peers' runs are not stored. Run `collect` first.")
    runs = {name: [[bills[who, name, seed] for seed in seeds] for who in everyone] for name in LANDSCAPES}
    groups = {name: [name] for name in LANDSCAPES} | {
        "development": DEVELOPMENT,
        "set aside": SET_ASIDE,
        "smooth": [name for name, each in LANDSCAPES.items() if each.smooth],
        "rough": [name for name, each in LANDSCAPES.items() if not each.smooth],
        "10 variables or more": [name for name, each in LANDSCAPES.items() if each.make().n_var >= 10],
        "all": list(LANDSCAPES),
    }
    rows = []
    for label, names in groups.items():
        means = gmean([list(map(expected, runs[name])) for name in names])
        hits = np.sum([runs[name] for name in names], axis=(0, 2))[:, 1]
        cells = [f"{mean:.1f} ({hit})" for mean, hit in zip(means, hits, strict=True)]
        rows.append([label, str(len(names) * len(seeds)), *cells])
    title = "Expected evaluations to R, as a geometric mean over problems (runs that reach it)"
    print(TextTable(["problems", "runs", *everyone], rows, title).to_markdown())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["collect", "report"])
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 3), metavar=("FIRST", "END"))
    parser.add_argument("--peers", nargs="+", choices=PEERS, default=PEERS)
    args = parser.parse_args()
    {"collect": collect, "report": report}[args.what](args.peers, range(*args.seeds))
