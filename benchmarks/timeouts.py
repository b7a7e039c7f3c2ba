"""P1 with half of all attempts hanging at random: what `retries=` wins back.

    python -m benchmarks.timeouts [--seeds 100] [--real]

By default an attempt that would hang raises TimeoutError at once, which the search cannot tell from a
time-out. With --real it does hang, and `timeout=` ends it.
"""

import argparse
import logging
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from pymoo.core.problem import ElementwiseProblem
from pymoo.optimize import minimize

from pymoo_mei import MEI, metrics
from pymoo_mei.experiments.table import TextTable
from pymoo_mei.problems import P1

TARGET, BUDGET, LIMIT = [10, -23], 20, 0.2


class Unreliable(ElementwiseProblem):
    """Counts its attempts in a file, since each may run in a new process."""

    def __init__(self, share, seed, counter, real):
        super().__init__(n_var=2, n_obj=2, xl=0.0, xu=1.0)
        self.share, self.seed, self.counter, self.real = share, seed, counter, real

    def _evaluate(self, x, out, *args, **kwargs):
        with self.counter.open("a") as file:
            attempt = file.tell()
            file.write(".")
        if np.random.default_rng([self.seed, attempt]).random() < self.share:
            time.sleep(3600 * self.real)
            raise TimeoutError
        out["F"] = P1().evaluate(x)


def one_run(share, retries, seed, real):
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        problem = Unreliable(share, seed, Path(folder) / "attempts", real)
        algorithm = MEI(TARGET, retries=retries, on_error="skip", timeout=LIMIT if real else None)
        res = minimize(problem, algorithm, ("n_eval", BUDGET), seed=seed)
    volume = metrics.hypervolume_share(metrics.objectives(res.pop), TARGET, P1().pareto_front())
    return res.reached, volume, res.pop.get("failed").mean()


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--real", action="store_true")
    args, rows = parser.parse_args(), []
    for share, retries in ((0.0, 0), (0.5, 0), (0.5, 3)):
        runs = Parallel(-1)(delayed(one_run)(share, retries, seed, args.real) for seed in range(args.seeds))
        reached, volume, failed = np.mean(runs, axis=0)
        count = f"{round(reached * args.seeds)} of {args.seeds}"
        rows.append([f"{share:.0%}", str(retries), count, f"{volume:.3f}", f"{failed:.1%}"])
    header = ["attempts that hang", "retries", "reach R", "hypervolume share", "failed evaluations"]
    print(TextTable(header, rows).to_markdown())
