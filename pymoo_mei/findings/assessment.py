"""What a run knows at one moment, in the outputs' own names and signs. Every kind of result shows this."""

import math
from dataclasses import replace
from functools import cached_property
from itertools import compress
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from pymoo_mei._arrays import Array
from pymoo_mei._text import format_values, listed
from pymoo_mei.campaign.campaign import Campaign
from pymoo_mei.campaign.error_bars import stated_errors
from pymoo_mei.campaign.knowledge import MIN_MODELLED
from pymoo_mei.campaign.planner import Planner
from pymoo_mei.definition.goals import Goal, Goals
from pymoo_mei.definition.scatter_options import with_tolerances
from pymoo_mei.findings.advice import limiting_bounds
from pymoo_mei.findings.concessions import Concession, concessions
from pymoo_mei.findings.convergence import is_converged
from pymoo_mei.findings.entries import FAILED, Describe, Entry, by_source, tabulate
from pymoo_mei.findings.importance import importance
from pymoo_mei.findings.margins import ONE_DEVIATION, Margin, narrow
from pymoo_mei.findings.pass_rates import PassRate, pass_rates
from pymoo_mei.findings.robustness import Choice, Robustness, choose
from pymoo_mei.findings.sources import SourceReport, source_reports
from pymoo_mei.findings.verdict import is_out_of_reach
from pymoo_mei.notices import Notice
from pymoo_mei.search.course import shortfalls
from pymoo_mei.space.exclusions import first_reason
from pymoo_mei.space.matching import same_designs
from pymoo_mei.space.space import DesignSpace
from pymoo_mei.surrogate.models import Models
from pymoo_mei.targeting.line import Line
from pymoo_mei.targeting.survey import Survey, evident_line

# A smooth model can be all but certain far from its results. So a prediction beyond their range is taken to
# be in doubt by at least this share of the way.
EXTRAPOLATION = 1e-3
LEVEL = 0.9  # of the intervals in tables and reports
PREDICTED = ("predicted", "low", "high")


class Achievement(NamedTuple):
    """How the best design does on one goal. `met` is None if the goal has no limit.

    With noise, the goal is `met` or not by the value that the models expect; under a scatter, by the value
    that the pass rate of its builds keep in every case. Otherwise `expected` is NaN.
    """

    goal: Goal
    measured: float
    met: bool | None
    expected: float


class Miss(NamedTuple):
    """An evaluation's `place` among all, and each goal that it misses with by how much, the worst first."""

    place: int
    goals: list[tuple[Goal, float]]


class Assessment:
    """What a run's `planner` knows. Each part is worked out on demand.

    A study can `describe` where each evaluation came from. `baseline` is the row (v,) of the design that the
    best one is to be compared with.
    """

    def __init__(self, planner: Planner, describe: Describe | None, baseline: Array | None) -> None:
        self.planner, self._baseline, self.describe = planner, baseline, describe
        self.goals, self.variables = planner.ledger.goals, planner.ledger.variables
        self.data, self.costs = self.planner.observations(), self.planner.outputs()
        self.success = bool(self.data.feasible(self.costs).any())
        self.scatter = planner.settings.scatter

    @classmethod
    def of(
        cls, campaign: Campaign, describe: Describe | None = None, baseline: Array | None = None
    ) -> "Assessment":
        """What the `campaign` knows now. Later changes to it do not reach this."""
        campaign.apply_delivered()
        return cls(campaign.planner.frozen(), describe, baseline)

    def with_goals(self, goals: Goals) -> "Assessment":
        """The assessment of the same evaluations by other `goals`."""
        return Assessment(self.planner.with_goals(goals), self.describe, self._baseline)

    @cached_property
    def optimum(self) -> Array:
        """The indices of the front; failing that of the least infeasible evaluation, or of none."""
        if self.choice is not None:
            return self.choice.indices
        return self.data.optimum(self.costs) if self.data.all_finite.any() else np.empty(0, dtype=int)

    @cached_property
    def choice(self) -> Choice | None:
        """The evaluations to recommend for their builds. None without a scatter, models or a feasible one."""
        if not (self.scatter and self.success and self.has_models):
            return None
        with self.planner.threads():
            return choose(self.planner, self.data.feasible(self.costs), self.ranked_F)

    @cached_property
    def robustness(self) -> Robustness | None:
        """How the builds of the best design fare. None if it was not chosen for them."""
        if self.choice is None or self.best is None:
            return None
        with self.planner.threads():
            return Robustness.of(self.planner, self.data.rows[self.best])

    @property
    def ranked_costs(self) -> Array:
        """The costs (n, k) that rank the designs: under a scatter, of their worst builds."""
        is_built = self.scatter and self.has_models
        return self.planner.as_built(for_claims=True).fitted.outputs if is_built else self.costs

    @property
    def ranked_F(self) -> Array:
        return self.ranked_costs[:, : self.goals.n_obj]

    @cached_property
    def line(self) -> Line:
        """The line along which `best` is chosen. With noise it rests on the models, not the front's ends."""
        review, front = self.planner.review(), self.ranked_F[self.optimum]
        return (
            review.line if review and self.is_smoothed else evident_line(review, front, self.goals.ref_point)
        )

    @property
    def is_smoothed(self) -> bool:
        """Whether noisy results are judged by the models' means."""
        return bool(self.planner.smoothed().any())

    @cached_property
    def best(self) -> int | None:
        """The index of the evaluation to take: of the least infeasible one, if none is feasible."""
        if not len(self.optimum) or not np.isfinite(self.data.violation(self.costs)).any():
            return None
        return int(self.optimum[self.line.entry(self.ranked_F[self.optimum]).argmin()])

    @property
    def holds(self) -> bool:
        """Whether some design meets the constraints and any goals. Under a scatter its builds must."""
        if self.scatter:
            return self.choice is not None and self.choice.shown
        return self.success if self.goals.ref_point is None else bool(self.meets.any())

    @cached_property
    def baseline(self) -> Entry | None:
        """The baseline with its results, or None until one of those has every output."""
        if self._baseline is None:
            return None
        (same,) = same_designs(self.planner.space, self._baseline[None], self.data.rows)
        return next((self.design_entry(i) for i in same if self.data.all_finite[i]), None)

    @cached_property
    def best_entry(self) -> Entry | None:
        """The entry of the `best` design, with the means of its replicates."""
        return None if self.best is None else self.design_entry(self.best)

    def replicates(self, i: int) -> list[int]:
        """The indices of the evaluation `i` and its replicates. Only a study's are taken together."""
        return np.flatnonzero(self.data.designs == self.data.designs[i]).tolist() if self.goals.named else [i]

    def design_entry(self, i: int) -> Entry:
        """The evaluation `i`, with the means of its replicates and all their sources."""
        own = by_source(self.entries[k] for k in self.replicates(i))
        if len(own) == 1:
            return own[0]
        sources = [each.source for each in own]
        outputs = {name: _mean([each.outputs[name] for each in own]) for name in self.output_names}
        return replace(self.entries[i], source=listed(sources, 6), outputs=outputs)

    @cached_property
    def disallowed_successes(self) -> list[tuple[Entry, str]]:
        """The designs that meet all goals and constraints but are not allowed, each with the reason."""
        R, m, space = self.goals.ref_point, self.goals.n_obj, self.planner.space
        if R is None or self.meets.any():
            return []
        meets = (
            self.data.complete & (self.costs[:, :m] <= R).all(axis=1) & (self.costs[:, m:] <= 0).all(axis=1)
        )
        found = []
        for i in self._one_per_design(meets):
            row, entry = self.data.rows[[i]], self.design_entry(i)
            is_outside = space.values(row)[0] != space.values(space.nearest(space.values(row)))[0]
            outside = {name: entry.design[name] for name in compress(self.variables.labels, is_outside)}
            broken = first_reason(space, row, rounded=True)
            found.append((entry, f"has {format_values(outside)}" if outside else broken))
        return found

    @cached_property
    def narrow_goals(self) -> list[Margin]:
        """The goals that are met so narrowly by the design to take that noise may be why it succeeds."""
        is_claimed = self.success and self.verdict in ("reached", None)
        return self._narrow_margins(self.best) if self.best is not None and is_claimed else []

    @cached_property
    def is_in_doubt(self) -> bool:
        """Whether the goals are met, but by no design beyond doubt."""
        return self.verdict == "reached" and all(map(self._narrow_margins, self._one_per_design(self.meets)))

    @cached_property
    def failed_replicates(self) -> list[Entry]:
        """The failed evaluations of the best design. Empty unless the outputs are named, as a study's are."""
        if self.best is None or not self.goals.named:
            return []
        (same,) = same_designs(self.planner.space, self.data.rows[[self.best]], self.data.rows)
        return [self.entries[i] for i in same if self.entries[i].status == FAILED]

    def _one_per_design(self, mask: Array) -> list[int]:
        """One evaluation of each design in the `mask`."""
        return np.flatnonzero(mask)[np.unique(self.data.designs[mask], return_index=True)[1]].tolist()

    def _narrow_margins(self, i: int) -> list[Margin]:
        """The goals that the evaluation `i` meets so narrowly that noise may be the reason.

        The noise is the scatter of all replicates, or else the models' estimate; or the error that is stated
        for this design, if that is larger.
        """
        if not self.goals.named or self.scatter:
            return []
        noise, evaluations = self.data.scatter(), self.planner.ledger.evaluations
        if np.isnan(noise).all() and self.data.noise.any() and self.has_models:
            _, low, high = self.predict(self.data.rows[[i]], ONE_DEVIATION)[:, 0]
            noise = (high - low) / 2
        stated = np.fmax.reduce(stated_errors([evaluations[k] for k in self.replicates(i)], self.goals))
        limits = [goal.most_cost for goal in self.goals.each]
        noise = np.where(self.data.has_errors & np.isfinite(stated), self.data.scatter(), noise)
        noise = np.fmax(np.where(self.data.noise != 0, noise, 0.0), stated)
        return narrow(
            self.goals.each, limits - self.costs[i], noise, np.isfinite(self.data.replicates(i)).sum(axis=0)
        )

    @cached_property
    def meets(self) -> Array:
        """Mask (n,) of the feasible evaluations that meet every goal; of none if there is no goal."""
        R, F = self.goals.ref_point, self.costs[:, : self.goals.n_obj]
        return np.asarray(self.data.feasible(self.costs) & (R is not None and (R >= F).all(axis=1)))

    @cached_property
    def verdict(self) -> str | None:
        """One of "reached", "out of reach" and "undecided", or None without a target."""
        if self.goals.ref_point is None or self.holds:
            return None if self.goals.ref_point is None else "reached"
        # A design that failed, or lacks an output, may be the one that meets the goals.
        is_exhausted = self.planner.has_tried_everything() and self.data.ran_normally[self.data.allowed].all()
        hopeless = (
            self.goals.is_impossible
            or (is_exhausted and not self.scatter.laws)
            or is_out_of_reach(self.planner)
        )
        return "out of reach" if hopeless else "undecided"

    @cached_property
    def nearest_miss(self) -> Miss | None:
        """The evaluation that came nearest to meeting all goals and constraints at once, if none does."""
        if self.goals.ref_point is None:
            return None
        costs = self.ranked_costs
        short = shortfalls(self.data, costs, self.goals.ref_point)
        if not 0 < short.max(axis=1).min(initial=np.inf) < np.inf:
            return None
        i, goals = int(short.max(axis=1).argmin()), self.goals.each
        missed = [j for j in np.argsort(-short[i], kind="stable").tolist() if short[i, j] > 0]
        return Miss(
            i,
            [(goals[j], costs[i, j] - goals[j].most_cost) for j in missed],
        )

    @property
    def stalled(self) -> int | None:
        """How many designs the models have chosen since the last gain. None if they have chosen none."""
        review = self.planner.review()
        return review.course.stalled if review is not None and self.data.chosen.any() else None

    @cached_property
    def converged(self) -> bool:
        return is_converged(self.planner)

    @cached_property
    def output_names(self) -> list[str]:
        """The names of all outputs. Those with goals come first."""
        names = dict.fromkeys([*self.goals.names, *self.goals.outputs.measured, *self.goals.outputs.derived])
        return [name for name in names if not (self.goals.named and name in self.variables.labels)]

    @cached_property
    def advice(self) -> list[Notice]:
        """A notice for each bound that holds the best design back."""
        review, space = self.planner.review(), self.planner.space
        if review is None or self.best is None or not self.success or self._unmodelled.any():
            return []
        return [
            Notice.of(
                "on a bound",
                name=self.variables.labels[i],
                side="upper" if side > 0 else "lower",
                value=space.value_bounds[int(side > 0), i],
            )
            for i, side in limiting_bounds(review.models, self.line, space, self.data.rows[self.best])
            if i not in self.scatter.surroundings
        ]

    @cached_property
    def table(self) -> list[Entry]:
        """Every evaluation, full and coarse, in the order in which they came."""
        return tabulate(self.planner, self.meets, self.output_names, self.describe)

    @cached_property
    def entries(self) -> list[Entry]:
        """The full evaluations in `table`, to which `best` and all other indices refer."""
        return [each for each in self.table if not each.fidelity.is_coarse]

    @property
    def cost(self) -> float:
        """What the evaluations have cost, in full ones."""
        return self.planner.ledger.cost()

    @property
    def has_coarse(self) -> bool:
        """Whether there are coarse evaluations to tell from the full ones, or may come to be."""
        return bool(self.planner.ledger.coarse) or self.planner.settings.coarse_cost is not None

    @cached_property
    def sources(self) -> list[SourceReport]:
        """A report on the coarse evaluations and one on the related results, if there are any."""
        return source_reports(self.planner)

    @property
    def space(self) -> DesignSpace:
        return self.planner.space

    @property
    def past_goals(self) -> list[tuple[int, Goals]]:
        """The goals of the run as they changed, each with the count of results before it."""
        return self.planner.ledger.past_goals

    def judged_outputs(self) -> tuple[Array, Array]:
        """The outputs (n, k) by which the goals are judged, and a mask (k,) of those that are the models'."""
        pairs = zip(self.goals.each, self.planner.signed().T, strict=True)
        return np.column_stack([goal.output(column) for goal, column in pairs]), self.planner.smoothed()

    @cached_property
    def achievements(self) -> list[Achievement]:
        """How the best design does on each goal."""
        if self.best is None:
            return []
        values, found = dict(self.planner.ledger.evaluations[self.best].values), []
        values |= self.design_entry(self.best).outputs if len(self.replicates(self.best)) > 1 else {}
        judged, modelled = self.planner.signed()[self.best], self.planner.smoothed()
        if self.robustness is not None:
            judged = self.robustness.builds.worst(self.goals, self.scatter.rate)
            modelled = np.ones_like(modelled)
        costs = self.goals.costs.of(judged[None])[0]
        for goal, signed, cost, is_modelled in zip(self.goals.each, judged, costs, modelled, strict=True):
            met = None if math.isinf(goal.limit) else bool(cost <= goal.most_cost)
            found.append(
                Achievement(
                    goal,
                    values.get(goal.name, math.nan),
                    met,
                    goal.output(signed) if is_modelled else math.nan,
                )
            )
        return found

    @property
    def n_data(self) -> int:
        """How many full results are from a study's `data`, and so cost none of its budget."""
        return sum(each.is_free for each in self.entries) if self.describe else 0

    @property
    def has_models(self) -> bool:
        return self.planner.has_models

    def rows_of(self, designs: Any, *, as_built: bool = False) -> Array:
        """The rows of the user's `designs`.

        Those by name may leave out fixed and given variables; and conditions too, if judged `as_built`.
        """
        variables, given = self.variables, self.scatter.given
        usual = {
            v.name: v.value(given.get(i, v.low))
            for i, v in enumerate(variables.each)
            if v.low == v.high or i in (self.scatter.surroundings if as_built else given)
        }
        return variables.rows_of(variables.filled(designs, usual))

    def predict(self, rows: Array, level: float, *, as_built: bool = False) -> Array:
        """Medians, lows and highs (3, c, k) of the next signed outputs; or of their worst `as_built`."""
        if isinstance(level, bool) or not isinstance(level, Real) or not 0 < float(level) < 1:
            raise ValueError(f"level must lie between 0 and 1, such as 0.9, got {level!r}.")
        models, space = self.review().models if as_built else self._models(), self.planner.space
        self._check_designs(rows)
        mean, std = models.next_result(space.inputs(rows))
        seen = models.warp.forward(self.data.training(space)[1])
        beyond = np.fmax(np.fmax(np.fmin.reduce(seen) - mean, mean - np.fmax.reduce(seen)), 0)
        std = np.hypot(std, EXTRAPOLATION * beyond)
        mean[:, self._unmodelled] = np.nan
        z = ndtri((1 + level) / 2)
        found = models.warp.inverse(mean + np.array([0, -z, z])[:, None, None] * std)
        if (known := self.data.known) is not None and not (as_built and self.scatter):
            found[..., known.columns] = known.signed(rows)
        return models.costs.possible(found)

    def predicted_columns(self, rows: Array, level: float, *, as_built: bool = False) -> dict[str, Array]:
        """What `predict` gives as the columns of a table: "mass predicted", "mass low" and so on."""
        found = self.by_name(self.predict(rows, level, as_built=as_built))
        return {
            f"{name} {what}": column
            for name in found
            for what, column in zip(PREDICTED, found[name], strict=True)
        }

    def pass_rate(self, rows: Array | None, tolerances: Any) -> PassRate:
        """The pass rates (c,) of the designs `rows`, or of the best.

        Any `tolerances` replace the run's own.
        """
        scatter = (
            self.scatter if tolerances is None else with_tolerances(self.scatter, self.variables, tolerances)
        )
        self._models()
        if rows is None:
            if self.best is None:
                raise ValueError("There is no best design yet. Name the designs whose pass rate you want.")
            rows = self.data.rows[[self.best]]
        self._check_designs(rows)
        return pass_rates(self.planner, scatter, rows)

    def by_name(self, signed: Array) -> dict[str, Array]:
        """Each output's values (r, c) from `signed` (r, c, k), whose last two rows are an interval's ends."""
        return {
            g.name: np.clip(_unsigned(g, signed[..., j]), *self.goals.outputs.bounds_of(g.name))
            for j, g in self._first_goals
        }

    @cached_property
    def concessions(self) -> list[Concession]:
        """For each objective, the least cost expected while the other goals are met, and its design."""
        review, data = self.review(), self.data
        if self._unmodelled.any():
            return [Concession(np.nan, None)] * self.goals.n_obj
        R, known = (
            np.array([goal.limit for goal in self.goals.objectives]),
            data.rows[data.complete & data.allowed],
        )
        with self.planner.threads():
            return concessions(review, self.recommendable, self.scatter.today(known), R, self.variables)

    @cached_property
    def recommendable(self) -> DesignSpace:
        """The designs that may be proposed, and whose builds keep to the rules."""
        return self.planner.as_built(for_claims=True).narrowed(self.planner.proposable())

    @cached_property
    def importance(self) -> Array:
        """Each variable's share (k, v) of each signed output's variance, interactions included."""
        return np.where(self._unmodelled[:, None], np.nan, importance(self._models(), self.planner.space))

    def importance_by_name(self) -> dict[str, Array]:
        """Each variable's share (v,) of the variance of each output with a goal."""
        return {goal.name: self.importance[j] for j, goal in self._first_goals}

    def left_out(self, level: float) -> dict[str, Array]:
        """For each output: rows (4, c) of its results, and of their predictions by the other results."""
        found = {goal.name: _unsigned(goal, self.planner.left_out(j, level)) for j, goal in self._first_goals}
        for name, rows in found.items():
            rows[1:] = np.clip(rows[1:], *self.goals.outputs.bounds_of(name))
        return found

    @property
    def _first_goals(self) -> list[tuple[int, Goal]]:
        """The first goal of each output, with its index."""
        names = [goal.name for goal in self.goals.each]
        return [(j, goal) for j, goal in enumerate(self.goals.each) if names.index(goal.name) == j]

    @property
    def _unmodelled(self) -> Array:
        """Mask (k,) of the outputs that have too few results for a model."""
        return self.data.counts() < MIN_MODELLED

    def _models(self) -> Models:
        if not self.has_models:
            raise ValueError(f"There are no models yet: they need {MIN_MODELLED} results that did not fail.")
        return self.planner.claim_models()

    def review(self) -> Survey:
        """The survey on which claims rest. It raises while there are no models."""
        self._models()
        review = self.planner.review()
        assert review is not None
        return review

    def _check_designs(self, rows: Array) -> None:
        """Refuse any of the `rows` that the models cannot place."""
        space = self.planner.space
        if not np.isfinite(rows).all():
            raise ValueError("A design lacks a value, or holds an option that the problem does not offer.")
        if (space.values(rows)[:, [i for i in space.log if i not in space.former]] <= 0).any():
            raise ValueError("A design holds a value that is not positive, of a variable on a log scale.")


def _mean(values: list[float]) -> float:
    """The mean of the `values` that are not NaN, kept within their range against rounding."""
    known = [y for y in values if not math.isnan(y)] or [math.nan]
    return min(max(math.fsum(known) / len(known), min(known)), max(known))


def _unsigned(goal: Goal, rows: Array) -> Array:
    """The output's values from signed `rows`. The last two are an interval's ends, and stay in order."""
    values = goal.output(rows)
    return np.vstack([values[:-2], np.sort(values[-2:], axis=0)])
