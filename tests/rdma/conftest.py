"""The cluster harness, for tests of the transports."""

import pytest

from harness.processes import Sandbox


@pytest.fixture
def sandbox(tmp_path):
    """What its processes printed last is shown if the test fails."""
    box = Sandbox(tmp_path)
    yield box
    for name, text in box.outputs().items():
        print(f"--- {name}\n{text[-2500:]}")
    box.close()
