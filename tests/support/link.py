"""A network link that a test can slow down, stall and cut: a TCP proxy on 127.0.0.1."""

import asyncio
import math
import threading
import time
from collections.abc import Mapping
from contextlib import suppress

from .broker import HOST

_PIECE = 8192


class Link:
    """Leads from each port of `routes` to its value. Set `rate`, in bytes a second each way, at any time.

    All connections share the rate. At 0 nothing passes, and nothing is lost. `carried` counts the bytes each way.
    """

    def __init__(self, routes: Mapping[int, int], rate: float = math.inf) -> None:
        self.rate = rate
        self.carried = {"up": 0, "down": 0}
        self._turn = {way: asyncio.Lock() for way in self.carried}
        self._ends: set[asyncio.StreamWriter] = set()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._servers = [self._do(self._listen(port, target)) for port, target in routes.items()]

    def cut(self) -> None:
        """Break the connections that are open now."""
        self._do(self._cut())

    def close(self) -> None:
        self._do(self._close())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def _do(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()

    async def _listen(self, port, target):
        async def serve(from_client, to_client):
            ends = [to_client]
            with suppress(OSError, asyncio.CancelledError):
                from_broker, to_broker = await asyncio.open_connection(HOST, target)
                ends.append(to_broker)
                self._ends.update(ends)
                await asyncio.gather(
                    self._pass(from_client, to_broker, "up"), self._pass(from_broker, to_client, "down")
                )
            for end in ends:
                end.close()
                self._ends.discard(end)

        return await asyncio.start_server(serve, HOST, port, limit=_PIECE)

    async def _pass(self, source, sink, way):
        with suppress(OSError):
            while (piece := await source.read(_PIECE)) and not sink.is_closing():
                async with self._turn[way]:
                    await self._delay(len(piece))
                self.carried[way] += len(piece)
                sink.write(piece)
                await sink.drain()
        sink.close()

    async def _delay(self, size):
        """In short naps, so that a new rate takes effect at once."""
        while size > 0 and (rate := self.rate) < math.inf:
            began = time.monotonic()
            await asyncio.sleep(min(size / rate, 0.05) if rate else 0.05)
            size -= rate * (time.monotonic() - began)

    async def _cut(self):
        for end in self._ends:
            end.transport.abort()

    async def _close(self):
        for server in self._servers:
            server.close()
        await self._cut()
        tasks = asyncio.all_tasks() - {asyncio.current_task()}
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
