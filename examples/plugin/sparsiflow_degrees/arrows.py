"""The format `arrows`: `+ ada -> bo` inserts an edge, and `- ada -> bo` deletes it."""

import re
from collections.abc import Sequence

import numpy as np

from sparsiflow.protocols import Batch, Field, FormatSettings, InvalidUpdateError, Texts

_ARROW = re.compile(r"([+-]) (\S+) -> (\S+)\s*")


class ArrowFormat:
    def __init__(self, fields: Sequence[Field], settings: FormatSettings) -> None:
        pass

    def decode(self, messages: Sequence[bytes]) -> Batch:
        arrows = [_parse(message) for message in messages]
        return Batch(
            sign=np.array([1 if arrow[1] == "+" else -1 for arrow in arrows], np.int8),
            columns={
                "source": Texts.of([arrow[2] for arrow in arrows]),
                "target": Texts.of([arrow[3] for arrow in arrows]),
            },
        )


def _parse(message: bytes) -> re.Match[str]:
    try:
        arrow = _ARROW.fullmatch(message.decode())
    except UnicodeError:
        arrow = None
    if arrow is None:
        raise InvalidUpdateError("expected '+ a -> b' or '- a -> b', in UTF-8")
    return arrow
