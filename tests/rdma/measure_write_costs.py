"""Prints what a replicated write costs in verbs, summed over three nodes. It is a measurement, so
the suite does not run it. docs/rdma.md has the command."""

import collections

import pytest

from harness.processes import run
from verbs_cluster import start_cluster, verbs_totals

PER_WRITE = ("send_requests", "send_doorbells", "signalled_requests", "receive_requests",
             "receive_doorbells", "bytes_sent")


@pytest.mark.parametrize("value_size, in_flight", [("256B", 1), ("256B", 256), ("4KiB", 256)])
def test_write_costs(sandbox, zookeeper, capsys, value_size, in_flight):
    cluster = start_cluster(sandbox, zookeeper, ["rdma"] * 3, log_size="256MiB",
                            memtable_size="32MiB", heartbeat="500ms", lease="2s",
                            commit_period="500ms", shards=1)
    report = run(*cluster.command("spin-bench", "run", "write", "--json", "--warm-up=0",
                                  "--time=10s", "--timeout=60s", f"--value-size={value_size}",
                                  f"--in-flight={in_flight}")).json()
    assert report["failures"] == 0
    totals = collections.Counter()
    for node in cluster.nodes:
        node.stop()
        totals.update(verbs_totals(node))
    writes = report["count"]
    with capsys.disabled():
        print(f"\n{writes} writes of {value_size}, {in_flight} in flight; for each:",
              *(f"{name} {totals[name] / writes:.3f}" for name in PER_WRITE),
              f"copies to send {totals['send_copied_bytes'] / totals['bytes_sent']:.2f}",
              f"copies to receive {totals['receive_copied_bytes'] / totals['bytes_received']:.2f}",
              sep="\n  ")
