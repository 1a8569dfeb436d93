"""What a RESP client may cost a node, and rows too large for one page."""

import contextlib
import os
import resource
import socket
import time

import pytest

from harness.data import KIB, MIB
from harness.machine import process_memory
from harness.processes import PATIENCE, endpoint
from harness.resp import OK, Connection, Typed, encode, error_text

PONG = Typed("+", "PONG")


def memory(node):
    return process_memory(node.process.pid, "RssAnon")


@pytest.mark.sanitized
def test_a_length_past_a_limit_is_refused_before_the_body_comes(new_node):
    new_node.settings["log_size"] = "128MiB"
    with Connection(new_node.start()) as client:
        command = encode("SET", "k", bytes(8 * MIB + 1), "NX")
        client.socket.sendall(command[:40])
        assert "past the limit of 8MiB" in error_text(client.receive())
        client.socket.sendall(command[40:])
        value = os.urandom(8 * MIB)
        assert "limit of 16MiB" in error_text(client("HSET", "k", "a", value, "b", value))
        assert "limit of 64KiB" in error_text(client("HSET", "k", bytes(64 * KIB + 1), "v"))
        assert client("EXISTS", "k") == 0
        assert client.pipeline([("SET", "k", value), ("GET", "k")]) == [OK, value]
        assert "limit of 64MiB" in error_text(client("MGET", *["k"] * 9))


@pytest.mark.alone
def test_clients_that_never_read_or_crawl_cost_bounded_memory(new_node):
    budget = 256 * MIB
    new_node.settings.update(memory_budget=budget, memtable_size=None)
    with contextlib.ExitStack() as stack:
        new_node.start()
        client, crawler, *rude = (stack.enter_context(Connection(new_node)) for _ in range(62))
        assert client("SET", "big", os.urandom(MIB)) == OK
        for reader in rude[:30]:
            reader.socket.sendall(encode("GET", "big") * 1000)
        for writer in rude[30:]:
            writer.socket.setblocking(False)
            writer.socket.send(encode("SET", "k", bytes(8 * MIB))[:-1])
        peak = 0
        for count, byte in enumerate(b"PING\n", 1):
            crawler.socket.sendall(bytes([byte]))
            for _ in range(10):
                time.sleep(0.1)
                peak = max(peak, memory(new_node))
            assert client("INCR", "served") == count
        assert crawler.receive() == PONG
        new_node.process.await_output("cut off")
    assert peak <= budget


def test_ten_thousand_idle_connections(standalone_node):
    count = 10_000
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    if most < count + 500:
        pytest.skip(f"the hard limit of {most} open files is too low")
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    before = memory(standalone_node)
    with contextlib.ExitStack() as stack:
        idle = []
        for _ in range(count):
            idle.append(stack.enter_context(
                socket.create_connection(endpoint(standalone_node.address), PATIENCE)))
            idle[-1].sendall(b"PING\r\n")
            assert idle[-1].recv(16) == b"+PONG\r\n"
        assert memory(standalone_node) - before < count * 8 * KIB
        standalone_node.put("k", "v")
        with Connection(standalone_node) as client:
            assert f"connected_clients:{count + 1}\r\n".encode() in client("INFO", "clients")
        idle[0].sendall(b"HGET k c\r\n")
        assert idle[0].recv(16) == b"$1\r\nv\r\n"


@pytest.mark.alone
def test_a_row_with_a_million_columns(new_node):
    count, step = 1_000_000, 50_000
    new_node.settings.update(log_size="64MiB", memtable_size="16MiB")
    fields = [b"%06d" % i for i in range(count)]
    with Connection(new_node.start()) as client:
        for start in range(0, count, step):
            pairs = (word for field in fields[start:start + step] for word in (field, b""))
            assert client("HSET", "wide", *pairs) == step
        assert client.pipeline([("HLEN", "wide"), ("SET", "x", 1), ("SCAN", 0)]) == [
            count, OK, [b"0", [b"wide", b"x"]]]
        assert client("HKEYS", "wide") == fields
        assert client("HSCAN", "wide", 0, "MATCH", "99999?")[1][::2] == fields[-10:]

        # From here on, each command must get past a million deleted cells.
        assert client.pipeline([("DEL", "wide"), ("HSET", "wide", "last", 1)]) == [1, 1]
        assert error_text(client("INCR", "wide")).startswith("WRONGTYPE")
        assert client.pipeline([("EXISTS", "wide"), ("HGETALL", "wide"), ("HDEL", "wide", "last"),
                                ("DEL", "wide"), ("GET", "wide"), ("SET", "wide", 1, "NX")]) == [
            1, [b"last", b"1"], 1, 0, None, OK]
