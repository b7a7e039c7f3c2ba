"""A journal as a file: JSON lines, appended durably. docs/formats.md has the format."""

import codecs
import errno
import json
import os
import re
import threading
import warnings
import zlib
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

FORMAT, VERSION = "pymoo-mei-journal", 5
MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32-le",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}

NO_SYNC = (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP)  # the file system offers no fsync

Record = dict[str, Any]

_APPENDING = threading.Lock()  # two runs in one process share the journal's lock


class JournalError(ValueError):
    """A journal cannot be used. The file is left as it was."""


@dataclass(frozen=True)
class Contents:
    """The records with their line numbers, and what it takes to append after them."""

    records: list[tuple[int, Record]]
    encoding: str
    size: int  # of the file, in bytes
    intact: int  # bytes before a torn last line
    unterminated: bool  # the last record lacks its line end


def read(path: Path) -> Contents:
    """The checked contents of a journal. A last line that a crash cut short is skipped, with a warning."""
    data = path.read_bytes()
    mark = next((mark for mark in MARKS if data.startswith(mark)), b"")
    encoding = MARKS.get(mark, "utf-8")
    text = data[len(mark) :].decode(encoding, errors="replace")
    lines = [
        (number, line)
        for number, line in enumerate(re.finditer(r"([^\r\n]*)(\r\n|\n|\r|$)", text), start=1)
        if line[1].strip()
    ]
    records: list[tuple[int, Record]] = []
    intact, unterminated = len(data), False
    for number, line in lines:
        try:
            record = json.loads(line[1])
        except (ValueError, RecursionError):
            if number == lines[-1][0] and _is_torn(line[1], bool(line[2]), first=not records):
                intact = len(mark) + len(text[: line.start()].encode(encoding))
                warnings.warn(f"{path}: ignoring line {number}, which was cut short.", stacklevel=2)
                break
            record = None
        if not records:
            _check_header(path, record)
        if not isinstance(record, dict):
            raise damaged(path, number, "it is not a JSON object")
        if not records or record.get("event") == "upgrade":
            _check_version(path, record)
        if "crc" in record and record.pop("crc") != _checksum(record):
            raise damaged(path, number, 'its checksum is wrong (drop "crc" from a line you edit)')
        records.append((number, record))
        unterminated = not line[2]
    return Contents(records, encoding, len(data), intact, unterminated)


def damaged(path: Path, number: int, reason: str) -> JournalError:
    """The error to raise for the damaged line of this `number`."""
    return JournalError(f"{path}, line {number} is damaged: {reason}. Mend it, or delete the line.")


class JournalFile:
    """Appends to a journal. A copy carries on only if nothing has been written since it was made."""

    def __init__(self, path: Path) -> None:
        self.path = path.resolve()  # a simulator may well change the working folder
        self._tail = Contents([], "utf-8", 0, 0, False)

    def read(self) -> list[tuple[int, Record]]:
        """The records, after which `append` will write. The file is not changed until then."""
        if not self.path.exists():
            return []
        found = read(self.path)
        self._tail = replace(found, records=[])
        return found.records

    def check_unchanged(self) -> None:
        """Raise unless the file has the size at which it was last read or written here."""
        if (self.path.stat().st_size if self.path.exists() else 0) != self._tail.size:
            raise JournalError(
                f"{self.path} changed under this run, or since this checkpoint of it was made. "
                "Start the run again from the journal."
            )

    def append(self, records: Iterable[Record]) -> None:
        """Append the `records`, all or none. What a failed call left is cut off, now or by the next call."""
        tail = self._tail
        lines = [json.dumps({**r, "crc": _checksum(r)}, allow_nan=False) + "\n" for r in records]
        data = (("\n" if tail.unterminated else "") + "".join(lines)).encode(tail.encoding)
        with _APPENDING:
            self.check_unchanged()
            try:
                with self.path.open("ab") as file:
                    if tail.intact < tail.size:
                        file.truncate(tail.intact)
                    file.write(data)
                    file.flush()
                    _sync(file.fileno())
                if not tail.intact:
                    _sync_folder(self.path.parent)
            except BaseException:
                with suppress(OSError):
                    os.truncate(self.path, tail.intact)
                with suppress(OSError):
                    self._tail = replace(tail, size=self.path.stat().st_size)
                raise
            size = tail.intact + len(data)
            self._tail = Contents([], tail.encoding, size, size, False)


def _sync(descriptor: int) -> None:
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in NO_SYNC:
            raise


def _sync_folder(path: Path) -> None:
    """Flush a folder, so that a new file's name reaches the disk. Windows and some shares cannot."""
    with suppress(OSError):
        folder = os.open(path, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _checksum(record: Record) -> int:
    return zlib.crc32(json.dumps(record, sort_keys=True).encode())


def _is_torn(line: str, terminated: bool, *, first: bool) -> bool:
    """Whether a crash could have left this `line`. Some file systems pad a lost write with zeros."""
    start = line.strip().rstrip("\0")
    opening = json.dumps({"format": FORMAT})[:-1] if first else "{"
    if not (start.startswith(opening) or opening.startswith(start)) or (first and not start):
        return False
    written_in_full = re.search(r'"crc": \d+\D', start) or (terminated and start.rstrip(",").endswith("}"))
    return not written_in_full


def _check_header(path: Path, record: Any) -> None:
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise JournalError(f"{path} is not a pymoo-mei journal, or its first line is damaged.")


def _check_version(path: Path, record: Record) -> None:
    if record.get("version") not in range(1, VERSION + 1):
        raise JournalError(
            f"{path} has format version {record.get('version')!r}, and this release reads versions "
            f"up to {VERSION}. If a newer release wrote it, upgrade pymoo-mei."
        )
