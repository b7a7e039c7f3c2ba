"""Reading one output from a solver's files: by its name, by a pattern or from a column, and reduced."""

import math
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pymoo_mei._arrays import Array
from pymoo_mei._text import plural, short
from pymoo_mei.studies import numerals
from pymoo_mei.studies.keys.sources import OutputSource
from pymoo_mei.studies.solver import curves, logs
from pymoo_mei.studies.solver.columns import TableReader
from pymoo_mei.studies.solver.logs import Block, MissingOutput
from pymoo_mei.studies.solver.named import NAMES, named
from pymoo_mei.studies.text import hint, quoted

Batch = Sequence[Sequence[Any]] | Array  # rows of a value as it was written, and any column it is taken by


class OutputReader:
    """Reads the output of a `source` in an attempt's `folder`. `others` are the study's outputs."""

    def __init__(self, source: OutputSource, folder: Path, others: Collection[str] = ()) -> None:
        self.source, self.others, self.paths = source, others, logs.matching(folder, source.file)
        self.spelling, self.table = re.escape(source.name), TableReader(())

    def value(self) -> float:
        """The output's value. Raises MissingOutput if there is none. A NaN or an infinity is passed on."""
        source = self.source
        if not self.paths:
            raise MissingOutput(f"wrote no {source.file if '*' in source.file else Path(source.file).name}")
        found, n_alike = self._taken(), sum(x.lower() == source.name.lower() for x in self.others)
        if found is None and source.pattern is source.column is None and n_alike <= 1:
            self.spelling = f"(?i:{self.spelling})"
            found = self._taken()
        if found is None and source.take == "count" and (source.column is None or self.table.is_empty):
            found = 0.0 if any(self._blocks(self.paths[-1])) or source.after is None else None
        if found is None:
            raise self._missing(self._why_missing())
        return found

    def remarks(self) -> Iterator[str]:
        """Words on each choice that was made in reading the `value`."""
        source = self.source
        if source.after and (count := max(logs.count(path, source.after) for path in self.paths)) > 1:
            yield f"after the last of {count} places with {quoted(source.after)}"
        if source.at is not None and (count := sum(map(len, self._crossings()))) > 1:
            yield f"the {source.take} of {count} crossings"

    def _missing(self, why: str) -> MissingOutput:
        return MissingOutput(f"gave no {quoted(self.source.name)} ({why})")

    def _taken(self) -> float | None:
        """The one value that the source asks for, or None."""
        source, take = self.source, self.source.take
        if source.peak:
            return curves.at_peak(self._numbers(self._rows()), source.peak)
        if source.by is not None and source.at is None:
            area, span = curves.integral(self._numbers(self._rows())) or (None, 0.0)
            return area if take == "integral" else area / span if area is not None and span else None
        batches: Iterator[Batch] = self._rows() if source.at is None else self._crossings()
        if take == "count":
            return float(sum(map(len, batches))) or None
        if take not in ("first", "last"):
            return curves.reduced(self._numbers(batches), take)
        ends: list[Any] = []
        for batch in batches:  # to the end, where a second table may stand
            ends = [*(ends[:1] or [batch[0][0]]), batch[-1][0]]
            if take == "first" and source.column is None:
                break
        return self._number(ends[take == "last"]) if ends else None

    def _crossings(self) -> Iterator[Array]:
        return curves.crossings(self._numbers(self._rows()), self.source.at or 0.0)

    def _rows(self) -> Iterator[Batch]:
        """The rows that count, in batches that are not empty."""
        skipped, last = 0, self.source.last
        if last is not None:
            total = sum(map(len, self._all_rows()))
            skipped = total - (last if isinstance(last, int) else math.ceil(round(last * total, 6)))
            if skipped < 0 < total:
                raise self._missing(f"there are only {plural(total, 'row')}, and last = {last}")
        for batch in self._all_rows():
            if len(batch) > max(skipped, 0):
                yield batch[max(skipped, 0) :]
            skipped -= len(batch)

    def _all_rows(self) -> Iterator[Batch]:
        source = self.source
        only_last = source.take == "last" and source.last is None
        for path in self.paths:
            if source.column is not None:
                self.table = TableReader((source.column, *filter(None, [source.by])), source.after)
                yield from self.table.cells(self._blocks(path))
                continue
            for block in self._blocks(path):
                if source.pattern is None:
                    yield [(x,) for x in named(block, source.name, self.spelling, only_last)]
                else:
                    matches = re.finditer(source.pattern, block.text, re.MULTILINE)
                    yield [(found[1] or "",) for found in matches if found.end() > block.start]

    def _blocks(self, path: Path) -> Iterator[Block]:
        after, is_table = self.source.after, self.source.column is not None
        return logs.blocks(path) if after is None else logs.blocks_after(path, after, over_pages=is_table)

    def _numbers(self, batches: Iterable[Batch]) -> Iterator[Array]:
        names = self.source.name, self.source.by
        for rows in batches:
            is_read = isinstance(rows, np.ndarray)
            yield np.asarray(rows if is_read else [list(map(self._number, row, names)) for row in rows])

    def _number(self, value: Any, name: Any = None) -> float:
        value = value[0] if isinstance(value, list) and len(value) == 1 else value
        if isinstance(value, float):
            return float(value)
        word = value.strip().lower() if isinstance(value, str) else ""
        if (number := numerals.parse(word)) is not None:
            return number
        if re.fullmatch(r"[+-]?(nan(\(\w*\))?|inf(inity)?)", word):
            return math.nan if "nan" in word else float(word)
        name = f"column {name}" if isinstance(name, int) else name or self.source.name
        raise MissingOutput(f"gave {name} = {quoted(value)}, which is not a plain number")

    def _why_missing(self) -> str:
        source, path, tail = self.source, self.paths[-1], None
        if source.by is not None and (
            parts := [x[:, 1] for x in map(_extremes, self._numbers(self._rows()))]
        ):
            low, high = np.fmin.reduce(parts, axis=None), np.fmax.reduce(parts, axis=None)
            by = source.by if isinstance(source.by, str) else f"column {source.by}"
            wanted = "" if source.at is None else f", and does not cross {short(source.at)}"
            return f"in {path.name}, {by} runs from {short(low)} to {short(high)}{wanted}"
        for block in self._blocks(path):
            tail = block.text[-logs.OVERLAP :]
        if tail is None and source.after is not None:
            return f"{quoted(source.after)} is not in {path.name}"
        if tail is None:
            return f"{path.name} is empty"
        if source.column is not None:
            return f"in {path.name}, {self.table.why_none()}"
        if source.pattern is not None:
            return "its pattern found nothing"
        return (
            hint(source.name, {*NAMES.findall(tail)} - {*self.others}).strip() or "see patterns, under [run]"
        )


def _extremes(rows: Array) -> Array:
    return np.array([np.fmin.reduce(rows), np.fmax.reduce(rows)])
