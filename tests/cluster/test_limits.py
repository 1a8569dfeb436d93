"""Memory, the log and the data disk run short, and the node holds writers back and goes on."""

import contextlib
import os
import random
import select
import time

import pytest

from harness import resp, wire
from harness.data import KIB, MIB, rows
from harness.machine import SmallDisk, memory_limit, process_memory
from harness.processes import run, wait_until


def flood(clients, nodes, seconds):
    """Sends each (connection, request) as fast as it is taken, and reads no reply. Returns the
    most anonymous memory that any node had."""
    unsent = {connection.socket: memoryview(b"") for connection, _ in clients}
    requests = {connection.socket: request for connection, request in clients}
    for sock in unsent:
        sock.setblocking(False)
    peak = 0
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        for sock in select.select([], list(unsent), [], 0.02)[1]:
            pending = unsent[sock] or memoryview(requests[sock]())
            try:
                unsent[sock] = pending[sock.send(pending):]
            except ConnectionError:  # It was cut off.
                del unsent[sock]
        peak = max(peak, *(process_memory(node.process.pid, "RssAnon") for node in nodes))
    return peak


@pytest.mark.alone
def test_memory_stays_within_the_budget(make_cluster):
    budget = 256 * MIB
    cluster = make_cluster(memory_budget=budget, memtable_size=None, log_size="128MiB",
                           peer_timeout="5s", log_stall_timeout="60s", shards=1)
    value = os.urandom(512 * KIB)
    cluster.load({"A": value.hex()})
    leader = cluster.leader()
    frozen, follower = cluster.others(leader)
    frozen.pause()  # Worse than dead: its connections stay open.

    def write():
        return wire.frame(wire.put(f"B{random.randrange(500)}", value))

    def read():
        return wire.frame(wire.get("A")) * 100

    def resp_write():
        return resp.encode("HSET", f"B{random.randrange(500)}", "c", value)

    def resp_read():
        return resp.encode("HGET", "A", "c") * 100

    def later(request):
        """RESP yields memory to native clients, so the worst case is for it to come first."""
        return lambda: request() if time.monotonic() > natives_start else b""
    with contextlib.ExitStack() as connections:
        clients = [(connections.enter_context(resp.Connection(leader)), request)
                   for request in [resp_write] * 40 + [resp_read] * 40]
        clients += [(connections.enter_context(wire.Connection(leader)), later(request))
                    for request in [write] * 180 + [read] * 60]
        natives_start = time.monotonic() + 1
        peak = flood(clients, [leader, follower], seconds=10)
        cluster.put("C", "others are still served")
    assert 32 * MIB < peak <= budget
    frozen.resume()
    assert cluster.check() > 2


@pytest.mark.alone
def test_a_restart_stays_within_the_budget_after_writes_that_fill_no_memtable(new_node):
    budget = 256 * MIB
    new_node.settings.update(memory_budget=budget, memtable_size=None, log_size="768MiB")
    with wire.Connection(new_node.start()) as connection:
        for _ in range(300):
            request = wire.put("gone", bytes(MIB), then_delete_row=True)
            wait_until(lambda: connection.ask(request).outcome == wire.OK, "room")
    new_node.put("kept", "v")
    new_node.kill()
    assert new_node.start().contents() == {"kept": "v"}
    assert process_memory(new_node.process.pid, "VmHWM") <= budget


def test_a_full_log_holds_writers_back_while_a_follower_is_down(cluster):
    cluster.kill()
    for node in cluster.nodes:
        node.settings["memtable_size"] = "128MiB"  # Only the log's need for room causes a flush.
    cluster.start().put("z", "an idle range must not pin the log")
    cluster["n3"].kill()
    stored = rows(1000, size=64 * KIB, prefixes="AZ")  # Four times the log.
    cluster.load(stored)
    assert cluster.start().check() == len(stored) + 1
    assert cluster.contents("--to", "z") == stored


def test_large_writes_to_many_ranges_do_not_fill_every_log_for_good(make_cluster):
    cluster = make_cluster(split_keys="5AFKPUZejot", shards=1, peer_timeout="4s",
                           log_stall_timeout="60s")
    report = run(*cluster.command("spin-bench", "run", "write", "--value-size", 3 * MIB, "--keys",
                                  100, "--in-flight", 24, "--time", "2s", "--warm-up", "0s",
                                  "--timeout", "60s", "--json")).json()
    assert report["failures"] == 0
    assert cluster.check() > 0


def test_splits_stop_before_a_segment_of_the_log_is_too_small_to_list_the_ranges(new_node):
    new_node.settings["log_segment_size"] = "16KiB"
    new_node.start()
    for number in range(31):
        new_node.admin("range", "split", f"k{number:02}", "--timeout", "60s")
    wait_until(lambda: "too small for more ranges" in new_node.admin(
        "range", "split", "z", "--timeout", "1s", status=None).err, "a split to be refused")


def test_a_full_data_disk_refuses_puts_until_space_returns(sandbox, new_node):
    disk = SmallDisk(sandbox, 96 * MIB)
    new_node.prefix = disk.prefix
    new_node.settings["data_dir"] = disk.path / "node"
    stored = rows(20, size=64 * KIB)
    new_node.start().load(stored)
    disk.fill(leaving=6 * MIB)  # Less than the reserve.

    def refusal():
        done = new_node.cli("put", "probe", "c", "v", status=None)
        return done.status == 4 and done.err
    assert "space" in wait_until(refusal, "puts to be refused")
    assert "low on disk space" in new_node.admin("cluster", "status").out
    wait_until(lambda: "full" in new_node.admin("range", "split", "m", "--timeout", "2s",
                                                status=None).err, "a split to be refused")
    for key in ("probe", stored.popitem()[0]):
        new_node.cli("delete", key)
    new_node.admin("range", "flush")
    new_node.admin("range", "compact")
    assert new_node.contents() == stored

    disk.free()
    wait_until(lambda: not refusal(), "puts to be taken again")
    assert new_node.get("probe") == "v"
    child = new_node.admin("range", "split", "m", "--timeout", "60s", "--json").json()["range"]
    assert child == 2  # The refused splits used up no ids.


@pytest.mark.alone
def test_data_larger_than_memory_is_served(new_node):
    def value(index):
        return random.Random(index).randbytes(64 * KIB)
    count = 8192  # 512 MiB.
    new_node.settings.update(memory_budget="256MiB", memtable_size="16MiB", log_size="64MiB")
    with memory_limit(256 * MIB) as new_node.prefix:
        try:
            new_node.start().put("up", "yes")
            with wire.Connection(new_node) as connection:
                for index in range(count):
                    request = wire.put(f"k{index:05}", value(index))
                    wait_until(lambda: connection.ask(request).outcome == wire.OK, "room")
                for index in random.Random(1).sample(range(count), 1000):
                    assert connection.ask(wire.get(f"k{index:05}")).values == [value(index)]
        finally:
            new_node.kill()
