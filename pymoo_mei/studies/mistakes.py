"""Saying what is wrong with a user's file, and what to write instead."""

import json
import math
import re
import unicodedata
from collections.abc import Collection, Iterable
from difflib import SequenceMatcher, get_close_matches
from typing import Any

from pymoo_mei._text import MAX_QUOTED, listed
from pymoo_mei.campaign.evaluations import SetupError


class StudyError(SetupError):
    """A mistake in a study file, or in a file that goes with it. The message gives the remedy."""


def refusal(key: str, value: Any, remedy: str) -> StudyError:
    return StudyError(f"{key} = {quoted(value)}: {remedy}")


def quoted(value: Any) -> str:
    """Much as TOML writes it."""
    if isinstance(value, dict):
        text = "{ " + ", ".join(f"{key} = {quoted(item)}" for key, item in value.items()) + " }"
    else:
        text = str(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False, default=str)
    return text if len(text) <= MAX_QUOTED else text[:MAX_QUOTED] + "..."


def folded(name: str) -> str:
    """The same for names that differ in letter case, spaces or underscores."""
    return re.sub(r"[\s_\u200b\ufeff]+", "", unicodedata.normalize("NFKC", name)).casefold()


def hint(name: str, known: Iterable[str]) -> str:
    """A sentence that names the nearest of `known`, or nothing."""
    spellings = {folded(each[:MAX_QUOTED]): each for each in known}
    close = get_close_matches(folded(name[:MAX_QUOTED]), spellings, 1)
    return f" Did you mean {quoted(spellings[close[0]])}?" if close else ""


def is_slip(word: str, meant: str) -> bool:
    """Whether they differ by an accent, a sign or a letter or two. L6 is no slip for L7."""
    a, b = (re.sub(r"\W", "", unicodedata.normalize("NFKD", folded(each[:80]))) for each in (word, meant))
    if a != b and re.sub(r"[0-9]+", "#", a) == re.sub(r"[0-9]+", "#", b):
        return False
    changes = SequenceMatcher(None, a, b).get_opcodes()
    count = sum(max(i2 - i1, j2 - j1) for tag, i1, i2, j1, j2 in changes if tag != "equal")
    count = 1 if count == 2 and sorted(a) == sorted(b) else count  # two letters swapped
    return count <= (len(b) >= 3) + (len(b) >= 7)


def section(key: str, value: Any, allowed: Collection[str] | None = None) -> dict[str, Any]:
    """A TOML table that has no keys but the `allowed` ones."""
    if not isinstance(value, dict):
        raise refusal(key, value, f"make it a section, with the heading [{key}] on a line of its own.")
    for name in value if allowed is not None else ():
        if allowed is not None and name not in allowed:
            remedy = (
                f"there is no such key.{hint(name, allowed)} The keys are {listed(allowed, len(allowed))}."
            )
            raise refusal(f"{key}.{name}".lstrip("."), value[name], remedy)
    return value


def number(key: str, value: Any) -> float:
    if type(value) not in (int, float) or not abs(value) < 1e300 or math.isnan(value):
        raise refusal(key, value, "give a finite number, without quotes.")
    return float(value)


def whole(key: str, value: Any, least: int, most: float = math.inf) -> int:
    if type(value) is float and value.is_integer():
        value = int(value)
    if type(value) is not int or not least <= value <= most:
        span = f"of {least} or more" if most == math.inf else f"from {least} to {most}"
        raise refusal(key, value, f"give a whole number {span}, without quotes.")
    return value


def flag(key: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise refusal(key, value, "write true or false, without quotes.")
    return value


def check_names(key: str, names: Iterable[str]) -> None:
    for name in names:
        if not name or name != name.strip() or not name.isprintable():
            raise StudyError(f"[{key}] has the name {quoted(name)}: give a name with no space at its ends.")
