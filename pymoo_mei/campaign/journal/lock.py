"""One process at a time may write a journal."""

import errno
import os
import tempfile
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

from pymoo_mei.campaign.journal.journal_file import JournalError

NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL)

_turns: Counter[Path] = Counter()  # how often each journal was taken in this process


class Lock:
    """The lock on a journal, which keeps other processes out.

    It is shared within a process, since `minimize` works on a copy and notebooks keep old objects.
    """

    def __init__(self, journal: Path) -> None:
        self.journal = journal
        self._held: Any = None
        self._turn: int | None = None
        self._lockable: bool | None = None

    @property
    def is_latest(self) -> bool:
        """Whether it is held, and no other run in this process has taken the journal since."""
        return self._turn == _turns[self.journal]

    def acquire(self) -> None:
        if self._turn is not None:
            return
        if self._lockable is None:
            self._lockable = self._can_lock()
        if self._lockable:
            from filelock import FileLock, Timeout

            lock = FileLock(f"{self.journal}.lock", thread_local=False, is_singleton=True)
            try:
                lock.acquire(timeout=0)
            except Timeout:
                raise JournalError(
                    f"{self.journal} is in use by another process. Stop that one, or wait until it has ended."
                ) from None
            self._held = lock
        _turns[self.journal] += 1
        self._turn = _turns[self.journal]

    def release(self) -> None:
        held, self._held, self._turn = self._held, None, None
        if held is not None:
            held.release()

    def __getstate__(self) -> dict[str, Any]:
        return vars(Lock(self.journal))

    def _can_lock(self) -> bool:
        """Whether the file system offers locks. It warns if not.

        This is asked first, since filelock would fall back on a marker file that outlives a killed run.
        """
        if os.name != "posix":
            return True
        import fcntl

        with tempfile.TemporaryFile(dir=self.journal.parent) as probe:
            try:
                fcntl.flock(probe.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno not in NO_LOCKS:
                    raise
                warnings.warn(
                    f"The file system of {self.journal} offers no locks ({error.strerror}). The journal "
                    "works, but see to it yourself that only one run uses it at a time.",
                    stacklevel=2,
                )
                return False
        return True
