"""Back up, destroy, restore and compare."""

import fcntl
import json
import os

import pytest

from harness.data import MIB, fingerprints, flip_byte, rows
from harness.nodes import Cluster, Node
from harness.proxy import proxy
from harness.workload import Workload


def cells(store, table="default"):
    return {(row["key"], name): cell for row in store.cli("--table", table, "export").json_lines()
            for name, cell in row["columns"].items()}


def fill(store, prefix, count=400):
    store.cli("import", "-", stdin="".join(
        json.dumps({"key": f"{prefix}{i}", "columns": {
            name: {"value": os.urandom(200).hex()} for name in ("a", "b")}}) + "\n"
        for i in range(count)))


@pytest.mark.sanitized
def test_backup_restores_into_a_cluster_of_another_size(sandbox, zookeeper, cluster):
    for prefix in "AZz":
        fill(cluster, prefix)
    cluster.admin("range", "flush")
    cluster.cli("delete", "A1")
    cluster.cli("delete", "Z1", "a")
    cluster.cli("--table", "other", "put", "k", "c", "base64:\x01")
    cluster.admin("range", "split", "z2", "--timeout", "60s")
    backup = sandbox.directory / "backup"
    assert "Each range is as it was at one moment" in cluster.admin("backup", "create", backup).out
    before = {table: cells(cluster, table) for table in ("default", "other")}
    latest = cluster.put("after the backup", "lost")
    cluster.kill()

    other = Cluster(sandbox, zookeeper.fresh_root(), 5)
    for node in other.nodes:
        node.settings["data_dir"] = sandbox.directory / f"new-{node.name}"
    other.init()
    other.start()
    other.admin("backup", "restore", backup)
    for table, old in before.items():
        new = cells(other, table)
        assert {at: cell["value"] for at, cell in new.items()} == {
            at: cell["value"] for at, cell in old.items()}
        assert all(new[at]["version"] > max(latest, cell["version"]) for at, cell in old.items())

    version = cells(other)[("A2", "a")]["version"]
    assert int(other.cli("put", "A2", "a", "x", "--if-version", version).out) > version
    assert "not empty" in other.admin("backup", "restore", backup, status=2).err
    assert "choose another directory" in other.admin("backup", "create", backup, status=2).err
    other.check()


def test_second_backup_copies_only_new_tables_and_mends_damage(sandbox, standalone_node):
    backup = sandbox.directory / "backup"
    fill(standalone_node, "a", 2000)
    standalone_node.admin("range", "compact")
    first = standalone_node.admin("backup", "create", backup, "--json").json()
    assert first["copied_bytes"] == first["bytes"] > 0
    assert standalone_node.admin("backup", "create", backup, "--json").json()["copied_tables"] == 0
    standalone_node.put("z", "new")
    assert standalone_node.admin("backup", "create", backup, "--json").json()["copied_tables"] == 1

    victim = max((backup / "tables").iterdir(), key=lambda path: path.stat().st_size)
    damaged = bytearray(victim.read_bytes())
    damaged[len(damaged) // 2] ^= 1
    victim.write_bytes(damaged)
    assert victim.name in standalone_node.admin("backup", "verify", backup, status=1).err
    empty = Node(sandbox, "empty").start()
    assert victim.name in empty.admin("backup", "restore", backup, status=1).err
    assert empty.contents() == {}
    assert standalone_node.admin("backup", "create", backup, "--json").json()["copied_tables"] == 1
    assert "intact" in standalone_node.admin("backup", "verify", backup).out
    assert "no finished backup" in standalone_node.admin("backup", "verify", sandbox.directory,
                                                         status=1).err


def test_a_backup_is_not_replaced_by_nothing_nor_when_it_cannot_be_read(sandbox, standalone_node):
    backup = sandbox.directory / "backup"
    standalone_node.put("a", "the only copy")
    standalone_node.admin("backup", "create", backup)
    before = fingerprints(backup / "tables")
    standalone_node.cli("delete", "a")
    standalone_node.admin("range", "compact")
    assert "the cluster is empty" in standalone_node.admin("backup", "create", backup, status=2).err
    flip_byte(backup / "BACKUP", 20)
    standalone_node.put("b", "other")
    assert "left as it is" in standalone_node.admin("backup", "create", backup, status=1).err
    assert fingerprints(backup / "tables") == before != {}


def test_a_backup_is_not_read_while_it_is_written(sandbox, standalone_node):
    backup = sandbox.directory / "backup"
    standalone_node.admin("backup", "create", backup)
    writer = os.open(backup, os.O_RDONLY)
    try:
        fcntl.flock(writer, fcntl.LOCK_EX)
        for command in ("verify", "restore"):
            refusal = standalone_node.admin("backup", command, backup, status=2).err
            assert "already in use" in refusal
    finally:
        os.close(writer)


def test_each_restore_of_a_backup_gives_out_new_versions(sandbox, standalone_node):
    backup = sandbox.directory / "backup"
    standalone_node.put("a", "backed up")
    standalone_node.admin("backup", "create", backup)
    highest = 0
    for name in ("first", "second"):
        target = Node(sandbox, name).start()
        target.admin("backup", "restore", backup)
        assert cells(target)[("a", "c")]["version"] > highest
        highest = target.put("a", name)


def test_restore_keeps_a_write_that_slips_in_as_it_begins(sandbox, standalone_node):
    backup = sandbox.directory / "backup"
    standalone_node.put("a", "backed up")
    standalone_node.admin("backup", "create", backup)
    target = Node(sandbox, "target", advertise=sandbox.address())
    versions = []

    def write_first(data):
        if b"restore-begin" in data and not versions:
            versions.append(target.put("a", "acknowledged"))
        return data
    with proxy(target, write_first):
        assert "not empty" in target.start().admin("backup", "restore", backup, status=2).err
        assert target.contents() == {"a": "acknowledged"}


def test_restore_that_was_cut_short_is_not_served_and_the_same_command_finishes_it(
        sandbox, standalone_node):
    backup, other_backup = sandbox.directory / "backup", sandbox.directory / "other"
    standalone_node.admin("backup", "create", other_backup)
    contents = rows(1500, size=4096)
    standalone_node.load(contents)
    standalone_node.admin("backup", "create", backup)

    # The node stops when its log reaches a byte that it may not write.
    target = Node(sandbox, "target").start()
    target.stop()
    target.prefix = ("prlimit", f"--fsize={4 * MIB}")
    assert target.start().contents() == {}  # It leads before the restore's time runs.
    # The time-out ends the restore, but must first allow for forcing its mark.
    assert "run it again" in target.admin("backup", "restore", backup, "--timeout", "15s",
                                          status=None).err
    target.kill()
    target.prefix = ()
    target.start()

    assert any("restore" in problem for problem in target.status()["problems"])
    key = min(contents)
    for command in (["get", key], ["scan", "--timeline"], ["put", key, "c", "x"], ["delete", key],
                    ["put", key, "c", "x", "--if-version", 0]):
        assert "restore of a backup is not complete" in target.cli(*command, status=4).err
    assert "only part" in target.admin("backup", "create", sandbox.directory / "x", status=2).err
    assert "another backup" in target.admin("backup", "restore", other_backup, status=2).err

    target.admin("backup", "restore", backup)
    assert target.contents() == contents
    assert target.status()["healthy"]


def test_backup_under_load_outlives_a_leader(sandbox, cluster):
    fill(cluster, "zz", 2000)
    workload = Workload(sandbox, cluster, timeout="60s")
    backup = sandbox.directory / "backup"
    leader = cluster.leader(3)
    tool = sandbox.spawn("backup", *cluster.command("spin-admin", "backup", "create", backup,
                                                    "--timeout", "60s"))
    leader.kill()
    assert tool.wait() == 0, tool.output()
    cluster.admin("backup", "verify", backup)
    assert workload.finish()["unknown"] == 0
