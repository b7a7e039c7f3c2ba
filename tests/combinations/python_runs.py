"""A drawn problem under `minimize`, `minimize_async` or ask and tell."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
from pymoo.constraints.eps import AdaptiveEpsilonConstraintHandling
from pymoo.core.individual import Individual
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.repair import Repair
from pymoo.core.variable import Choice, Integer, Real
from pymoo.optimize import minimize
from scipy.optimize import LinearConstraint, NonlinearConstraint

from pymoo_mei import EHI, QMEI, GaussianProcess, minimize_async
from tests.combinations.pictures import ask_all, draw_all


class Drawn(ElementwiseProblem):
    """It lists its `calls`, and is interrupted once it has had `n_calls` of them."""

    def __init__(self, world, calls, is_coarse=False, n_calls=None):
        def declared(entry):
            if "options" in entry:
                return Choice(options=entry["options"])
            return (Integer if "step" in entry else Real)(bounds=(entry["low"], entry["high"]))

        variables = {name: declared(entry) for name, entry in world.variables.items()}
        counts = {"n_obj": len(world.objectives), "n_ieq_constr": len(world.constraints)}
        super().__init__(vars=variables, n_eq_constr=int(world.has_equality), **counts)
        self.world, self.calls, self.is_coarse, self.n_calls = world, calls, is_coarse, n_calls

    def _evaluate(self, x, out, *args, **kwargs):
        if len(self.calls) == self.n_calls:
            raise KeyboardInterrupt
        self.calls.append((dict(x), self.is_coarse))
        out.update(columns(self.world, x, self.is_coarse))
        if self.world.has_errors:
            out["F_std"] = 0.01 + 0.01 * np.abs(out["F"])
        if self.world.raises and np.isnan(out["F"]).any():
            raise RuntimeError("no convergence")


class Unchanged(Repair):
    def _do(self, problem, X, **kwargs):
        return X


def columns(world, design, is_coarse=False):
    """F, G and H. An equality holds everywhere, so that it does not bear on what is feasible."""
    found = world.outputs(design, is_coarse) or dict.fromkeys([*"abcd", "size"], np.nan)

    def cost(name, sense, number):
        return abs(found[name] - number) if sense == "band" else -found[name] if sense == ">" else found[name]

    F = [cost(name, *goal) for name, goal in world.objectives.items()]
    G = [cost(name, *limit) - bound(*limit) for name, limit in world.constraints.items()]
    return {"F": np.array(F), "G": np.array(G), "H": np.full(int(world.has_equality), 1e-6 * found["a"])}


def bound(sense, number):
    return {"<": number, ">": number and -number, "min": np.inf, "band": 0.05}[sense]


def options_of(world):
    """The algorithm's class, and all its options but the coarse problem and the journal."""
    names, R = list(world.variables), [bound(*goal) for goal in world.objectives.values()]
    old = [Individual(X=x, **columns(world, x)) for x in world.old]
    options = {
        "ref_point": None if np.isinf(R).all() else R,
        "batch_size": world.choice([1, 1, 2, 4]),
        "n_initial": world.n_initial,
        "sampling": [*old, *world.given] or None,
        "related": [Individual(X=x, **columns(world, x, True)) for x in world.related] or None,
        "log_scale": [name for name in names if world.variables[name].get("log")],
        "candidates": world.pool,
        "noise": "reported"
        if world.has_errors
        else world.choice(["estimate", 0.01])
        if world.noise
        else None,
        "tolerances": world.tolerances or None,
        "conditions": world.conditions or None,
        "given": world.today or None,
        "on_error": "skip",
        "repair": Unchanged() if world.chance(0.1) else None,
        "surrogate": GaussianProcess() if world.chance(0.05) else None,
        "output_bounds": {"F0": (-9, 9)} if world.chance(0.15) else None,
        "known": {},
        "save_history": world.chance(0.1),
    }
    if world.rule:
        weights = np.isin(names, world.rule[0]).astype(float)
        rules = (
            LinearConstraint(weights, ub=world.rule[1]),
            NonlinearConstraint(weights.dot, -np.inf, world.rule[1]),
        )
        options["rules"] = world.choice(rules)
    for kind, limits in (("F", world.objectives), ("G", world.constraints)):
        if "size" in limits:
            shift = limits["size"][1] if kind == "G" else 0
            options["known"][f"{kind}{len(limits) - 1}"] = lambda x, shift=shift: x[world.numeric[0]] - shift
    if has_several := options["ref_point"] is not None and world.chance(0.15):
        options["ref_point"] = [R, np.add(R, 0.1)]
    if world.chance(0.2):
        return EHI, options
    is_ours = world.coarse_cost or world.related or world.scatters or world.has_errors or has_several
    strategy = "paper" if not is_ours and world.chance(0.2) else "adaptive"
    return QMEI, {**options, "strategy": strategy, "criterion": world.choice(["qmei", "qmei", "mqei"])}


def by_hand(world, problem, coarse, algorithm):
    """Ask for any number of designs, and tell some of those that are out, in any order."""
    out = []
    while algorithm.has_next() or out:
        new = list(algorithm.ask(world.randint(1, 4))) if algorithm.has_next() else []
        keys = [world.key(each.X) for each in out + new]
        assert len(set(keys)) == len(keys), "a design is out twice"
        out += new
        world.shuffle(out)
        for each in [out.pop() for _ in out[: world.randint(1, 3)]]:
            found = {"F": np.nan}
            with suppress(RuntimeError):
                (coarse if each.get("coarse") else problem)._evaluate(each.X, found)
            algorithm.tell(each.set_by_dict(**found) or each)
    return algorithm.result()


def check(world, folder):
    world.raises, world.has_equality, calls = world.chance(0.5), world.chance(0.1), []
    (kind, options), stop = options_of(world), ("n_eval", world.budget)
    mode = world.choice(["plain", "plain", "wrapped", "asynchronous", "by hand"])

    def made(calls, n_calls=None, **more):
        coarse = world.coarse_cost and Drawn(world, calls, True, n_calls)
        return Drawn(world, calls, False, n_calls), kind(
            coarse=coarse, coarse_cost=world.coarse_cost, **options, **more
        )

    problem, algorithm = made(calls)
    if mode == "asynchronous":
        with ThreadPoolExecutor(3) as pool:
            res = minimize_async(problem, algorithm, stop, n_workers=3, executor=pool, seed=1)
    elif mode == "by hand":
        res = by_hand(world, problem, algorithm.coarse, algorithm.setup(problem, termination=stop, seed=1))
    else:
        algorithm = AdaptiveEpsilonConstraintHandling(algorithm) if mode == "wrapped" else algorithm
        res = minimize(problem, algorithm, stop, seed=1)

    if mode == "plain":
        again, journal = [], folder / "run.jsonl"
        with suppress(KeyboardInterrupt):
            minimize(*made(again, world.randint(0, len(calls)), journal=journal), stop, seed=1)
        resumed = minimize(*made(again, journal=journal), stop, seed=1)
        assert again == calls and resumed.summary() == res.summary()
    if mode == "wrapped" and world.raises:  # its evaluator takes whole batches, which a failure splits
        calls = [(each.X, bool(each.get("coarse"))) for each in (*res.pop[len(world.old) :], *res.coarse)]
    world.check_calls(calls, world.old)
    world.check_cost(calls, res.cost, world.old)
    full = [*world.old, *(design for design, is_coarse in calls if not is_coarse)]
    world.check_claims(full, res.verdict, res.best.X if res.success else None)
    assert len(res.pop) == len(full) and len(res.to_frame()) == len(world.old) + len(calls)
    assert res.summary() and res.retarget(res.ref_point).verdict == res.verdict
    draw_all(res)
    ask_all(world, res)
