"""Filling the page, from an assessment."""

import base64
import hashlib
import math
from datetime import datetime
from importlib import resources
from typing import Any

import jinja2
import matplotlib
import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei._text import format_values, short
from pymoo_mei.findings import builds_in_words, summary
from pymoo_mei.findings.alternatives import alternatives
from pymoo_mei.findings.assessment import LEVEL, Assessment
from pymoo_mei.findings.entries import FAILED, Entry, by_source, cost_of
from pymoo_mei.findings.predicted_front import predicted_front
from pymoo_mei.findings.slices import slices
from pymoo_mei.report import provenance
from pymoo_mei.report.figures import MAX_PAIRED, STYLE, Figures
from pymoo_mei.report.what_if import script_data
from pymoo_mei.studies.spec import StudySpec

N_PREDICTED, N_ALTERNATIVES = 100, 5  # designs
MAX_SLICED = 5  # variables, which keeps the page light


def page(study: StudySpec, table: Any, found: Assessment, n_pending: int, notes: list[str]) -> str:
    """The HTML of a study's report. `table` holds its results, or is None for its own runs."""
    every = by_source(found.table)
    entries = [each for each in every if not each.fidelity.is_coarse]
    places = {each.evaluation: i for i, each in enumerate(entries)}
    others = alternatives(found, N_ALTERNATIVES)
    figures = Figures(
        entries, [places[found.entries[i].evaluation] for i in (*others, *found.optimum)], study.units
    )
    front = predicted_front(found, N_PREDICTED) if found.has_models else found.data.rows[:0]
    with matplotlib.rc_context(STYLE):
        drawn = _pictures(figures, found, front)
    script = _text("page.js")
    return _template().render(
        drawn,
        title=study.title,
        study=study,
        found=found,
        summary=summary,
        label=figures.label,
        best=found.best_entry,
        marked=[] if found.best is None else [found.entries[i].source for i in found.replicates(found.best)],
        alternatives=[(places[found.entries[i].evaluation], found.design_entry(i)) for i in others],
        changes=summary.compared(found),
        entries=entries,
        every=every,
        places=places,
        n_coarse=sum(each.fidelity.is_coarse and not each.is_free for each in every),
        n_data=sum(each.is_free for each in every),
        spending=_spending(every),
        failures=[each for each in every if each.status == FAILED],
        n_pending=n_pending,
        notes=list(dict.fromkeys([*summary.warnings_of(found), *notes])),
        max_paired=MAX_PAIRED,
        level=f"{LEVEL:.0%}",
        shares=found.importance_by_name() if found.has_models else {},
        facts=provenance.facts(study, table, found),
        version=provenance.version(),
        made=datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z"),
        data=script_data(found, entries, front, study.units),
        style=_text("page.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _pictures(figures: Figures, found: Assessment, front: Array) -> dict[str, Any]:
    """The pictures, by the name of the page's section. `front` (c, v) is the predicted one."""
    goals, has_best, spreads = found.goals, found.best is not None, builds_in_words.spreads(found)
    predicted = found.by_name(found.predict(front, LEVEL, as_built=True)) if len(front) else {}
    left_out = found.left_out(LEVEL) if found.has_models else {}
    cuts = slices(found, most=MAX_SLICED) if has_best and found.has_models else []
    cuts = [row for row in cuts if np.isfinite(row[0].predicted).any()]
    return {
        "front": list(figures.front(goals.objectives, predicted)) if has_best and goals.n_obj > 1 else [],
        "progress": list(figures.progress(goals.objectives)) if has_best else [],
        "slices": [figures.slice(each) for row in cuts for each in row],
        "spreads": spreads,
        "spread_pictures": [figures.spread(each) for each in spreads if 0 < np.ptp(each.values) < np.inf],
        "sources": [(source, list(figures.agreement(source))) for source in found.sources],
        "left_out": [
            figures.left_out(name, rows)
            for name, rows in left_out.items()
            if rows.shape[1] > 2 and name not in goals.outputs.known
        ],
    }


def _text(name: str) -> str:
    return (resources.files(__package__) / name).read_text("utf-8")


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {
        "short": short,
        "format_values": format_values,
        "percent": builds_in_words.percent,
    }
    environment.tests["finite"] = math.isfinite
    return environment.from_string(_text("page.html"))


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
