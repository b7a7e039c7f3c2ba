"""Writing tables that a spreadsheet shows as they are."""

import csv
import io
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from pymoo_mei._text import escape_formula, exact
from pymoo_mei.studies.mistakes import folded


def to_csv(rows: Iterable[Sequence[Any]], delimiter: str = ",") -> str:
    """NaN and None are empty cells."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\n")
    for row in rows:
        writer.writerow(
            escape_formula(x) if isinstance(x, str) else exact(x if x == x else None) for x in row
        )
    return text.getvalue()


def own_titles(titles: Iterable[str], users: Iterable[str]) -> list[str]:
    """Titles for our columns that cannot be taken for the `users`."""
    taken, found = set(map(folded, users)), []
    for title in titles:
        while folded(title) in taken:
            title = f"run {title}"
        found.append(title)
    return found


def encoded(text: str, *, marked: bool) -> bytes:
    """A `marked` file that is not ASCII gets the byte-order mark that Excel needs."""
    return text.encode("utf-8-sig" if marked and not text.isascii() else "utf-8", "replace")


def save(path: Path, text: str, *, marked: bool = False) -> None:
    """All or nothing."""
    data = encoded(text, marked=marked)
    if path.exists() and not path.is_file():  # a pipe, say
        path.write_bytes(data)
        return
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.write_bytes(data)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
