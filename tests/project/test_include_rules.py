"""Which folder may include which. It keeps consensus free of I/O, and the client library small."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]

MAY_INCLUDE = {
    "engine": ["engine/"],
    "net": ["net/", "engine/base/", "engine/io/"],
    "consensus": ["consensus/", "engine/base/"],
    "coord": ["coord/", "engine/base/", "net/protocol/"],
    "tools": ["tools/", "engine/", "net/", "consensus/", "coord/"],
    "tests": ["tests/", "tools/", "engine/", "net/", "consensus/", "coord/"],
}
# A socket, file, clock, thread or random source of its own would hide from the simulator.
IO_HEADER = re.compile(r"sys/.*|netinet/.*|liburing.*|(unistd|fcntl|netdb|pthread|time|stdio)\.h|"
                       r"thread|mutex|future|random|ctime|cstdio|[fi]o?stream|filesystem")
INCLUDE = re.compile(r'^\s*#\s*include\s*([<"])(.+?)[>"]', re.MULTILINE)


def forbidden_includes(folder, text):
    def allowed(bracket, header):
        if bracket == '"' or (ROOT / header).is_file():
            return header.startswith(tuple(MAY_INCLUDE[folder])) and ".." not in header
        return folder != "consensus" or not IO_HEADER.fullmatch(header)
    return [header for bracket, header in INCLUDE.findall(text) if not allowed(bracket, header)]


@pytest.mark.parametrize("folder", MAY_INCLUDE)
def test_folder_includes_only_what_it_may(folder):
    sources = [path for path in (ROOT / folder).rglob("*") if path.suffix in (".h", ".cc")]
    assert sources
    assert [f"{path.relative_to(ROOT)} includes {header}" for path in sources
            for header in forbidden_includes(folder, path.read_text())] == []


@pytest.mark.parametrize("folder, line", [
    ("engine", '#include "net/protocol/routing.h"'),
    ("net", '#include "engine/log/log.h"'),
    ("net", "#include <engine/log/log.h>"),
    ("net", '#include "net/../coord/znodes.h"'),
    ("consensus", '#  include "engine/io/loop.h"'),
    ("consensus", "#include <thread>"),
    ("coord", '#include "net/client/session.h"'),
    ("tools", '#include "tests/sim/world/scheduler.h"'),
])
def test_a_forbidden_include_is_caught(folder, line):
    assert len(forbidden_includes(folder, f"#include <string>\n{line}\n")) == 1


def test_sources_are_only_in_the_known_folders():
    folders = {path.name for path in ROOT.iterdir()
               if path.is_dir() and not path.name.startswith((".", "build", "docs"))
               and any(path.rglob("*.cc"))}
    assert folders == set(MAY_INCLUDE)
