"""Running a study: the core's asynchronous loop, with progress and a table of the evaluations."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pymoo_mei.algorithms.asynchronous import keep_busy
from pymoo_mei.campaign.journal_file import JournalError
from pymoo_mei.campaign.lock import Lock
from pymoo_mei.running.workers import make_room
from pymoo_mei.studies import history
from pymoo_mei.studies.account import Account, spelt
from pymoo_mei.studies.algorithm import in_own_words, set_up
from pymoo_mei.studies.entries import FEASIBLE, Entry, as_rows, entries
from pymoo_mei.studies.mistakes import StudyError, plural
from pymoo_mei.studies.resuming import resume
from pymoo_mei.studies.study import Study, naming
from pymoo_mei.studies.tables.writing import save, to_csv

TABLE = "evaluations.csv"
CONNECT = 15  # seconds to wait for a scheduler

Say = Callable[[str], None]


def run(study: Study, scheduler: str | None, say: Say) -> Account:
    """Evaluate until the budget is spent, from wherever earlier runs stopped."""
    settings, solver = study.settings, study.solver
    with naming(study.path):
        solver.command.check(study.variables.each)
        if scheduler is None:  # a cluster has its own programs
            solver.command.check_program()
    make_room(settings.workers)
    with ExitStack() as stack:
        executor = stack.enter_context(_executor(study, scheduler))
        stack.enter_context(_alone(study.folder))
        stack.enter_context(in_own_words())
        journal, earlier = history.journals(study)
        progress = _Progress(study, say)
        algorithm = set_up(study.problem, settings, earlier, journal=journal, callback=progress)
        stack.enter_context(closing(algorithm.campaign))
        stack.callback(progress.save, algorithm)
        if len(algorithm.pop):
            say(f"Resuming after {plural(len(algorithm.pop), 'evaluation')}.")
        study.problem.solve = resume(study, algorithm, solver, say)
        algorithm.resume_after(algorithm.campaign.ledger.n_eval)
        if settings.budget is None or len(algorithm.pop) < settings.budget:
            _evaluate(study, algorithm, executor)
        else:
            say(f"The budget of {settings.budget} is spent. Raise it to go on.")
        return Account.of(study, algorithm.result())


def _evaluate(study: Study, algorithm: Any, executor: Executor | None) -> None:
    try:
        keep_busy(study.problem, algorithm, study.settings.workers, executor)
    except RuntimeError as error:  # too many failures in a row, or a cluster that has gone
        raise StudyError(
            str(error).replace("SolverError: ", "").replace("F or G held", "an output was")
        ) from error


@dataclass
class _Progress:
    """The callback: a line for each result, and the table brought up to date."""

    study: Study
    say: Say
    troubles: set[str] = field(default_factory=set)

    def __call__(self, algorithm: Any) -> None:
        found, budget = self.save(algorithm), self.study.settings.budget
        members = list(algorithm.pop)
        for each in algorithm.off:
            count, entry = members.index(each) + 1, found[members.index(each)]
            text = entry.error or spelt(entry.outputs, 5)
            status = "" if entry.status == FEASIBLE else f"{entry.status}: "
            turn = f"{count}/{budget}" if budget else count
            self.say(f"[{turn}] {entry.source}  {status}{text}")

    def save(self, algorithm: Any) -> list[Entry]:
        """The journal has the results, so a table that a spreadsheet holds open does not stop the run."""
        algorithm.refresh()
        found = entries(self.study, algorithm.campaign.planner)
        try:
            save(self.study.folder / TABLE, to_csv(as_rows(self.study, found)), marked=True)
        except OSError as error:
            if str(error.strerror) not in self.troubles:
                self.troubles.add(str(error.strerror))
                self.say(
                    f"Note: {TABLE} cannot be written ({error.strerror}). The journal holds every result."
                )
        return found


@contextmanager
def _alone(folder: Path) -> Iterator[None]:
    """One run at a time, even if the study is edited meanwhile and so has another journal."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = Lock(folder.resolve() / ".run")
    try:
        lock.acquire()
    except JournalError:
        raise StudyError(f"{folder} is in use by another run. Wait for it to end, or stop it.") from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def _executor(study: Study, scheduler: str | None) -> Iterator[Executor | None]:
    """Threads will do to wait for programs. But a time-out needs the core's own processes."""
    if scheduler is None and study.settings.timeout is not None:
        yield None
    elif scheduler is None:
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
