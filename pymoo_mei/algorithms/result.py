"""What a run gives back."""

import copy
from typing import Any

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.population import Population
from pymoo.core.result import Result

from pymoo_mei._arrays import Array, dominates, nondominated
from pymoo_mei.campaign.campaign import Campaign
from pymoo_mei.campaign.events import Step
from pymoo_mei.search.observations import Observations
from pymoo_mei.targeting.extremes import settled_extremes
from pymoo_mei.targeting.line import Line, finite_target


class TargetResult(Result):
    """pymoo's Result, with these attributes besides.

    Attributes
    ----------
    reached : bool or None
        Whether a feasible evaluation dominates the target. None without a target.
    best : Individual or None
        The front point furthest along the line towards the Ideal.
    trace : list of Step
    ref_point : (m,) array or None
    """

    reached: bool | None
    best: Individual | None
    trace: list[Step]
    opt: Any
    ref_point: Array | None

    @classmethod
    def of(
        cls, plain: Result, campaign: Campaign, ref_point: Array | None, shows_nearest: bool
    ) -> "TargetResult":
        res, data = cls(), campaign.planner.observations()
        res.__dict__.update(vars(plain))
        if res.opt is not None and not data.worked.any():
            res.opt = res.X = res.F = res.CV = res.G = res.H = None
        res.success = res.opt is not None and bool(res.opt[0].feas)
        res.ref_point, res.trace = ref_point, list(campaign.ledger.trace)
        res.best = None if res.opt is None else recommend(res.opt, ref_point, res.trace)
        res.reached = None if ref_point is None else bool(res.success and dominates(res.F, ref_point).any())
        if not res.success:
            errors = (evaluation.error for evaluation in campaign.ledger.evaluations)
            res.message = why_empty(data, next(filter(None, errors), None), shows_nearest)
        return res


def optimum(pop: Population, data: Observations, outputs: Array) -> Population:
    """The feasible front, judged by `outputs` (n, k); failing that, the least infeasible design.

    With noise the members are copies that hold the models' means, and the measured F as "F_measured".
    """
    m, violation = data.n_obj, data.violation(outputs)
    usable, chosen = np.isfinite(violation), np.flatnonzero(data.feasible(outputs))
    chosen = chosen[nondominated(outputs[chosen, :m])]
    if not len(chosen):
        chosen = violation.argmin(axis=0, keepdims=True) if usable.any() else np.flatnonzero(~data.worked)[:1]
    if outputs is data.outputs or not usable.any():
        return pop[chosen]
    smoothed = [copy.copy(pop[i]) for i in chosen]
    for individual, values in zip(smoothed, outputs[chosen], strict=True):
        individual.data = dict(individual.data)
        individual.set_by_dict(F_measured=individual.F, F=values[:m], G=values[m:], CV=None)
    return Population(smoothed)


def rebuilt(archive: Any, pop: Population) -> Any:
    """One of pymoo's archives, as if it had only ever been given `pop`."""
    empty = archive[:0]
    return empty.add(pop) if len(pop) else empty


def recommend(front: Population, ref_point: Array | None, trace: list[Step]) -> Individual:
    """The member of `front` that first dominates the latest line, coming from the Ideal."""
    F = front.get("F")
    if trace:
        ideal, nadir = trace[-1].ideal, trace[-1].nadir
    else:
        ideal, nadir = settled_extremes(F, Line.through(F.min(axis=0), F.max(axis=0)).span)
    line = Line.through(ideal, nadir, finite_target(ref_point, ideal, nadir, F))
    return front[int(line.entry(F).argmin())]


def why_empty(data: Observations, first_error: str | None, shows_nearest: bool) -> str:
    """The reason that a result holds no feasible design."""
    n = len(data.rows)
    if not n:
        return "Nothing has been evaluated."
    if not data.worked.any():
        cause = first_error or "F or G held NaN, infinity or None"
        return f"All {n} evaluations failed. The first: {cause}"
    if not (data.worked & data.allowed).any():
        return "Every evaluation that worked lies outside the problem's bounds."
    advice = "" if shows_nearest else " Pass return_least_infeasible=True to get the nearest."
    return f"None of the {n} evaluations is feasible.{advice}"
