"""RESP by hand, which keeps each reply's exact type, and Debian's redis-server to compare with."""

from collections import namedtuple

from .dialled import Dialled
from .processes import endpoint, run

# An error (-), a status (+), or one of RESP3's null (_), map (%), set (~) and text (=).
Typed = namedtuple("Typed", "kind value")
OK = Typed("+", "OK")


def encode(*words):
    words = [word if isinstance(word, bytes) else str(word).encode() for word in words]
    return b"*%d\r\n" % len(words) + b"".join(b"$%d\r\n%s\r\n" % (len(w), w) for w in words)


def error_text(reply):
    assert isinstance(reply, Typed) and reply.kind == "-", f"{reply!r:.300} is no error"
    return reply.value


def redis_tool(name, server, *arguments, **options):
    """Runs redis-cli or redis-benchmark against a server that the test has started."""
    host, port = endpoint(server.address)
    return run(name, "-h", host, "-p", port, *arguments, **options)


class Connection(Dialled):
    def __init__(self, server, opened=None):
        super().__init__(server and server.address, opened)

    def receive(self):
        line = self._input.readline()
        assert line.endswith(b"\r\n"), "the connection has ended"
        kind, rest = chr(line[0]), line[1:-2].decode("latin-1")
        if kind in "+-_":
            return Typed(kind, rest)
        number = int(rest)
        if kind == ":":
            return number
        if number == -1:
            return None
        if kind in "$=":
            value = self._input.read(number + 2)[:-2]
        else:
            value = [self.receive() for _ in range(2 * number if kind == "%" else number)]
        return value if kind in "$*" else Typed(kind, value)

    def pipeline(self, commands):
        self.socket.sendall(b"".join(encode(*command) for command in commands))
        return [self.receive() for _ in commands]

    def __call__(self, *words):
        return self.pipeline([words])[0]

    def has_ended(self):
        return self._input.read(1) == b""


class RedisServer:
    def __init__(self, sandbox):
        self.address = sandbox.address()
        host, port = endpoint(self.address)
        sandbox.spawn("redis", "redis-server", "--bind", host, "--port", port, "--save", "",
                      "--dir", sandbox.directory).await_output("Ready to accept connections")
