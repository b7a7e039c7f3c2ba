"""Names and values as people type them: quoting them back, and telling a slip from another word."""

import json
import re
import unicodedata
from collections.abc import Iterable
from difflib import SequenceMatcher, get_close_matches
from typing import Any

from pymoo_mei._text import MAX_QUOTED


def quoted(value: Any) -> str:
    """A `value` for a message, much as TOML writes it, and cut short if it is long."""
    if isinstance(value, dict):
        text = "{ " + ", ".join(f"{key} = {quoted(item)}" for key, item in value.items()) + " }"
    else:
        text = str(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False, default=str)
    return text if len(text) <= MAX_QUOTED else text[:MAX_QUOTED] + "..."


def folded(name: str) -> str:
    """A form of `name` for comparing, which ignores letter case, spaces and underscores."""
    return re.sub(r"[\s_\u200b\ufeff]+", "", unicodedata.normalize("NFKC", name)).casefold()


def hint(name: str, known: Iterable[str]) -> str:
    """A sentence that names the nearest of `known`, or nothing."""
    spellings = {folded(each[:MAX_QUOTED]): each for each in known}
    close = get_close_matches(folded(name[:MAX_QUOTED]), spellings, 1)
    return f" Did you mean {quoted(spellings[close[0]])}?" if close else ""


def is_slip(word: str, meant: str) -> bool:
    """Whether `word` looks like a typing slip for `meant`.

    They may differ by an accent, a sign or a letter or two, but not by numbers alone: L6 is no slip for L7.
    """
    a, b = (re.sub(r"\W", "", unicodedata.normalize("NFKD", folded(each[:80]))) for each in (word, meant))
    if a != b and re.sub(r"[0-9]+", "#", a) == re.sub(r"[0-9]+", "#", b):
        return False
    changes = SequenceMatcher(None, a, b).get_opcodes()
    count = sum(max(i2 - i1, j2 - j1) for tag, i1, i2, j1, j2 in changes if tag != "equal")
    count = 1 if count == 2 and sorted(a) == sorted(b) else count  # two letters swapped
    return count <= (len(b) >= 3) + (len(b) >= 7)
