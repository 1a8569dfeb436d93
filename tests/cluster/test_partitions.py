"""Each node has a network namespace of its own, and nftables cuts one off from its peers."""

import time

import pytest

from harness.machine import Network
from harness.nodes import Cluster
from harness.workload import Workload
from harness.zookeeper import ZooKeeper

PEER_TIMEOUT = 3  # Seconds; long enough that a busy machine causes no election.


@pytest.fixture
def network(sandbox):
    return Network(sandbox)


@pytest.fixture
def cluster(sandbox, network):
    zookeeper = ZooKeeper(sandbox, f"{Network.HUB}:2181", network.hub.prefix).start()
    cluster = Cluster(sandbox, zookeeper.address, peer_timeout=f"{PEER_TIMEOUT}s",
                      log_stall_timeout="60s")
    cluster.client_prefix = network.hub.prefix
    for node in cluster.nodes:
        network.attach(node)
    cluster.init()
    return cluster.start()


def test_a_leader_that_reaches_zookeeper_but_no_follower_is_replaced(sandbox, network, cluster):
    workload = Workload(sandbox, cluster)
    cut = cluster.leader()
    network.cut_from_peers(cut)
    cluster.leader(other_than=cut)
    cluster.put("B", "without it")
    workload.await_writes()
    assert next(node for node in cluster.status()["nodes"]
                if node["name"] == cut.name)["zookeeper"] == "connected"
    assert cut.get("B") == "without it"
    network.heal(cut)
    cluster.await_healthy()
    workload.finish()
    cluster.check()


def test_a_follower_that_is_cut_off_deposes_no_one(sandbox, network, cluster):
    workload = Workload(sandbox, cluster)
    before = cluster.range()
    cut = cluster.others(cluster[before["leader"]])[0]
    network.cut_from_peers(cut)
    time.sleep(3 * PEER_TIMEOUT)
    cluster.put("B", "without it")
    assert cluster.replica(cut)["last"] != cluster.replica(cluster[before["leader"]])["last"]
    network.heal(cut)
    cluster.await_healthy()
    workload.finish()
    cluster.check()
    after = cluster.range()
    assert (after["leader"], after["epoch"]) == (before["leader"], before["epoch"])
