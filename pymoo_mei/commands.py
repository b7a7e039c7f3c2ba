"""What `pymoo-mei init`, `run`, `suggest` and `report` do."""

import signal
import sys
import threading
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from importlib import resources
from pathlib import Path

from pymoo_mei.campaign.assessment import FAILED
from pymoo_mei.campaign.summary import summary
from pymoo_mei.studies.mistakes import StudyError
from pymoo_mei.studies.results import TableResults, holds_results, read_results
from pymoo_mei.studies.study import Study, read_study
from pymoo_mei.studies.tables.writing import save, to_csv

STARTER = ("study.toml", "input.dat", "solver.py")


def init(folder: Path) -> None:
    if taken := [name for name in STARTER if (folder / name).exists()]:
        raise StudyError(f"{folder / taken[0]} exists already, and is left as it is. Name a new folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for name in STARTER:
        (folder / name).write_bytes((resources.files("pymoo_mei.studies.starter") / name).read_bytes())
    print(f"Made {', '.join(STARTER)} in {folder}. Next:\n  pymoo-mei run {folder / STARTER[0]}")


def run(path: Path, scheduler: str | None, seed: int | None) -> None:
    from pymoo_mei.studies.run import TABLE
    from pymoo_mei.studies.run import run as run_study

    study = _study(path, seed)
    is_main = threading.current_thread() is threading.main_thread()
    # As Ctrl-C does, this ends the solvers and leaves the table up to date.
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number)) if is_main else None
    try:
        found = run_study(study, scheduler, _say)
    finally:
        if before is not None:
            signal.signal(signal.SIGTERM, before)
    _say(f"All evaluations are in {study.folder / TABLE}.\n\n{summary(found)}")
    if all(entry.status == FAILED for entry in found.entries):
        raise StudyError(f"Every evaluation failed. The first: {found.entries[0].error}")


def suggest(path: Path, table: Path | None, count: int | None, output: Path | None, seed: int | None) -> None:
    from pymoo_mei.studies.suggest import suggest as next_designs

    study = _study(path, seed)
    _check_output(output, study, table)
    rows, notes = next_designs(study, _known(study, table), count)
    if table is None:
        notes.insert(0, "No table was named, so this is the initial design.")
    _note(notes)
    if output is None:
        sys.stdout.write(to_csv(rows))
    else:
        save(output, to_csv(rows, "\t" if output.suffix.lower() == ".tsv" else ","), marked=True)


def report(path: Path, table: Path | None, output: Path | None) -> None:
    from pymoo_mei.report.page import page

    study = _study(path, None)
    output = output or study.path.with_suffix(".html")
    _check_output(output, study, table)
    save(output, page(study, None if table is None else _known(study, table)))
    print(f"The report is {output}.")


def _study(path: Path, seed: int | None) -> Study:
    study = read_study(path)
    _note(study.notes)
    return study if seed is None else replace(study, settings=replace(study.settings, seed=seed))


def _known(study: Study, table: Path | None) -> TableResults:
    known = TableResults([], [], []) if table is None else read_results(study, table)
    _note(known.notes)
    return known


def _check_output(output: Path | None, study: Study, table: Path | None) -> None:
    if output is None or not output.is_file():
        return
    own = [study.path, table, study.pool and study.pool.path, *study.folder.glob("journal*.jsonl")]
    with suppress(StudyError):  # these commands need no templates
        own += study.solver.command.sources()
    if any(path and path.exists() and output.samefile(path) for path in own) or holds_results(study, output):
        raise StudyError(f"--output would overwrite {output}, which is your data. Name a new file.")


def _note(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"Note: {note}", file=sys.stderr)


def _say(text: str) -> None:
    """A terminal or a pipe that has gone does not stop the run."""
    with suppress(OSError):
        print(text, flush=True)
