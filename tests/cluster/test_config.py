"""serve --config."""

import re

import pytest

from harness.processes import ROOT, program, run

pytestmark = pytest.mark.sanitized


def test_settings_come_from_the_file_and_flags_win(sandbox, new_node):
    home = sandbox.directory / "données #1"
    config = sandbox.directory / "spinnaker.conf"
    config.write_bytes((f'# Saved by Notepad\r\n\r\nData_Dir = "{home}"\r\n'
                        "durability: memory  ; for now\r\n\tlog-size\u00a0= 1GiB\r\n"
                        ).encode("utf-16"))
    new_node.settings.update(config=config, data_dir=None)
    assert new_node.start().status()["nodes"][0]["durability"] == "memory"
    assert (home / "log").stat().st_size == 16 << 20


@pytest.mark.parametrize("encoding, line_end", [("utf-8-sig", "\n"), ("utf-16-be", "\r\n"),
                                                ("cp1252", "\r")])
def test_an_unknown_setting_suggests_the_nearest(sandbox, new_node, encoding, line_end):
    config = sandbox.directory / "spinnaker.conf"
    config.write_bytes(f"# Zürich{line_end}{line_end}memtabel-size = 8MiB".encode(encoding))
    assert ("line 3: unknown setting 'memtabel-size'; did you mean memtable-size?"
            in new_node.refusal(config=config))


@pytest.mark.parametrize("text, message", [
    ("lease = soon", "line 1: lease: 'soon' is not a time"),
    ("lease = 1s\nLEASE = 2s", "line 2: lease is set on line 1 too"),
    ("zookeeper =  # later", "zookeeper: the value is missing"),
    ('name = "n1', "closing quote"),
    ("[node]", "write NAME = VALUE"),
    ("salvage = true", "unknown setting 'salvage'"),
    (None, "No such file"),
])
def test_a_broken_file_is_refused_with_its_line(sandbox, new_node, text, message):
    config = sandbox.directory / "spinnaker.conf"
    if text:
        config.write_text(text)
    assert message in new_node.refusal(config=config)


def test_the_manual_has_every_setting():
    flags = re.findall(r"^  (--[a-z-]+)", run(program("spinnaker"), "serve", "--help").out, re.M)
    manual = (ROOT / "docs" / "settings.md").read_text()
    assert len(flags) > 20
    assert [flag for flag in flags if not re.search(f"`{flag}[` ]", manual)] == []
