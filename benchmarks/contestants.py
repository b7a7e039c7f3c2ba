"""pymoo-mei, Ax, BoTorch and Optuna behind one interface.

A contestant is a generator. Given the evaluations so far it yields the next designs (q, d), and is
sent their objectives and constraints. Each is told that the problems are free of noise. Given no
evaluations, all but BoTorch, which has no start of its own, begin as they do by default.
"""

import logging
import warnings

import numpy as np
from pymoo.core.population import Population


def pymoo_mei(problem, X, F, G, ref_point, q, budget, seed, **options):
    from pymoo_mei import MEI, QMEI

    options |= {"sampling": Population.new(X=X, F=F, G=G), "n_initial": len(X)} if len(X) else {}
    algorithm = MEI(ref_point, **options) if q == 1 else QMEI(ref_point, batch_size=q, **options)
    algorithm.setup(problem, termination=("n_eval", budget), seed=seed)
    while True:
        batch = algorithm.ask()
        F, G = yield batch.get("X")
        algorithm.tell(batch.set(F=F, G=G))


def ax(problem, X, F, G, ref_point, q, budget, seed):
    """The Client with its default method, and the target as objective thresholds."""
    from ax import Client, RangeParameterConfig

    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    names = [f"x{i}" for i in range(problem.n_var)]
    objectives, constraints = [f"f{j}" for j in range(F.shape[1])], [f"g{j}" for j in range(G.shape[1])]
    client = Client(random_seed=seed)
    bounds = zip(names, np.transpose(problem.bounds()).tolist(), strict=True)
    client.configure_experiment([RangeParameterConfig(name, tuple(ends), "float") for name, ends in bounds])
    goals = [] if ref_point is None else zip(objectives, ref_point.tolist(), strict=True)
    client.configure_optimization(
        ", ".join(f"-{name}" for name in objectives),
        [f"{name} <= {goal}" for name, goal in (*goals, *((name, 0) for name in constraints))],
    )
    if len(X):
        client.configure_generation_strategy(initialization_budget=len(X), initialize_with_center=False)

    def tell(trial, f, g):
        values = zip(objectives + constraints, [*f.tolist(), *g.tolist()], strict=True)
        client.complete_trial(trial, {name: (value, 0.0) for name, value in values})

    for x, f, g in zip(X, F, G, strict=True):
        tell(client.attach_trial(dict(zip(names, x.tolist(), strict=True))), f, g)
    while True:
        trials = client.get_next_trials(q)
        F, G = yield np.array([[design[name] for name in names] for design in trials.values()])
        for trial, f, g in zip(trials, F, G, strict=True):
            tell(trial, f, g)


def botorch(problem, X, F, G, ref_point, q, budget, seed):
    """qLogEHVI with the sizes of BoTorch's multi-objective tutorial; batches built greedily."""
    import torch
    from botorch import fit_gpytorch_mll
    from botorch.acquisition.multi_objective.logei import qLogExpectedHypervolumeImprovement
    from botorch.acquisition.multi_objective.objective import IdentityMCMultiOutputObjective
    from botorch.acquisition.multi_objective.utils import get_default_partitioning_alpha
    from botorch.models import SingleTaskGP
    from botorch.optim import optimize_acqf
    from botorch.sampling import SobolQMCNormalSampler
    from botorch.utils.multi_objective import infer_reference_point, is_non_dominated
    from botorch.utils.multi_objective.box_decompositions import (
        FastNondominatedPartitioning,
        NondominatedPartitioning,
    )
    from gpytorch.mlls import ExactMarginalLogLikelihood

    warnings.simplefilter("ignore")
    torch.manual_seed(seed)
    m, (low, high) = problem.n_obj, problem.bounds()
    cube = torch.tensor([[0.0], [1.0]], dtype=torch.double).expand(2, problem.n_var)
    constraints = [lambda Y, j=j: Y[..., m + j] for j in range(G.shape[1])]
    alpha = get_default_partitioning_alpha(m)
    while True:
        Y = torch.tensor(np.hstack([-F, G]))  # BoTorch maximises
        noise = (1e-6 * Y.var(dim=0)).expand_as(Y)
        model = SingleTaskGP(torch.tensor((X - low) / (high - low)), Y, noise)
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        feasible = Y[torch.tensor((G <= 0).all(axis=1)), :m]
        if ref_point is None:
            known = feasible if len(feasible) else Y[:, :m]
            ref = infer_reference_point(known[is_non_dominated(known)])
        else:
            ref = torch.tensor(-ref_point)
        criterion = qLogExpectedHypervolumeImprovement(
            model,
            ref,
            NondominatedPartitioning(ref, feasible, alpha)
            if alpha
            else FastNondominatedPartitioning(ref, feasible),
            sampler=SobolQMCNormalSampler(torch.Size([128])),
            objective=IdentityMCMultiOutputObjective(list(range(m))),
            constraints=constraints or None,
        )
        options = {"batch_limit": 10, "init_batch_limit": 128, "maxiter": 200}
        found, _ = optimize_acqf(criterion, cube, q, 10, 512, options=options, sequential=True)
        new_X = low + found.detach().numpy() * (high - low)
        new_F, new_G = yield new_X
        X, F, G = np.vstack([X, new_X]), np.vstack([F, new_F]), np.vstack([G, new_G])


def optuna(problem, X, F, G, ref_point, q, budget, seed):
    """GPSampler, with each component of the target as one more constraint."""
    import optuna

    warnings.simplefilter("ignore")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    space = {
        f"x{i:02}": optuna.distributions.FloatDistribution(low, high)
        for i, (low, high) in enumerate(zip(*problem.bounds(), strict=True))
    }
    start = {"n_startup_trials": len(X)} if len(X) else {}
    sampler = optuna.samplers.GPSampler(seed=seed, deterministic_objective=True, **start)
    study = optuna.create_study(directions=["minimize"] * problem.n_obj, sampler=sampler)

    def tell(trial, f, g):
        if np.isnan([*f, *g]).any():
            study.tell(trial, state=optuna.trial.TrialState.FAIL)
            return
        for j, value in enumerate([*g, *([] if ref_point is None else f - ref_point)]):
            trial.set_constraint(f"c{j}", float(value))
        study.tell(trial, f.tolist())

    for x, f, g in zip(X, F, G, strict=True):
        study.enqueue_trial(dict(zip(space, x.tolist(), strict=True)))
        tell(study.ask(space), f, g)
    while True:
        trials = [study.ask(space) for _ in range(q)]
        F, G = yield np.array([[trial.params[name] for name in space] for trial in trials])
        for trial, f, g in zip(trials, F, G, strict=True):
            tell(trial, f, g)


CONTESTANTS = {"pymoo-mei": pymoo_mei, "Ax": ax, "BoTorch": botorch, "Optuna": optuna}
