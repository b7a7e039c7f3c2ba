"""Evaluations as a pandas DataFrame."""

from collections.abc import Callable
from typing import Any

from pymoo_mei.campaign.ledger import Ledger


def to_frame(ledger: Ledger, failed: Any, feasible: Any, on_front: Any) -> Any:
    """The variables, F and G, what became of each evaluation, and the simulator's other outputs."""
    import pandas as pd

    evaluations, m, columns = ledger.evaluations, ledger.n_obj, dict[str, Any]()

    def add(name: str, values: Any, prefix: str) -> None:
        while name in columns:
            name = prefix + name
        columns[name] = values

    def each(read: Callable[[Any], Any]) -> list[Any]:
        return [read(evaluation) for evaluation in evaluations]

    named = ledger.variables.named
    designs = each(lambda evaluation: ledger.variables.entries(evaluation.individual.X))
    for i, variable in enumerate(ledger.variables.each):
        values = [x[i] for x in designs]
        add(str(variable.name) if named else f"X{i}", values, "_")
    for j, values in enumerate(ledger.outputs().T):
        add(f"F{j}" if j < m else f"G{j - m}", values, "run_")
    add("phase", each(lambda evaluation: evaluation.design.phase), "run_")
    add("failed", failed, "run_")
    add("error", each(lambda evaluation: evaluation.error), "run_")
    add("feasible", feasible, "run_")
    add("on_front", on_front, "run_")
    for name in dict.fromkeys(name for evaluation in evaluations for name in evaluation.others):
        add(name, [evaluation.others.get(name) for evaluation in evaluations], "out_")
    return pd.DataFrame(columns)
