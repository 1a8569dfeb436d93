"""The least that a replicated write can take here: a force, and two round trips."""

import os
import shutil
import socket
import statistics
import sys
import time
from pathlib import Path
from typing import Any

from .cluster import Figures, duration
from .processes import PATIENCE, run

MESSAGE_BYTES = 300  # A write of 256 bytes with its key and framing.
ECHO = f"""
import socket, sys
with socket.create_connection(("127.0.0.1", int(sys.argv[1]))) as peer:
    peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    while message := peer.recv({MESSAGE_BYTES}, socket.MSG_WAITALL):
        peer.sendall(message)
"""


def missing() -> str | None:
    return None if shutil.which("fio") else "needs fio; run tools/setup bench"


def fio_forces(seconds: float, *options: str) -> Any:
    """fio's report on sequential durable writes, made as the log makes them."""
    return run("fio", "--name=log", "--rw=write", "--ioengine=io_uring", "--direct=1",
               "--sync=dsync", "--time_based", f"--runtime={duration(seconds)}", *options,
               "--output-format=json", timeout=seconds + PATIENCE).json()["jobs"][0]["write"]


def fio_path(path: Path) -> str:
    return str(path).replace(":", r"\:")


def force(directory: Path, seconds: float, writers: int = 3) -> Figures:
    """Each writer forces a block at a time into a file of its own, which is already written."""
    size = 32 << 20
    for writer in range(writers):
        with open(directory / f"log.{writer}.0", "wb") as file:
            file.write(os.urandom(size))
            file.flush()
            os.fsync(file.fileno())
    report = fio_forces(seconds, f"--directory={fio_path(directory)}", f"--size={size}", "--bs=4k",
                        f"--numjobs={writers}", "--group_reporting", "--lat_percentiles=1")
    percentiles = report["lat_ns"]["percentile"]
    return {"ops_per_s": report["iops"], "p50_us": percentiles["50.000000"] / 1000,
            "p99_us": percentiles["99.000000"] / 1000}


def round_trip(seconds: float) -> Figures:
    """Between two processes over TCP. It includes the few microseconds that Python takes."""
    times: list[float] = []

    def ping() -> None:
        with listener.accept()[0] as peer:
            peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            message, end = bytes(MESSAGE_BYTES), time.perf_counter() + seconds
            while (start := time.perf_counter()) < end or len(times) < 100:
                peer.sendall(message)
                peer.recv(MESSAGE_BYTES, socket.MSG_WAITALL)
                times.append(time.perf_counter() - start)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(PATIENCE)
        run(sys.executable, "-c", ECHO, listener.getsockname()[1], meanwhile=ping)
    percentiles = statistics.quantiles(times, n=100)
    return {"ops_per_s": len(times) / sum(times), "p50_us": percentiles[49] * 1e6,
            "p99_us": percentiles[98] * 1e6}
