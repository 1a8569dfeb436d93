"""The cluster harness, for tests of the transports."""

from contextlib import closing

import pytest

from harness.processes import Sandbox
from harness.zookeeper import ZooKeeper


@pytest.fixture(scope="session")
def zookeeper(tmp_path_factory):
    with closing(Sandbox(tmp_path_factory.mktemp("zookeeper"))) as home:
        yield ZooKeeper(home).start()


@pytest.fixture
def sandbox(tmp_path):
    """What its processes printed last is shown if the test fails."""
    box = Sandbox(tmp_path)
    yield box
    for name, text in box.outputs().items():
        print(f"--- {name}\n{text[-2500:]}")
    box.close()
