"""What holds on a machine, or in a build, that has no RDMA."""

import json
import os
import shlex
from pathlib import Path

import pytest

from harness.nodes import Node
from harness.processes import BUILD, ROOT, program, run
from transport_bench import measure


@pytest.mark.skipif(any(Path("/sys/class/infiniband").glob("*")), reason="this host has a device")
def test_rdma_refuses_to_start_without_a_device_and_auto_starts(sandbox):
    node = Node(sandbox, "standalone")
    assert "use --transport tcp" in node.refusal(transport="rdma")
    assert not node.data_dir.exists()
    node.settings["transport"] = "auto"
    node.start().put("key", "value")
    assert "peer traffic goes over TCP" in node.process.output()


def test_benchmark_measures_tcp(sandbox):
    assert "doorbells_per_frame" not in measure(sandbox, "127.0.0.1", "--transport=tcp")[64]


def test_benchmark_says_what_is_wrong(sandbox):
    bench = (program("spin-admin"), "transport", "bench", sandbox.address())
    assert "transport serve" in run(*bench, status=4).err
    assert "--sizes" in run(*bench, "--sizes=1GiB", status=2).err


def test_build_without_rdma_works(sandbox):
    """Only the library that the option changes is compiled again. The node is linked from it and
    from the other objects of the main build, which a second build would repeat exactly."""
    other = sandbox.directory / "build"
    run("meson", "setup", other, ROOT, "-Drdma=disabled", "-Dbuildtype=plain", "-Dunity=on",
        "-Dunity_size=1000")
    assert "ibverbs" not in (other / "build.ninja").read_text()
    library = "net/transport/libtransport_choice.a"
    run("ninja", "-C", other, library)

    targets = json.loads((BUILD / "meson-info/intro-targets.json").read_text())
    built = next(t["filename"][0] for t in targets if t["id"].endswith("@spinnaker@exe"))
    link = run("ninja", "-C", BUILD, "-t", "commands", "-s", os.path.relpath(built, BUILD)).out
    words = [other / word if word == library else word for word in shlex.split(link)
             if not any(part in word for part in ("libibverbs", "librdmacm", "-flto"))]
    words[words.index("-o") + 1] = spinnaker = sandbox.directory / "spinnaker"
    run("env", "-C", BUILD, *words)
    assert "verbs" not in run("ldd", spinnaker).out

    node = Node(sandbox, "standalone", transport="auto")
    _, *flags = node.serve_command(transport="rdma")
    assert "-Drdma=enabled" in run(spinnaker, *flags, status=2).err
    _, *flags = node.serve_command()
    sandbox.spawn("standalone", spinnaker, *flags).await_output("ready for clients")
    node.put("key", "value")
    assert node.get("key") == "value"
