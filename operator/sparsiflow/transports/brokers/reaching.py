"""Checks of the address, the certificates and the settings that are passed through, and the times that clients keep."""

import re
import ssl
from collections.abc import Collection

from sparsiflow_sketches.errors import SettingsError

from ...settings.connection import ConnectionSettings, pairs, secret

_SERVER = re.compile(r"(\[[0-9A-Fa-f:.]+\]|[\w.-]+)(:[0-9]{1,5})?")

IDLE_SECONDS = 180
"""For connections and metadata. Azure Event Hubs drops a connection that has been idle for 240 s."""
REQUEST_BYTES = 1_040_000
"""Azure Event Hubs takes requests under 1,046,528 bytes."""
SESSION = {"session.timeout.ms": 10_000, "heartbeat.interval.ms": 500}

# With dots, as librdkafka spells them. kafka-python has underscores.
_GUARDED = {
    *("acks", "request.required.acks", "enable.idempotence", "transactional.id", "retries"),
    *("message.send.max.retries", "isolation.level", "auto.offset.reset", "allow.auto.create.topics"),
    *("group.id", "enable.auto.commit", "auto.commit.enable", "partition.assignment.strategy", "group.protocol"),
    *("enable.partition.eof", "delivery.report.only.error", "test.mock.num.brokers"),
}
_OWN_FLAGS = {
    "bootstrap.servers": "--bootstrap-servers",
    "metadata.broker.list": "--bootstrap-servers",
    "transaction.timeout.ms": "send's --transaction-timeout",
    "sasl.password": "--sasl-password-file",
    "sasl.plain.password": "--sasl-password-file",
    "ssl.password": "--ssl-password-file",
    "ssl.key.password": "--ssl-password-file",
    "sasl.oauthbearer.client.secret": "--sasl-oauth-client-secret-file",
}


def request_seconds(settings: ConnectionSettings) -> float:
    """A client's own limit comes after ours. At the default it is 30 s, and Azure Event Hubs wants more than 20."""
    return 1.5 * settings.broker_timeout


def passed_through(settings: ConnectionSettings, also_guarded: Collection[str] = ()) -> dict[str, str]:
    """`--client-setting`, with dots in the names."""
    passed = {name.replace("_", "."): value for name, value in pairs(settings.client_setting).items()}
    for name in passed:
        if name in _GUARDED or name in also_guarded:
            raise SettingsError(f"--client-setting {name} is refused: counting each update exactly once depends on it")
        if name in _OWN_FLAGS:
            raise SettingsError(f"--client-setting {name} is refused: use {_OWN_FLAGS[name]}")
    return passed


def servers(address: str) -> list[str]:
    listed = [server.strip() for server in address.split(",")]
    for server in listed:
        match = _SERVER.fullmatch(server)
        if not match or int((match[2] or ":0")[1:]) > 65535:
            raise SettingsError(f"--bootstrap-servers must list HOST:PORT, not {server.rpartition('@')[2]!r}")
    return listed


def tls_context(settings: ConnectionSettings) -> ssl.SSLContext:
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
