"""Running a study: the core's asynchronous loop, with progress and a table of the evaluations."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from typing import Any

from pymoo_mei._text import format_values, plural
from pymoo_mei.algorithms.asynchronous import keep_busy
from pymoo_mei.campaign.assessment import FEASIBLE, Assessment, Entry
from pymoo_mei.findings.notices import Notice
from pymoo_mei.running.workers import make_room
from pymoo_mei.studies import history
from pymoo_mei.studies.algorithm import format_notices, set_up
from pymoo_mei.studies.entries import as_rows
from pymoo_mei.studies.mistakes import StudyError
from pymoo_mei.studies.resuming import resume
from pymoo_mei.studies.spec import StudySpec, prefixed_errors
from pymoo_mei.studies.tables.writing import save, to_csv

TABLE = "evaluations.csv"
CONNECT = 15  # seconds to wait for a scheduler

Say = Callable[[str], None]


def run(study: StudySpec, scheduler: str | None, say: Say) -> Assessment:
    """Evaluate until the budget is spent, from wherever earlier runs stopped."""
    settings, solver, progress = study.settings, study.solver, _Progress(study, say)
    with prefixed_errors(study.path):
        solver.command.check(study.variables.each)
        if scheduler is None:  # a cluster has its own programs
            solver.command.check_program()
    make_room(settings.workers)
    with _executor(study, scheduler) as executor:
        algorithm = set_up(study, progress.notify, journal=history.journals(study)[-1], callback=progress)
        with closing(algorithm.campaign), ExitStack() as stack:
            stack.callback(progress.save, algorithm)
            history.catch_up(study, algorithm.campaign)
            if count := len(algorithm.campaign.evaluations):
                say(f"Resuming after {plural(count, 'evaluation')}.")
            stack.callback(setattr, study.problem, "solve", study.problem.solve)
            study.problem.solve = resume(study, algorithm.campaign, say)
            algorithm.refresh()
            algorithm.resume_after(len(algorithm.pop))
            if settings.budget is None or len(algorithm.pop) < settings.budget:
                _evaluate(study, algorithm, executor)
            else:
                say(f"The budget of {settings.budget} is spent. Raise it to go on.")
            return history.assess(study, algorithm.campaign)


def _evaluate(study: StudySpec, algorithm: Any, executor: Executor) -> None:
    try:
        keep_busy(study.problem, algorithm, study.settings.workers, executor)
    except RuntimeError as error:  # too many failures in a row, or a cluster that has gone
        raise StudyError(str(error)) from error


@dataclass
class _Progress:
    """The callback: a line for each result, and the table brought up to date."""

    study: StudySpec
    say: Say
    troubles: set[str] = field(default_factory=set)

    def __call__(self, algorithm: Any) -> None:
        found, budget = self.save(algorithm), self.study.settings.budget
        members = list(algorithm.pop)
        for each in algorithm.off:
            count, entry = members.index(each) + 1, found[members.index(each)]
            text = entry.error or format_values(entry.outputs, 5)
            status = "" if entry.status == FEASIBLE else f"{entry.status}: "
            turn = f"{count}/{budget}" if budget else count
            self.say(f"[{turn}] {entry.source}  {status}{text}")

    def notify(self, notice: Notice) -> None:
        if notice.kind != "failure":  # it gets its own line
            for text in format_notices([notice]):
                self.say(f"Note: {text}")

    def save(self, algorithm: Any) -> list[Entry]:
        """The journal has the results, so a table that a spreadsheet holds open does not stop the run."""
        algorithm.refresh()
        found = history.assess(self.study, algorithm.campaign)
        try:
            save(self.study.folder / TABLE, to_csv(as_rows(found)), marked=True)
        except OSError as error:
            if str(error.strerror) not in self.troubles:
                self.troubles.add(str(error.strerror))
                self.say(
                    f"Note: {TABLE} cannot be written ({error.strerror}). The journal holds every result."
                )
        return found.entries


@contextmanager
def _executor(study: StudySpec, scheduler: str | None) -> Iterator[Executor]:
    """Threads will do to wait for programs, since each has its supervisor."""
    if scheduler is None:
        with ThreadPoolExecutor(study.settings.workers, "pymoo-mei") as threads:
            yield threads
    else:
        with _client(scheduler) as client:
            yield client.get_executor(pure=False)


def _client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise StudyError('--scheduler needs Dask. In a clone, run pip install ".[dask]".') from None
    try:
        return Client(address, timeout=CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise StudyError(
            f"--scheduler {address}: {error}. Give the address that `dask scheduler` prints, such as "
            "tcp://host:8786."
        ) from None
