"""Finding the row of names, and each name's column."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from pymoo_mei.studies import numerals
from pymoo_mei.studies.tables.sheets import Cell, Row
from pymoo_mei.studies.text import folded

# In brackets at the end, unless it says that the column holds something else.
_UNIT = re.compile(
    r"[(\[](?!sd|std|se[)\]m]|err|pred|var|unc|target|goal|low|high|ci[)\]]|±)[^()\[\]]*[)\]]$"
)


@dataclass(frozen=True)
class Header:
    """The row of titles, with its `number`. `columns` has every column that may be each name found."""

    number: int = 0
    titles: list[str] = field(default_factory=list)
    columns: dict[str, list[int]] = field(default_factory=dict)


def text(cell: Cell) -> str:
    """A cell without its padding, or the marks that keep a spreadsheet from reading it as a formula."""
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    cell = cell.strip().strip("\u200b")
    if cell[:1] == "'" and cell[1:].lstrip()[:1] in ("=", "+", "-", "@"):
        return cell[1:].strip()
    return cell[2:-1] if cell[:2] == '="' and cell[-1] == '"' else cell


def named(head: Sequence[Row], names: Sequence[str]) -> Header:
    """The row among the first that holds the most `names`. Merged cells may spread them over two rows."""
    singles = [matched(number, list(map(text, row)), names) for number, row in head]
    best = max(singles, key=lambda header: len(header.columns), default=Header())
    for upper, lower in pairwise(singles):
        if len(best.columns) < len(names) == len(upper.columns | lower.columns):
            titles = lower.titles + [""] * (len(upper.titles) - len(lower.titles))
            return Header(lower.number, titles, upper.columns | lower.columns)
    return best


def unnamed(head: Sequence[Row]) -> Header:
    """The header if there are no names to go by: the first row of text over all columns in use.

    The first column may lack a title, as an index does.
    """
    rows = [(number, list(map(text, row))) for number, row in head]
    filled = [{i for i, cell in enumerate(row) if cell} for _, row in rows]
    widest = max(map(len, filled), default=0)
    full = [each for each in filled if 2 * len(each) > widest]
    used = sorted(i for i in set().union(*full) if 2 * sum(i in each for each in full) > len(full))
    for (number, row), each in zip(rows, filled, strict=True):
        is_text = all(numerals.parse(cell) is None for cell in row)
        if is_text and each >= set(used[1:] or used) and not row[0].startswith(("#", "sep=")):
            columns: dict[str, list[int]] = {}
            for i in sorted(each):
                columns.setdefault(" ".join(row[i].split()), []).append(i)
            return Header(number, row, columns)
    return Header()


def matched(number: int, titles: list[str], names: Sequence[str]) -> Header:
    """The header that these `titles` in the row `number` make, with the columns of the `names`.

    An exact title wins; then one in other case or spacing; then one with a unit in brackets.
    """
    columns: dict[str, list[int]] = {}
    free = {i: title for i, title in enumerate(titles) if title}
    for plain in (str, folded, without_unit):
        places: dict[str, list[int]] = {}
        for i, title in free.items():
            places.setdefault(plain(title), []).append(i)
        for name in names:
            if (
                name not in columns
                and (key := folded(name) if plain is without_unit else plain(name)) in places
            ):
                columns[name] = places[key]
        free = {i: title for i, title in free.items() if not any(i in taken for taken in columns.values())}
    return Header(number, titles, columns)


def without_unit(title: str) -> str:
    """The folded `title`, without a unit in brackets, a leading # or a final colon."""
    return _UNIT.sub("", folded(title)).lstrip("#").rstrip(":")
