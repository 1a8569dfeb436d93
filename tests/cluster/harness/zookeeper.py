"""A real ZooKeeper server."""

import itertools
import shutil

from .processes import endpoint, run, wait_until

# No test cuts its power, and a slow force would end its sessions.
JAVA = ["java", "-Xmx128m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData",
        "-Dzookeeper.preAllocSize=1024", "-Dzookeeper.forceSync=no",
        "-cp", "/usr/share/java/zookeeper.jar"]
ASK_STATE = 'exec 3<>"/dev/tcp/$0/$1" && echo srvr >&3 && timeout 2 cat <&3'


class ZooKeeper:
    """`prefix` is a command that runs another in the right network namespace."""

    def __init__(self, sandbox, address=None, prefix=()):
        self._sandbox = sandbox
        self._prefix = prefix
        self._data = sandbox.directory / "zookeeper"
        self._roots = itertools.count(1)
        self.address = address or sandbox.address()
        self.process = None

    def start(self):
        host, port = endpoint(self.address)
        config = self._sandbox.directory / "zoo.cfg"
        config.write_text(f"clientPortAddress={host}\nclientPort={port}\nadmin.enableServer=false\n"
                          f"dataDir={self._data}\ntickTime=500\nmaxClientCnxns=0\n")
        self.process = self._sandbox.spawn(
            "zookeeper", *self._prefix, *JAVA, "org.apache.zookeeper.server.ZooKeeperServerMain",
            config)

        def serving():
            assert self.process.running, self.process.output()
            return "Mode:" in run(*self._prefix, "bash", "-c", ASK_STATE, host, port,
                                  status=None).out
        wait_until(serving, "ZooKeeper to start", period=0.2)
        return self

    def kill(self):
        self.process.kill()

    def wipe(self):
        self.kill()
        shutil.rmtree(self._data)

    def fresh_root(self):
        """A value for --zookeeper that no cluster has used."""
        return f"{self.address}/cluster{next(self._roots)}"
