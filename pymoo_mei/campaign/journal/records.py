"""Events as a journal's records, and back. docs/formats.md has the format."""

import math
import re
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei.campaign import other_outputs
from pymoo_mei.campaign.evaluations import Design, Evaluation
from pymoo_mei.campaign.events import Abandoned, Asked, Corrected, Event, Retracted, Revised, Step
from pymoo_mei.campaign.fidelity import Fidelity
from pymoo_mei.campaign.journal.journal_file import FORMAT, JournalError, Record, damaged
from pymoo_mei.campaign.ledger import Ledger
from pymoo_mei.definition.goals import Goal, Goals
from pymoo_mei.definition.outputs import Values
from pymoo_mei.definition.variables import Variables
from pymoo_mei.search.iteration import SearchState
from pymoo_mei.surrogate.tuning import Hyperparameters
from pymoo_mei.targeting.strategies import DETOUR, Progress

# Version 2 spelt a study's goals out as the problem's name, such as "min a; |b - 3.0|; c <= 0.5".
OBJECTIVE, CONSTRAINT = r"(?:(min|max) (.+?)|\|(.+?) - (\S+)\|)", r"(.+?) ([<>]=) (\S+)"
UNREADABLE = (KeyError, TypeError, ValueError, OverflowError, AttributeError)


def header(name: str, ledger: Ledger) -> Record:
    """The first record. Named outputs need version 3, equalities 5, and any other run only 2."""
    goals, run = (
        ledger.goals,
        {"entropy": str(ledger.entropy), "started": datetime.now(timezone.utc).isoformat()},
    )
    problem = _problem(ledger) if goals.named else {"name": name, **_problem(ledger)}
    return {
        "format": FORMAT,
        "version": 5 if goals.n_equal else 3 if goals.named else 2,
        "problem": problem,
        **run,
    }


def _problem(ledger: Ledger) -> Record:
    goals, variables = ledger.goals, ledger.variables
    outputs: Record = (
        {"goals": goals.describe()} if goals.named else {"n_obj": goals.n_obj, "n_ieq_constr": goals.n_constr}
    )
    outputs |= {"n_eq_constr": goals.n_equal} if goals.n_equal else {}
    return {**outputs, "named": variables.named, "variables": [v.describe() for v in variables.each]}


def check_same_problem(path: Path, stored: list[Record], header: Record, follows_edits: bool) -> None:
    """Raise unless the `stored` records are of the problem in `header`.

    Named outputs outlast a change of goals or of bounds, and with `follows_edits` any change.
    """
    latest = next((record["problem"] for record in reversed(stored) if "problem" in record), None)
    found, wanted = latest if isinstance(latest, dict) else {}, header["problem"]
    with suppress(*UNREADABLE):
        if "goals" in wanted:
            shared = set(_named_goals(found).names) & set(_goals(wanted).names)
            old, new = ({v["name"] for v in each["variables"]} for each in (found, wanted))
            if follows_edits or (shared and old == new):
                return
    found = {"n_eq_constr": 0, **found}
    for key, value in {"n_eq_constr": 0, **wanted}.items():
        if found.get(key) != value:
            raise JournalError(
                f"{path} is the journal of another problem: its {key} is {found.get(key)!r}, not {value!r}. "
                "Name a new journal. If the old results still hold, add sampling=read_journal(...)."
            )


def revision(records: list[Record], ledger: Ledger) -> list[Record]:
    """The record to add if the named goals or the variables are not the journal's latest."""
    latest = next(record["problem"] for record in reversed(records) if "problem" in record)
    is_new = ledger.goals.named and latest != _problem(ledger)
    return [{"event": "revise", "problem": _problem(ledger)}] if is_new else []


def to_record(event: Event, variables: Variables, goals: Goals) -> Record:
    """The record that stores an `event`."""
    if isinstance(event, Asked):
        return _ask_record(event, variables)
    if isinstance(event, Abandoned):
        return {"event": "abandon", "id": event.id}
    if isinstance(event, Retracted):
        return {"event": "retract", "id": event.key}
    assert not isinstance(event, Revised)  # `revision` makes its record
    if isinstance(event, Corrected):
        record: Record = {"event": "correct", "id": event.key}
    else:
        fits = not goals.named or np.isfinite(event.design.row).all()
        x = variables.plain(event.design.row) if fits else event.X
        record = {"event": "result", "id": event.design.id, "x": x, **_cost_record(event.design)}
    numbers = np.array(list(event.measured.values()))
    if goals.named:
        record["values"] = dict(zip(event.measured, _plain(numbers), strict=True))
    else:
        record |= {
            name.lower(): _plain(part)
            for name, part in goals.split(numbers).items()
            if name != "H" or len(part)
        }
    record |= {} if event.error is None else {"error": event.error}
    if isinstance(event, Evaluation):
        record |= {"attempts": event.attempts} if event.attempts > 1 else {}
    for name, value in event.others.items():
        with suppress(TypeError, RecursionError):
            stored = other_outputs.encode(value)
            record.setdefault("outputs", {})[name] = stored
    return record


def version_needed(record: Record) -> int:
    """The earliest format version that can hold this `record`."""
    if any("cost" in each for each in (record, *record.get("designs", ()))):
        return 4
    if record["event"] == "revise" or "values" in record:
        return 3
    return 2 if record["event"] in ("correct", "retract") or {"attempts", "outputs"} & set(record) else 1


def replay(
    path: Path, records: list[tuple[int, Record]], ledger: Ledger | None = None, *, named: bool = False
) -> Ledger:
    """Enter `records` in `ledger`, and return that.

    Without a `ledger` a new one is made. It has the latest goals, and an option's label as its value.
    """
    number, first = records[0]
    try:
        problem, entropy = first["problem"], int(first["entropy"])
        if ledger is None:
            last = next(record["problem"] for _, record in reversed(records) if "problem" in record)
            goals = _named_goals(last) if named else _goals(last)
            ledger = Ledger(Variables.described(last["variables"], last["named"]), goals, entropy)
        ledger.entropy = entropy
        _note_goals(problem, ledger)
        for number, record in records[1:]:  # noqa: B007 (the handler reads it)
            if record["event"] == "revise":
                if _meaning(problem) != _meaning(problem := record["problem"]):
                    ledger.apply(Revised())
                _note_goals(problem, ledger)
            elif record["event"] != "upgrade":
                ledger.apply(_event(record, problem, ledger))
    except UNREADABLE as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise damaged(path, number, reason) from None
    return ledger


def _note_goals(problem: Record, ledger: Ledger) -> None:
    """Add the goals of a `problem` to the ledger's past ones, if it has named goals and they are new."""
    past = ledger.past_goals
    if "goals" in problem and not (past and past[-1][1].each == _goals(problem).each):
        past.append((len(ledger.own), _goals(problem)))


def _goals(problem: Record) -> Goals:
    if "goals" in problem:
        return Goals.described(problem["goals"])
    return Goals.of_problem(
        *map(_count, (problem["n_obj"], problem["n_ieq_constr"], problem.get("n_eq_constr", 0)))
    )


def _meaning(problem: Record) -> list[Any]:
    """The variables and the goals without R. If these change, the search starts afresh."""
    return [problem["variables"], _named_goals(problem).meaning]


def _named_goals(problem: Record) -> Goals:
    """The goals by their outputs' names. Version 2 has those only in the problem's name."""
    if "goals" in problem:
        return _goals(problem)
    m, goals = _count(problem["n_obj"]), []
    found = re.fullmatch("; ".join([OBJECTIVE] * m + [CONSTRAINT] * problem["n_ieq_constr"]), problem["name"])
    if found is None:
        raise ValueError("its name does not spell out the goals")
    parts = found.groups()
    for sense, name, band, centre in (parts[i : i + 4] for i in range(0, 4 * m, 4)):
        goals.append(Goal(name, sense) if name else Goal(band, "band", centre=float(centre)))
    for name, side, edge in (parts[i : i + 3] for i in range(4 * m, len(parts), 3)):
        sense, sign = ("min", 1) if side == "<=" else ("max", -1)
        goals.append(Goal(name, sense, sign * float(edge), is_constraint=True))
    return Goals(tuple(goals))


def _event(record: Record, problem: Record, ledger: Ledger) -> Event:
    """The event that a `record` stores. `problem` is the one that the record was written for."""
    kind = record["event"]
    if kind == "ask":
        return _asked(record, problem, ledger)
    if kind not in ("result", "abandon", "correct", "retract"):
        raise ValueError(f"unknown event {kind!r}")
    if kind == "abandon":
        return Abandoned(_count(record["id"]))
    key = record["id"] if isinstance(record["id"], str) else _count(record["id"])
    if kind == "retract":
        return Retracted(key)
    stored = record.get("outputs", {}).items()
    others, _ = other_outputs.separate({name: other_outputs.decode(value) for name, value in stored}, -1)
    if kind == "correct":
        old = next((each.values for each in ledger.results if each.key == key), None)
        return Corrected(key, _values(record, problem, ledger.goals, old), others, record.get("error"))
    values = _values(
        record, problem, ledger.goals, others.pop("outputs", None) if ledger.goals.named else None
    )
    row, X = _row(record["x"], problem, ledger, others.get("constants"))
    design = ledger.waiting.get(_count(key), Design(_count(key), row)).at(row)
    design = replace(design, fidelity=_fidelity(record)) if "cost" in record else design
    individual, attempts = design.individual(ledger.variables), _count(record.get("attempts", 1))
    return Evaluation(design, individual, values, record.get("error"), others, attempts, X)


def _values(record: Record, problem: Record, goals: Goals, reported: Any) -> Values:
    if "values" in record:
        return dict(zip(record["values"], _numbers(list(record["values"].values())).tolist(), strict=True))
    then = _named_goals(problem) if goals.named else goals
    parts = (record["f"], then.n_obj), (record["g"], then.n_constr), (record.get("h", []), then.n_equal)
    columns = np.concatenate([_numbers(*part) for part in parts])
    return then.values(columns, reported)


def _row(x: Any, problem: Record, ledger: Ledger, constants: Any = None) -> tuple[Array, Any]:
    """A stored design as a row of today's variables; and as it was, if that row cannot show it."""
    if not ledger.goals.named:
        return ledger.variables.rows([x])[0], None
    design = (
        x if isinstance(x, dict) else dict(zip((v["name"] for v in problem["variables"]), x, strict=True))
    )
    row = ledger.variables.row_of(design, constants)
    return row, None if np.isfinite(row).all() else design


def _ask_record(event: Asked, variables: Variables) -> Record:
    record: Record = {
        "event": "ask",
        "iteration": event.designs[0].iteration,
        "designs": [
            {"id": d.id, "x": variables.plain(d.row), "phase": d.phase, **_cost_record(d)}
            for d in event.designs
        ],
        "ref_point": None if event.ref_point is None else _plain(event.ref_point),
    }
    if event.small_start is not None:
        record["small_start"] = event.small_start
    if event.step is not None and event.state is not None:
        record["step"] = {k: _plain(v) if np.ndim(v) else v for k, v in vars(event.step).items()}
        record["purpose"] = record["step"].pop("purpose")  # earlier releases refuse a step with a new key
        record["state"] = _state_record(event.state)
    return record


def _asked(record: Record, problem: Record, ledger: Ledger) -> Asked:
    designs = [
        Design(
            _count(d["id"]),
            _row(d["x"], problem, ledger)[0],
            _count(record["iteration"]),
            str(d["phase"]),
            fidelity=_fidelity(d),
        )
        for d in record["designs"]
    ]
    ref_point = None if record["ref_point"] is None else _numbers(record["ref_point"])
    if "step" not in record:
        return Asked(designs, ref_point, small_start=_count(record.get("small_start", 0)) or None)
    fields: Record = {k: _numbers(v) if isinstance(v, list) else v for k, v in record["step"].items()}
    purpose = record.get("purpose", DETOUR if fields.setdefault("scouting", False) else fields["phase"])
    return Asked(designs, ref_point, Step(**fields, purpose=str(purpose)), _state(record.get("state")))


def _cost_record(design: Design) -> Record:
    return {"cost": design.fidelity.cost} if design.fidelity.is_marked else {}


def _fidelity(record: Record) -> Fidelity:
    cost = record.get("cost")
    if cost is not None and not 0 < cost <= 1:
        raise ValueError(f"{cost!r} is not a cost between 0 and 1")
    return Fidelity.of(cost)


def _state_record(state: SearchState) -> Record:
    def fitted(found: Hyperparameters | None) -> list[Any] | None:
        if found is None:
            return None
        return [
            found.theta.tolist(),
            found.n_fitted,
            found.n_restarted,
            _plain(found.errors.ravel()),
            found.n_judged,
            found.forms.tolist(),
        ]

    progress = state.progress
    counts = [progress.spent, progress.converging]
    coarse = {} if state.coarse is None else {"coarse": fitted(state.coarse)}
    return {"outputs": fitted(state.outputs), "failure": fitted(state.failure), "counts": counts, **coarse}


def _state(stored: Any) -> SearchState:
    """The search's state from its record.

    The state only steers the search, so one that this release cannot read is started afresh.
    """

    def fitted(found: Any) -> Hyperparameters | None:
        if found is None:
            return None
        parts: list[Any] = [*found, *[[], 0, []][len(found) - 3 :]]  # earlier releases stored three or five
        theta, n_fitted, n_restarted, errors, n_judged, forms = parts[:6]
        theta, forms = np.asarray_chkfinite(theta, float), np.array(list(map(_count, forms)), dtype=int)
        if len(forms) * (forms.max(initial=0) + 1) > len(theta):
            raise ValueError("a form has no parameters")
        counts = _count(n_fitted), _count(n_restarted)
        return Hyperparameters(theta, *counts, _numbers(errors), _count(n_judged), forms)

    try:
        progress = Progress(*map(_count, stored["counts"][:2]))  # earlier releases stored three
        return SearchState(
            fitted(stored["outputs"]), fitted(stored["failure"]), progress, fitted(stored.get("coarse"))
        )
    except (KeyError, TypeError, ValueError):
        return SearchState()


def _plain(values: Array) -> list[Any]:
    """`values` for JSON, which has no NaN or infinity: None stands for NaN, and text for infinity."""
    return [v if math.isfinite(v) else None if math.isnan(v) else str(v) for v in values.tolist()]


def _numbers(values: Any, size: int | None = None) -> Array:
    if not isinstance(values, list) or size not in (None, len(values)):
        raise ValueError(f"{values!r} is not a list of {size or 'the right count of'} numbers")
    return np.array([np.nan if value is None else float(value) for value in values])


def _count(value: Any) -> int:
    if type(value) is not int or value < 0:
        raise ValueError(f"{value!r} is not a count")
    return value
