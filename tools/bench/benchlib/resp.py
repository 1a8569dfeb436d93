"""redis-benchmark against a server that speaks RESP: Redis itself, or a Spinnaker node."""

import contextlib
import csv
import random
import shutil
import socket
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from .cluster import Figures
from .processes import (PATIENCE, BenchError, await_quiet, cpu_seconds, free_ports, run,
                        scratch_directory, serve, tell)

KEY = "key:%012d"  # As redis-benchmark spells its keys, in 16 bytes.
GET = b"*2\r\n$3\r\nGET\r\n$16\r\n" + KEY.encode() + b"\r\n"
SET = b"*3\r\n$3\r\nSET\r\n$16\r\n" + KEY.encode() + b"\r\n$%d\r\n%s\r\n"
# Ways to have 256 in flight: connections, and the depth of the pipeline on each.
SHAPES = ((16, 16), (4, 64), (2, 128), (256, 1))
# Each write is forced before its reply. Redis is spared snapshots and rewrites of its file, though
# they are its counterpart of flushes and compactions.
REDIS_SETTINGS = ("--appendonly", "yes", "--appendfsync", "always", "--save", "",
                  "--auto-aof-rewrite-percentage", "0")
# redis-benchmark counts latencies in steps of 8 us, and reports the top of the step.
HALF_A_STEP_US = 3.5


def missing() -> str | None:
    if shutil.which("redis-server") and shutil.which("redis-benchmark"):
        return None
    return "needs redis-server and redis-tools; run tools/setup bench"


def version() -> str:
    return run("redis-server", "--version").output.partition("v=")[2].split()[0]


class RespServer:
    """Its keys are loaded at once, so that every GET finds a value."""

    def __init__(self, port: int, pids: Sequence[int], keys: int, value_bytes: int) -> None:
        self.port = port
        self.pids = pids
        self.keys = keys
        self.value_bytes = value_bytes
        self.best: dict[tuple[str, int], tuple[tuple[int, int], float]] = {}
        self.preload()

    def connect(self) -> socket.socket:
        return socket.create_connection(("127.0.0.1", self.port), timeout=PATIENCE)

    def preload(self) -> None:
        with self.connect() as server, server.makefile("rb") as replies:
            for first in range(0, self.keys, 10_000):
                count, size = min(10_000, self.keys - first), self.value_bytes
                noise = random.randbytes(count * size)
                server.sendall(b"".join([SET % (first + i, size, noise[i * size:(i + 1) * size])
                                         for i in range(count)]))
                for _ in range(count):
                    if (reply := replies.readline()) != b"+OK\r\n":
                        raise BenchError(f"a SET on port {self.port} was answered {reply!r}")
        await_quiet(self.pids)

    def check_sample(self) -> None:
        """redis-benchmark stops at an error, but would take nil for an answer."""
        with self.connect() as server, server.makefile("rb") as replies:
            for number in random.sample(range(self.keys), min(self.keys, 200)):
                server.sendall(GET % number)
                if (reply := replies.readline()) != b"$%d\r\n" % self.value_bytes:
                    raise BenchError(f"GET {KEY % number} on port {self.port} gave {reply!r}")
                replies.read(self.value_bytes + 2)

    def measure(self, test: str, in_flight: int, seconds: float) -> Figures:
        """`test` is set or get, and `in_flight` 1 or 256. The first call finds the best shape."""
        if (test, in_flight) not in self.best:
            rates = {shape: self.trial(test, shape, seconds / 8)
                     for shape in (SHAPES if in_flight > 1 else [(1, 1)])}
            tell(f"  redis-benchmark's {test.upper()}s: " + ", ".join(
                f"{clients} x {depth} {rate:,.0f}/s" for (clients, depth), rate in rates.items()))
            self.best[test, in_flight] = max(rates.items(), key=lambda item: item[1])
            await_quiet(self.pids)
        shape, rate = self.best[test, in_flight]
        figures = self.drive(test, shape, int(rate * seconds))
        self.best[test, in_flight] = shape, figures["ops_per_s"]
        self.check_sample()
        return figures | {"busy_after_s": await_quiet(self.pids)}

    def trial(self, test: str, shape: tuple[int, int], seconds: float) -> float:
        """redis-benchmark runs for a count and not a time, so a short run sizes the longer."""
        rough = self.drive(test, shape, 0)["ops_per_s"]
        return self.drive(test, shape, int(rough * seconds))["ops_per_s"]

    def drive(self, test: str, shape: tuple[int, int], requests: int) -> Figures:
        clients, depth = shape
        requests = max(requests, 10 * clients * depth, 500)  # Its clock counts milliseconds.
        cpu, start = sum(map(cpu_seconds, self.pids)), time.monotonic()
        done = run("redis-benchmark", "-h", "127.0.0.1", "-p", self.port, "-t", test, "-c", clients,
                   "-P", depth, "-d", self.value_bytes, "-r", self.keys, "-n", requests, "--csv",
                   timeout=3 * PATIENCE)
        cores = (sum(map(cpu_seconds, self.pids)) - cpu) / (time.monotonic() - start)
        row = next(csv.DictReader(done.output.splitlines()))
        return {"ops_per_s": float(row["rps"]),
                "p50_us": float(row["p50_latency_ms"]) * 1000 - HALF_A_STEP_US,
                "p99_us": float(row["p99_latency_ms"]) * 1000 - HALF_A_STEP_US,
                "connections": clients, "load_cores": done.cpu_seconds / done.seconds,
                "server_cores": cores}


@contextlib.contextmanager
def redis_server(parent: Path, keys: int, value_bytes: int) -> Iterator[RespServer]:
    port, = free_ports(1)
    with scratch_directory(parent, "redis") as home, serve(
            "redis-server", "--bind", "127.0.0.1", "--port", port, "--dir", home, *REDIS_SETTINGS,
            log=home / "redis.out") as redis:
        redis.wait_until(lambda: "Ready to accept" in redis.log.read_text(), "Redis")
        yield RespServer(port, [redis.process.pid], keys, value_bytes)
