"""From what a simulator or a user reports to the events that it amounts to. Nothing is changed here."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pymoo.core.individual import Individual

from pymoo_mei._arrays import Array
from pymoo_mei.campaign import other_outputs
from pymoo_mei.campaign.evaluations import (
    COST,
    FORMULAS,
    WARM,
    Design,
    Evaluation,
    Failure,
    as_numbers,
    read_values,
    said_kind,
    told_outputs,
)
from pymoo_mei.campaign.events import Corrected
from pymoo_mei.campaign.ledger import Ledger
from pymoo_mei.definition import labelled
from pymoo_mei.definition.goals import Goals
from pymoo_mei.definition.outputs import Values
from pymoo_mei.definition.variables import Variables
from pymoo_mei.notices import Notice
from pymoo_mei.space import matching
from pymoo_mei.space.rounding import DIGITS, tidied
from pymoo_mei.space.space import DesignSpace


def evaluation(
    ledger: Ledger,
    space: DesignSpace,
    design: Design,
    individual: Individual,
    outcome: Mapping[str, Any] | Failure,
    attempts: int = 1,
) -> tuple[Evaluation, list[Notice]]:
    """The evaluation of `design`, and any notices about it."""
    if isinstance(outcome, Failure):
        nothing = read_values({}, ledger.goals)
        return Evaluation(design, individual, nothing, str(outcome), outcome.others, attempts), []
    values: Values = read_values(outcome, ledger.goals)
    X = None
    if "X" in outcome and design.iteration:
        X = outcome["X"]
        design = design.at(tidied(space, ledger.variables.rows([X]))[0])
    told = outcome.get("X")
    if not isinstance(told, Mapping | None) and (ledger.variables.named or labelled.labels_of(told)):
        X = _plain(ledger.variables, told)  # pymoo would read it by position
    others, clashes = other_outputs.separate(outcome, design.iteration, has_kinds=design.cost is not None)
    if design.cost is None and not design.iteration and said_kind(others.get("coarse")):
        clashes.append(Notice.of("coarse unknown"))
    if ledger.goals.named:
        others.pop("outputs", None)
        values, formulas = without_formulas(ledger.goals, design.row, values)
        others |= formulas
    return Evaluation(design, individual, values, None, others, attempts, X), clashes


def without_formulas(goals: Goals, row: Array, values: Values) -> tuple[Values, dict[str, Any]]:
    """What was measured among `values`, and what the formulas give as one of the other outputs."""
    whole = goals.outputs.completed(row, values)[0]
    computed = {
        name: whole[name]
        for name, each in goals.outputs.derived.items()
        if not each.claim and name in whole and set(each.needs) <= set(values)
    }
    return {k: v for k, v in values.items() if k not in computed}, {FORMULAS: computed} if computed else {}


def correction(goals: Goals, old: Evaluation, values: Values, others: Mapping[str, Any]) -> Corrected:
    """A measurement that a formula has since replaced is kept, in case the formula goes again."""
    measured, formulas = without_formulas(goals, old.design.row, values)
    replaced = {name: old.measured[name] for name in formulas.get(FORMULAS, ()) if name in old.measured}
    return Corrected(old.key, {**replaced, **measured}, {**others, **formulas})


def told_cost(individual: Individual, coarse_cost: float | None) -> float | None:
    """The `cost` of the design of a result that this run has not asked for."""
    if coarse_cost is None:
        return individual.data.get(COST)
    return coarse_cost if said_kind(individual.data.get("coarse")) else 1.0


def as_told(design: Design, individual: Individual, coarse_cost: float | None) -> Design:
    """The `design` that was asked for, of the other kind if its `individual` says that it was run so."""
    is_same = coarse_cost is None or said_kind(individual.data.get("coarse")) in (None, design.is_coarse)
    return design if is_same else replace(design, cost=told_cost(individual, coarse_cost))


def warm_start(
    ledger: Ledger, space: DesignSpace, individual: Individual, coarse_cost: float | None
) -> tuple[Evaluation, list[Notice]]:
    """An earlier result, on a copy of its Individual."""
    row = tidied(space, ledger.variables.rows([individual.X], gaps=True))[0]
    design = Design(-1, row, phase=WARM, cost=told_cost(individual, coarse_cost))
    own = copy.copy(individual)
    own.data, own.evaluated = dict(own.data), set(own.evaluated)
    if np.isfinite(design.row).all():  # our options, in place of labels or copies
        own.X = design.individual(ledger.variables).X
    else:
        own.X = _plain(ledger.variables, individual.X)
    return evaluation(ledger, space, design, own, {**told_outputs(individual), "X": own.X})


def _plain(variables: Variables, X: Any) -> Any:
    """A design in the problem's own form, whatever it holds."""
    entries = variables.entries(X)
    if not variables.named:
        return labelled.floats(entries)
    return {variable.name: entry for variable, entry in zip(variables.each, entries, strict=True)}


def owners(ledger: Ledger, space: DesignSpace, individuals: list[Individual]) -> list[Design | None]:
    """The waiting design that each individual is, or plainly stands for. One that names its kind keeps it."""
    found: list[Design | None] = [ledger.pending.get(individual) for individual in individuals]
    has_kinds = any(design.cost is not None for design in ledger.waiting.values())
    kinds = [said_kind(each.data.get("coarse")) if has_kinds else None for each in individuals]
    for kind in (True, False, None):
        claimed = {design.id for design in found if design is not None}
        free = [d for d in ledger.waiting.values() if d.id not in claimed and kind in (None, d.is_coarse)]
        open_ = [i for i, design in enumerate(found) if design is None and kinds[i] is kind]
        rows = ledger.variables.rows(individuals[i].X for i in open_)
        for told, waiting in matching.match(space, rows, ledger.stack(free)).items():
            found[open_[told]] = free[waiting]
    return found


def corrected(old: Evaluation, given: Mapping[str, Any], goals: Goals) -> dict[str, float]:
    """The values of `old`, with those of F, G and H that are `given` and not None."""
    before, given = goals.split(old.outputs), {name: each for name, each in given.items() if each is not None}
    if not given:
        raise ValueError("correct() needs F=, G= or both. To mark a result as failed, pass F=np.nan.")
    works = "F" in given and np.isfinite(as_numbers("F", given["F"], goals.n_obj)).all()
    for name in "GH":
        if name in given and not len(before[name]):
            as_numbers(name, np.ravel(given[name]).tolist(), 0)
        if works and name not in given and not np.isfinite(before[name]).all():
            raise ValueError(
                f"The result has {name}={before[name]}, so it would still count as failed. Pass {name}= too."
            )
    return read_values({**before, **given, "outputs": old.values}, goals)


def lookup(ledger: Ledger, space: DesignSpace, design: Any) -> Evaluation:
    """The evaluation that an Individual or an X stands for. An X stands for a full one, if there is any."""
    if isinstance(design, Individual) and (shown := ledger.shown_by(design)):
        return shown
    X = design.X if isinstance(design, Individual) else design

    def nearest(among: list[Evaluation]) -> list[Evaluation]:
        apart = matching.offsets(space, ledger.variables.rows([X]), ledger.rows(among))[0].max(axis=1)
        return [among[i] for i in np.flatnonzero(apart <= min(apart.min(initial=np.inf), DIGITS))]

    is_coarse = isinstance(design, Individual) and design.data.get(COST, 1) < 1
    found = ([] if is_coarse else nearest(ledger.evaluations)) or nearest(ledger.coarse)
    if not found:
        raise ValueError(f"The design {X} has no result. Pass a member of algorithm.pop, or its X.")
    if len(found) > 1 and isinstance(design, Individual):
        F = np.asarray(design.data.get("F_measured", design.F), dtype=float)
        found = [
            e for e in found if np.array_equal(e.outputs[: ledger.goals.n_obj], F, equal_nan=True)
        ] or found
    if len({each.fingerprint for each in found}) > 1:
        raise ValueError(
            f"The design {X} has {len(found)} results. Pass the member of algorithm.pop to change."
        )
    return found[-1]
