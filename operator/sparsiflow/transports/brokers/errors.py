"""A broker's refusals from which a transport learns, and the words for failures that every client meets."""

from collections.abc import Mapping

from sparsiflow_sketches.errors import TooLargeError

from ...protocols.transports import Partition, TransportError, UnavailableError
from ...settings.connection import ConnectionSettings


class SizeRefusedError(TransportError):
    """A message, or its batch, is too large."""


class TimeoutRefusedError(TransportError):
    """The broker allows no transaction that long."""


class LayoutRefusedError(TransportError):
    """A topic's settings or replication factor are not allowed."""


def unreachable(settings: ConnectionSettings, why: object) -> UnavailableError:
    return UnavailableError(
        f"cannot reach Kafka at {settings.address} ({why!s:.300}); check the address and --security-protocol"
    )


def login_refused(settings: ConnectionSettings) -> TransportError:
    refused = f"Kafka at {settings.address} refused authentication"
    if settings.sasl_mechanism == "OAUTHBEARER":
        return TransportError(f"{refused} by OAUTHBEARER: check the token's issuer, audience, scope and expiry")
    return TransportError(
        f"{refused} of {settings.sasl_username} by {settings.sasl_mechanism}: check the password and --sasl-mechanism"
    )


def no_answer(settings: ConnectionSettings, doing: str, seconds: float) -> UnavailableError:
    return UnavailableError(f"Kafka at {settings.address} gave no answer in {seconds:g}s while {doing}")


def inflated(positions: Mapping[Partition, int], limit: int) -> TooLargeError:
    where = " or ".join(f"{partition} offset {offset}" for partition, offset in positions.items())
    return TooLargeError(f"the record batch at {where:.300} inflates beyond {limit} bytes; raise --max-decompressed")
