"""pymoo-mei beside Ax, BoTorch and Optuna, on one thread each.

The peers take hours, so their whole runs are kept in benchmarks/peer_runs.jsonl. `collect` adds those
that are missing, and can be stopped and started again; `quality` reports on those that are there. These runs
share their initial designs. `speed` times everyone afresh, back to back, each with its own start and at the
same total budget; run it on an idle machine.

A whole Optuna run on wells_m6 needs more than 24 GB, so leave it out with --peers, or give --limit.
"""

import argparse
import json
from importlib.metadata import version
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.contestants import CONTESTANTS
from benchmarks.race import race
from benchmarks.suite import CASES, TARGETS, scores
from pymoo_mei import metrics
from pymoo_mei.experiments.table import TextTable

PROBLEMS = list(CASES)[:8]
OURS, *PEERS = CONTESTANTS
PACKAGES = {"Ax": "ax-platform", "BoTorch": "botorch", "Optuna": "optuna"}
STORE = Path(__file__).parent / "peer_runs.jsonl"


def warm_up(contestants):
    """Imports and one-off compilation stay out of the timings."""
    for who in contestants:
        race(who, "p1", "reachable", 1, 0, n_further=4)


def stored():
    runs = map(json.loads, STORE.read_text().splitlines()) if STORE.exists() else []
    return {(r["who"], r["problem"], r["target"], r["seed"]): np.array(r["F"], dtype=float) for r in runs}


def collect(names, seeds, peers, kinds):
    for name, kind, who, seed in product(names, [kind for kind in kinds if kind in TARGETS], peers, seeds):
        if (who, name, kind, seed) not in stored():
            F = race(who, name, kind, 1, seed)["F"]
            F = [[None if np.isnan(value) else float(f"{value:.8g}") for value in row] for row in F]
            run = {
                "who": who,
                "version": version(PACKAGES[who]),
                "problem": name,
                "target": kind,
                "seed": seed,
            }
            with STORE.open("a") as file:
                print(json.dumps({**run, "F": F}, separators=(",", ":")), file=file)


def spread(values, digits):
    return f"{np.mean(values):.{digits}f} ({np.std(values, ddof=1):.{digits}f})"


def time_to_target(times):
    hit = np.isfinite(times)
    if hit.all() or not hit.any():
        return spread(times, 1) if hit.any() else "never"
    return f"{metrics.expected_runtime(times):.1f} ERT, {hit.sum()} of {len(hit)}"


def median_gap(gaps):
    gaps = np.maximum(gaps, 0)
    return f"{np.median(gaps):.3f} ({gaps.max():.2f})"


def quality(names, seeds):
    """A peer's cell is empty until all its seeds are stored."""
    runs = stored()
    for name, kind, seed in product(names, TARGETS, seeds):
        runs[OURS, name, kind, seed] = np.array(race(OURS, name, kind, 1, seed)["F"])

    def cell(who, name, kind, metric, shown):
        if not all((who, name, kind, seed) in runs for seed in seeds):
            return "-"
        return shown(np.array([scores(name, kind, runs[who, name, kind, seed])[metric] for seed in seeds]))

    for title, *what in (
        ("Hypervolume share: mean (deviation)", "reachable", "hypervolume", lambda shares: spread(shares, 3)),
        ("Evaluations to R: mean (deviation)", "reachable", "time", time_to_target),
        ("Gap, R out of reach: median (worst)", "unreachable", "gap", median_gap),
        ("Gap, no R: median (worst)", "none", "gap", median_gap),
    ):
        rows = [[name, *(cell(who, name, *what) for who in CONTESTANTS)] for name in names]
        print(TextTable([title, *CONTESTANTS], rows).to_markdown())


def speed(names, seeds, limit, peers, kinds):
    """A run that is cut at `limit` seconds gives a lower bound."""
    warm_up([OURS, *peers])
    rows = []
    for name, kind in product(names, kinds):
        cells, seconds, q = {}, {}, 4 if kind == "batches" else 1
        for who in (OURS, *peers):
            if q > 1 and who == "Optuna":  # it has no batch criterion
                continue
            total, aim = CASES[name].n_initial + CASES[name].n_further, "reachable" if q > 1 else kind
            own = {} if who == "BoTorch" else {"n_initial": 0, "n_further": total}  # BoTorch has no start
            runs = [race(who, name, aim, q, seed, time_limit=limit, **own) for seed in seeds]
            seconds[who] = np.mean([sum(run["steps"]) for run in runs]), any(run["timed_out"] for run in runs)
            cells[who] = "> " * seconds[who][1] + f"{seconds[who][0]:.2f}"
        ours = seconds.pop(OURS)[0]
        fastest, cut = min(seconds.values(), default=(np.nan, False))
        ratio = "> " * cut + f"{fastest / ours:.1f}"
        rows.append([name, kind, *(cells.get(who, "") for who in (OURS, *peers)), ratio])
        print(*rows[-1], sep="  ", flush=True)
    print(
        TextTable(
            ["problem", "R", OURS, *peers, "fastest peer / ours"], rows, "Seconds per run"
        ).to_markdown()
    )


def large_step(peers):
    """The first step fits from scratch, and the next three may reuse what it found."""
    warm_up([OURS, *peers])
    rows = []
    for who in (OURS, *peers):
        steps = race(who, "airfoil22", "reachable", 1, 0, n_initial=500, n_further=4)["steps"]
        rows.append([who, f"{steps[0]:.3f}", spread(steps[1:], 3)])
    print(TextTable(["n = 500, d = 22", "first step, s", "later steps, s"], rows).to_markdown())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["collect", "quality", "speed", "step"])
    parser.add_argument("--seeds", type=int, default=5, help="how many, from 0")
    parser.add_argument("--problems", nargs="+", choices=CASES, default=PROBLEMS)
    parser.add_argument("--limit", type=float, default=np.inf, help="seconds after which `speed` cuts a run")
    parser.add_argument("--peers", nargs="+", choices=PEERS, default=PEERS)
    parser.add_argument("--kinds", nargs="+", choices=[*TARGETS, "batches"], default=[*TARGETS, "batches"])
    args = parser.parse_args()
    if args.what == "step":
        large_step(args.peers)
    elif args.what == "speed":
        speed(args.problems, range(args.seeds), args.limit, args.peers, args.kinds)
    elif args.what == "collect":
        collect(args.problems, range(args.seeds), args.peers, args.kinds)
    else:
        quality(args.problems, range(args.seeds))
