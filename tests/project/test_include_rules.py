"""Which folder may include which. It keeps consensus free of I/O, and the client library small."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]

# Each folder may include itself, engine/base, and what is listed for it.
MAY_INCLUDE = {folder: [folder, "engine/base", *others.split()] for folder, others in {
    "engine/base": "",
    "engine/command": "",
    "engine/io": "",
    "engine/log": "engine/io",
    "engine/table": "engine/io",
    "engine/store": "engine/io engine/table",
    "net/protocol": "",
    "net/security": "engine/io net/protocol",
    "net/transport": "engine/io net/protocol net/security",
    "net/client": "engine/io net/protocol net/security",
    "net/resp": "engine/command engine/io net/client net/protocol",
    "net/server": "engine/io net/client net/protocol net/resp net/security",
    "coord": "net/protocol",
    "consensus/paxos": "",
    "consensus/peers": "consensus/paxos coord engine/io net/protocol net/transport/transport.h",
    "consensus/range": "consensus/paxos consensus/peers coord engine/command engine/io engine/log "
                       "engine/store net/protocol net/server/service.h",
    "tools/common": "coord engine/io net/client net/protocol net/security",
    "tools/cli": "net/client net/protocol tools/common",
    "tools/bench": "engine/io engine/store net/client tools/common",
    "tools/admin": "consensus/range coord engine/io engine/log engine/store engine/table "
                   "net/client net/protocol net/security net/transport tools/common",
    "tools/node": "consensus coord engine/io engine/log engine/store net/protocol net/server "
                  "net/transport tools/common",
    "tools/server": "coord engine/io engine/log net/protocol net/security net/transport "
                    "tools/common tools/node",
    "tests": "consensus coord engine net tools",
}.items()}
WITHOUT_IO = ("consensus/", "engine/command")
# A socket, file, clock, thread or random source of its own would hide from the simulator.
IO_HEADER = re.compile(r"sys/.*|netinet/.*|liburing.*|(unistd|fcntl|netdb|pthread|time|stdio)\.h|"
                       r"thread|mutex|future|random|ctime|cstdio|[fi]o?stream|filesystem")
INCLUDE = re.compile(r'^\s*#\s*include\s*([<"])(.+?)[>"]', re.MULTILINE)


def forbidden_includes(folder, text):
    def allowed(bracket, header):
        if bracket == '"' or (ROOT / header).is_file():
            return ".." not in header and any(map(Path(header).is_relative_to, MAY_INCLUDE[folder]))
        return not folder.startswith(WITHOUT_IO) or not IO_HEADER.fullmatch(header)
    return [header for bracket, header in INCLUDE.findall(text) if not allowed(bracket, header)]


@pytest.mark.parametrize("folder", MAY_INCLUDE)
def test_folder_includes_only_what_it_may(folder):
    sources = [path for path in (ROOT / folder).rglob("*") if path.suffix in (".h", ".cc")]
    assert sources
    assert [f"{path.relative_to(ROOT)} includes {header}" for path in sources
            for header in forbidden_includes(folder, path.read_text())] == []


@pytest.mark.parametrize("folder, line", [
    ("engine/store", '#include "net/protocol/routing.h"'),
    ("engine/command", '#include "engine/store/store.h"'),
    ("engine/command", "#include <random>"),
    ("net/client", '#include "engine/store/store.h"'),
    ("net/client", "#include <engine/log/log.h>"),
    ("net/client", '#include "net/client/../../coord/znodes.h"'),
    ("consensus/paxos", '#  include "engine/io/loop.h"'),
    ("consensus/paxos", '#include "consensus/range/range.h"'),
    ("consensus/range", '#include "tools/node/node.h"'),
    ("consensus/range", "#include <thread>"),
    ("coord", '#include "net/client/session.h"'),
    ("tools/node", '#include "tests/sim/world/scheduler.h"'),
])
def test_a_forbidden_include_is_caught(folder, line):
    assert len(forbidden_includes(folder, f"#include <string>\n{line}\n")) == 1


def test_sources_are_only_in_the_known_folders():
    tops = [path for path in ROOT.iterdir() if not path.name.startswith((".", "build", "docs"))]
    sources = [path.relative_to(ROOT) for top in tops for path in top.rglob("*.cc")]
    assert [path for path in sources if not any(map(path.is_relative_to, MAY_INCLUDE))] == []
