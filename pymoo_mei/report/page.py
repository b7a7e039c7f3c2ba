"""Filling the page, from a table or from the study's own runs."""

import math
from datetime import datetime
from importlib import resources

import jinja2

from pymoo_mei.algorithms.result import TargetResult
from pymoo_mei.report import pictures
from pymoo_mei.studies import history, numerals
from pymoo_mei.studies.account import Account, spelt
from pymoo_mei.studies.algorithm import in_own_words, set_up
from pymoo_mei.studies.entries import FAILED, in_order
from pymoo_mei.studies.forecast import LEVEL, Forecast
from pymoo_mei.studies.mistakes import StudyError
from pymoo_mei.studies.results import Known
from pymoo_mei.studies.study import Study


def page(study: Study, known: Known | None) -> str:
    with in_own_words():
        if known is not None:
            res = set_up(study.problem, study.settings, known.results).result()
            begun = [each.X for each in res.pop]
            return _filled(study, res, sum(x not in begun for x in known.pending), known.notes)
        if not any(study.folder.glob("journal*.jsonl")):
            raise StudyError(
                f"{study.path} has not been run: {study.folder} holds no journal. Run it, or name a table of "
                "results after it."
            )
        with history.looking(study) as algorithm:
            return _filled(study, algorithm.result(), len(algorithm.campaign.ledger.waiting), [])


def _filled(study: Study, res: TargetResult, n_pending: int, notes: list[str]) -> str:
    found, forecast, goals = Account.of(study, res), Forecast.of(study, res), study.goals
    entries, drawn = in_order(found.entries), found.best is not None
    shares = forecast.importance() if forecast else {}
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"short": numerals.short, "spelt": spelt}
    environment.tests["finite"] = math.isfinite
    template = environment.from_string((resources.files(__package__) / "page.html").read_text("utf-8"))
    return template.render(
        title=study.path.resolve().parent.name if study.path.stem == "study" else study.path.stem,
        study=study,
        account=found,
        verdict=res.verdict,
        entries=entries,
        failures=[entry for entry in entries if entry.status == FAILED],
        n_pending=n_pending,
        notes=[*found.warnings, *study.notes, *notes],
        front=pictures.front(goals.objectives, entries, found.best),
        progress=[pictures.progress(goal, entries, found.best) for goal in goals.objectives if drawn],
        left_out=[pictures.left_out(*each) for each in (forecast.left_out() if forecast else {}).items()],
        max_paired=pictures.MAX_PAIRED,
        level=f"{LEVEL:.0%}",
        shares=shares,
        made=datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z"),
    )
