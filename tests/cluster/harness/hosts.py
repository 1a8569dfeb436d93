"""Machines as an operator finds them: each with its own network, files, log device and systemd."""

import contextlib
import os
import re
from pathlib import Path

import pytest

from .machine import attempt, loop_device
from .nodes import Node
from .processes import run, wait_until

NAMESPACES = ("--mount", "--pid", "--ipc", "--uts", "--cgroup")
RESUME = """cd; [[ ! -e .state ]] || source .state
trap '{ declare -p ID HOSTS LOG ZOOKEEPER "${!SPIN_@}" 2>/dev/null || true
        umask -p; echo "cd $PWD"; } >~/.state' EXIT
"""


@contextlib.contextmanager
def own_cgroup(label):
    """A version 2 cgroup below ours, for a systemd to manage. What ran in it must be ended."""
    mounts = run("findmnt", "--noheadings", "--types=cgroup2", "--output=TARGET", status=None).out
    ours = re.search(r"^0::(.*)", Path("/proc/self/cgroup").read_text(), re.M)
    if not mounts or not ours:
        pytest.skip("this machine has no version 2 cgroups")
    group = Path(mounts.split()[0] + ours[1], f"spinnaker-test-{os.getpid()}-{label}")
    attempt("a cgroup", "mkdir", group)
    try:
        yield group
    finally:
        wait_until(lambda: run("find", group, "-type", "d", "-delete", status=None).status == 0,
                   "the cgroup to empty")


class Host:
    """It lasts as long as `stack`. Nothing that it changes is seen outside the sandbox."""

    def __init__(self, sandbox, network, stack, name):
        self._directory = sandbox.directory / name
        self._directory.mkdir()
        plug = Node(sandbox, name)
        network.attach(plug)
        attempt("an overlay in new namespaces", "unshare", "--fork", *NAMESPACES, "sh", "-c",
                'mkdir "$0" && cd "$0" && mkdir upper work && '
                "mount -t overlay -o lowerdir=/etc,upperdir=upper,workdir=work overlay upper",
                self._directory / "probe")
        device = stack.enter_context(loop_device(self._directory / "log.img", 32 << 20))
        group = stack.enter_context(own_cgroup(name))
        init = sandbox.spawn(
            f"boot-{name}", "sh", "-c", 'echo $$ >"$0" && exec "$@"', group / "cgroup.procs",
            *plug.prefix, "unshare", "--kill-child", *NAMESPACES,
            Path(__file__).with_name("boot-host"), self._directory, device)
        stack.callback(init.kill)
        init.await_output("booting as process")
        pid = re.search(r"booting as process (\d+)", init.output())[1]
        self.root = Path("/proc", pid, "root")
        self._prefix = ("nsenter", f"--target={pid}", "--net", *NAMESPACES, "--root", "--wd",
                        "env", "-i", "PATH=/usr/sbin:/usr/bin", "HOME=/root")
        wait_until(lambda: run(*self._prefix, "systemctl", "is-active", "multi-user.target",
                               status=None).status == 0, f"{name} to boot")

    def shell(self, script, **options):
        """Runs it as root, as if in the same shell as the last, and stops at the first failure."""
        return run(*self._prefix, "bash", "-euo", "pipefail", "-c", RESUME + script, **options)

    def messages(self, service):
        path = self._directory / "messages" / service
        return path.read_text() if path.exists() else ""
