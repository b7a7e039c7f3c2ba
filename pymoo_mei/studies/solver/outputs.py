"""Reading one output from a solver's files: by its name, by a pattern or from a column, and reduced."""

import json
import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pymoo_mei._text import listed
from pymoo_mei.running.supervisor import STDOUT
from pymoo_mei.studies import numerals
from pymoo_mei.studies.errors import refusal
from pymoo_mei.studies.keys.settings import SOURCE_KEYS, RunSettings, check_pattern, check_written_file
from pymoo_mei.studies.solver import logs
from pymoo_mei.studies.solver.columns import Column
from pymoo_mei.studies.solver.logs import Block, MissingOutput
from pymoo_mei.studies.text import hint, quoted

TAKES = ("last", "first", "min", "max", "mean", "absmax")
MAX_DOCUMENTS = 1000  # JSON objects at the end of a block that are searched for a last value
# A name starts its line, or follows a comma, a semicolon or another pair.
_BEFORE = r"(?:^|[,;]|=[ \t]*[^\s=]+[ \t])[ \t]*"
# A unit may follow the value. What looks like more of the number, or like arithmetic, is taken along.
_VALUE = r"(\S*?(?:[ \t]+(?:[eEdD][+-][0-9]|(?!1/)[0-9]|[*/^x] ?[0-9])\S*)?)(?=[,;](?![0-9])|\s|$)"
OPENING = re.compile(r'\{\s*"')  # of a JSON object
_NAMED = re.compile(r"""([^\s=,;{"]{1,80})"?[ \t]*[=:]""")
_FORTRAN = re.compile(r"(?<=[:\[,\s])(-?[0-9]*\.?[0-9]+\.?[dD][+-]?[0-9]+)(?=\s*[,\]}])")


@dataclass(frozen=True)
class OutputSource:
    """Where the output `name` stands. With neither a pattern nor a column, it goes by that name."""

    name: str
    file: str = STDOUT
    pattern: str | None = None
    column: str | int | None = None
    after: str | None = None
    take: str = "last"

    @classmethod
    def of(cls, name: str, entry: Mapping[str, Any], settings: RunSettings) -> "OutputSource":
        """The source of the output `name`, by its `entry` in [outputs] and [run]'s results and patterns."""
        key, given = f"outputs.{name}", {each: entry[each] for each in SOURCE_KEYS if each in entry}
        if "file" in given:
            check_written_file(f"{key}.file", given["file"])
        if "pattern" in given:
            check_pattern(f"{key}.pattern", given["pattern"])
        if ("pattern" in given) + ("column" in given) + (name in settings.patterns) > 1:
            raise refusal(key, entry, "give it one pattern or one column, here or under run.patterns.")
        column, after = given.get("column", 1), given.get("after", "any")
        if not (type(column) is int and column > 0) and not (isinstance(column, str) and column.strip()):
            raise refusal(f"{key}.column", column, "give its title in quotes, or its number, counted from 1.")
        if not isinstance(after, str) or not after.strip() or not after.isprintable():
            raise refusal(f"{key}.after", after, "give some words of the line above the values, in quotes.")
        if (take := given.get("take", "last")) not in TAKES:
            raise refusal(f"{key}.take", take, f"write one of {listed(TAKES)}.{hint(str(take), TAKES)}")
        common: dict[str, Any] = {"file": settings.results or STDOUT, "pattern": settings.patterns.get(name)}
        return cls(name, **common | given)

    def read(self, folder: Path, others: Collection[str] = ()) -> float:
        """The output's value in an attempt's `folder`. Raises MissingOutput if there is none.

        A NaN or an infinity that the solver gives is passed on. `others` are the study's outputs.
        """
        if not (paths := logs.matching(folder, self.file)):
            raise MissingOutput(f"wrote no {self.file if '*' in self.file else Path(self.file).name}")
        spellings = [re.escape(self.name)]
        if self.pattern is self.column is None and sum(x.lower() == self.name.lower() for x in others) <= 1:
            spellings.append(f"(?i:{spellings[0]})")
        for spelling in spellings:
            tables = [Column(self.column or 1, self.after is not None) for _ in paths]
            batches = (self._values(*each, spelling) for each in zip(paths, tables, strict=True))
            if (found := self._reduced(each for batch in batches for each in batch if len(each))) is not None:
                return found
        raise MissingOutput(
            f"gave no {quoted(self.name)} ({self._why_missing(paths[-1], tables[-1], others)})"
        )

    def _blocks(self, path: Path) -> Iterator[Block]:
        return logs.blocks(path) if self.after is None else logs.blocks_after(path, self.after)

    def _values(self, path: Path, table: Column, spelling: str) -> Iterator[Sequence[Any]]:
        """All the output's values in one file, as they were written, in batches."""
        if self.column is not None:
            yield from table.cells(self._blocks(path))
            return
        for block in self._blocks(path):
            if self.pattern is None:
                yield _named(block, self.name, spelling, self.take == "last")
            else:
                matches = re.finditer(self.pattern, block.text, re.MULTILINE)
                yield [found[1] or "" for found in matches if found.end() > block.start]

    def _reduced(self, batches: Iterable[Sequence[Any]]) -> float | None:
        """The one value that `take` asks for, or None if there is none. One NaN spoils a min, max or mean."""
        parts, counts, last = [], [], None
        reduce: Any = {"min": np.min, "mean": np.sum}.get(self.take, np.max)
        for batch in batches:
            if self.take == "first":
                return self._number(batch[0])
            if self.take == "last":
                last = batch[-1:]
                continue
            values = batch if isinstance(batch, np.ndarray) else np.array([self._number(x) for x in batch])
            with np.errstate(all="ignore"):
                parts.append(reduce(np.abs(values) if self.take == "absmax" else values))
            counts.append(len(values))
        if not parts:
            return None if last is None else self._number(last[0])
        with np.errstate(all="ignore"):
            return float(reduce(parts) / (sum(counts) if self.take == "mean" else 1))

    def _number(self, value: Any) -> float:
        value = value[0] if isinstance(value, list) and len(value) == 1 else value
        if isinstance(value, float):
            return float(value)
        word = value.strip().lower() if isinstance(value, str) else ""
        if (number := numerals.parse(word)) is not None:
            return number
        if re.fullmatch(r"[+-]?(nan(\(\w*\))?|inf(inity)?)", word):
            return math.nan if "nan" in word else float(word)
        raise MissingOutput(f"gave {self.name} = {quoted(value)}, which is not a plain number")

    def _why_missing(self, path: Path, table: Column, others: Collection[str]) -> str:
        tail = None
        for block in self._blocks(path):
            tail = block.text[-logs.OVERLAP :]
        if tail is None and self.after is not None:
            return f"{quoted(self.after)} is not in {path.name}"
        if self.column is not None:
            return f"in {path.name}, {table.why_empty()}"
        if self.pattern is not None:
            return "its pattern found nothing"
        return (
            hint(self.name, {*_NAMED.findall(tail or "")} - {*others}).strip() or "see patterns, under [run]"
        )


def _named(block: Block, name: str, spelling: str, only_last: bool) -> list[Any]:
    """The values that a `block` gives for the output `name`, in JSON or as name = value.

    In JSON a nested value will do, if there is only one of that name. A list there gives all its items,
    unless `only_last`.
    """
    text, start = block
    if OPENING.search(text):
        old, new = (_FORTRAN.sub(r'"\1"', part) for part in (text[:start], text[start:]))
        documents = [each for each in _documents(old + new, only_last) if each[1] > len(old)]
        for prefix in ("", r".*\."):
            if found := list(_in_documents(documents, prefix + spelling, only_last)):
                later = _in_lines((old + new)[found[0][1] :], name, spelling)
                return [value for value, _ in reversed(found)] + later
    return _in_lines(text[start:], name, spelling)


def _in_lines(text: str, name: str, spelling: str) -> list[Any]:
    sought = name.lower()
    lines = (
        "\n".join(line for line in text.split("\n") if sought in line.lower())
        if sought in text.lower()
        else ""
    )
    return re.findall(rf"{_BEFORE}{spelling}[ \t]*=[ \t]*{_VALUE}", lines, re.MULTILINE)


def _in_documents(
    documents: list[tuple[dict[str, Any], int]], key: str, only_last: bool
) -> Iterator[tuple[Any, int]]:
    """The values whose path matches `key`, the last first, each with the end of its document."""
    for document, end in reversed(documents):
        keys = [each for each in document if re.fullmatch(key, each)]
        if len(keys) > 1:
            raise MissingOutput(f"gave {listed(keys)}, so name the output after one of them")
        for value in map(document.get, keys):
            yield from (
                (x, end) for x in (reversed(value) if isinstance(value, list) and not only_last else [value])
            )
            if only_last:
                return


def _documents(text: str, only_last: bool) -> Iterator[tuple[dict[str, Any], int]]:
    """The JSON objects in `text`, each with its values by their path, such as "loads.lift"; and its end."""

    def flat(tree: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
        for key, value in tree.items():
            yield from flat(value, f"{prefix}{key}.") if isinstance(value, dict) else [(prefix + key, value)]

    decoder, end = json.JSONDecoder(parse_int=float), 0
    starts = [found.start() for found in OPENING.finditer(text)]
    for start in starts[:1] + starts[1:][-MAX_DOCUMENTS:] if only_last else starts:
        with suppress(ValueError, RecursionError):
            if start >= end:
                tree, end = decoder.raw_decode(text, start)
                yield dict(flat(tree, "")), end
