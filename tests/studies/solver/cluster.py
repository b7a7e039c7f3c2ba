"""A real SLURM of one node, in a scratch folder and on the loopback address."""

import getpass
import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest import mock

import psutil

from tests.studies.helpers import wait_for

PATH = f"{os.environ['PATH']}:/usr/sbin"
LACKING = [name for name in ("munged", "slurmctld", "slurmd", "sbatch") if not shutil.which(name, path=PATH)]
CONFIGURATION = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_min_interval=0,sched_interval=1
SlurmdParameters=config_overrides
PreemptType=preempt/partition_prio
PreemptMode=CANCEL
ReturnToService=2
KillWait=5
NodeName={host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=1000
PartitionName=usual Nodes=ALL Default=YES PriorityTier=1
PartitionName=graceful Nodes=ALL PriorityTier=1 GraceTime=30
PartitionName=urgent Nodes=ALL PriorityTier=2
"""
HOST = socket.gethostname().partition(".")[0]


def slurm(*arguments):
    assert "SLURM_CONF" in os.environ  # or it would look for a server by DNS
    return subprocess.run(list(map(str, arguments)), capture_output=True, text=True).stdout.strip()


@contextmanager
def cluster():
    """Meanwhile SLURM's commands use it."""
    with ExitStack() as stack:
        folder = Path(
            stack.enter_context(tempfile.TemporaryDirectory(dir="/tmp"))
        )  # a socket's path is short
        folder.chmod(0o755)
        with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as other:
            ports = [each.getsockname()[1] for each in (one, other)]
        for name in ("state", "spool"):
            (folder / name).mkdir()
        (folder / "key").touch(0o600)
        (folder / "key").write_bytes(os.urandom(64))
        (folder / "slurm.conf").write_text(
            CONFIGURATION.format(host=HOST, ports=ports, user=getpass.getuser(), folder=folder)
        )
        stack.enter_context(mock.patch.dict(os.environ, SLURM_CONF=str(folder / "slurm.conf")))

        servers = []

        def serve(name, *options):
            log = stack.enter_context((folder / f"{name}.out").open("w"))
            server = subprocess.Popen([shutil.which(name, path=PATH), *options], stdout=log, stderr=log)
            servers.append(stack.enter_context(server))
            stack.callback(server.terminate)

        files = [f"--{name}-file={folder}/{name}" for name in ("key", "pid", "log", "seed")]
        serve("munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *files)
        wait_for((folder / "munge.socket").exists)
        serve("slurmctld", "-D")
        serve("slurmd", "-D")
        wait_for(lambda: slurm("sinfo", "--noheader", "--format=%T") == "idle")
        sockets = [each for server in servers for each in psutil.Process(server.pid).net_connections()]
        assert {each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
        yield
        slurm("scancel", f"--user={getpass.getuser()}")
        wait_for(lambda: not slurm("squeue", "--noheader"))
