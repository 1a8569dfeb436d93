"""A three-node cluster whose peer addresses are on the RDMA device at $RDMA_ADDRESS."""

import collections
import os
import re

from harness.nodes import Cluster
from harness.security import write_private

ADDRESS = os.environ["RDMA_ADDRESS"]

# An emulated guest is slow, and may stand still for seconds.
PATIENT = {"heartbeat": "250ms", "lease": "1s", "peer_timeout": "10s", "rdma_timeout": "20s",
           "log_stall_timeout": "60s", "zookeeper_timeout": "10s"}


def start_cluster(sandbox, zookeeper, transports, unencrypted=(), **settings):
    """`unencrypted` names the nodes that get --rdma-unencrypted."""
    cluster = Cluster(sandbox, zookeeper.fresh_root(), **(PATIENT | settings))
    secret = write_private(sandbox.directory / "secret", os.urandom(32).hex())
    for node, transport in zip(cluster.nodes, transports):
        port = node.settings["peer_listen"].rpartition(":")[2]
        node.settings |= {"transport": transport, "peer_listen": f"{ADDRESS}:{port}",
                          "cluster_secret_file": secret,
                          "rdma_unencrypted": node.name in unencrypted or None}
    if "tls_ca" in settings:
        cluster.client_prefix = ("env", f"SPIN_TLS_CA={settings['tls_ca']}")
    cluster.init()
    return cluster.start()


def verbs_totals(node):
    """What a node that was stopped says that it did."""
    totals = collections.Counter()
    for shard in re.findall("RDMA totals:(.*)", node.process.output()):
        totals.update({name: int(value) for name, value in re.findall(r"(\w+)=(\d+)", shard)})
    return totals
