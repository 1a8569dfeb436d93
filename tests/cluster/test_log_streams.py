"""A log that several shards share, and changes in their number."""

import pytest

from harness.data import flip_byte
from harness.processes import wait_until
from test_log_tools import log, offset_of

ROWS = {"a": "in range 1", "m": "in range 2", "t": "in range 3", "u": "after it"}


@pytest.fixture
def node(new_node):
    """Two shards and three ranges, whose rows are only in the log. It is stopped."""
    new_node.settings["shards"] = 2
    new_node.start()
    for key in "mt":
        new_node.admin("range", "split", key, "--timeout", "60s")
    for key, value in ROWS.items():
        new_node.put(key, value)
    wait_until(lambda: len(new_node.status()["ranges"]) == 3, "the map to list the splits")
    new_node.stop()
    return new_node


def writes(node, *flags):
    records = log("dump", node.data_dir, "--json", *flags).json_lines()
    return {mutation["key"]: (record["range"], record["stream"], record["state"])
            for record in records for mutation in record["mutations"]}


@pytest.mark.sanitized
def test_the_tools_follow_each_change_in_the_number_of_streams(node):
    kinds = {record["kind"] for record in log("dump", node.data_dir, "--json").json_lines()}
    assert kinds == {"open-epoch", "write", "flush", "describe"}
    assert "describe" in log("dump", node.data_dir).out

    for shards in (2, 3, 1):
        node.settings["shards"] = shards
        assert node.start().contents() == ROWS
        node.stop()
        info = log("info", node.data_dir, "--json").json()
        stream_of = {entry["id"]: entry["stream"] for entry in info["ranges"]}
        assert info["streams"] == len(set(stream_of.values())) == shards
        assert sorted(info["tail_pinned_by"]) == sorted(stream_of) == [1, 2, 3]
        assert log("info", node.data_dir).out.count("\nstream ") == shards
        assert writes(node) == {key: (number, stream_of[number], "committed")
                                for key, number in zip(ROWS, (1, 2, 3, 3))}
        assert list(writes(node, "--range=2")) == ["m"]
        contents = (node.data_dir / "log").read_bytes()
        for key, value in ROWS.items():
            assert value.encode() in contents[offset_of(node.data_dir, key):][:4096]
        assert log("verify", node.data_dir, "--json").json()["verdict"] == "intact"


def test_damage_in_one_stream_is_named_and_hides_no_other(node):
    offset = offset_of(node.data_dir, "m")
    flip_byte(node.data_dir / "log", offset + 60)
    [damage] = log("verify", node.data_dir, "--json", status=1).json()["damage"]
    assert damage["offset"] == offset and "(stream 1, segment 1)" in damage["what"]
    segments = log("info", node.data_dir, "--json").json()["segments"]
    assert {entry["stream"]: entry["state"] for entry in segments} == {0: "head", 1: "damaged"}
    assert sorted(writes(node)) == ["a", "t", "u"]
    assert f"at offset {offset}" in node.refusal(status=1)


def test_a_damaged_manifest_stops_a_change_of_shards_before_it_drops_records(node):
    manifest = node.data_dir / "ranges/2/manifest"
    flip_byte(manifest, 20)
    node.settings["shards"] = 3
    assert str(manifest) in node.refusal(status=1)
    flip_byte(manifest, 20)
    assert node.start().contents() == ROWS
