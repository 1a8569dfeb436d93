"""The speed targets: which measurements each compares, and how."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from .cluster import Figures

Results = Mapping[str, Figures]


class Target(NamedTuple):
    case: str
    title: str
    needs: tuple[str, ...]  # Names of measurements.
    unit: str
    pair: Callable[[Results], tuple[float, float]]  # Ours, and what it is held against.
    least: float | None = None  # Of their ratio.
    most: float | None = None

    def evaluate(self, results: Results) -> dict[str, Any]:
        ours, other = self.pair(results)
        ratio = ours / other
        met = None
        if self.least is not None:
            met = ratio >= self.least
        elif self.most is not None:
            met = ratio <= self.most
        return {"unit": self.unit, "ours": ours, "against": other, "ratio": ratio,
                "least": self.least, "most": self.most, "met": met}


def compare(case: str, title: str, field: str, ours: str, other: str, least: float | None = None,
            most: float | None = None) -> Target:
    return Target(case, title, (ours, other), "/s" if field == "ops_per_s" else "us",
                  lambda results: (results[ours][field], results[other][field]), least, most)


def against_floor(results: Results) -> tuple[float, float]:
    return (results["write-one"]["p50_us"],
            results["force"]["p50_us"] + 2 * results["round-trip"]["p50_us"])


def against_budget(results: Results) -> tuple[float, float]:
    return (max(figures.get("peak_mib", 0) for figures in results.values()),
            results["tail"]["budget_mib"])


RATE, P50 = "ops_per_s", "p50_us"
TARGETS = (
    compare("write", "writes, 256 B : etcd", RATE, "write", "etcd-write", least=20),
    compare("write", "writes, 256 B : Redis", RATE, "write", "redis-write", least=1),
    compare("write-4k", "writes, 4 KiB : etcd", RATE, "write-4k", "etcd-write-4k", least=6),
    compare("write-one", "one write, p50 : etcd", P50, "write-one", "etcd-write-one", most=1 / 3),
    Target("write-one", "one write, p50 : the floor", ("write-one", "force", "round-trip"), "us",
           against_floor, most=1.3),
    compare("read", "strong reads : etcd", RATE, "read", "etcd-read", least=30),
    compare("read-one", "one strong read, p50 : Redis", P50, "read-one", "redis-read-one",
            most=1.5),
    compare("cput", "conditional puts : puts", RATE, "cput", "put", least=0.9),
    compare("resp", "RESP writes : native", RATE, "resp-write", "write", least=0.5),
    compare("resp", "RESP reads : native", RATE, "resp-read", "read", least=0.5),
    Target("tail", "p99.9 at half the peak : 10 ms", ("write", "tail"), "us",
           lambda results: (results["tail"]["p999_us"], 10_000), most=1),
    Target("memory", "a node's peak memory : budget", ("write", "tail"), "MiB", against_budget,
           most=1),
    Target("memory", "a node's memory, late : early", ("write", "tail"), "MiB",
           lambda results: (results["tail"]["late_mib"], results["tail"]["early_mib"]), most=1.1),
    compare("shards", "one node's writes, 2 shards : 1", RATE, "2-shards-write", "1-shard-write"),
    compare("shards", "one node's reads, 2 shards : 1", RATE, "2-shards-read", "1-shard-read"),
)
CASES = tuple(dict.fromkeys(target.case for target in TARGETS))
