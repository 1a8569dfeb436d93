"""Three members of etcd on loopback, driven by etcd_load.go."""

import contextlib
import functools
import json
import shutil
import time
import urllib.request
from collections.abc import Iterator
from pathlib import Path

from .cluster import Figures, duration
from .processes import (PATIENCE, await_quiet, cpu_seconds, free_ports, run, scratch_directory,
                        serve, tell)

GO_PATH = Path("/usr/share/gocode")
MOST_READ_KEYS = 10_000  # A million take minutes to load. Fewer are only easier to serve.
# Each write is still forced to the log. The B-tree is committed once a second and not ten times,
# memory is spent to save snapshots and the collector's time, the quota is out of the way, and slow
# requests are not logged.
ENVIRONMENT = {"GOGC": "400"}
SETTINGS = (f"--quota-backend-bytes={8 << 30}", "--experimental-backend-bbolt-freelist-type=map",
            "--backend-batch-interval=1s", "--backend-batch-limit=100000",
            "--snapshot-count=1000000", "--logger=zap", "--log-level=error")
# Whom the load is aimed at, and over how many connections to each.
SHAPES = (("leader", 1), ("leader", 4), ("all", 1))


def missing() -> str | None:
    if shutil.which("etcd") and shutil.which("go") and (GO_PATH / "src/go.etcd.io").exists():
        return None
    return "needs etcd-server, golang-go and golang-etcd-server-dev; run tools/setup bench"


def version() -> str:
    return run("etcd", "--version").output.splitlines()[0].split()[-1]


class Etcd:
    def __init__(self, generator: Path, endpoints: str, pids: list[int]) -> None:
        self.generator = generator
        self.endpoints = endpoints
        self.pids = pids
        self.loaded = False
        self.shapes: dict[tuple[str, int], tuple[str, int]] = {}

    def measure(self, operation: str, keys: int, value_bytes: int, in_flight: int,
                seconds: float) -> Figures:
        """`operation` is put or get. The first call tries each of SHAPES, and keeps the best."""
        keys = min(keys, MOST_READ_KEYS) if operation == "get" else keys
        if operation == "get" and not self.loaded:
            self.drive("load", keys, value_bytes, 256, SHAPES[0], seconds)
            self.settle(seconds)
            self.loaded = True
        drive = functools.partial(self.drive, operation, keys, value_bytes, in_flight)
        if in_flight > 1 and (operation, in_flight) not in self.shapes:
            rates = {shape: drive(shape, seconds / 5)["ops_per_s"] for shape in SHAPES}
            tell(f"  etcd's {operation}s: " + ", ".join(
                f"{aim} x {count} {rate:,.0f}/s" for (aim, count), rate in rates.items()))
            self.shapes[operation, in_flight] = max(rates, key=rates.__getitem__)
        figures = drive(self.shapes.get((operation, in_flight), SHAPES[0]), seconds)
        return figures | {"busy_after_s": self.settle(seconds if operation == "put" else 0)}

    def settle(self, seconds_of_writes: float) -> float:
        time.sleep(min(1, seconds_of_writes))  # For the B-tree's next commit.
        return await_quiet(self.pids)

    def drive(self, operation: str, keys: int, value_bytes: int, in_flight: int,
              shape: tuple[str, int], seconds: float) -> Figures:
        aim, connections = shape
        cpu, start = sum(map(cpu_seconds, self.pids)), time.monotonic()
        done = run(self.generator, "-endpoints", self.endpoints, "-op", operation, "-keys", keys,
                   "-size", value_bytes, "-in-flight", in_flight, "-aim", aim, "-connections",
                   connections, "-time", duration(seconds), "-warm-up", duration(seconds / 8),
                   timeout=2 * seconds + PATIENCE, env=ENVIRONMENT)
        cores = (sum(map(cpu_seconds, self.pids)) - cpu) / (time.monotonic() - start)
        report: Figures = done.json()
        return report | {"load_cores": done.cpu_seconds / done.seconds, "server_cores": cores}


def is_healthy(url: str) -> bool:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with direct.open(f"{url}/health", timeout=5) as reply:
            return bool(json.load(reply)["health"] == "true")
    except OSError:
        return False


@contextlib.contextmanager
def etcd_cluster(parent: Path) -> Iterator[Etcd]:
    with contextlib.ExitStack() as stack:
        home = stack.enter_context(scratch_directory(parent, "etcd"))
        run("go", "build", "-o", home / "etcd_load", Path(__file__).parents[1] / "etcd_load.go",
            env={"GO111MODULE": "off", "GOPATH": str(GO_PATH)})
        urls = [f"http://127.0.0.1:{port}" for port in free_ports(6)]
        clients, peers = urls[:3], urls[3:]
        members = []
        for i, (client, peer) in enumerate(zip(clients, peers)):
            members.append(stack.enter_context(serve(
                "etcd", "--name", f"e{i}", "--data-dir", home / f"e{i}", *SETTINGS,
                "--listen-client-urls", client, "--advertise-client-urls", client,
                "--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer,
                "--initial-cluster", ",".join(f"e{n}={url}" for n, url in enumerate(peers)),
                log=home / f"e{i}.out", env=ENVIRONMENT)))
            stack.callback(members[-1].process.kill)  # A clean stop waits for the other members.
        for member, client in zip(members, clients):
            member.wait_until(functools.partial(is_healthy, client), "etcd")
        yield Etcd(home / "etcd_load", ",".join(url.removeprefix("http://") for url in clients),
                   [member.process.pid for member in members])
