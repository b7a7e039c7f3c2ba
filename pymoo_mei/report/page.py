"""Filling the page, from an assessment."""

import math
from datetime import datetime
from importlib import resources

import jinja2
import numpy as np

from pymoo_mei._text import format_values, short
from pymoo_mei.findings import builds_in_words, summary
from pymoo_mei.findings.assessment import Assessment
from pymoo_mei.findings.entries import FAILED, Entry, by_source, cost_of
from pymoo_mei.report.figures import MAX_PAIRED, agreement, figures, spread
from pymoo_mei.studies.result import LEVEL
from pymoo_mei.studies.spec import StudySpec


def page(study: StudySpec, found: Assessment, n_pending: int, notes: list[str]) -> str:
    """The HTML of a study's report."""
    every = by_source(found.table)
    entries = [each for each in every if not each.fidelity.is_coarse]
    best = None if found.best is None else found.entries[found.best]
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {
        "short": short,
        "format_values": format_values,
        "percent": builds_in_words.percent,
    }
    environment.tests["finite"] = math.isfinite
    template = environment.from_string((resources.files(__package__) / "page.html").read_text("utf-8"))
    spreads = builds_in_words.spreads(found)
    left_out = found.left_out(LEVEL) if found.has_models else {}
    return template.render(
        figures(
            study.goals.objectives,
            entries,
            best,
            {k: v for k, v in left_out.items() if k not in study.goals.outputs.known},
        ),
        title=study.path.resolve().parent.name if study.path.stem == "study" else study.path.stem,
        study=study,
        found=found,
        summary=summary,
        best=found.best_entry,
        marked=[found.entries[i].source for i in found.replicates(found.best)]
        if found.best is not None
        else [],
        changes=summary.compared(found),
        spreads=spreads,
        spread_pictures=[
            spread(each) for each in spreads if np.isfinite(each.values).all() and np.ptp(each.values) > 0
        ],
        entries=entries,
        every=every,
        has_coarse=found.has_coarse,
        n_coarse=sum(each.fidelity.is_coarse and not each.is_free for each in every),
        n_data=sum(each.is_free for each in every),
        cost=found.cost,
        spending=_spending(every),
        sources=[(source, agreement(source)) for source in found.sources],
        failures=[each for each in every if each.status == FAILED],
        n_pending=n_pending,
        notes=list(dict.fromkeys([*summary.warnings_of(found), *notes])),
        max_paired=MAX_PAIRED,
        level=f"{LEVEL:.0%}",
        shares=found.importance_by_name() if found.has_models else {},
        made=datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z"),
    )


def _spending(every: list[Entry]) -> dict[str, tuple[int, int, float]]:
    """By kind of evaluation: how many there are, how many have failed, and their cost."""
    kinds: dict[str, list[Entry]] = {"full": [], "coarse": []}
    for each in every:
        kinds.setdefault(each.fidelity.word + (", from the study's data" if each.is_free else ""), []).append(
            each
        )
    return {
        kind: (len(alike), sum(each.status == FAILED for each in alike), cost_of(alike))
        for kind, alike in kinds.items()
    }
