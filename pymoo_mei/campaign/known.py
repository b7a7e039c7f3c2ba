"""Which known outputs a run goes by, and the space that known constraints leave."""

from dataclasses import dataclass, replace

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei.campaign.ledger import Ledger
from pymoo_mei.definition.goals import Goal, Goals
from pymoo_mei.notices import Notice
from pymoo_mei.search.known import KnownOutputs
from pymoo_mei.space.box import Box
from pymoo_mei.space.pool import Pool
from pymoo_mei.space.rules import Rule
from pymoo_mei.space.space import DesignSpace

N_TRIED = 200  # designs, to see whether a known objective is ever undefined
AGREEMENT = 1e-3  # of an output's range: a smaller difference from its function is put down to rounding


def disagreements(ledger: Ledger, box: Box, noise: Array) -> list[Notice]:
    """A notice for each output whose results contradict the function that was given for it."""
    found, derived = [], ledger.goals.outputs.derived
    for goal, deviation in zip(ledger.goals.each, np.nan_to_num(noise), strict=True):
        if goal.name not in derived or not derived[goal.name].claim:
            continue
        rows, measured = (
            ledger.rows(),
            np.array([e.values.get(goal.name, np.nan) for e in ledger.evaluations]),
        )
        usable = np.array([not e.failed for e in ledger.evaluations], dtype=bool) & box.contains(rows)
        if not usable.any():
            continue
        measured, claimed = measured[usable], derived[goal.name].at(rows[usable])
        errors, size = np.abs(measured - claimed), np.ptp(measured) or np.abs(measured).max()
        wrong = ~(errors <= AGREEMENT * size + 4 * deviation + 1e-12)
        if goal.is_constraint:  # the search would keep to an edge at which every result is infeasible
            wrong |= (goal.meets(claimed) > goal.meets(measured)) & (errors > 1e-9 * size)
        for i in np.flatnonzero(wrong)[:1]:
            found.append(Notice.of("not known", name=goal.name, measured=measured[i], claimed=claimed[i]))
    return found


def known_outputs(goals: Goals, names: tuple[str, ...], box: Box) -> KnownOutputs | None:
    """The outputs of these `names` as the search takes them, or None if none of them has a goal."""
    columns = [j for j, goal in enumerate(goals.each) if goal.name in names]
    return KnownOutputs(np.array(columns), _SignedOutputs(goals, columns), box) if columns else None


def limits(goals: Goals, known: tuple[str, ...], space: DesignSpace) -> list[Goal]:
    """The goals that rule designs out with no evaluation.

    They are the known constraints, and for a known objective that is undefined in places, that it has a
    value.
    """
    found = [goal for goal in goals.each if goal.name in known]
    rows = space.sample(N_TRIED, np.random.default_rng(0)) if found else np.empty((0, len(space.low)))
    rows = rows[space.contains(rows)]
    return [
        goal if goal.is_constraint else Goal(goal.name, written="having a value")
        for goal in found
        if goal.is_constraint or np.isnan(goals.outputs.derived[goal.name].at(rows)).any()
    ]


def narrowed(space: DesignSpace, goals: Goals, limiting: list[Goal]) -> DesignSpace:
    """`space` without the designs that miss one of the `limiting` goals, whose outputs are known."""
    rules = [
        Rule(
            f"{g.label} {g.text}",
            np.array(g.span[:1]),
            np.array(g.span[1:]),
            _RuleMeasure(goals, g.name, space),
        )
        for g in limiting
    ]
    if not rules or space.pool is None:
        return replace(space, rules=(*space.rules, *rules)) if rules else space
    kept = np.all([rule.holds(space.values(space.pool.rows)) for rule in rules], axis=0)
    if not kept.any():
        raise ValueError(f"No candidate meets {' and '.join(rule.name for rule in rules)}. Loosen that.")
    return replace(space, rules=(*space.rules, *rules), pool=Pool(space.pool.box, space.pool.rows[kept]))


@dataclass(frozen=True)
class _SignedOutputs:
    """The signed values (c, len(columns)) of known outputs, as a function of rows that can be pickled."""

    goals: Goals
    columns: list[int]

    def __call__(self, rows: Array, shifts: Array | None = None) -> Array:
        each, derived = [self.goals.each[j] for j in self.columns], self.goals.outputs.derived
        signed = np.column_stack([g.sign * (derived[g.name].at(rows, shifts) - g.output(0.0)) for g in each])
        return np.where(
            [g.sense == "band" and not self.goals.models_bands for g in each], np.abs(signed), signed
        )


@dataclass(frozen=True)
class _RuleMeasure:
    """A known output (c, 1) as a function of the variables' values, for a `Rule`."""

    goals: Goals
    name: str
    box: Box

    def __call__(self, values: Array) -> Array:
        return self.goals.outputs.derived[self.name].at(self.box.nearest(values))[:, None]
