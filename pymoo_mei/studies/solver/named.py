"""Values that a solver gives by name: in JSON, or as name = value."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from pymoo_mei._text import listed
from pymoo_mei.studies.solver.logs import AmbiguousOutput, Block

MAX_DOCUMENTS = 1000  # JSON objects at the end of a block that are searched for a last value
# A name starts its line, or follows a comma, a semicolon or another pair.
_BEFORE = r"(?:^|[,;]|=[ \t]*[^\s=]+[ \t])[ \t]*"
# A unit may follow the value. What looks like more of the number, or like arithmetic, is taken along.
_VALUE = r"(\S*?(?:[ \t]+(?:[eEdD][+-][0-9]|(?!1/)[0-9]|[*/^x] ?[0-9])\S*)?)(?=[,;](?![0-9])|\s|$)"
OPENING = re.compile(r'\{\s*"')  # of a JSON object
NAMES = re.compile(r"""([^\s=,;{"]{1,80})"?[ \t]*[=:]""")
_FORTRAN = re.compile(r"(?<=[:\[,\s])(-?[0-9]*\.?[0-9]+\.?[dD][+-]?[0-9]+)(?=\s*[,\]}])")


def named(block: Block, name: str, spelling: str, only_last: bool) -> list[Any]:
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
            raise AmbiguousOutput(f"gave {listed(keys)}, so name the output after one of them")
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
