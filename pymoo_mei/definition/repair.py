"""The user's pymoo Repair, as a function of rows."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pymoo.core.population import Population

from pymoo_mei._arrays import Array
from pymoo_mei.definition.variables import Variables


@dataclass(frozen=True)
class RowRepair:
    """A pymoo Repair as a function of rows (c, v). A row that it spoils, or raises on, comes back as NaN."""

    variables: Variables
    problem: Any
    repair: Any
    errors: list[str] = field(default_factory=list)  # holds only the latest

    def __call__(self, rows: Array, rng: np.random.Generator) -> Array:
        try:
            with np.errstate(all="ignore"):
                designs = Population.new(X=self.variables.designs(rows))
                repaired = self.repair.do(self.problem, designs, random_state=rng)
            found = self.variables.rows((individual.X for individual in repaired), gaps=True)
            return found.reshape(rows.shape)
        except Exception as error:
            self.errors[:] = [repr(error)]
        if len(rows) == 1:
            return np.full(rows.shape, np.nan)
        return np.vstack([self(half, rng) for half in np.array_split(rows, 2)])
