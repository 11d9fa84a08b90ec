"""How large a message may be: what the broker states or its refusals show, and what the link carries in time."""

from collections.abc import Callable

from ...protocols.transports import AbortedError, TransportError

_MOST = 1_000_000
_MOST_BATCH = 1 << 17
_LEAST_FOR_A_BROKER = 1 << 10
_LEAST_FOR_A_LINK = 1 << 13
FRAMING = 128
"""A broker's limit also counts the header of the batch, and the record's own."""


class Sizes:
    def __init__(self, stated: Callable[[str], int | None]) -> None:
        """`stated` gives a topic's max.message.bytes, if the broker tells it."""
        self._stated = stated
        self._topics: dict[str, int] = {}
        self._link = _MOST

    @property
    def batch(self) -> int:
        """For a new producer, which may write to any topic."""
        return min(_MOST_BATCH, self._link, *self._topics.values()) - FRAMING

    def limit(self, topic: str) -> int:
        if topic not in self._topics:
            self._topics[topic] = min(self._stated(topic) or _MOST, _MOST)
        return min(self._topics[topic], self._link) - FRAMING

    def refused(self, topic: str, size: int, batch: int) -> TransportError:
        """What to raise for a message of `size` bytes from a producer with that `batch`. It ends any retrying."""
        known, sent = self._topics.get(topic, _MOST), max(size, batch) + FRAMING
        if size + FRAMING > known or sent <= _LEAST_FOR_A_BROKER:
            return TransportError(
                f"the topic {topic} refuses a message of {size} bytes, which cannot be cut; raise its max.message.bytes"
            )
        stated = self._stated(topic)
        self._topics[topic] = stated if stated and stated < sent else min(known, sent // 2)
        return AbortedError(f"the topic {topic} refused {sent} bytes at once; going down to {self._topics[topic]}")

    def stalled(self, size: int) -> None:
        """What a socket has taken shows no progress until it is confirmed, so a slow link needs smaller messages."""
        self._link = min(self._link, max(size // 4, _LEAST_FOR_A_LINK))

    def flowed(self) -> None:
        self._link = min(2 * self._link, _MOST)
