"""`pymoo-mei predict`: what the models expect of the user's own designs."""

from typing import Any

import numpy as np

from pymoo_mei._text import listed
from pymoo_mei.findings.assessment import LEVEL, PREDICTED, Assessment
from pymoo_mei.studies.actions.suggest import rounded_prediction
from pymoo_mei.studies.data.measurements import read_designs
from pymoo_mei.studies.errors import StudyError
from pymoo_mei.studies.spec import StudySpec
from pymoo_mei.studies.tables import cells
from pymoo_mei.studies.tables.notation import Unreadable
from pymoo_mei.studies.tables.writing import own_titles

MAX_DESIGNS = 10_000


def predict(study: StudySpec, found: Assessment, source: Any) -> tuple[list[list[Any]], list[str]]:
    """The designs in the table `source` with their predictions and pass rates, header first; and notes.

    The table may leave out conditions and given variables. They then have today's or the best design's value.
    """
    scatter, variables, space = found.scatter, found.variables, found.space
    usual = scatter.today((space.low if found.best is None else found.data.rows[found.best])[None])[0]
    read = read_designs(
        study, source, {variables.labels[i]: variables.each[i].value(usual[i]) for i in scatter.surroundings}
    )
    table = read.table
    if not 0 < len(table.numbers) <= MAX_DESIGNS:
        raise StudyError(
            f"{table.path} holds {len(table.numbers):,} designs. Give from 1 to {MAX_DESIGNS:,}."
        )
    rows = variables.table(
        {v.name: read.values.get(v.name, [v.default] * len(table.numbers)) for v in variables.each}
    )
    for i, j in np.argwhere(np.isnan(rows))[:1].tolist():
        raise cells.refused(
            table, i, variables.labels[j], Unreadable("is no option that the study or its results have.")
        )
    predicted, rate = found.by_name(found.predict(rows, LEVEL)), found.pass_rate(rows, None)
    columns = {
        f"{name} {what}": [rounded_prediction(each[k], each) for each in values.T]
        for name, values in predicted.items()
        for k, what in enumerate(PREDICTED)
    }
    titles = (
        ["pass rate", "pass rate low", "pass rate high"] if scatter.laws else ["chance to meet the goals"]
    )
    columns |= {title: part.round(4).tolist() for title, part in zip(titles, rate, strict=False)}
    notes = [*table.notes, *read.notes()]
    if outside := listed(table.numbers[i] for i in np.flatnonzero(~space.obeys(rows, rounded=True))):
        notes.append(
            f"The study does not allow these rows' designs, so the models may know little there: {outside}."
        )
    designs = {name: read.values[name] for name in study.names}
    header = [*designs, *own_titles(columns, study.names)]
    return [header, *map(list, zip(*designs.values(), *columns.values(), strict=True))], notes
