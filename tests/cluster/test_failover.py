"""Nodes die, freeze and return, and nothing that was acknowledged is lost or hidden."""

import os
import random
import time

import pytest

from harness import wire
from harness.data import KIB, rows
from harness.workload import Workload


@pytest.mark.parametrize("strong_reads", ["lease", "quorum"])
def test_a_leader_that_was_frozen_gives_no_stale_answer(make_cluster, strong_reads):
    cluster = make_cluster(strong_reads=strong_reads, shards=1)
    cluster.put("A", "old")
    frozen = cluster.leader()
    with wire.Connection(frozen) as connection:
        assert connection.ask(wire.get("A", timeline=True)).outcome == wire.OK
        frozen.pause()
        cluster.put("A", "new")
        connection.send(wire.get("A"))
        frozen.resume()
        reply = connection.receive()
    assert reply.outcome in (wire.NOT_LEADER, wire.RETRY) or reply.values == [b"new"]
    assert cluster.check() == 1


@pytest.mark.sanitized
def test_the_history_is_linearizable_while_leaders_freeze(sandbox, cluster):
    workload = Workload(sandbox, cluster, redis_clients=3)
    for range_id in (1, 2):
        frozen = cluster.leader(range_id)
        frozen.pause()
        cluster.leader(range_id, other_than=frozen)
        workload.await_writes()
        frozen.resume()
        cluster.await_healthy()
    assert workload.finish()["redis_acknowledged"] > 0
    cluster.check()


def test_a_wiped_replica_does_not_help_to_forget_a_write(cluster):
    a, b, c = cluster.nodes
    cluster.put("A", "old")
    cluster.check()
    c.kill()
    cluster.put("A", "only on a and b")
    a.kill()
    b.wipe()
    b.start()
    c.start()
    cluster.cli("get", "A", "c", timeout="4s", status=4)
    cluster.cli("put", "A", "c", "lost", timeout="1s", status=4)
    assert cluster.range()["leader"] is None
    a.start()
    assert cluster.get("A") == "only on a and b"
    assert cluster.check() == 1


@pytest.mark.sanitized
@pytest.mark.threaded
def test_keys_deleted_while_a_follower_was_away_stay_deleted(cluster):
    away = cluster["n1"]
    doomed = rows(5, prefixes="A", tag="doomed")
    cluster.load(doomed)
    cluster.check()
    cluster.admin("range", "flush")
    away.kill()
    for key in doomed:
        cluster.cli("delete", key)
    filler = rows(300, size=64 * KIB, prefixes="A")  # More than the log holds.
    cluster.load(filler)
    cluster.admin("range", "flush")
    cluster.admin("range", "compact")

    cluster.start().check()
    assert cluster.replica(away)["shipments_installed"] > 0
    cluster.make_leader(away)
    assert cluster.contents() == filler


def test_all_nodes_are_killed_again_and_again(sandbox, cluster):
    dice = random.Random(4)
    workload = Workload(sandbox, cluster, value_size="32KiB", think="5ms")
    for round_number in range(6):
        cluster[round_number % 3].kill()  # So that it has to catch up.
        workload.await_writes(100)
        cluster.kill()
        for longest in (0.1, 0.6):  # In recovery, and in elections or catch-up.
            for node in cluster.nodes:
                node.launch()
            time.sleep(dice.uniform(0, longest))
            assert all(node.running for node in cluster.nodes)
            cluster.kill()
        cluster.start()
    workload.finish()
    cluster.check()


def test_a_counter_is_exact_through_failovers(sandbox, cluster):
    workload = Workload(sandbox, cluster, mode="counter", timeout="100s")
    for round_number in range(8):
        leader = cluster.leader()
        leader.stop() if round_number % 4 == 3 else leader.kill()
        workload.await_writes()
        cluster.start()
    report = workload.finish()
    assert report["unknown"] == 0 and report["conflicts"] > 0
    assert report["counter"] == report["acknowledged"]


def test_a_wiped_node_is_rebuilt_under_its_old_name_while_writes_go_on(sandbox, cluster):
    stored = rows(300, size=64 * KIB, prefixes="B")
    cluster.load(stored)
    workload = Workload(sandbox, cluster)
    cluster["n2"].wipe()
    cluster.start().check()
    assert cluster.replica(cluster["n2"])["shipments_installed"] > 0
    cluster["n1"].kill()  # From here on, n2's vote is needed.
    workload.await_writes()
    workload.finish()
    assert cluster.contents("--prefix", "B") == stored


def test_one_replica_serves_timeline_reads(cluster):
    stored = rows(30)
    cluster.load(stored)
    cluster.await_caught_up()
    cluster["n1"].kill()
    cluster["n2"].kill()
    cluster.await_leaderless()
    assert cluster.contents("--timeline") == stored
    cluster.cli("get", "A", timeout="500ms", status=4)
    cluster["n3"].stop()
    assert cluster["n3"].start().contents("--timeline") == stored


def test_memory_logs_lose_nothing_to_one_crash_at_a_time_or_a_clean_stop(sandbox, make_cluster):
    cluster = make_cluster(durability="memory")
    workload = Workload(sandbox, cluster)
    for node in cluster.nodes:
        node.kill()
        workload.await_writes()
        cluster.start()
    for node in cluster.nodes:
        node.stop()
    cluster.start()
    workload.finish()
    cluster.check()


def test_memory_logs_need_every_replica_once_all_have_crashed(make_cluster):
    cluster = make_cluster(durability="memory")
    cluster.put("A", "flushed")
    cluster.admin("range", "flush")
    cluster.kill()
    cluster["n1"].start()
    cluster["n2"].start()
    cluster.cli("get", "A", timeout="3s", status=4)
    assert cluster.start().get("A") == "flushed"


@pytest.mark.alone
def test_busy_processors_cause_no_election(sandbox, make_cluster):
    cluster = make_cluster(log_stall_timeout="60s")  # A busy disk is good cause for one.

    def epochs():
        return [entry["epoch"] for entry in cluster.status()["ranges"]]
    workload = Workload(sandbox, cluster, think="1ms")
    before = epochs()
    hogs = [sandbox.spawn("hog", "sh", "-c", "while :; do :; done")
            for _ in range(2 * len(os.sched_getaffinity(0)))]
    time.sleep(8)
    workload.await_writes()
    for hog in hogs:
        hog.kill()
    assert epochs() == before
    workload.finish()


def test_a_retry_applies_once_across_a_flush_and_a_restart(standalone_node):
    def attempt():
        with wire.Connection(standalone_node) as connection:
            return connection.ask(write).outcome

    write = wire.put("k", b"first")
    standalone_node.put("k", "before")
    assert attempt() == wire.OK
    standalone_node.put("k", "later")
    standalone_node.admin("range", "flush")
    standalone_node.kill()
    standalone_node.start()
    assert standalone_node.get("k") == "later"
    assert attempt() == wire.OK
    assert standalone_node.get("k") == "later"
