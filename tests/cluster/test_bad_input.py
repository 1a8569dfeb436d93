"""Each mistake gets a message with its cause and remedy, and a running node stays up."""

import errno
import random
import socket
import struct

import pytest

from harness import wire
from harness.data import MIB, fingerprints
from harness.machine import sparse_file
from harness.nodes import Cluster, Node
from harness.processes import endpoint, program, run

pytestmark = pytest.mark.sanitized

PROGRAMS = ("spinnaker", "spin-cli", "spin-admin", "spin-bench")

# Runs a command under a seccomp filter that fails io_uring_setup(), as containers do.
WITHOUT_IO_URING = f"""
import ctypes, os, struct, sys
code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *op) for op in [
    (0x20, 0, 0, 0), (0x15, 0, 1, 425), (6, 0, 0, 0x50000 + {errno.EPERM}), (6, 0, 0, 0x7FFF0000)]))
libc = ctypes.CDLL(None)
assert libc.prctl(38, 1, 0, 0, 0) == 0
assert libc.prctl(22, 2, struct.pack("HP", 4, ctypes.addressof(code)), 0, 0) == 0
os.execv(sys.argv[1], sys.argv[1:])
"""


@pytest.mark.parametrize("name", PROGRAMS)
def test_every_program_has_help_and_a_version(name):
    assert "Examples:" in run(program(name), "--help").out
    assert run(program(name), "--version").out.startswith(f"{name} 0.")
    assert "did you mean --help?" in run(program(name), "--hlep", status=2).err


@pytest.mark.parametrize("flags, message", [
    ({"log_sise": "1GiB"}, "unknown flag --log-sise; did you mean --log-size?"),
    ({"log_size": "big"}, "--log-size: 'big' is not a size"),
    ({"log_size": "15MiB"}, "give at least 16MiB"),
    ({"memtable_size": "1023KiB"}, "give at least 1MiB"),
    ({"memtable_size": "512MiB"}, "--memory-budget"),
    ({"commit_period": "10"}, "write one with a unit"),
    ({"lease": "60ms"}, "twice --heartbeat"),
    ({"durability": "tape"}, "'tape' is not one of disk, memory"),
    ({"shards": 0}, "--shards"),
    ({"listen": "7400"}, "HOST:PORT"),
    ({"data_dir": None}, "--data-dir is required"),
    ({"name": "n1"}, "--name needs --zookeeper"),
    ({"zookeeper": ""}, "--zookeeper is empty"),
    ({"zookeeper": "127.0.0.1:1"}, "--zookeeper needs --name"),
    ({"zookeeper": "127.0.0.1:1", "name": "a/b"}, "cannot name a node"),
    ({"zookeeper": "no port", "name": "n1"}, "HOST:PORT"),
    ({"zookeeper": "127.0.0.1:1", "name": "n1", "advertise": "0.0.0.0:1"}, "--advertise"),
    ({"log_segment_size": "15MiB"}, "segment"),
])
def test_a_bad_flag_is_refused_before_anything_is_made(new_node, flags, message):
    assert message in new_node.refusal(**flags)
    assert not list(new_node.data_dir.glob("*"))


def test_a_port_in_use_is_refused(sandbox, standalone_node):
    second = Node(sandbox, "second", listen=standalone_node.address)
    message = second.refusal()
    assert f"--listen: cannot listen on {standalone_node.address}" in message
    assert "choose another" in message
    assert not second.data_dir.exists()
    standalone_node.put("k", "v")


def test_a_data_directory_that_is_open_is_refused(sandbox, standalone_node):
    message = standalone_node.refusal(listen=sandbox.address())
    assert f"already in use by process {standalone_node.process.pid}" in message
    standalone_node.put("k", "v")


def test_a_data_directory_that_is_a_file_is_refused(new_node):
    new_node.data_dir.write_text("mine")
    assert "--data-dir" in new_node.refusal()
    assert new_node.data_dir.read_text() == "mine"


def test_an_unreachable_zookeeper_is_named(sandbox, new_node):
    nowhere = sandbox.address()
    for message in (new_node.refusal(4, zookeeper=nowhere, name="n1", join_timeout="500ms"),
                    new_node.admin("cluster", "init", "--zookeeper", nowhere, "--members", "a,b,c",
                                   "--timeout", "500ms", status=4).err):
        assert f"cannot reach ZooKeeper at {nowhere}" in message and "--zookeeper" in message
    assert not new_node.data_dir.exists()


def test_a_node_needs_a_cluster_that_knows_it(sandbox, zookeeper):
    cluster = Cluster(sandbox, zookeeper.fresh_root())
    assert "spin-admin cluster init" in cluster[0].refusal()
    cluster.init()
    assert "no member n9, only n1, n2, n3" in cluster[0].refusal(name="n9")
    assert not cluster[0].data_dir.exists()
    assert "already holds cluster" in cluster.init(status=2).err


def test_a_kernel_that_refuses_io_uring_is_named(new_node):
    new_node.prefix = ("/usr/bin/python3", "-c", WITHOUT_IO_URING)
    message = new_node.refusal(status=None)
    assert "io_uring" in message and "seccomp" in message
    assert not new_node.data_dir.exists()


def test_serve_never_formats_a_device(sandbox, new_node):
    device = sparse_file(sandbox.directory / "device", 16 * MIB)
    before = fingerprints(sandbox.directory)
    for path in (device, sandbox.directory / "missing"):
        assert "spin-admin log format" in new_node.refusal(log_device=path, log_size=None)
    assert fingerprints(sandbox.directory) == before


def test_nodes_that_do_not_answer_are_named(new_node):
    for done in (new_node.cli("get", "k", timeout="300ms", status=4),
                 new_node.admin("cluster", "status", "--timeout", "300ms", status=4)):
        assert new_node.address in done.err


def test_an_oversized_request_is_refused_before_its_body_arrives(standalone_node):
    with wire.Connection(standalone_node) as connection:
        connection.socket.sendall(wire.frame(b"", declared_length=(1 << 32) - 1))
        reply = connection.receive()
    assert reply.outcome == wire.INVALID and "16MiB" in reply.text
    with wire.Connection(standalone_node) as connection:
        reply = connection.ask(wire.put("k", bytes(8 * MIB + 1)))
    assert reply.outcome == wire.INVALID and "8MiB" in reply.text
    assert standalone_node.get("k") is None


def test_a_garbage_frame_is_refused_and_the_connection_goes_on(standalone_node):
    standalone_node.put("k", "v")
    with wire.Connection(standalone_node) as connection:
        for body in (b"\xff" * 40, wire.get("k")[:-1], wire.put("k", b"w") + b"!"):
            reply = connection.ask(body)
            assert reply.outcome == wire.INVALID and "malformed" in reply.text
        assert connection.ask(wire.get("k")).values == [b"v"]


def test_garbage_on_either_port_harms_no_node(cluster):
    noise = random.Random(1).randbytes(4096)
    for address in (cluster[0].address, cluster[0].settings["peer_listen"]):
        for start in (b"GET / HTTP/1.1\r\n\r\n", wire.MAGIC, struct.pack("<I", 64), b"\xff" * 4):
            with socket.create_connection(endpoint(address)) as other:
                other.sendall(start + noise)
    cluster.put("A", "v")
    assert cluster.check() == 1
