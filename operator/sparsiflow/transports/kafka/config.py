"""Our settings as kafka-python's."""

import difflib
from typing import Any

from kafka.net.sasl.oauth import AbstractTokenProvider

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, errors
from sparsiflow_sketches.errors import SettingsError

from ...protocols.transports import TransportError
from ...settings.connection import ConnectionSettings, pairs, secret
from ...settings.declare import switch
from ..brokers.reaching import IDLE_SECONDS, passed_through, request_seconds, servers, tls_context
from ..brokers.tokens import Tokens
from .workarounds import NetClient

_DEFAULTS = KafkaAdminClient.DEFAULT_CONFIG | KafkaProducer.DEFAULT_CONFIG | KafkaConsumer.DEFAULT_CONFIG
_SERIALIZERS = ("key.serializer", "value.serializer", "key.deserializer", "value.deserializer")
_OBJECTS = ("ssl_context", "sasl_oauth_token_provider")


class _TokenProvider(AbstractTokenProvider):  # type: ignore[misc]
    def __init__(self, tokens: Tokens, extensions: dict[str, str]) -> None:
        self._tokens, self._extensions = tokens, extensions

    def token(self) -> str:
        try:
            return self._tokens.current().text
        except (TransportError, SettingsError) as error:  # the client then connects again
            raise errors.KafkaConnectionError(str(error)) from None

    def extensions(self) -> dict[str, str]:
        return self._extensions


def client_config(settings: ConnectionSettings, tokens: Tokens | None) -> dict[str, Any]:
    """What all clients share."""
    config = {
        "bootstrap_servers": servers(settings.address),
        "client_id": "sparsiflow",
        "kafka_client": NetClient,
        "request_timeout_ms": int(request_seconds(settings) * 1000),
        "connections_max_idle_ms": int(max(IDLE_SECONDS, request_seconds(settings) + 1) * 1000),
        "metadata_max_age_ms": IDLE_SECONDS * 1000,
        "reconnect_backoff_max_ms": 1000,
        "security_protocol": settings.security_protocol,
    }
    if settings.security_protocol.endswith("SSL"):
        context = tls_context(settings)
        if any(name.startswith("ssl_") for name in passed_config(settings)):  # beside a context they would be ignored
            config |= {name: getattr(settings, name) for name in ("ssl_cafile", "ssl_certfile", "ssl_keyfile")}
            config["ssl_password"] = secret(settings.ssl_password, settings.ssl_password_file)
        else:
            config["ssl_context"] = context
    if settings.security_protocol.startswith("SASL"):
        config["sasl_mechanism"] = settings.sasl_mechanism
        config["sasl_plain_username"] = settings.sasl_username
        config["sasl_plain_password"] = secret(settings.sasl_password, settings.sasl_password_file)
    if tokens:
        config["sasl_oauth_token_provider"] = _TokenProvider(tokens, pairs(settings.sasl_oauth_extension))
    return config


def passed_config(settings: ConnectionSettings) -> dict[str, Any]:
    """`--client-setting`. Each goes to the clients that know it."""
    passed = {name.replace(".", "_"): text for name, text in passed_through(settings, _SERIALIZERS).items()}
    return {name: _value(name, text) for name, text in passed.items()}


def _value(name: str, text: str) -> Any:
    if name not in _DEFAULTS:
        hint = "".join(f"; did you mean {close}?" for close in difflib.get_close_matches(name, _DEFAULTS, 1))
        raise SettingsError(f"--client-setting {name} is unknown to kafka-python{hint}")
    default = _DEFAULTS[name]
    if name in _OBJECTS or not isinstance(default, str | int | float | None):
        raise SettingsError(f"--client-setting {name} takes a Python object, and cannot be given as text")
    try:
        if isinstance(default, bool):
            return switch(text)
        return int(text) if isinstance(default, int | float) or name.endswith("_bytes") else text
    except ValueError:
        expected = "true or false" if isinstance(default, bool) else "a whole number"
        raise SettingsError(f"--client-setting {name} must be {expected}") from None
