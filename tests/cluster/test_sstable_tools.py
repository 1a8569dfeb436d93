"""spin-admin sstable, on the files of a real node."""

import shutil

import pytest
from harness.nodes import Node
from harness.processes import Sandbox, program, run

ROWS = {f"row{i:04}": f"value {i} " * 20 for i in range(2000)}
HOSTILE = b"\x1b[2J\x07\xff"


def sstable(*arguments, status=0):
    return run(program("spin-admin"), "sstable", *arguments, status=status)


@pytest.fixture(scope="module")
def pristine(tmp_path_factory):
    """A stopped node's data directory: one table of rows, and a newer one with deletions."""
    home = Sandbox(tmp_path_factory.mktemp("sstables"))
    try:
        node = Node(home, "standalone", memtable_size="4MiB").start()
        node.load(ROWS)
        node.admin("range", "compact")
        node.cli("delete", "row0001")
        node.cli("delete", "row0002", "c")
        node.cli("--table", "other", "put", HOSTILE, HOSTILE, HOSTILE)
        node.admin("range", "flush")
        sstable("verify", node.data_dir)  # It may be running.
        node.stop()
    finally:
        home.close()
    return node.data_dir


@pytest.fixture
def data(pristine, tmp_path):
    shutil.copytree(pristine / "ranges", tmp_path / "data/ranges")
    return tmp_path / "data"


def tables(data):
    return sorted(data.glob("ranges/1/*.sst"))


def snapshot(data):
    return {path: path.read_bytes() for path in data.rglob("*") if path.is_file()}


def flip(path, offset):
    contents = bytearray(path.read_bytes())
    contents[offset] ^= 1
    path.write_bytes(contents)


def test_info_shows_each_ranges_tables(data):
    [found] = sstable("info", data, "--json").json()["ranges"]
    newer, older = found["tables"]
    assert (found["id"], newer["run"], older["run"]) == (1, 1, 2)
    assert (older["entries"], older["rows"], older["tombstones"]) == (2000, 2000, 0)
    assert (older["first"]["key"], older["last"]["key"]) == ("row0000", "row1999")
    assert older["file_bytes"] == tables(data)[0].stat().st_size
    assert older["raw_bytes"] > 3 * older["data_bytes"] and older["filter_bytes"] >= 2500
    assert (newer["entries"], newer["tombstones"], newer["row_tombstones"]) == (3, 2, 1)
    assert older["max_lsn"]["sequence"] < newer["min_lsn"]["sequence"]
    assert newer["max_lsn"] == found["flushed"]

    text = sstable("info", data).out
    assert "range 1 in" in text and all(path.name in text for path in tables(data))
    assert sstable("info", data / "ranges/1", "--json").json()["ranges"] == [found]


def test_info_describes_a_file_by_itself(data, tmp_path):
    copy = shutil.copy(tables(data)[0], tmp_path / "copy")
    assert sstable("info", copy, "--json").json()["tables"][0]["entries"] == 2000
    text = sstable("info", copy).out
    assert all(words in text for words in ("default/row1999", "max LSN", "LZ4", "Bloom"))


def test_dump_gives_every_entry_and_filters_them(data):
    older = tables(data)[0]
    assert {e["key"]: e["value"] for e in sstable("dump", older, "--json").json_lines()} == ROWS

    def dumped(*flags):
        entries = sstable("dump", data, "--json", *flags).json_lines()
        return [(entry["kind"], entry["column"]) for entry in entries]
    assert dumped("--key", "row0001") == [("delete-row", None), ("put", "c")]
    assert dumped("--key", "row0002") == [("delete", "c"), ("put", "c")]
    assert len(dumped("--prefix", "row19")) == 100
    assert len(dumped("--table", "other")) == 1
    assert len(dumped("--limit", "5")) == 5
    assert ROWS["row0007"] not in sstable("dump", older, "--key", "row0007").out
    assert ROWS["row0007"].strip() in sstable("dump", older, "--key=row0007", "--whole-values").out


@pytest.mark.parametrize("command", ["info", "dump"])
@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_stored_bytes_cannot_drive_a_terminal(data, command, flags):
    raw = sstable(command, data, *flags).raw
    assert all(byte == 10 or 32 <= byte < 127 for byte in raw)
    assert (b"base64:" if flags else b"\\x1b[2J") in raw.replace(b"\\x1B", b"\\x1b")


def test_flipped_bit_is_located_and_the_rest_is_still_dumped(data):
    table = tables(data)[0]
    offset = table.stat().st_size // 2
    flip(table, offset)
    before = snapshot(data)

    report = sstable("verify", data, "--json", status=1).json()
    [damaged] = [file for file in report["files"] if not file["ok"]]
    [fault] = damaged["damage"]
    assert not report["ok"] and damaged["path"] == str(table)
    assert fault["offset"] <= offset < fault["offset"] + fault["bytes"]
    assert f"offset {fault['offset']}" in sstable("verify", table, status=1).out

    dump = sstable("dump", table, "--json", status=1)
    rows = {entry["key"]: entry["value"] for entry in dump.json_lines()}
    assert 1950 < len(rows) < 2000 and rows.items() <= ROWS.items()
    assert "wrong checksum" in dump.err
    assert snapshot(data) == before


def test_truncated_table_gives_what_is_left(data):
    table = tables(data)[0]
    table.write_bytes(table.read_bytes()[:table.stat().st_size // 2])
    assert "cut short" in sstable("info", data, status=1).err
    assert "damaged" in sstable("verify", data, status=1).out
    assert 900 < len(sstable("dump", table, "--json", status=1).json_lines()) < 1200


def test_missing_and_swapped_tables_are_damage(data):
    older, newer = tables(data)
    newer.replace(older)
    text = sstable("verify", data, status=1).out
    assert "file is missing" in text and "not the table that the manifest lists" in text


def test_damaged_manifest_leaves_the_tables_readable(data):
    flip(data / "ranges/1/manifest", 20)
    files = sstable("verify", data, "--json", status=1).json()["files"]
    assert [(file["kind"], file["ok"]) for file in files] == [
        ("manifest", False), ("sstable", True), ("sstable", True)]
    assert len(sstable("info", data, "--json", status=1).json()["ranges"][0]["tables"]) == 2


@pytest.mark.parametrize("command", ["info", "dump", "verify"])
def test_bad_paths_are_told_from_damage(tmp_path, command):
    assert "No such file" in sstable(command, tmp_path / "none.sst", status=2).err
    assert "no SSTables" in sstable(command, tmp_path, status=2).err
    for contents in (b"", b"not a table" * 100):
        (tmp_path / "other").write_bytes(contents)
        done = sstable(command, tmp_path / "other", status=1)
        assert "not a Spinnaker SSTable" in done.out + done.err
