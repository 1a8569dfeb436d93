"""The first release, which knows only format version 1.

SPIN_OLD_BUILD names a directory that has its programs and libspinnaker.so already.
"""

import copy
import os
from pathlib import Path

import pytest

from .nodes import Reachable
from .processes import ROOT, run

COMMIT = "88d13df"


def build():
    if given := os.environ.get("SPIN_OLD_BUILD"):
        return Path(given).resolve()
    done = run(ROOT / "tests/cluster/build-old-release", timeout=3600)
    if not (ROOT / "build-old" / f"{COMMIT}.built").exists():
        pytest.skip(done.out.strip())
    return ROOT / "build-old"


def source(path):
    """The bytes of one of its files."""
    done = run("git", "-C", ROOT, "show", f"{COMMIT}:{path}", status=None)
    if done.status != 0:
        pytest.skip(f"the history lacks the release {COMMIT} ({done.err.strip()})")
    return done.raw


def init(cluster, old_build):
    """`cluster init`, by its spin-admin."""
    as_it_was = copy.copy(cluster)
    as_it_was.build = old_build
    as_it_was.init()


class Tools(Reachable):
    """The programs of `build`, pointed at a node or a cluster."""

    def __init__(self, target, build):
        self.addresses = target.addresses
        self.build = build
