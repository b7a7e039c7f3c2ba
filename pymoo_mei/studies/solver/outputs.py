"""Reading a solver's outputs: `name = value` lines, JSON, or the user's patterns. The last value counts."""

import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from pymoo_mei._text import listed
from pymoo_mei.studies import numerals
from pymoo_mei.studies.encodings import encoding_of
from pymoo_mei.studies.mistakes import hint, quoted

BLOCK, OVERLAP = 2**23, 2**16  # characters of a long log that are searched at a time, and twice
MAX_DOCUMENTS = 1000  # JSON objects at the end of a block that are read
# A name starts its line, or follows a comma, a semicolon or another pair.
_BEFORE = r"(?:^|[,;]|=[ \t]*[^\s=]+[ \t])[ \t]*"
# A unit may follow the value. What looks like more of the number, or like arithmetic, is taken along.
_VALUE = r"(\S*?(?:[ \t]+(?:[eEdD][+-][0-9]|(?!1/)[0-9]|[*/^x] ?[0-9])\S*)?)(?=[,;](?![0-9])|\s|$)"
_NAMED = re.compile(r"""([^\s=,;{"]{1,80})"?[ \t]*[=:]""")
_FORTRAN = re.compile(r"(?<=[:\[,\s])(-?[0-9]*\.?[0-9]+\.?[dD][+-]?[0-9]+)(?=\s*[,\]}])")


class MissingOutput(ValueError):
    pass


def read_outputs(path: Path, names: Sequence[str], patterns: Mapping[str, str]) -> dict[str, float]:
    """A NaN or an infinity that the solver gives is passed on."""
    if not path.is_file():
        raise MissingOutput(f"wrote no {path.name}")
    exact: dict[str, Any] = {}
    any_case: dict[str, Any] = {}
    block, lowered = "", [name.lower() for name in names]
    for block in _blocks(path):
        documents = list(_documents(block))
        for name in names:
            if name in patterns:
                exact |= dict(_last(name, re.findall(patterns[name], block, re.MULTILINE)))
                continue
            exact |= dict(_last(name, _values(block, documents, name, re.escape(name))))
            if name not in exact and lowered.count(name.lower()) == 1:
                any_case |= dict(_last(name, _values(block, documents, name, f"(?i:{re.escape(name)})")))
    found = any_case | exact
    for name in (name for name in names if name not in found):
        close = hint(name, {*_NAMED.findall(block[-OVERLAP:])} - {*names}).strip()
        advice = "its pattern found nothing" if name in patterns else close or "see patterns, under [run]"
        raise MissingOutput(f"gave no {quoted(name)} ({advice})")
    return {name: _number(name, found[name]) for name in names}


def last_lines(path: Path, count: int) -> list[str]:
    """Without the codes that a terminal would act on."""
    with suppress(OSError), path.open("rb") as file:
        file.seek(max(path.stat().st_size - 4000, 0))
        text = re.sub(r"\x1b\[[0-9;]*[A-Za-z]", "", file.read().decode(errors="replace"))
        lines = ["".join(filter(str.isprintable, line.expandtabs())).rstrip() for line in text.splitlines()]
        return [line[-200:] for line in lines if line][-count:]
    return []


def _blocks(path: Path) -> Iterator[str]:
    with path.open("rb") as file:
        head = file.read(OVERLAP)
    encoding = encoding_of(head if len(head) < OVERLAP else head.rpartition(b"\n")[0])[0]
    with path.open(encoding=encoding, errors="replace") as file:
        kept = ""
        while block := file.read(BLOCK):
            block = kept + block + file.readline(BLOCK)
            yield block
            kept = block[-OVERLAP:].partition("\n")[2]


def _documents(text: str) -> Iterator[dict[str, Any]]:
    """The JSON objects in `text`, each with its values by their path, such as "loads.lift"."""

    def flat(tree: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
        for key, value in tree.items():
            yield from flat(value, f"{prefix}{key}.") if isinstance(value, dict) else [(prefix + key, value)]

    opening = re.compile(r'\{\s*"')
    if not opening.search(text):
        return
    text, decoder, end = _FORTRAN.sub(r'"\1"', text), json.JSONDecoder(parse_int=float), 0
    starts = [found.start() for found in opening.finditer(text)]
    for start in starts[:1] + starts[1:][-MAX_DOCUMENTS:]:
        with suppress(ValueError, RecursionError):
            if start >= end:
                tree, end = decoder.raw_decode(text, start)
                yield dict(flat(tree, ""))


def _last(name: str, values: list[Any]) -> list[tuple[str, Any]]:
    return [(name, value) for value in values[-1:]]


def _values(text: str, documents: list[dict[str, Any]], name: str, spelling: str) -> list[Any]:
    """In JSON a nested value will do, if there is only one of that name."""
    for prefix in ("", r".*\."):
        for document in reversed(documents):
            keys = [key for key in document if re.fullmatch(prefix + spelling, key)]
            if len(keys) > 1:
                raise MissingOutput(f"gave {listed(keys)}, so name the output after one of them")
            if keys:
                return [document[keys[0]]]
    lines = "\n".join(line for line in text.split("\n") if name.lower() in line.lower())
    return re.findall(rf"{_BEFORE}{spelling}[ \t]*=[ \t]*{_VALUE}", lines, re.MULTILINE)


def _number(name: str, value: Any) -> float:
    value = value[0] if isinstance(value, list) and len(value) == 1 else value
    if isinstance(value, float):
        return value
    word = value.strip().lower() if isinstance(value, str) else ""
    if (number := numerals.parse(word)) is not None:
        return number
    if re.fullmatch(r"[+-]?(nan(\(\w*\))?|inf(inity)?)", word):
        return math.nan if "nan" in word else float(word)
    raise MissingOutput(f"gave {name} = {quoted(value)}, which is not a plain number")
