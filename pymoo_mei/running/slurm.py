"""One SLURM job for a design's supervisor. Only sbatch and squeue are used, so no accounting is needed."""

import os
import re
import shlex
import subprocess
import sys
import threading
import time
import warnings
from dataclasses import dataclass, field
from pathlib import Path

from pymoo_mei.campaign.evaluations import SetupError, Stopped
from pymoo_mei.running import supervisor

ID, LOG = ".slurm", "slurm.txt"  # in the design's folder: sbatch's answer, and the job's own messages
# sbatch's options that are set here, or that would break one job for each design.
OURS = (
    "array",
    "chdir",
    "error",
    "input",
    "output",
    "parsable",
    "quiet",
    "requeue",
    "test-only",
    "wait",
    "wrap",
)
# Seconds between looks at the queue: a fifth of the time for which nothing has changed, within these.
SOON, SELDOM = 5.0, 60.0
PATIENCE = 120  # seconds for an answer from SLURM
# How a job can end through no fault of its design.
STOPS = {
    "CANCELLED": "was cancelled",
    "PREEMPTED": "was pre-empted",
    "NODE_FAIL": "lost its node",
    "BOOT_FAIL": "lost its node",
    "DEADLINE": "missed its deadline",
    "TIMEOUT": "reached the queue's time limit",
    "OUT_OF_MEMORY": "ran out of memory",
}
GONE = "GONE"  # SLURM forgets a job some minutes after its end
ENDS = (*STOPS, "COMPLETED", "FAILED", GONE)
FULL = re.compile(r"(Max|Grp)Submit|temporarily|job queue full", re.IGNORECASE)
DOWN = re.compile(r"(?i)unable to contact|timed out|connection refused|zero bytes|partition not available")
# What a trial is told while nodes are drained. A real job then waits, and is refused if no node could run it.
NO_NODE = re.compile(r"(?i)node (configuration is )?not available|nodes are busy")
STUCK = re.compile(r"Partition|PerJob|Invalid|Never|Held|BadConstraints")  # reasons to wait that do not pass


def check(options: list[str]) -> list[str]:
    """Raise a `SetupError` if SLURM refuses these `options`. Returns a note if it cannot tell just now."""
    try:
        answer = _ask(["sbatch", *options, "--test-only", "--wrap=true"])
    except OSError:
        raise SetupError(
            "[run.slurm] needs sbatch on the PATH. Run the study on the cluster's login node."
        ) from None
    if not answer.returncode or FULL.search(answer.stderr):
        return []
    if not DOWN.search(answer.stderr) and not NO_NODE.search(answer.stderr):
        raise _refusal(answer.stderr)
    said = " ".join(answer.stderr.split()).rstrip(".")
    return [f"SLURM could start no job just now, so [run.slurm] is not checked: {said}."]


def submit(folder: Path, options: list[str], halt: threading.Event) -> None:
    """Submit the job of a design's `folder`. While SLURM is full or down, wait until `halt` is set.

    sbatch itself writes the job's number to the folder, so a run that is killed now still finds it.
    """
    script = "exec " + shlex.join([sys.executable, supervisor.__file__, str(folder)])
    # SLURM fills in each % of this path, unless it holds a backslash. It then takes one off each pair.
    log = str(folder / LOG)
    log = log.replace("\\", "\\\\") if "\\" in log else log.replace("%", "%%")
    own = ["--parsable", "--no-requeue", f"--chdir={folder}", f"--output={log}", f"--wrap={script}"]
    arguments, pause = ["sbatch", f"--job-name=pymoo-mei-{folder.name}", *options, *own], SOON
    while True:
        with (folder / ID).open("wb") as answer:
            sbatch = supervisor.detached(arguments, stdout=answer, stderr=subprocess.PIPE)
            said = sbatch.communicate()[1].decode(errors="replace")
        if Job.of(folder):
            return
        if sbatch.returncode >= 0 and not FULL.search(said) and not DOWN.search(said):
            raise _refusal(said)
        if pause == SOON and said:
            warnings.warn(f"SLURM takes no job just now, so the run waits. {said.strip()}", stacklevel=1)
        if halt.wait(pause):
            raise Stopped("The run was interrupted.")
        pause = min(2 * pause, SELDOM)


@dataclass(frozen=True)
class Job:
    """A SLURM job. `cluster` is empty for the default one."""

    number: str
    cluster: str

    @classmethod
    def of(cls, folder: Path) -> "Job | None":
        """The job that was submitted for a design's `folder`, or None."""
        try:
            found = re.search(r"(?m)^([0-9]+)(?:;(\S+))?$", (folder / ID).read_text(errors="replace"))
        except OSError:
            return None
        return None if found is None else cls(found[1], found[2] or "")

    def state(self, *, hurry: bool = False) -> str:
        """SLURM's state of the job as last seen, or "" if it has not been looked for yet."""
        return _queue(self.cluster).state(self.number, hurry)


def scancel(jobs: list[Job]) -> str:
    """The command line that ends these `jobs`."""
    commands = (
        ["scancel", *[f"--clusters={name}"] * bool(name), *(j.number for j in jobs if j.cluster == name)]
        for name in dict.fromkeys(job.cluster for job in jobs)
    )
    return "; ".join(map(" ".join, commands))


@dataclass
class _Queue:
    """The states of our jobs on one cluster. One call of squeue serves all, whichever thread asks."""

    cluster: str
    states: dict[str, str] = field(default_factory=dict)
    listed: dict[str, list[str]] = field(default_factory=dict)  # the latest answer: states and reasons
    looked: float = -SELDOM
    changed: float = 0.0
    lock: threading.Lock = field(default_factory=threading.Lock)
    told: set[str] = field(default_factory=set)

    def state(self, number: str, hurry: bool) -> str:
        with self.lock:
            now = time.monotonic()
            if number not in self.states:
                self.states[number], self.changed = self.listed.get(number, [""])[0], now
            if now - self.looked >= (SOON if hurry else min(max((now - self.changed) / 5, SOON), SELDOM)):
                self._look()
                self.looked = time.monotonic()
            return self.states[number]

    def _look(self) -> None:
        """Update the states from squeue. If SLURM does not answer, the jobs are taken to go on."""
        arguments = ["squeue", "--all", "--noheader", "--states=all", "--format=%i|%T|%r"]
        arguments.append(f"--user={os.getuid()}")
        arguments.append(f"--clusters={self.cluster}" if self.cluster else "--federation")
        try:
            answer = _ask(arguments)
        except OSError as error:
            answer = subprocess.CompletedProcess(arguments, 1, "", str(error))
        if answer.returncode:
            self._tell("squeue", f"squeue fails, so jobs are taken to go on. {answer.stderr.strip()}")
            return
        # A job of a federation is REVOKED at its origin while it is alive on a sibling.
        rows = re.findall(r"(?m)^\s*(\d+)\|(\w+)\|(.*)", answer.stdout)
        self.listed = {number: rest for number, *rest in sorted(rows, key=lambda row: row[1] != "REVOKED")}
        for number, before in self.states.items():
            state, reason = self.listed.get(number, (before if before in ENDS else GONE, ""))
            if state != before:
                self.states[number], self.changed = state, time.monotonic()
            if state == "PENDING" and STUCK.search(reason):
                self._tell(reason, f"The SLURM job {number} may never start: {reason}. Check [run.slurm].")

    def _tell(self, subject: str, text: str) -> None:
        if subject not in self.told:
            self.told.add(subject)
            warnings.warn(text, stacklevel=1)


_QUEUES: dict[str, _Queue] = {}


def _queue(cluster: str) -> _Queue:
    return _QUEUES.setdefault(cluster, _Queue(cluster))


def _ask(arguments: list[str]) -> "subprocess.CompletedProcess[str]":
    """Run a SLURM command, without the user's own settings for squeue, which might hide a job."""
    env = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
    try:
        return subprocess.run(
            arguments,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            errors="replace",
            env=env,
            timeout=PATIENCE,
        )
    except subprocess.TimeoutExpired:
        return subprocess.CompletedProcess(arguments, 1, "", f"{arguments[0]} timed out.")


def _refusal(said: str) -> SetupError:
    lines = " ".join(line.strip() for line in said.splitlines() if "--help" not in line)
    return SetupError(
        f"SLURM refuses the job: {lines.rstrip('.')}. The keys of [run.slurm] are sbatch's long options."
    )
