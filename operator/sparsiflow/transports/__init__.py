"""The built-in transports, found through entry points like any other."""

from .. import plugins
from ..protocols.transports import Transport
from ..settings.connection import ConnectionSettings


def connect(settings: ConnectionSettings) -> Transport:
    transport: Transport = plugins.find("transports", settings.transport)(settings)
    return transport
