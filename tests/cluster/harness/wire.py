"""The native protocol by hand, for what no well-behaved client would do or show."""

import os
import struct
from collections import namedtuple

from .dialled import Dialled

MAGIC = b"\xd5SPINCP\n"
ANY_RANGE = 0
OK, CONFLICT, INVALID, NOT_LEADER, WRONG_RANGE, RETRY, REFUSED = range(7)

Reply = namedtuple("Reply", "outcome text values")


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def counted(data):
    return varint(len(data)) + data


def row_key(key):
    return counted(b"default\0\1" + key.encode() + b"\0\1")


def get(key, timeline=False):
    """The body of a request for column c."""
    return bytes([0, ANY_RANGE, timeline, 0]) + row_key(key) + b"\1" + counted(b"c")


def put(key, value, then_delete_row=False):
    """The body of the first and only write of a new client."""
    head = bytes([2, ANY_RANGE]) + os.urandom(16) + bytes([1, 1, 0, 0])
    changes = [b"\0" + counted(b"c") + counted(value)] + [b"\2"] * then_delete_row
    return head + row_key(key) + bytes([0, 0, len(changes)]) + b"".join(changes)


def admin(command, arguments=b"{}"):
    return b"\4" + counted(command.encode()) + counted(arguments)


def login(user, password, kind=1):
    return bytes([kind]) + counted(user) + counted(password)


def hello(versions=(1, 1), credentials=b"", later_fields=b""):
    body = struct.pack("<HH", *versions) + counted(credentials) + later_fields
    return MAGIC + struct.pack("<I", len(body)) + body


def frame(body, declared_length=None):
    return struct.pack("<IQ", declared_length or len(body), 1) + body


class Reader:
    def __init__(self, data):
        self._data = data
        self._at = 0

    def number(self):
        self._at += 1
        byte = self._data[self._at - 1]
        return byte if byte < 128 else byte & 127 | self.number() << 7

    def counted(self):
        length = self.number()
        self._at += length
        return self._data[self._at - length:self._at]

    def rest(self):
        return self._data[self._at:]


def decode_reply(body):
    fields = Reader(body)
    outcome, *_ = (fields.number() for _ in range(4))
    text, _ = fields.counted(), fields.counted()
    cells = [(fields.counted(), fields.counted(), fields.counted(), fields.number())
             for _ in range(fields.number())]
    return Reply(outcome, text.decode("latin-1"), [cell[2] for cell in cells])


class Connection(Dialled):
    """To a node's first shard, past the hellos. Nothing is routed or retried."""

    def __init__(self, node, greeting=hello(), version=1):
        """`version` is the one that the node must choose; 0 if it must refuse."""
        super().__init__(node.address)
        self.socket.sendall(greeting)
        magic, length = struct.unpack("<8sI", self._input.read(12))
        body = self._input.read(length)
        self.cluster, self.refusal = body[2:18], Reader(body[18:]).counted().decode()
        assert magic == MAGIC and body[:2] == struct.pack("<H", version), self.refusal

    def send(self, body):
        self.socket.sendall(frame(body))

    def receive(self):
        while (length := struct.unpack("<IQ", self._input.read(12))[0]) == 0:
            pass  # A pulse.
        return decode_reply(self._input.read(length))

    def ask(self, body):
        self.send(body)
        return self.receive()
