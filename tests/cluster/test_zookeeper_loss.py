"""ZooKeeper goes away, and comes back with nothing."""

import time

import pytest

from harness.nodes import Cluster
from harness.processes import wait_until
from harness.workload import Workload


@pytest.fixture
def cluster(sandbox, own_zookeeper):
    # A leader that a busy machine made resign could not be replaced without ZooKeeper.
    cluster = Cluster(sandbox, own_zookeeper.address, peer_timeout="10s", log_stall_timeout="60s")
    cluster.init()
    return cluster.start()


def await_zookeeper_state(cluster, state):
    wait_until(lambda: {node["zookeeper"] for node in cluster.status()["nodes"] if node["up"]}
               == {state}, f"the nodes to find ZooKeeper {state}")


def restore(cluster, root=None, status=0):
    return cluster.admin("cluster", "restore-metadata", "--zookeeper",
                         root or cluster.zookeeper_root, "--timeout", "60s", status=status)


def test_a_minute_without_zookeeper_and_then_an_empty_one(sandbox, own_zookeeper, cluster):
    workload = Workload(sandbox, cluster, timeout="100s")
    own_zookeeper.wipe()
    back_at = time.monotonic() + 60
    await_zookeeper_state(cluster, "unreachable")
    while time.monotonic() < back_at:
        workload.await_writes()
        time.sleep(1)

    own_zookeeper.start()
    await_zookeeper_state(cluster, "empty")
    for node in cluster.nodes:
        node.process.await_output("spin-admin cluster restore-metadata")
    refusal = cluster[0].refusal(data_dir=sandbox.directory / "new", listen=sandbox.address(),
                                 peer_listen=sandbox.address())
    assert "holds no cluster" in refusal
    workload.await_writes()

    old = cluster.range()
    restore(cluster)
    await_zookeeper_state(cluster, "connected")
    cluster[old["leader"]].kill()
    cluster.leader(other_than=cluster[old["leader"]])
    assert cluster.range()["epoch"] > old["epoch"]
    cluster.start()
    report = workload.finish()
    assert (report["not_applied"], report["unknown"], report["failed_reads"]) == (0, 0, 0)
    cluster.check()


def test_metadata_is_restored_from_nodes_that_started_without_it(own_zookeeper, cluster):
    a, b, c = cluster.nodes
    cluster.put("A", "kept")
    cluster.check()
    assert "nothing to restore" in restore(cluster, status=2).err
    assert "its own ZooKeeper" in restore(cluster, own_zookeeper.fresh_root(), status=2).err
    for node in cluster.nodes:
        node.stop()
        node.settings["join_timeout"] = "1s"
    own_zookeeper.wipe()
    own_zookeeper.start()

    assert a.start().get("A", "--timeline") == "kept"
    assert "no answer from n2, n3" in restore(cluster, status=4).err
    b.start()
    await_zookeeper_state(cluster, "empty")
    cluster.cli("get", "A", timeout="1s", status=4)
    restore(cluster)
    assert cluster.get("A") == "kept"

    c.wipe()
    c.settings["join_timeout"] = "60s"
    assert cluster.start().check() == 1
    assert "may have forgotten" in c.process.output()


def test_a_second_init_by_mistake_captures_no_node(own_zookeeper, cluster):
    cluster.put("A", "kept")
    own_zookeeper.wipe()
    own_zookeeper.start()
    cluster.init()
    await_zookeeper_state(cluster, "foreign")
    assert cluster.get("A") == "kept"
    assert "already holds cluster" in restore(cluster, status=2).err

    root = own_zookeeper.fresh_root()
    restore(cluster, root)
    for node in cluster.nodes:
        node.stop()
        node.settings["zookeeper"] = root
    assert "another cluster" in cluster[0].refusal(zookeeper=cluster.zookeeper_root,
                                                   join_timeout="5s")
    assert cluster.start().get("A") == "kept"
