"""What a run gives back."""

from dataclasses import dataclass

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.population import Population
from pymoo.core.result import Result

from pymoo_mei._arrays import Array, nondominated
from pymoo_mei.search.observations import Observations
from pymoo_mei.targeting.extremes import settled_extremes
from pymoo_mei.targeting.line import Line, finite_target
from pymoo_mei.targeting.strategies import Aim
from pymoo_mei.targeting.survey import Survey


@dataclass(frozen=True)
class Step:
    """One iteration in which the models chose designs. A batch is described by its first design.

    Attributes
    ----------
    n_eval : int
        Evaluations made before it.
    phase : {"reach", "converge", "widen"}
    ref_point : (m,) array
        The adapted target R^ that the criterion was given.
    ideal, nadir : (m,) arrays
        The estimates.
    line_uncertainty : float
    seconds : float
        Spent on fitting and searching.
    scouting : bool
        The design went to an end of the front, to place the line. `ref_point` is then off the line.
    """

    n_eval: int
    phase: str
    ref_point: Array
    ideal: Array
    nadir: Array
    line_uncertainty: float
    seconds: float
    scouting: bool = False

    @classmethod
    def of(cls, n_eval: int, aim: Aim, survey: Survey, seconds: float) -> "Step":
        ideal, nadir, uncertainty = survey.ideal, survey.nadir, survey.line_uncertainty
        return cls(n_eval, aim.phase, aim.ref_point, ideal, nadir, uncertainty, seconds, aim.scouting)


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
    ref_point: Array | None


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
    smoothed = [pop[i].copy() for i in chosen]
    for individual, values in zip(smoothed, outputs[chosen], strict=True):
        individual.set_by_dict(F_measured=individual.F, F=values[:m], G=values[m:], CV=None)
    return Population(smoothed)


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
