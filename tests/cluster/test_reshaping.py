"""Growing, shrinking, splitting and moving, under a checked workload."""

import collections
import os

import pytest

from harness.nodes import Cluster
from harness.processes import wait_until
from harness.workload import Workload

# So that a busy machine causes no election, where a test asserts on leaders or epochs.
STEADY = {"peer_timeout": "4s", "log_stall_timeout": "60s"}


@pytest.fixture
def cluster(make_cluster):
    return make_cluster(**STEADY)


def rows(count, size=100):
    return {f"k{i:05}": os.urandom(size // 2).hex() for i in range(count)}


def cohorts(cluster):
    return [sorted(replica["node"] for replica in entry["replicas"])
            for entry in cluster.status()["ranges"]]


def held_by(node):
    return sorted(path.name for path in (node.data_dir / "ranges").iterdir())


def add_node(cluster, **settings):
    name = f"n{int(cluster.nodes[-1].name[1:]) + 1}"
    cluster.admin("node", "add", name)
    return cluster.new_node(**settings).start()


def remove_node(cluster, node):
    cluster.admin("node", "remove", node.name, "--wait", "100s")
    cluster.nodes.remove(node)


def spread(counts, cluster):
    return max(counts[node.name] for node in cluster.nodes) - min(
        counts[node.name] for node in cluster.nodes)


def assert_no_client_saw_an_error(workload):
    report = workload.finish()
    assert (report["not_applied"], report["unknown"], report["failed_reads"]) == (0, 0, 0)


@pytest.mark.sanitized
def test_grow_to_five_and_then_replace_the_first_three(sandbox, cluster):
    stored = rows(300)
    cluster.load(stored)
    workload = Workload(sandbox, cluster, timeout="60s")
    first = list(cluster.nodes)
    add_node(cluster)
    add_node(cluster)
    for key in ("k00100", "k00200"):
        cluster.admin("range", "split", key, "--timeout", "60s")

    before = cohorts(cluster)
    plan = cluster.admin("cluster", "rebalance", "--dry-run", "--json").json()["ranges"]
    assert plan and cohorts(cluster) == before
    cluster.admin("cluster", "rebalance", "--wait", "100s")
    assert spread(collections.Counter(sum(cohorts(cluster), [])), cluster) == 0
    leaders = collections.Counter(entry["leader"] for entry in cluster.status()["ranges"])
    assert spread(leaders, cluster) == 0

    for node in first:
        add_node(cluster)
        remove_node(cluster, node)
        assert node.process.wait() == 0
        assert held_by(node) == []
        workload.await_writes()

    assert_no_client_saw_an_error(workload)
    assert cluster.contents("--prefix", "k0") == stored
    cluster.check()


def test_dead_nodes_replicas_are_rebuilt_and_its_return_disturbs_nothing(cluster):
    stored = rows(50)
    cluster.load(stored)
    dead = cluster["n3"]
    dead.kill()
    assert "add a node first" in cluster.admin("node", "remove", "n3", status=2).err
    add_node(cluster)
    remove_node(cluster, dead)
    assert cohorts(cluster) == [["n1", "n2", "n4"]] * 3

    # The removal does not wait for n4 to take over the range that now prefers it.
    cluster.admin("cluster", "rebalance", "--wait", "100s")
    cluster.await_healthy()
    epochs = [entry["epoch"] for entry in cluster.status()["ranges"]]
    assert "has been removed" in dead.refusal()
    assert held_by(dead) == []
    assert [entry["epoch"] for entry in cluster.status()["ranges"]] == epochs
    assert cluster.contents() == stored


def test_step_that_would_leave_no_majority_is_refused(make_cluster):
    cluster = make_cluster(4)
    cluster["n2"].kill()
    cluster["n3"].kill()
    refusal = cluster.admin("range", "move", 1, "--from", "n3", "--to", "n4", status=4)
    assert "range 1 has no majority" in refusal.err
    assert "majority" in cluster.admin("node", "remove", "n1", status=4).err


def test_move_outlives_its_tool_and_its_leader(sandbox, make_cluster):
    cluster = make_cluster(4, ship_rate="1MiB")
    stored = {key.replace("k", "A"): value for key, value in rows(2000, 2000).items()}
    cluster.load(stored)
    cluster.admin("range", "split", "A02000", "--timeout", "60s")  # So that it must be shipped.
    leader = cluster.leader(1)
    outgoing = cluster.others(leader, cluster["n4"])[0]
    cluster.admin("range", "move", 1, "--from", outgoing.name, "--to", "n4", "--wait", "0")
    wait_until(lambda: "1" in held_by(cluster["n4"]), "the move to begin")
    leader.kill()
    leader.start()
    wait_until(lambda: "1" not in held_by(outgoing), "the old replica to be deleted")
    assert cohorts(cluster)[0] == sorted(node.name for node in cluster.others(outgoing))
    assert cluster.contents() == stored
    cluster.check()


def test_move_to_a_node_that_dies_is_rolled_back(make_cluster):
    # The time-out also runs while n4 makes its replica, which takes several forces.
    cluster = make_cluster(4, move_timeout="10s", ship_rate="64KiB")
    cluster.load({key.replace("k", "A"): value for key, value in rows(1000, 2000).items()})
    cluster.admin("range", "split", "A01000", "--timeout", "60s")
    cluster.admin("range", "move", 1, "--from", "n3", "--to", "n4", "--wait", "0")
    wait_until(lambda: "1" in held_by(cluster["n4"]), "the move to begin")
    cluster["n4"].kill()
    wait_until(lambda: sorted(cluster.range(1)["target"]) == ["n1", "n2", "n3"], "the roll-back")
    cluster["n4"].start()
    wait_until(lambda: "1" not in held_by(cluster["n4"]), "the half-made replica to be deleted")


def test_split_copies_no_data_and_keeps_versions(sandbox, cluster):
    stored = rows(3000, 1000)
    cluster.load(stored)
    cluster.admin("range", "compact")
    version = cluster.put("k02000", "before")
    workload = Workload(sandbox, cluster, keys="k00500x,k02500x", timeout="60s")
    cluster.admin("range", "flush")
    tables = {path.stat().st_ino for path in cluster[0].data_dir.rglob("*.sst")}
    child = cluster.admin("range", "split", "k01500", "--json", "--timeout", "60s").json()["range"]
    wait_until(lambda: str(child) in held_by(cluster[0]), "the child on n1")
    cluster[0].process.await_output("takes its keys from default/k01500")
    assert tables & {path.stat().st_ino
                     for path in (cluster[0].data_dir / "ranges" / str(child)).glob("*.sst")}

    assert int(cluster.cli("put", "k02000", "c", "after", "--if-version", version).out) > version
    assert cluster.admin("range", "split", "k01500", "--json").json()["range"] == child
    workload.await_writes()
    assert_no_client_saw_an_error(workload)
    cluster.kill()
    cluster.start()
    assert cluster.contents("--from", "k00600", "--to", "k02400") == {
        key: "after" if key == "k02000" else value for key, value in stored.items()
        if "k00600" <= key < "k02400"}
    cluster.check()


def test_growing_range_splits_and_spreads_by_itself(make_cluster):
    cluster = make_cluster(4, split_keys=["zz"], split_size="2MiB", go_home_after="500ms")
    stored = rows(6000, 2000)
    cluster.load(stored)

    def spread_out():
        ranges = [entry for entry in cluster.status()["ranges"] if entry["to"]]
        leaders = {entry["leader"] for entry in ranges} - {None}
        return len(ranges) >= 4 and len(leaders) >= 3 and any(
            replica["node"] == "n4" for entry in ranges for replica in entry["replicas"])
    wait_until(spread_out, "the data to spread over the cluster")
    assert cluster.contents() == stored


def test_leader_is_transferred_and_returns_after_a_restart(make_cluster):
    cluster = make_cluster(go_home_after="500ms", **STEADY)
    cluster.admin("range", "transfer-leader", 1, "--to", "n3", "--wait", "100s")
    assert cluster.range(1)["leader"] == "n3"
    cluster["n3"].stop()
    cluster.leader(1, other_than=cluster["n3"])
    cluster["n3"].start()
    wait_until(lambda: [entry["leader"] for entry in cluster.status()["ranges"]] ==
               ["n3", "n2", "n3"], "leadership to return")
    assert "no node n9" in cluster.admin("range", "transfer-leader", 1, "--to", "n9", status=1).err


def test_leader_is_transferred_to_a_preferred_leader_that_does_not_lead(cluster):
    preferred = cluster["n1"]
    cluster.admin("range", "transfer-leader", 1, "--to", "n1")
    preferred.stop()
    cluster.leader(1, other_than=preferred)
    cluster.start()
    cluster.admin("range", "transfer-leader", 1, "--to", "n1", "--wait", "60s")
    assert cluster.leader(1) is preferred


def test_cohorts_go_to_different_racks(sandbox, zookeeper):
    cluster = Cluster(sandbox, zookeeper.fresh_root(), 4)
    racks = {"n1": "a", "n2": "a", "n3": "b", "n4": "c"}
    for node in cluster.nodes:
        node.settings["rack"] = racks[node.name]
    cluster.init()
    cluster.start()
    wait_until(lambda: all(sorted(racks[name] for name in cohort) == ["a", "b", "c"]
                           for cohort in cohorts(cluster)), "each cohort to span the racks")
    spare = next(name for name in ("n1", "n2") if name not in cohorts(cluster)[0])
    assert "one rack" in cluster.admin("range", "move", 1, "--from", "n3", "--to", spare,
                                       status=2).err


def test_number_of_shards_may_change_across_restarts(new_node):
    new_node.settings["shards"] = 2
    new_node.start()
    for key in ("k00100", "k00200"):
        new_node.admin("range", "split", key)
    stored = {}
    for shards in (3, 1, 2):
        fresh = rows(300)
        new_node.load(fresh)
        stored |= fresh
        new_node.kill()
        new_node.settings["shards"] = shards
        new_node.start()
        assert new_node.contents() == stored
        used = {entry["replicas"][0]["shard"] for entry in new_node.status()["ranges"]}
        assert used == set(range(shards))


def test_recover_uses_a_copy_that_missed_a_move_but_not_one_that_missed_a_split(make_cluster):
    cluster = make_cluster(4, split_keys=["m"])
    cluster.load({"a": "moved", "n": "split", "z": "split"})
    cluster.check()
    assert cohorts(cluster) == [["n1", "n2", "n3"], ["n2", "n3", "n4"]]
    cluster["n3"].kill()
    cluster.admin("range", "move", 1, "--from", "n2", "--to", "n4")
    cluster.admin("range", "split", "t", "--timeout", "60s")
    for name in ("n1", "n2", "n4"):
        cluster[name].stop()
    for name in ("n1", "n2", "n4"):
        cluster[name].wipe()
    for node in cluster.nodes:
        node.start()

    def plan(range_id):
        def offered():
            message = cluster.admin("range", "recover", range_id, status=None).err
            return "would reopen" in message and "not running" not in message and message
        return wait_until(offered, "every replica to be there")

    assert "copy on n3 is from before the range's last split" in plan(2)
    assert "reopen from the copy on n3" not in plan(2)
    assert "reopen from the copy on n3" in plan(1)
    cluster.admin("range", "recover", 1, "--yes")
    assert cluster.get("a") == "moved"
    cluster.put("b", "after")
    assert cohorts(cluster)[0] == ["n1", "n3", "n4"]


def test_splits_at_long_keys_stop_while_every_range_could_still_publish_one(cluster):
    for letter in "ABCDEF":
        done = cluster.admin("range", "split", letter * 65536, "--timeout", "60s", status=None)
        if done.status != 0:
            break
    assert "no room for another split" in done.err
    assert len(cluster.status()["ranges"]) == 6
    cluster.admin("range", "split", "short", "--timeout", "60s")


def test_a_shard_ships_four_ranges_at_a_time_to_one_node(make_cluster):
    keys = "123456789ABCDEFGH"
    cluster = make_cluster(split_keys=keys, shards=1, ship_rate="64KiB", **STEADY)
    cluster.load({f"{key}{i}": os.urandom(1 << 16).hex() for key in "0" + keys for i in range(8)})
    cluster["n3"].wipe()

    def shipments():
        return [node.process.output().count("shipping SSTables to n3")
                for node in cluster.others(cluster["n3"])]

    def most_begun():
        return max(now - then for now, then in zip(shipments(), earlier))
    for range_id in range(1, len(keys) + 2):
        cluster.leader(range_id, other_than=cluster["n3"])
    earlier = shipments()
    cluster["n3"].start()
    wait_until(lambda: most_begun() >= 4, "the first shipments")
    cluster.put("0", "a turn or more later")
    assert most_begun() <= 8  # One node leads nine at least. A lost link begins its four again.
