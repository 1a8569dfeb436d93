"""The scripts of tools/bench, at a tiny scale. Nothing here depends on how fast."""

import json
import os
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest

from harness.processes import BUILD, PATIENCE, ROOT

HAS_PEERS = (all(map(shutil.which, ("etcd", "go", "fio")))
             and Path("/usr/share/gocode/src/go.etcd.io").exists())


def script(name, *arguments, scratch, status=0, env=None):
    done = subprocess.run(
        [ROOT / "tools/bench" / name, "--build", BUILD, "--dir", scratch, "--seconds=0.1",
         "--keys=300", "--serve-flag=--log-size=16MiB", "--serve-flag=--join-timeout=60s",
         "--serve-flag=--resp-timeout=60s", *arguments],
        capture_output=True, text=True, timeout=5 * PATIENCE, env=env)
    assert done.returncode == status, done.stderr
    assert not list(scratch.iterdir())
    return done


@pytest.fixture
def scratch(tmp_path):
    (tmp_path / "scratch").mkdir()
    return tmp_path / "scratch"


def versus(*cases, scratch):
    report = json.loads(script("versus", *cases, "--rounds=1", "--tail-seconds=0.5", "--json",
                               scratch=scratch).stdout)
    assert {row["case"] for row in report["targets"]} == set(cases)
    for row in report["targets"]:
        assert row["ours"] > 0 and row["ratio"] == row["ours"] / row["against"]
    return report


def test_versus_measures_the_targets_that_need_only_redis(scratch):
    report = versus("read-one", "cput", "resp", "tail", "memory", "shards", scratch=scratch)
    assert len(report["targets"]) == 9
    assert report["measurements"]["tail"]["budget_mib"] == 1024
    assert not any(name.startswith("etcd") for name in report["measurements"])


@pytest.mark.skipif(not HAS_PEERS, reason="needs etcd, go and fio: tools/setup bench")
def test_versus_measures_etcd_and_the_floor(scratch):
    report = versus("write", "write-one", "read", scratch=scratch)
    assert len(report["targets"]) == 5
    assert report["setup"]["etcd"] and report["setup"]["redis"]


def test_before_after_gives_a_ratio_for_each_load(scratch):
    _, *rows = script("before-after", BUILD, "--rounds=1", scratch=scratch).stdout.splitlines()
    assert len(rows) == 6
    for row in rows:
        before, after, ratio = (float(word.replace(",", "")) for word in row.split()[-5:-2])
        assert ratio == pytest.approx(after / before, rel=0.05, abs=0.01)


def test_versus_says_why_it_skips_a_target(scratch, tmp_path):
    (tmp_path / "setpriv").symlink_to(shutil.which("setpriv"))
    done = script("versus", "write-one", scratch=scratch, env=os.environ | {"PATH": str(tmp_path)})
    assert "skipped: needs etcd-server" in done.stdout and "skipped: needs fio" in done.stdout


@pytest.mark.parametrize("name, argument, complaint", [
    ("versus", "wirte", "'wirte' is not one of write,"),
    ("versus", "--rounds=0", "0 is not from 1 to 20"),
    ("paper", "--real-nodes=3,2", "2 is not from 3 to 100"),
    ("paper", "--build=/nonexistent", "/nonexistent/spinnaker is not built"),
])
def test_bad_usage_is_named(name, argument, complaint, scratch):
    assert complaint in script(name, argument, scratch=scratch, status=2).stderr


@pytest.mark.alone
def test_paper_measures_and_draws_every_experiment(scratch, tmp_path):
    out = tmp_path / "figures"
    script("paper", "--out", out, "--loads=4", "--commit-periods=1", "--real-nodes=3",
           "--simulated-nodes=4,12", scratch=scratch)
    data = json.loads((out / "paper.json").read_text())
    figures = {path.stem: path.read_text() for path in out.glob("*.svg")}
    assert set(figures) == set(data) == {"reads", "writes", "memory-logs", "mix",
                                         "conditional-put", "recovery", "scaling"}
    assert all(ElementTree.fromstring(svg).findall("{*}polyline") for svg in figures.values())

    real, = data["scaling"]["series"]["real"]
    assert real["messages_per_write"] > 0 and real["forces_per_write"] > 0
    # Simulated counts do not depend on the machine. A write involves its cohort and nobody else.
    few, many = data["scaling"]["series"]["simulated"]
    for cost in ("messages_per_write", "forces_per_write"):
        assert 2 <= many[cost] < 1.5 * few[cost]
    assert many["zookeeper_requests_at_start"] > 0
    assert many["zookeeper_requests"] < many["writes"] / 4

    for path in out.glob("*.svg"):
        path.unlink()
    script("paper", "--out", out, "--draw-only", scratch=scratch)
    assert {path.stem: path.read_text() for path in out.glob("*.svg")} == figures
