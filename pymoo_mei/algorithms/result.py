"""What a run gives back."""

import copy
from collections.abc import Iterable, Iterator
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.population import Population
from pymoo.core.result import Result
from scipy.special import ndtri

from pymoo_mei._arrays import Array, nondominated
from pymoo_mei.algorithms.frame import to_frame
from pymoo_mei.algorithms.summary import summary
from pymoo_mei.campaign import labelled
from pymoo_mei.campaign.events import Step
from pymoo_mei.campaign.initial import MIN_MODELLED
from pymoo_mei.campaign.planner import Planner
from pymoo_mei.findings.concessions import concession
from pymoo_mei.findings.importance import importance
from pymoo_mei.findings.verdict import is_out_of_reach
from pymoo_mei.search.observations import Observations
from pymoo_mei.search.sampling import MAX_LISTED
from pymoo_mei.search.space import DesignSpace
from pymoo_mei.targeting.line import Line
from pymoo_mei.targeting.survey import Survey, evident_line


class Prediction(NamedTuple):
    """Each is (n, m + constraints), in the user's units."""

    median: Array
    low: Array
    high: Array


class Concession(NamedTuple):
    """NaN and None if no design is expected to meet the other goals."""

    value: float
    X: Any


class TargetResult(Result):
    """pymoo's Result, with these attributes besides.

    Attributes
    ----------
    reached : bool or None
        Whether a feasible evaluation meets every goal. None without a target.
    verdict : {"reached", "out of reach", "undecided"} or None
    converged : bool
        Whether the run believes that `best` is at the goal point.
    best : Individual or None
        The front point furthest along the line towards the Ideal.
    trace : list of Step
    ref_point : (m,) array or None
    line : Line or None
        The one that `best` was chosen by. Like `planner` and `frozen`, it is not part of the released API.
    """

    reached: bool | None
    verdict: str | None
    converged: bool
    best: Individual | None
    trace: list[Step]
    opt: Any
    ref_point: Array | None
    line: Line | None
    frozen: Planner | None

    @classmethod
    def of(
        cls, plain: Result, planner: Planner, ref_point: Array | None, shows_nearest: bool
    ) -> "TargetResult":
        res, data, review = cls(), planner.observations(), planner.review()
        res.__dict__.update(vars(plain), ref_point=ref_point, trace=list(planner.ledger.trace))
        res.frozen, res.converged = planner.on(copy.copy(planner.ledger)), planner.has_converged()
        if res.opt is not None and not data.worked.any():
            res.opt = res.X = res.F = res.CV = res.G = res.H = None
        res.success = res.opt is not None and bool(res.opt[0].feas)
        res.best = res.line = res.reached = res.verdict = None
        if res.opt is not None:
            # With noise the front is itself an estimate, and its ends are no evidence.
            res.line = review.line if review and data.noise.any() else evident_line(review, res.F, ref_point)
            res.best = res.opt[int(res.line.entry(res.F).argmin())]
        if ref_point is not None:
            res.reached = bool(res.success and (ref_point >= res.F).all(axis=1).any())
            hopeless = planner.has_tried_everything() or (
                review is not None and is_out_of_reach(review, data)
            )
            res.verdict = "reached" if res.reached else "out of reach" if hopeless else "undecided"
        if not res.success:
            errors = (evaluation.error for evaluation in planner.ledger.evaluations)
            res.message = why_empty(data, next(filter(None, errors), None), shows_nearest)
        return res

    @property
    def planner(self) -> Planner:
        """As it stood when this result was made."""
        if self.frozen is None:
            raise ValueError(
                "This result lost its models when it was pickled, since its problem could not be."
            )
        return self.frozen

    def predict(self, X: Any, level: float = 0.9) -> Prediction:
        """The median of each output at the designs `X`, and a central interval for its result.

        `X` is one design or many, in the problem's own form, a DataFrame or a Population.
        """
        if isinstance(level, bool) or not isinstance(level, Real) or not 0 < float(level) < 1:
            raise ValueError(f"level must lie between 0 and 1, such as 0.9, got {level!r}.")
        models, space = self._review().models, self.planner.space
        variables = self.planner.ledger.variables
        rows = variables.table(X) if labelled.is_frame(X) else variables.rows(_designs(X))
        if not np.isfinite(rows).all():
            raise ValueError(f"X lacks a value, or holds an option that the problem does not offer: {X!r}.")
        if (space.values(rows)[:, space.log] <= 0).any():
            raise ValueError(f"X holds a value of a log_scale variable that is not positive: {X!r}.")
        mean, std = models.next_result(space.inputs(rows))
        mean[:, self._unknown()] = np.nan
        z = ndtri((1 + level) / 2)
        return Prediction(*(models.warp.inverse(mean + k * std) for k in (0, -z, z)))

    def concessions(self) -> list[Concession]:
        """For each objective, the best value expected while the other goals are met, and its design."""
        review, planner = self._review(), self.planner
        data, m = planner.observations(), planner.ledger.n_obj
        found = [Concession(np.nan, None)] * m
        if self._unknown().any():
            return found
        goals = np.full(m, np.inf) if self.ref_point is None else self.ref_point
        for j in range(m):
            if best := concession(review, planner.space, data.rows[data.complete & data.allowed], goals, j):
                value, row = best
                found[j] = Concession(value, planner.ledger.variables.designs(row[None])[0])
        return found

    def importance(self) -> Array:
        """Each variable's share (outputs, variables) of each output's variance, interactions included."""
        shares = importance(self._review().models, self.planner.space)
        return np.where(self._unknown()[:, None], np.nan, shares)

    def summary(self) -> str:
        """The verdict, the design to take, the concessions and any warning, in a few lines."""
        return summary(self, list(self.planner.doubts().values()))

    def to_frame(self) -> Any:
        """Every evaluation as a row of a pandas DataFrame."""
        data, outputs = self.planner.observations(), self.planner.outputs()
        feasible = data.feasible(outputs)
        on_front = feasible.copy()
        on_front[feasible] = nondominated(outputs[feasible, : data.n_obj], keep_ties=True)
        return to_frame(self.planner.ledger, data.spoilt, feasible, on_front)

    def _unknown(self) -> Array:
        """Mask (k,) of the outputs with too few results to be modelled."""
        return self.planner.observations().counts() < MIN_MODELLED

    def _review(self) -> Survey:
        review = self.planner.review()
        if review is None:
            raise ValueError(f"There are no models yet: they need {MIN_MODELLED} results that did not fail.")
        return review


def _designs(X: Any) -> list[Any]:
    """One design, or many, as a list."""
    if isinstance(X, Individual | np.void) or hasattr(X, "keys"):
        X = [X]
    if not isinstance(X, Iterable):
        raise TypeError(f"X must be a design, several, or a Population, got {X!r}.")
    X = list(X) if isinstance(X, Iterator) else X
    many = all(isinstance(x, Iterable | Individual | np.void) for x in X)
    return [x.X if isinstance(x, Individual) else x for x in (X if many else [X])]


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


def why_used_up(space: DesignSpace) -> str:
    """The reason that a run has no design left to propose."""
    if space.pool is not None:
        return f"The pool is used up: every one of its {len(space.pool.rows)} candidates was evaluated."
    limits = [
        "the variables",
        *["the repair"] * (space.repair is not None),
        *(rule.name for rule in space.rules),
    ]
    found = "" if space.size <= MAX_LISTED else ", as far as random draws can tell"
    return f"Every design that {' and '.join(limits)} allow was evaluated{found}."


def why_empty(data: Observations, first_error: str | None, shows_nearest: bool) -> str:
    """The reason that a result holds no feasible design."""
    n = len(data.rows)
    if not n:
        return "Nothing has been evaluated."
    if not data.worked.any() and data.partial.any():
        return f"None of the {n} evaluations has all its outputs and is feasible."
    if not data.worked.any():
        cause = first_error or "F or G held NaN, infinity or None"
        return f"All {n} evaluations failed. The first: {cause}"
    if not (data.worked & data.allowed).any():
        return "Every evaluation that worked lies outside the problem's bounds or rules."
    advice = "" if shows_nearest else " Pass return_least_infeasible=True to get the nearest."
    return f"None of the {n} evaluations is feasible.{advice}"
