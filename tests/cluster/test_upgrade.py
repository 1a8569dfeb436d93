"""From the first release to today's, and back, with the real programs of both (rule 17)."""

import contextlib
import itertools
import struct
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import old_release, resp, wire
from harness.data import fingerprints, rows
from harness.metrics import Metrics
from harness.nodes import Cluster
from harness.old_release import Tools
from harness.peer import MockPeer
from harness.processes import BUILD, run, wait_until
from harness.proxy import proxy
from harness.workload import Workload

TOO_NEW = "has format version 2, and this build reads up to version 1; use a newer Spinnaker"

# A use of each command that needs version 2, on a key of its own, and its reply.
NEW_COMMANDS = [("APPEND", ["text"], 4), ("GETSET", ["text"], None), ("GETDEL", [], None),
                ("INCRBYFLOAT", ["1.5"], b"1.5"), ("HINCRBYFLOAT", ["f", "1.5"], b"1.5")]


def upgrade(target, *flags, **options):
    return Tools(target, BUILD).admin("cluster", "upgrade", "--timeout", "60s", *flags, **options)


def versions(target):
    """The cluster's active version, and each node's newest."""
    status = Tools(target, BUILD).status()
    return status["format_version"], [node["newest_format_version"] for node in status["nodes"]]


def identity_version(node):
    return struct.unpack_from("<8xI", (node.data_dir / "IDENTITY").read_bytes())[0]


def column_c(target):
    """As `contents()`, where other rows have other columns."""
    return {row["key"]: row["columns"]["c"]["value"]
            for row in target.cli("export").json_lines() if "c" in row["columns"]}


def assert_new_commands_are_refused(node):
    with resp.Connection(node) as redis:
        for name, arguments, _ in NEW_COMMANDS:
            refusal = resp.error_text(redis(name, f"{name} {node.name}", *arguments))
            assert name in refusal.upper() and "cluster upgrade" in refusal


def assert_new_commands_work(node):
    with resp.Connection(node) as redis:
        for name, arguments, reply in NEW_COMMANDS:
            assert redis(name, f"{name} {node.name}", *arguments) == reply


def assert_old_release_is_barred(node, old_build, message=TOO_NEW):
    before = fingerprints(node.data_dir)
    node.build = old_build
    assert message in node.refusal()
    node.build = BUILD
    assert before and fingerprints(node.data_dir) == before


class OldClients:
    """The old spin-cli and spin-bench, which run without a pause and must never fail."""

    def __init__(self, target, old_build):
        self._tools = Tools(target, old_build)
        self._done = threading.Event()
        self._rounds = 0

    def _run(self):
        while not self._done.is_set():
            for key in ("A old", "Z old", "z old"):
                self._tools.put(key, self._rounds)
                assert self._tools.get(key) == str(self._rounds)
            report = run(*self._tools.command(
                "spin-bench", "run", "ycsb-a", "--table", "bench", "--keys", 50, "--rate", 100,
                "--time", "500ms", "--warm-up", 0, "--timeout", "60s", "--json")).json()
            assert report["failures"] == 0
            self._rounds += 1

    @contextlib.contextmanager
    def running(self):
        with ThreadPoolExecutor(1) as pool:
            self._running = pool.submit(self._run)
            try:
                yield self
            finally:
                self._done.set()
            self._running.result()

    def await_round(self):
        goal = self._rounds + 1
        wait_until(lambda: self._rounds >= goal or self._running.done(), "the old clients")
        assert not self._running.done(), self._running.exception()


def test_cluster_rolls_forward_back_and_forward_under_load(sandbox, zookeeper, old_build):
    cluster = Cluster(sandbox, zookeeper.fresh_root(), go_home_after="200ms")
    old_release.init(cluster, old_build)
    for node in cluster.nodes:
        node.build = old_build
    n1, n2, n3 = cluster.start().nodes
    old_tools = Tools(cluster, old_build)
    stored = rows(600, size=1000, tag="old")
    old_tools.load(stored)
    old_tools.admin("range", "flush")
    workload = Workload(sandbox, cluster, timeout="100s")
    counts = itertools.count(1)

    def all_is_served():
        cluster.await_healthy()
        workload.await_writes()
        old_clients.await_round()
        for node in cluster.nodes:
            with resp.Connection(node) as redis:
                assert redis.pipeline([["HINCRBY", f"{key} count", "n", 1] for key in "AZz"]) == (
                    [next(counts)] * 3)

    def restart(node, build):
        node.stop()
        node.build = build
        node.start()
        all_is_served()

    with OldClients(cluster, old_build).running() as old_clients:
        all_is_served()
        assert versions(cluster) == (1, [1, 1, 1])
        restart(n1, BUILD)
        assert "Install the new release on n2, n3" in upgrade(cluster, "--yes", status=2).err
        restart(n2, BUILD)
        assert versions(cluster) == (1, [2, 2, 1])
        with wire.Connection(n1) as link:  # The node checks too.
            assert "new release on n3" in link.ask(wire.admin("upgrade")).text
        restart(n3, BUILD)
        assert versions(cluster) == (1, [2, 2, 2])
        for node in cluster.nodes:
            assert_new_commands_are_refused(node)

        # Today's release writes every kind of file, and the old one then recovers from them.
        for tag, command in (("flushed", "flush"), ("compacted", "compact"), ("logged", None)):
            cluster.load(more := rows(600, size=1000, tag=tag))
            stored |= more
            if command:
                cluster.admin("range", command, "--timeout", "60s")
                cluster.admin("range", "split", f"Z{tag}-000300", "--timeout", "60s")
        n2.kill()
        n2.build = old_build
        n2.start()
        all_is_served()
        assert versions(cluster) == (1, [2, 1, 2])
        assert "Install the new release on n2," in upgrade(cluster, "--yes", status=2).err
        assert column_c(Tools(n2, old_build)).items() >= stored.items()

        # It also installs what today's release ships.
        n2.wipe()
        n2.start()
        all_is_served()
        assert any(replica["shipments_installed"] for entry in cluster.status()["ranges"]
                   for replica in entry["replicas"] if replica["node"] == "n2")
        cluster.check()

        restart(n2, BUILD)
        assert [identity_version(node) for node in cluster.nodes] == [1, 1, 1]
        links_lost = [Metrics(node)("peer_links_lost_total") for node in cluster.nodes]
        assert upgrade(cluster, "--yes", "--json").json() == {"format_version": 2, "upgraded": True}
        assert [identity_version(node) for node in cluster.nodes] == [2, 2, 2]
        assert versions(cluster) == (2, [2, 2, 2])
        all_is_served()
        assert [Metrics(node)("peer_links_lost_total") for node in cluster.nodes] == links_lost
        for node in cluster.nodes:
            assert_new_commands_work(node)

        n3.stop()
        assert_old_release_is_barred(n3, old_build)
        n3.start()
        cluster.admin("node", "add", "n4")
        n4 = cluster.new_node()
        n4.build = old_build
        n4.data_dir.mkdir()
        assert TOO_NEW in n4.refusal()
        assert not list(n4.data_dir.iterdir())
        n4.build = BUILD
        assert identity_version(n4.start()) == 2
        all_is_served()

    report = workload.finish()
    assert [report[kind] for kind in ("not_applied", "unknown", "failed_reads")] == [0, 0, 0]
    assert column_c(old_tools).items() >= stored.items()
    assert old_tools.status()["healthy"]
    cluster.check()


def test_standalone_node_follows_the_same_rule(new_node, old_build):
    node, stored = new_node, {}
    for step, build in enumerate((old_build, BUILD, old_build, BUILD)):
        node.build = build
        node.start()
        old_tools = Tools(node, old_build)
        assert old_tools.contents() == stored
        assert versions(node) == (1, [2 if build == BUILD else 1])
        for command in ("flush", "compact", None):
            node.load(more := rows(200, size=1000, tag=f"{step}{command}"))
            stored |= more
            if command:
                node.admin("range", command, "--timeout", "60s")
        node.admin("range", "split", f"Z{step}", "--timeout", "60s")
        if build == BUILD:
            assert_new_commands_are_refused(node)
        else:
            assert "Install the new release on local" in upgrade(node, "--yes", status=2).err
        node.kill()

    node.start()
    assert "ready for 'spin-admin cluster upgrade'" in node.admin("cluster", "status").out
    unconfirmed = upgrade(node, status=2).err
    assert "from format version 1 to 2" in unconfirmed and "give --yes" in unconfirmed
    assert [Metrics(node)(f"{which}format_version") for which in ("", "newest_")] == [1, 2]
    assert upgrade(node, "--yes").out == "format version 2 is now active\n"
    assert Metrics(node)("format_version") == 2
    assert "nothing to do" in upgrade(node).out
    assert old_tools.contents() == stored
    assert_new_commands_work(node)
    node.kill()
    assert_old_release_is_barred(node, old_build)
    assert versions(node.start()) == (2, [2])


def test_new_cluster_and_new_standalone_node_start_at_the_newest(cluster, standalone_node):
    for target, node in ((cluster, cluster[0]), (standalone_node, standalone_node)):
        assert "\nformat version 2 is active\n" in target.admin("cluster", "status").out
        assert upgrade(target, "--json").json() == {"format_version": 2, "upgraded": False}
        assert identity_version(node) == 2
        assert_new_commands_work(node)


def test_tool_does_not_upgrade_nodes_of_a_later_release(sandbox, new_node):
    new_node.settings["advertise"] = sandbox.address()
    field = b'"newest_format_version": '
    with proxy(new_node.start(), lambda data: data.replace(field + b"2", field + b"3")):
        assert "local knows format version 3" in upgrade(new_node, "--yes", status=2).err


def test_upgrade_needs_every_member(format_1_cluster):
    cluster = format_1_cluster
    cluster.admin("node", "add", "n4")
    cluster["n3"].stop()
    assert "Start n3, n4, or use" in upgrade(cluster, "--yes", status=4).err
    with wire.Connection(cluster["n1"]) as link:
        wait_until(lambda: "Start n3, n4, or use" in link.ask(wire.admin("upgrade")).text,
                   "n1 to miss n3")
    cluster["n3"].start()
    cluster.admin("node", "remove", "n4")
    assert versions(cluster) == (1, [2, 2, 2])
    upgrade(cluster, "--yes")
    assert versions(cluster) == (2, [2, 2, 2])


def test_new_version_is_used_only_once_every_node_has_saved_it(format_1_cluster, old_build):
    cluster = format_1_cluster
    n1, n2, n3 = cluster.nodes
    obstacles = {node: node.data_dir / "IDENTITY.new" for node in (n2, n3)}
    for path in obstacles.values():
        wait_until(lambda: run("mkdir", path, status=None).status == 0, "a save to end")
    assert "not confirmed by" in upgrade(cluster, "--yes", "--wait", "1s", status=5).err
    for node in (n2, n3):
        node.process.await_output("stays at format version 1")
        assert any(f"{node.name} has not saved format version 2" in problem
                   for problem in cluster.status()["problems"])
        assert identity_version(node) == 1

    # n1 has saved it, and must not write what its followers would refuse.
    assert identity_version(n1) == 2
    for count, node in enumerate(cluster.nodes, 1):
        assert_new_commands_are_refused(node)
        with resp.Connection(node) as redis:
            assert redis.pipeline([["INCR", key] for key in "AZz"]) == [count] * 3

    obstacles[n2].rmdir()
    wait_until(lambda: Metrics(n2)("format_version") == 2, "n2 to try again")

    # The cluster map bars the old release even from a directory that still looks old.
    n3.kill()
    obstacles[n3].rmdir()
    assert_old_release_is_barred(n3, old_build, "holds another cluster")
    assert identity_version(n3) == 1
    n3.start()
    assert "nothing to do" in upgrade(cluster).out
    assert_new_commands_work(n3)
    cluster.check()


def test_standalone_node_outlives_a_failed_save_of_the_version(new_node, old_build):
    new_node.build = old_build
    new_node.start().stop()
    new_node.build = BUILD
    obstacle = new_node.start().data_dir / "IDENTITY.new"
    wait_until(lambda: run("mkdir", obstacle, status=None).status == 0, "a save to end")
    new_node.admin("cluster", "upgrade", "--yes", "--timeout", "2s", status=5)
    assert "not confirmed yet" in upgrade(new_node, "--wait", 0).out
    assert_new_commands_are_refused(new_node)
    obstacle.rmdir()
    upgrade(new_node)
    assert_new_commands_work(new_node)


def test_link_to_a_node_that_went_back_unseen_is_dropped(format_1_cluster):
    """The mock takes the place of n1, whose registration still says that it is new."""
    cluster = format_1_cluster
    n3 = cluster["n3"]
    with wire.Connection(n3) as link:
        cluster_id = link.cluster
    with MockPeer(n3) as peer, ThreadPoolExecutor(1) as pool:
        assert peer.greet(cluster_id, (1, 1)).startswith(b"SPINPEER\1\0\2\0")
        upgraded = pool.submit(upgrade, cluster, "--yes")

        def has_hung_up():
            with contextlib.suppress(ConnectionError):
                peer.send(b"")  # A heartbeat, so that silence is not the reason.
            return peer.receive() is None
        wait_until(has_hung_up, "n3 to drop the link", period=0)
        upgraded.result()
    n3.process.await_output("that node knows only version 1; install the new release on it")
    with MockPeer(n3) as peer:
        assert peer.greet(cluster_id, (1, 1)) is None
    n3.process.await_output("peer protocol versions 1 to 1 and this node 2 to 2")


@pytest.mark.parametrize("upgraded, restorer", [(False, "new"), (True, "new"), (True, "old")])
def test_restored_metadata_keeps_the_version(sandbox, own_zookeeper, old_build, upgraded, restorer):
    cluster = Cluster(sandbox, own_zookeeper.address)
    old_release.init(cluster, old_build)
    cluster.start().put("A", "kept")
    if upgraded:
        upgrade(cluster, "--yes")
    own_zookeeper.wipe()
    own_zookeeper.start()
    wait_until(lambda: {node["zookeeper"] for node in cluster.status()["nodes"]} == {"empty"},
               "the nodes to find ZooKeeper empty")
    Tools(cluster, old_build if restorer == "old" else BUILD).admin(
        "cluster", "restore-metadata", "--zookeeper", cluster.zookeeper_root, "--timeout", "60s")
    cluster.await_healthy()
    assert versions(cluster) == (2 if upgraded else 1, [2, 2, 2])

    # No member has this name, so it is refused either way, after it has read the map.
    outsider = cluster.new_node()
    outsider.build = old_build
    wait_until(lambda: (TOO_NEW if upgraded else "has no member n4") in outsider.refusal(),
               "ZooKeeper to have the version")
    assert cluster.get("A") == "kept"


def test_backups_cross_the_upgrade_both_ways(sandbox, format_1_cluster, new_node, old_build):
    cluster = format_1_cluster
    cluster.load(stored := rows(300))
    Tools(cluster, old_build).admin("backup", "create", sandbox.directory / "by the old tool")
    cluster.admin("backup", "create", sandbox.directory / "before")
    upgrade(cluster, "--yes")
    assert_new_commands_work(cluster[0])
    cluster.admin("backup", "create", sandbox.directory / "after")

    for backup, build in (("by the old tool", BUILD), ("before", old_build), ("after", BUILD),
                          ("after", old_build)):
        new_node.build = build
        new_node.start().admin("backup", "restore", sandbox.directory / backup)
        assert column_c(new_node) == stored
        with resp.Connection(new_node) as redis:
            assert redis("GET", "APPEND n1") == (b"text" if backup == "after" else None)
        assert versions(new_node)[0] == (2 if build == BUILD else 1)
        new_node.wipe()
