"""Beside BoTorch's MOMF, on its own two problems, at equal cost. Needs the extra [peers].

A fidelity s costs COST^(1 - s). MOMF may choose any; pymoo-mei has s = 0 as its coarse model. MOMF is set up
as in BoTorch's tutorial, with R as its reference point.
"""

import argparse
import time
import warnings
from functools import cache

import numpy as np
import torch
from botorch.test_functions.multi_objective_multi_fidelity import MOMFBraninCurrin, MOMFPark
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from threadpoolctl import threadpool_limits

from benchmarks.fronts import reference_front
from benchmarks.sources import COST
from benchmarks.suite import reachable_target
from pymoo_mei import MEI, metrics
from pymoo_mei.experiments.table import TextTable

FUNCTIONS = {"Branin-Currin": MOMFBraninCurrin(), "Park": MOMFPark()}
BUDGET, START = 15, 2  # in full evaluations; the second is for MOMF's random start
FULL = 0.99  # a fidelity that counts as full


class AtFidelity(Problem):
    def __init__(self, name, fidelity):
        super().__init__(n_var=FUNCTIONS[name].dim - 1, n_obj=2, xl=0.0, xu=1.0)
        self.function, self.fidelity = FUNCTIONS[name], fidelity

    def _evaluate(self, x, out, *args, **kwargs):
        out["F"] = self.function(torch.tensor(np.column_stack([x, np.full(len(x), self.fidelity)]))).numpy()


def ours(name, R, seed, coarse=True):
    """The designs, and their fidelities."""
    options = {"coarse": AtFidelity(name, 0.0), "coarse_cost": COST} if coarse else {}
    table = minimize(AtFidelity(name, 1.0), MEI(R, **options), ("n_eval", BUDGET), seed=seed).to_frame()
    return table.filter(regex=r"X\d").to_numpy(), 1.0 - table.get("coarse", 0 * table["F0"]).to_numpy()


def momf(name, R, seed):
    from botorch import fit_gpytorch_mll
    from botorch.acquisition.multi_objective.multi_fidelity import MOMF
    from botorch.models import SingleTaskGP
    from botorch.optim import optimize_acqf
    from botorch.sampling import SobolQMCNormalSampler
    from botorch.utils.multi_objective.box_decompositions import FastNondominatedPartitioning
    from gpytorch.mlls import ExactMarginalLogLikelihood

    def cost(X):
        return COST ** (1 - X[..., -1:])

    torch.manual_seed(seed)
    function, ref = FUNCTIONS[name], torch.tensor([*-R, 0.0])  # it maximises, and the fidelity too
    X = torch.rand(100, function.dim, dtype=torch.double)
    X[:, -1] = torch.log(1 - X[:, -1] * (1 - COST)) / np.log(COST)  # with a density of 1 / cost
    X, cube = X[cost(X).cumsum(0)[:, 0] <= START], function.bounds.double()
    while True:
        Y = torch.hstack([-function(X), X[:, -1:]])
        model = SingleTaskGP(X, Y, (1e-6 * Y.var(dim=0)).expand_as(Y))
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        sampler = SobolQMCNormalSampler(torch.Size([128]))
        criterion = MOMF(model, ref, FastNondominatedPartitioning(ref, Y), sampler, cost_call=cost)
        new = optimize_acqf(criterion, cube, 1, 10, 512, options={"batch_limit": 10, "maxiter": 200})[0]
        if cost(X).sum() + cost(new) > BUDGET:
            return X[:, :-1].numpy(), X[:, -1].numpy()
        X = torch.vstack([X, new.detach()])


CONTESTANTS = {"pymoo-mei": ours, "without coarse=": lambda *task: ours(*task, coarse=False), "MOMF": momf}


@cache
def front(name):
    return reference_front(AtFidelity(name, 1.0))


def scores(who, name, R, seed):
    """The share of the full evaluations; that of all designs, were they all evaluated in full; seconds."""
    start = time.perf_counter()
    X, fidelities = CONTESTANTS[who](name, R, seed)
    seconds, F = time.perf_counter() - start, AtFidelity(name, 1.0).evaluate(X)
    volumes = [metrics.hypervolume(each, R) for each in (F[fidelities >= FULL], F, front(name))]
    return volumes[0] / volumes[2], volumes[1] / volumes[2], seconds


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 5), metavar=("FIRST", "END"))
    seeds, rows = range(*parser.parse_args().seeds), []
    warnings.simplefilter("ignore")
    torch.set_num_threads(1)
    for name in FUNCTIONS:
        R = reachable_target(front(name))
        for who in CONTESTANTS:
            with threadpool_limits(1):
                found = np.array([scores(who, name, R, seed) for seed in seeds])
            cells = [f"{each.mean():.3f} ({each.std():.3f})" for each in found.T[:2]]
            rows.append([name, who, *cells, f"{found[:, 2].mean():.1f}"])
    titles = ["problem", "", "share", "with every design in full, for free", "seconds"]
    print(
        TextTable(titles, rows, f"Hypervolume shares at a cost of {BUDGET}: mean (deviation)").to_markdown()
    )
