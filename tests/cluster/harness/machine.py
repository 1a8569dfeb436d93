"""Private networks, disks and memory limits. A test is skipped where the machine denies them."""

import contextlib
import ctypes
import os
import subprocess
from pathlib import Path

import pytest

from .processes import run, wait_until


def attempt(what, *command):
    if os.geteuid() != 0:
        pytest.skip(f"{what} needs root")
    done = run(*command, status=None)
    if done.status != 0:
        pytest.skip(f"this machine denies {what}: {done.err.strip()}")
    return done


class Namespace:
    """A nameless `net` or `mount` namespace, which ends with the sandbox's processes."""

    def __init__(self, sandbox, kind, label):
        attempt(f"a {kind} namespace", "unshare", f"--{kind}", "true")
        holder = sandbox.spawn(f"namespace-{label}", "unshare", f"--{kind}", "sh", "-c",
                               "echo entered; exec sleep 3600")
        holder.await_output("entered")
        self.pid = holder.pid
        self.prefix = ("nsenter", f"--target={self.pid}", f"--{kind}")

    def run(self, *command, **options):
        return run(*self.prefix, *command, **options)


class Network:
    """Hosts around a bridge. Clients and ZooKeeper belong on the `hub`, at HUB."""

    HUB = "192.0.2.254"

    def __init__(self, sandbox):
        self._sandbox = sandbox
        self._hosts = {}
        self.hub = Namespace(sandbox, "net", "hub")
        attempt("a bridge", *self.hub.prefix, "ip", "link", "add", "switch", "type", "bridge")
        attempt("nftables", *self.hub.prefix, "nft", "add", "table", "inet", "probe")
        self._bring_up(self.hub, "switch", self.HUB)

    @staticmethod
    def _bring_up(host, device, address):
        host.run("ip", "-batch", "-", stdin=f"link set lo up\nlink set {device} up\n"
                                            f"address add {address}/24 dev {device}\n")

    def attach(self, node):
        """Gives the node a host of its own."""
        host = Namespace(self._sandbox, "net", node.name)
        address = f"192.0.2.{len(self._hosts) + 1}"
        self.hub.run("ip", "-batch", "-", stdin=(
            f"link add {node.name} type veth peer name uplink netns {host.pid}\n"
            f"link set {node.name} master switch up\n"))
        self._bring_up(host, "uplink", address)
        self._hosts[node] = (host, address)
        node.prefix = host.prefix
        node.client_prefix = self.hub.prefix
        node.settings.update(listen=f"{address}:7400", peer_listen=f"{address}:7401", insecure=True)

    def cut_from_peers(self, node):
        """Drops its packets to and from other nodes. It still reaches the hub."""
        peers = ", ".join(address for other, (_, address) in self._hosts.items() if other != node)
        self._hosts[node][0].run("nft", "-f", "-", stdin=f"""table ip cut {{
            chain incoming {{ type filter hook input priority 0; ip saddr {{ {peers} }} drop; }}
            chain outgoing {{ type filter hook output priority 0; ip daddr {{ {peers} }} drop; }}
        }}\n""")

    def heal(self, node):
        self._hosts[node][0].run("nft", "delete", "table", "ip", "cut")


def sparse_file(path, size):
    with open(path, "wb") as file:
        file.truncate(size)
    return path


@contextlib.contextmanager
def loop_device(image, size, block_size=4096):
    device = attempt("a loop device", "losetup", "--find", "--show", "--direct-io=on",
                     f"--sector-size={block_size}", sparse_file(image, size)).out.strip()
    try:
        yield device
    finally:
        run("losetup", "--detach", device)  # It goes when its last user has.


class SmallDisk:
    """A file system at `path` that only commands run with `prefix` can see."""

    def __init__(self, sandbox, size):
        image = sparse_file(sandbox.directory / "disk.img", size)
        self.path = sandbox.directory / "disk"
        self.path.mkdir()
        namespace = Namespace(sandbox, "mount", "disk")
        self.prefix = namespace.prefix
        run("mkfs.ext4", "-q", "-b4096", "-m0", image)
        attempt("a loop mount", *self.prefix, "mount", "-o", "loop", image, self.path)
        self._filler = Path(f"/proc/{namespace.pid}/root{self.path}/filler")

    def fill(self, leaving):
        space = os.statvfs(self._filler.parent)
        run("fallocate", "-l", space.f_bavail * space.f_frsize - leaving, self._filler)

    def free(self):
        self._filler.unlink()

    @contextlib.contextmanager
    def frozen(self):
        """Writes hang meanwhile. The thaw comes when a pipe closes, so also if the test dies."""
        script = 'fsfreeze --freeze "$0" && echo frozen && { read -r _; fsfreeze --unfreeze "$0"; }'
        with subprocess.Popen([*self.prefix, "sh", "-c", script, self.path], stdin=subprocess.PIPE,
                              stdout=subprocess.PIPE, start_new_session=True) as freezer:
            if not freezer.stdout.readline():
                pytest.skip("this machine denies freezing a file system")
            yield


@contextlib.contextmanager
def thread_stopped(process, name):
    """Holds one thread of a child process still, as a debugger does."""
    seize, interrupt, detach, any_thread = 0x4206, 0x4207, 17, 0x40000000
    thread = next(int(task.name) for task in Path(f"/proc/{process.pid}/task").iterdir()
                  if (task / "comm").read_text().strip() == name)
    ptrace = ctypes.CDLL(None).ptrace
    if ptrace(seize, thread, None, None) != 0:
        pytest.skip("this machine denies ptrace")
    try:
        assert ptrace(interrupt, thread, None, None) == 0
        os.waitpid(thread, any_thread)
        yield
    finally:
        ptrace(detach, thread, None, None)


def own_memory_cgroup():
    """Its directory, and the name of the file that sets a limit."""
    lines = Path("/proc/self/cgroup").read_text().splitlines()
    paths = dict(line.split(":", 2)[1:] for line in lines)
    if "memory" in paths:
        return Path("/sys/fs/cgroup/memory" + paths["memory"]), "memory.limit_in_bytes"
    return Path("/sys/fs/cgroup" + paths[""]), "memory.max"


@contextlib.contextmanager
def memory_limit(size):
    """A prefix that runs a command with `size` bytes, page cache included, in a new cgroup below
    ours. What it ran must have ended by the end."""
    parent, limit_file = own_memory_cgroup()
    group = parent / f"spinnaker-test-{os.getpid()}"
    attempt("a cgroup", "mkdir", group)
    try:
        attempt("a memory limit", "sh", "-c", 'echo "$0" >"$1"', size, group / limit_file)
        yield ("sh", "-c", 'echo $$ >"$0" && exec "$@"', group / "cgroup.procs")
    finally:
        wait_until(lambda: run("rmdir", group, status=None).status == 0, "the cgroup to empty")


def process_memory(pid, field):
    """In bytes, from /proc/PID/status."""
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) << 10 for line in lines if line.startswith(field + ":"))
