"""Opening a study's campaign with all that is known: its data, and either a table or its own runs."""

import math
import shutil
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from pymoo_mei.campaign.budget import Budget
from pymoo_mei.campaign.campaign import Campaign
from pymoo_mei.campaign.knowledge import Settings
from pymoo_mei.campaign.start import StartOptions, StartSize
from pymoo_mei.definition.limits import MAX_EVALUATIONS
from pymoo_mei.definition.task import Task
from pymoo_mei.definition.variables import DesignValues
from pymoo_mei.findings.doubts import give_notices
from pymoo_mei.notices import Notice
from pymoo_mei.space.matching import first_of_each
from pymoo_mei.studies.data.gathering import Gathered, gather
from pymoo_mei.studies.data.joining import rows_of
from pymoo_mei.studies.errors import StudyError, refusal
from pymoo_mei.studies.keys.start import rows_to_evaluate
from pymoo_mei.studies.runs import history
from pymoo_mei.studies.runs.edits import apply_study_edits
from pymoo_mei.studies.runs.old_formats import journals
from pymoo_mei.studies.spec import StudySpec
from pymoo_mei.targeting.adaptive import ADAPTIVE, WHOLE_FRONT

Notify = Callable[[Notice], Any]


@dataclass(frozen=True)
class Opened:
    """A study and its campaign.

    Attributes
    ----------
    study : StudySpec
        Its variables can hold every value that the results have.
    budget : Budget
        The study's own, or else the default one.
    n_pending : int
        How many designs have no result yet.
    notes, lines : lists of str
        Notes for the user, and a line on each row of a table.
    unresolved_read_error : str or None
        The first failure that remains after an edit of the reading, as `apply_study_edits` gives it.
    """

    study: StudySpec
    campaign: Campaign
    budget: Budget
    n_pending: int
    notes: list[str]
    lines: list[str]
    unresolved_read_error: str | None = None


def open_table(
    study: StudySpec, table: Any, notify: Notify, *, n_wanted: int = 0, by_row: bool = False
) -> Opened:
    """Open the campaign of a `table` of results.

    Its pending designs are marked as such only if `n_wanted` new ones are to be proposed. With `by_row`, each
    row gets a line that says how it was read.

    The budget only guides the search, and is stretched to leave `n_wanted` designs.
    """
    given = gather(study, table, by_row=by_row)
    study, pending = given.study, given.pending if n_wanted else []
    start = _start(given, pending, n_wanted)
    campaign = _campaign(given, start, None, notify)
    left = max(
        (study.settings.budget or math.inf) - math.ceil(campaign.cost()) - given.n_pending, n_wanted, 1
    )
    size = _begin(study, campaign, start, left + len(pending))
    campaign.mark_pending(study.variables.rows(pending), 1)
    give_notices(campaign)
    left = left if study.settings.budget else max(size.default_budget - len(pending), 0)
    budget = Budget(planned=campaign.cost(pending=True) + left)
    return Opened(study, campaign, budget, given.n_pending, given.notes, given.lines)


@contextmanager
def open_runs(
    study: StudySpec, notify: Notify, *, to_change: bool, with_edits: bool = True
) -> Iterator[Opened]:
    """Open the campaign of the study's own runs.

    If `with_edits`, their results are brought into line with today's study. Unless `to_change`, a copy of the
    journal is opened, which disturbs no run that is going.
    """
    given = gather(study.with_past_designs(history.earlier_designs(study)))
    study, start, journal = given.study, _start(given, [], 0), journals(study)[-1]
    with TemporaryDirectory() as scratch:
        if not to_change:
            journal = Path(shutil.copy(journal, scratch) if journal.exists() else Path(scratch, journal.name))
        with closing(_campaign(given, start, journal, notify)) as campaign:
            size = _begin(study, campaign, start, study.settings.budget or math.inf)
            campaign.adopt(history.from_older_journals(study, campaign))
            notes, read_error = apply_study_edits(study, campaign) if with_edits else ([], None)
            if with_edits:
                give_notices(campaign)
            budget = Budget.of(study.settings.budget or size.default_budget)
            yield Opened(
                study, campaign, budget, len(campaign.unfinished), given.notes + notes, [], read_error
            )


@contextmanager
def open_to_read(study: StudySpec, table: Any, notify: Notify, *, by_row: bool = False) -> Iterator[Opened]:
    """Open the campaign of the `table`, or without one a copy of the campaign of the study's own runs."""
    if table is not None:
        yield open_table(study, table, notify, by_row=by_row)
        return
    with open_runs(study, notify, to_change=False) as opened:
        yield opened


def check_has_run(study: StudySpec, remedy: str) -> None:
    """Refuse a study that has no journal."""
    if not journals(study)[-1].exists():
        raise StudyError(f"{study.path} has not been run: {study.folder} holds no journal. {remedy}")


def _start(given: Gathered, pending: list[DesignValues], n_wanted: int) -> StartOptions:
    """What the campaign starts from: the `given` results, and the designs that count towards its start.

    Those are the `pending` ones, and the allowed ones under the study's key `start`.
    """
    study = given.study
    rows = rows_to_evaluate(study.start, study.variables, study.problem.space)
    first = study.variables.designs(rows[np.isfinite(rows).all(axis=1)])
    return StartOptions(
        given.results,
        given.related,
        [*pending, *first],
        tops_up=bool(first),
        n_initial=study.settings.n_initial,
        n_workers=n_wanted or study.settings.workers,
    )


def _campaign(given: Gathered, start: StartOptions, journal: Path | None, notify: Notify) -> Campaign:
    """A campaign of the study, not yet begun.

    Only one with a `journal` remembers how its search has gone, and asks for coarse designs.
    """
    study, problem = given.study, given.study.problem
    noisy = study.goals.names if problem.noise else [] if "noise" in study.keys else _noisy_outputs(given)
    settings = Settings(
        strategy=WHOLE_FRONT if study.seeks_front else ADAPTIVE,
        noise=np.array([np.nan if goal.name in noisy else 0.0 for goal in study.goals.each]),
        pools_replicates=not problem.noise,
        has_no_memory=journal is None,
        coarse_cost=study.coarse.cost if study.coarse and journal else None,
        reads_errors=bool(study.keys.get("noise", True) or study.goals.outputs.errors),
        scatter=study.scatter,
    )
    task = Task(problem.name(), study.variables, problem.space, study.goals)
    campaign = Campaign(
        task, settings, start, journal=journal, seed=study.settings.seed, notify=notify, follows_edits=True
    )
    campaign.queue_notices(problem.space_and_notices[1])
    return campaign


def _begin(study: StudySpec, campaign: Campaign, start: StartOptions, room: float) -> StartSize:
    """Begin a `campaign` that has `room` for so many designs of its own, and return the size of its start."""
    if MAX_EVALUATIONS < (total := len(campaign.evaluations) - len(campaign.own) + room) < math.inf:
        remedy = f"with the results in tables that makes {total:,.0f}, and the limit is {MAX_EVALUATIONS:,}."
        raise refusal("run.budget", study.settings.budget, f"{remedy} Lower it.")
    size = campaign.start_size(start, room)
    campaign.begin(start, size)
    return size


def _noisy_outputs(given: Gathered) -> list[str]:
    """The outputs in which some replicates among the full results differ."""
    study, seen = given.study, dict[tuple[str, int], set[float]]()
    full, outputs = [each for each in given.results if not each.fidelity.is_coarse], study.goals.outputs
    rows = rows_of(study, full)
    for each, row, first in zip(full, rows, first_of_each(study.problem.space, rows), strict=True):
        for name, y in outputs.completed(row, each.values)[0].items():
            if math.isfinite(y) and name not in outputs.known:
                seen.setdefault((name, first), set()).add(y)
    return [name for (name, _), values in seen.items() if len(values) > 1]
