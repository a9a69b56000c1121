"""Dask and MPI on two hosts, which are network namespaces. Only root can make those."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from support import command_line, ended, started, wait_until

pytestmark = pytest.mark.slow

TOOLS = Path(sys.executable).parent
NEAR, FAR = "10.77.0.1", "10.77.0.2"
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}

# Stands in for ssh. A host needs a name of its own, or MPI would share memory with it.
REMOTE_SHELL = """#!/bin/bash
while [[ $1 == -* ]]; do shift; done
host=$1; shift
exec ip netns exec {prefix}$host unshare --uts bash -c "hostname $host; $*"
"""


class Hosts:
    def __init__(self, folder):
        self.prefix, self.shell = f"mpo-{os.getpid()}-", folder / "ssh"
        self.shell.write_text(REMOTE_SHELL.format(prefix=self.prefix))
        self.shell.chmod(0o755)

    def on(self, host, *words):
        return ["ip", "netns", "exec", self.prefix + host, *map(str, words)]

    def ip(self, host, words):
        subprocess.run(["ip", "-n", self.prefix + host, *words.split()], check=True)

    def cut(self, seconds):
        self.ip(FAR, "link set wire down")
        time.sleep(seconds)
        self.ip(FAR, "link set wire up")

    def bytes_from_afar(self):
        count = self.on(FAR, "cat", "/sys/class/net/wire/statistics/tx_bytes")
        return int(subprocess.check_output(count))


@pytest.fixture
def hosts(tmp_path):
    hosts = Hosts(tmp_path)
    with ExitStack() as stack:
        for name in (hosts.prefix + NEAR, hosts.prefix + FAR):
            if not shutil.which("ip") or subprocess.run(["ip", "netns", "add", name]).returncode:
                pytest.skip("network namespaces cannot be made")
            stack.callback(subprocess.run, ["ip", "netns", "delete", name])
        hosts.ip(NEAR, f"link add wire type veth peer name wire netns {hosts.prefix}{FAR}")
        for host in (NEAR, FAR):
            for words in (f"address add {host}/24 dev wire", "link set wire up", "link set lo up"):
                hosts.ip(host, words)
        yield hosts


def at_work(out):
    return any(out.glob("work/pass-002/outcomes-*.h5"))


@pytest.mark.parametrize("given_up", [False, True])
def test_dask_with_a_link_cut(hosts, scenario_file, tmp_path, assert_same_field, given_up):
    """A worker that the scheduler has given up still writes, while another does its task."""
    pytest.importorskip("distributed")
    out, address, log = tmp_path / "run", f"tcp://{NEAR}:8786", tmp_path / "scheduler.log"
    environment = (
        os.environ | {"DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL": "3s"} if given_up else None
    )
    with ExitStack() as stack:
        scheduler = hosts.on(NEAR, TOOLS / "dask", "scheduler", "--host", NEAR, "--no-dashboard")
        file = stack.enter_context(log.open("w"))
        stack.enter_context(started(scheduler, env=environment, stdout=file, stderr=file))
        for host in (NEAR, FAR):
            worker = ["worker", address, "--host", host, "--nthreads", 1, "--no-dashboard"]
            stack.enter_context(
                started(hosts.on(host, TOOLS / "dask", *worker), cwd=tmp_path, **QUIET)
            )
        wait_until(lambda: log.read_text().count("Register worker") >= 2)
        run = command_line(
            "run", scenario_file, "--out", out, "--no-report", "--scheduler", address
        )
        driver = stack.enter_context(started(hosts.on(NEAR, *run)))
        wait_until(lambda: at_work(out))
        hosts.ip(FAR, "link set wire down")
        if given_up:
            wait_until(lambda: "failed to heartbeat" in log.read_text())
        hosts.cut(5)
        outcome = ended(driver)
    assert outcome.returncode == 0, outcome.stderr
    assert hosts.bytes_from_afar() > 10_000
    assert_same_field(out)


@pytest.mark.parametrize("library", ["mpich", "openmpi"])
def test_mpi_with_a_link_cut(hosts, scenario_file, tmp_path, assert_same_field, library):
    """`MPO_OD_OPEN_MPI` is the folder in which Open MPI 5 is installed."""
    pytest.importorskip("mpi4py")
    out, environment = tmp_path / "run", dict(os.environ)
    if library == "mpich":
        launcher = [TOOLS / "mpiexec", "-launcher", "ssh", "-launcher-exec", hosts.shell]
        launcher += ["-iface", "wire", "-hosts", f"{NEAR}:2,{FAR}:1"]
    else:
        root = Path(os.environ.get("MPO_OD_OPEN_MPI") or pytest.skip("Open MPI is not named"))
        environment["MPI4PY_LIBMPI"] = str(root / "lib/libmpi.so.40")
        launcher = [root / "bin/mpiexec", "--allow-run-as-root", "--host", f"{NEAR}:2,{FAR}:1"]
        launcher += ["--prtemca", "plm_ssh_agent", hosts.shell, "--bind-to", "none"]
        launcher += ["--mca", "pml", "ob1", "--mca", "btl", "tcp,self"]
        launcher += ["-x", "MPI4PY_LIBMPI"]
    run = command_line("run", scenario_file, "--out", out, "--no-report")
    words = hosts.on(NEAR, *launcher, "-n", 3, *run)
    with started(words, env=environment, stdin=subprocess.DEVNULL) as process:
        wait_until(lambda: at_work(out) or process.poll() is not None)
        hosts.cut(8)
        waited, outcome = process.poll() is None, ended(process)
    assert outcome.returncode == 0, outcome.stderr
    assert waited and hosts.bytes_from_afar() > 5_000  # the data go through the files
    assert_same_field(out)
