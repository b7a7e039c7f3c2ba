"""A study's result, in the study's own names and signs."""

import math
from dataclasses import dataclass
from typing import Any

from pymoo_mei.findings.alternatives import alternatives
from pymoo_mei.findings.assessment import LEVEL, Assessment
from pymoo_mei.findings.entries import FAILED, by_source
from pymoo_mei.findings.pass_rates import PassRate
from pymoo_mei.findings.predicted_front import predicted_table
from pymoo_mei.findings.summary import summary
from pymoo_mei.studies.data import marks
from pymoo_mei.studies.keys.goals import changed_goals
from pymoo_mei.studies.tables.writing import own_titles


@dataclass(frozen=True, repr=False)
class StudyResult:
    """What a study has found. It prints as its summary, and its tables are pandas DataFrames."""

    assessment: Assessment

    @property
    def verdict(self) -> str | None:
        """One of "reached", "out of reach" and "undecided"; None if no objective has a goal."""
        return self.assessment.verdict

    @property
    def reached(self) -> bool | None:
        """Whether some design meets all goals and constraints. None if no objective has a goal."""
        return None if self.verdict is None else self.verdict == "reached"

    @property
    def converged(self) -> bool:
        return self.assessment.converged

    @property
    def best(self) -> dict[str, Any] | None:
        """The variables and outputs of the design to take. None unless some design meets the constraints."""
        found = self.assessment
        return (
            found.best_entry.design | found.best_entry.outputs if found.best_entry and found.success else None
        )

    @property
    def baseline(self) -> dict[str, Any] | None:
        """The variables and outputs of the first design of `start`. None until it has a result."""
        found = self.assessment.baseline
        return None if found is None else found.design | found.outputs

    @property
    def cost(self) -> float:
        """The cost of all evaluations, coarse too, in full ones. The study's `data` cost nothing."""
        return self.assessment.cost

    @property
    def coarse(self) -> Any:
        """The rows of `to_frame` that are the coarse model's."""
        is_coarse = [each.fidelity.is_coarse for each in by_source(self.assessment.table)]
        return self.to_frame().loc[is_coarse]

    def summary(self) -> str:
        return summary(self.assessment)

    def to_frame(self) -> Any:
        """Every evaluation, coarse ones too, as in evaluations.csv. It serves as a table of results."""
        return frame(as_rows(self.assessment))

    def predict(self, designs: Any, level: float = LEVEL) -> Any:
        """For each output with a goal, its median and interval at one design, many or a DataFrame."""
        import pandas as pd

        columns = self.assessment.predicted_columns(self.assessment.rows_of(designs), level)
        return pd.DataFrame(columns, index=designs.index if isinstance(designs, pd.DataFrame) else None)

    @property
    def targets(self) -> list["StudyResult"]:
        """This result alone, since a study has one target."""
        return [self]

    def retarget(self, goals: Any) -> "StudyResult":
        """The result of the same evaluations with some `goals` changed, such as {"mass": "< 1.4"}."""
        return StudyResult(self.assessment.with_goals(changed_goals(self.assessment.goals, goals)))

    def predicted_front(self, n: int = 100) -> Any:
        """Up to `n` designs along the front that the models expect, with 90% intervals."""
        return predicted_table(self.assessment, n)

    def alternatives(self, n: int = 5) -> Any:
        """Rows of `to_frame`: up to `n` designs that meet the goals, or come nearest, and differ most."""
        found = self.assessment
        places = {each.evaluation: i for i, each in enumerate(by_source(found.table))}
        return self.to_frame().iloc[[places[found.entries[i].evaluation] for i in alternatives(found, n)]]

    def pass_rate(self, designs: Any = None, *, tolerances: Any = None) -> PassRate:
        """The share of builds that meet all goals and constraints at once, with the models' 90% interval.

        It is that of the best design, or of `designs`, which may leave out conditions and given variables.
        Any `tolerances`, written as in the study file, take the place of its own.
        """
        found = self.assessment
        rows = None if designs is None else found.rows_of(designs, as_built=True)
        return found.pass_rate(rows, tolerances).squeezed()

    def concessions(self) -> Any:
        """By objective: the best value `expected` with the other goals met, its design, `low`, `high`."""
        import pandas as pd

        found, rows = self.assessment, {}
        for j, (goal, each) in enumerate(zip(found.goals.objectives, found.concessions, strict=True)):
            row = found.variables.rows_of([each.X] if each.X else [])
            signed = next(iter(found.predict(row, LEVEL, as_built=True)[0, :, j]), math.nan)
            # A band's concession is a distance from its middle, on the side on which its design lies.
            side = math.copysign(1, signed) if goal.sense == "band" else 1
            ends = sorted(goal.output(side * cost) for cost in (each.low, each.high))
            design = each.X or {}
            rows[goal.name] = {"expected": goal.output(signed), **design}
            rows[goal.name] |= dict(
                zip(own_titles(["low", "high"], found.variables.labels), ends, strict=True)
            )
        return pd.DataFrame(rows.values(), index=list(rows))

    def importance(self) -> Any:
        """Each variable's share of each output's variation, by the models."""
        import pandas as pd

        return pd.DataFrame(self.assessment.importance_by_name(), index=self.assessment.variables.labels)

    def __repr__(self) -> str:
        return str(self.summary())


def as_rows(found: Assessment) -> list[list[Any]]:
    """Every evaluation as a row of a table, after its header. `suggest` and `report` read that back."""
    names = list(dict.fromkeys([*found.variables.labels, *(name for e in found.table for name in e.design)]))
    kinds = [marks.FIDELITY, marks.COST] if found.has_coarse else []
    titles = [marks.FOLDER, *kinds, marks.STATUS, marks.ON_FRONT, marks.ERROR]
    folder, *others = own_titles(titles, names + found.output_names)
    rows: list[list[Any]] = [[folder, *names, *found.output_names, *others]]
    for entry in by_source(found.table):
        kind = [entry.fidelity.word, entry.fidelity.cost] if found.has_coarse else []
        outputs = [
            FAILED if entry.status == FAILED and not math.isfinite(y) else y for y in entry.outputs.values()
        ]
        design, error = [entry.design.get(name) for name in names], " ".join(entry.error.split())
        rows.append([entry.source, *design, *outputs, *kind, entry.status, entry.on_front, error])
    return rows


def frame(rows: list[list[Any]]) -> Any:
    """A DataFrame of `rows`, of which the first is the header. Empty columns are ready for numbers."""
    import pandas as pd

    table = pd.DataFrame(rows[1:], columns=rows[0])
    return table.astype({name: float for name in table if table[name].isna().all()})
