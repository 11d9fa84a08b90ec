"""/metrics, /healthz and /readyz."""

import logging
import math
import socket
import socketserver
import time
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler
from typing import Any

from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from sparsiflow_sketches.errors import SparsiflowError

from ...background import in_background
from ...settings.service import HttpSettings
from .status import Status

log = logging.getLogger(__name__)

_COUNTERS = {
    "updates": "Inserts and deletes applied",
    "nulls": "Messages without a value, skipped",
    "dead_letters": "Messages refused",
    "checkpoints": "Checkpoints written by this process",
    "checkpoint_failures": "Checkpoints that could not be written",
    "publish_failures": "Recoveries or publications that failed",
    "deltas": "Deltas written by a worker or merged by the operator",
}
_GAUGES = {
    "lag": "Offsets not yet read",
    "state_bytes": "Memory of the sketch",
    "checkpoint_seconds": "Time that the last checkpoint took to write",
    "checkpoint_pause_seconds": "Time that consumption waited for the last checkpoint",
    "recovery_seconds": "Time that the last recovery took",
    "generation": "Generation of the newest result",
    "error": "Spectral error that the newest result reports",
    "meets_epsilon": "1 if the newest result vouches for epsilon",
}


class _Metrics(Collector):
    def __init__(self, status: Status) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        status = self._status
        for name, text in _COUNTERS.items():
            yield CounterMetricFamily(f"sparsiflow_{name}", text, getattr(status, name))
        for name, text in _GAUGES.items():
            value = getattr(status, name)
            yield GaugeMetricFamily(f"sparsiflow_{name}", text, math.nan if value is None else value)
        age = math.nan if status.checkpoint_time is None else time.time() - status.checkpoint_time
        yield GaugeMetricFamily(
            "sparsiflow_checkpoint_age_seconds", "Time since the state was last wholly on disk", age
        )


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True

    def __init__(self, address: tuple[str, int], status: Status, stuck_after: float) -> None:
        self.address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        self._status, self._stuck_after = status, stuck_after
        self._registry = CollectorRegistry()
        self._registry.register(_Metrics(status))
        super().__init__(address, _Handler)

    def answer(self, path: str) -> tuple[int, bytes]:
        if path == "/metrics":
            return 200, generate_latest(self._registry)
        if path not in ("/healthz", "/readyz"):
            return 404, b"try /metrics, /healthz or /readyz\n"
        if (stood := time.monotonic() - self._status.beat) > self._stuck_after:
            return 503, f"the loop has stood for {stood:.0f}s\n".encode()
        if path == "/readyz" and not self._status.ready:
            return 503, b"starting, stopping or without a broker\n"
        return 200, b"ok\n"

    def handle_error(self, request: Any, client_address: Any) -> None:
        log.debug("an HTTP request failed", exc_info=True)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        code, body = self.server.answer(path)
        self.send_response(code)
        self.send_header("Content-Type", CONTENT_TYPE_LATEST if path == "/metrics" else "text/plain")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        pass


@contextmanager
def serving(settings: HttpSettings, status: Status) -> Iterator[None]:
    if settings.http is None:
        yield
        return
    host, port = settings.http
    try:
        server = _Server(settings.http, status, settings.stuck_after)
    except OSError as error:
        raise SparsiflowError(f"cannot serve HTTP on {host}:{port}: {error.strerror}") from error
    with server:
        in_background(lambda: server.serve_forever(0.1), "http")
        log.info("serving HTTP on %s:%d", host, server.server_address[1])
        try:
            yield
        finally:
            server.shutdown()
