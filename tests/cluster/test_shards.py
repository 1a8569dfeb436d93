"""Shards are loops of their own, and a request stays on one of them."""

import contextlib
import json
import struct
import time
from pathlib import Path

from harness.processes import program, run

REQUESTS = 4000
# Even an idle loop takes eight, as it has a worker measure the disk's free space.
IDLE_LOCKS_PER_SECOND = 10


def loop_threads(node):
    tasks = Path(f"/proc/{node.process.pid}/task")
    return [int(task.name) for task in tasks.iterdir() if int(task.name) == node.process.pid
            or (task / "comm").read_text() == "spin-shard\n"]


def open_files(node):
    for link in Path(f"/proc/{node.process.pid}/fd").iterdir():
        with contextlib.suppress(FileNotFoundError):  # It has been closed since.
            yield str(link.readlink())


def wake_ups(node, thread):
    status = Path(f"/proc/{node.process.pid}/task/{thread}/status").read_text()
    return sum(int(line.split()[1]) for line in status.splitlines() if "ctxt_switches" in line)


def test_each_shard_serves_on_its_own_ring_and_takes_no_lock_for_a_request(make_cluster, sandbox):
    cluster = make_cluster(shards=2, memtable_size="4MiB", log_size="64MiB")
    node = cluster.nodes[0]
    counts = sandbox.directory / "locks"
    node.stop()
    node.prefix = ("env", f"LD_PRELOAD={program('tests/cluster/liblock_counter.so')}",
                   f"SPIN_LOCK_COUNTS={counts}")
    node.start()
    cluster.await_healthy()
    cluster.admin("range", "transfer-leader", 2, "--to", node.name, "--wait", "100s")

    def locks(thread):
        with open(counts, "rb") as file:
            file.seek(8 * thread)
            return struct.unpack("Q", file.read(8))[0]

    threads = loop_threads(node)
    rings = [name for name in open_files(node) if "io_uring" in name]
    assert len(threads) == len(rings) == 2
    start = time.monotonic()
    before = {thread: (locks(thread), wake_ups(node, thread)) for thread in threads}
    assert all(taken > 0 for taken, _ in before.values())  # Starting takes some.

    # One at a time, so that batching hides nothing.
    requests = 0
    while requests < REQUESTS:
        requests += run(*cluster.command(
            "spin-bench", "run", "mix", "--keys", 100, "--in-flight", 1, "--time", "1s",
            "--warm-up", 0, "--timeout", "60s", "--json")).json()["count"]
    for thread, (taken, woken) in before.items():
        assert wake_ups(node, thread) - woken > requests / 10
        idle = IDLE_LOCKS_PER_SECOND * (time.monotonic() - start)
        assert locks(thread) - taken - idle < requests / 20


def test_a_write_that_one_followers_share_of_the_log_cannot_hold_is_refused(make_cluster):
    cluster = make_cluster()  # n2 divides its 16 MiB between two shards.
    cluster.make_leader(cluster["n1"])
    cluster.put("0", "small")
    cluster.await_caught_up()
    row = json.dumps({"key": "0", "columns": {"c": {"value": "x" * (3 << 20)}}})
    assert "raise --log-size" in cluster.cli("import", "-", stdin=row, status=2).err
    assert cluster.get("0") == "small"
    assert all(node.running for node in cluster.nodes)
