"""What a journal's records mean: the problem, the designs asked for, and their results."""

import math
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from pymoo.core.population import Population

from pymoo_mei._arrays import Array
from pymoo_mei.algorithms import journal_file
from pymoo_mei.algorithms.evaluations import Design, Evaluation
from pymoo_mei.algorithms.journal_file import FORMAT, VERSION, JournalError, Record
from pymoo_mei.algorithms.result import Step
from pymoo_mei.algorithms.variables import Variables
from pymoo_mei.search.iteration import SearchState
from pymoo_mei.surrogate.models import Hyperparameters
from pymoo_mei.targeting.strategies import Progress


@dataclass
class Past:
    """All that a journal tells."""

    entropy: int
    evaluations: list[Evaluation] = field(default_factory=list)
    unfinished: dict[int, Design] = field(default_factory=dict)
    trace: list[Step] = field(default_factory=list)
    state: SearchState = field(default_factory=SearchState)
    ref_point: Array | None = None
    next_id: int = 0
    iteration: int = 0


def read_journal(path: str | os.PathLike[str]) -> Population:
    """Every evaluation in a journal, failures included. Safe while a run is writing to it.

    The Population can be handed to ``sampling=`` as a warm start.
    """
    records = journal_file.read(Path(path)).records
    evaluations = replay(Path(path), records).evaluations if records else []
    return Population([evaluation.individual for evaluation in evaluations])


def header(problem: Any, variables: Variables, entropy: int) -> Record:
    described = {
        "name": str(problem.name() if callable(problem.name) else problem.name),
        "n_obj": int(problem.n_obj),
        "n_ieq_constr": int(problem.n_ieq_constr),
        "named": variables.named,
        "variables": [variable.describe() for variable in variables.each],
    }
    return {"format": FORMAT, "version": VERSION, "problem": described, "entropy": str(entropy)}


def check_same_problem(path: Path, stored: Record, wanted: Record) -> None:
    found = stored.get("problem")
    for key, value in wanted["problem"].items():
        other = found.get(key) if isinstance(found, dict) else None
        if other != value:
            raise JournalError(
                f"{path} is the journal of another problem: its {key} is {other!r}, not {value!r}. "
                "Name a new journal. If the old results still hold, add sampling=read_journal(...)."
            )


def ask_record(
    designs: list[Design],
    variables: Variables,
    ref_point: Array | None,
    step: Step | None,
    memory: SearchState,
) -> Record:
    record = {
        "event": "ask",
        "iteration": designs[0].iteration,
        "designs": [{"id": d.id, "x": variables.plain(d.row), "phase": d.phase} for d in designs],
        "ref_point": None if ref_point is None else _plain(ref_point),
    }
    if step is not None:
        record["step"] = {k: _plain(v) if np.ndim(v) else v for k, v in vars(step).items()}
        record["state"] = _state(memory)
    return record


def result_record(evaluation: Evaluation, variables: Variables) -> Record:
    individual, design = evaluation.individual, evaluation.design
    record = {"event": "result", "id": design.id, "x": variables.plain(design.row)}
    record |= {"f": _plain(individual.F), "g": _plain(individual.G)}
    return record if evaluation.error is None else {**record, "error": evaluation.error}


def abandon_record(design: Design) -> Record:
    return {"event": "abandon", "id": design.id}


def replay(path: Path, records: list[tuple[int, Record]], variables: Variables | None = None) -> Past:
    """Read `records` back. Without `variables`, a choice's value is the label of its option."""
    number, first = records[0]
    try:
        problem, past = first["problem"], Past(int(first["entropy"]))
        variables = variables or Variables.described(problem["variables"], problem["named"])
        sizes, finished = (problem["n_obj"], problem["n_ieq_constr"]), set()
        for number, record in records[1:]:  # noqa: B007 (the handler reads it)
            if record["event"] == "ask":
                _replay_ask(past, record, variables)
                continue
            if record["event"] not in ("result", "abandon"):
                raise ValueError(f"unknown event {record['event']!r}")
            identity = _count(record["id"])
            asked = past.unfinished.pop(identity, None)
            if record["event"] == "result":
                if identity in finished:
                    raise ValueError(f"design {identity} already has a result")
                finished.add(identity)
                past.next_id = max(past.next_id, identity + 1)
                row = variables.rows([record["x"]])[0]
                design = Design(identity, row) if asked is None else asked.at(row)
                F, G = (_numbers(record[key], size) for key, size in zip("fg", sizes, strict=True))
                individual = design.individual(variables)
                past.evaluations.append(Evaluation.of(design, individual, F, G, record.get("error")))
    except (KeyError, TypeError, ValueError, OverflowError, AttributeError) as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise journal_file.damaged(path, number, reason) from None
    return past


def _replay_ask(past: Past, record: Record, variables: Variables) -> None:
    past.iteration = _count(record["iteration"])
    for item in record["designs"]:
        row = variables.rows([item["x"]])[0]
        design = Design(_count(item["id"]), row, past.iteration, str(item["phase"]))
        past.unfinished[design.id] = design
        past.next_id = max(past.next_id, design.id + 1)
    past.ref_point = None if record["ref_point"] is None else _numbers(record["ref_point"])
    if "step" in record:
        fields: Record = {k: _numbers(v) if isinstance(v, list) else v for k, v in record["step"].items()}
        past.trace.append(Step(**fields))
        past.state = _memory(record.get("state"))


def _state(memory: SearchState) -> Record:
    def tuning(found: Hyperparameters | None) -> list[Any] | None:
        return None if found is None else [found.theta.tolist(), found.n_fitted, found.n_restarted]

    progress = memory.progress
    counts = [progress.spent, progress.converging, progress.scouting]
    return {"outputs": tuning(memory.outputs), "failure": tuning(memory.failure), "counts": counts}


def _memory(state: Any) -> SearchState:
    """The state only steers the search, so one that this release cannot read is started afresh."""

    def tuning(found: Any) -> Hyperparameters | None:
        return found and Hyperparameters(np.asarray_chkfinite(found[0], float), *map(_count, found[1:]))

    try:
        progress = Progress(*map(_count, state["counts"]))
        return SearchState(tuning(state["outputs"]), tuning(state["failure"]), progress)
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
