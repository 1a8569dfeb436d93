"""Damage is repaired from a peer; without one, it is reported and nothing is changed."""

import json
import os
import pty
import re
import subprocess

import pytest

from harness.data import KIB, fingerprints, flip_byte, rows
from harness.processes import PATIENCE, environment, wait_until, words
from harness.proxy import proxy

MARKER = "a value to look for in the log"


def largest_table(node):
    return max(node.data_dir.rglob("*.sst"), key=lambda path: path.stat().st_size)


def flip_in_table(node):
    flip_byte(largest_table(node), 100 * KIB)


def truncate_table(node):
    os.truncate(largest_table(node), 100 * KIB)


def delete_table(node):
    largest_table(node).unlink()


def flip_in_log(node):
    log = node.data_dir / "log"
    flip_byte(log, log.read_bytes().index(MARKER.encode()))


def delete_log(node):
    (node.data_dir / "log").unlink()


def whole_rows(scan):
    """A scan that fails leaves its last line unfinished, since that row may have more columns."""
    found = map(json.loads, scan.out.split("\n")[:-1])
    return {row["key"]: row["columns"]["c"]["value"] for row in found}


def fill(target):
    """Leaves rows in an SSTable, and others only in the log."""
    flushed = rows(100, size=4 * KIB, prefixes="A")
    target.load(flushed)
    target.await_caught_up()
    # After a mere flush, a compaction would replace the table that a test is about to damage.
    target.admin("range", "compact", "--timeout", "60s")
    logged = {"B1": MARKER, "B2": "later"}
    for key, value in logged.items():
        target.put(key, value)
    target.await_caught_up()
    return flushed, logged


@pytest.mark.parametrize("damage", [pytest.param(flip_in_table, marks=pytest.mark.sanitized),
                                    truncate_table, delete_table, flip_in_log, delete_log])
def test_damage_is_repaired_from_a_peer(cluster, damage):
    flushed, logged = fill(cluster)
    victim = cluster["n1"]
    victim.stop()
    damage(victim)
    victim.start()
    wait_until(lambda: any(sign in victim.process.output()
                           for sign in ("repaired from a peer", "error:", "may have forgotten")),
               "the damage to be found without a read")
    assert cluster.check() == len(flushed | logged)
    cluster["n2"].kill()
    cluster["n3"].kill()
    assert cluster.contents("--timeline") == flushed | logged


def test_a_table_that_shrinks_under_a_running_node_is_repaired(cluster):
    flushed, logged = fill(cluster)
    victim = cluster.leader()
    truncate_table(victim)
    assert cluster.contents() == flushed | logged
    victim.process.await_output("repaired from a peer")
    assert cluster.check() == len(flushed | logged)


@pytest.mark.sanitized
@pytest.mark.parametrize("damage", [truncate_table, delete_table, flip_in_log, delete_log])
def test_a_standalone_node_refuses_damage_and_changes_nothing(standalone_node, damage):
    fill(standalone_node)
    standalone_node.stop()
    damage(standalone_node)
    before = fingerprints(standalone_node.data_dir)
    message = standalone_node.refusal(status=1)
    assert str(standalone_node.data_dir) in message and "--salvage" in message
    assert fingerprints(standalone_node.data_dir) == before


def test_a_standalone_node_keeps_the_tables_that_an_old_manifest_lacks(standalone_node):
    manifest = standalone_node.data_dir / "ranges/1/manifest"
    old = manifest.read_bytes()
    stored = rows(300, size=64 * KIB)  # More than the log holds.
    standalone_node.load(stored)
    standalone_node.stop()
    current = manifest.read_bytes()
    manifest.write_bytes(old)
    assert "older than the log" in standalone_node.refusal(status=1)
    manifest.write_bytes(current)
    assert standalone_node.start().contents() == stored


def test_salvage_starts_a_standalone_node_with_what_is_intact(standalone_node):
    flushed, _ = fill(standalone_node)
    standalone_node.stop()
    flip_in_log(standalone_node)
    standalone_node.settings["salvage"] = "true"
    assert standalone_node.start().contents() == flushed


def test_a_standalone_node_gives_no_wrong_answer_from_a_damaged_block(standalone_node):
    flushed, _ = fill(standalone_node)
    standalone_node.stop()
    flip_in_table(standalone_node)
    table = largest_table(standalone_node)
    before = table.read_bytes()
    scan = standalone_node.start().cli("scan", "--json", timeout="3s", status=4)
    assert whole_rows(scan).items() < flushed.items()
    standalone_node.process.await_output(table.name)
    assert standalone_node.running and table.read_bytes() == before


def test_check_reports_a_replica_whose_hash_differs(sandbox, cluster):
    liar = cluster["n1"]
    liar.stop()
    liar.settings["advertise"] = sandbox.address()
    with proxy(liar, lambda data: re.sub(rb'"hash":"\w{8}', b'"hash":"mistaken', data)):
        cluster.start()
        done = liar.admin("cluster", "check", 1, "--json", status=1)
    assert done.json()["ranges"][0]["result"] == "different" and "replicas differ" in done.err


def lose_two_replicas(cluster):
    """Only n3 is left, and it lacks the last write."""
    cluster.put("A", "on all three")
    cluster.check()
    cluster["n3"].kill()
    cluster.put("B", "not on n3")
    cluster["n1"].wipe()
    cluster["n2"].wipe()
    cluster["n3"].start()


def test_recover_reopens_a_range_from_its_last_copy(cluster):
    assert "needs no recovery" in cluster.admin("range", "recover", 1, "--yes", status=2).err
    lose_two_replicas(cluster)
    assert "only 1 of the 3" in cluster.admin("range", "recover", 1, "--yes", status=4).err
    cluster["n1"].start()
    cluster["n2"].start()
    warning = cluster.admin("range", "recover", 1, status=2).err
    assert "from the copy on n3" in warning and "will be lost" in warning and "--yes" in warning
    cluster.cli("get", "A", timeout="1s", status=4)

    assert cluster.admin("range", "recover", 1, "--yes", "--json").json()["source"] == "n3"
    cluster.admin("range", "recover", 2, "--yes")
    keyboard, terminal = pty.openpty()
    with open(keyboard, "wb", buffering=0) as keys, open(terminal, "rb") as stdin:
        keys.write(b"yes\n")
        subprocess.run(words(cluster.command("spin-admin", "range", "recover", 3)), stdin=stdin,
                       env=environment(), check=True, timeout=PATIENCE)
    assert cluster.contents() == {"A": "on all three"}
    cluster.put("B", "again")
    assert cluster.check() == 2


def recover_after_wiping_two(cluster, status=0):
    for name in ("n1", "n2"):
        cluster[name].wipe()
    for name in ("n1", "n2"):
        cluster[name].start()
    return cluster.admin("range", "recover", 1, "--yes", "--timeout", "60s", status=status)


def test_recover_keeps_a_damaged_copy_that_has_more_until_told_otherwise(cluster):
    fill(cluster)
    cluster.kill()
    truncate_table(cluster["n3"])
    before = fingerprints(cluster["n3"].data_dir / "ranges/1")
    cluster["n3"].start()
    assert "the copy on n3 is damaged" in recover_after_wiping_two(cluster, status=2).err
    assert fingerprints(cluster["n3"].data_dir / "ranges/1") == before
    cluster.admin("range", "recover", 1, "--yes", "--timeout", "60s", "--discard-damaged")
    assert cluster.get("B1") is None


def test_a_copy_from_before_a_second_recovery_is_replaced(cluster):
    cluster.kill()
    cluster["n3"].start()
    recover_after_wiping_two(cluster)
    lost = max(cluster.put("A", "lost") for _ in range(3))
    cluster.kill()
    recover_after_wiping_two(cluster)
    assert cluster.put("B", "new") > lost
    cluster["n3"].start()
    wait_until(lambda: cluster.replica(cluster["n3"]).get("committed") ==
               cluster.replica(cluster.leader()).get("last", "unknown"), "n3 to catch up")
    cluster["n1"].kill()
    cluster["n2"].kill()
    assert cluster.contents("--timeline", "--to", "C") == {"B": "new"}
