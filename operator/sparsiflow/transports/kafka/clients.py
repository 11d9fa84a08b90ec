"""Makes kafka-python's clients, puts a limit on their calls, and turns their errors into ours."""

import logging
import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import wait
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from kafka import errors
from sparsiflow_sketches.errors import SettingsError

from ...background import in_background
from ...protocols.transports import FencedError, OffsetError, TransportError, UnavailableError
from ...settings.connection import ConnectionSettings
from ..brokers.errors import (
    LayoutRefusedError,
    SizeRefusedError,
    TimeoutRefusedError,
    login_refused,
    no_answer,
    unreachable,
)
from ..brokers.tokens import Tokens
from .config import client_config, passed_config

Value = TypeVar("Value")

_FIRST_TRY_SECONDS = 2.0
_LOGIN_REFUSED = (errors.SaslAuthenticationFailedError, errors.UnsupportedSaslMechanismError)
_LASTING = (
    errors.AuthorizationError,
    errors.CorruptRecordError,
    errors.InvalidTopicError,
    errors.InvalidSessionTimeoutError,
    errors.InvalidRecordError,
    errors.UnsupportedVersionError,
    errors.IncompatibleBrokerVersion,
)
_LAYOUT_REFUSED = (errors.PolicyViolationError, errors.InvalidConfigurationError, errors.InvalidReplicationFactorError)
# A producer in an error state raises a plain KafkaError that quotes the first one, so these are known by name.
_QUOTED: dict[str, type[TransportError]] = {
    "ProducerFencedError": FencedError,
    "InvalidProducerEpochError": FencedError,
    "InvalidTransactionTimeoutError": TimeoutRefusedError,
    "MessageSizeTooLargeError": SizeRefusedError,
    "RecordListTooLargeError": SizeRefusedError,
    "AuthorizationFailedError": TransportError,
}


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
        self._tokens = Tokens(settings) if settings.uses_tokens else None
        self._config = client_config(settings, self._tokens)
        self._passed = passed_config(settings)
        log = logging.getLogger("kafka")
        log.addHandler(_FAILURES)
        if log.level == logging.NOTSET:  # it logs every retry, and at DEBUG its settings with the password
            log.setLevel(logging.WARNING)
            log.propagate = False

    def make(self, client: Any, **config: Any) -> Any:
        """A connected consumer, producer or admin client."""
        if self._tokens:
            self._tokens.current()  # here its errors can be raised, and on the client's thread they cannot
        passed = {name: value for name, value in self._passed.items() if name in client.DEFAULT_CONFIG}
        with self.translated("connecting"):
            try:
                return self._connect(client, self._config | config | passed)
            except (errors.KafkaConfigurationError, ValueError, AssertionError) as error:
                raise SettingsError(f"kafka-python refuses its settings: {error}; check --client-setting") from error

    def call(self, doing: str, work: Callable[[], Value], timeout: float | None = None) -> Value:
        """For calls that kafka-python lets block for ever. After a timeout the client must not be used again."""
        future = in_background(work, "kafka")
        if not wait([future], timeout or self.timeout).done:
            raise no_answer(self.settings, doing, timeout or self.timeout)
        with self.translated(doing):
            return future.result()

    @contextmanager
    def translated(self, doing: str) -> Iterator[None]:
        try:
            yield
        except errors.KafkaError as error:
            raise self.ours(error, doing) from error

    def ours(self, error: Exception, doing: str) -> TransportError:
        if isinstance(error, _LOGIN_REFUSED):
            return login_refused(self.settings)
        text = f"Kafka at {self.settings.address}, while {doing}: {error!s:.300}"
        if isinstance(error, errors.OffsetOutOfRangeError):
            return OffsetError(text)
        if isinstance(error, _LAYOUT_REFUSED):
            return LayoutRefusedError(text)
        lasting = TransportError if isinstance(error, _LASTING) else UnavailableError
        return next((kind for name, kind in _QUOTED.items() if name in f"{error!r} {error}"), lasting)(text)

    def _connect(self, client: Callable[..., Any], config: dict[str, Any]) -> Any:
        """In tries of growing length, since the client would repeat a refused password until its time ran out."""
        _FAILURES.causes.clear()
        deadline, seconds = time.monotonic() + self.timeout, _FIRST_TRY_SECONDS
        while (left := deadline - time.monotonic()) > 0:
            with suppress(errors.KafkaTimeoutError):
                return client(**{"bootstrap_timeout_ms": math.ceil(min(seconds, left) * 1000), **config})
            for cause in list(_FAILURES.causes):
                if isinstance(cause, _LOGIN_REFUSED):
                    raise cause
            seconds *= 2
        raise unreachable(self.settings, next(iter(_FAILURES.causes), "no answer"))
