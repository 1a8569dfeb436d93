"""A relay in front of a node, for what must happen between two requests of a tool."""

import contextlib
import select
import socket
import socketserver
import threading

from .processes import endpoint


@contextlib.contextmanager
def proxy(node, tamper):
    """Listens where the node advertises, and passes on tamper(bytes) in both directions."""
    class Relay(socketserver.BaseRequestHandler):
        def handle(self):
            with socket.create_connection(endpoint(node.address)) as inner:
                ends = {self.request: inner, inner: self.request}
                while data := (source := select.select(list(ends), [], [])[0][0]).recv(1 << 16):
                    ends[source].sendall(tamper(data))

    class Server(socketserver.ThreadingTCPServer):
        allow_reuse_address = daemon_threads = True

    with Server(endpoint(node.settings["advertise"]), Relay) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()
