"""What only earlier releases wrote: run folders of format 1, and journals of version 2."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pymoo_mei.campaign.evaluations import Evaluation
from pymoo_mei.campaign.journal.journal import read_evaluations
from pymoo_mei.studies.keys.sources import OutputSource
from pymoo_mei.studies.solver import formats
from pymoo_mei.studies.solver.calling import SET_UP, Solver
from pymoo_mei.studies.solver.folders import Attempt
from pymoo_mei.studies.spec import StudySpec

ROUNDED = 1e-3  # a format that moved a value by less than this share of it has done no harm


def journals(study: StudySpec) -> list[Path]:
    """The study's journals in order. The last is the one in use, and may not exist yet.

    Folder format 1 began a new one after most edits.
    """
    numbers = (re.fullmatch(r"journal(?:-(\d+))?\.jsonl", path.name) for path in study.folder.glob("*"))
    found = sorted((int(match[1] or 1), study.folder / match[0]) for match in numbers if match)
    return [path for _, path in found] or [study.folder / "journal.jsonl"]


def older_results(study: StudySpec) -> list[Evaluation]:
    """The results in all journals but the one in use, each with its design as it was run."""
    return [
        replace(each, X=each.individual.X) for path in journals(study)[:-1] for each in read_evaluations(path)
    ]


def folder_in_message(error: str | None) -> str:
    """The folder of a failure, which version 2 keeps only in its message. Empty if it is not there."""
    named = re.search(r"[/\\]([0-9]{4,})\. It", error or "")
    return named[1] if named else ""


def plain_message(error: str) -> str:
    """A failure's message without the name of the exception, which version 2 puts first."""
    return error.removeprefix("SolverError: ")


def set_up_in_folder(solver: Solver, attempt: Attempt, today: str) -> dict[str, Any]:
    """The set-up of an attempt of format 1, which has one fingerprint for how it was made and read.

    `today` is the fingerprint of the present solver of its kind.
    """
    found, settings = solver.record(attempt)[SET_UP], solver.command.settings
    reading = {
        name: each
        for name, each in found["reading"].items()
        if found["solver"] == today and solver.reading.sources[name] == OutputSource.of(name, {}, settings)
    }
    return {**found, "judging": "", "reading": reading}


def misread_designs(study: StudySpec, results: Mapping[str, Evaluation]) -> dict[str, str]:
    """By folder, why the solver may have got another design than one of these `results` of format 1 records.

    That format wrote every digit, and recorded no rounding by a placeholder.
    """
    found = {}
    for use in study.solver.command.uses() if results else ():
        for folder, each in results.items():
            if not isinstance(x := each.individual.X.get(use.name), float):
                continue
            if not use.form and len(repr(x)) > formats.PLAIN + 1:
                found[folder] = f"CalculiX and Abaqus read only 20 characters of {x!r}"
            elif use.form and abs(formats.read_back(x, use.form) - x) > ROUNDED * abs(x):
                found[folder] = f"{use} rounds {x!r}"
    return found
