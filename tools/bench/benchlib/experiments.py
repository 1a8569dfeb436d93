"""The experiments of the paper's §9 and Appendix D, with its 4 KiB values.

Each gives named series of points. A point has what was set, and what was measured.
"""

import argparse
import time
from collections.abc import Callable
from pathlib import Path

from .cluster import Cluster, Figures, duration, local_cluster, merge_serve_flags
from .processes import run, tell

Series = dict[str, list[Figures]]

VALUE_BYTES = 4096
WRITE_PERCENTS = (0, 10, 30, 50, 70, 100)
MIX_IN_FLIGHT = 2  # As in §D.3.
READ_KINDS = {"strong": (), "timeline": ("--timeline",)}
CONSECUTIVE = ("--distribution", "sequential")


def simulator(build: Path) -> Path:
    return build / "tests/sim/spin-sim"


def take(flags: argparse.Namespace, cluster: Cluster, *workload: object, in_flight: int) -> Figures:
    figures = cluster.measure(*workload, "--value-size", VALUE_BYTES, "--in-flight", in_flight,
                              seconds=flags.seconds)
    tell(f"  {' '.join(map(str, workload))}, {in_flight} in flight: "
         f"{figures['ops_per_s']:,.0f}/s, mean {figures['mean_us']:,.0f} us")
    return {"in_flight": in_flight} | figures


def sweep(flags: argparse.Namespace, cluster: Cluster,
          workloads: dict[str, tuple[object, ...]]) -> Series:
    """The workloads take turns at each load."""
    series: Series = {name: [] for name in workloads}
    for in_flight in flags.loads:
        for name, workload in workloads.items():
            series[name].append(take(flags, cluster, *workload, in_flight=in_flight))
    return series


def reads(flags: argparse.Namespace) -> Series:
    with local_cluster(flags) as cluster:
        cluster.preload(flags.keys, VALUE_BYTES)
        return sweep(flags, cluster, {name: ("read", "--no-load", "--keys", flags.keys, *kind)
                                      for name, kind in READ_KINDS.items()})


def writes(flags: argparse.Namespace, durability: str) -> Series:
    with local_cluster(flags, serve_flags=[f"--durability={durability}"]) as cluster:
        return sweep(flags, cluster, {durability: ("write", *CONSECUTIVE)})


def mix(flags: argparse.Namespace) -> Series:
    series: Series = {name: [] for name in READ_KINDS}
    with local_cluster(flags) as cluster:
        cluster.preload(flags.keys, VALUE_BYTES)
        for percent in WRITE_PERCENTS:
            for name, kind in READ_KINDS.items():
                series[name].append({"write_percent": percent} | take(
                    flags, cluster, "mix", "--no-load", "--keys", flags.keys,
                    f"--read-share={(100 - percent) / 100}", *kind, in_flight=MIX_IN_FLIGHT))
    return series


def conditional_puts(flags: argparse.Namespace) -> Series:
    """Each run writes every row and then replaces them in order, so that few conditions fail."""
    rows = ("--keys", max(flags.keys // 4, 4 * max(flags.loads)), *CONSECUTIVE)
    with local_cluster(flags) as cluster:
        return sweep(flags, cluster, {"put": ("mix", "--read-share=0", *rows),
                                      "conditional put": ("cput", *rows)})


def recovery(flags: argparse.Namespace) -> Series:
    """The leader is killed once it has taken writes for a whole commit period."""
    points = []
    for period in flags.commit_periods:
        serve_flags = merge_serve_flags(*flags.serve_flag, f"--commit-period={duration(period)}")
        report = run(flags.build / "spin-bench", "failover", "--rounds", 1, "--dir", flags.dir,
                     "--lead-in", duration(max(1, period)), "--value-size", VALUE_BYTES, "--json",
                     *(f"--serve-flag={flag}" for flag in serve_flags)).json()
        tell(f"  commit period {period:g} s: {report['median_ms']:.0f} ms")
        points.append({"commit_period_s": period, "recovery_s": report["median_ms"] / 1000})
    return {"measured": points}


def real_scale(flags: argparse.Namespace, nodes: int) -> Figures:
    # Ten logs of the default size would take longer to format than the experiment takes.
    small_logs = merge_serve_flags("--log-size=64MiB", *flags.serve_flag)
    with local_cluster(flags, "--nodes", nodes, serve_flags=small_logs) as cluster:
        load = ("write", "--value-size", VALUE_BYTES, "--rate", flags.node_rate * nodes)
        cluster.bench(*load, seconds=flags.seconds / 2)
        before = cluster.counters()
        start, (packets, changes) = time.monotonic(), cluster.zookeeper_counts()
        report = cluster.bench(*load, seconds=3 * flags.seconds)
        seconds, (all_packets, all_changes) = time.monotonic() - start, cluster.zookeeper_counts()
        used = cluster.counters().since(before)
    done = report["count"]
    return {"nodes": nodes, "writes": done, "mean_us": report["mean_us"],
            "messages_per_write": used.messages / done, "forces_per_write": used.forces / done,
            "cpu_us_per_write": used.cpu_seconds / done * 1e6,
            "zookeeper_requests_at_start": packets,
            "zookeeper_requests_per_s": (all_packets - packets - 1) / seconds,
            "zookeeper_changes": all_changes - changes}


def simulated_scale(flags: argparse.Namespace, nodes: int) -> Figures:
    report: Figures = run(simulator(flags.build), "scale", "--nodes", nodes, "--rate",
                          flags.node_rate, "--value-size", VALUE_BYTES, "--time",
                          duration(flags.seconds)).json()
    return report | {"zookeeper_requests_per_s": report["zookeeper_requests"] / report["seconds"]}


def scaling(flags: argparse.Namespace) -> Series:
    series: Series = {"real": [], "simulated": []}
    for name, sizes, measure in (("real", flags.real_nodes, real_scale),
                                 ("simulated", flags.simulated_nodes, simulated_scale)):
        for nodes in sizes:
            point = measure(flags, nodes)
            tell(f"  {nodes} {name} nodes: {point['messages_per_write']:.1f} messages and "
                 f"{point['forces_per_write']:.1f} forces a write")
            series[name].append(point)
    return series


EXPERIMENTS: dict[str, Callable[[argparse.Namespace], Series]] = {
    "reads": reads,
    "writes": lambda flags: writes(flags, "disk"),
    "memory-logs": lambda flags: writes(flags, "memory"),
    "mix": mix,
    "conditional-put": conditional_puts,
    "recovery": recovery,
    "scaling": scaling,
}
