"""One objective: evaluations until a goal is met, counted from the first, each tool with its own start.

`collect` adds the peers' missing runs to benchmarks/peer_bills.jsonl. `report` runs pymoo-mei beside them.
"""

import argparse
from itertools import product

import numpy as np
from joblib import Parallel, delayed
from pymoo.core.problem import Problem

from benchmarks import bill
from benchmarks.landscapes import Moved
from benchmarks.peers import OURS
from pymoo_mei.experiments.table import TextTable

SHARE, CUT = 1e-3, 60  # of the box that meets the goal; evaluations after which a run has missed

# Hartmann's constants, from Dixon and Szegő (1978).
WEIGHTS = np.array([1.0, 1.2, 3.0, 3.2])
RATES = {
    3: [[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]],
    6: [[10, 3, 17, 3.5, 1.7, 8], [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8], [17, 8, 0.05, 10, 0.1, 14]],
}  # fmt: skip
CENTRES = {
    3: [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]],
    6: [[1312, 1696, 5569, 124, 8283, 5886], [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650], [4047, 8828, 8732, 5743, 1091, 381]],
}  # fmt: skip


def hartmann(x):
    d = x.shape[1]
    return -np.exp(-(RATES[d] * (x[:, None] - 1e-4 * np.array(CENTRES[d])) ** 2).sum(axis=2)) @ WEIGHTS


def branin(x):
    u, v = x.T
    return (v - 5.1 * u**2 / (4 * np.pi**2) + 5 * u / np.pi - 6) ** 2 + (10 - 1.25 / np.pi) * np.cos(u) + 10


def rosenbrock(x):
    return (100 * (x[:, 1:] - x[:, :-1] ** 2) ** 2 + (1 - x[:, :-1]) ** 2).sum(axis=1)


def ackley(x):
    return -20 * np.exp(-0.2 * np.sqrt((x**2).mean(axis=1))) - np.exp(np.cos(2 * np.pi * x).mean(axis=1))


def camel(x):
    u, v = x.T
    return (4 - 2.1 * u**2 + u**4 / 3) * u**2 + u * v + (4 * v**2 - 4) * v**2


def styblinski(x):
    return (x**4 - 16 * x**2 + 5 * x).sum(axis=1) / 2


def zakharov(x):
    total = x @ np.arange(1, x.shape[1] + 1) / 2
    return (x**2).sum(axis=1) + total**2 + total**4


def griewank(x):
    return (x**2).sum(axis=1) / 4000 - np.cos(x / np.sqrt(np.arange(1, x.shape[1] + 1))).prod(axis=1)


def michalewicz(x):
    return -(np.sin(x) * np.sin(np.arange(1, x.shape[1] + 1) * x**2 / np.pi) ** 4).sum(axis=1)


class Function(Problem):
    def __init__(self, function, n_var, low, high):
        super().__init__(n_var=n_var, n_obj=1, xl=np.full(n_var, low, float), xu=np.full(n_var, high, float))
        self.function = function

    def _evaluate(self, x, out, *args, **kwargs):
        out["F"] = self.function(x)[:, None]


STANDARD = {
    "branin2": Function(branin, 2, [-5, 0], [10, 15]),
    "rosenbrock4": Function(rosenbrock, 4, -2, 2),
    "ackley5": Function(ackley, 5, -32.768, 32.768),
    "hartmann6": Function(hartmann, 6, 0, 1),
}
# The defaults were chosen on these, and on none of the above.
DEVELOPMENT = {
    "camel2": Function(camel, 2, [-3, -2], [3, 2]),
    "hartmann3": Function(hartmann, 3, 0, 1),
    "styblinski3": Function(styblinski, 3, -5, 5),
    "michalewicz4": Function(michalewicz, 4, 0, np.pi),
    "zakharov6": Function(zakharov, 6, -5, 10),
    "griewank8": Function(griewank, 8, -600, 600),
}
FUNCTIONS = STANDARD | DEVELOPMENT


def goal(name):
    problem = FUNCTIONS[name]
    X = np.random.default_rng(0).uniform(*problem.bounds(), (200_000, problem.n_var))
    return np.quantile(problem.evaluate(X), [SHARE])


def spend(who, name, seed):
    return bill.spend(who, Moved(FUNCTIONS[name], seed), goal(name), CUT, CUT, seed)


def report(names, peers, seeds):
    keys = list(product([OURS], names, seeds))
    bills = bill.stored() | dict(zip(keys, Parallel(-1)(delayed(spend)(*key) for key in keys), strict=True))
    rows = []
    for name in names:
        runs = [[bills[who, name, seed] for seed in seeds] for who in (OURS, *peers)]
        rows.append([name, *(f"{bill.expected(each):.1f} ({sum(hit for _, hit in each)})" for each in runs)])
    title = f"Expected evaluations to the goal (runs that meet it, of {len(seeds)})"
    print(TextTable(["problem", OURS, *peers], rows, title).to_markdown())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["collect", "report", "development"])
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 8), metavar=("FIRST", "END"))
    args = parser.parse_args()
    if args.what == "collect":
        bill.collect(bill.PEERS, range(*args.seeds), STANDARD, spend)
    else:
        report(*((STANDARD, bill.PEERS) if args.what == "report" else (DEVELOPMENT, ())), range(*args.seeds))
