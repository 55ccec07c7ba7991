"""A P1 adapter and a web meter on loopback, each on a thread of its own."""

import json
import socketserver
import threading
import time
from contextlib import contextmanager, suppress


@contextmanager
def _listening(serve):
    class Handler(socketserver.StreamRequestHandler):
        def handle(self):
            with suppress(OSError):
                serve(self)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.05,)).start()
        try:
            yield f"127.0.0.1:{server.server_address[1]}"
        finally:
            server.shutdown()


def p1_adapter(telegram):
    """Gives its address. It repeats the telegram until the reader hangs up."""

    def serve(link):
        while True:
            link.wfile.write(telegram)
            time.sleep(0.3)

    return _listening(serve)


def web_meter(document):
    """Gives its host and port."""

    def serve(link):
        while link.rfile.readline().strip():
            pass
        link.wfile.write(b"HTTP/1.0 200 OK\r\n\r\n" + json.dumps(document).encode())

    return _listening(serve)
