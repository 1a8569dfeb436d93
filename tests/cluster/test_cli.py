"""spin-cli's get, put, increment, delete and scan, and the client port under bad input."""

import random
import socket
import struct

import pytest

from harness.processes import endpoint, program, run

HELLO = b"\xd5SPINCP\n" + struct.pack("<IHHB", 5, 1, 1, 0)


def receive_until(connection, text):
    received = b""
    while text not in received:
        piece = connection.recv(65536)
        assert piece, received
        received += piece
    return received


@pytest.mark.sanitized
def test_rows_are_put_read_and_deleted(standalone_node):
    cli = standalone_node.cli
    version = int(cli("put", "k", "a", "1", "b", "-2").out)
    assert cli("get", "k", "b").out == "-2\n"
    assert cli("get", "k", "--timeline").out == f"a\t1\t{version}\nb\t-2\t{version}\n"
    assert cli("get", "k", "a", "none", "--json").json() == {
        "key": "k", "columns": {"a": {"value": "1", "version": version}}}
    assert cli("--table", "other", "get", "k", status=1).out == ""
    assert cli("delete", "k", "a").out == ""
    assert "not found" in cli("get", "k", "a", status=1).err
    cli("delete", "k")
    cli("get", "k", status=1)


def test_conditions_guard_all_columns(standalone_node):
    cli = standalone_node.cli
    version = int(cli("put", "k", "a", "1", "--if-version", "0").out)
    assert "column 'b'" in cli("put", "k", "a", "2", "b", "2",
                               "--if-version", f"{version},{version}", status=3).err
    cli("delete", "k", "a", "--if-version", version + 1, status=3)
    assert cli("get", "k").out == f"a\t1\t{version}\n"
    cli("delete", "k", "a", "b", "--if-version", f"{version},0")
    cli("get", "k", status=1)


def test_increment_adds_or_says_why_not(standalone_node):
    cli = standalone_node.cli
    assert cli("increment", "k", "n").out == "1\n"
    assert cli("increment", "k", "n", "-43", "--json").json() == {"value": -42}
    assert "would overflow" in cli("increment", "k", "n", -2**63, status=2).err
    for bad in ("1.5", "", 2**63):
        assert "not a 64-bit decimal integer" in cli("increment", "k", "n", bad, status=2).err
    assert cli("get", "k", "n").out == "-42\n"
    cli("put", "k", "name", "alice")
    assert "column 'name'" in cli("increment", "k", "name", status=2).err
    assert cli("get", "k", "name").out == "alice\n"


def test_stored_bytes_cannot_drive_a_terminal(standalone_node):
    standalone_node.put("é\n", "\x1b[2J\u009b")
    for flags in ([], ["--json"]):
        out = standalone_node.cli("scan", *flags).out
        assert "é" in out and out.count("\n") == 1
        assert "\x1b" not in out and "\u009b" not in out


def test_largest_value_goes_through_and_one_more_byte_does_not(new_node):
    new_node.settings["log_size"] = "128MiB"
    cli = new_node.start().cli
    value = random.Random(1).randbytes(8 << 20)
    cli("put", "k", "c", "--value-file", "-", stdin=value)
    assert cli("get", "k", "c", "--raw").raw == value
    assert "8MiB" in cli("put", "k", "c", "--value-file", "-", stdin=value + b"x", status=2).err


def test_scan_keeps_to_its_bounds_across_ranges(cluster):
    keys = ["0", "A", "Kf", "a1", "a2", "g", "z"]
    cluster.load({key: "v" for key in reversed(keys)})
    assert list(cluster.contents()) == keys
    assert list(cluster.contents("--from", "A", "--to", "g")) == keys[1:5]
    assert list(cluster.contents("--prefix", "a")) == ["a1", "a2"]
    assert list(cluster.contents("--from", "B", "--limit", "4")) == keys[2:6]


def test_exit_status_tells_not_applied_from_unknown(cluster):
    leader = cluster.leader()
    cluster.put("0", "before")
    cluster.check()
    for follower in cluster.others(leader):
        follower.kill()
    assert leader.get("0", "--timeline") == "before"
    done = leader.cli("put", "0", "c", "after", timeout="2s", status=None)
    assert (done.status, "not applied" in done.err) in ((4, True), (5, False))
    leader.kill()
    assert "not applied" in leader.cli("put", "0", "c", "never", timeout="200ms", status=4).err
    assert cluster.start().get("0") in (["before"] if done.status == 4 else ["before", "after"])


@pytest.mark.parametrize("words, cause", [
    (["put", "k", "c"], "has no value"),
    (["put", "k", "a", "1", "b", "2", "--if-version", "1"], "one version for each column"),
    (["put", "k", "a", "1", "--if-version", "-1"], "not a version"),
    (["delete", "k", "--if-version", "1"], "needs a column"),
    (["get", "k" * 65537], "64KiB"),
    (["scan", "--limit", "many"], "--limit"),
    (["import", "/nonexistent", "--key", "id"], "cannot read /nonexistent"),
    (["import", "-", "--encoding", "klingon"], "encoding 'klingon' is unknown"),
])
def test_bad_usage_is_named_without_a_node(new_node, words, cause):
    assert cause in new_node.cli(*words, status=2).err


def test_dead_address_is_named(sandbox):
    address = sandbox.address()
    done = run(program("spin-cli"), "--nodes", address, "--timeout", "200ms", "get", "k", status=4)
    assert address in done.err


@pytest.mark.sanitized
def test_node_outlives_bad_frames_and_says_why(standalone_node):
    with socket.create_connection(endpoint(standalone_node.address), timeout=60) as connection:
        connection.sendall(HELLO + struct.pack("<IQ", 7, 1) + b"garbage")
        receive_until(connection, b"malformed request")
        connection.sendall(struct.pack("<IQ", 17 << 20, 2))
        receive_until(connection, b"past the limit of 16MiB")
    with socket.create_connection(endpoint(standalone_node.address), timeout=60) as connection:
        connection.sendall(b"*1\r\n$4\r\nPING\r\n")
        assert receive_until(connection, b"\r\n") == b"+PONG\r\n"
    standalone_node.process.await_output("malformed request")
    assert standalone_node.put("k", "v") > 0
