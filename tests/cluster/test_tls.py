"""TLS for clients and between nodes, set up as docs/security.md says."""

import os
import shutil
import socket
import ssl

import pytest

from harness import resp
from harness.nodes import Cluster
from harness.peer import MockPeer
from harness.processes import PATIENCE, endpoint, program, run
from harness.security import Keys, reload


@pytest.fixture
def secure_cluster(sandbox, zookeeper, keys):
    """Not started yet."""
    cluster = Cluster(sandbox, zookeeper.fresh_root(), users_file=keys.add_a_user_of_each_role(),
                      cluster_secret_file=keys.secret, zookeeper_auth_file=keys.zookeeper_auth)
    for node in cluster.nodes:
        node.settings |= keys.issue(node.name)
    cluster.client_prefix = keys.login("admin")
    cluster.init()
    return cluster


@pytest.fixture
def tls_node(new_node, keys):
    new_node.settings |= keys.issue("standalone") | {"tls_ca": None}
    new_node.client_prefix = ("env", f"SPIN_TLS_CA={keys.ca}")
    return new_node


def serial_number(keys, address):
    with keys.connect(address) as connection:
        return connection.getpeercert()["serialNumber"]


@pytest.mark.sanitized
def test_every_client_works_with_everything_switched_on(secure_cluster, keys, sandbox):
    cluster = secure_cluster.start()
    # One key in each range, so that some commands are passed on to other nodes.
    for node, key in ((node, key) for node in cluster.nodes for key in "AZz"):
        assert resp.redis_tool("redis-cli", node, "--tls", "--cacert", keys.ca, "--user", "write",
                               "HINCRBY", key, "c", 1,
                               env={"REDISCLI_AUTH": "write-password"}).out == f"{node.name[1]}\n"
    large = os.urandom(500_000)
    with resp.Connection(None, keys.connect(cluster[1].address)) as redis:
        assert redis.pipeline([["AUTH", "write", "write-password"], ["SET", "large", large],
                               ["GET", "large"], ["DEL", "large"]]) == [resp.OK, resp.OK, large, 1]

    cluster.leader().kill()
    cluster.put("after", "a failover")
    assert cluster.start().check() == 4
    cluster.admin("backup", "create", sandbox.directory / "backup")
    bench = run(*cluster.command("spin-bench", "run", "mix", "--keys=100", "--time=200ms",
                                 "--warm-up=0", "--timeout=60s"))
    assert bench.out
    assert "100 rows deleted" in run(*cluster.command("spin-bench", "clean", "--timeout=60s")).out


@pytest.mark.sanitized
def test_notice_of_closing_is_answered_after_the_last_reply(tls_node, keys):
    incoming, outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
    tls = ssl.create_default_context(cafile=keys.ca).wrap_bio(incoming, outgoing,
                                                              server_hostname="127.0.0.1")

    def complete(step):
        while True:
            try:
                return step()
            except ssl.SSLWantReadError:
                wire.sendall(outgoing.read())
                assert incoming.write(wire.recv(65536)), "the node hung up without notice"

    with socket.create_connection(endpoint(tls_node.start().address), PATIENCE) as wire:
        complete(tls.do_handshake)
        tls.write(b"SET k v\r\n")
        with pytest.raises(ssl.SSLWantReadError):
            tls.unwrap()
        assert complete(tls.read) == b"+OK\r\n"
        with pytest.raises(ssl.SSLZeroReturnError):
            complete(tls.read)
        assert wire.recv(1) == b""


@pytest.mark.sanitized
def test_node_that_ends_a_connection_gives_notice(tls_node, keys):
    with keys.connect(tls_node.start().address) as connection:
        connection.suppress_ragged_eofs = False  # An end without notice is now an error.
        connection.sendall(b"QUIT\r\n")
        assert connection.makefile("rb").read() == b"+OK\r\n"


def test_intermediate_authority_is_trusted_without_its_root_or_its_siblings(secure_cluster, keys):
    def issue_under(authority, name):
        settings = keys.issue(name, change=("-CA ca.pem -CAkey ca.key",
                                            f"-CA {authority}.pem -CAkey {authority}.key"))
        with settings["tls_cert"].open("a") as chain:
            chain.write((keys.directory / f"{authority}.pem").read_text())
        return settings | {"tls_ca": keys.directory / "ours.pem"}

    for name in ("ours", "sibling"):
        keys.shell(f"openssl req -x509 -newkey ed25519 -noenc -subj /CN={name} -CA ca.pem "
                   f"-CAkey ca.key -keyout {name}.key -out {name}.pem "
                   "-addext keyUsage=critical,keyCertSign")
    assert "peers would refuse" in secure_cluster[0].refusal(**issue_under("sibling", "other"))
    for node in secure_cluster.nodes:
        node.settings |= issue_under("ours", node.name)
    secure_cluster.client_prefix += (f"SPIN_TLS_CA={keys.directory}/ours.pem",)
    secure_cluster.start().put("k", "v")
    assert "is refused" in secure_cluster.cli("--tls-ca", keys.directory / "sibling.pem",
                                              "get", "k", status=2).err


def test_empty_file_name_does_not_switch_security_off(standalone_node, sandbox):
    assert "it is empty" in standalone_node.cli("--tls-ca", "", "get", "k", status=2).err
    assert "it is empty" in standalone_node.admin(
        "cluster", "init", "--zookeeper", sandbox.address(), "--members", "n1",
        "--zookeeper-auth-file", "", status=2).err


def test_peer_without_tls_is_complained_of_once(secure_cluster):
    node = secure_cluster["n3"]
    node.settings["peer_timeout"] = "100s"
    node.start()
    for _ in range(10):
        with socket.create_connection(endpoint(node.settings["peer_listen"]), PATIENCE) as peer:
            peer.sendall(b"plain")
            while peer.recv(1024):
                pass
    node.stop()
    assert node.process.output().count("does not speak TLS") == 1


def test_whole_library_works_over_tls_with_a_password(secure_cluster, keys):
    done = run(program("tests/net/library_check"),
               env={"SPIN_NODES": secure_cluster.start()[2].address, "SPIN_TLS_CA": str(keys.ca)})
    assert "[  PASSED  ]" in done.out


def test_shards_of_a_standalone_node_reach_each_other_without_an_authority(tls_node, keys):
    keys.set_user("default", "admin")
    tls_node.settings |= {"users_file": keys.users, "shards": 2, "log_size": "64MiB"}
    tls_node.client_prefix = keys.login("default")
    tls_node.start().admin("range", "split", "m", "--timeout", "60s")
    with resp.Connection(None, keys.connect(tls_node.address)) as redis:
        assert redis.pipeline([["AUTH", "default-password"], ["SET", "a", 1],
                               ["SET", "z", 2]]) == [resp.OK] * 3


def test_clients_check_the_authority_and_the_name(tls_node, keys, sandbox):
    def refusal(name, *arguments):
        return run(program(name), *arguments, "--timeout", "10m", status=2).err

    tls_node.start().put("k", "v")
    other = Keys(sandbox.directory / "other")
    by_address = ("--nodes", tls_node.address)
    by_name = ("--nodes", tls_node.address.replace("127.0.0.1", "localhost"))
    for command in (("spin-cli", "get", "k"), ("spin-admin", "range", "flush"),
                    ("spin-bench", "run", "read"), ("spin-bench", "clean")):
        assert "hostname mismatch" in refusal(*command, *by_name, "--tls-ca", keys.ca)
        assert "is refused" in refusal(*command, *by_address, "--tls-ca", other.ca)
        assert "needs TLS" in refusal(*command, *by_address)
    assert "is refused" in refusal("spin-cli", "get", "k", *by_address, "--tls")
    run(program("spin-cli"), "get", "k", *by_address, "--tls", env={"SSL_CERT_FILE": str(keys.ca)})
    with resp.Connection(tls_node) as redis:
        assert "needs TLS" in resp.error_text(redis("GET", "k"))

    keys.issue("standalone", "localhost")
    assert reload(tls_node, "certificates").startswith("reloaded")
    assert "address mismatch" in refusal("spin-cli", "get", "k", *by_address, "--tls-ca", keys.ca)
    keys.issue("standalone", change=("$names", "$names,DNS:localhost"))
    reload(tls_node, "certificates")
    run(program("spin-cli"), "get", "k", *by_name, "--tls-ca", keys.ca)


def test_client_that_wants_tls_sends_nothing_to_a_node_without(standalone_node, keys):
    done = standalone_node.cli("--tls-ca", keys.ca, "put", "k", "c", "v", timeout="10m", status=2)
    assert "does not speak TLS" in done.err
    assert standalone_node.get("k") is None


@pytest.mark.sanitized
def test_sighup_takes_a_new_certificate_and_keeps_the_old_if_it_is_bad(tls_node, keys):
    certificate, key = tls_node.settings["tls_cert"], tls_node.settings["tls_key"]
    first = serial_number(keys, tls_node.start().address)
    with resp.Connection(None, keys.connect(tls_node.address)) as earlier:
        keys.issue("standalone")
        assert reload(tls_node, "certificates") == "reloaded the certificates"
        second = serial_number(keys, tls_node.address)
        assert second != first and earlier("SET", "k", "v") == resp.OK

    for spoil, why in [(lambda: shutil.copy(keys.issue("x")["tls_key"], key), "is not the key of"),
                       (lambda: key.write_text("nonsense"), "holds no PEM private key"),
                       (lambda: key.chmod(0o604), "open to every user"),
                       (lambda: os.truncate(certificate, 300), "holds no PEM certificate"),
                       (certificate.unlink, "No such file")]:
        spoil()
        report = reload(tls_node, "certificates")
        assert report.startswith("keeping the old certificates") and why in report
        assert serial_number(keys, tls_node.address) == second


def test_node_refuses_a_certificate_that_its_peers_would(sandbox, keys):
    node = Cluster(sandbox, sandbox.address())[0]
    good = keys.issue("good")
    keys.shell("openssl x509 -in good.pem -key good.key -days 0 -out expired.pem\n"
               "openssl pkey -in good.key -aes128 -passout pass:word -out locked.key")
    for settings, why in [
            (keys.issue("a", "127.0.0.2"), "does not name 127.0.0.1"),
            (keys.issue("b", change=(",clientAuth", "")), "peers would refuse"),
            (good | {"tls_ca": Keys(sandbox.directory / "other").ca}, "peers would refuse"),
            (good | {"tls_cert": keys.directory / "expired.pem"}, "has expired"),
            (good | {"tls_key": keys.directory / "locked.key"}, "passphrase"),
            (good | {"tls_ca": None}, "needs --tls-ca"), (good | {"tls_key": None}, "--tls-key"),
            (good | {"tls_cert": ""}, "it is empty")]:
        assert why in node.refusal(**settings)
    assert not node.data_dir.exists()


@pytest.mark.sanitized
def test_peers_need_a_certificate_of_the_authority(secure_cluster, keys, sandbox):
    other = Keys(sandbox.directory / "other")
    for node in secure_cluster.nodes:
        node.settings["transport"] = "auto"
    secure_cluster[2].settings["peer_timeout"] = "100s"  # For the mocks to take their time.
    secure_cluster[1].settings |= other.issue("n2")
    n1, n2, n3 = [node.start() for node in secure_cluster.nodes]
    n1.process.await_output("link to n3 is up, over tcp")
    n1.process.await_output("link to n2 is down: the certificate of")
    assert "needs --rdma-unencrypted" in n1.process.output()

    address, secret = n3.settings["peer_listen"], keys.secret.read_bytes().strip()
    for identity in (None, other.issue("rogue")):
        with MockPeer(n3, keys.connect(address, identity)) as peer:
            try:
                assert not peer.prove(secret)
            except OSError:
                pass  # The alert, or the reset behind it.
    n3.process.await_output("did not return a certificate")
    with MockPeer(n3) as peer:
        assert not peer.prove(secret)
    with MockPeer(n3, keys.connect(address, keys.issue("member"))) as peer:
        assert peer.prove(secret)

    assert "is up" not in n2.process.output()
    for name, path in keys.issue("n2").items():
        shutil.copy(path, n2.settings[name])
    assert reload(n2, "certificates") == "reloaded the certificates"
    secure_cluster.await_healthy()
