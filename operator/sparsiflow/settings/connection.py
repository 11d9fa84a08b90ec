"""Settings that say how the broker is reached."""

from dataclasses import MISSING, dataclass
from pathlib import Path

from sparsiflow_sketches.errors import SettingsError

from .declare import duration, one_of, setting, size


@dataclass(frozen=True, kw_only=True)
class ConnectionSettings:
    bootstrap_servers: str | tuple[str, ...] = setting(
        MISSING, "the brokers, separated by commas; with --transport file, a folder", many=True, metavar="HOST:PORT"
    )
    transport: str = setting("kafka", "kafka, file, or a transport from a plugin")
    broker_timeout: float = setting(20.0, "limit on one request (default: 20s)", duration, metavar="TIME")
    max_outage: float = setting(120.0, "stop when the broker stays away (default: 2m)", duration, metavar="TIME")
    max_decompressed: int = setting(
        256 << 20, "stop at a record batch that inflates beyond this (default: 256MiB)", size, metavar="SIZE"
    )
    security_protocol: str = setting(
        "PLAINTEXT",
        "PLAINTEXT, SSL, SASL_PLAINTEXT or SASL_SSL",
        one_of("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"),
        metavar="NAME",
    )
    ssl_cafile: str | None = setting(None, "certificates to trust (default: the system's)", metavar="FILE")
    ssl_certfile: str | None = setting(None, "the client's certificate", metavar="FILE")
    ssl_keyfile: str | None = setting(None, "the client's key", metavar="FILE")
    ssl_password: str | None = setting(None, "the password of the client's key", secret=True)
    ssl_password_file: str | None = setting(
        None, "holds the key's password; or set SPARSIFLOW_SSL_PASSWORD", metavar="FILE"
    )
    sasl_mechanism: str = setting(
        "SCRAM-SHA-512",
        "PLAIN, SCRAM-SHA-256 or SCRAM-SHA-512",
        one_of("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"),
        metavar="NAME",
    )
    sasl_username: str | None = setting(None, "the SASL user", metavar="NAME")
    sasl_password: str | None = setting(None, "the SASL password", secret=True)
    sasl_password_file: str | None = setting(
        None, "holds the password; or set SPARSIFLOW_SASL_PASSWORD", metavar="FILE"
    )

    def __post_init__(self) -> None:
        if not self.address:
            raise SettingsError("--bootstrap-servers is empty")
        if self.broker_timeout < 1:
            raise SettingsError("--broker-timeout must be at least 1s")
        sasl = self.security_protocol.startswith("SASL")
        if sasl and not (self.sasl_username and (self.sasl_password or self.sasl_password_file)):
            raise SettingsError(
                f"{self.security_protocol} needs --sasl-username, and SPARSIFLOW_SASL_PASSWORD or --sasl-password-file"
            )
        # Silently ignoring these would leave a connection less protected than its owner believes.
        if self.sasl_username and not sasl:
            raise SettingsError("--sasl-username needs --security-protocol SASL_SSL or SASL_PLAINTEXT")
        if (self.ssl_cafile or self.ssl_certfile) and not self.security_protocol.endswith("SSL"):
            raise SettingsError("--ssl-cafile and --ssl-certfile need --security-protocol SSL or SASL_SSL")

    @property
    def address(self) -> str:
        servers = self.bootstrap_servers
        return servers if isinstance(servers, str) else ",".join(servers)


def secret(value: str | None, file: str | None) -> str | None:
    """A password that was given directly or in a file. The file wins."""
    if file is None:
        return value
    try:
        return Path(file).read_text("utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise SettingsError(f"cannot read the password file {file}: {error.strerror}") from None
    except UnicodeError:
        raise SettingsError(f"the password file {file} is not UTF-8") from None
