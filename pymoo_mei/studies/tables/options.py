"""A cell as one of a variable's options, whatever a spreadsheet has made of it."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from pymoo_mei._text import exact, listed
from pymoo_mei.definition.variables import Variable
from pymoo_mei.studies import numerals
from pymoo_mei.studies.tables.header import text
from pymoo_mei.studies.tables.notation import Unreadable
from pymoo_mei.studies.tables.sheets import UNCALCULATED, Cell
from pymoo_mei.studies.text import folded, hint, is_slip, quoted

CLOCK = re.compile(r"([0-9]{1,6}):([0-9]{1,6})(?::([0-9]{1,6}))?(?:\s?([ap])m)?", re.IGNORECASE)
DATE = re.compile(
    r"[0-9]{4}-[0-9]{2}-[0-9]{2}|[0-9]+[./][0-9]+[./][0-9]{2,4}$|[0-9]{1,2}[-. ]+[A-Z][a-zä]{2}$"
)
LIKE_A_TIME = re.compile(r"(?i)(^|:)0[0-9]|:.*:|[ap]m$")  # a time, written as no one types a ratio
NO_WORD = re.compile(
    r"""(?i)#[A-Z/0]+[!?]|Err:[0-9]+|ditto|do\.|same|idem|(same )?as above|["\u3003\u201d]|''"""
)
USUAL = 3  # a word much like an option is no slip if it is in this many rows, and the option occurs too
MAX_FORMER = 200  # distinct unknown words in one column that may be taken for former options


class Unknown(Unreadable):
    """A word that is not among the options."""


def reader(variable: Variable, missing: Callable[[str], bool]) -> Callable[[Cell], Any]:
    """A function from a cell to the `variable`'s option, to None if it is `missing`, or to `Unreadable`.

    An option called None or NA stays an option.
    """
    spellings: list[dict[Any, list[Any]]] = [{}, {}, {}, {}]
    offered = [*variable.options, *variable.former]
    for option in offered:
        for known, key in zip(spellings, _keys(exact(option).strip()), strict=True):
            known.setdefault(key, []).append(option)
    options, has_ratios = list(map(exact, variable.options)), bool(spellings[3].keys() - {None})

    def read(cell: Cell) -> Any:
        word = text(cell)
        keys = _keys(word)
        keys = keys if LIKE_A_TIME.search(word) else (*keys[:3], None)
        if has_ratios and keys[2] is not None and 0 < keys[2] < 100:  # a time, as days
            seconds = round(keys[2] * 86400)
            keys = (*keys[:3], (seconds // 3600, seconds // 60 % 60, seconds % 60))
        for known, key in zip(spellings, keys, strict=True):
            if key is not None and len(known.get(key, ())) == 1:
                return known[key][0]
        if missing(word) and folded(word) != "none":
            return None
        if word == UNCALCULATED:
            return never_stored()
        if NO_WORD.fullmatch(word):
            return Unreadable(f"is not an option. Write out one of {listed(options)}.")
        if DATE.match(word) or (has_ratios and CLOCK.fullmatch(word) and re.search(r"(^|:)0[0-9]", word)):
            what = "a date" if DATE.match(word) else "a time"
            return Unreadable(
                f"is not an option. A spreadsheet may have made {what} of one of {listed(options)}. Format "
                "the column as text and type it again, or take suggestions as an xlsx file."
            )
        return Unknown(f"is not an option.{hint(word, options)} They are {listed(options)}. Correct it.")

    return read


def never_stored() -> Unreadable:
    """What is read from a formula's cell if the workbook holds no value for it."""
    return Unreadable("stands for one whose value was never stored. Open the workbook and save it.", True)


def former(variable: Variable, cells: Sequence[Cell], values: list[Any]) -> list[Any]:
    """`values`, with unknown words as options that are no longer on offer, unless they look like slips."""
    words = Counter(
        " ".join(text(cell).split()) for cell, x in zip(cells, values, strict=True) if type(x) is Unknown
    )
    if not words or len(words) > MAX_FORMER:
        return values
    counts, found = Counter[str](), dict[str, Any]()
    for word, count in sorted(words.items(), key=lambda item: (item[1], item[0])):
        counts[folded(word)] += count
        found[folded(word)] = word
    used = {x for x in values if isinstance(x, str)}
    for key, word in found.items():
        like = [x for x in variable.options if isinstance(x, str) and is_slip(word, x)]
        if like and (counts[key] < USUAL or not used.intersection(like)):
            entry = f"{{ {variable.name} = {quoted(word)} }}"
            found[key] = Unreadable(
                f"is not an option. Did you mean {quoted(like[0])}? If it is no slip, add it to the options, "
                f"and to forbid as {entry}."
            )
    return [
        found[folded(text(cell))] if type(x) is Unknown else x for cell, x in zip(cells, values, strict=True)
    ]


def _keys(word: str) -> tuple[Any, ...]:
    """Four forms of a `word` by which to match it with an option, the strictest first.

    They are: as it is; in any case and spacing; as a number, as 01 becomes 1; and as a time, as 1:2 becomes
    01:02:00.
    """
    time = None
    if clock := CLOCK.fullmatch(word.replace(" ", "")):
        hours, minutes, seconds = (int(part or 0) for part in clock.groups()[:3])
        hours = hours % 12 + 12 * (clock[4].lower() == "p") if clock[4] else hours
        total = 3600 * hours + 60 * minutes + seconds  # a spreadsheet carries 1:100 over
        time = total // 3600, total // 60 % 60, total % 60
    return word, folded(word.translate(numerals.DASHES)), numerals.parse(word.replace(",", ".")), time
