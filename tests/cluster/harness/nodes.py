"""Nodes and clusters, and the programs that talk to them."""

import json
import shutil
import signal

from .processes import BUILD, PATIENCE, process_state, program, run, wait_until

SMALL = {"log_size": "16MiB", "memtable_size": "1MiB", "disk_reserve": "8MiB",
         "join_timeout": "60s", "health_timeout": "100s", "resp_timeout": "100s", "shards": 1}


def as_flags(settings):
    """{"log_size": "16MiB"} as flags. True is a switch, and None leaves a flag out."""
    return [f"--{name.replace('_', '-')}" + ("" if value is True else f"={value}")
            for name, value in settings.items() if value is not None]


class Reachable:
    """Something that spin-cli and spin-admin can be pointed at, through its `addresses`."""

    client_prefix = ()
    build = BUILD  # Where its programs come from.

    def command(self, name, *arguments):
        return [*self.client_prefix, "env", f"SPIN_NODES={self.addresses}",
                program(name, self.build), *arguments]

    def cli(self, *arguments, timeout="60s", **options):
        return run(*self.command("spin-cli", "--timeout", timeout, *arguments), **options)

    def admin(self, *arguments, **options):
        return run(*self.command("spin-admin", *arguments), **options)

    def put(self, key, value, column="c"):
        """Returns the version."""
        return int(self.cli("put", key, column, value).out)

    def get(self, key, *flags, column="c"):
        """None if the cell is absent."""
        done = self.cli("get", key, column, *flags, status=None)
        assert done.status in (0, 1), done.err
        return done.out.removesuffix("\n") if done.status == 0 else None

    def load(self, rows):
        """Stores {key: value} in column c."""
        lines = "".join(json.dumps({"key": key, "columns": {"c": {"value": value}}}) + "\n"
                        for key, value in rows.items())
        self.cli("import", "-", stdin=lines)

    def contents(self, *flags):
        """All of column c, as {key: value}."""
        return {row["key"]: row["columns"]["c"]["value"]
                for row in self.cli("scan", "--json", *flags).json_lines()}

    def status(self):
        return self.admin("cluster", "status", "--json", "--timeout", "30s").json()

    def await_caught_up(self):
        """Until every replica has applied all. Unlike a check, it flushes nothing."""
        def caught_up(replicas):
            return all(replica["up"] and other["up"] and replica["committed"] == other["last"]
                       for replica in replicas for other in replicas)
        wait_until(lambda: all(caught_up(entry["replicas"]) for entry in self.status()["ranges"]),
                   "the replicas to catch up")


class Node(Reachable):
    """`spinnaker serve`. `settings` are its flags, and may be changed between starts. `prefix` is a
    command that runs it, as in a namespace."""

    def __init__(self, sandbox, label, **settings):
        self._sandbox = sandbox
        self.name = label
        self.prefix = ()
        self.process = None
        self.settings = {**SMALL, "data_dir": sandbox.directory / label,
                         "listen": sandbox.address(), "peer_listen": sandbox.address(),
                         "metrics_listen": sandbox.address(), **settings}

    @property
    def address(self):
        return self.settings["listen"]

    addresses = address

    @property
    def data_dir(self):
        return self.settings["data_dir"]

    @property
    def running(self):
        return self.process is not None and self.process.running

    def serve_command(self, **overrides):
        return [*self.prefix, program("spinnaker", self.build), "serve",
                *as_flags(self.settings | overrides)]

    def launch(self):
        """Starts it without waiting."""
        assert not self.running
        self.process = self._sandbox.spawn(self.name, *self.serve_command())

    def await_ready(self):
        self.process.await_output("ready for clients at ")

    def start(self):
        self.launch()
        self.await_ready()
        return self

    def refusal(self, status=2, **overrides):
        """The message with which it refuses to start."""
        overrides.setdefault("metrics_listen", "off")  # The node itself may be running.
        done = run(*self.serve_command(**overrides), status=status)
        assert done.status > 0, done.err
        return done.err

    def kill(self):
        self.process.kill()

    def stop(self):
        assert self.process.stop() == 0, self.process.output()

    def pause(self):
        self.process.signal(signal.SIGSTOP)
        wait_until(lambda: process_state(self.process.pid) == "T", "the node to freeze")

    def resume(self):
        self.process.signal(signal.SIGCONT)

    def wipe(self):
        self.kill()
        shutil.rmtree(self.data_dir)


class Cluster(Reachable):
    """Nodes n1, n2 ... under one ZooKeeper root. `cluster["n1"]` and `cluster[0]` are the first.
    Unless told otherwise, n2 runs two shards, and leaders stay where they are elected."""

    def __init__(self, sandbox, zookeeper_root, size=3, **settings):
        self.zookeeper_root = zookeeper_root
        self._sandbox = sandbox
        self._settings = {"zookeeper": zookeeper_root, "go_home_after": "0", **settings}
        self.nodes = []
        for _ in range(size):
            self.new_node()

    def new_node(self, **settings):
        """The next node, which is neither a member nor running yet."""
        number = int(self.nodes[-1].name[1:]) + 1 if self.nodes else 1
        settings = {"shards": 2 if number == 2 else 1, **self._settings, **settings}
        self.nodes.append(Node(self._sandbox, f"n{number}", name=f"n{number}", **settings))
        return self.nodes[-1]

    def __getitem__(self, which):
        if isinstance(which, int):
            return self.nodes[which]
        return next(node for node in self.nodes if node.name == which)

    @property
    def addresses(self):
        return ",".join(node.address for node in self.nodes)

    def init(self, replicas=3, split_keys=(), status=0):
        return self.admin("cluster", "init", "--zookeeper", self.zookeeper_root, "--timeout", "60s",
                          "--members", ",".join(node.name for node in self.nodes),
                          "--replicas", replicas, *(f"--split-keys={key}" for key in split_keys),
                          status=status)

    def start(self):
        """Starts the nodes that are not running, and waits until all is well."""
        stopped = [node for node in self.nodes if not node.running]
        for node in stopped:
            node.launch()
        for node in stopped:
            node.await_ready()
        self.await_healthy()
        return self

    def kill(self):
        for node in self.nodes:
            node.process.signal(signal.SIGKILL)
        for node in self.nodes:
            node.process.wait()

    def await_healthy(self):
        self.admin("cluster", "status", "--wait", f"{PATIENCE}s")

    def range(self, range_id=1):
        return next(entry for entry in self.status()["ranges"] if entry["id"] == range_id)

    def replica(self, node, range_id=1):
        return next(entry for entry in self.range(range_id)["replicas"]
                    if entry["node"] == node.name)

    def leader(self, range_id=1, other_than=None):
        """Waits until the range has one."""
        def elected():
            name = self.range(range_id)["leader"]
            return name and self[name] is not other_than and self[name]
        return wait_until(elected, f"a leader of range {range_id}")

    def await_leaderless(self, range_id=1):
        wait_until(lambda: self.range(range_id)["leader"] is None, "the leader to resign")

    def make_leader(self, wanted, range_id=1):
        def leads():
            if (leader := self.leader(range_id)) is not wanted:
                leader.stop()
                self.leader(range_id)
                self.start()
            return leader is wanted
        wait_until(leads, f"{wanted.name} to be elected")

    def others(self, *nodes):
        return [node for node in self.nodes if node not in nodes]

    def check(self):
        """Asserts that all replicas hold the same. Returns the number of cells."""
        self.await_healthy()
        ranges = self.admin("cluster", "check", "--json", "--timeout", "60s").json()["ranges"]
        return sum(entry["replicas"][0]["cells"] for entry in ranges)
