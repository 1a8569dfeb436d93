"""What a node opens to other machines, and to other users of its own."""

import re
import stat

import pytest

from harness.machine import Namespace
from harness.nodes import Cluster, Node
from harness.processes import program, run, wait_until
from harness.security import write_private

ELSEWHERE = "192.0.2.1"
OPEN_UMASK = ("sh", "-c", 'umask 0; exec "$@"', "sh")


@pytest.fixture
def host(sandbox):
    """A network of its own, in which ELSEWHERE is an address of this machine."""
    namespace = Namespace(sandbox, "net", "host")
    namespace.run("ip", "-batch", "-", stdin=f"link set lo up\naddress add {ELSEWHERE}/32 dev lo\n")
    return namespace


def test_listeners_default_to_loopback(sandbox, host):
    node = Node(sandbox, "standalone", listen=None, peer_listen=None)
    node.prefix = host.prefix
    node.start()
    listening = [line.split()[3] for line in host.run("ss", "-Hltn").out.splitlines()]
    assert "127.0.0.1:7400" in listening
    assert all(address.startswith("127.0.0.1:") for address in listening), listening
    assert re.search(r"--peer-listen[^(]*\(default: 127\.0\.0\.1:7401\)",
                     run(program("spinnaker"), "serve", "--help").out)


def test_client_port_elsewhere_needs_passwords_or_insecure(sandbox, host, keys):
    node = Node(sandbox, "standalone", listen=f"{ELSEWHERE}:7400")
    node.prefix = node.client_prefix = host.prefix
    for settings in ({}, {"listen": "0.0.0.0:7400"}, {"listen": "[::]:7400"}, {"listen": "0:7400"},
                     keys.issue("standalone", ELSEWHERE), {"cluster_secret_file": keys.secret}):
        refusal = node.refusal(**settings)
        assert "--users-file" in refusal and "--insecure" in refusal
    assert "it is empty" in node.refusal(users_file="")
    assert not node.data_dir.exists()

    node.settings["insecure"] = True
    node.start().put("k", "v")
    node.process.await_output("lets anyone who reaches it")
    node.stop()
    keys.set_user("reader", "read")
    node.settings |= {"insecure": None, "users_file": keys.users}
    node.client_prefix += keys.login("reader", tls=False)
    assert node.start().get("k") == "v"
    node.process.await_output("in the clear")


def test_peer_port_elsewhere_needs_a_secret_or_tls_or_insecure(sandbox, host, keys):
    node = Cluster(sandbox, "127.0.0.1:2181", join_timeout="100ms")[0]
    node.prefix = host.prefix
    node.settings["peer_listen"] = f"{ELSEWHERE}:7401"
    tls = keys.issue("n1", change=("$names", f"$names,IP:{ELSEWHERE}"))
    for settings in ({}, tls | {"transport": "rdma"},
                     tls | {"transport": "auto", "rdma_unencrypted": True}):
        refusal = node.refusal(**settings)
        assert "--peer-listen" in refusal and "--cluster-secret-file" in refusal
    assert "needs --cluster-secret-file" in node.refusal(users_file=keys.users, insecure=True)
    # These get as far as ZooKeeper, of which there is none.
    for settings in ({"insecure": True}, {"cluster_secret_file": keys.secret}, tls,
                     tls | {"transport": "auto"}):
        assert "cannot reach ZooKeeper" in node.refusal(status=4, **settings)


def test_secrets_that_others_can_read_or_that_are_weak_are_refused(new_node, keys, sandbox):
    keys.set_user("someone", "read")
    settings = keys.issue("standalone") | {
        "users_file": keys.users, "cluster_secret_file": keys.secret,
        "zookeeper_auth_file": keys.zookeeper_auth}
    for name in ("tls_key", "users_file", "cluster_secret_file", "zookeeper_auth_file"):
        settings[name].chmod(0o644)
        assert f"chmod o= {settings[name]}" in new_node.refusal(**settings)
        settings[name].chmod(0o640)
    bad = write_private(sandbox.directory / "bad", "hunter2\n")
    for name, why in (("cluster_secret_file", "32 characters"), ("users_file", "not a users file"),
                      ("zookeeper_auth_file", "USER:PASSWORD")):
        refusal = new_node.refusal(**{name: bad})
        assert why in refusal and "hunter2" not in refusal
    assert "not a regular file" in new_node.refusal(users_file=sandbox.directory)
    keys.user_command("remove", "someone")
    assert "has no user" in new_node.refusal(users_file=keys.users)


def test_every_file_is_its_owners_alone_whatever_the_umask(sandbox, zookeeper):
    home = sandbox.directory / "made"
    cluster = Cluster(sandbox, zookeeper.fresh_root())
    cluster.client_prefix = OPEN_UMASK
    for node in cluster.nodes:
        node.prefix = OPEN_UMASK
        node.settings["data_dir"] = home / node.name / "data"
    cluster.init()
    cluster.start().load({key: "v" for key in "AZz"})
    cluster.admin("range", "split", "B", "--timeout", "60s")
    cluster.admin("range", "flush")
    cluster[2].wipe()
    cluster.start()
    wait_until(lambda: list(cluster[2].data_dir.rglob("*.sst")), "a table to be shipped")
    cluster.admin("backup", "create", home / "backups/monday")
    cluster.admin("log", "format", home / "spare-log", "--size", "16MiB")
    cluster.kill()

    made = [home, *home.rglob("*")]
    assert {"log", "manifest", "BACKUP", "spare-log"} <= {path.name for path in made}
    assert any(path.suffix == ".sst" for path in (home / "backups").rglob("*"))
    assert [f"{path} {stat.filemode(path.stat().st_mode)}" for path in made
            if path.stat().st_mode & 0o077] == []
