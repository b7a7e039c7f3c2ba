"""Events as a journal's records, and back. docs/journal.md has the format."""

import math
from contextlib import suppress
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei.campaign import other_outputs
from pymoo_mei.campaign.evaluations import Design, Evaluation
from pymoo_mei.campaign.events import Abandoned, Asked, Corrected, Event, Retracted, Step
from pymoo_mei.campaign.journal_file import FORMAT, VERSION, JournalError, Record, damaged
from pymoo_mei.campaign.ledger import Ledger
from pymoo_mei.campaign.variables import Variables
from pymoo_mei.search.iteration import SearchState
from pymoo_mei.surrogate.models import Hyperparameters
from pymoo_mei.targeting.strategies import Progress

UPGRADE = {"event": "upgrade", "version": VERSION}
UNREADABLE = (KeyError, TypeError, ValueError, OverflowError, AttributeError)


def header(name: str, ledger: Ledger) -> Record:
    problem = {
        "name": name,
        "n_obj": ledger.n_obj,
        "n_ieq_constr": ledger.n_constr,
        "named": ledger.variables.named,
        "variables": [variable.describe() for variable in ledger.variables.each],
    }
    run = {"entropy": str(ledger.entropy), "started": datetime.now(timezone.utc).isoformat()}
    return {"format": FORMAT, "version": VERSION, "problem": problem, **run}


def check_same_problem(path: Path, stored: Record, wanted: Record) -> None:
    found = stored.get("problem")
    for key, value in wanted["problem"].items():
        other = found.get(key) if isinstance(found, dict) else None
        if other != value:
            raise JournalError(
                f"{path} is the journal of another problem: its {key} is {other!r}, not {value!r}. "
                "Name a new journal. If the old results still hold, add sampling=read_journal(...)."
            )


def to_record(event: Event, variables: Variables, n_obj: int) -> Record:
    if isinstance(event, Asked):
        return _ask_record(event, variables)
    if isinstance(event, Abandoned):
        return {"event": "abandon", "id": event.id}
    if isinstance(event, Retracted):
        return {"event": "retract", "id": event.key}
    values = {"f": _plain(event.outputs[:n_obj]), "g": _plain(event.outputs[n_obj:])}
    if isinstance(event, Corrected):
        return {"event": "correct", "id": event.key, **values}
    record: Record = {"event": "result", "id": event.design.id, "x": variables.plain(event.design.row)}
    record |= values
    if event.error is not None:
        record["error"] = event.error
    if event.attempts > 1:
        record["attempts"] = event.attempts
    for name, value in event.others.items():
        with suppress(TypeError, RecursionError):
            stored = other_outputs.encode(value)
            record.setdefault("outputs", {})[name] = stored
    return record


def is_version_1(record: Record) -> bool:
    return record["event"] in ("ask", "result", "abandon") and not {"attempts", "outputs"} & set(record)


def replay(path: Path, records: list[tuple[int, Record]], ledger: Ledger | None = None) -> Ledger:
    """Enter `records` in `ledger`. In a new one, a choice's value is the label of its option."""
    number, first = records[0]
    try:
        problem, entropy = first["problem"], int(first["entropy"])
        if ledger is None:
            variables = Variables.described(problem["variables"], problem["named"])
            ledger = Ledger(variables, _count(problem["n_obj"]), _count(problem["n_ieq_constr"]), entropy)
        ledger.entropy = entropy
        for number, record in records[1:]:  # noqa: B007 (the handler reads it)
            if record["event"] != "upgrade":
                ledger.apply(_event(record, ledger))
    except UNREADABLE as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise damaged(path, number, reason) from None
    return ledger


def _event(record: Record, ledger: Ledger) -> Event:
    kind, variables = record["event"], ledger.variables
    if kind == "ask":
        return _asked(record, variables)
    if kind not in ("result", "abandon", "correct", "retract"):
        raise ValueError(f"unknown event {kind!r}")
    if kind == "abandon":
        return Abandoned(_count(record["id"]))
    key = record["id"] if isinstance(record["id"], str) else _count(record["id"])
    if kind == "retract":
        return Retracted(key)
    outputs = np.concatenate([_numbers(record["f"], ledger.n_obj), _numbers(record["g"], ledger.n_constr)])
    if kind == "correct":
        return Corrected(key, outputs)
    row = variables.rows([record["x"]])[0]
    design = ledger.waiting.get(_count(key), Design(_count(key), row)).at(row)
    stored = record.get("outputs", {}).items()
    others, _ = other_outputs.separate({name: other_outputs.decode(value) for name, value in stored}, -1)
    attempts = _count(record.get("attempts", 1))
    return Evaluation(design, design.individual(variables), outputs, record.get("error"), others, attempts)


def _ask_record(event: Asked, variables: Variables) -> Record:
    record = {
        "event": "ask",
        "iteration": event.designs[0].iteration,
        "designs": [{"id": d.id, "x": variables.plain(d.row), "phase": d.phase} for d in event.designs],
        "ref_point": None if event.ref_point is None else _plain(event.ref_point),
    }
    if event.small_start is not None:
        record["small_start"] = event.small_start
    if event.step is not None and event.state is not None:
        record["step"] = {k: _plain(v) if np.ndim(v) else v for k, v in vars(event.step).items()}
        record["state"] = _state_record(event.state)
    return record


def _asked(record: Record, variables: Variables) -> Asked:
    designs = [
        Design(_count(d["id"]), variables.rows([d["x"]])[0], _count(record["iteration"]), str(d["phase"]))
        for d in record["designs"]
    ]
    ref_point = None if record["ref_point"] is None else _numbers(record["ref_point"])
    if "step" not in record:
        return Asked(designs, ref_point, small_start=_count(record.get("small_start", 0)) or None)
    fields: Record = {k: _numbers(v) if isinstance(v, list) else v for k, v in record["step"].items()}
    return Asked(designs, ref_point, Step(**fields), _state(record.get("state")))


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
        ]

    progress = state.progress
    counts = [progress.spent, progress.converging, progress.scouting]
    return {"outputs": fitted(state.outputs), "failure": fitted(state.failure), "counts": counts}


def _state(stored: Any) -> SearchState:
    """The state only steers the search, so one that this release cannot read is started afresh."""

    def fitted(found: Any) -> Hyperparameters | None:
        if found is None:
            return None
        parts: list[Any] = [*found, [], 0]  # the first release stored three
        theta, n_fitted, n_restarted, errors, n_judged = parts[:5]
        counts = _count(n_fitted), _count(n_restarted)
        return Hyperparameters(
            np.asarray_chkfinite(theta, float), *counts, _numbers(errors), _count(n_judged)
        )

    try:
        progress = Progress(*map(_count, stored["counts"]))
        return SearchState(fitted(stored["outputs"]), fitted(stored["failure"]), progress)
    except (KeyError, TypeError, ValueError):
        return SearchState()


def _plain(values: Array) -> list[Any]:
    """JSON has no NaN or infinity."""
    return [v if math.isfinite(v) else None if math.isnan(v) else str(v) for v in values.tolist()]


def _numbers(values: Any, size: int | None = None) -> Array:
    if not isinstance(values, list) or size not in (None, len(values)):
        raise ValueError(f"{values!r} is not a list of {size or 'the right count of'} numbers")
    return np.array([np.nan if value is None else float(value) for value in values])


def _count(value: Any) -> int:
    if type(value) is not int or value < 0:
        raise ValueError(f"{value!r} is not a count")
    return value
