"""The anonymous memory of nodes over time."""

import contextlib
import re
import threading
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from .processes import MIB, BenchError, anonymous_bytes, run


@contextlib.contextmanager
def sampled_mib(pids: Iterable[int]) -> Iterator[list[float]]:
    """Fills a list with the RssAnon of the largest process, at both ends and every 0.2 s."""
    samples: list[float] = []
    watched, stop = list(pids), threading.Event()

    def sample() -> None:
        samples.append(max(map(anonymous_bytes, watched)) / MIB)

    def watch() -> None:
        while not stop.wait(0.2):
            sample()

    sample()
    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield samples
    finally:
        stop.set()
        watcher.join()
        sample()


def summarise(samples: Sequence[float]) -> dict[str, float]:
    """Memtables fill and are flushed, so the first and last thirds are compared by their peaks."""
    third = max(1, len(samples) // 3)
    return {"peak_mib": max(samples), "early_mib": max(samples[:third]),
            "late_mib": max(samples[-third:])}


def budget_mib(build: Path, serve_flags: Sequence[str]) -> float:
    """The --memory-budget that the nodes are given, or else have by default."""
    text = " ".join([*reversed(serve_flags), run(build / "spinnaker", "serve", "--help").output])
    found = re.search(r"--memory-budget(?:=| SIZE[^(]*\(default: )([^\s)]+)", text)
    size = re.fullmatch(r"([\d.]+)([MG])iB", found[1]) if found else None
    if not size:
        raise BenchError("cannot tell the nodes' budget; give --serve-flag=--memory-budget=1GiB")
    return float(size[1]) * (1024 if size[2] == "G" else 1)
