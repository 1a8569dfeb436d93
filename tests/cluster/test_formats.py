"""What a release stored opens, whole, in every later one.

Each fixtures/format-N.tar.xz was written by a build of that format version, and is never made
again. It holds `data`, the directory of a standalone node that was killed with writes in both
SSTables and its log; `backup`, taken of that node; and `TABLE.jsonl`, what `spin-cli export` gave.
"""

import subprocess
from pathlib import Path

import pytest

FIXTURES = sorted((Path(__file__).parent / "fixtures").glob("format-*.tar.xz"))
TABLES = ("default", "other")


@pytest.fixture(params=FIXTURES, ids=lambda path: path.name.removesuffix(".tar.xz"))
def unpacked(request, sandbox):
    subprocess.run(["tar", "-xf", request.param, "-C", sandbox.directory], check=True)
    return sandbox.directory


def without_versions(export):
    return [(row["key"], {name: cell["value"] for name, cell in row["columns"].items()})
            for row in export.json_lines()]


def test_there_is_a_fixture():
    assert FIXTURES


def test_data_directory_opens_whole(unpacked, new_node):
    new_node.admin("sstable", "verify", unpacked / "data")
    new_node.admin("log", "verify", unpacked / "data" / "log")
    new_node.settings["data_dir"] = unpacked / "data"
    new_node.start()
    for table in TABLES:
        assert new_node.cli("--table", table, "export").out == (
            unpacked / f"{table}.jsonl").read_text()


def test_backup_restores_whole(unpacked, standalone_node):
    standalone_node.admin("backup", "restore", unpacked / "backup")
    for table in TABLES:
        standalone_node.cli("--table", f"expected {table}", "import", unpacked / f"{table}.jsonl")
        expected = without_versions(standalone_node.cli("--table", f"expected {table}", "export"))
        assert expected
        assert without_versions(standalone_node.cli("--table", table, "export")) == expected
