"""Running programs and servers so that none outlives the script, and watching what they use."""

import contextlib
import json
import os
import random
import re
import select
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple

PATIENCE = 600  # Seconds for whatever is not a measurement.
MIB = 1 << 20


class BenchError(Exception):
    """What stops a script with a message, and no traceback."""


class Finished(NamedTuple):
    output: str
    seconds: float
    cpu_seconds: float
    written_bytes: int
    anonymous_bytes: int  # At the most. Mapped files are page cache, and do not count.

    def json(self) -> Any:
        return json.loads(self.output)


class Server(NamedTuple):
    process: "subprocess.Popen[bytes]"
    log: Path

    def wait_until(self, ready: Callable[[], object], what: str) -> None:
        deadline = time.monotonic() + PATIENCE
        while not ready():
            if self.process.poll() is not None or time.monotonic() > deadline:
                raise BenchError(f"{what} did not start:\n{self.log.read_text()[-2000:]}")
            time.sleep(0.05)


def tell(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def run_script(main: Callable[[], None]) -> None:
    """A signal unwinds `main`, so that its servers stop and its scratch files go."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda received, _: sys.exit(128 + received))
    try:
        main()
    except BenchError as error:
        sys.exit(f"{Path(sys.argv[0]).name}: {error}")


@contextlib.contextmanager
def started(command: Sequence[object], stdout: IO[Any], stderr: IO[Any],
            env: Mapping[str, str] | None = None) -> Iterator["subprocess.Popen[bytes]"]:
    """The process ends with the block, or with the script however that ends.

    It does not inherit the variables that would aim it at the user's own cluster.
    """
    inherited = {name: value for name, value in os.environ.items()
                 if not name.startswith(("SPIN_", "ETCD_"))}
    process = subprocess.Popen(["setpriv", "--pdeathsig", "TERM", *map(str, command)],
                               stdin=subprocess.DEVNULL, stdout=stdout, stderr=stderr,
                               env=inherited | dict(env or {}))
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(60)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def run(*command: object, timeout: float = PATIENCE, env: Mapping[str, str] | None = None,
        meanwhile: Callable[[], object] = lambda: None) -> Finished:
    """Runs a program, which must succeed. `meanwhile` is called once it has been started."""
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        start = time.monotonic()
        with started(command, out, err, env) as process, open(os.pidfd_open(process.pid)) as ended:
            meanwhile()
            anonymous = 0
            while not select.select([ended], [], [], 0.1)[0]:
                if time.monotonic() - start > timeout:
                    raise BenchError(f"{command[0]} took more than {timeout:.0f} s")
                anonymous = max(anonymous, anonymous_bytes(process.pid))
            seconds = time.monotonic() - start
            _, status, usage = os.wait4(process.pid, 0)
            process.returncode = os.waitstatus_to_exitcode(status)
        out.seek(0)
        err.seek(0)
        if process.returncode != 0:
            raise BenchError(f"`{' '.join(map(str, command))}` ended with status "
                             f"{process.returncode}:\n{out.read()[-1000:]}{err.read()[-2000:]}")
        return Finished(out.read(), seconds, usage.ru_utime + usage.ru_stime,
                        usage.ru_oublock * 512, anonymous)


@contextlib.contextmanager
def serve(*command: object, log: Path, env: Mapping[str, str] | None = None) -> Iterator[Server]:
    with open(log, "ab") as output, started(command, output, output, env) as process:
        yield Server(process, log)


@contextlib.contextmanager
def scratch_directory(parent: Path, name: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix=f"{name}-", dir=parent) as path:
        yield Path(path).resolve()


def free_ports(count: int) -> list[int]:
    """Below those that the kernel gives to outgoing connections, which could take one meanwhile."""
    ports = []
    for port in random.sample(range(10_000, 32_000), 1000):
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
            ports.append(port)
        if len(ports) == count:
            return ports
    raise BenchError(f"cannot find {count} free ports on 127.0.0.1")


def cpu_seconds(pid: int) -> float:
    """Of all its threads. The clock is that of clock_getcpuclockid(3), which Python lacks."""
    try:
        return time.clock_gettime(~pid << 3 | 2)
    except OSError:
        raise BenchError(f"the server with process id {pid} has ended") from None


def anonymous_bytes(pid: int) -> int:
    """0 for a process that has ended."""
    with contextlib.suppress(OSError):
        if found := re.search(r"RssAnon:\s+(\d+)", Path(f"/proc/{pid}/status").read_text()):
            return int(found[1]) * 1024
    return 0


def await_quiet(pids: Sequence[int]) -> float:
    """Lets servers finish their background work, which would slow whatever is measured next.

    Gives the seconds for which they were still busy.
    """
    window, idle_cores, limit = 0.2, 0.05 * (len(pids) + 1), 30
    busy = 0.0
    while busy < limit:
        before = sum(map(cpu_seconds, pids))
        time.sleep(window)
        if sum(map(cpu_seconds, pids)) - before < idle_cores * window:
            break
        busy += window
    return busy
