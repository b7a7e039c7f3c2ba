"""The keys of [outputs] that say where a solver gives an output, and which of its values is meant."""

import re
from collections.abc import Mapping
from dataclasses import astuple, dataclass
from typing import Any

from pymoo_mei._text import listed, plural, short
from pymoo_mei.running.supervisor import STDOUT
from pymoo_mei.studies.errors import number, refusal
from pymoo_mei.studies.keys.settings import RunSettings, check_pattern, check_written_file
from pymoo_mei.studies.text import hint, quoted

PLAIN_KEYS, CURVE_KEYS = ("file", "pattern", "column", "after", "take"), ("at", "at_max", "at_min", "over")
SOURCE_KEYS = (*PLAIN_KEYS, *CURVE_KEYS, "last")
TAKES = ("last", "first", "min", "max", "mean", "absmax", "std", "count", "integral")


@dataclass(frozen=True)
class OutputSource:
    """Where the output `name` stands. With neither a pattern nor a column, it goes by that name.

    `by` is a second column of its table. The value is taken where that is `at` a level, or has its `peak` (1
    for the greatest and -1 for the least), or else over it. `last` is a count of rows, or a share of them.
    """

    name: str
    file: str = STDOUT
    pattern: str | None = None
    column: str | int | None = None
    after: str | None = None
    take: str = "last"
    by: str | int | None = None
    at: float | None = None
    peak: int | None = None
    last: int | float | None = None

    @classmethod
    def of(cls, name: str, entry: Mapping[str, Any], settings: RunSettings) -> "OutputSource":
        """The source of the output `name`, by its `entry` in [outputs] and [run]'s results and patterns."""
        key, given = f"outputs.{name}", {each: entry[each] for each in PLAIN_KEYS if each in entry}
        if "file" in given:
            check_written_file(f"{key}.file", given["file"])
        if "pattern" in given:
            check_pattern(f"{key}.pattern", given["pattern"])
        if ("pattern" in given) + ("column" in given) + (name in settings.patterns) > 1:
            raise refusal(key, entry, "give it one pattern or one column, here or under run.patterns.")
        _column(f"{key}.column", given.get("column", 1))
        if (
            not isinstance(after := given.get("after", "any"), str)
            or not after.strip()
            or not after.isprintable()
        ):
            raise refusal(f"{key}.after", after, "give some words of the line above the values, in quotes.")
        if (take := given.get("take", "last")) not in TAKES:
            raise refusal(f"{key}.take", take, f"write one of {listed(TAKES)}.{hint(str(take), TAKES)}")
        common: dict[str, Any] = {"file": settings.results or STDOUT, "pattern": settings.patterns.get(name)}
        return cls(name, **common | _curve(key, entry) | given, last=_last(key, entry))

    def identity(self) -> tuple[Any, ...]:
        """Its fields, without those of curves unless it uses one. Stored results hold a digest of this."""
        fields = astuple(self)
        return fields if self.by or self.last else fields[: 1 + len(PLAIN_KEYS)]

    def __str__(self) -> str:
        what, by = f"the {self.take} value", quoted(self.by)
        if self.at is not None:
            what += f" at which column {by} crosses {short(self.at)},"
        elif self.peak:
            what = f"the value at which column {by} is {'greatest' if self.peak > 0 else 'least'},"
        elif self.by:
            what = f"the {self.take} over column {by} of the values"
        elif self.take in ("std", "count"):
            what = f"the {self.take} of the values"
        how = f"by the pattern {self.pattern}" if self.pattern else f"by the name {quoted(self.name)}"
        how = how if self.column is None else f"in column {quoted(self.column)}"
        after = "" if self.after is None else f", after the last {quoted(self.after)}"
        if self.last is not None:
            rows = (
                plural(self.last, "row")
                if isinstance(self.last, int)
                else f"{100 * self.last:g}% of the rows"
            )
            after += f", within the last {rows}"
        return f"{self.name}: {what} {how}, in {self.file}{after}"


def _column(key: str, column: Any) -> Any:
    if not (type(column) is int and column > 0) and not (isinstance(column, str) and column.strip()):
        raise refusal(key, column, "give its title in quotes, or its number, counted from 1.")
    return column


def _curve(key: str, entry: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of `OutputSource` that the `entry`'s key for a second column sets."""
    ways, take = [each for each in CURVE_KEYS if each in entry], entry.get("take")
    if len(ways) > 1:
        raise refusal(key, entry, f"it cannot have both {ways[0]} and {ways[1]}. Leave one out.")
    if take == "integral" and ways != ["over"]:
        raise refusal(key, entry, 'an integral needs the column that it runs over, as in over = "time".')
    if not ways:
        return {}
    if "column" not in entry:
        raise refusal(key, entry, f"{ways[0]} names a second column of a table, so give column too.")
    way, given = ways[0], entry[ways[0]]
    if way == "over":
        if take not in ("integral", "mean"):
            raise refusal(key, entry, 'over goes with take = "integral" or take = "mean".')
        return {"by": _column(f"{key}.over", given)}
    if way != "at":
        if take is not None:
            raise refusal(key, entry, f"{way} picks one row, so leave take out.")
        return {"by": _column(f"{key}.{way}", given), "peak": 1 if way == "at_max" else -1}
    if not isinstance(given, dict) or len(given) != 1:
        raise refusal(f"{key}.at", given, "give one column and its value, as in { CL = 1.0 }.")
    [(by, level)] = given.items()
    by = int(by) if isinstance(by, str) and by.isdecimal() else by
    return {"by": _column(f"{key}.at", by), "at": number(f"{key}.at.{by}", level), "take": "first"}


def _last(key: str, entry: Mapping[str, Any]) -> int | float | None:
    last = entry.get("last")
    if last is not None and not entry.keys() & {"take", *CURVE_KEYS}:
        raise refusal(key, entry, 'say what to take of those rows, as in take = "mean".')
    if last is None or (type(last) is int and last > 0):
        return last
    share = re.fullmatch(r"\s*([0-9]*\.?[0-9]+)\s*%\s*", last) if isinstance(last, str) else None
    if share is None or not 0 < float(share[1]) <= 100:
        raise refusal(f"{key}.last", last, 'give a number of rows, or a share of them such as "20%".')
    return float(share[1]) / 100
