"""Gives the page the dead letters from before a restart."""

from ...protocols.transports import Partition, Transport
from ...wire.messages import DeadLetter
from ..intake.scan import scan
from ..intake.topics import require
from .status import Status

_OFFSETS = 30  # markers and the parts of long letters take some


def recall_letters(status: Status, transport: Transport, topic: str, refused_by: str, patience: float) -> None:
    span = require(transport, topic).spans[Partition(topic, 0)]
    for _, letter in scan(transport, topic, max(span.start, span.end - _OFFSETS), span.end, patience):
        if isinstance(letter, DeadLetter) and letter.refused_by == refused_by:
            status.note_refusal(f"{Partition(letter.topic, letter.partition)} offset {letter.offset}", letter.cause)
