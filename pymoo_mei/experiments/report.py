"""What an experiment produces, and how it is saved."""

from dataclasses import dataclass, field
from pathlib import Path

from matplotlib.figure import Figure

from pymoo_mei.experiments.comparison import Comparison
from pymoo_mei.experiments.table import TextTable


@dataclass(frozen=True)
class Repetitions:
    """How many runs to make, in how many processes, and whether to show a progress bar."""

    n_runs: int = 10
    n_jobs: int = -1
    progress: bool = True


@dataclass(frozen=True)
class Report:
    """An experiment's tables, figures and comparisons. The last two are keyed by their file name's stem."""

    name: str
    tables: list[TextTable]
    figures: dict[str, Figure]
    comparisons: dict[str, Comparison] = field(default_factory=dict)

    def save(self, folder: Path) -> None:
        """Write the tables as Markdown and LaTeX, the comparisons as CSV and the figures as PNG."""
        for suffix, render in ((".md", TextTable.to_markdown), (".tex", TextTable.to_latex)):
            text = "\n".join(map(render, self.tables))
            (folder / (self.name + suffix)).write_text(text, encoding="utf-8")
        for stem, comparison in self.comparisons.items():
            comparison.to_csv(folder / f"{stem}.csv")
        for stem, figure in self.figures.items():
            figure.savefig(folder / f"{stem}.png", dpi=110)


def panels(rows: int, columns: int) -> Figure:
    """A figure with a grid of axes. It is independent of pyplot, and so of any display."""
    figure = Figure(figsize=(5 * columns, 4 * rows), layout="constrained")
    figure.subplots(rows, columns)
    return figure
