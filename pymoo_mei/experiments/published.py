"""The paper's published means and deviations."""

import csv
from dataclasses import dataclass
from functools import cache
from importlib import resources


@dataclass(frozen=True)
class Published:
    """One figure of the paper's tables: a mean, and its deviation if the paper gives one."""

    mean: float
    std: float | None
    note: str

    def __str__(self) -> str:
        if self.note == "expected runtime":
            return f"{self.mean:g} ERT"
        return f"{self.mean:g}" if self.std is None else f"{self.mean:g} ({self.std:g})"


@cache
def published() -> dict[tuple[str, str, str], Published]:
    """The paper's figures, keyed by problem, algorithm and metric."""
    lines = (resources.files(__package__) / "published.csv").read_text().splitlines()
    return {
        (row["problem"], row["algorithm"], row["metric"]): Published(
            float(row["mean"]), float(row["std"]) if row["std"] else None, row["note"]
        )
        for row in csv.DictReader(line for line in lines if not line.startswith("#"))
    }
