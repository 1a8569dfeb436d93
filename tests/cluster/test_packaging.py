"""meson install, the Debian package, and the files that come with them."""

import os
import re
import shutil
import socket

import pytest

from harness.installation import PROGRAMS, Installation, build_package
from harness.metrics import Metrics
from harness.nodes import Cluster
from harness.processes import PATIENCE, ROOT, program, run, wait_until
from harness.security import reload

PACKAGING = ROOT / "tools/packaging"


@pytest.fixture
def installation(sandbox):
    empty = Installation()
    yield empty
    sandbox.close()
    empty.remove()


def check_contents(installed):
    for name in PROGRAMS:
        assert installed.run(name, "--version").out.startswith(name)
        assert installed.find(f"completions/{name}").is_file()
        assert "PATH)" not in run("readelf", "--dynamic", installed.find(f"bin/{name}")).out
    needed = run("ldd", installed.find("libspinnaker.so")).out
    assert "liburing" in needed and not re.search("zookeeper|jemalloc", needed)
    for pattern in ("sysusers.d/spinnaker.conf", "spinnaker/spinnaker.conf", "alerts.yml"):
        assert installed.find(pattern).is_file()
    started = re.search(r"^ExecStart=/(\S+)", installed.find("spinnaker.service").read_text(), re.M)
    assert installed.root / started[1] == installed.find("bin/spinnaker")


def test_what_meson_installs_runs_a_cluster_and_builds_the_example(sandbox, installation):
    check_contents(installation.from_build())
    installation.check_cluster_and_example(sandbox)


def test_what_the_package_holds_runs_a_cluster_and_builds_the_example(sandbox, installation):
    package = build_package(sandbox.directory)
    depends = run("dpkg-deb", "--field", package, "Depends").out
    assert all(name in depends for name in ("liburing2", "libzookeeper-mt2", "libjemalloc2"))
    check_contents(installation.from_package(package))
    installation.check_cluster_and_example(sandbox)


@pytest.mark.skipif("SPIN_CLONE_URL" not in os.environ,
                    reason="it needs a cold build; set SPIN_CLONE_URL to run it")
def test_a_fresh_clone_builds_a_package_that_does_the_same(sandbox, installation):
    clone = sandbox.directory / "clone"
    run("git", "clone", "--depth=1", os.environ["SPIN_CLONE_URL"], clone)
    package = run(clone / "tools/package", timeout=3600).out.strip()
    installation.from_package(package)
    shutil.rmtree(clone)
    check_contents(installation)
    installation.check_cluster_and_example(sandbox)


def test_systemd_finds_the_unit_correct_and_hardened(sandbox):
    unit = sandbox.directory / "spinnaker.service"
    template = (PACKAGING / "spinnaker.service.in").read_text()
    unit.write_text(template.replace("@bindir@", str(program("spinnaker").parent)))
    assert "spinnaker" not in run("systemd-analyze", "verify", unit).err
    run("systemd-analyze", "security", "--offline=true", "--threshold=20", unit)


def system_calls(names):
    """With each of systemd's groups, such as @system-service, replaced by its members."""
    calls = {name for name in names if not name.startswith("@")}
    for group in set(names) - calls:
        listing = run("systemd-analyze", "syscall-filter", group).out
        calls |= system_calls(re.findall(r"^ +([@\w-]+)$", listing, re.M))
    return calls


def test_the_unit_allows_every_system_call_that_a_node_makes(sandbox, zookeeper, keys):
    allowed = set()
    unit = (PACKAGING / "spinnaker.service.in").read_text()
    for denies, names in re.findall(r"^SystemCallFilter=(~?)(.*)", unit, re.M):
        calls = system_calls(names.split())
        allowed = allowed - calls if denies else allowed | calls

    cluster = Cluster(sandbox, zookeeper.fresh_root(), 1, shards=2, log_size="64MiB",
                      users_file=keys.add_a_user_of_each_role(), cluster_secret_file=keys.secret,
                      zookeeper_auth_file=keys.zookeeper_auth, **keys.issue("n1"))
    cluster.client_prefix = keys.login("admin")
    cluster.init(replicas=1)
    node, trace = cluster[0], sandbox.directory / "trace"
    node.prefix = ("strace", "--daemonize", "--follow-forks", "--raw=all", f"--output={trace}")
    cluster.start().load({f"key{i}": "v" * 1000 for i in range(100)})
    cluster.admin("range", "flush")
    assert cluster.get("key1") and Metrics(node)("sstables") > 0
    cluster.admin("range", "compact")
    cluster.admin("range", "split", "key5", "--timeout", "60s")
    cluster.admin("backup", "create", sandbox.directory / "backup")
    reload(node, "certificates")
    last_line = rf"^{node.process.pid} +\+\+\+ exited"
    node.stop()
    wait_until(lambda: re.search(last_line, trace.read_text(), re.M), "the end of the trace")

    made = set(re.findall(r"^\d+ +(\w+)\(", trace.read_text(), re.M))
    assert made > {"io_uring_enter", "mincore"} and made - allowed == set()


@pytest.mark.sanitized
def test_a_node_tells_its_service_manager_when_it_is_ready_and_stopping(new_node):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind("")
        manager.settimeout(PATIENCE)
        new_node.prefix = ("env", "NOTIFY_SOCKET=@" + manager.getsockname()[1:].decode())
        new_node.launch()
        assert manager.recv(1000).decode().split("\n") == [
            "READY=1", f"STATUS=Serving clients at {new_node.address}"]
        new_node.put("k", "v")
        new_node.stop()
        assert manager.recv(1000) == b"STOPPING=1"


def test_a_node_starts_from_the_example_config_and_its_comments_are_settings(new_node):
    example = PACKAGING / "spinnaker.conf"
    new_node.settings.update(config=example)
    new_node.start().put("k", "v")
    flags = re.findall(r"^  --([a-z-]+)", run(program("spinnaker"), "serve", "--help").out, re.M)
    named = re.findall(r"^#?([a-z-]+) = ", example.read_text(), re.M)
    assert len(named) > 10 and set(named) - set(flags) == set()


def completions(name, *words):
    script = ('source "$0"; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1));'
              'complete -p "${1##*/}" >&2 && _spinnaker "$1" "${COMP_WORDS[-1]}";'
              'echo "${COMPREPLY[@]}"')
    done = run("bash", "-c", script, PACKAGING / "completion.bash", program(name), *words)
    assert "-F _spinnaker" in done.err
    return set(done.out.split())


@pytest.mark.parametrize("words, expected", [
    (["spinnaker", ""], {"serve", "local"}),
    (["spinnaker", "serve", "--metr"], {"--metrics-listen"}),
    (["spinnaker", "serve", "--transport", ""], {"tcp", "rdma", "auto"}),
    (["spinnaker", "serve", "--durability", "=", "m"], {"memory"}),
    (["spinnaker", "serve", "--data-dir", ""], set()),
    (["spin-cli", "--table", "get", "im"], {"import"}),
    (["spin-cli", "put", "--no"], {"--nodes"}),
    (["spin-cli", "put", "--", "--no"], set()),
    (["spin-admin", "cluster", "status", "--json", "--wat"], {"--watch"}),
    (["spin-bench", "fail"], {"failover"}),
])
def test_completion_offers_what_may_come_next(words, expected):
    assert completions(*words) == expected


@pytest.mark.parametrize("name", PROGRAMS)
def test_completion_knows_every_command_and_flag(name):
    def visit(path, inherited):
        text = run(program(name), *path, "--help").out.partition("\nExamples:")[0]
        flags = inherited | set(re.findall(r"^  (?:-h,)?(--[\w-]+)", text, re.M))
        commands = set(re.findall(r"^  (\S+)", text.partition("\nSubcommands:")[2], re.M))
        assert completions(name, *path, "--") == flags
        assert completions(name, *path, "") == commands
        return 1 + sum(visit([*path, command], flags) for command in commands)
    assert visit([], set()) > 2
