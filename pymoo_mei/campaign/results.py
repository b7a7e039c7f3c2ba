"""From what a simulator or a user reports to the events that it amounts to. Nothing is changed here."""

import copy
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pymoo.core.individual import Individual

from pymoo_mei._arrays import Array
from pymoo_mei.campaign import other_outputs
from pymoo_mei.campaign.evaluations import (
    FORMULAS,
    OURS,
    WARM,
    Design,
    Evaluation,
    Failure,
    GivenResult,
    Measured,
    as_numbers,
    read_values,
    told_outputs,
)
from pymoo_mei.campaign.events import Corrected
from pymoo_mei.campaign.fidelity import Fidelity, coarse_flag
from pymoo_mei.campaign.ledger import Ledger
from pymoo_mei.definition import labelled
from pymoo_mei.definition.goals import Goals
from pymoo_mei.definition.outputs import Values
from pymoo_mei.definition.variables import Variables
from pymoo_mei.notices import Notice
from pymoo_mei.space import matching
from pymoo_mei.space.rounding import DIGITS, tidied
from pymoo_mei.space.space import DesignSpace

N_WARM_COPIES = OURS + "warm copies"  # among the other outputs of a result that has any
LOST_DIGITS = 1e-6  # the share by which a spreadsheet may change a value in saving it


def evaluation(
    ledger: Ledger,
    space: DesignSpace,
    design: Design,
    individual: Individual,
    outcome: Mapping[str, Any] | Measured | Failure,
    attempts: int = 1,
) -> tuple[Evaluation, list[Notice]]:
    """The evaluation of `design`, and any notices about it."""
    if isinstance(outcome, Failure):
        given = {**read_values({}, ledger.goals), **outcome.values}
        return Evaluation(design, individual, given, str(outcome), outcome.others, attempts), []
    if isinstance(outcome, Measured):
        values, formulas = without_formulas(ledger.goals, design.row, outcome.values)
        return Evaluation(design, individual, values, None, {**outcome.others, **formulas}, attempts), []
    values = read_values(outcome, ledger.goals)
    X = None
    if "X" in outcome and design.iteration:
        X = outcome["X"]
        design = design.at(tidied(space, ledger.variables.rows([X]))[0])
    told = outcome.get("X")
    if not isinstance(told, Mapping | None) and (ledger.variables.named or labelled.labels_of(told)):
        X = _plain(ledger.variables, told)  # pymoo would read it by position
    others, clashes = other_outputs.separate(outcome, design.iteration, has_coarse=design.fidelity.is_marked)
    if not design.fidelity.is_marked and not design.iteration and coarse_flag(others.get("coarse")):
        clashes.append(Notice.of("coarse unknown"))
    if ledger.goals.named:
        others.pop("outputs", None)
        values, formulas = without_formulas(ledger.goals, design.row, values)
        others |= formulas
    return Evaluation(design, individual, values, None, others, attempts, X), clashes


def without_formulas(goals: Goals, row: Array, values: Values) -> tuple[Values, dict[str, Any]]:
    """The measured ones among `values`; and the formulas' values, as an entry for the other outputs."""
    whole = goals.outputs.completed(row, values)[0]
    computed = {
        name: whole[name]
        for name, each in goals.outputs.derived.items()
        if not each.claim and name in whole and set(each.needs) <= set(values)
    }
    return {k: v for k, v in values.items() if k not in computed}, {FORMULAS: computed} if computed else {}


def correction(goals: Goals, old: Evaluation, values: Values, others: Mapping[str, Any]) -> Corrected:
    """The event that gives the result `old` these `values`, and adds to its `others`.

    A measurement that a formula has since replaced is kept, in case the formula goes again.
    """
    measured, formulas = without_formulas(goals, old.design.row, values)
    replaced = {name: old.measured[name] for name in formulas.get(FORMULAS, ()) if name in old.measured}
    if N_WARM_COPIES in old.others and not repeats(measured, old.measured):
        others = {**others, N_WARM_COPIES: 0}
    return Corrected(old.key, {**replaced, **measured}, {**others, **formulas})


def as_told(design: Design, individual: Individual, coarse_cost: float | None) -> Design:
    """The `design` that was asked for, made full or coarse if its `individual` says that it was run so."""
    is_same = coarse_cost is None or coarse_flag(individual.data.get("coarse")) in (None, design.is_coarse)
    return design if is_same else replace(design, fidelity=Fidelity.told(individual, coarse_cost))


def warm_start(
    ledger: Ledger, space: DesignSpace, given: Individual | GivenResult, coarse_cost: float | None
) -> tuple[Evaluation, list[Notice]]:
    """The evaluation of a result that exists before the run, and any notices. An Individual is copied."""
    variables = ledger.variables
    row = tidied(space, variables.rows([given.X], gaps=True))[0]
    design = Design(-1, row, phase=WARM, is_free=True)
    # Our own options take the place of labels or copies.
    X = design.individual(variables).X if np.isfinite(row).all() else _plain(variables, given.X)
    if isinstance(given, GivenResult):
        design = replace(design, fidelity=given.fidelity, is_free=given.is_free)
        return evaluation(ledger, space, design, Individual(X=X), Measured(given.values, given.others))
    design, own = replace(design, fidelity=Fidelity.told(given, coarse_cost)), copy.copy(given)
    own.X, own.data, own.evaluated = X, dict(own.data), set(own.evaluated)
    return evaluation(ledger, space, design, own, {**told_outputs(given), "X": X})


def repeated_warm(ledger: Ledger, space: DesignSpace) -> set[Evaluation]:
    """The results of the warm start that only repeat one of the run's own, present or replaced.

    A run's replicate may happen to equal a warm result. So for each of its own results, as many copies stay
    as the warm start held when that result came in.
    """
    own = [each for each in (*ledger.results, *ledger.replaced) if each.is_own]
    repeated, kept = set[Evaluation](), set[Evaluation]()
    for each, copies in zip(own, _warm_copies(ledger, space, own), strict=True):
        repeated.update(copies)
        kept.update(copies[: each.others.get(N_WARM_COPIES, 0)])
    return repeated - kept


def with_warm_copies(ledger: Ledger, space: DesignSpace, new: list[Evaluation]) -> list[Evaluation]:
    """The run's `new` results, each with a record of how many of the warm start are just like it."""
    return [
        replace(each, others={**each.others, N_WARM_COPIES: len(copies)}) if copies else each
        for each, copies in zip(new, _warm_copies(ledger, space, new), strict=True)
    ]


def _warm_copies(ledger: Ledger, space: DesignSpace, own: list[Evaluation]) -> list[list[Evaluation]]:
    """For each of the run's `own` results, the warm ones of its design and kind that repeat its values."""
    warm = [each for each in ledger.results if not each.is_own]
    if not (warm and own):
        return [[] for _ in own]
    matches = matching.same_designs(space, ledger.rows(own), ledger.rows(warm))
    return [
        [
            warm[i]
            for i in same
            if warm[i].design.is_coarse == each.design.is_coarse and repeats(warm[i].measured, each.measured)
        ]
        for each, same in zip(own, matches, strict=True)
    ]


def repeats(values: Values, other: Values) -> bool:
    """Whether each of a design's `values` that is not NaN is among its `other` ones, but for lost digits.

    A failure repeats only a failure.
    """
    if not any(map(math.isfinite, values.values())):
        return not any(map(math.isfinite, other.values()))
    pairs = ((y, other.get(name, math.nan)) for name, y in values.items() if not math.isnan(y))
    return all(
        math.isclose(a, b, rel_tol=LOST_DIGITS) or not (math.isfinite(a) or math.isfinite(b))
        for a, b in pairs
    )


def _plain(variables: Variables, X: Any) -> Any:
    """A design in the problem's own form, whatever it holds."""
    entries = variables.entries(X)
    if not variables.named:
        return labelled.floats(entries)
    return {variable.name: entry for variable, entry in zip(variables.each, entries, strict=True)}


def owners(ledger: Ledger, space: DesignSpace, individuals: list[Individual]) -> list[Design | None]:
    """For each individual, the waiting design that it is or plainly stands for, or None.

    One that is marked as coarse or as full matches only a design of that kind.
    """
    found: list[Design | None] = [ledger.pending.get(individual) for individual in individuals]
    has_coarse = any(design.fidelity.is_marked for design in ledger.waiting.values())
    kinds = [coarse_flag(each.data.get("coarse")) if has_coarse else None for each in individuals]
    for kind in (True, False, None):
        claimed = {design.id for design in found if design is not None}
        free = [d for d in ledger.waiting.values() if d.id not in claimed and kind in (None, d.is_coarse)]
        open_ = [i for i, design in enumerate(found) if design is None and kinds[i] is kind]
        rows = ledger.variables.rows(individuals[i].X for i in open_)
        for told, waiting in matching.match_waiting(space, rows, ledger.stack(free)).items():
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
    if isinstance(design, Individual) and (shown := ledger.result_of(design)):
        return shown
    X = design.X if isinstance(design, Individual) else design

    def nearest(among: list[Evaluation]) -> list[Evaluation]:
        apart = matching.offsets(space, ledger.variables.rows([X]), ledger.rows(among))[0].max(axis=1)
        return [among[i] for i in np.flatnonzero(apart <= min(apart.min(initial=np.inf), DIGITS))]

    is_coarse = isinstance(design, Individual) and Fidelity.told(design, None).is_coarse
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
