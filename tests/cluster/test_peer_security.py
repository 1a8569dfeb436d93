"""The cluster secret, the handshakes' versions, ZooKeeper's ACLs, and what a peer can name."""

import json
import os
import socket
import struct

import pytest

from harness import resp, wire
from harness.nodes import Cluster
from harness.peer import MockPeer, seal, varints
from harness.processes import PATIENCE, endpoint, program, run, wait_until
from harness.security import reload, write_private
from harness.zookeeper import JAVA

# So that a mock has all the time that it needs.
PATIENT = {"peer_timeout": "100s"}


def cluster_id(node):
    with wire.Connection(node) as link:
        return link.cluster


def only_n3(sandbox, zookeeper, **settings):
    cluster = Cluster(sandbox, zookeeper.fresh_root(), **PATIENT, **settings)
    cluster.init()
    return cluster["n3"].start()


def zk_cli(zookeeper, *lines):
    done = run(*JAVA, "org.apache.zookeeper.ZooKeeperMain", "-server", zookeeper.address,
               stdin="\n".join([*lines, "quit\n"]), status=None)
    return done.out + done.err


def test_node_without_the_secret_stays_out_until_it_is_given_it(sandbox, zookeeper, keys):
    cluster = Cluster(sandbox, zookeeper.fresh_root(), cluster_secret_file=keys.secret)
    cluster.init()
    n1, n2, n3 = cluster.nodes
    n2.settings["cluster_secret_file"] = None
    for node in cluster.nodes:
        node.start()
    n2.process.await_output("it has a cluster secret and this node none")
    n3.process.await_output("it shows no cluster secret")
    n1.put("k", "v")
    n2.stop()
    assert "is up" not in n2.process.output()

    own = n2.settings["cluster_secret_file"] = write_private(sandbox.directory / "own", "x" * 32)
    n2.start().process.await_output("it has another cluster secret")
    n1.process.await_output("on being shown the cluster secret")
    assert "is up" not in n2.process.output()
    own.write_text("short")
    assert "keeping the old" in reload(n2, "cluster secret")
    own.write_text(keys.secret.read_text())
    assert reload(n2, "cluster secret") == "reloaded the cluster secret"
    assert cluster.check() == 1


def test_secret_is_replaced_node_by_node(sandbox, zookeeper, keys):
    keys.set_user("default", "admin")
    cluster = Cluster(sandbox, zookeeper.fresh_root(), users_file=keys.users,
                      zookeeper_auth_file=keys.zookeeper_auth)
    cluster.client_prefix = keys.login("default", tls=False)
    cluster.init()
    old, new = "o" * 32, "n" * 32
    # Each node is at another step, and each step is next to the one before.
    for steps in ([[old], [old, new], [old]], [[old, new], [new, old], [old, new]],
                  [[new], [new, old], [new]]):
        for node, lines in zip(cluster.nodes, steps):
            node.settings["cluster_secret_file"] = write_private(
                sandbox.directory / f"{node.name}.secret", "\n".join(lines))
            if node.running:
                assert reload(node, "cluster secret").startswith("reloaded")
        if cluster[1].running:
            cluster[1].stop()
        cluster.start()
        with resp.Connection(cluster[1]) as redis:
            assert redis.pipeline([["AUTH", "default-password"],
                                   *(["SET", key, 1] for key in "AZz")]) == [resp.OK] * 4


@pytest.mark.sanitized
def test_unauthenticated_peer_gets_no_answer_and_no_memory(sandbox, zookeeper, keys):
    node = only_n3(sandbox, zookeeper, cluster_secret_file=keys.secret)
    wait_until(lambda: MockPeer(node).prove(keys.secret.read_bytes().strip()), "it to register")
    with MockPeer(node) as peer:
        assert peer.greet(cluster_id(node)) is None
    with MockPeer(node) as peer:
        assert not peer.prove(b"x" * 64) and peer.receive() is None
    with MockPeer(node) as peer:
        peer.send(b"", declared_length=1 << 20)
        assert peer.receive() is None
    node.process.await_output("a frame of 1048576 bytes; the limit is 4096")


def test_next_release_is_spoken_to_in_the_highest_shared_version(sandbox, zookeeper, keys):
    node = only_n3(sandbox, zookeeper, cluster_secret_file=keys.secret)
    secret, later = keys.secret.read_bytes().strip(), b"fields of a later version"
    wait_until(lambda: MockPeer(node).prove(secret), "it to register")

    with wire.Connection(node, wire.hello((1, 7), later_fields=later), version=1) as link:
        assert link.ask(wire.admin("status")).outcome == wire.OK
    with wire.Connection(node, wire.hello((2, 7)), version=0) as link:
        assert "versions 2 to 7 and this node 1 to 1" in link.refusal

    with MockPeer(node) as peer:
        assert not peer.prove(secret, (2, 7))
    node.process.await_output("peer authentication versions 2 to 7 and this node 1 to 1")
    with MockPeer(node) as peer:
        assert peer.prove(secret) and peer.greet(cluster_id(node), (3, 7)) is None
    node.process.await_output("peer protocol versions 3 to 7 and this node 2 to 2")
    with MockPeer(node) as peer:
        assert peer.prove(secret, (1, 7), later)
        assert peer.greet(cluster_id(node), (1, 7), later).startswith(b"SPINPEER\2\0\2\0")
        node.process.await_output("link to n1 is up, over tcp, with protocol version 2")


def test_client_speaks_to_a_newer_node_only_in_a_version_that_it_offered(sandbox):
    with socket.create_server(endpoint(address := sandbox.address())) as mock:
        mock.settimeout(PATIENCE)
        client = sandbox.spawn("client", program("spin-cli"), "--nodes", address,
                               "--timeout", "10m", "get", "k")

        def request_after(version):
            """The body of the client's first request, or nothing if it hangs up."""
            with mock.accept()[0] as link, link.makefile("rb") as sent:
                assert sent.read(len(wire.hello())) == wire.hello()
                body = struct.pack("<H", version) + bytes(18) + b"fields of a later version"
                link.sendall(wire.MAGIC + struct.pack("<I", len(body)) + body)
                return sent.read(13)[12:]
        assert request_after(2) == b""
        wait_until(lambda: request_after(1) == b"\3", "a request for the routes")
        client.kill()


def take_snapshot(link):
    """A snapshot's number, and the body of its manifest."""
    text = link.ask(wire.admin("backup-lend", b'{"range": 1}')).text.encode("latin-1")
    return struct.unpack("<Q", text[:8])[0], text[8 + 16:-8]


def flushed_table(node):
    node.put("A", "v")
    node.admin("range", "flush")
    [table] = node.data_dir.rglob("*.sst")
    return table


def test_backup_request_cannot_name_a_file(standalone_node):
    table = flushed_table(standalone_node).read_bytes()
    with wire.Connection(standalone_node) as link:
        snapshot, _ = take_snapshot(link)

        def read(**arguments):
            usual = {"range": 1, "loan": snapshot, "table": 1, "offset": 0, "size": 64}
            return link.ask(wire.admin("backup-read", json.dumps(usual | arguments).encode()))
        assert read().text.encode("latin-1") == table[:64]
        outside = str(standalone_node.process.output_path)
        for bad in ({"table": outside}, {"table": "../../../standalone.out"}, {"range": "../.."},
                    {"table": 0}, {"table": 2}, {"table": -1}, {"offset": len(table)},
                    {"offset": (1 << 64) - 1}):
            assert read(**bad).outcome == wire.INVALID, bad
        assert read(path=outside, file=outside).text == read().text


@pytest.mark.sanitized
def test_peer_cannot_name_a_shipped_file_outside_the_data_directory(
        sandbox, zookeeper, standalone_node):
    """A table's id is the only thing in a shipment that a file is named after."""
    table = flushed_table(standalone_node)
    with wire.Connection(standalone_node) as link:
        _, manifest = take_snapshot(link)
    genuine = standalone_node.admin("sstable", "info", table, "--json").json()["tables"][0]["id"]
    as_sent = struct.pack("<QQ", *struct.unpack(">QQ", bytes.fromhex(genuine.replace("-", ""))))
    assert as_sent in manifest
    offer = varints(1, 0) + seal(b"SPINMANI", manifest.replace(as_sent, b"../../../escaped"))

    node = only_n3(sandbox, zookeeper)
    wait_until(lambda: MockPeer(node).greet(cluster_id(node)), "it to register")
    outside = set(os.listdir(sandbox.directory))
    with MockPeer(node) as leader:
        def ship(kind, item, size, contents):
            chunk = seal(b"SPINSHIP", varints(0, item, 0, size, 0) + contents)
            leader.send(varints(5, 1, 9, 1, kind) + chunk)

        def is_a_want(frame):
            assert frame is not None
            return frame.partition(b"SPINSHIP")[2][8:9] == b"\2"
        leader.greet(cluster_id(node))
        # A Propose without records, for range 1 in epoch 9.
        leader.send(varints(0, 1, 9, 1) + bytes(8) + varints(0, 0, 0, 1, 0, 0, 0))
        ship(0, 0, len(offer), offer)
        while not is_a_want(leader.receive()):
            pass
        ship(1, 1, table.stat().st_size, table.read_bytes()[:-1])
        [part] = wait_until(lambda: list(sandbox.directory.rglob("*.part")), "the file to be made")
    assert part.parent == node.data_dir / "ranges/1"
    assert sorted(bytes.fromhex(part.stem.replace("-", ""))) == sorted(b"../../../escaped")
    assert set(os.listdir(sandbox.directory)) == outside


def test_znodes_belong_to_the_digest_user(sandbox, own_zookeeper, keys):
    cluster = Cluster(sandbox, f"{own_zookeeper.address}/shared/ours",
                      zookeeper_auth_file=keys.zookeeper_auth)
    cluster.client_prefix = ("env", f"SPIN_ZOOKEEPER_AUTH_FILE={keys.zookeeper_auth}")
    cluster.init()
    wrong = write_private(sandbox.directory / "wrong", "spinnaker:wrong")
    for credentials in (None, wrong):
        assert "denies access" in cluster[0].refusal(zookeeper_auth_file=credentials)
    cluster.start().put("k", "v")

    def assert_private():
        shown = zk_cli(own_zookeeper, f"addauth digest {keys.zookeeper_auth.read_text().strip()}",
                       "ls -R /shared/ours")
        paths = [line for line in shown.splitlines() if line.startswith("/shared/ours")]
        assert len(paths) > 8, shown
        lasting = [path for path in paths if "-" not in path]  # Candidates come and go.
        shown = zk_cli(own_zookeeper, *(f"get {path}" for path in lasting), "getAcl /shared")
        assert shown.count("Insufficient permission") == len(lasting) and "'anyone" in shown, shown
    assert_private()

    # The nodes log in again, and what is restored is as private as what was lost.
    own_zookeeper.wipe()
    own_zookeeper.start()
    wait_until(lambda: cluster.admin("cluster", "restore-metadata", "--zookeeper",
                                     cluster.zookeeper_root, status=None).status == 0, "a restore")
    cluster.leader().kill()
    cluster.put("A", "after an election")
    cluster.start()
    assert_private()
    cluster.client_prefix = ()
    assert "denies access" in cluster.init(status=2).err
    password = keys.zookeeper_auth.read_text().strip().partition(":")[2]
    assert not any(password in text for text in sandbox.outputs().values())


def test_existing_znodes_are_protected_as_the_manual_says(cluster, zookeeper, keys):
    cluster.kill()
    for node in cluster.nodes:
        node.settings["zookeeper_auth_file"] = keys.zookeeper_auth
    cluster.start()
    root = "/" + cluster.zookeeper_root.partition("/")[2]
    zk_cli(zookeeper, f"addauth digest {keys.zookeeper_auth.read_text().strip()}",
           f"setAcl -R {root} auth::cdrwa")
    assert "denies access" in cluster.init(status=2).err
    cluster.leader().kill()
    cluster.put("A", "after an election")
