"""The next designs, from a table that is the only state."""

import math
from typing import Any

from pymoo.core.individual import Individual

from pymoo_mei._arrays import Array
from pymoo_mei._text import listed, plural
from pymoo_mei.campaign.knowledge import MIN_MODELLED
from pymoo_mei.definition.variables import DesignValues
from pymoo_mei.findings.assessment import LEVEL, Assessment
from pymoo_mei.findings.margins import MANY
from pymoo_mei.findings.summary import narrow_goals
from pymoo_mei.notices import Notice
from pymoo_mei.space.box import SAME
from pymoo_mei.studies import numerals
from pymoo_mei.studies.actions.readiness import check_start
from pymoo_mei.studies.opening import Opened, open_table
from pymoo_mei.studies.origins import assess
from pymoo_mei.studies.spec import StudySpec
from pymoo_mei.studies.tables.writing import own_titles

# The shares of its range to which a real variable is rounded: usually, and if it is in a linear rule.
# Any coarser, and the table would hold another design.
RESOLUTION, UNDER_RULES = SAME, 1e-13
N_SETTINGS = 12  # designs that are tried, for one whose shared settings allow a whole batch
MAX_REPLICATES = 4  # of a design that we suggest; after these, one with more margin is the better buy


def suggest(study: StudySpec, table: Any, count: int | None) -> tuple[list[list[Any]], list[str]]:
    """The next designs for a `table` of results, as the rows of another with its header first; and notes.

    Without a `count`: what is left of the initial design, or else a design for each worker.
    """
    notices = list[Notice]()
    opened = open_table(study, table, notices.append, n_wanted=count or study.settings.workers)
    study, budget = opened.study, study.settings.budget
    check_start(study, opened.campaign)
    found = assess(study, opened.campaign)
    designs, notes = _designs(opened, found, count)
    can_predict = designs and found.has_models
    predicted = found.by_name(found.predict(study.variables.rows(designs), LEVEL)) if can_predict else {}
    if designs and budget and found.cost + opened.n_pending + len(designs) > budget:
        notes.append(f"These designs go beyond the budget of {budget}.")
    if study.coarse:
        notes.append("`suggest` gives designs for full evaluations only. `run` uses [coarse] too.")
    notes += [each.text(for_study=True) for each in notices]
    return _table(study, designs, predicted), [*opened.notes, *notes]


def _hand_out(opened: Opened, count: int) -> list[Individual]:
    """Up to `count` designs, which are pending from then on."""
    return opened.campaign.hand_out(count, opened.budget, 1)


def _designs(opened: Opened, found: Assessment, count: int | None) -> tuple[list[DesignValues], list[str]]:
    """The designs to suggest, and notes on what they are for.

    The study's `start` comes first, then a repeat of the best design if one is due, then new ones.
    """
    study, campaign = opened.study, opened.campaign
    n_given, n_initial = campaign.n_left_of_start(opened.budget)
    designs = [each.X for each in _hand_out(opened, n_given)]
    wanted, notes = count or len(designs) + n_initial or study.settings.workers, list[str]()
    if found.best_entry and found.best is not None and found.is_in_doubt:
        notes.append(f"The best design is that of {found.best_entry.source}. {' '.join(narrow_goals(found))}")
        row = found.entries[found.best].evaluation.design.row[None]
        is_due = len(found.replicates(found.best)) < MAX_REPLICATES and not campaign.is_pending(row[0])
        is_due = is_due and all(each.n_more <= MANY for each in found.narrow_goals)
        if is_due and not designs and campaign.proposable.offers(row)[0]:
            designs.append(found.best_entry.design)
            notes.append("The first design here is that repeat.")
    new = []
    if study.per_batch:
        new = [] if designs else _first_of_batch(opened, wanted)
        for first in [*designs, *(_rounded(study, each.X) for each in new)][:1]:
            campaign.fix_variables(first, list(map(study.names.index, study.per_batch)))
            designs = [x for x in designs if all(x[name] == first[name] for name in study.per_batch)]
    designs = designs[:wanted]
    new += _hand_out(opened, wanted - len(designs) - len(new))
    designs += [_rounded(study, each.X) for each in new]
    if n_filling := sum(each.get("phase") == "initial" for each in new):
        which = "These designs" if n_filling == len(designs) else f"{n_filling} of these designs"
        is_sized = study.settings.n_initial or (count or study.settings.workers) == 1
        needed = max(campaign.n_initial if is_sized else 0, MIN_MODELLED)
        notes.append(
            f"{which} only fill the space. Suggestions aim at the goals once there are {needed} results."
        )
    if len(designs) < wanted:
        given = f"Only {plural(len(designs), 'design')}" if designs else "No design"
        where = f" with that {listed(study.per_batch)}" if study.per_batch and designs else ""
        notes.append(
            f"{given} could be given: the study allows no other{where} that is neither measured nor pending."
        )
    return designs, notes


def _first_of_batch(opened: Opened, size: int) -> list[Any]:
    """The first designs of a batch of `size`, which fix its `per_batch` variables.

    They have the best setting of those that leaves room for a whole batch, or else the one with the most
    room.
    """
    study, campaign = opened.study, opened.campaign
    shared, batches = list(map(study.names.index, study.per_batch)), dict[Any, list[Any]]()
    rooms: dict[Any, int] = {}
    for each in (each for _ in range(N_SETTINGS) for each in _hand_out(opened, 1)):
        design = _rounded(study, each.X)
        setting = tuple(design[name] for name in study.per_batch)
        batches.setdefault(setting, []).append(each)
        rooms[setting] = len(batches[setting]) + campaign.n_designs_left(design, shared, size - 1)
        if rooms[setting] >= size:
            break
    return batches[max(rooms, key=rooms.__getitem__)][:size] if rooms else []


def _table(study: StudySpec, designs: list[DesignValues], predicted: dict[str, Array]) -> list[list[Any]]:
    """The rows of the table of suggestions, header first, with empty cells for the results."""
    outputs, labels = study.goals.outputs, list(study.pool.labels) if study.pool else []
    known = [name for name in outputs.known if name not in study.names]
    learnt = [name for name in study.goals.names if name not in outputs.known]
    users = [*labels, *study.names, *known, *outputs.measured]
    titles = own_titles((f"{name} {what}" for name in learnt for what in ("predicted", "low", "high")), users)
    rows: list[list[Any]] = [users + titles]
    for i, design in enumerate(designs):
        numbers = [
            rounded_prediction(x, predicted[name][:, i])
            for name in learnt
            if predicted
            for x in predicted[name][:, i]
        ]
        own = study.pool.labels_of(design) if study.pool else []
        exact = [
            float(f"{outputs.derived[name].at(study.variables.rows([design]))[0]:.12g}") for name in known
        ]
        rows.append(
            [
                *own,
                *design.values(),
                *exact,
                *[None] * len(outputs.measured),
                *(numbers or [None] * len(titles)),
            ]
        )
    return rows


def _rounded(study: StudySpec, design: DesignValues) -> DesignValues:
    """The `design` with its real variables rounded to the digits that a table needs."""
    space, rounded = study.problem.space, dict(design)
    rows = study.variables.rows([design])
    ranges, idle = space.ranges(rows)[0], space.idle(rows)[0]
    for i, variable in enumerate(study.variables.each):
        if variable.kind == "real" and space.free[i] and not idle[i] and space.pool is None:
            is_ruled = space.polytope is not None and i in space.polytope.columns
            digits = -math.floor(math.log10(ranges[i] * (UNDER_RULES if is_ruled else RESOLUTION)))
            rounded[variable.name] = min(
                max(round(design[variable.name], digits), variable.low), variable.high
            )
    return rounded


def rounded_prediction(value: float, interval: Any) -> float | None:
    """A prediction rounded to four digits, or to more if its `interval` is narrower than they show."""
    if not math.isfinite(value):
        return None
    width = max(interval[2] - interval[1], 1e-9 * abs(value), 1e-300)
    return numerals.parse(f"{value:.{max(4, 3 + int(math.log10(abs(value) / width + 1)))}g}")
