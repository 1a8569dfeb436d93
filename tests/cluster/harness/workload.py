"""The checked workload of tests/history, in the background."""

import json

from .nodes import as_flags
from .processes import program, wait_until

# In the default table, these fall into the three ranges of a three-node cluster.
SPREAD_KEYS = "A,Z,z"


class Workload:
    """`settings` are flags of spin-history."""

    def __init__(self, sandbox, cluster, **settings):
        self._progress = sandbox.directory / "progress"
        settings = {"nodes": cluster.addresses, "table": "default", "keys": SPREAD_KEYS,
                    "time": "20m", "settle": "100s", "clients": 4, "think": "20ms",
                    "progress": self._progress, **settings}
        self._process = sandbox.spawn("workload", *cluster.client_prefix,
                                      program("tests/history/spin-history"), *as_flags(settings))
        self.await_writes()

    def _acknowledged(self):
        assert self._process.running, self._process.output()
        return int(self._progress.read_text()) if self._progress.exists() else 0

    def await_writes(self, count=30):
        goal = self._acknowledged() + count
        wait_until(lambda: self._acknowledged() >= goal, f"{count} more acknowledged writes")

    def finish(self):
        """Asserts that the history is linearizable and that no acknowledged write is lost."""
        assert self._process.stop(timeout=300) == 0, self._process.output()
        report = json.loads(self._process.output())
        assert report["ok"] and report["acknowledged"] > 0
        return report
