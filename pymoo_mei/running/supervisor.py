"""A small program that runs one design's steps and writes down how they ended, even if the run is killed.

It is started as a script, in a session or a job of its own, with the design's folder as its argument. It
then works by relative paths, so the study may be renamed meanwhile.
"""

import glob
import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from string import Template
from typing import IO, Any

import psutil

if __name__ == "__main__":  # the package need not be installed
    sys.path[0] = str(Path(__file__).absolute().parents[2])

from pymoo_mei.running import processes

JOB, RUNNING, EXIT, STDOUT, STDERR = ".job.json", ".running.json", ".exit.json", "stdout.txt", "stderr.txt"
# Marker files. IDLE says that the command has ended, and that what it left running seems to do nothing.
# RELEASED is the run's answer: do not wait for that.
IDLE, RELEASED = ".idle", ".released"
PULSE = 2.0  # seconds between signs of life
POLL = 0.1  # seconds between looks at what a command has left running
# Processes are idle if over QUIET seconds they use less than the share BUSY of a core.
QUIET, BUSY = 1.0, 0.05
SETTLED = 1.0  # seconds for which an awaited file must have stayed as it is
SIGNAL_LAG = 2.0  # seconds by which a queue's signal may reach the solver before it reaches this program
SET_CHILD_SUBREAPER = 36  # Linux's prctl option
PATIENCE = 20  # seconds for SLURM to say whether the job is being pre-empted
N_LOOKS = 5  # for a child that the system knows of, and that no list of processes has shown yet
N_ENDINGS = 5  # rounds of ending processes, for those that start others as they go


def start(folder: Path) -> "subprocess.Popen[bytes]":
    """Start the supervisor of a design's `folder` on this machine."""
    return detached(
        [sys.executable, __file__, str(folder)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )


def detached(arguments: list[str], **options: Any) -> "subprocess.Popen[bytes]":
    """Start a process that neither Ctrl-C nor the end of the terminal reaches."""
    if sys.platform == "win32":
        options["creationflags"] = subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW
    return subprocess.Popen(arguments, stdin=subprocess.DEVNULL, start_new_session=True, **options)


def claim(folder: Path, owner: dict[str, Any]) -> bool:
    """Mark the `folder` as taken by `owner`, and return whether it was still free.

    So a job that a queue starts twice solves its design once.
    """
    try:
        with (folder / RUNNING).open("x") as file:
            file.write(json.dumps(owner))
    except FileExistsError:
        return False
    return True


def has_appeared(folder: Path, pattern: str) -> bool:
    """Whether a file in `folder` matches the `pattern`, and has stayed as it is for SETTLED seconds."""
    for name in [pattern, *glob.glob(pattern, root_dir=folder)]:
        with suppress(OSError):
            if abs(time.time() - (folder / name).stat().st_mtime) > SETTLED:
                return True
    return False


def expanded(text: str) -> str:
    """`text` with the present value of each $NAME, or nothing if it has none. $$ stands for $."""
    return Template(text).safe_substitute(defaultdict(str, os.environ))


def write(path: Path, content: dict[str, Any]) -> None:
    """Write `content` as JSON, whole or not at all."""
    draft = path.with_suffix(".part")
    draft.write_text(json.dumps(content))
    draft.replace(path)


class Supervisor:
    """Runs the steps of one `job` in the current folder."""

    def __init__(self, job: dict[str, Any]) -> None:
        self.job, self.deadline = job, time.monotonic() + (job["timeout"] or float("inf"))
        self.pulsed = time.monotonic()
        self.last: subprocess.Popen[bytes] | None = None  # the last step's program, once it has begun
        self.early_ending: dict[str, Any] | None = None  # one that came before the job was cancelled

    def run(self) -> None:
        """Run the steps, end what they leave running, write down how they ended, and exit the process."""
        for name in ("SIGTERM", "SIGINT", "SIGHUP", "SIGUSR1", "SIGUSR2"):
            if hasattr(signal, name):
                signal.signal(getattr(signal, name), self._stop)
        if hasattr(signal, "SIGCONT"):
            signal.signal(signal.SIGCONT, self._go_on)
        with open(STDOUT, "ab") as out, open(STDERR, "ab") as err:
            for number, step in enumerate(self.job["steps"]):
                ending = self._step(step, out, err) | {"step": number}
                if not (succeeded := ending.get("code") in step["exit_codes"]):
                    break
            if succeeded:
                ending |= self._await_leftovers()
            elif self.job["queued"]:
                time.sleep(SIGNAL_LAG)
            os.fsync(out.fileno())
        # A helper that is meant to stay, such as a licence server's, may do so if there is no time-out.
        if self.job["timeout"] or not os.path.exists(RELEASED):
            self._end_all()
        if succeeded and self.job["wait_for"] and not has_appeared(Path(), self.job["wait_for"]):
            ending["awaited until"] = time.time() + self.deadline - time.monotonic()
        write(Path(EXIT), self._unless_preempted(ending))
        os._exit(0)  # before a late signal can undo that

    def _step(self, step: dict[str, Any], out: IO[bytes], err: IO[bytes]) -> dict[str, Any]:
        arguments = [self._moved(argument) for argument in step["command"]]
        # Windows would look for a relative program beside Python first.
        program = os.path.abspath(arguments[0]) if os.path.dirname(arguments[0]) else arguments[0]
        # Some programs trust PWD rather than ask the system.
        env = {**os.environ, "PWD": self._moved(self.job["folder"])}
        if self.job["queued"]:
            env["SLURM_EXPORT_ENV"] = "ALL"  # or srun would pass on no more than sbatch was told to
        env |= {name: text and expanded(text) for name, text in step["env"].items()}
        try:
            with open(step["stdin"] or os.devnull, "rb") as given:
                solver = subprocess.Popen(
                    [program, *arguments[1:]],
                    stdin=given,
                    stdout=out,
                    stderr=err,
                    env={name: value for name, value in env.items() if value is not None},
                )
        except OSError as error:
            return {"cannot start": f"{error.strerror}: {error.filename or program}"}
        self.last = solver if step is self.job["steps"][-1] else None
        while (left := self._pulse()) > 0:
            with suppress(subprocess.TimeoutExpired):
                return {"code": solver.wait(min(left, PULSE))}
            _reap(solver.pid)
        return {"timeout": self.job["timeout"]}

    def _moved(self, argument: str) -> str:
        """A path as it is now, if the study's folder or that of its runs has been renamed."""
        folder, home = Path(self.job["folder"]), Path(self.job["home"])
        if folder.exists() or not Path(argument).is_relative_to(home):
            return argument
        if Path(argument) == folder:
            return os.getcwd()
        depth = len(folder.relative_to(home).parts)
        return (
            argument
            if home.exists()
            else str(Path.cwd().parents[depth - 1] / Path(argument).relative_to(home))
        )

    def _await_leftovers(self) -> dict[str, Any]:
        """Wait for the processes that the steps have left running. Returns the ending of a time-out, or {}.

        A command may leave the solver itself in the background, or only a helper that never ends.
        """
        files, since, used = _files() if self._leftovers() else None, time.monotonic(), None
        while left := self._leftovers():
            if os.path.exists(RELEASED) or (
                self.job["wait_for"] and has_appeared(Path(), self.job["wait_for"])
            ):
                break
            if self._pulse() <= 0:
                return {"timeout": self.job["timeout"], "idle": os.path.exists(IDLE)}
            if used is None or time.monotonic() - since > QUIET:
                files, before, used = (
                    files if files and files == _files() else None,
                    used,
                    _seconds_used(left),
                )
                if files and before is not None and abs(used - before) < BUSY * (time.monotonic() - since):
                    Path(IDLE).touch()
                else:
                    Path(IDLE).unlink(missing_ok=True)
                since = time.monotonic()
            time.sleep(POLL if files else QUIET / 2)
        return {}

    def _leftovers(self) -> set[Any]:
        """The processes that are left. One look can miss a daemon, whose parent forks and ends meanwhile."""
        for _ in range(N_LOOKS):
            may_have_child = _reap(None)
            found = {*processes.family(os.getpid()), *processes.marked(self.job["mark"])}
            if found or not may_have_child:
                break
        return found

    def _end_all(self) -> None:
        for _ in range(N_ENDINGS):
            if not (left := self._leftovers()):
                return
            processes.end(left)

    def _pulse(self) -> float:
        """Give a sign of life. Returns the seconds that are left."""
        with suppress(OSError):
            os.utime(RUNNING)
        self.pulsed = time.monotonic()
        return self.deadline - self.pulsed

    def _unless_preempted(self, ending: dict[str, Any]) -> dict[str, Any]:
        """The `ending`, or a stop if SLURM has cut a step short.

        With a grace time, only what srun has started gets the signal, and it may then exit with 0.
        """
        if not self.job["queued"] or "code" not in ending:
            return ending
        since = _preempted_since()
        steps = self.job["steps"][: ending["step"] + 1]
        # A script may end a step of its own, and srun ends that of a solver that fails.
        is_telling = since is None or any(Path(step["command"][0]).name == "srun" for step in steps)
        if since or (is_telling and ending["code"] in steps[-1]["exit_codes"] and _has_cancelled_step()):
            return {"stopped": int(signal.SIGTERM), "by": "pre-emption" if since else "SLURM"}
        return ending

    def _go_on(self, number: int, frame: Any) -> None:
        """On SIGCONT, give back the time spent suspended, and note whether the last step has ended well.

        SLURM also sends it just before it cancels a job. What has ended by then was not cut short.
        """
        now, steps = time.monotonic(), self.job["steps"]
        self.deadline, self.pulsed = self.deadline + now - self.pulsed, now
        if (
            self.job["queued"]
            and not self.job["wait_for"]
            and self.last is not None
            and (code := self.last.poll()) in steps[-1]["exit_codes"]
            and not _reap(None)
        ):
            self.early_ending = {"code": code, "step": len(steps) - 1}

    def _stop(self, number: int, frame: Any) -> None:
        """On a signal, end all processes, write down the stop, and exit.

        A solver that is cut short gives no result, whatever it makes of that itself.
        """
        try:
            self._end_all()
            if not os.path.exists(EXIT):
                write(Path(EXIT), self._unless_preempted(self.early_ending or {"stopped": number}))
        finally:
            os._exit(1)


def _preempted_since() -> str | None:
    """When SLURM chose this job for pre-emption. Empty if it has not, and None if it does not say."""
    if "SLURM_JOB_ID" not in os.environ:
        return None
    env = {k: v for k, v in os.environ.items() if not k.startswith(("SQUEUE_", "SLURM_TIME_FORMAT"))}
    arguments = ["squeue", "--noheader", f"--jobs={os.environ['SLURM_JOB_ID']}", "--Format=PreemptTime"]
    with suppress(OSError, subprocess.SubprocessError):
        said = subprocess.run(arguments, capture_output=True, errors="replace", env=env, timeout=PATIENCE)
        if found := re.fullmatch(r"([0-9-]+T[0-9:]+)|N/A|None", said.stdout.strip()):
            return found[1] or ""
    return None


def _has_cancelled_step() -> bool:
    """Whether slurmstepd has written to standard error that it ended a step."""
    with suppress(OSError), open(STDERR, "rb") as file:
        return any(re.search(rb"\*\*\* STEP \S+ ON \S+ CANCELLED AT", line) for line in file)
    return False


def _adopt_orphans() -> None:
    """On Linux, become the parent of any descendant that loses its own, whatever it does to get away."""
    if sys.platform == "linux":
        with suppress(ImportError, OSError, AttributeError):
            import ctypes

            ctypes.CDLL(None).prctl(SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def _reap(solver: int | None) -> bool:
    """Reap the adopted processes that have ended, lest a script that watches one take it for alive.

    Returns whether any child may be left.
    """
    try:
        while sys.platform == "linux":
            ended = os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
            if ended is None or ended.si_pid == solver:
                break
            os.waitpid(ended.si_pid, 0)
    except ChildProcessError:
        return False
    return True


def _files() -> dict[str, tuple[int, int]]:
    """The size and the time of the last change of each of the solver's files, by name."""
    found = {}
    for name in glob.glob("**", recursive=True):
        with suppress(OSError):
            status = os.stat(name)
            found[name] = status.st_size, status.st_mtime_ns
    return found


def _seconds_used(processes: set[Any]) -> float:
    total = 0.0
    for process in processes:
        with suppress(psutil.Error):
            total += sum(process.cpu_times()[:4])
    return total


def main(argument: str) -> None:
    """Supervise the design in the folder `argument`, unless another supervisor has claimed it."""
    os.chdir(argument)
    _adopt_orphans()
    if claim(Path(), {"host": socket.gethostname(), "pid": os.getpid(), "argument": argument}):
        Supervisor(json.loads(Path(JOB).read_bytes())).run()


if __name__ == "__main__":
    main(sys.argv[1])
