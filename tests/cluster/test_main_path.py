"""Clusters of each shape store rows, and keep them through stops and starts."""

import signal

import pytest

from harness.data import MIB, rows
from harness.machine import loop_device
from harness.workload import Workload


@pytest.mark.sanitized
@pytest.mark.threaded
@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGINT, signal.SIGKILL])
def test_a_standalone_node_keeps_its_rows(standalone_node, ending):
    stored = rows(600, size=4096)
    standalone_node.load(stored)
    version = standalone_node.put("last", "v")
    standalone_node.process.signal(ending)
    assert standalone_node.process.wait() == (-ending if ending == signal.SIGKILL else 0)
    assert standalone_node.start().contents() == stored | {"last": "v"}
    assert standalone_node.put("last", "w") > version


@pytest.mark.parametrize("size, replicas", [(3, 3), (5, 3), (3, 1), (5, 5)])
def test_a_cluster_outlives_a_minority_of_each_cohort(make_cluster, size, replicas):
    cluster = make_cluster(size, replicas)
    cohorts = [[replica["node"] for replica in entry["replicas"]]
               for entry in cluster.status()["ranges"]]
    assert cohorts == [[f"n{(preferred + i) % size + 1}" for i in range(replicas)]
                       for preferred in range(size)]
    stored = rows(200, prefixes="0AKUZfkz")
    cluster.load(stored)
    for node in cluster.nodes[:replicas // 2]:
        node.kill()
    more = rows(200, prefixes="0AKUZfkz", tag="more")
    cluster.load(more)
    assert cluster.contents() == stored | more
    cluster.kill()
    assert cluster.start().contents() == stored | more
    assert cluster.check() == 400


def test_split_keys_decide_the_ranges(make_cluster):
    cluster = make_cluster(split_keys=["t", "g", "m", "x"])
    assert [entry["from"] and entry["from"]["key"] for entry in cluster.status()["ranges"]] == [
        None, "g", "m", "t", "x"]
    cluster.load({"a": "1", "f": "2", "g": "3", "zz": "4"})
    checked = cluster.admin("cluster", "check", "--json").json()["ranges"]
    assert [entry["replicas"][0]["cells"] for entry in checked] == [2, 1, 0, 0, 1]


def test_the_log_runs_on_a_raw_device(sandbox, new_node):
    with loop_device(sandbox.directory / "device.img", 16 * MIB) as device:
        new_node.admin("log", "format", device)
        new_node.settings.update(log_device=device, log_size=None)
        stored = rows(400, size=64 << 10)  # More than the device holds.
        new_node.start().load(stored)
        new_node.kill()
        assert f"is on {device}; give --log-device" in new_node.refusal(log_device=None)
        assert new_node.start().contents() == stored
        new_node.stop()
        assert not (new_node.data_dir / "log").exists()


@pytest.mark.sanitized
@pytest.mark.threaded
def test_a_rolling_restart_fails_no_call(sandbox, cluster):
    workload = Workload(sandbox, cluster, timeout="100s")
    for node in cluster.nodes:
        node.stop()
        workload.await_writes()
        cluster.start()
    report = workload.finish()
    assert (report["not_applied"], report["unknown"], report["failed_reads"]) == (0, 0, 0)
    cluster.check()


def test_flush_and_compact_reach_every_replica(cluster):
    def tables():
        return [[replica["tables"] for replica in entry["replicas"]]
                for entry in cluster.status()["ranges"]]
    cluster.load(rows(30))
    cluster.await_caught_up()
    cluster.admin("range", "flush", 2)
    assert tables() == [[0] * 3, [1] * 3, [0] * 3]
    cluster.load(rows(30))
    cluster.await_caught_up()
    cluster.admin("range", "flush")
    cluster.admin("range", "compact")
    assert tables() == [[1] * 3] * 3
    assert len(list(cluster[0].data_dir.rglob("*.sst"))) >= 3
    assert "no range 9" in cluster.admin("range", "flush", 9, status=1).err


def test_status_says_what_is_wrong(cluster):
    assert "is healthy" in cluster.admin("cluster", "status", "--wait", "100s").out
    cluster["n2"].kill()
    cluster["n3"].kill()
    cluster.await_leaderless()
    text = cluster.admin("cluster", "status").out
    assert "n2 does not answer" in text and "no leader; 1 of 3 replicas answer" in text
    cluster.admin("cluster", "status", "--wait", "100ms", status=4)
    cluster.admin("cluster", "check", "--timeout", "500ms", status=4)


def test_a_node_serves_while_no_one_reads_its_messages(sandbox, new_node):
    full_pipe = "import os, sys; r, w = os.pipe(); os.set_inheritable(r, True);" \
        "os.write(w, bytes(65536)); os.dup2(w, 2); os.execv(sys.argv[1], sys.argv[1:])"
    new_node.prefix = ("/usr/bin/python3", "-c", full_pipe)
    new_node.start().put("k", "v")
    new_node.stop()
