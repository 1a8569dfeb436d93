"""Real nodes over a real RDMA device, whose address is $RDMA_ADDRESS."""

import base64
import os
import random
from pathlib import Path

from harness.nodes import Node
from harness.processes import wait_until
from harness.security import Keys, write_private
from transport_bench import measure
from verbs_cluster import ADDRESS, start_cluster, verbs_totals

MIB = 1 << 20
LARGEST_PACKET = 4096


def links(cluster):
    """{("n1", "n2"): "rdma", ...}, as each end reports it."""
    return {(node["name"], link["node"]): link["transport"]
            for node in cluster.status()["nodes"] for link in node["links"]}


def device_packets():
    """What the devices themselves have counted as sent: Soft-RoCE's counter, or an adapter's."""
    ports = Path("/sys/class/infiniband")
    counters = [*ports.glob("*/ports/*/hw_counters/sent_pkts"),
                *ports.glob("*/ports/*/counters/port_unicast_xmit_packets")]
    assert counters, "the device has no packet counter that this test knows"
    return sum(int(counter.read_text()) for counter in counters)


def incompressible_rows(prefix, count, size):
    noise = random.Random(prefix)
    return {f"{prefix}{i:04}": base64.b64encode(noise.randbytes(size * 3 // 4)).decode()
            for i in range(count)}


def test_cluster_survives_its_leader_and_ships_sstables_over_verbs(sandbox, zookeeper):
    cluster = start_cluster(sandbox, zookeeper, ["rdma"] * 3, log_segment_size="1MiB",
                            log_retain="0")
    assert list(links(cluster).values()) == ["rdma"] * 6

    # Every key sorts into range 1.
    rows = incompressible_rows("A", 64, 16384)
    packets = device_packets()
    cluster.load(rows)
    wait_until(lambda: device_packets() - packets >= 2 * MIB // LARGEST_PACKET,
               "the device to carry the rows to both followers")

    lost = cluster.leader()
    lost.kill()
    cluster.leader(other_than=lost)
    # More than the log keeps, so that the rows can only come back as SSTables.
    missed = incompressible_rows("B", 112, 65536)
    cluster.load(missed)
    cluster.admin("range", "flush", "--timeout", "120s", status=None)

    packets = device_packets()
    cluster.start()
    assert cluster.check() == len(rows) + len(missed)
    assert cluster.replica(lost)["shipments_installed"] >= 1
    assert device_packets() - packets >= 4 * MIB // LARGEST_PACKET
    assert list(links(cluster).values()) == ["rdma"] * 6
    for key, value in (rows.popitem(), missed.popitem()):
        assert cluster.get(key) == value
    lost.stop()
    assert verbs_totals(lost)["bytes_received"] >= 4 * MIB


def test_mixed_cluster_uses_verbs_where_both_ends_can(sandbox, zookeeper):
    cluster = start_cluster(sandbox, zookeeper, ["auto", "tcp", "auto"])
    expected = {("n1", "n3"): "rdma", ("n1", "n2"): "tcp", ("n2", "n3"): "tcp"}
    expected |= {(far, near): kind for (near, far), kind in expected.items()}
    wait_until(lambda: links(cluster) == expected, f"the links {expected}", period=1)
    cluster.put("key", "value")
    assert cluster.check() == 1


def test_verbs_replace_tls_only_when_asked_and_only_with_the_secret(sandbox, zookeeper):
    tls = Keys(sandbox.directory / "keys").issue("all", change=("$names", f"$names,IP:{ADDRESS}"))
    cluster = start_cluster(sandbox, zookeeper, ["auto"] * 3, unencrypted=["n1", "n3"], **tls)
    expected = {("n1", "n3"): "rdma", ("n1", "n2"): "tcp", ("n2", "n3"): "tcp"}
    expected |= {(far, near): kind for (near, far), kind in expected.items()}
    wait_until(lambda: links(cluster) == expected, f"the links {expected}", period=1)

    other = cluster["n3"]
    other.stop()
    assert "--cluster-secret-file" in other.refusal(cluster_secret_file=None)
    other.settings |= {"transport": "rdma", "cluster_secret_file": write_private(
        sandbox.directory / "other-secret", "x" * 32)}
    other.start().process.await_output("it has another cluster secret")
    assert "is up" not in other.process.output()


def test_low_memlock_limit_is_refused_with_the_remedy(sandbox):
    node = Node(sandbox, "standalone", transport="rdma")
    node.prefix = ["prlimit", f"--memlock={MIB}"]
    if os.geteuid() == 0:
        node.prefix += ["setpriv", "--bounding-set=-ipc_lock", "--inh-caps=-ipc_lock"]
    refusal = node.refusal()
    assert "the memlock limit is 1MiB" in refusal and "ulimit -l" in refusal

    node.prefix[1] = f"--memlock={8 * MIB}"
    assert "ulimit -l" in node.refusal(shards=2)
    node.start()


def test_benchmark_measures_verbs(sandbox):
    sizes = measure(sandbox, ADDRESS, "--transport=rdma", "--rdma-timeout=20s")
    assert sizes[64]["doorbells_per_frame"] <= sizes[64]["work_requests_per_frame"] <= 1 / 8
    assert sizes[64]["copies_per_byte"] == 1
    assert sizes[65536]["work_requests_per_frame"] >= 2
