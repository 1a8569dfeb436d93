"""Disks that answer reads with errors, and a page cache that hides what has rotted."""

import pytest

from harness.bad_blocks import lay_on_bad_disk
from harness.data import KIB, fingerprints, flip_byte
from harness.processes import program, run, wait_until
from test_damage import MARKER, fill, largest_table, whole_rows


def admin(node, *arguments, **options):
    return run(*node.prefix, program("spin-admin"), *arguments, **options)


def block_of(log, text):
    return log.read_bytes().index(text.encode()) // 4096 * 4096


def test_an_unreadable_log_block_is_repaired_from_a_peer(sandbox, cluster):
    flushed, logged = fill(cluster)
    victim = cluster["n1"]
    log = victim.data_dir / "log"
    # A leader may commit a write before its own log has it.
    wait_until(lambda: MARKER.encode() in log.read_bytes(), "the write to reach the log")
    victim.kill()
    lay_on_bad_disk(sandbox, victim, log, block_of(log, MARKER))
    victim.start().process.await_output("may have forgotten")
    assert "a batch cannot be read" in victim.process.output()
    assert cluster.check() == len(flushed | logged)


def test_a_standalone_node_and_the_tools_name_an_unreadable_log_block(sandbox, standalone_node):
    flushed, _ = fill(standalone_node)
    standalone_node.stop()
    log = standalone_node.data_dir / "log"
    offset = block_of(log, MARKER)
    lay_on_bad_disk(sandbox, standalone_node, log, offset)
    before = fingerprints(standalone_node.data_dir)
    assert f"at offset {offset}, a batch cannot be read" in standalone_node.refusal(status=1)

    report = admin(standalone_node, "log", "verify", log, "--json", status=1).json()
    assert report["verdict"] == "corrupt"
    assert {damage["offset"] for damage in report["damage"]} == {offset}
    dump = admin(standalone_node, "log", "dump", log).out
    assert "B2" in dump and "B1" not in dump
    assert admin(standalone_node, "log", "info", log, "--json").json()["damaged"]
    assert fingerprints(standalone_node.data_dir) == before

    standalone_node.settings["salvage"] = "true"
    assert standalone_node.start().contents() == flushed


def test_an_unreadable_block_in_the_free_part_of_the_log_costs_nothing(sandbox, standalone_node):
    standalone_node.put("k", MARKER)
    standalone_node.stop()
    log = standalone_node.data_dir / "log"
    lay_on_bad_disk(sandbox, standalone_node, log, block_of(log, MARKER) + 200 * KIB)
    report = admin(standalone_node, "log", "verify", log, "--json", status=1).json()
    assert report["verdict"] == "damaged"
    assert standalone_node.start().contents() == {"k": MARKER}
    standalone_node.process.await_output("4096 bytes cannot be read")


@pytest.mark.parametrize("fault", [100 * KIB, "inode"])
def test_an_unreadable_table_is_repaired_from_a_peer(sandbox, cluster, fault):
    flushed, logged = fill(cluster)
    victim = cluster["n1"]
    victim.stop()
    table = largest_table(victim)
    lay_on_bad_disk(sandbox, victim, table, fault)
    report = admin(victim, "sstable", "verify", victim.data_dir, status=1).out
    assert table.name in report and "Input/output error" in report
    victim.start().process.await_output("repaired from a peer")
    assert cluster.check() == len(flushed | logged)


def test_a_read_that_meets_sigbus_fails_and_the_node_goes_on(sandbox, standalone_node):
    flushed, logged = fill(standalone_node)
    standalone_node.stop()
    lay_on_bad_disk(sandbox, standalone_node, largest_table(standalone_node), 100 * KIB)
    assert standalone_node.start().get("B1") == logged["B1"]  # It leads before the scan begins.
    scan = standalone_node.cli("scan", "--json", timeout="3s", status=4)
    assert "SIGBUS" in scan.err
    assert whole_rows(scan).items() < flushed.items()
    assert standalone_node.get("B1") == logged["B1"]


def test_the_scrub_and_verify_read_the_disk_and_not_the_page_cache(sandbox, standalone_node):
    flushed, logged = fill(standalone_node)
    standalone_node.stop()
    table = largest_table(standalone_node)
    lay_on_bad_disk(sandbox, standalone_node, table)
    assert standalone_node.start().contents() == flushed | logged
    flip_byte(table, 100 * KIB)  # Beneath the pages that the node has cached.
    standalone_node.process.await_output(f"{table.name} is damaged")
    admin(standalone_node, "sstable", "verify", table, status=1)
