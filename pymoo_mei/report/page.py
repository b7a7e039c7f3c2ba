"""Filling the page, from a table or from the study's own runs."""

import math
from datetime import datetime
from importlib import resources

import jinja2

from pymoo_mei._text import format_values, short
from pymoo_mei.campaign import summary
from pymoo_mei.campaign.assessment import FAILED
from pymoo_mei.findings.notices import Notice
from pymoo_mei.report.figures import MAX_PAIRED, figures
from pymoo_mei.studies import history
from pymoo_mei.studies.algorithm import LEVEL, format_notices, set_up
from pymoo_mei.studies.entries import in_order
from pymoo_mei.studies.mistakes import StudyError
from pymoo_mei.studies.results import TableResults
from pymoo_mei.studies.study import Study


def page(study: Study, table: TableResults | None) -> str:
    notices: list[Notice] = []
    if table is not None:
        found = history.assess(study, set_up(study, notices.append, results=table.results).campaign)
        begun = [each.X for each in table.results]
        n_pending = sum(x not in begun for x in table.pending)
    elif history.journals(study)[-1].exists():
        found = history.inspect(study, notices.append)
        n_pending = found.n_waiting
    else:
        raise StudyError(
            f"{study.path} has not been run: {study.folder} holds no journal. Run it, or name a table of "
            "results after it."
        )
    entries, best = in_order(found.entries), None if found.best is None else found.entries[found.best]
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"short": short, "format_values": format_values}
    environment.tests["finite"] = math.isfinite
    template = environment.from_string((resources.files(__package__) / "page.html").read_text("utf-8"))
    notes = [*summary.doubts(found), *study.notes, *format_notices(notices), *(table.notes if table else [])]
    return template.render(
        figures(study.goals.objectives, entries, best, found.left_out(LEVEL) if found.has_models else {}),
        title=study.path.resolve().parent.name if study.path.stem == "study" else study.path.stem,
        study=study,
        found=found,
        summary=summary,
        best=best,
        entries=entries,
        failures=[entry for entry in entries if entry.status == FAILED],
        n_pending=n_pending,
        notes=list(dict.fromkeys(notes)),
        max_paired=MAX_PAIRED,
        level=f"{LEVEL:.0%}",
        shares=found.importance_by_name() if found.has_models else {},
        made=datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z"),
    )
