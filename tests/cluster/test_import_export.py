"""spin-cli import and export against real nodes. tests/tools/import_test.cc covers the parsing."""

import base64
import csv
import json
import random

import pytest

from harness import resp
from harness.nodes import Node

OUI = "/usr/share/ieee-data/oui.csv"


def values(exported):
    return {row["key"]: {name: cell["value"] for name, cell in row["columns"].items()}
            for row in exported.json_lines()}


def spelled(data):
    return "base64:" + base64.b64encode(data).decode()


def export_line(key, columns):
    return json.dumps({"key": key, "columns": {
        name: {"value": value} for name, value in columns.items()}}) + "\n"


def test_ieee_registry_arrives_exactly(cluster):
    with open(OUI, newline="", encoding="utf-8") as file:
        records = list(csv.DictReader(file))
    done = cluster.cli("import", OUI, "--key", " assignment")
    assert done.out == f"{len(records)} rows stored\n"
    expected = {record.pop("Assignment"): record for record in records}
    exported = values(cluster.cli("export"))
    assert exported == expected
    assert list(exported) == sorted(expected)


@pytest.mark.sanitized
def test_export_then_import_reproduces_any_bytes(standalone_node):
    rows = {"": {"": ""}, "nul\0": {"é\n": "\"\\\r\t"}, spelled(b"base64:x"): {"c": "007"},
            spelled(b"\xff\0"): {spelled(b"\x80"): spelled(bytes(range(256)))}}
    standalone_node.cli("import", "-", stdin="".join(export_line(*row) for row in rows.items()))
    standalone_node.cli("--table", "copy", "import", "-", stdin=standalone_node.cli("export").raw)
    assert values(standalone_node.cli("--table", "copy", "export")) == rows
    assert standalone_node.cli("get", b"base64:x", "c").out == "007\n"


def test_row_larger_than_a_request_survives_the_round_trip(new_node):
    new_node.settings["log_size"] = "128MiB"
    cli = new_node.start().cli
    columns = {f"c{i:02}": random.Random(i).randbytes(1 << 18).hex() for i in range(36)}
    assert cli("import", "-", stdin=export_line("wide", columns)).out == "1 row stored\n"
    assert values(cli("export")) == {"wide": columns}


def test_row_with_a_long_key_is_written_in_parts_that_fit_in_memory(sandbox, new_node):
    new_node.settings["log_size"] = "128MiB"
    key, columns = "k" * 65536, {f"c{i}": "" for i in range(600)}
    with resp.Connection(new_node.start()) as client:
        refusal = client("HSET", key, *(part for column in columns.items() for part in column))
    assert "for a key of that length" in resp.error_text(refusal)
    new_node.cli("import", "-", stdin=export_line(key, columns))
    new_node.admin("backup", "create", sandbox.directory / "backup")
    target = Node(sandbox, "target").start()
    target.admin("backup", "restore", sandbox.directory / "backup")
    assert values(target.cli("export")) == {key: columns}


def test_later_row_wins_unless_merged(standalone_node):
    def load(text, *flags):
        standalone_node.cli("import", "-", "--key", "id", *flags, stdin=text)
        return values(standalone_node.cli("export"))
    assert load('{"id":1,"a":1}\n{"id":1,"b":2.0}\n') == {"1": {"b": "2.0"}}
    assert load("id;c\n" + "".join(f"1;{i}\n" for i in range(500)), "--merge") == {
        "1": {"b": "2.0", "c": "499"}}


def test_fault_says_how_many_rows_were_stored(standalone_node):
    text = "id,a\n1,x\n2,y\n3\n4,z\n"
    checked = standalone_node.cli("import", "-", "--key", "id", "--dry-run", stdin=text, status=2)
    assert "line 4" in checked.err and standalone_node.cli("export").out == ""
    done = standalone_node.cli("import", "-", "--key", "id", stdin=text, status=2)
    assert "line 4: the row is ragged" in done.err and "2 rows stored" in done.err
    assert list(values(standalone_node.cli("export"))) == ["1", "2"]


def test_import_without_a_cluster_stores_nothing_and_says_so(new_node):
    done = new_node.cli("import", OUI, "--key", "Assignment", timeout="200ms", status=4)
    assert "line 2: the write was not applied" in done.err and "0 rows stored" in done.err
