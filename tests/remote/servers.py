"""A small HTTP server on loopback, on which the mock archives are built."""

import threading
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit


@dataclass
class Request:
    method: str
    path: str
    parameters: dict
    headers: dict
    body: bytes
    at: float = field(default_factory=time.monotonic)


@dataclass
class Reply:
    body: bytes = b""
    status: int = 200
    headers: dict = field(default_factory=dict)
    sent_share: float = 1.0  # of the body, after which the connection is closed


class Mock:
    """A subclass gives a `Reply` to each `Request`. All of those are kept in `requests`."""

    def __init__(self):
        self.requests, self.at_once, self.most_at_once = [], 0, 0
        self.stopped, self.lock = threading.Event(), threading.RLock()

    def reply(self, request):
        raise NotImplementedError

    @contextmanager
    def serving(self):
        with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
            server.mock, self.url = self, f"http://127.0.0.1:{server.server_port}"
            thread = threading.Thread(target=server.serve_forever, args=[0.02])
            thread.start()
            try:
                yield self
            finally:
                self.stopped.set()
                server.shutdown()
                thread.join()


class _Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def do_GET(self):
        mock, url = self.server.mock, urlsplit(self.path)
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        request = Request(self.command, unquote(url.path), dict(parse_qsl(url.query)), self.headers, body)
        with mock.lock:
            mock.requests.append(request)
            mock.at_once += 1
            mock.most_at_once = max(mock.most_at_once, mock.at_once)
        try:
            reply = mock.reply(request)
        finally:
            with mock.lock:
                mock.at_once -= 1
        with suppress(ConnectionError):
            self.send_response(reply.status)
            for name, value in ({"Content-Length": len(reply.body)} | reply.headers).items():
                if value is not None:
                    self.send_header(name, str(value))
            self.end_headers()
            if self.command != "HEAD":
                self.wfile.write(reply.body[: int(reply.sent_share * len(reply.body))])

    do_POST = do_DELETE = do_HEAD = do_PUT = do_GET
