"""What a run gives back."""

import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.population import Population
from pymoo.core.result import Result

from pymoo_mei._arrays import Array
from pymoo_mei._text import short
from pymoo_mei.algorithms import checks
from pymoo_mei.campaign.evaluations import NO_VALUE
from pymoo_mei.campaign.events import Step
from pymoo_mei.campaign.planner import Planner
from pymoo_mei.findings.alternatives import alternatives
from pymoo_mei.findings.assessment import Assessment
from pymoo_mei.findings.concessions import Concession
from pymoo_mei.findings.pass_rates import PassRate
from pymoo_mei.findings.predicted_front import predicted_table
from pymoo_mei.findings.summary import Text, summary
from pymoo_mei.search.observations import Observations
from pymoo_mei.space.sampling import MAX_LISTED
from pymoo_mei.space.space import DesignSpace


class Intervals(NamedTuple):
    """Predicted medians and intervals. Each is (n, m + constraints), in the user's units: F, G and then H."""

    median: Array
    low: Array
    high: Array


class TargetResult(Result):
    """pymoo's Result, with these attributes besides.

    Attributes
    ----------
    reached : bool or None
        Whether a feasible evaluation meets every goal; under a scatter, whether its builds are shown to at
        the pass rate. None without a target.
    verdict : {"reached", "out of reach", "undecided"} or None
    converged : bool
        Whether the run believes that `best` is at the goal point.
    best : Individual or None
        The front point furthest along the line towards the Ideal.
    coarse : Population
        The evaluations of the coarse model. `pop` has only the full ones.
    cost : float
        The cost of the run's own evaluations, full and coarse, in full ones.
    trace : list of Step
    ref_point : (m,) array or None
    frozen : Assessment or None
        What the rest is taken from. It is not part of the released API.
    """

    reached: bool | None
    verdict: str | None
    converged: bool
    best: Individual | None
    coarse: Population
    cost: float
    trace: list[Step]
    opt: Any
    ref_point: Array | None
    frozen: Assessment | None
    _further: list[Array]
    _shows_nearest: bool

    @classmethod
    def of(
        cls, plain: Result, found: Assessment, targets: list[Array], shows_nearest: bool
    ) -> "TargetResult":
        """pymoo's `plain` result with what was `found` for the first of the `targets`.

        `shows_nearest` is pymoo's return_least_infeasible.
        """
        res, ledger, ref_point = cls(), found.planner.ledger, next(iter(targets), None)
        res.__dict__.update(vars(plain), ref_point=ref_point, trace=list(ledger.trace))
        res._further, res._shows_nearest = targets[1:], shows_nearest
        res.coarse, res.cost = Population([each.individual for each in ledger.coarse]), ledger.cost()
        res.frozen, res.converged, res.success, res.best = found, found.converged, found.success, None
        if not len(found.optimum):
            res.opt = res.X = res.F = res.CV = res.G = res.H = None
        if found.success:
            res.opt = _judged(res.pop, found.planner, found.optimum)
            res.X, res.F, res.CV, res.G, res.H = (
                each[0] if res.problem.n_obj == 1 and len(each) == 1 else each
                for each in res.opt.get("X", "F", "CV", "G", "H")
            )
        if res.opt is not None:
            res.best = res.opt[found.optimum.tolist().index(found.best) if res.success else 0]
        # A target of nothing but infinities is met by any feasible design.
        res.verdict = (
            None if ref_point is None else found.verdict or ("reached" if found.holds else "undecided")
        )
        res.reached = None if ref_point is None else res.verdict == "reached"
        if ledger.coarse and not ledger.evaluations:
            res.message = "There are only coarse results, and none of those can be recommended."
        elif not res.success:
            errors = (evaluation.error for evaluation in ledger.evaluations)
            res.message = why_empty(found.data, next(filter(None, errors), None), shows_nearest)
        return res

    @property
    def assessment(self) -> Assessment:
        """What the run knew at its end. It raises if that was lost in pickling."""
        if self.frozen is None:
            raise ValueError(
                "This result lost its models when it was pickled, since its problem could not be."
            )
        return self.frozen

    @cached_property
    def targets(self) -> list["TargetResult"]:
        """The result for each row of the algorithm's `ref_point`. Without several, it is this one alone."""
        return [self.retarget(R) for R in (self.ref_point, *self._further)] if self._further else [self]

    def retarget(self, ref_point: Any) -> "TargetResult":
        """The result of the same evaluations for other targets. Nothing is evaluated or changed."""
        found, targets, plain = self.assessment, checks.targets(ref_point), copy.copy(self)
        if targets:
            checks.length("ref_point", targets[0], found.goals.n_obj)
        plain.__dict__.pop("targets", None)
        goals = found.goals.aiming_at(next(iter(targets), None))
        return TargetResult.of(plain, found.with_goals(goals), targets, self._shows_nearest)

    def predicted_front(self, n: int = 100) -> Any:
        """A DataFrame of up to `n` designs along the front that the models expect, with 90% intervals."""
        return predicted_table(self.assessment, n)

    def alternatives(self, n: int = 5) -> Any:
        """Rows of `to_frame`: up to `n` designs that meet the goals, or come nearest, and differ most."""
        return self.to_frame().iloc[alternatives(self.assessment, n)]

    def predict(self, X: Any, level: float = 0.9) -> Intervals:
        """The median of each output at the designs `X`, and a central interval for its result.

        `X` is one design or many, in the problem's own form, a DataFrame or a Population.
        """
        goals = self.assessment.goals
        signed = self.assessment.predict(self.assessment.rows_of(X), level)
        median, *ends = goals.columns_of(signed)
        nearest = goals.columns_of(np.clip(0, signed[1], signed[2]))  # to a band's middle
        return Intervals(median, np.minimum(np.min(ends, axis=0), nearest), np.max(ends, axis=0))

    def pass_rate(self, X: Any = None, *, tolerances: Any = None) -> PassRate:
        """The share of builds that meet all goals and constraints at once, with the models' 90% interval.

        It is that of `best`, or of `X`, which is as for `predict` but needs no conditions. For several
        designs each part is an array. Any `tolerances` take the place of the run's own.
        """
        found = self.assessment
        return found.pass_rate(None if X is None else found.rows_of(X, as_built=True), tolerances).squeezed()

    def concessions(self) -> list[Concession]:
        """For each objective, the best value expected while the other goals are met, and its design."""
        return list(self.assessment.concessions)

    def importance(self) -> Array:
        """Each variable's share (outputs, variables) of each output's variance, interactions included."""
        return self.assessment.importance[self.assessment.goals.owners]

    def summary(self) -> str:
        """The verdict, the design to take, the concessions and any warning, in a few lines."""
        others = [
            f"\nTarget {i}, ({', '.join(map(short, each.ref_point.tolist()))}): {each.verdict}."
            for i, each in enumerate(self.targets if self._further else [])
            if each.ref_point is not None
        ]
        others += ["\nThe lines above these are of target 0. See res.targets."] if others else []
        return Text(summary(self.assessment, self.message if len(self.pop) else None) + "".join(others))

    def __repr__(self) -> str:
        return super().__repr__() if self.frozen is None else str(self.summary())

    def to_frame(self) -> Any:
        """Every evaluation as a row: the variables, F, G and H, what became of it, and its other outputs.

        Any coarse evaluations follow the full ones, and then there are columns "coarse" and "cost".
        """
        import pandas as pd

        found, columns = self.assessment, dict[str, Any]()
        goals, entries = found.goals, sorted(found.table, key=lambda each: each.fidelity.is_coarse)
        evaluations = [each.evaluation for each in entries]

        def add(prefix: str, name: str, values: Any) -> None:
            while name in columns:
                name = prefix + name
            columns[name] = values

        for i, label in enumerate(found.variables.labels):
            key = found.variables.each[i].name if found.variables.named else label
            add("_", label, [entry.design.get(key) for entry in entries])
        for j, name in enumerate(goals.column_names):
            add("run_", name, np.array([each.outputs[j] for each in evaluations]))
        add("run_", "phase", [each.design.phase for each in evaluations])
        if any(each.fidelity.is_marked for each in entries):
            add("run_", "coarse", [each.fidelity.is_coarse for each in entries])
            add("run_", "cost", [each.fidelity.cost for each in entries])
        add("run_", "failed", np.array([not each.has_all_outputs for each in entries], dtype=bool))
        add("run_", "error", [each.error for each in evaluations])
        add("run_", "feasible", np.array([each.is_feasible for each in entries], dtype=bool))
        add("run_", "on_front", np.array([each.on_front for each in entries], dtype=bool))
        others = [({"outputs": dict(e.values)} if goals.named else {}) | e.shown_others for e in evaluations]
        for name in dict.fromkeys(name for each in others for name in each):
            add("out_", name, [each.get(name) for each in others])
        return pd.DataFrame(columns)


def optimum(pop: Population, planner: Planner) -> Population:
    """The feasible front; failing that, the least infeasible design."""
    return _judged(pop, planner, planner.observations().optimum(planner.outputs()))


def _judged(pop: Population, planner: Planner, chosen: Array) -> Population:
    """The `chosen` members of `pop`.

    With noise they are copies that hold the models' means, and the measured F as "F_measured".
    """
    data, signed, costs, goals = (
        planner.observations(),
        planner.signed(),
        planner.outputs(),
        planner.ledger.goals,
    )
    if signed is data.signed or not np.isfinite(data.violation(costs)).any():
        return pop[chosen]
    smoothed = [copy.copy(pop[i]) for i in chosen]
    for individual, values in zip(smoothed, goals.columns_of(signed[chosen]), strict=True):
        individual.data = dict(individual.data)
        individual.set_by_dict(F_measured=individual.F, **goals.split(values), CV=None)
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
        *([] if space.repair is None else ["the repair"]),
        *(rule.name for rule in space.rules),
    ]
    found = "" if space.size <= MAX_LISTED else ", as far as random draws can tell"
    return f"Every design that {' and '.join(limits)} allow was evaluated{found}."


def why_empty(data: Observations, first_error: str | None, shows_nearest: bool) -> str:
    """The reason that a result holds no feasible design."""
    n = len(data.rows)
    if not n:
        return "Nothing has been evaluated."
    if not data.allowed.any():
        return "Every evaluation lies outside the problem's bounds or rules."
    if not data.all_finite.any() and data.partial.any():
        return f"None of the {n} evaluations has all its outputs and is feasible."
    if not data.all_finite.any():
        cause = first_error or NO_VALUE
        return f"All {n} evaluations failed. The first: {cause}"
    if not (data.all_finite & data.allowed).any():
        return "Every evaluation that worked lies outside the problem's bounds or rules."
    advice = "" if shows_nearest else " Pass return_least_infeasible=True to get the nearest."
    return f"None of the {n} evaluations is feasible.{advice}"
