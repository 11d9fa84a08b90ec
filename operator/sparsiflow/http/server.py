"""The HTTP server: /metrics and the probes for anybody, and the API and the page for whoever has the token."""

import base64
import hmac
import io
import logging
import selectors
import socket
import socketserver
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from http.server import BaseHTTPRequestHandler
from typing import Any

from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest

from sparsiflow_sketches.errors import SettingsError, SparsiflowError

from ..background import in_background
from ..settings.http import HttpSettings
from . import routes
from .choosing import WatchedGraphs
from .metrics import Metrics
from .queries import QueryProcess
from .requests import Reply, Request, RequestError
from .status import Status

log = logging.getLogger(__name__)

_OPEN_PATHS = ("/metrics", "/healthz", "/readyz")
_HEADERS = {
    # The browser itself then refuses other hosts, and any script that is not one of the page's files.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
    "img-src data:; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_CONNECTIONS = 64
_REQUEST_SECONDS = 10
_HEAD_BYTES, _BODY_BYTES = 128 << 10, 1 << 20


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    request_queue_size = _CONNECTIONS
    timeout = 0  # of `handle_request`, should the client have left already

    def __init__(self, address: tuple[str, int], settings: HttpSettings, status: Status, queries: QueryProcess) -> None:
        self.address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        self._settings, self._status, self._queries = settings, status, queries
        self._watched = WatchedGraphs()
        self._registry = CollectorRegistry()
        self._registry.register(Metrics(status))
        self._connections: list[socket.socket] = []  # the oldest first
        self._lock = threading.Lock()
        super().__init__(address, _Handler)

    def serve_until(self, alarm: socket.socket) -> None:
        """Serves until a byte comes on `alarm`. Unlike `serve_forever`, it sleeps while nobody asks."""
        with selectors.DefaultSelector() as selector:
            selector.register(self, selectors.EVENT_READ)
            selector.register(alarm, selectors.EVENT_READ)
            while all(key.fileobj is self for key, _ in selector.select()):
                self.handle_request()

    def answer(self, request: Request) -> Reply:
        if request.path in _OPEN_PATHS:
            request.require("GET")
            return self._probe(request.path)
        if self._settings.api and request.path.startswith(routes.API_PREFIX):
            self._admit(request, "Bearer")
            return routes.answer_api(request, self._status, self._queries)
        if self._settings.page and request.path in routes.PAGE_PATHS:
            self._admit(request, "Basic")  # which makes a browser ask for the token
            return routes.answer_page(request, self._status, self._queries, self._watched)
        return _text(404, "try /metrics, /healthz or /readyz; the page needs --page, and /api/v1/ needs --api")

    def _probe(self, path: str) -> Reply:
        if path == "/metrics":
            return Reply(200, CONTENT_TYPE_LATEST, generate_latest(self._registry))
        if (stood := time.monotonic() - self._status.beat) > self._settings.stuck_after:
            return _text(503, f"the loop has stood for {stood:.0f}s")
        if path == "/readyz" and not self._status.ready:
            return _text(503, "starting, stopping or without a broker")
        return _text(200, "ok")

    def _admit(self, request: Request, scheme: str) -> None:
        token = self._settings.http_token
        if token and not hmac.compare_digest(_token_in(request.authorization), token.encode()):
            raise RequestError(
                401,
                "give the token as 'Authorization: Bearer TOKEN', or in a browser as the password, with any user name",
                {"WWW-Authenticate": f'{scheme} realm="sparsiflow"'},
            )

    def process_request(self, request: Any, client_address: Any) -> None:
        """The oldest connection makes room for a new one, so that idle clients cannot shut the probes out."""
        with self._lock:
            self._connections.append(request)
            if len(self._connections) > _CONNECTIONS:
                with suppress(OSError):
                    self._connections.pop(0).shutdown(socket.SHUT_RDWR)
        super().process_request(request, client_address)

    def shutdown_request(self, request: Any) -> None:
        with self._lock, suppress(ValueError):
            self._connections.remove(request)
        super().shutdown_request(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        log.debug("an HTTP request failed", exc_info=True)


class _Incoming(io.RawIOBase):
    """The bytes of one request, which must come within a time and an allowance."""

    def __init__(self, connection: socket.socket) -> None:
        self.allowance = _HEAD_BYTES
        self._connection, self._deadline = connection, time.monotonic() + _REQUEST_SECONDS

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if self.allowance <= 0 or (left := self._deadline - time.monotonic()) <= 0:
            raise ConnectionAbortedError("the request is too long or too slow")
        self._connection.settimeout(left)
        count = self._connection.recv_into(buffer)
        self.allowance -= count
        return count


class _Handler(BaseHTTPRequestHandler):
    server: _Server

    def setup(self) -> None:
        super().setup()
        self.rfile.close()
        self._incoming = _Incoming(self.connection)
        self.rfile = io.BufferedReader(self._incoming)

    def __getattr__(self, name: str) -> Callable[[], None]:
        """The base class looks for `do_GET` and the like. Here each route says which method it takes."""
        if name.startswith("do_"):
            return self._respond
        raise AttributeError(name)

    def _respond(self) -> None:
        path, _, query = self.path.partition("?")
        try:
            request = Request(self.command, path, query, self.headers.get("Authorization", ""), self._body())
            reply = self.server.answer(request)
        except RequestError as error:
            reply = error.reply
        self.connection.settimeout(_REQUEST_SECONDS)
        self.send_response(reply.code)
        about_body = {"Content-Type": reply.content_type, "Content-Length": str(len(reply.body))}
        for header in {**_HEADERS, **reply.headers, **about_body}.items():
            self.send_header(*header)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(reply.body)
        if reply.code in (411, 413):
            self._discard_body()

    def _body(self) -> bytes:
        length = self.headers.get("Content-Length", "0").strip()
        if "Transfer-Encoding" in self.headers or not (length.isdecimal() and len(length) < 20):
            raise RequestError(411, "a body needs a Content-Length")
        if int(length) > _BODY_BYTES:
            raise RequestError(413, f"a body may have at most {_BODY_BYTES:,} bytes")
        self._incoming.allowance += int(length)
        return self.rfile.read(int(length))

    def _discard_body(self) -> None:
        """Closing on a client that is still sending would reset the connection before it has read the refusal."""
        self.connection.shutdown(socket.SHUT_WR)
        self._incoming.allowance = 64 * _BODY_BYTES
        while self.rfile.read(_HEAD_BYTES):
            pass

    def log_message(self, format: str, *args: Any) -> None:
        pass


def _token_in(authorization: str) -> bytes:
    """The bearer token, or the password of basic authentication."""
    scheme, _, given = authorization.strip().partition(" ")
    if scheme.lower() == "basic":
        with suppress(ValueError):
            return base64.b64decode(given).partition(b":")[2]
    return given.strip().encode() if scheme.lower() == "bearer" else b""


def _text(code: int, line: str) -> Reply:
    return Reply(code, "text/plain", f"{line}\n".encode())


@contextmanager
def serving(settings: HttpSettings, status: Status) -> Iterator[None]:
    """Serves on threads until the block ends."""
    if settings.http is None:
        if settings.page or settings.api:
            flag = "--page" if settings.page else "--api"
            raise SettingsError(f"{flag} needs --http HOST:PORT, where it is to be served")
        yield
        return
    host, port = settings.http
    queries = QueryProcess(status)
    try:
        server = _Server(settings.http, settings, status, queries)
    except OSError as error:
        raise SparsiflowError(f"cannot serve HTTP on {host}:{port}: {error.strerror}") from error
    alarm, trigger = socket.socketpair()
    with server, closing(queries), alarm, trigger:
        accepting = in_background(lambda: server.serve_until(alarm), "http")
        log.info("serving HTTP on %s:%d", host, server.server_address[1])
        if settings.page or settings.api:
            log.info("vertex names are shown %s", "only with the token" if settings.http_token else "without a token")
        try:
            yield
        finally:
            trigger.send(b"!")
            accepting.result()
