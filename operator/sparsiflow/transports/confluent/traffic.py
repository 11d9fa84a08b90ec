"""Tells from a consumer's statistics whether records are on their way."""

import json
from typing import Any

_STATISTICS_MS = 500


class Traffic:
    def __init__(self) -> None:
        self._before: dict[str, Any] = {}
        self._flowing = False
        self.config = {"statistics.interval.ms": _STATISTICS_MS, "stats_cb": self._note}

    def _note(self, statistics: str) -> None:
        brokers = json.loads(statistics)["brokers"]
        for name, before in self._before.items():
            if now := brokers.get(name):
                # Only whole answers are counted, so bytes that come while the count stands belong to a long one.
                midway = now["rx"] == before["rx"] and 0 <= now["rxidle"] < _STATISTICS_MS * 1000 // 2
                self._flowing |= midway or now["rxbytes"] > before["rxbytes"] + (1 << 16)
        self._before = brokers

    def has_flowed(self) -> bool:
        """Since the last call."""
        flowed, self._flowing = self._flowing, False
        return flowed
