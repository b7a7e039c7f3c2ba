"""Reading a solver's outputs: `name = value` lines, JSON, or the user's patterns. The last value counts."""

import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from pymoo_mei.studies import numerals
from pymoo_mei.studies.encodings import encoding_of
from pymoo_mei.studies.mistakes import folded, hint, quoted

BLOCK, OVERLAP = 2**23, 2**16  # characters of a long log that are searched at a time, and twice
# A name starts its line, or follows a comma, a semicolon or another pair. A unit may follow the value.
_BEFORE = r"(?:^|[,;]|=[ \t]*[^\s=]+[ \t])[ \t]*"
_NAMED = re.compile(r"""([^\s=,;{"]{1,80})"?[ \t]*[=:]""")


class MissingOutput(ValueError):
    pass


def read_outputs(path: Path, names: Sequence[str], patterns: Mapping[str, str]) -> dict[str, float]:
    """A NaN or an infinity that the solver gives is passed on."""
    if not path.is_file():
        raise MissingOutput(f"wrote no {path.name}")
    exact: dict[str, Any] = {}
    loose: dict[str, Any] = {}
    block = ""
    for block in _blocks(path):
        document = _json(block)
        for name in names:
            own = (
                [] if sum(folded(other) == folded(name) for other in names) > 1 else [(loose, re.IGNORECASE)]
            )
            for found, flags in [(exact, 0), *own]:
                for value in _values(block, document, name, patterns.get(name), flags):
                    found[name] = value
    found = loose | exact
    for name in (name for name in names if name not in found):
        close = "" if name in patterns else hint(name, {*_NAMED.findall(block[-OVERLAP:])} - {*names})
        raise MissingOutput(f"gave no {quoted(name)}{f' ({close.strip()})' * bool(close)}")
    return {name: _number(name, found[name]) for name in names}


def last_lines(path: Path, count: int) -> list[str]:
    """Without the codes that a terminal would act on."""
    with suppress(OSError), path.open("rb") as file:
        file.seek(max(path.stat().st_size - 4000, 0))
        text = re.sub(r"\x1b\[[0-9;]*[A-Za-z]", "", file.read().decode(errors="replace"))
        lines = [
            "".join(c for c in line.expandtabs() if c.isprintable()).rstrip() for line in text.splitlines()
        ]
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


def _json(text: str) -> dict[str, Any]:
    """The values of a JSON object by key, and the nested ones by their path, such as "loads.lift"."""

    def flat(tree: Any, prefix: str) -> Iterator[tuple[str, Any]]:
        for key, value in tree.items() if isinstance(tree, dict) else ():
            yield from flat(value, f"{prefix}{key}.") if isinstance(value, dict) else [(prefix + key, value)]

    try:
        return dict(flat(json.loads(text, parse_int=float), ""))
    except (ValueError, RecursionError):
        return {}


def _values(text: str, document: dict[str, Any], name: str, pattern: str | None, flags: int) -> list[Any]:
    if pattern is not None:
        return [] if flags else re.findall(pattern, text, re.MULTILINE)
    same = str.casefold if flags else str
    if values := [value for key, value in document.items() if same(key) == same(name)]:
        return values
    line = rf"{_BEFORE}{re.escape(name)}[ \t]*=[ \t]*(\S*?)(?=[,;](?![0-9])|\s|$)"
    keys = "|".join(re.escape(json.dumps(name, ensure_ascii=plain)) for plain in (False, True))
    pair = rf"""(?:{keys})\s*:\s*\[?\s*"?([^\s,"}}\]]*)"""  # JSON among other text, or with Fortran's numbers
    lines = [each for each in text.split("\n") if same(name) in same(each) or "\\u" in each]
    return [a or b for a, b in re.findall(f"{line}|{pair}", "\n".join(lines), re.MULTILINE | flags)]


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
