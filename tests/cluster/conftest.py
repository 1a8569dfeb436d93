"""Fixtures for tests of real processes. SPIN_BUILD names the build directory (default: build)."""

import shutil

import pytest

pytest.register_assert_rewrite("harness")

from harness import old_release  # noqa: E402
from harness.nodes import Cluster, Node  # noqa: E402
from harness.processes import Sandbox  # noqa: E402
from harness.security import Keys  # noqa: E402
from harness.zookeeper import ZooKeeper  # noqa: E402


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item):
    """A failure shows what each process printed last, and its directory is kept."""
    report = (yield).get_result()
    sandbox = getattr(item, "sandbox", None)
    if report.failed and sandbox and report.when != "teardown":
        item.failed = True
        for name, text in sandbox.outputs().items():
            report.sections.append((str(sandbox.directory / name), text[-2500:]))


@pytest.fixture
def sandbox(request, tmp_path):
    request.node.sandbox = Sandbox(tmp_path)
    yield request.node.sandbox
    request.node.sandbox.close()
    if not hasattr(request.node, "failed"):
        shutil.rmtree(tmp_path)


@pytest.fixture(scope="session")
def zookeeper(tmp_path_factory):
    """Shared between tests: take a fresh_root(), and never stop it."""
    home = Sandbox(tmp_path_factory.mktemp("zookeeper"))
    try:
        yield ZooKeeper(home).start()
    finally:
        home.close()


@pytest.fixture
def own_zookeeper(sandbox):
    return ZooKeeper(sandbox).start()


@pytest.fixture
def keys(sandbox):
    return Keys(sandbox.directory / "keys")


@pytest.fixture
def new_node(sandbox):
    """A standalone node, not yet started."""
    return Node(sandbox, "standalone")


@pytest.fixture
def standalone_node(new_node):
    return new_node.start()


@pytest.fixture
def make_cluster(sandbox, zookeeper):
    """make_cluster(5, replicas=3, split_keys=["m"], durability="memory"): a healthy cluster."""
    def make(size=3, replicas=3, split_keys=(), **settings):
        cluster = Cluster(sandbox, zookeeper.fresh_root(), size, **settings)
        cluster.init(replicas, split_keys)
        return cluster.start()
    return make


@pytest.fixture
def cluster(make_cluster):
    """Three nodes. Ranges 1, 2 and 3 start at the keys "", "Kf" and "fK"."""
    return make_cluster()


@pytest.fixture(scope="session")
def old_build():
    """The directory with the first release's programs and client library."""
    return old_release.build()


@pytest.fixture
def format_1_cluster(sandbox, zookeeper, old_build):
    """As `cluster`, but made by the first release and not upgraded. The nodes are today's."""
    cluster = Cluster(sandbox, zookeeper.fresh_root())
    old_release.init(cluster, old_build)
    return cluster.start()
