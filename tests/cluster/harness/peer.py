"""A node's side of a link between peers, by hand, to play another release or a rogue."""

import ctypes
import hmac
import os
import struct

from .dialled import Dialled
from .wire import counted, varint

LATEST_INCARNATION = 1 << 40


def varints(*numbers):
    return b"".join(varint(number) for number in numbers)


def seal(magic, body):
    """The wrapping of stored formats and of shipment messages."""
    xxh3 = ctypes.CDLL("libxxhash.so.0").XXH3_64bits
    xxh3.restype, xxh3.argtypes = ctypes.c_uint64, [ctypes.c_char_p, ctypes.c_size_t]
    sealed = magic + struct.pack("<II", 1, len(body)) + body
    return sealed + struct.pack("<Q", xxh3(sealed, len(sealed)))


class MockPeer(Dialled):
    """Dials `node`, which has one shard, as the node n1."""

    def __init__(self, node, opened=None):
        self._to = int(node.name[1:])
        super().__init__(node.settings["peer_listen"], opened)

    def send(self, payload, declared_length=None):
        length = declared_length or len(payload)
        check = (~length ^ length >> 16) & 0xFFFF
        self.socket.sendall(struct.pack("<BBHI", 0xF7, 1, check, length) + payload)

    def receive(self):
        """None once the node has hung up."""
        try:
            header = self._input.read(8)
        except ConnectionResetError:
            return None
        return self._input.read(struct.unpack("<4xI", header)[0]) if header else None

    def prove(self, secret, versions=(1, 1), later_fields=b""):
        """Whether the node has accepted the proof, and given a right one of its own."""
        own = b"SPINAUTH" + struct.pack("<HH", *versions) + os.urandom(32) + later_fields
        self.send(own)
        if (theirs := self.receive()) is None:
            return False
        both = counted(own) + counted(theirs)
        self.send(hmac.digest(secret, b"spinnaker dialler" + both, "sha256"))
        return self.receive() == hmac.digest(secret, b"spinnaker acceptor" + both, "sha256")

    def greet(self, cluster_id, versions=(1, 2), later_fields=b""):
        """The node's hello, or None."""
        self.send(b"SPINPEER" + struct.pack("<HH", *versions) + cluster_id +
                  varints(1, self._to, LATEST_INCARNATION, 0, 1) + later_fields)
        return self.receive()
