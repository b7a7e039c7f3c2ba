"""The table that ``verbose=True`` prints."""

from typing import Any

from pymoo.util.display.column import Column
from pymoo.util.display.output import Output

from pymoo_mei.targeting.strategies import DETOURS


class TargetOutput(Output):
    """Evaluations, the phase and target of the latest designs, and how the run stands after them."""

    def __init__(self) -> None:
        super().__init__()
        self.phase = Column("phase", width=8)
        self.target = Column("current target", truncate=False)
        self.dominating = Column("dominate R", width=10)
        self.uncertainty = Column("line uncertainty", width=16)
        self.failed = Column("failed", width=6)
        self.full, self.coarse = Column("full", width=5), Column("coarse", width=6)
        self.columns += [self.phase, self.target, self.dominating, self.uncertainty, self.failed]

    def initialize(self, algorithm: Any) -> None:
        self.target.width = max(*map(len, DETOURS.values()), 11 * algorithm.problem.n_obj - 2)
        if algorithm.ref_point is None:
            self.columns.remove(self.dominating)
        if algorithm.coarse is not None:
            self.columns[2:2] = [self.full, self.coarse]

    def update(self, algorithm: Any) -> None:
        super().update(algorithm)
        planner, trace = algorithm.campaign.planner, algorithm.trace
        self.full.set(planner.ledger.n_eval)
        self.coarse.set(len(planner.ledger.own) - planner.ledger.n_eval)
        self.phase.set(trace[-1].phase if trace else "initial")
        if trace:
            numbers = ", ".join(f"{value:.4g}" for value in trace[-1].ref_point)
            self.target.set(DETOURS.get(trace[-1].purpose, numbers))
        if algorithm.ref_point is not None:
            counts = [int((planner.feasible_F() <= R).all(axis=1).sum()) for R in algorithm.targets]
            self.dominating.set(counts[0] if len(counts) == 1 else "/".join(map(str, counts)))
        uncertainty = algorithm.line_uncertainty
        self.uncertainty.set(None if uncertainty is None else f"{uncertainty:.4f}")
        self.failed.set(int((~planner.observations().all_finite).sum()))
