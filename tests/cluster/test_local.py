"""spinnaker local, and the demo that is built on it."""

import os
import re
import shutil
import signal
import sys
from pathlib import Path

import pytest

from harness.nodes import Reachable
from harness.processes import BUILD, ROOT, is_alive, program, run, wait_until


class Local(Reachable):
    def __init__(self, sandbox, *flags, build=BUILD):
        self.process = sandbox.spawn("local", *local_command(sandbox, *flags, build=build))
        self.process.await_output("cluster status")
        output = self.process.output()
        self.addresses = re.search(r"SPIN_NODES=(\S+)", output)[1]
        table = re.findall(r"^(\w+) +(\d+) +(127\S+)", output, re.MULTILINE)
        self.pids = {name: int(pid) for name, pid, _ in table}
        self.zookeeper = table[0][2]

    def survivors(self):
        return [name for name, pid in self.pids.items() if is_alive(pid)]


def local_command(sandbox, *flags, build=BUILD):
    return [program("spinnaker", build), "local", "--dir", sandbox.directory / "my cluster",
            "--port=0", *flags, "--", "--log-size", "16MiB", "--shards", "1",
            "--join-timeout", "60s"]


@pytest.mark.sanitized
def test_it_keeps_its_data_and_ports_and_outlives_a_node(sandbox):
    first = Local(sandbox)
    assert list(first.pids) == ["zookeeper", "n1", "n2", "n3"]
    assert first.status()["format_version"] == 2
    first.put("A", "before")
    assert "already in use" in run(*local_command(sandbox), status=2).err
    os.kill(first.pids["n1"], signal.SIGKILL)
    first.process.await_output("n1 was ended by signal 9")
    first.put("z", "after")
    assert first.process.stop() == 0
    assert first.survivors() == []

    assert "a cluster of 3 nodes" in run(*local_command(sandbox, "--nodes=5"), status=2).err
    second = Local(sandbox)
    assert second.addresses == first.addresses
    assert second.contents() == {"A": "before", "z": "after"}
    second.process.kill()
    wait_until(lambda: second.survivors() == [], "the children to die with their parent")


def test_it_never_bootstraps_over_existing_nodes(sandbox):
    first = Local(sandbox, "--nodes=1")
    first.put("k", "v")
    assert first.process.stop() == 0
    shutil.rmtree(sandbox.directory / "my cluster" / "zookeeper")
    second = Local(sandbox)
    assert "ZooKeeper has lost the cluster" in second.process.output()
    second.admin("cluster", "restore-metadata", "--zookeeper", second.zookeeper)
    assert second.get("k") == "v"


def test_cluster_of_the_first_release_waits_for_an_upgrade(sandbox, old_build):
    for step, build in enumerate((old_build, BUILD, old_build)):
        local = Local(sandbox, "--nodes=1", build=build)
        local.put(f"k{step}", "v")
        assert local.status()["format_version"] == 1
        assert local.process.stop() == 0
    local = Local(sandbox)
    local.admin("cluster", "upgrade", "--yes")
    assert local.process.stop() == 0
    assert "use a newer Spinnaker" in run(*local_command(sandbox, build=old_build), status=4).err
    assert list(Local(sandbox).contents()) == ["k0", "k1", "k2"]


def test_a_node_that_cannot_start_is_quoted(sandbox):
    message = run(*local_command(sandbox), "--lease=never", status=4).err
    assert "exited with status 2" in message and "'never' is not a time" in message


@pytest.mark.alone
def test_the_demo_runs_and_leaves_nothing_behind(sandbox):
    output = run(sys.executable, ROOT / "tools" / "tour.py", BUILD, timeout=600,
                 env={"TMPDIR": str(sandbox.directory)}).out
    registry = Path("/usr/share/ieee-data/oui.csv").read_bytes()  # It grows with each Debian.
    prefixes = set(re.findall(rb"^MA-L,(\w{6}),", registry, re.M))
    assert len(prefixes) > 30_000 and f"All {len(prefixes):,} rows match" in output
    pids = re.findall(r"^ *(?:zookeeper|n\d) +(\d+) +127|is back as process (\d+)", output, re.M)
    assert len(pids) == 5 and not any(is_alive(old or new) for old, new in pids)
    assert list(sandbox.directory.iterdir()) == []
