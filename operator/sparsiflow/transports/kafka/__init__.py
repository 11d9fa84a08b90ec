"""The transport `kafka`, on kafka-python 3."""

from .transport import KafkaTransport

__all__ = ["KafkaTransport"]
