"""Finding, running and waiting for programs."""

import json
import os
import signal
import socket
import subprocess
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[3]
BUILD = Path(os.environ.get("SPIN_BUILD", ROOT / "build")).resolve()

# No test asserts on speed: this only bounds the wait for something that should happen.
SLOWDOWN = int(os.environ.get("SPIN_SLOWDOWN", 1))  # For an emulated machine.
PATIENCE = 120 * SLOWDOWN

CRASHES = (signal.SIGABRT, signal.SIGSEGV, signal.SIGBUS)
SANITIZER_REPORTS = ("ERROR: AddressSanitizer", "ERROR: LeakSanitizer", "runtime error:",
                     "WARNING: ThreadSanitizer")


def program(name, build=BUILD):
    """The path of one of the four programs, or of another that is given relative to the build."""
    path = build / name
    assert path.exists(), f"{path} is not built; run tools/setup, or set SPIN_BUILD"
    return path


def wait_until(condition, what, timeout=PATIENCE, period=0.05):
    """Returns the first true value of `condition()`."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {timeout} s for {what}"
        time.sleep(period * SLOWDOWN)
    return value


def words(command):
    return [word if isinstance(word, bytes) else str(word) for word in command]


def environment(extra=None):
    """Without the user's nodes and credentials, so that no test ever reaches a cluster that is not
    its own."""
    theirs = ("SPIN_NODES", "SPIN_USER", "SPIN_PASSWORD", "SPIN_TLS", "SPIN_ZOOKEEPER")
    return {k: v for k, v in os.environ.items() if not k.startswith(theirs)} | (extra or {})


class Finished:
    """A program that has ended: `status`, `out` and `err` as text, and `raw` output."""

    def __init__(self, completed):
        self.status = completed.returncode
        self.raw = completed.stdout
        self.out = completed.stdout.decode(errors="replace")
        self.err = completed.stderr.decode(errors="replace")

    def json(self):
        return json.loads(self.out)

    def json_lines(self):
        return [json.loads(line) for line in self.raw.splitlines()]


def run(*command, status=0, stdin=b"", env=None, timeout=PATIENCE * 2):
    """Runs a command to its end, and checks its exit status unless `status` is None."""
    stdin = stdin.encode() if isinstance(stdin, str) else stdin
    done = Finished(subprocess.run(words(command), input=stdin, capture_output=True,
                                   env=environment(env), timeout=timeout, check=False))
    assert not any(report in done.err for report in SANITIZER_REPORTS), done.err
    assert status in (None, done.status), (
        f"{words(command)!s:.300} gave {done.status}, not {status}\n{done.out[-2000:]}{done.err}")
    return done


class Process:
    """A program in the background. It dies with the test run, and its output goes to a file."""

    def __init__(self, command, output_path, env=None):
        self.output_path = Path(output_path)
        with open(output_path, "ab") as output:
            self._output_start = output.tell()
            self._popen = subprocess.Popen(
                ["setpriv", "--pdeathsig", "KILL", *words(command)], stdin=subprocess.DEVNULL,
                stdout=output, stderr=output, env=environment(env))
        self.pid = self._popen.pid

    @property
    def running(self):
        return self._popen.poll() is None

    def output(self):
        return self.output_path.read_bytes()[self._output_start:].decode(errors="replace")

    def await_output(self, text):
        def printed():
            running = self.running
            found = text in self.output()
            assert found or running, f"it ended without printing {text!r}:\n{self.output()}"
            return found
        wait_until(printed, f"{text!r} in {self.output_path}", period=0.02)

    def signal(self, number):
        self._popen.send_signal(number)

    def wait(self, timeout=PATIENCE):
        return self._popen.wait(timeout)

    def kill(self):
        self.signal(signal.SIGKILL)
        self.wait()

    def stop(self, timeout=PATIENCE):
        """SIGTERM. Returns the exit status."""
        self.signal(signal.SIGTERM)
        return self.wait(timeout)


def process_state(pid):
    """The letter that ps shows, or X if there is no such process."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0]
    except OSError:
        return "X"


def is_alive(pid):
    return process_state(pid) not in "ZX"


class Sandbox:
    """One test's directory, ports and processes. Closing it ends the processes."""

    def __init__(self, directory):
        self.directory = Path(directory)
        self._sockets = []
        self._processes = []

    def address(self):
        """A loopback address that nothing listens on. It stays bound, so only a server that is
        told to listen there can take it."""
        held = socket.socket()
        held.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        held.bind(("127.0.0.1", 0))
        self._sockets.append(held)
        return f"127.0.0.1:{held.getsockname()[1]}"

    def spawn(self, name, *command, env=None):
        self._processes.append(Process(command, self.directory / f"{name}.out", env))
        return self._processes[-1]

    def outputs(self):
        paths = sorted({process.output_path for process in self._processes})
        return {path.name: path.read_text(errors="replace") for path in paths}

    def close(self):
        crashed = [f"{p.output_path.name} died of signal {-p.wait()}" for p in self._processes
                   if not p.running and -p.wait() in CRASHES]
        for process in reversed(self._processes):
            process.kill()
        for held in self._sockets:
            held.close()
        assert not crashed
        for name, text in self.outputs().items():
            assert not any(report in text for report in SANITIZER_REPORTS), f"{name}:\n{text}"


def endpoint(address):
    """HOST:PORT as the socket module takes it."""
    host, _, port = address.rpartition(":")
    return host, int(port)
