"""How often "out of reach" is said: falsely, of goals that can be met, and rightly, of goals that cannot.

False claims are counted among the runs that end short of their goal. Among all runs they would be hidden.
"""

import argparse
import warnings
from itertools import product

import numpy as np
from joblib import Parallel, delayed

from benchmarks import constrained, landscapes
from pymoo_mei import MEI
from pymoo_mei.experiments.table import TextTable

BEHIND, BEYOND = 0.03, -0.15
# Whether the goal can be met, and the evaluations beyond 2d.
CASES = ((True, 8), (True, 30), (False, 44))


def verdict(is_hard, name, is_reachable, extra, seed):
    warnings.simplefilter("ignore")
    if is_hard:
        problem, R = constrained.PROBLEMS[name](), constrained.target(name, None if is_reachable else BEYOND)
    else:
        problem = landscapes.LANDSCAPES[name].moved(seed)
        R = landscapes.target(name, BEHIND if is_reachable else BEYOND)
    algorithm = MEI(R).setup(problem, termination=("n_eval", 2 * problem.n_var + extra), seed=seed)
    while algorithm.has_next():
        algorithm.next()
        if (algorithm.campaign.planner.feasible_F() <= R).all(axis=1).any():
            return "reached"
    return algorithm.result().verdict


def report(parts, seeds):
    rows = []
    for part, (label, suite) in product(parts, {"hard goals": constrained, "landscapes": landscapes}.items()):
        names, cells = getattr(suite, part), []
        for case in CASES:
            runs = (
                delayed(verdict)(suite is constrained, n, *case, seed) for n, seed in product(names, seeds)
            )
            found = np.array(Parallel(-1)(runs))
            cells.append(f"{(found == 'out of reach').sum()} of {(found != 'reached').sum()}")
        rows.append([f"{len(names)} {label}, {part.lower().replace('_', ' ')}", *cells])
    header = [
        f"{'reachable' if is_reachable else '15% beyond'}, 2d + {extra}" for is_reachable, extra in CASES
    ]
    print(TextTable(["problems", *header], rows, '"Out of reach", of the runs that end short').to_markdown())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 2), metavar=("FIRST", "END"))
    parser.add_argument(
        "--development", action="store_true", help="leave out the problems that are set aside"
    )
    args = parser.parse_args()
    report(["DEVELOPMENT"] if args.development else ["DEVELOPMENT", "SET_ASIDE"], range(*args.seeds))
