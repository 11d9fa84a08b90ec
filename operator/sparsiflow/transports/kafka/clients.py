"""Makes kafka-python's clients, puts a limit on their calls, and turns their errors into ours."""

import logging
import math
import re
import ssl
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import wait
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from kafka import KafkaProducer, errors
from sparsiflow_sketches.errors import SettingsError

from ...background import in_background
from ...protocols.transports import FencedError, OffsetError, TransportError, UnavailableError
from ...settings.connection import ConnectionSettings, secret

Value = TypeVar("Value")

_SERVER = re.compile(r"(\[[0-9A-Fa-f:.]+\]|[\w.-]+)(:[0-9]{1,5})?")
_FIRST_TRY_SECONDS = 2.0
_LOGIN_REFUSED = (errors.SaslAuthenticationFailedError, errors.UnsupportedSaslMechanismError)
_LASTING = (
    errors.AuthorizationError,
    errors.CorruptRecordError,
    errors.InvalidTopicError,
    errors.InvalidTransactionTimeoutError,
    errors.InvalidSessionTimeoutError,
    errors.MessageSizeTooLargeError,
    errors.RecordListTooLargeError,
    errors.PolicyViolationError,
    errors.InvalidRecordError,
    errors.UnsupportedVersionError,
    errors.IncompatibleBrokerVersion,
)


class _Failures(logging.Handler):
    """kafka-python reports why a connection failed only to its log, and then raises a bare timeout."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.causes: deque[BaseException] = deque(maxlen=16)

    def emit(self, record: logging.LogRecord) -> None:
        if str(record.msg).startswith("Bootstrap connection to"):
            self.causes += (one for one in record.args or () if isinstance(one, BaseException))


_FAILURES = _Failures()


class Clients:
    def __init__(self, settings: ConnectionSettings) -> None:
        self.settings = settings
        self.timeout = settings.broker_timeout
        self._config = {
            "bootstrap_servers": _servers(settings.address),
            "client_id": "sparsiflow",
            "request_timeout_ms": int(self.timeout * 1000),
            "connections_max_idle_ms": int((self.timeout + 540) * 1000),
            "reconnect_backoff_max_ms": 1000,
            "security_protocol": settings.security_protocol,
        }
        if settings.security_protocol.endswith("SSL"):
            self._config["ssl_context"] = _tls(settings)
        if settings.security_protocol.startswith("SASL"):
            self._config["sasl_mechanism"] = settings.sasl_mechanism
            self._config["sasl_plain_username"] = settings.sasl_username
            self._config["sasl_plain_password"] = secret(settings.sasl_password, settings.sasl_password_file)
        log = logging.getLogger("kafka")
        log.addHandler(_FAILURES)
        if log.level == logging.NOTSET:  # it logs every retry, and at DEBUG its settings with the password
            log.setLevel(logging.WARNING)
            log.propagate = False

    def make(self, client: Callable[..., Any], **config: Any) -> Any:
        """A connected consumer, producer or admin client."""
        with self.translated("connecting"):
            made = self._connect(client, config)
        # kafka-python 3.0 takes this setting but does not pass it on, and so would make a deleted input topic again.
        cluster_of(made).config["allow_auto_create_topics"] = False
        return made

    def call(self, doing: str, work: Callable[[], Value]) -> Value:
        """For calls that kafka-python lets block for ever. After a timeout the client must not be used again."""
        future = in_background(work, "kafka")
        if not wait([future], self.timeout).done:
            raise UnavailableError(
                f"Kafka at {self.settings.address} gave no answer in {self.timeout:g}s while {doing}"
            )
        with self.translated(doing):
            return future.result()

    @contextmanager
    def translated(self, doing: str) -> Iterator[None]:
        try:
            yield
        except errors.KafkaError as error:
            raise self._ours(error, doing) from error

    def _connect(self, client: Callable[..., Any], config: dict[str, Any]) -> Any:
        """In tries of growing length, since the client would repeat a refused password until its time ran out."""
        _FAILURES.causes.clear()
        deadline, seconds = time.monotonic() + self.timeout, _FIRST_TRY_SECONDS
        while (left := deadline - time.monotonic()) > 0:
            with suppress(errors.KafkaTimeoutError):
                return client(**self._config, **config, bootstrap_timeout_ms=math.ceil(min(seconds, left) * 1000))
            for cause in list(_FAILURES.causes):
                if isinstance(cause, _LOGIN_REFUSED):
                    raise cause
            seconds *= 2
        why = next(iter(_FAILURES.causes), "no answer")
        raise UnavailableError(
            f"cannot reach Kafka at {self.settings.address} ({why!s:.300}); check the address and --security-protocol"
        )

    def _ours(self, error: Exception, doing: str) -> TransportError:
        where = f"Kafka at {self.settings.address}"
        if isinstance(error, _LOGIN_REFUSED):
            user, mechanism = self.settings.sasl_username, self.settings.sasl_mechanism
            return TransportError(
                f"{where} refused authentication of {user} by {mechanism}: check the password and --sasl-mechanism"
            )
        text = f"{where}, while {doing}: {error!s:.300}"
        # A producer in an error state raises a plain KafkaError that quotes the first one.
        if any(name in f"{error!r} {error}" for name in ("ProducerFencedError", "InvalidProducerEpochError")):
            return FencedError(text)
        if isinstance(error, errors.OffsetOutOfRangeError):
            return OffsetError(text)
        if isinstance(error, errors.LogTruncationError):
            return TransportError(f"{where} has lost records that were already read ({error}); restore a backup")
        return TransportError(text) if isinstance(error, _LASTING) else UnavailableError(text)


def cluster_of(client: Any) -> Any:
    """What a client knows of the brokers and topics."""
    return client._metadata if isinstance(client, KafkaProducer) else client._manager.cluster


def _servers(address: str) -> list[str]:
    servers = [server.strip() for server in address.split(",")]
    for server in servers:
        match = _SERVER.fullmatch(server)
        if not match or int((match[2] or ":0")[1:]) > 65535:
            raise SettingsError(f"--bootstrap-servers must list HOST:PORT, not {server.rpartition('@')[2]!r}")
    return servers


def _tls(settings: ConnectionSettings) -> ssl.SSLContext:
    password = secret(settings.ssl_password, settings.ssl_password_file)
    reading = settings.ssl_cafile
    try:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        if settings.ssl_cafile:
            context.load_verify_locations(settings.ssl_cafile)
        else:
            context.load_default_certs()
        if settings.ssl_certfile:
            reading = f"{settings.ssl_certfile} with its key and password"
            context.load_cert_chain(settings.ssl_certfile, settings.ssl_keyfile, password or "")  # None would prompt
    except OSError as error:
        raise SettingsError(f"cannot load {reading}: {error.strerror}") from None
    return context
