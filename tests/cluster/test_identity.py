"""A data directory and a log serve only the node and the life that they belong to."""

import shutil

from harness.data import fingerprints
from harness.nodes import Node


def test_a_copy_of_a_running_node_is_refused(sandbox, cluster):
    node = cluster["n1"]
    node.pause()
    copy = shutil.copytree(node.data_dir, sandbox.directory / "copy")
    node.resume()
    cluster.put("A", "after the copy")
    assert "is a copy" in node.refusal(data_dir=copy, listen=sandbox.address(),
                                       peer_listen=sandbox.address())
    node.kill()
    assert "is a copy" in node.refusal(data_dir=copy)
    assert cluster.start().check() == 1


def test_a_stopped_node_can_move_and_what_it_leaves_is_stale(sandbox, cluster):
    node = cluster["n1"]
    cluster.put("A", "v")
    node.stop()
    old = node.data_dir
    node.settings.update(data_dir=shutil.copytree(old, sandbox.directory / "moved"),
                         listen=sandbox.address(), peer_listen=sandbox.address())
    assert cluster.start().check() == 1
    node.stop()
    assert "stale copy" in node.refusal(data_dir=old)


def test_the_files_of_another_node_are_refused_unchanged(cluster):
    n1, n2, _ = cluster.nodes
    n1.stop()
    n2.stop()
    before = fingerprints(n1.data_dir) | fingerprints(n2.data_dir)
    assert "belongs to node n2, not node n1; check --log-device" in n1.refusal(
        log_device=n2.data_dir / "log", log_size=None)
    assert "belongs to node n2, not node n1; check --data-dir" in n1.refusal(data_dir=n2.data_dir)
    assert "standalone" in n1.refusal(zookeeper=None, name=None)
    assert fingerprints(n1.data_dir) | fingerprints(n2.data_dir) == before
    cluster.start()


def test_a_new_log_is_taken_only_once_the_old_one_is_given_up(sandbox, cluster):
    cluster.put("A", "only in the logs")
    node = cluster["n1"]
    for old, name in (("log", "first"), ("log-device", "second")):
        node.stop()
        node.admin("log", "format", sandbox.directory / name, "--size=16MiB")
        node.settings.update(log_device=sandbox.directory / name, log_size=None)
        assert f"the latest writes are in {node.data_dir / old};" in node.refusal()
        (node.data_dir / old).unlink()
        assert cluster.start().check() == 1


def test_a_standalone_node_changes_its_log_after_a_flush(standalone_node):
    version = standalone_node.put("A", "kept")
    standalone_node.admin("range", "flush")
    standalone_node.stop()
    (standalone_node.data_dir / "log").unlink()
    standalone_node.settings.update(log_size="32MiB", salvage=True)
    assert standalone_node.start().contents() == {"A": "kept"}
    assert standalone_node.put("A", "next") > version


def test_a_name_that_is_in_use_is_refused(sandbox, cluster):
    # The twin forces its identity before it looks at the name, and the time-out covers both.
    message = cluster["n1"].refusal(data_dir=sandbox.directory / "twin", listen=sandbox.address(),
                                    peer_listen=sandbox.address(), join_timeout="15s")
    assert "n1 is already running" in message
    cluster.await_healthy()


def test_the_files_of_another_cluster_or_range_are_refused_unchanged(sandbox, standalone_node):
    other = Node(sandbox, "other").start()
    for node in (standalone_node, other):
        node.put("A", node.name)
    standalone_node.admin("range", "split", "m")
    for node in (standalone_node, other):
        node.admin("range", "flush")
        node.stop()
    ranges = standalone_node.data_dir / "ranges"
    own = (ranges / "1").rename(sandbox.directory / "own")
    for number, source in ((1, other.data_dir / "ranges" / "1"), (2, ranges / "2")):
        shutil.copytree(source, ranges / "1")
        before = fingerprints(ranges)
        assert f"{ranges / '1'} belongs to range {number} of cluster" in standalone_node.refusal()
        assert fingerprints(ranges) == before
        shutil.rmtree(ranges / "1")
    own.rename(ranges / "1")
    assert standalone_node.start().get("A") == standalone_node.name
