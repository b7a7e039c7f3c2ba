"""A study and what can be done with it. The commands only call these."""

import math
import os
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from pymoo_mei._text import listed
from pymoo_mei.definition import limits
from pymoo_mei.definition.limits import checked_count
from pymoo_mei.findings.assessment import Assessment
from pymoo_mei.findings.summary import Text
from pymoo_mei.notices import Notice
from pymoo_mei.studies import opening
from pymoo_mei.studies.actions import readiness
from pymoo_mei.studies.actions.check import check
from pymoo_mei.studies.actions.predict import predict
from pymoo_mei.studies.actions.suggest import suggest
from pymoo_mei.studies.data.results import holds_results
from pymoo_mei.studies.errors import StudyError
from pymoo_mei.studies.keys import document
from pymoo_mei.studies.keys.goals import changed_goals
from pymoo_mei.studies.keys.scatter import check_today
from pymoo_mei.studies.origins import assess
from pymoo_mei.studies.result import StudyResult, frame
from pymoo_mei.studies.runs.old_formats import journals
from pymoo_mei.studies.spec import StudySpec
from pymoo_mei.studies.tables.workbook import is_workbook
from pymoo_mei.studies.tables.writing import is_untouched, save

SIGNATURE = b"Made by pymoo-mei"  # in every report

PathLike = str | os.PathLike[str]
Given = Mapping[str, Any] | None


class Study(StudySpec):
    """A study: variables, goals and perhaps a solver. A `table` of results is a path or a DataFrame.

    `given` has today's values of the variables that are measured and not chosen. Notes on what was read go to
    standard error.

    Attributes
    ----------
    problem : pymoo Problem
        Evaluating it runs the command. F is each objective, negated if it is maximised, or its distance
        from the middle of its band. G is by how much each constraint is exceeded.
    ref_point : (m,) array or None
        The goals on the scale of F, with ``inf`` where there is none; None if there are none at all.
    coarse : Coarse or None
        If the study has [coarse]: its `problem`, which is as above, and its `cost`.
    """

    @classmethod
    def load(cls, path: PathLike) -> "Study":
        """Read a study file. A mistake in it or in its templates is a ValueError that gives the remedy."""
        return cls.read(Path(path))._checked()

    @classmethod
    def from_dict(cls, keys: Mapping[str, Any], path: PathLike = "study.toml") -> "Study":
        """The study that `load` would give if a file at `path` held these `keys`.

        Its runs go beside that path, and so do its reports.
        """
        return cls.of(document.checked(document.plain(keys)), Path(path).expanduser().absolute())._checked()

    def suggest(self, table: Any = None, n: int | None = None, *, given: Given = None) -> Any:
        """The next `n` designs as a DataFrame, with empty columns for their results, and predictions."""
        return frame(self.with_given(given).suggested_rows(table, n))

    def suggested_rows(self, table: Any, n: int | None) -> list[list[Any]]:
        """The table of `suggest` as a list of rows, with the header first. It needs no pandas."""
        count = None if n is None else checked_count("n", n, limits.MAX_BATCH)
        check_today(self.problem.scatter)
        _note(self.notes)
        if table is None and self.data is None and self.related is None:
            _note(["No table was named, so this is the initial design."])
        rows, notes = suggest(self, table, count)
        _note(notes)
        return rows

    def predicted_rows(self, table: Any, designs: Any) -> list[list[Any]]:
        """The table of `pymoo-mei predict` as a list of rows, with the header first."""
        rows, notes = predict(self, self._assess(table)[0], designs)
        _note(notes)
        return rows

    def check(self, table: Any = None) -> str:
        """What was understood of the study and the `table`, and one design's filled templates.

        It refuses what `run` would, and evaluates and writes nothing.
        """
        return Text("\n".join(check(self, table)))

    def run(
        self,
        *,
        scheduler: str | None = None,
        verbose: bool = True,
        limit: int | None = None,
        retry: bool = False,
        given: Given = None,
    ) -> StudyResult:
        """Evaluate by the study's command until the budget is spent, from wherever earlier runs stopped.

        It stops after a `limit` of evaluations, coarse or full. With `retry`, the failed ones come first.
        """
        from pymoo_mei.studies.actions.run import run

        most = math.inf if limit is None else checked_count("limit", limit, least=0)
        study = self.with_given(given)
        check_today(study.problem.scatter)
        _note(self.notes)
        return StudyResult(run(study, scheduler, _say if verbose else lambda text: None, most, retry=retry))

    def withdraw(self, *folders: str | int) -> None:
        """Take back the results of these folders, such as "0007", or all "coarse" ones. That frees budget."""
        from pymoo_mei.studies.actions.withdraw import withdraw

        withdraw(self, folders, _say)

    def result(self, table: Any = None, *, given: Given = None) -> StudyResult:
        """The result of the `table`, or else of the study's own runs. Nothing is evaluated."""
        return StudyResult(self.with_given(given)._assess(table)[0])

    def report(
        self,
        table: Any = None,
        output: PathLike | None = None,
        *,
        given: Given = None,
        goals: Mapping[str, str] | None = None,
    ) -> Path:
        """Write an HTML page on the `table`, or else on the study's own runs, and return its path.

        Any `goals` are as for the result's `retarget`. Nothing but the page is stored.
        """
        from pymoo_mei.report.page import page

        path = Path(output or self.path.with_suffix(".html")).expanduser()
        self.check_output(path, table)
        if output is None and path.is_file() and SIGNATURE not in path.read_bytes():
            raise StudyError(f"{path} is no report, and is left as it is. Name another file as the output.")
        changed_goals(self.goals, goals or {})  # refused before the wait
        found, n_pending, notes = self.with_given(given)._assess(table)
        if goals:
            found = found.with_goals(changed_goals(found.goals, goals))
            asked = listed(f"{name} {text}" for name, text in goals.items())
            notes = [f"This page judges the results by {asked}, which is not what the study says.", *notes]
        save(path, page(self, table, found, n_pending, notes))
        return path

    def check_output(self, output: Path, *tables: Any) -> None:
        """Refuse to write over the user's data."""
        if not output.is_file():
            return
        own = [self.path, self.pool and self.pool.path, *journals(self)]
        own += [
            Path(each)
            for each in (*tables, self.data, *self.related_tables.values())
            if isinstance(each, str | os.PathLike)
        ]
        with suppress(StudyError):  # a table needs no templates
            own += self.solver.command.sources()
        if is_workbook(output.read_bytes()[:8]) and not is_untouched(output):
            own.append(output)
        if any(path and path.exists() and output.samefile(path) for path in own) or holds_results(
            self, output
        ):
            raise StudyError(f"The output would overwrite {output}, which is your data. Name a new file.")

    def __repr__(self) -> str:
        goals = [
            f"{goal.name} {goal.text}" + (" (constraint)" if goal.is_constraint else "")
            for goal in self.goals.each
        ]
        return f"Study of {', '.join(self.names)}, for {'; '.join(goals)}"

    def _checked(self) -> "Study":
        if self.settings.steps:
            readiness.check_templates(self)
        return self

    def _assess(self, table: Any) -> tuple[Assessment, int, list[str]]:
        """The results, how many more are pending, and notes."""
        notices: list[Notice] = []
        if table is None and self.data is None:
            opening.check_has_run(self, "Run it, or name a table of results.")
        with opening.open_to_read(self, table, notices.append) as opened:
            found = assess(opened.study, opened.campaign)
        _note([*self.notes, *opened.notes])
        worded = [each.text(for_study=True) for each in notices]
        return found, opened.n_pending, [*self.notes, *worded, *opened.notes]


def _note(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"Note: {note}", file=sys.stderr)


def _say(text: str) -> None:
    """Print a line. A terminal or a pipe that has gone does not stop the run."""
    with suppress(OSError):
        print(text, flush=True)
