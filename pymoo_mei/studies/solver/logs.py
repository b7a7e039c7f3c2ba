"""A solver's text files, of any size, a block at a time."""

import glob
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from pymoo_mei.studies.encodings import encoding_of
from pymoo_mei.studies.text import quoted

BLOCK, OVERLAP = 2**22, 2**16  # characters that are searched at a time, and that two blocks share
PAGE = re.compile(r"(?im)^(?:\f\s*)?.*\bpage:?[ \t]+[0-9]+(?: of [0-9]+)?[ \t]*$|\f")  # a page's beginning
TOP = 2000  # characters of a page that may stand above its table's heading


class MissingOutput(ValueError):
    """An output that cannot be read. Its message continues a sentence that begins "The solver"."""


class AmbiguousOutput(MissingOutput):
    """An output that can be read in two ways, which only the study can decide between."""


class Block(NamedTuple):
    """A piece of a file, in whole lines.

    The text before `start` repeats the end of the block before, so that a match may span the two.
    """

    text: str
    start: int


def matching(folder: Path, name: str) -> list[Path]:
    """The files that a `name` with wildcards stands for, sorted with numbers by value, as times need."""
    if (folder / name).is_file():
        return [folder / name]

    def order(path: str) -> list[str | float]:
        parts = re.split(r"([0-9]+(?:\.[0-9]+)?(?:e[+-][0-9]+)?)", path)
        return [float(part) if i % 2 else part for i, part in enumerate(parts)]

    names = sorted(glob.glob(name, root_dir=folder, recursive=True), key=order)
    return [folder / each for each in names if (folder / each).is_file()]


def blocks(path: Path) -> Iterator[Block]:
    """The text of a file in overlapping blocks, whatever its encoding."""
    with path.open("rb") as file:
        head = file.read(OVERLAP)
    encoding = encoding_of(head if len(head) < OVERLAP else head.rpartition(b"\n")[0])[0]
    with path.open(encoding=encoding, errors="replace") as file:
        kept = ""
        while text := file.read(BLOCK):
            text = kept + text + file.readline(BLOCK)
            yield Block(text, len(kept))
            kept = text[-OVERLAP:].partition("\n")[2] if len(text) > OVERLAP else text


def blocks_after(path: Path, heading: str, *, over_pages: bool = False) -> Iterator[Block]:
    """The blocks from the end of the last `heading` on, however it is spaced. Empty if it is not there.

    With `over_pages`, a heading does not count where it only repeats the top of the page before.
    """
    sought, last, earlier = spaced(heading), None, ""
    for i, (text, start) in enumerate(blocks(path)):
        end = max((each.end() for each in sought.finditer(text, 0, start)), default=0)
        for found in sought.finditer(text, start):
            top = text[max(found.start() - TOP, 0) : text.find("\n", found.end()) + 1 or len(text)]
            if last is None or not over_pages or not _continues(text[end : found.start()], top, earlier):
                last = i, len(text) - found.end()
            earlier, end = top, found.end()
    if last is not None:
        number, n_behind = last
        for text, start in islice(blocks(path), number, None):
            skipped = max(len(text) - n_behind, 0) if number >= 0 else max(start - n_behind, 0)
            yield Block(text[skipped:], max(start - skipped, 0))
            number, n_behind = -1, len(text) - skipped


def _continues(between: str, top: str, earlier: str) -> bool:
    """Whether a heading tops the page after its last place, and all else there is as it was on that page.

    `top` and `earlier` end with its two lines. `between` is the text from one to the other.
    """
    if ("\f" not in top and "page" not in top.lower()) or len(PAGE.findall(between)) != 1:
        return False
    return "".join(earlier.split()).endswith("".join(PAGE.split(top)[-1].split()))


def count(path: Path, heading: str) -> int:
    """How often the `heading` occurs in the file."""
    return sum(len(spaced(heading).findall(*block)) for block in blocks(path))


def spaced(text: str) -> re.Pattern[str]:
    """A pattern for `text`, however it is spaced."""
    return re.compile(r"[ \t]+".join(map(re.escape, text.split())))


def line_with(pattern: str, paths: list[Path]) -> str | None:
    """The first line in which `pattern` is found, quoted."""
    for text, _ in (block for path in paths for block in blocks(path)):
        if found := re.search(pattern, text, re.MULTILINE):
            begin = max(text.rfind("\n", 0, found.start()) + 1, found.start() - 30)
            return quoted(text[begin : found.end() + 200].partition("\n")[0].strip())
    return None


def last_lines(path: Path, count: int) -> list[str]:
    """Up to `count` last lines of a file, without blank ones or the codes that a terminal would act on."""
    with suppress(OSError), path.open("rb") as file:
        file.seek(max(path.stat().st_size - 4000, 0))
        text = re.sub(r"\x1b\[[0-9;]*[A-Za-z]", "", file.read().decode(errors="replace"))
        lines = ["".join(filter(str.isprintable, line.expandtabs())).rstrip() for line in text.splitlines()]
        return [line[-200:] for line in lines if line][-count:]
    return []
