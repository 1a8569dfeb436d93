"""A cluster is restarted one node at a time, as the runbook says, and no client notices."""

import threading
from concurrent.futures import ThreadPoolExecutor

import redis

from harness.processes import PATIENCE, endpoint
from harness.workload import Workload


def test_no_client_sees_an_error(sandbox, make_cluster):
    cluster = make_cluster(go_home_after="200ms")
    workload = Workload(sandbox, cluster, clients=8, think="2ms", timeout="60s")
    for node in cluster.nodes:
        node.stop()
        workload.await_writes(100)
        node.start()
        cluster.await_healthy()
        workload.await_writes(100)
    report = workload.finish()
    assert [report[kind] for kind in ("not_applied", "unknown", "failed_reads")] == [0, 0, 0]
    assert report["strong_reads"] > 0 and report["timeline_reads"] > 0
    assert cluster.check() > 0


def test_a_redis_client_sees_no_error_while_the_other_nodes_restart(make_cluster):
    cluster = make_cluster(go_home_after="200ms")
    client = redis.Redis(*endpoint(cluster["n1"].address), socket_timeout=PATIENCE)
    done = threading.Event()

    def count():
        rounds = 0
        while not done.is_set():
            rounds += 1
            assert [client.hincrby(key, "n") for key in "AZz"] == [rounds] * 3
        return rounds
    with ThreadPoolExecutor(1) as pool:
        counting = pool.submit(count)
        try:
            for node in cluster.nodes[1:]:
                node.stop()
                cluster.start()
        finally:
            done.set()
        assert counting.result() > 0
