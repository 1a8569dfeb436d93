"""What `cluster status` and a node's messages tell an operator."""

import json
import random
import re
import time

import pytest

from harness.machine import SmallDisk
from harness.metrics import Metrics, page
from harness.processes import program, run, wait_until


def test_status_gives_the_cause_once_and_then_what_follows_from_it(cluster):
    cluster["n3"].kill()
    cause, consequence = wait_until(
        lambda: (found := cluster.status()["problems"])[-1].startswith("ranges 1, 2, 3 have no rep")
        and len(found) == 2 and found, "one sentence for all ranges")
    assert cause.startswith("n3 does not answer")
    assert consequence.endswith("no replica to spare, and would stop at the next failure")

    cluster["n2"].kill()
    wait_until(lambda: cluster.admin("cluster", "status").out.splitlines()[1] ==
               "  ranges 1, 2, 3 have no leader; 1 of 3 replicas answer", "the gravest to lead")


def test_a_replica_that_is_catching_up_keeps_the_cluster_unhealthy(make_cluster):
    cluster = make_cluster(log_retain="0", ship_rate="64KiB", shards=1, split_keys=["y", "z"],
                           peer_timeout="20s", log_stall_timeout="60s")
    [away, _] = cluster.others(cluster.leader())
    away.stop()
    noise = random.Random(1)
    cluster.load({f"k{i}": noise.randbytes(50_000).hex() for i in range(200)})
    away.start()
    problem = f"range 1 on {away.name} is catching up"
    wait_until(lambda: cluster.status()["problems"] == [problem], problem)
    assert page(away, "/readyz") == (503, "range 1 is catching up\n")
    row = re.search(rf"{away.name} +follower +\d+ +\S+ +\S+ +(\d+)",
                    cluster.admin("cluster", "status").out)
    assert int(row[1]) > 0


@pytest.mark.sanitized
def test_watch_follows_a_node_that_goes_and_returns(sandbox, standalone_node):
    command = standalone_node.command("spin-admin", "cluster", "status", "--watch",
                                      "--interval=20ms", "--timeout=500ms")
    watch = sandbox.spawn("watch", *command, "--json")

    def await_health(healthy):
        seen = len(watch.output().splitlines())

        def reported():
            assert watch.running, watch.output()
            return any(json.loads(line)["healthy"] == healthy
                       for line in watch.output().split("\n")[seen:-1])
        wait_until(reported, f"a report with healthy = {healthy}")
    await_health(True)
    standalone_node.stop()
    await_health(False)
    text = run(*command, "--wait=1ms", status=4).out
    assert re.match(r"\n\d{4}-\S+Z the cluster is out of reach", text)
    standalone_node.start()
    await_health(True)
    assert run(*command, "--wait=100s").out.count("is healthy") == 1


def test_each_change_of_role_is_logged_with_its_reason(make_cluster):
    cluster = make_cluster(peer_timeout="4s", log_stall_timeout="60s")
    old = cluster.leader()
    old.stop()
    assert re.search(r"range 1: leader in epoch \d+, since it won the election",
                     old.process.output())
    assert re.search(r"range 1: (without a leader|follower of n. in epoch \d+), since it is stop",
                     old.process.output())

    new = cluster.leader(other_than=old)
    [follower] = cluster.others(old, new)
    follower.process.await_output(f"range 1: follower of {new.name} in epoch")
    follower.kill()
    new.process.await_output("range 1: without a leader, since a majority has fallen silent")


def test_nothing_is_logged_in_a_steady_state_whether_good_or_bad(make_cluster):
    # A starved machine must not pass for a failure.
    cluster = make_cluster(peer_timeout="20s", log_stall_timeout="60s", slow_disk_warning="60s",
                           zookeeper_timeout="10s")

    def assert_quiet(nodes, work):
        """What led up to the state may be logged late, so one quiet spell will do."""
        def quiet():
            before = [node.process.output() for node in nodes]
            work()
            time.sleep(1.5)
            return before == [node.process.output() for node in nodes]
        assert any(quiet() for _ in range(4)), nodes[0].process.output()

    def work():
        cluster.load({f"{letter}{i}": "v" * 4000 for letter in "AZz" for i in range(300)})
        cluster.admin("range", "compact")
        assert cluster.get("A1") and Metrics(cluster["n1"]).samples
    assert_quiet(cluster.nodes, work)
    cluster["n3"].stop()
    assert_quiet(cluster.nodes[:2], work)


@pytest.mark.parametrize("disk_of, words", [("log", "a write to the log"),
                                            ("data", "for flushes or compactions")])
def test_a_slow_disk_is_warned_of_once_and_counted_each_time(sandbox, new_node, disk_of, words):
    disk = SmallDisk(sandbox, 128 << 20)
    new_node.prefix = disk.prefix
    log = (disk.path if disk_of == "log" else sandbox.directory) / "wal"
    run(*disk.prefix, program("spin-admin"), "log", "format", log, "--size", "32MiB")
    new_node.settings.update(log_device=log, log_size=None, slow_disk_warning="100ms",
                             log_stall_timeout="100s")
    if disk_of == "data":
        new_node.settings.update(data_dir=disk.path / "data")
    rows = sandbox.directory / "rows.csv"
    began = time.monotonic()
    new_node.start()

    for letter in "ab":
        new_node.put("after", "the last wait")  # Else the freeze might only prolong that one.
        rows.write_text("key,c\n" + "".join(f"{letter}{i},{'v' * 10_000}\n" for i in range(500)))
        before = Metrics(new_node)("slow_disk_waits_total", disk=disk_of)
        with disk.frozen():
            load = sandbox.spawn("import", *new_node.command(
                "spin-cli", "--timeout=100s", "import", rows, "--key", "key"))
            wait_until(lambda: Metrics(new_node)("slow_disk_waits_total", disk=disk_of) > before,
                       "a slow wait")
        assert load.wait() == 0, load.output()
    new_node.process.await_output(words)
    warnings = new_node.process.output().count(words)
    assert warnings <= 1 + (time.monotonic() - began) // 60  # It may warn again after a minute.
    status = new_node.status()
    assert status["healthy"] and any(f" {disk_of} d" in line for line in status["warnings"])
