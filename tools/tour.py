"""The demo: a three-node cluster takes the IEEE's registry of MAC prefixes and loses a leader.

tools/demo builds the programs and then runs this with their directory.
"""

import contextlib
import csv
import json
import os
import re
import shlex
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

REGISTRY = "/usr/share/ieee-data/oui.csv"
KEY_FIELD = "Assignment"
PATIENCE = "120s"

Rows = dict[str, dict[str, str]]


def heading(text: str) -> None:
    print(f"\n== {text}")


def read_registry() -> tuple[int, Rows]:
    """The number of records, and the rows that they should make, by Python's own CSV reader."""
    with open(REGISTRY, encoding="utf-8", newline="") as file:
        records = list(csv.DictReader(file))
    return len(records), {record.pop(KEY_FIELD): record for record in records}


class Tour:
    def __init__(self, build: Path, scratch: Path, cleanup: contextlib.ExitStack) -> None:
        self.build = build
        self.scratch = scratch
        self.cleanup = cleanup
        self.records, self.rows = read_registry()
        self.pids: dict[str, int] = {}
        self.rates: list[str] = []

    def run(self, name: str, *words: str, status: int = 0, quiet: bool = False) -> str:
        done = subprocess.run([self.build / name, *words, "--timeout", PATIENCE], check=False,
                              capture_output=True, encoding="utf-8")
        if not quiet or done.returncode != status:
            print(f"$ {name} {shlex.join(words)}\n{done.stdout}{done.stderr}", end="")
        if done.returncode != status:
            sys.exit(f"demo: that gave exit status {done.returncode}, not {status}")
        return done.stdout

    @contextlib.contextmanager
    def background(self, command: list[str], output: Path) -> Iterator[subprocess.Popen[bytes]]:
        """setpriv ends the process even if this one is killed."""
        with open(output, "wb") as file, subprocess.Popen(
                ["setpriv", "--pdeathsig", "TERM", *command], stdout=file, stderr=file) as process:
            try:
                yield process
            finally:
                process.terminate()

    def start(self, command: list[str], ready: str) -> tuple[int, str]:
        """Returns the process's id and what it has printed, once that includes `ready`."""
        output = self.scratch / f"{command[1]}.out"
        process = self.cleanup.enter_context(self.background(command, output))
        while ready not in output.read_text():
            if process.poll() is not None:
                sys.exit(f"demo: {shlex.join(command)} failed:\n{output.read_text()}")
            time.sleep(0.05)
        return process.pid, output.read_text()

    def start_cluster(self) -> None:
        heading("Start ZooKeeper and three nodes; each leads a third of the keys")
        keys = sorted(self.rows)
        thirds = f"{keys[len(keys) // 3]},{keys[2 * len(keys) // 3]}"
        words = ["local", "--dir", str(self.scratch / "cluster"), "--port", "0",
                 "--split-keys", thirds]
        print("$ spinnaker", shlex.join(words))
        _, output = self.start([str(self.build / "spinnaker"), *words], "cluster status")
        print(output.partition("\n\n")[0])
        self.pids = {name: int(pid) for name, pid in re.findall(r"^(n\d) +(\d+)", output, re.M)}
        os.environ["SPIN_NODES"] = re.findall(r"SPIN_NODES=(\S+)", output)[0]
        self.run("spin-admin", "cluster", "status", "--wait", PATIENCE)

    def import_registry(self, table: str, how: str) -> None:
        began = time.monotonic()
        self.run("spin-cli", "--table", table, "import", REGISTRY, "--key", KEY_FIELD)
        self.rates.append(f"import, {how}: {self.records / (time.monotonic() - began):,.0f} rows/s")

    def read_rows(self) -> None:
        heading("Read from the leader (strong), and from any replica (timeline)")
        foreign = next(key for key, row in self.rows.items()
                       if not row["Organization Name"].isascii())
        self.run("spin-cli", "get", "002272")
        self.run("spin-cli", "get", foreign, "Organization Name", "--timeline")

    def put_conditionally(self) -> None:
        heading("Two conditional puts against one version: the second is refused")
        put = ("--table", "notes", "put", "002272", "owner")
        version = self.run("spin-cli", *put, "nobody").strip()
        self.run("spin-cli", *put, "alice", "--if-version", version)
        self.run("spin-cli", *put, "bob", "--if-version", version, status=3)

    def lose_a_leader(self) -> None:
        status = json.loads(self.run("spin-admin", "cluster", "status", "--wait", PATIENCE,
                                     "--json", quiet=True))
        leader = status["ranges"][0]["leader"]  # Table "copy" sorts into the first range.
        pid = self.pids[leader]
        command = Path(f"/proc/{pid}/cmdline").read_text().split("\0")[:-1]
        heading(f"Kill {leader}, the leader of the first range, and keep writing to that range")
        print(f"$ kill -9 {pid}")
        began = time.monotonic()
        os.kill(pid, signal.SIGKILL)
        self.run("spin-cli", "--table", "copy", "put", "002272", "Registry", "MA-L")
        self.rates.append(f"kill -9 to the next write: {(time.monotonic() - began) * 1000:.0f} ms")
        self.import_registry("copy", "one range, one node down")

        heading(f"Start {leader} again; it catches up")
        print(f"{leader} is back as process {self.start(command, 'ready for clients')[0]}")
        self.run("spin-admin", "cluster", "status", "--wait", PATIENCE)

    def check_rows(self) -> None:
        heading("Compare the replicas with each other, and both tables with the file")
        self.run("spin-admin", "cluster", "check")
        for table in ("default", "copy"):
            exported = self.run("spin-cli", "--table", table, "export", quiet=True)
            stored = {row["key"]: {name: cell["value"] for name, cell in row["columns"].items()}
                      for row in map(json.loads, exported.split("\n")[:-1])}
            wrong = [key for key in stored | self.rows if stored.get(key) != self.rows.get(key)]
            if wrong:
                sys.exit(f"demo: {len(wrong)} rows of table {table} are wrong, such as {wrong[0]}")
            print(f"All {len(stored):,} rows match in table {table}")

    def measure(self) -> None:
        heading("Rates, with three nodes and the client sharing this machine")
        for workload, what in (("write", "durable writes"), ("read", "strong reads")):
            report = json.loads(self.run("spin-bench", "run", workload, "--keys=20000", "--time=2s",
                                         "--value-size=256", "--in-flight=256", "--json",
                                         quiet=True))
            self.rates.append(f"{what}, 256 bytes, 256 in flight: {report['ops_per_s']:,.0f}/s")
        print("\n".join(self.rates))


def main() -> None:
    build = Path(sys.argv[1])
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda *_: sys.exit("demo: interrupted"))
    # /tmp is often in memory, where a durable write would mean nothing.
    parent = os.environ.get("TMPDIR", build)
    with (tempfile.TemporaryDirectory(prefix="demo-", dir=parent) as scratch,
          contextlib.ExitStack() as cleanup):
        tour = Tour(build.resolve(), Path(scratch), cleanup)
        tour.start_cluster()
        heading(f"Import {tour.records:,} records with {len(tour.rows):,} different keys")
        tour.import_registry("default", "three ranges")
        tour.read_rows()
        tour.put_conditionally()
        tour.lose_a_leader()
        tour.check_rows()
        tour.measure()
    heading("The cluster is stopped and its data deleted. To start one of your own:")
    print(f"{build}/spinnaker local --dir my-cluster\n"
          f"{build}/spin-cli put greeting text hello    # in another shell\n"
          "docs/deployment.md shows how to run one on several machines.")


if __name__ == "__main__":
    main()
