"""A receiver of webhooks on loopback."""

import base64
import threading
from contextlib import contextmanager
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

SECRET = "whsec_" + base64.b64encode(b"a key that only the tests know.").decode()


@dataclass
class Delivery:
    path: str
    headers: dict
    body: bytes


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("content-length", 0)))
        self.server.deliveries.append(Delivery(self.path, dict(self.headers), body))
        self.server.answering.wait(120)
        self.send_response(self.server.status)
        self.send_header("location", "/elsewhere")
        if self.server.retry_after:
            self.send_header("retry-after", self.server.retry_after)
        self.end_headers()

    def do_GET(self):
        self.do_POST()

    def log_message(self, *_arguments):
        pass


class _Server(ThreadingHTTPServer):
    request_queue_size = 64  # the default of 5 drops connections when several senders work together


@contextmanager
def receiving():
    """It keeps its `deliveries`, and answers with its `status` and `retry_after` while `answering` is set."""
    with _Server(("127.0.0.1", 0), _Handler) as server:
        server.deliveries, server.status, server.answering = [], 204, threading.Event()
        server.retry_after = None
        server.url = f"http://127.0.0.1:{server.server_port}/hook"
        server.answering.set()
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.answering.set()
            server.shutdown()
