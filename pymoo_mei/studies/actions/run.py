"""`pymoo-mei run`: keeping a study's solvers busy until its budget is spent."""

import math
import re
from collections.abc import Iterator
from concurrent.futures import CancelledError, Executor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from pymoo.core.individual import Individual

from pymoo_mei._text import short
from pymoo_mei.campaign.campaign import Campaign
from pymoo_mei.findings.assessment import Assessment
from pymoo_mei.findings.convergence import may_stop
from pymoo_mei.findings.doubts import give_notices
from pymoo_mei.findings.entries import COARSE, FAILED, Entry
from pymoo_mei.notices import Notice
from pymoo_mei.running import slurm
from pymoo_mei.running.dispatcher import Route
from pymoo_mei.running.loops import run_continuously
from pymoo_mei.running.policy import Policy
from pymoo_mei.running.rescue import keeping_results
from pymoo_mei.running.simulation import NamedSimulation
from pymoo_mei.running.workers import make_room
from pymoo_mei.studies import opening
from pymoo_mei.studies.actions import readiness
from pymoo_mei.studies.actions.progress import RunDisplay, Say
from pymoo_mei.studies.errors import StudyError
from pymoo_mei.studies.origins import assess
from pymoo_mei.studies.runs import history
from pymoo_mei.studies.runs.edits import Reviewer
from pymoo_mei.studies.runs.resume import Resumed, resume
from pymoo_mei.studies.solver import folders
from pymoo_mei.studies.solver.reading import Reading
from pymoo_mei.studies.spec import StudySpec

CONNECT = 15  # seconds to wait for a scheduler
N_ALIKE = 5  # like failures of a new set-up that stop a run: the small start, and one design far from it
N_ALIKE_COARSE = 4  # the small start alone: once that has failed, no more coarse designs may come


def run(
    study: StudySpec, scheduler: str | None, say: Say, limit: float = math.inf, *, retry: bool = False
) -> Assessment:
    """Evaluate until the budget or the `limit` is spent, from wherever earlier runs stopped."""
    settings, notes = study.settings, readiness.check_solver(study, scheduler)
    make_room(settings.workers)

    def notify(notice: Notice) -> None:
        say(f"Note: {notice.text(for_study=True)}")

    with ExitStack() as stack:
        client = scheduler and stack.enter_context(_client(scheduler))
        opened = stack.enter_context(opening.open_runs(study, notify, to_change=True))
        study, campaign = opened.study, opened.campaign
        display = RunDisplay(study, campaign, say)
        stack.callback(display.save)
        readiness.check_start(study, campaign)
        if campaign.own:
            say(f"Resuming after {history.counted(campaign.own, 'evaluation')}.")
        for note in (*notes, *opened.notes):
            say(f"Note: {note}")
        if opened.unresolved_read_error and not retry:
            raise StudyError(
                f"The folders were read again, and still give no result. {opened.unresolved_read_error}\n"
                "`pymoo-mei check` shows what is found there. If the fault is the solver's, run again as it "
                "is."
            )
        resumed = resume(study, campaign, say, retry=retry, limit=limit)
        display.save()
        if settings.budget and not (resumed.retries or campaign.n_affordable(opened.budget)):
            left = opened.budget.remaining(campaign.cost())
            rest = f", but for {short(left, 3)}, which buys no full evaluation" if left else ""
            say(f"The budget of {settings.budget} is spent{rest}. Raise it to go on.")
            return assess(study, campaign)
        stack.callback(_tell_of_jobs, study, say)
        with _executor(client, settings.workers) as executor, _as_study_errors():
            try:
                _keep_busy(opened, resumed, display, executor, limit)
            finally:
                for solver in resumed.solvers.values():
                    solver.halt.set()
        return assess(study, campaign)


def _keep_busy(
    opened: opening.Opened, resumed: Resumed, display: RunDisplay, executor: Executor, limit: float
) -> None:
    """Give each free worker a design, up to a `limit` of them: the retries first, and then the campaign's."""
    study, campaign, retries = opened.study, opened.campaign, list(resumed.retries)
    routes = {kind: Route(partial(NamedSimulation, solver)) for kind, solver in resumed.solvers.items()}
    watchers = {kind: _FirstFailures.of(study, campaign, kind) for kind in resumed.solvers}

    def designs(n_free: int, is_idle: bool) -> list[Individual]:
        nonlocal limit
        count, iteration = int(min(n_free, limit)), len(campaign.own) + 1
        out = [campaign.retry(retries.pop(0), iteration) for _ in retries[:count]]
        if len(out) < count and (study.settings.budget or not may_stop(campaign)):
            out += campaign.hand_out(count - len(out), opened.budget, iteration)
        limit -= len(out)
        return out

    def conclude(result: Individual) -> None:
        entry = display.show(result)
        watchers[entry.fidelity.is_coarse].watch(entry)
        give_notices(campaign)

    policy = Policy.of(campaign, None, study.settings.retries, skip=False)
    with keeping_results(campaign):
        run_continuously(
            campaign, policy, lambda _: routes, executor, study.settings.workers, designs, conclude
        )


@dataclass
class _FirstFailures:
    """Stops a run whose set-up has never worked, once `count` designs have failed in the same way.

    One is enough if an output can be read in two ways.

    Each kind of evaluation has its own, since either may work while the other does not.
    """

    count: float
    what: str
    finder: history.FolderFinder
    reading: Reading
    seen: list[Entry] = field(default_factory=list)

    @classmethod
    def of(cls, study: StudySpec, campaign: Campaign, is_coarse: bool) -> "_FirstFailures":
        """The watcher of the coarse model or of the full one.

        It never stops a set-up that has worked, or one that has failed so often before and is run again
        unchanged.
        """
        reviewer = Reviewer(study, history.FolderFinder(study.folder))
        now, before = (
            list(filter(reviewer.is_current, history.of_kind(e, is_coarse)))
            for e in (campaign.own, campaign.replaced)
        )
        failed = {each.design.row.tobytes() for each in (*now, *before) if each.failed}
        count = N_ALIKE_COARSE if is_coarse else N_ALIKE
        what = "designs" if study.coarse is None else f"{COARSE if is_coarse else 'full'} evaluations"
        return cls(
            math.inf if history.has_worked(now) or len(failed) >= count else count,
            what,
            reviewer.finder,
            study.solver.reading,
        )

    def watch(self, new: Entry) -> None:
        """Take note of a result, and raise if it makes too many alike."""
        self.seen.append(new)
        if self.count == math.inf or any(each.status != FAILED for each in self.seen):
            return
        attempt = self.finder.attempt(new.evaluation)
        if attempt is not None and attempt.has_succeeded() and self.reading.is_ambiguous(attempt):
            self.count = math.inf
            raise StudyError(
                f"{new.error}\nMend [outputs] and run again. That folder is then read, and not solved again."
            )
        if len(self.seen) >= self.count and len(set(map(self._failure_signature, self.seen))) == 1:
            self.count = math.inf
            raise StudyError(
                f"The first {len(self.seen)} {self.what} all failed in the same way, so the cause is likely "
                f"to lie in the set-up. {self.seen[0].error}\nMend that and run again, with --limit 1 "
                "to try one design. If it is right that so many fail, run again as it is."
            )

    def _failure_signature(self, failure: Entry) -> Any:
        """What failures that are alike have in common.

        That is how the solver ended, the outputs that it lacks, and its last line without figures or paths.
        """
        if (attempt := self.finder.attempt(failure.evaluation)) is None:
            return failure.error
        ending, last_line = attempt.ending(), attempt.last_words().rpartition("\n")[2]
        lacking = frozenset(name for name, y in failure.outputs.items() if not math.isfinite(y))
        words = re.sub(r"\S*([0-9/\\_]|tmp)\S*|\s", "", last_line)
        return "timeout" in ending, bool(ending.get("code")), ending.get("step"), lacking, words


@contextmanager
def _as_study_errors() -> Iterator[None]:
    """Within the block, turn errors that the user can mend into StudyErrors, which show no traceback."""
    try:
        yield
    except (RuntimeError, CancelledError) as error:  # too many failures in a row, or a cluster that has gone
        raise StudyError(str(error)) from error
    except Exception as error:
        if type(error).__name__ != "KilledWorker":
            raise
        raise StudyError(
            "The cluster keeps losing its workers. No design is blamed. Run again to resume."
        ) from error


def _tell_of_jobs(study: StudySpec, say: Say) -> None:
    """Say which SLURM jobs outlive the run, and how to end them."""
    attempts = [each for each in folders.attempts(study.folder) if not each.taken().get("passed on")]
    if jobs := [job for each in attempts if (job := slurm.Job.of(each.folder)) and each.is_under_way()]:
        say(f"The SLURM jobs go on, and the next run takes them up. To end them: {slurm.scancel(jobs)}")


@contextmanager
def _executor(client: Any, n_workers: int) -> Iterator[Executor]:
    """The executor of the Dask `client`, or else a pool of threads.

    Threads will do to wait for programs, since each has its supervisor.
    """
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
