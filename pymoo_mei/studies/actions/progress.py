"""What a run shows as it goes: a line for each result, and the table of all of them."""

import hashlib
import itertools
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from pymoo.core.individual import Individual

from pymoo_mei._text import format_values
from pymoo_mei.campaign.campaign import Campaign
from pymoo_mei.findings.assessment import Assessment
from pymoo_mei.findings.entries import COARSE, FEASIBLE, Entry, cost_of
from pymoo_mei.studies.origins import assess
from pymoo_mei.studies.result import as_rows
from pymoo_mei.studies.spec import TABLE, StudySpec
from pymoo_mei.studies.tables.writing import encoded, save, to_csv

CHECKSUMS = ".evaluations.sha256"  # holds the hashes of the last two tables that we wrote

Say = Callable[[str], None]


@dataclass
class RunDisplay:
    """Shows the run of a `study` and its `campaign`. `troubles` are the causes of failed writes so far."""

    study: StudySpec
    campaign: Campaign
    say: Say
    troubles: set[str] = field(default_factory=set)

    def show(self, result: Individual) -> Entry:
        """Rewrite the table, and print the line of a new `result`. Returns its entry."""
        table, budget = self.save().table, self.study.settings.budget
        i, entry = next(each for each in enumerate(table) if each[1].evaluation.individual is result)
        status = "" if entry.status == FEASIBLE else f"{entry.status}: "
        if entry.fidelity.is_coarse and entry.status != COARSE:
            status = f"{COARSE}, {status}"
        turn = f"{round(cost_of(table[: i + 1]), 3):g}" + (f"/{budget}" if budget else "")
        self.say(f"[{turn}] {entry.source}  {status}{entry.error or format_values(entry.outputs, 5)}")
        return entry

    def save(self) -> Assessment:
        """Write evaluations.csv, and return what the run knows.

        The journal has the results, so a table that a spreadsheet holds open does not stop the run.
        """
        found = assess(self.study, self.campaign)
        try:
            self._write(self.study.folder / TABLE, to_csv(as_rows(found)))
        except OSError as error:
            if str(error.strerror) not in self.troubles:
                self.troubles.add(str(error.strerror))
                self.say(
                    f"Note: {TABLE} cannot be written ({error.strerror}). The journal holds every result."
                )
        return found

    def _write(self, path: Path, text: str) -> None:
        """Write the table. One that has changed since we wrote it is the user's, and is renamed first."""
        ours, old = [hashlib.sha256(encoded(text, marked=True)).hexdigest()], ""
        with suppress(FileNotFoundError):
            old = hashlib.sha256(path.read_bytes()).hexdigest()
            ours += path.with_name(CHECKSUMS).read_text(errors="replace").split()
        if old and old not in ours:
            names = (path.with_stem(f"{path.stem}-kept-{i}") for i in itertools.count(1))
            kept = path.rename(next(name for name in names if not name.exists()))
            self.say(
                f"Note: {TABLE} may have been edited, so it is kept as {kept.name}. Results that you have "
                'added count once they are in a table of your own, named by data = "…" at the top of the '
                "study."
            )
        save(path.with_name(CHECKSUMS), f"{ours[0]} {old if old in ours else ''}\n")
        save(path, text, marked=True)
