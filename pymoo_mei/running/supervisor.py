"""A small program that runs one solver and writes down how it ended, even if the run was killed meanwhile.

It is started as a script, in a session of its own, with the design's folder as its argument.
"""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

JOB, RUNNING, EXIT, STDOUT, STDERR = ".job.json", ".running.json", ".exit.json", "stdout.txt", "stderr.txt"
PULSE = 10.0  # seconds between signs of life


def supervise(folder: Path) -> None:
    """Run the job in `folder`, and wait for it."""
    arguments, quiet = [sys.executable, __file__, str(folder)], subprocess.DEVNULL
    child = subprocess.Popen(arguments, stdin=quiet, stdout=quiet, stderr=quiet, start_new_session=True)
    try:
        child.wait()
    except BaseException:
        child.terminate()
        raise


def main(argument: str) -> None:
    folder = Path(argument)
    job = json.loads((folder / JOB).read_bytes())
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: _stop())
    _write(folder / RUNNING, {"host": socket.gethostname(), "pid": os.getpid(), "argument": argument})
    with (folder / STDOUT).open("wb") as out, (folder / STDERR).open("wb") as err:
        try:
            # Some programs trust PWD rather than ask the system.
            solver = subprocess.Popen(
                job["command"], cwd=folder, stdout=out, stderr=err, env={**os.environ, "PWD": argument}
            )
        except OSError as error:
            ending: dict[str, Any] = {"cannot start": error.strerror}
        else:
            ending = _await(solver, folder, job["timeout"])
        os.fsync(out.fileno())
    _write(folder / EXIT, ending)
    (folder / RUNNING).unlink(missing_ok=True)


def _await(solver: "subprocess.Popen[bytes]", folder: Path, timeout: float | None) -> dict[str, Any]:
    deadline = time.monotonic() + (timeout or float("inf"))
    while (left := deadline - time.monotonic()) > 0:
        with suppress(subprocess.TimeoutExpired):
            return {"code": solver.wait(min(left, PULSE))}
        with suppress(OSError):
            os.utime(folder / RUNNING)
    _end_solver()
    return {"timeout": timeout}


def _stop() -> None:
    """A solver that is cut short leaves no ending, whatever it makes of that itself."""
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    try:
        _end_solver()
    finally:
        os._exit(1)


def _end_solver() -> None:
    from pymoo_mei.running import processes

    processes.end(processes.family(os.getpid()))


def _write(path: Path, content: dict[str, Any]) -> None:
    draft = path.with_suffix(".part")
    draft.write_text(json.dumps(content))
    draft.replace(path)


if __name__ == "__main__":
    sys.path[0] = str(Path(__file__).parents[2])
    main(sys.argv[1])
