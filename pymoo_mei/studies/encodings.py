"""Reading a file that a person saved, in whichever encoding."""

import codecs
from collections.abc import Collection
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

from pymoo_mei.studies.errors import StudyError
from pymoo_mei.studies.text import folded

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What spreadsheets on Windows, old Macs and DOS write, the commonest first.
CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp932", "gb18030", "cp950", "cp949"),
    *("mac_roman", "cp850", "cp437", "iso8859_15", "iso8859_2", "koi8_r", "euc_jp"),
)
SAMPLE = 2**18  # bytes from which a code page is told


def read_bytes(path: Path, megabytes: int) -> bytes:
    """The content of a file. One that cannot be read, or is over so many `megabytes`, is refused."""
    try:
        with path.open("rb") as file:
            data = b"" if path.stat().st_size > megabytes * 10**6 else file.read(megabytes * 10**6 + 1)
        if max(len(data), path.stat().st_size) > megabytes * 10**6:
            raise StudyError(
                f"{path} is larger than the limit of {megabytes} MB. Leave out what is not needed."
            )
    except OSError as error:
        raise StudyError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    return data


def marked(data: bytes) -> str | None:
    """The encoding that a byte-order mark declares, or that the zero bytes of UTF-16 give away."""
    for mark, encoding in MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:200]
    for encoding, zeros, letters in (
        ("utf-16-le", head[1::2], head[::2]),
        ("utf-16-be", head[::2], head[1::2]),
    ):
        if zeros.count(0) > len(zeros) / 3 and letters.count(0) <= len(letters) / 20:
            return encoding
    return None


def encoding_of(data: bytes, words: Collection[str] = ()) -> tuple[str, bool]:
    """The encoding, and whether it is a guess. Of the code pages, one that spells the known `words` wins."""
    if declared := marked(data):
        return declared, False
    decoder = codecs.getincrementaldecoder("utf-8")()
    with suppress(UnicodeDecodeError):
        for start in range(0, len(data), SAMPLE):
            decoder.decode(data[start : start + SAMPLE], final=start + SAMPLE >= len(data))
        return "utf-8", False
    lines = data[: 16 * SAMPLE].splitlines()
    sample = b"\n".join(dict.fromkeys(line for line in lines if not line.isascii()))[:SAMPLE]
    mostly = sample.decode("utf-8", "replace")
    if sum(not letter.isascii() for letter in mostly) >= 2 * mostly.count("\ufffd"):  # UTF-8 with stray bytes
        return "utf-8", True
    if accented := [folded(word) for word in words if not word.isascii()]:
        texts = {page: folded(sample.decode(page, "replace")) for page in CODE_PAGES}
        counts = {page: sum(word in text for word in accented) for page, text in texts.items()}
        if any(counts.values()):
            return max(counts, key=counts.__getitem__), False
    return _guess(sample), True


def _guess(sample: bytes) -> str:
    """The likeliest code page of the lines in `sample`.

    It is the Western one, by far the commonest, unless non-ASCII bytes come in runs: a few such letters among
    plain ones say too little.
    """
    from charset_normalizer import from_bytes

    beyond = [byte > 127 for byte in sample]
    in_runs = sum(a and b for a, b in pairwise(beyond))
    best = from_bytes(sample, cp_isolation=list(CODE_PAGES)).best() if 3 * in_runs > sum(beyond) else None
    return CODE_PAGES[0] if best is None else best.encoding
