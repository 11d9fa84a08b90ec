"""The contract of a message format."""

from collections.abc import Sequence
from typing import Protocol

from ..settings.formats import FormatSettings
from .batch import Batch, Field


class Format(Protocol):
    """Turns message values into updates. Registered in the entry point group `sparsiflow.formats`."""

    def __init__(self, fields: Sequence[Field], settings: FormatSettings) -> None: ...

    def decode(self, messages: Sequence[bytes]) -> Batch:
        """All the updates in `messages`, which never holds a null value.

        Raise InvalidUpdateError if any message is bad. The operator then halves the sequence until it has
        found the bad ones, so keep no state between calls. Any other SparsiflowError stops the operator.
        """
