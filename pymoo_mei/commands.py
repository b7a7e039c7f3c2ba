"""What `pymoo-mei init`, `check`, `run`, `withdraw`, `suggest` and `report` do."""

import signal
import sys
import threading
from contextlib import suppress
from dataclasses import replace
from importlib import resources
from pathlib import Path

from pymoo_mei.campaign.assessment import FAILED
from pymoo_mei.studies.entries import with_costs
from pymoo_mei.studies.mistakes import StudyError
from pymoo_mei.studies.spec import TABLE
from pymoo_mei.studies.tables.writing import save, to_csv, to_xlsx
from pymoo_mei.study import Study

STARTER = ("study.toml", "input.dat", "solver.py")


def init(folder: Path) -> None:
    if taken := [name for name in STARTER if (folder / name).exists()]:
        raise StudyError(f"{folder / taken[0]} exists already, and is left as it is. Name a new folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for name in STARTER:
        (folder / name).write_bytes((resources.files("pymoo_mei.studies.starter") / name).read_bytes())
    print(f"Made {', '.join(STARTER)} in {folder}. Next:\n  pymoo-mei run {folder / STARTER[0]}")


def check(path: Path, table: Path | None) -> None:
    print(_study(path, None).check(table))


def withdraw(path: Path, folders: list[str]) -> None:
    _study(path, None).withdraw(*folders)


def run(path: Path, scheduler: str | None, seed: int | None, limit: int | None, retry: bool) -> None:
    study = _study(path, seed)
    is_main = threading.current_thread() is threading.main_thread()
    # As Ctrl-C does, this ends the solvers and leaves the table up to date.
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number)) if is_main else None
    try:
        res = study.run(scheduler=scheduler, limit=limit, retry=retry)
    finally:
        if before is not None:
            signal.signal(signal.SIGTERM, before)
    with suppress(OSError):  # the terminal may have gone
        print(f"All evaluations are in {study.folder / TABLE}.\n\n{res}", flush=True)
    own = [each for each in with_costs(res.assessment) if not each.is_data]
    judged = [each.entry for each in own if not each.is_coarse] or [each.entry for each in own]
    if judged and all(entry.status == FAILED for entry in judged):
        kind = "full " * (len(judged) < len(own))
        raise StudyError(f"Every {kind}evaluation failed. The first: {judged[0].error}")


def suggest(path: Path, table: Path | None, count: int | None, output: Path | None, seed: int | None) -> None:
    study = _study(path, seed)
    if output is None:
        sys.stdout.write(to_csv(study.suggested_rows(table, count)))
    else:
        study.check_output(output, table)
        rows, kind = study.suggested_rows(table, count), output.suffix.lower()
        save(
            output,
            to_xlsx(rows) if kind == ".xlsx" else to_csv(rows, "\t" if kind == ".tsv" else ","),
            marked=True,
        )


def report(path: Path, table: Path | None, output: Path | None) -> None:
    print(f"The report is {_study(path, None).report(table, output)}.")


def _study(path: Path, seed: int | None) -> Study:
    """Its templates are checked only if it is run."""
    study = Study.read(path)
    return study if seed is None else replace(study, settings=replace(study.settings, seed=seed))
