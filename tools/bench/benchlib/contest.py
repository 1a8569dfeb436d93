"""The measurements behind the speed targets, and the order in which they take turns."""

import argparse
import contextlib
import statistics
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

from . import etcd, floor, memory, resp
from .cluster import Cluster, Figures, local_cluster
from .processes import scratch_directory, tell

SMALL, LARGE = 256, 4096  # Bytes in a value.
DEEP = 256  # Operations in flight.


class Measurement(NamedTuple):
    server: str  # It is started for the first measurement that names it, and stops after the last.
    take: Callable[[Any], Figures]
    missing: Callable[[], str | None] = lambda: None


class Contest:
    def __init__(self, flags: argparse.Namespace) -> None:
        self.flags = flags
        self.rounds: dict[str, list[Figures]] = {}
        self.servers: dict[str, Callable[[], AbstractContextManager[object]]] = {
            "cluster": self.loaded_cluster,
            "cluster-4k": lambda: local_cluster(flags),
            "cluster-resp": self.resp_cluster,
            "1-shard": lambda: self.single_node(1),
            "2-shards": lambda: self.single_node(2),
            "etcd": lambda: etcd.etcd_cluster(flags.dir),
            "etcd-4k": lambda: etcd.etcd_cluster(flags.dir),
            "redis": lambda: resp.redis_server(flags.dir, flags.keys, SMALL),
            "machine": lambda: scratch_directory(flags.dir, "floor"),
        }
        self.groups = self.plan()

    def plan(self) -> list[dict[str, Measurement]]:
        """Those in a group take turns. Reads come first, so other cases leave their data alone."""
        long, short = self.flags.seconds, self.flags.seconds / 3
        loaded_read = ("read", "--no-load")
        return [
            {"read": self.native("cluster", loaded_read, long),
             "etcd-read": self.on_etcd("etcd", "get", long),
             "resp-read": self.over_resp("cluster-resp", "get", long)},
            {"read-one": self.native("cluster", loaded_read, short, in_flight=1),
             "redis-read-one": self.over_resp("redis", "get", short, in_flight=1)},
            {"write-one": self.native("cluster", ("write",), short, in_flight=1),
             "etcd-write-one": self.on_etcd("etcd", "put", short, in_flight=1),
             "force": Measurement("machine", lambda home: floor.force(home, short), floor.missing),
             "round-trip": Measurement("machine", lambda _: floor.round_trip(short / 3))},
            {"write": self.native("cluster", ("write",), long),
             "etcd-write": self.on_etcd("etcd", "put", long),
             "redis-write": self.over_resp("redis", "set", long),
             "resp-write": self.over_resp("cluster-resp", "set", long)},
            {"tail": Measurement("cluster", self.tail)},
            # cput learns the versions by writing every row first, so the puts do the same.
            {"put": self.native("cluster", ("mix", "--read-share=0"), long),
             "cput": self.native("cluster", ("cput",), long)},
            {"write-4k": self.native("cluster-4k", ("write",), long, value_bytes=LARGE),
             "etcd-write-4k": self.on_etcd("etcd-4k", "put", long, value_bytes=LARGE)},
            {f"{node}-read": self.native(node, loaded_read, short)
             for node in ("1-shard", "2-shards")},
            {f"{node}-write": self.native(node, ("write",), long / 2)
             for node in ("1-shard", "2-shards")},
        ]

    def missing(self, names: Collection[str]) -> str | None:
        """Why some of these measurements cannot be taken here."""
        reasons = (group[name].missing() for group in self.groups for name in group
                   if name in names)
        return next(filter(None, reasons), None)

    def run(self, names: Collection[str]) -> None:
        groups = [{name: group[name] for name in group if name in names} for group in self.groups]
        with contextlib.ExitStack() as everything:
            running: dict[str, tuple[object, contextlib.ExitStack]] = {}
            for index, group in enumerate(groups):
                for server in dict.fromkeys(each.server for each in group.values()):
                    if server not in running:
                        tell(f"preparing {server}")
                        stack = everything.enter_context(contextlib.ExitStack())
                        running[server] = stack.enter_context(self.servers[server]()), stack
                self.take_turns(group, {name: server for name, (server, _) in running.items()})
                needed = {each.server for later in groups[index + 1:] for each in later.values()}
                for server in set(running) - needed:
                    running.pop(server)[1].close()

    def take_turns(self, group: dict[str, Measurement], servers: dict[str, object]) -> None:
        for number in range(1 if "tail" in group else self.flags.rounds):
            for name, measurement in group.items():
                figures = measurement.take(servers[measurement.server])
                self.rounds.setdefault(name, []).append(figures)
                tell(f"{name}, round {number + 1}: {figures['ops_per_s']:,.0f}/s, "
                     f"p50 {figures['p50_us']:,.0f} us")

    def result(self, name: str) -> Figures:
        """Medians over the rounds, but the highest peak of memory and the sums of counts."""
        rounds = self.rounds[name]
        ways: dict[str, Callable[[list[float]], float]] = {
            "peak_mib": max, "flushes": sum, "compactions": sum, "failures": sum}
        return {field: ways.get(field, statistics.median)([each[field] for each in rounds])
                for field in rounds[0]}

    @contextlib.contextmanager
    def loaded_cluster(self, *arguments: object, shards: int = 0) -> Iterator[Cluster]:
        with local_cluster(self.flags, *arguments,
                           serve_flags=[f"--shards={shards}"] if shards else []) as cluster:
            cluster.preload(self.flags.keys, SMALL)
            yield cluster

    def single_node(self, shards: int) -> AbstractContextManager[Cluster]:
        """Two ranges, each with half of the keys."""
        return self.loaded_cluster("--nodes", 1, "--split-keys", "V", shards=shards)

    @contextlib.contextmanager
    def resp_cluster(self) -> Iterator[resp.RespServer]:
        """Each node leads a third of redis-benchmark's keys, as it does of spin-bench's."""
        keys = self.flags.keys
        thirds = f"{resp.KEY % (keys // 3)},{resp.KEY % (2 * keys // 3)}"
        with local_cluster(self.flags, "--split-keys", thirds) as cluster:
            port = int(cluster.addresses[0].partition(":")[2])
            yield resp.RespServer(port, list(cluster.pids.values()), keys, SMALL)

    def watched(self, cluster: Cluster, *arguments: object, seconds: float) -> Figures:
        with memory.sampled_mib(cluster.pids.values()) as samples:
            figures = cluster.measure(*arguments, "--keys", self.flags.keys, seconds=seconds)
        return figures | memory.summarise(samples)

    def native(self, server: str, workload: tuple[str, ...], seconds: float,
               value_bytes: int = SMALL, in_flight: int = DEEP) -> Measurement:
        return Measurement(server, lambda cluster: self.watched(
            cluster, *workload, "--value-size", value_bytes, "--in-flight", in_flight,
            seconds=seconds))

    def on_etcd(self, server: str, operation: str, seconds: float, value_bytes: int = SMALL,
                in_flight: int = DEEP) -> Measurement:
        def take(members: etcd.Etcd) -> Figures:
            return members.measure(operation, self.flags.keys, value_bytes, in_flight, seconds)
        return Measurement(server, take, etcd.missing)

    def over_resp(self, server: str, test: str, seconds: float,
                  in_flight: int = DEEP) -> Measurement:
        def take(target: resp.RespServer) -> Figures:
            with memory.sampled_mib(target.pids) as samples:
                figures = target.measure(test, in_flight, seconds)
            return figures if server == "redis" else figures | {"peak_mib": max(samples)}
        return Measurement(server, take, resp.missing)

    def tail(self, cluster: Cluster) -> Figures:
        rate = max(1, round(self.result("write")["ops_per_s"] / 2))
        figures = self.watched(cluster, "write", "--value-size", SMALL, "--rate", rate,
                               seconds=self.flags.tail_seconds)
        return figures | {"budget_mib": memory.budget_mib(self.flags.build, self.flags.serve_flag)}
