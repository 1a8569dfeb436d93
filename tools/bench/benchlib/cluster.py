"""A throw-away Spinnaker cluster on loopback, and loads on it."""

import argparse
import contextlib
import re
import socket
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from .processes import PATIENCE, await_quiet, cpu_seconds, run, scratch_directory, serve

Figures = dict[str, float]


class Counters(NamedTuple):
    """Summed over the nodes."""
    flushes: float
    compactions: float
    forces: float
    messages: float
    cpu_seconds: float
    seconds: float

    def since(self, earlier: "Counters") -> "Counters":
        return Counters(*(now - before for now, before in zip(self, earlier)))


def duration(seconds: float) -> str:
    return f"{round(seconds * 1000)}ms"


class Cluster:
    def __init__(self, build: Path, announcement: str) -> None:
        self.build = build
        rows = re.findall(r"^(\S+) +(\d+) +(127\S+)", announcement, re.MULTILINE)
        self.pids = {name: int(pid) for name, pid, _ in rows if name != "zookeeper"}
        self.addresses = [address for name, _, address in rows if name != "zookeeper"]
        self.zookeeper = next(address for name, _, address in rows if name == "zookeeper")
        self.loads = 0

    def run(self, program: str, *arguments: object, timeout: float = PATIENCE,
            meanwhile: Callable[[], object] = lambda: None) -> Any:
        return run(self.build / program, *arguments, "--nodes", ",".join(self.addresses), "--json",
                   timeout=timeout, meanwhile=meanwhile).json()

    def bench(self, *arguments: object, seconds: float, warm_up: float = 0,
              meanwhile: Callable[[], object] = lambda: None) -> Any:
        """The report of `spin-bench run`. A failed operation or a wrong answer is an error."""
        self.loads += 1
        return self.run("spin-bench", "run", *arguments, "--time", duration(seconds), "--warm-up",
                        duration(warm_up), "--seed", self.loads, "--timeout", "60s",
                        timeout=seconds + warm_up + PATIENCE, meanwhile=meanwhile)

    def preload(self, keys: int, value_bytes: int) -> None:
        self.bench("read", "--keys", keys, "--value-size", value_bytes, seconds=0.001)
        self.await_quiet()

    def measure(self, *arguments: object, seconds: float) -> Figures:
        """Runs a load, and waits for the flushes and compactions that it leaves behind."""
        before = self.counters()
        report = self.bench(*arguments, seconds=seconds, warm_up=min(1, seconds / 8))
        if not (report["count"] and report["ops_per_s"]):  # One stall took all of a short run.
            return self.measure(*arguments, seconds=2 * seconds)
        used = self.counters().since(before)
        reported = ("ops_per_s", "mean_us", "p50_us", "p99_us", "p999_us", "max_us", "conflicts",
                    "unsent")
        return {name: report[name] for name in reported} | {
            "load_cores": report["own_cpu_s"] / report["seconds"],
            "server_cores": used.cpu_seconds / used.seconds,
            "flushes": used.flushes, "compactions": used.compactions,
            "busy_after_s": self.await_quiet()}

    def await_quiet(self) -> float:
        return await_quiet(list(self.pids.values()))

    def cpu_seconds(self) -> list[float]:
        return [cpu_seconds(pid) for pid in self.pids.values()]

    def counters(self) -> Counters:
        status = self.run("spin-admin", "cluster", "status", "--wait", "2m")
        replicas = [replica for each in status["ranges"] for replica in each["replicas"]]
        return Counters(flushes=sum(replica["flushes"] for replica in replicas),
                        compactions=sum(replica["compactions"] for replica in replicas),
                        forces=sum(node["log"]["forces"] for node in status["nodes"]),
                        messages=sum(node["messages_sent"] for node in status["nodes"]),
                        cpu_seconds=sum(self.cpu_seconds()), seconds=time.monotonic())

    def zookeeper_counts(self) -> tuple[int, int]:
        """The packets that it has received, this one included, and the changes that it has made."""
        host, port = self.zookeeper.partition("/")[0].split(":")
        with socket.create_connection((host, int(port)), timeout=PATIENCE) as server:
            server.sendall(b"srvr")
            fields = dict(re.findall(r"^(\w+): (\S+)", server.makefile().read(), re.MULTILINE))
        return int(fields["Received"]), int(fields["Zxid"], 16)


def merge_serve_flags(*flags: str) -> list[str]:
    """Of two `--name=value` with one name, the later counts."""
    return list({flag.partition("=")[0]: flag for flag in flags}.values())


@contextlib.contextmanager
def local_cluster(flags: argparse.Namespace, *arguments: object,
                  serve_flags: Sequence[str] = ()) -> Iterator[Cluster]:
    """`flags` are those of add_cluster_flags(), and `arguments` those of `spinnaker local`."""
    with scratch_directory(flags.dir, "spinnaker") as home, serve(
            flags.build / "spinnaker", "local", "--dir", home / "cluster", "--port", 0, *arguments,
            "--", *merge_serve_flags(*flags.serve_flag, *serve_flags),
            log=home / "local.out") as local:
        local.wait_until(lambda: "SPIN_NODES" in local.log.read_text(), "the cluster")
        cluster = Cluster(flags.build, local.log.read_text())
        cluster.run("spin-admin", "cluster", "status", "--wait", "2m")
        yield cluster
