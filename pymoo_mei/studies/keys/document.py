"""The study file as TOML."""

import os
import re
import sys
from collections.abc import Mapping
from typing import Any

from pymoo_mei.studies.encodings import encoding_of
from pymoo_mei.studies.errors import StudyError, refusal, section
from pymoo_mei.studies.keys import settings
from pymoo_mei.studies.text import quoted

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

MAX_MEGABYTES = 2
OPTIONS, SECTIONS = (
    (
        "rules",
        "candidates",
        "noise",
        "start",
        "data",
        "related",
        "forbid",
        "at_most",
        "sheet",
        "pass_rate",
        "title",
        "search",
    ),
    ("variables", "constants", "formulas", "outputs", "objectives", "constraints", "run", "coarse"),
)
NAMES_TOO = ("start", "data", "related", "sheet", "pass_rate", "title", "search")
# What a line that is not TOML may show, and the remedy.
SLIPS = (
    (r"[“”‘’„]", 'Use plain quotes, ".'),  # noqa: RUF001
    (r'"[^"]*\\', "Put text that holds a backslash in single quotes."),
    (r"[0-9],[0-9]", "Write numbers with a decimal point."),
    (r"=\s*-?\.[0-9]|[0-9]\.(?![0-9])", "Write a digit on both sides of a decimal point."),
    (r"\b(True|False|TRUE|FALSE)\b", "Write true and false in small letters."),
    (r"""^\s*[^"'=\[]*[^\sA-Za-z0-9_"'=\[-][^"'=]*=|^\s*\w+ +\w[^=]*=""", "Put such a name in quotes."),
    (r"", "Each line is a [heading] or key = value, with text in quotes and no key twice."),
)


def parse(data: bytes) -> dict[str, Any]:
    """The keys in a study file's bytes. An error leaves it to the caller to name the file."""
    text = data.decode(encoding_of(data)[0], "replace").lstrip("\ufeff").rstrip("\x1a")
    lines = re.split(r"\r*\n|\r", text.replace("\N{NO-BREAK SPACE}", " "))
    try:
        document: dict[str, Any] = tomllib.loads("\n".join(lines))
    except (ValueError, RecursionError) as error:
        where = re.search(r"line (\d+)", str(error))
        line = lines[int(where[1]) - 1].strip()[:200] if where else "\n".join(lines).strip()[-200:]
        remedy = next(remedy for pattern, remedy in SLIPS if re.search(pattern, line))
        raise StudyError(f"this is not TOML: {error}. {remedy}\n  {line}") from None
    return checked(document)


def checked(document: Any) -> dict[str, Any]:
    """The `document`, checked to have only known top-level keys, and no key under the wrong heading."""
    if not isinstance(document, dict):
        raise StudyError(
            f"A study is a dict with keys such as variables and objectives, got {quoted(document)}."
        )
    _check_places(document)
    return section("", document, OPTIONS + SECTIONS)


def plain(value: Any) -> Any:
    """Python's values as TOML would give them. A key with None is left out, and a DataFrame stays."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple | range):
        return list(map(plain, value))
    return (
        os.fspath(value)
        if isinstance(value, os.PathLike)
        else value.tolist()
        if hasattr(value, "tolist")
        else value
    )


def _check_places(document: dict[str, Any]) -> None:
    """Refuse a key that stands under the wrong heading.

    In TOML a key belongs to the heading above it, which is easily forgotten.
    """
    for key in document.keys() & settings.KEYS:
        remedy = (
            "make its heading [run.slurm]." if key == "slurm" else "move this line under the heading [run]."
        )
        raise refusal(key, document[key], remedy)
    tables = dict(document)
    if isinstance(document.get("run"), dict):
        tables["run.slurm"] = document["run"].get("slurm")
    for name, table in tables.items():
        for key in table.keys() & OPTIONS if isinstance(table, dict) else ():
            value = table[key]
            is_table = isinstance(value, str) and re.search(r"\.[a-z]+$", value)
            is_sheet = (
                key == "sheet" and isinstance(value, str) and not re.match(r"[<>]|min$|max$|.*(\+-|±)", value)
            )
            # Under [constants] and [formulas], these keys are names like any other.
            is_own_name = name in ("constants", "formulas") and key in NAMES_TOO
            is_setting = (key == "pass_rate" and isinstance(value, float)) or (
                key == "search" and value in ("goal", "front")
            )
            is_option = isinstance(value, list) or (
                not is_own_name and (isinstance(value, bool) or is_table or is_sheet or is_setting)
            )
            if name.startswith("run") or is_option:
                raise refusal(f"{name}.{key}", value, "move this line to the top, above the first heading.")
