"""The shared client library, as an application links it."""

import re

import pytest

from harness import old_release
from harness.processes import ROOT, program, run


@pytest.mark.sanitized
@pytest.mark.threaded
def test_whole_api_works_against_a_cluster(cluster):
    done = run(program("tests/net/library_check"), env={"SPIN_NODES": cluster[2].address})
    assert "[  PASSED  ] 9 tests" in done.out


def test_library_needs_neither_zookeeper_nor_jemalloc():
    needed = run("ldd", program("net/client/libspinnaker.so")).out
    assert "liburing" in needed
    assert "zookeeper" not in needed and "jemalloc" not in needed


def test_counter_in_the_manual_runs_with_the_public_headers_alone(standalone_node, sandbox):
    home = sandbox.directory
    for header in ("net/client/client.h", "engine/base/result.h"):
        (home / header).parent.mkdir(parents=True)
        (home / header).write_bytes((ROOT / header).read_bytes())
    source = re.search(r"```cpp\n(#include.*?)```", (ROOT / "docs/api.md").read_text(), re.S)[1]
    library = program("net/client/libspinnaker.so")
    run("g++", "-std=c++20", "-I", home, "-o", home / "counter", "-x", "c++", "-", "-x", "none",
        library, f"-Wl,-rpath,{library.parent}", stdin=source)
    assert [run(home / "counter", standalone_node.address).out for _ in range(2)] == ["1\n", "2\n"]


def test_program_of_the_first_release_runs_and_compiles(cluster, sandbox, old_build):
    """That release's own test of its whole API, built against its headers and its library."""
    home = sandbox.directory
    for header in ("net/client/client.h", "engine/base/result.h"):
        (home / header).parent.mkdir(parents=True)
        (home / header).write_bytes(old_release.source(header))
    (home / "check.cc").write_bytes(old_release.source("tests/net/library_check.cc"))
    run("g++", "-std=c++20", "-I", home, "-o", home / "check", home / "check.cc", "-L", old_build,
        "-lspinnaker", "-lgtest", "-lgtest_main")
    today = program("net/client/libspinnaker.so").parent
    env = {"SPIN_NODES": cluster[2].address, "LD_LIBRARY_PATH": str(today), "LD_BIND_NOW": "1"}
    assert f"=> {today}/libspinnaker.so" in run("ldd", home / "check", env=env).out
    assert "[  PASSED  ] 8 tests" in run(home / "check", env=env).out
    run("g++", "-std=c++20", "-I", ROOT, "-fsyntax-only", "-x", "c++", "-",
        stdin=(home / "check.cc").read_bytes())
