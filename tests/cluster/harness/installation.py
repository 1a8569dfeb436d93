"""What `meson install` or the Debian package gives, in a directory outside the checkout."""

import os
import re
import shutil
import tempfile
from pathlib import Path

from .processes import BUILD, ROOT, run

PROGRAMS = ("spinnaker", "spin-cli", "spin-admin", "spin-bench")
NOBODY = 65534


def build_package(output, checkout=ROOT, build=BUILD):
    return Path(run(checkout / "tools/package", "--build", build, "--output", output).out.strip())


class Installation:
    """`root` stands for /. Its programs run without root, and may lock 8 MiB of memory."""

    def __init__(self):
        # Unlike pytest's own directories, every user can enter it.
        self.root = Path(tempfile.mkdtemp(prefix="spinnaker-installed-"))
        self.home = self.root / "home"
        self.home.mkdir()
        self.root.chmod(0o755)
        self._become = []
        if os.geteuid() == 0:
            os.chown(self.home, NOBODY, NOBODY)
            self._become = ["setpriv", f"--reuid={NOBODY}", f"--regid={NOBODY}", "--clear-groups",
                            "--pdeathsig=KILL"]

    def from_build(self, build=BUILD):
        run("meson", "install", "-C", build, "--no-rebuild", "--destdir", self.root)
        return self

    def from_package(self, package):
        run("dpkg-deb", "--extract", package, self.root)
        return self

    def remove(self):
        shutil.rmtree(self.root)

    def find(self, pattern):
        [path] = self.root.glob(f"usr/**/{pattern}")
        return path

    def command(self, *words):
        """With nothing of the test's environment, or of the checkout."""
        libraries = self.find("libspinnaker.so").parent
        return ["prlimit", f"--memlock={8 << 20}", *self._become, "env", "-i", "-C", self.home,
                f"PATH={self.find('bin/spinnaker').parent}:/usr/bin",
                f"LD_LIBRARY_PATH={libraries}", f"PKG_CONFIG_LIBDIR={libraries}/pkgconfig",
                f"PKG_CONFIG_SYSROOT_DIR={self.root}", *words]

    def run(self, *words, **options):
        return run(*self.command(*words), **options)

    def check_cluster_and_example(self, sandbox):
        """Runs three nodes, and the C++ example against them."""
        local = sandbox.spawn("local", *self.command(
            "spinnaker", "local", "--dir=cluster", "--port=0", "--", "--log-size=16MiB",
            "--shards=1", "--join-timeout=60s"))
        self.run("sh", "-c",
                 'g++ -std=c++20 "$0" -o counter $(pkg-config --cflags --libs spinnaker)',
                 self.find("examples/counter.cc"))
        local.await_output("cluster status")
        nodes = re.search(r"SPIN_NODES=(\S+)", local.output())[1]
        pids = re.findall(r"^n\d +(\d+)", local.output(), re.M)
        assert len(pids) == 3
        for process in (Path("/proc", pid) for pid in pids):
            assert (process / "exe").resolve() == self.find("bin/spinnaker")
            assert re.search(r"^Uid:\s+[1-9]", (process / "status").read_text(), re.M)
            assert re.search(r"locked memory +8388608", (process / "limits").read_text())

        self.run("spin-admin", "cluster", "status", "--nodes", nodes, "--wait=100s")
        assert [self.run("./counter", *nodes.split(",")).out for _ in range(2)] == ["1\n", "2\n"]
        assert self.run("spin-cli", "--nodes", nodes, "get", "visits", "count").out == "2\n"
        assert self.run("spin-bench", "run", "write", "--nodes", nodes, "--time=100ms",
                        "--warm-up=0", "--timeout=60s", "--json").json()["failures"] == 0
        assert local.stop() == 0
