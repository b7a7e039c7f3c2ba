"""pymoo-mei beside BoTorch and Optuna, from the same initial designs, on one thread each.

`quality` keeps the peers' runs in benchmarks/output/peers.jsonl and makes only those that are
missing. `speed` times all three afresh, back to back; run it on an idle machine.
"""

import argparse
import json
from itertools import product

import numpy as np

from benchmarks.contestants import CONTESTANTS
from benchmarks.race import race
from benchmarks.suite import CASES, OUTPUT, TARGETS, scores
from pymoo_mei import metrics
from pymoo_mei.experiments.table import Table

PROBLEMS = list(CASES)[:8]
OURS, *PEERS = CONTESTANTS
STORE = OUTPUT / "peers.jsonl"


def warm_up():
    """Imports and one-off compilation stay out of the timings."""
    for who in CONTESTANTS:
        race(who, "p1", "reachable", 1, 0, n_further=4)


def collect(names, seeds, limit):
    OUTPUT.mkdir(exist_ok=True)
    stored = map(json.loads, STORE.read_text().splitlines()) if STORE.exists() else []
    runs = {(r["who"], r["problem"], r["target"], r["seed"]): r for r in stored}
    for seed, name, kind, who in product(seeds, names, TARGETS, CONTESTANTS):
        key = who, name, kind, seed
        if key not in runs:
            runs[key] = race(who, name, kind, 1, seed, time_limit=limit)
            if who != OURS:
                with STORE.open("a") as file:
                    print(json.dumps(runs[key]), file=file)
    return runs


def spread(values, digits):
    return f"{np.mean(values):.{digits}f} ({np.std(values, ddof=1):.{digits}f})"


def quality(names, seeds, limit):
    warm_up()
    runs = collect(names, seeds, limit)

    def column(who, name, kind, metric):
        F = (np.array(runs[who, name, kind, seed]["F"]) for seed in seeds)
        return np.array([scores(name, kind, each)[metric] for each in F])

    def mark(who, name, kind):
        cut = sum(runs[who, name, kind, seed]["timed_out"] for seed in seeds)
        return f" †{cut}" if cut else ""

    rows = []
    for name, who in product(names, CONTESTANTS):
        times = column(who, name, "reachable", "time")
        hit = np.isfinite(times)
        time = spread(times, 1) if hit.all() else f"{metrics.expected_runtime(times):.1f} ERT"
        share = spread(column(who, name, "reachable", "hypervolume"), 3)
        cells = [
            f"{hit.sum()}{mark(who, name, 'reachable')}",
            time if hit.any() else "never",
            share,
        ]
        rows.append([name if who == OURS else "", who, *cells])
    header = ["problem", "", f"reach R, of {len(seeds)}", "time to target", "hypervolume share"]
    print(Table(header, rows, "Reachable R: mean (deviation)").to_markdown())

    for kind, title in (("unreachable", "Unreachable R"), ("none", "No R")):
        rows = []
        for name in names:
            gaps = {who: np.maximum(column(who, name, kind, "gap"), 0) for who in CONTESTANTS}
            ratio = np.median(gaps[OURS]) / min(np.median(gaps[who]) for who in PEERS)
            cells = [
                f"{np.median(each):.3f} ({each.min():.3f} to {each.max():.3f}){mark(who, name, kind)}"
                for who, each in gaps.items()
            ]
            rows.append([name, *cells, f"{ratio:.2f}"])
        header = ["problem", *CONTESTANTS, "ours / better peer"]
        print(Table(header, rows, f"{title}: median gap (range)").to_markdown())


def speed(names, seeds, limit):
    warm_up()
    rows = []
    for name, (kind, q) in product(names, [*((kind, 1) for kind in TARGETS), ("reachable", 4)]):
        cells, seconds = [], {}
        for who in CONTESTANTS if q == 1 else (OURS, "BoTorch"):
            runs = [race(who, name, kind, q, seed, time_limit=limit) for seed in seeds]
            totals = [sum(run["steps"]) for run in runs]
            seconds[who] = np.mean(totals), any(run["timed_out"] for run in runs)
            text = spread(totals, 2) if len(totals) > 1 else f"{totals[0]:.2f}"
            cells.append("> " * seconds[who][1] + text)
        ours = seconds.pop(OURS)[0]
        fastest, cut = min(seconds.values())
        rows.append([name, kind, str(q), *[*cells, ""][:3], "> " * cut + f"{fastest / ours:.1f}"])
        print(*rows[-1], sep="  ", flush=True)
    header = ["problem", "R", "q", *CONTESTANTS, "faster peer / ours"]
    print(Table(header, rows, "Seconds per whole run").to_markdown())


def large_step():
    """The first step fits from scratch, and the next three may reuse what it found."""
    warm_up()
    rows = []
    for who in CONTESTANTS:
        steps = race(who, "airfoil22", "reachable", 1, 0, n_initial=500, n_further=4)["steps"]
        rows.append([who, f"{steps[0]:.3f}", spread(steps[1:], 3)])
    print(Table(["n = 500, d = 22", "first step, s", "later steps, s"], rows).to_markdown())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["quality", "speed", "step"])
    parser.add_argument("--seeds", type=int, default=5, help="how many, from 0")
    parser.add_argument("--limit", type=float, default=90, help="seconds after which a run is cut")
    parser.add_argument("--problems", nargs="+", choices=CASES, default=PROBLEMS)
    args = parser.parse_args()
    if args.what == "step":
        large_step()
    else:
        {"quality": quality, "speed": speed}[args.what](args.problems, range(args.seeds), args.limit)
