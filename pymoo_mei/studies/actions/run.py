"""Running a study, by the core's asynchronous loop; and taking results back."""

import math
import re
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError, Executor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pymoo_mei._text import listed, short
from pymoo_mei.algorithms.asynchronous import keep_busy
from pymoo_mei.campaign.campaign import Campaign
from pymoo_mei.findings.assessment import COARSE, FAILED, Assessment, Entry
from pymoo_mei.running import slurm
from pymoo_mei.running.workers import make_room
from pymoo_mei.studies import opening
from pymoo_mei.studies.actions import readiness
from pymoo_mei.studies.actions.progress import RunDisplay, Say
from pymoo_mei.studies.errors import StudyError
from pymoo_mei.studies.runs import history
from pymoo_mei.studies.runs.edits import Reviewer
from pymoo_mei.studies.runs.resume import resume
from pymoo_mei.studies.solver import folders
from pymoo_mei.studies.spec import StudySpec

CONNECT = 15  # seconds to wait for a scheduler
N_ALIKE = 5  # failures of a new set-up after which a run stops: the small start, and one design far from it
N_ALIKE_COARSE = 4  # the small start alone: once that has failed, no more coarse designs may come


def run(
    study: StudySpec, scheduler: str | None, say: Say, limit: float = math.inf, *, retry: bool = False
) -> Assessment:
    """Evaluate until the budget or the `limit` is spent, from wherever earlier runs stopped."""
    settings, progress = study.settings, RunDisplay(study, say)
    notes = readiness.check_solver(study, scheduler)
    make_room(settings.workers)
    with ExitStack() as stack:
        client = scheduler and stack.enter_context(_client(scheduler))
        opened = stack.enter_context(
            opening.own_runs(study, progress.notify, to_change=True, callback=progress)
        )
        study, algorithm = opened.study, opened.algorithm
        progress.study, campaign = study, algorithm.campaign
        stack.callback(progress.save, algorithm)
        readiness.check_start(study, campaign)
        if campaign.ledger.own:
            say(f"Resuming after {history.counted(campaign.ledger.own, 'evaluation')}.")
        for note in (*notes, *opened.notes):
            say(f"Note: {note}")
        if opened.unresolved_read_error and not retry:
            raise StudyError(
                "The folders were read again, and still give no result. "
                f"{opened.unresolved_read_error}\n"
                "`pymoo-mei check` shows what is found there. If the fault is the solver's, run again as it is."
            )
        solvers = resume(study, campaign, say, retry=retry)
        for is_coarse, solver in solvers.items():
            problem = algorithm.coarse if is_coarse else study.problem
            stack.callback(setattr, problem, "solve", problem.solve)
            problem.solve = solver
            progress.watchers[is_coarse] = _FirstFailures.of(study, campaign, is_coarse)
        progress.save(algorithm)
        algorithm.resume_after(len(campaign.ledger.own))
        if settings.budget is not None and (left := settings.budget - campaign.ledger.cost()) < 1:
            rest = f", but for {short(left, 3)}, which buys no full evaluation" * (left > 0)
            say(f"The budget of {settings.budget} is spent{rest}. Raise it to go on.")
            return history.assess(study, campaign)
        stack.callback(_tell_of_jobs, study, say)
        with _executor(client, settings.workers) as executor:
            try:
                _evaluate(study, algorithm, executor, limit)
            finally:
                for solver in solvers.values():
                    solver.halt.set()
        return history.assess(study, campaign)


def withdraw(study: StudySpec, names: Iterable[Any], say: Say) -> None:
    """Take back the results of these folders, all or none. The name "coarse" stands for all of that kind."""
    opening.check_has_run(study, "So there is nothing to withdraw.")
    progress = RunDisplay(study, say)
    with opening.own_runs(study, lambda notice: None, to_change=True, corrected=False) as opened:
        progress.study, campaign, finder = (
            opened.study,
            opened.algorithm.campaign,
            history.Folders(study.folder),
        )
        results = {finder.name(each): each for each in history.own(campaign.evaluations)}
        wanted = list(dict.fromkeys(Path(str(name)).name.zfill(4) for name in names))
        # A design that failed before it had a folder can only be named by its kind.
        coarse = history.of_kind(campaign.ledger.own, True) * (COARSE in wanted)
        if COARSE in wanted and not coarse:
            raise StudyError("The study's runs have no coarse result, so nothing is withdrawn.")
        wanted = [name for name in wanted if name != COARSE]
        if unknown := [name for name in wanted if name not in results]:
            raise StudyError(
                f"No result has the folder {listed(unknown)}, so nothing is withdrawn. The folders with "
                f"results are {listed(sorted(filter(None, results)), 40) or 'none'}."
            )
        for each in dict.fromkeys([*(results[name] for name in wanted), *coarse]):
            campaign.retract(each.individual)
        progress.save(opened.algorithm)
    wanted += [history.counted(coarse, "evaluation")] * bool(coarse)
    say(f"Withdrawn: {', '.join(wanted)}. That frees their budget. The folders and the journal keep them.")


@dataclass
class _FirstFailures:
    """Stops a run whose set-up has never worked, once `count` designs have failed in the same way.

    Each kind of evaluation has its own, since either may work while the other does not.
    """

    count: float
    what: str
    seen: list[Entry] = field(default_factory=list)

    @classmethod
    def of(cls, study: StudySpec, campaign: Campaign, is_coarse: bool) -> "_FirstFailures":
        """A user who has seen that, and runs the same set-up again, is taken to expect failures."""
        reviewer = Reviewer(study, history.Folders(study.folder))
        now, before = (
            list(filter(reviewer.is_current, history.of_kind(history.own(e), is_coarse)))
            for e in (campaign.evaluations, campaign.replaced)
        )
        failed = {each.design.row.tobytes() for each in (*now, *before) if each.failed}
        count = N_ALIKE_COARSE if is_coarse else N_ALIKE
        what = "designs" if study.coarse is None else f"{COARSE if is_coarse else 'full'} evaluations"
        return cls(math.inf if history.any_finite_output(now) or len(failed) >= count else count, what)

    def __call__(self, new: list[Entry]) -> None:
        self.seen += new
        is_alike = len(set(map(_manner, self.seen))) == 1 and all(each.status == FAILED for each in self.seen)
        if len(self.seen) >= self.count and is_alike:
            self.count = math.inf
            raise StudyError(
                f"The first {len(self.seen)} {self.what} all failed in the same way, so the cause is likely "
                f"to lie in the set-up. {self.seen[0].error}\nMend that and run again, with --limit 1 "
                "to try one design. If it is right that so many fail, run again as it is."
            )


def _manner(failure: Entry) -> str:
    """What went wrong and the solver's last line, without words that hold figures, paths or made-up names."""
    lines = failure.error.splitlines() or [""]
    return re.sub(r"\S*([0-9/\\_]|tmp)\S*|\s", "", f"{lines[0]} {lines[-1]}")


def _evaluate(study: StudySpec, algorithm: Any, executor: Executor, limit: float) -> None:
    try:
        keep_busy(study.problem, algorithm, study.settings.workers, executor, limit)
    except (RuntimeError, CancelledError) as error:  # too many failures in a row, or a cluster that has gone
        raise StudyError(str(error)) from error
    except Exception as error:
        if type(error).__name__ != "KilledWorker":
            raise
        raise StudyError(
            "The cluster keeps losing its workers. No design is blamed. Run again to resume."
        ) from error


def _tell_of_jobs(study: StudySpec, say: Say) -> None:
    attempts = [each for each in folders.attempts(study.folder) if not each.taken().get("passed on")]
    if jobs := [
        job.number for each in attempts if (job := slurm.Job.of(each.folder)) and each.is_under_way()
    ]:
        say(f"The SLURM jobs go on, and the next run takes them up. To end them: scancel {' '.join(jobs)}")


@contextmanager
def _executor(client: Any, n_workers: int) -> Iterator[Executor]:
    """Threads will do to wait for programs, since each has its supervisor."""
    if client is not None:
        yield client.get_executor(pure=False)
        return
    with ThreadPoolExecutor(n_workers, "pymoo-mei") as threads:
        yield threads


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
