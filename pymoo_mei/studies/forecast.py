"""What the models say, of the outputs as the user knows them."""

from dataclasses import dataclass

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei.algorithms.result import TargetResult
from pymoo_mei.campaign.initial import MIN_MODELLED
from pymoo_mei.studies.algorithm import set_up
from pymoo_mei.studies.goals import Goals
from pymoo_mei.studies.problem import Design, StudyProblem
from pymoo_mei.studies.study import Study

LEVEL = 0.9


@dataclass(frozen=True)
class Forecast:
    """`res` is of the unfolded `goals`."""

    goals: Goals
    res: TargetResult

    @classmethod
    def of(cls, study: Study, res: TargetResult) -> "Forecast | None":
        """None while there are too few results."""
        if res.planner.observations().sound.sum() < MIN_MODELLED:
            return None
        goals, old = study.goals.unfolded(), study.problem
        if goals != study.goals:
            problem = StudyProblem(old.variables, goals, old.study_options, old.solve)
            problem.space = old.space
            results = [problem.result(each.X, each.data.get("outputs", {})) for each in res.pop]
            res = set_up(problem, study.settings, results).result()
        return cls(goals, res)

    def predict(self, designs: list[Design]) -> dict[str, Array]:
        """For each output, rows (3, c) of medians, lows and highs."""
        found = np.array(self.res.predict(designs, LEVEL))
        return {
            name: self._plain(name, found[:, :, self.goals.reading(name)[0]]) for name in self.goals.names
        }

    def left_out(self) -> dict[str, Array]:
        """For each output with three results or more: rows (4, c) of them, and of their predictions."""
        found = {
            name: self.res.planner.left_out(self.goals.reading(name)[0], LEVEL) for name in self.goals.names
        }
        return {name: self._plain(name, rows) for name, rows in found.items() if rows.shape[1] > MIN_MODELLED}

    def importance(self) -> dict[str, Array]:
        """For each output, the variables' shares (v,)."""
        shares = self.res.importance()
        return {name: shares[self.goals.reading(name)[0]] for name in self.goals.names}

    def _plain(self, name: str, rows: Array) -> Array:
        """The last two of `rows` are the ends of an interval."""
        _, sign, offset = self.goals.reading(name)
        rows = sign * rows + offset
        return np.vstack([rows[:-2], np.sort(rows[-2:], axis=0)])
