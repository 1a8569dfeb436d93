"""What the hand-written clients of each protocol share."""

import socket

from .processes import PATIENCE, endpoint


class Dialled:
    """A connection with buffered input, which a `with` block closes."""

    def __init__(self, address, opened=None):
        """`opened` is a socket to use instead, as one with TLS."""
        self.socket = opened or socket.create_connection(endpoint(address), PATIENCE)
        self._input = self.socket.makefile("rb")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._input.close()
        self.socket.close()
