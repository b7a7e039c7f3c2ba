"""A study and what can be done with it. The commands only call these."""

import os
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from pymoo_mei.algorithms import checks
from pymoo_mei.campaign.assessment import Assessment
from pymoo_mei.findings.notices import Notice
from pymoo_mei.studies import document, history
from pymoo_mei.studies.algorithm import format_notices, set_up
from pymoo_mei.studies.mistakes import StudyError
from pymoo_mei.studies.result import StudyResult, frame
from pymoo_mei.studies.results import TableResults, holds_results, read_results
from pymoo_mei.studies.spec import StudySpec, prefixed_errors
from pymoo_mei.studies.suggest import suggest
from pymoo_mei.studies.tables.writing import save

PathLike = str | os.PathLike[str]


class Study(StudySpec):
    """Variables, goals and perhaps a solver. A `table` of results is a path or a pandas DataFrame.

    Notes on what was read go to standard error.

    Attributes
    ----------
    problem : pymoo Problem
        Evaluating it runs the command. F is each objective, negated if it is maximised, or its distance
        from the middle of its band. G is by how much each constraint is exceeded.
    ref_point : (m,) array or None
        The goals on the scale of F, with ``inf`` where there is none; None if there are none at all.
    """

    @classmethod
    def load(cls, path: PathLike) -> "Study":
        """Read a study file. A mistake in it or in its templates is a ValueError that gives the remedy."""
        return cls.read(Path(path))._checked()

    @classmethod
    def from_dict(cls, keys: Mapping[str, Any], path: PathLike = "study.toml") -> "Study":
        """As `load`, as if a file at `path` held these keys. Its runs go beside it, and so do its reports."""
        return cls.of(document.checked(document.plain(keys)), Path(path).expanduser().absolute())._checked()

    def suggest(self, table: Any = None, n: int | None = None) -> Any:
        """The next `n` designs as a DataFrame, with empty columns for their results, and predictions."""
        return frame(self.suggested_rows(table, n))

    def suggested_rows(self, table: Any, n: int | None) -> list[list[Any]]:
        """As `suggest`, without pandas. The header comes first."""
        count = None if n is None else checks.count("n", n, checks.MAX_BATCH)
        known = TableResults([], [], []) if table is None else read_results(self, table)
        _note(
            [
                *self.notes,
                *known.notes,
                *["No table was named, so this is the initial design."] * (table is None),
            ]
        )
        rows, notes = suggest(self, known, count)
        _note(notes)
        return rows

    def run(self, *, scheduler: str | None = None, verbose: bool = True) -> StudyResult:
        """Evaluate by the study's command until the budget is spent, from wherever earlier runs stopped."""
        from pymoo_mei.studies.run import run

        _note(self.notes)
        return StudyResult(run(self, scheduler, _say if verbose else lambda text: None))

    def result(self, table: Any = None) -> StudyResult:
        """Of the `table`, or else of the study's own runs. Nothing is evaluated."""
        return StudyResult(self._assess(table)[0])

    def report(self, table: Any = None, output: PathLike | None = None) -> Path:
        """Write one page on the same results, and return its path."""
        from pymoo_mei.report.page import page

        path = Path(output or self.path.with_suffix(".html")).expanduser()
        self.check_output(path, table)
        save(path, page(self, *self._assess(table)))
        return path

    def check_output(self, output: Path, table: Any) -> None:
        """Refuse to write over the user's data."""
        if not output.is_file():
            return
        own = [self.path, self.pool and self.pool.path, *history.journals(self)]
        own += [Path(table)] if isinstance(table, str | os.PathLike) else []
        with suppress(StudyError):  # a table needs no templates
            own += self.solver.command.sources()
        if any(path and path.exists() and output.samefile(path) for path in own) or holds_results(
            self, output
        ):
            raise StudyError(f"The output would overwrite {output}, which is your data. Name a new file.")

    def __repr__(self) -> str:
        goals = [
            f"{goal.name} {goal.text}" + " (constraint)" * goal.is_constraint for goal in self.goals.each
        ]
        return f"Study of {', '.join(self.names)}, for {'; '.join(goals)}"

    def _checked(self) -> "Study":
        if self.settings.command:
            with prefixed_errors(self.path):
                self.solver.command.check(self.variables.each)
        return self

    def _assess(self, table: Any) -> tuple[Assessment, int, list[str]]:
        """The results, how many more are pending, and notes."""
        notices: list[Notice] = []
        if table is not None:
            known = read_results(self, table)
            found = history.assess(self, set_up(self, notices.append, results=known.results).campaign)
            begun = [each.X for each in known.results]
            n_pending, notes = sum(x not in begun for x in known.pending), known.notes
        elif history.journals(self)[-1].exists():
            found = history.inspect(self, notices.append)
            n_pending, notes = found.n_waiting, []
        else:
            raise StudyError(
                f"{self.path} has not been run: {self.folder} holds no journal. Run it, or name a table of "
                "results."
            )
        _note([*self.notes, *notes])
        return found, n_pending, [*self.notes, *format_notices(notices), *notes]


def _note(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"Note: {note}", file=sys.stderr)


def _say(text: str) -> None:
    """A terminal or a pipe that has gone does not stop the run."""
    with suppress(OSError):
        print(text, flush=True)
