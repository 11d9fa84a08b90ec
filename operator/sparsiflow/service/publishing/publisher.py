"""Publishes the result of a checkpoint in one transaction, as the only writer of the output topic."""

import logging
import threading
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from typing import BinaryIO

from ... import faults
from ...background import in_background
from ...protocols import SketchSettings
from ...protocols.transports import FencedError, Message, Transport, UnavailableError, Writer
from ...settings.service import RunSettings
from ...state.checkpoint import Header
from ...state.folder import disk_errors
from ...state.offsets import Offsets
from ...state.saving import Saved
from ...state.state import State
from ...wire.chunks import chunked, stamp
from ...wire.messages import Manifest
from ..intake.inputs import require_same_topic
from ..intake.scan import newest_manifest
from ..intake.topics import require, settled
from .edges import EdgesTopic
from .newest import newest_result
from .recovery import Answer, recover_apart

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Published:
    manifest: Manifest
    recovery_seconds: float


class Publisher:
    """The topic, not the checkpoint, says what has been published: a crash can come between the two."""

    def __init__(self, transport: Transport, run: RunSettings, state: State, patience: float) -> None:
        self._transport, self._run, self._topic, self._patience = transport, run, run.output_topic, patience
        self._settings: SketchSettings = state.settings
        self._last_attempt = ""
        self._trailed = False
        self._cancelled = threading.Event()
        self._writer: Writer | None = None
        self.newest: Manifest | None = None
        self.generation = state.generation
        kind = self._settings.kind_name
        self._edges = EdgesTopic(transport, run.edges_topic, kind, patience) if run.edges_topic else None
        self._edges_behind = False
        transport.create(self._topic, compact=True)
        self._claim()

    def has_news(self, header: Header) -> bool:
        """Whether the state differs from the newest result's. Markers and dead letters move offsets, but no update."""
        newest = self.newest
        if newest is None:
            return True
        if any(map(Offsets(header.inputs).trails, newest.offsets)):
            if not self._trailed:
                log.info("publishing waits until the state has read as far as generation %d", newest.generation)
            self._trailed = True
            return False  # results must not go back in time
        published = newest.state_id, newest.updates, newest.max_edges, newest.lost
        held = header.state_id, header.updates, self._settings.max_edges, header.lost
        return held != published or self._edges_behind

    def read_newest(self) -> tuple[Manifest, bytes] | None:
        return newest_result(self._transport, self._topic, self._patience)

    def begin(self, saved: Saved) -> Future[Published | None]:
        with disk_errors(f"read {saved.path}"):
            file = saved.path.open("rb")
        self._cancelled = cancelled = threading.Event()
        return in_background(lambda: self._publish(file, saved.header, cancelled), "publisher")

    def cancel(self) -> None:
        """Ends a recovery. A transaction that has begun runs on."""
        self._cancelled.set()

    def close(self) -> None:
        if self._writer:
            self._writer.close()
            self._writer = None

    def _publish(self, file: BinaryIO, header: Header, cancelled: threading.Event) -> Published | None:
        with file:
            writer = self._writer or self._reclaim()
            if not self.has_news(header):  # a commit that seemed to fail went through
                return None
            near = self._edges.columns() if self._edges else None
            began = time.monotonic()
            answer, payload = recover_apart(file, self._settings, self._run.recovery_timeout, cancelled.is_set, near)
        seconds = time.monotonic() - began
        faults.reach("recovered")
        # Records of a topic that was made again may have been read before the change was noticed.
        for name, known_id in {(read.topic, read.topic_id) for read in header.deltas or header.inputs}:
            require_same_topic(name, known_id, require(self._transport, name))
        manifest = self._manifest(header, answer, payload)
        self._write(writer, payload, manifest)
        faults.reach("published")
        self.newest, self.generation, self._edges_behind = manifest, manifest.generation, False
        with suppress(UnavailableError):  # so that whoever starts after `--until-caught-up` has ended finds it
            settled(self._transport, self._topic, self._patience)
        return Published(manifest, seconds)

    def _manifest(self, header: Header, answer: Answer, payload: bytes) -> Manifest:
        return Manifest(
            **stamp(payload),
            id=uuid.uuid4().hex,
            kind=header.kind,
            offsets=header.inputs,
            lost=header.lost,
            updates=header.updates,
            generation=self.generation + 1,
            state_id=header.state_id,
            max_edges=self._settings.max_edges,
            columns=answer.columns,
            rows=answer.rows,
            report=answer.report,
        )

    def _write(self, writer: Writer, payload: bytes, manifest: Manifest) -> None:
        def messages() -> Iterator[Message]:
            yield from changes
            for message in chunked(self._topic, payload, manifest):
                yield message
                faults.reach("chunk-sent")

        self._last_attempt = manifest.id
        try:
            with self._edges.becoming(manifest, payload) if self._edges else nullcontext(()) as changes:
                writer.write(messages())
        except UnavailableError:
            self.close()
            raise
        except FencedError as error:
            raise self._fenced() from error

    def _claim(self) -> Writer:
        """Fence earlier writers first: only then is the newest manifest final."""
        writer = self._transport.writer(f"sparsiflow.{self._topic}")
        try:
            found = newest_manifest(self._transport, self._topic, self._patience)
            self._edges_behind = self._edges is not None and not self._edges.holds(self.read_newest())
        except BaseException:
            writer.close()
            raise
        self.newest = found[1] if found else None
        self.generation = max(self.generation, found[1].generation if found else 0)
        self._writer = writer
        return writer

    def _reclaim(self) -> Writer:
        """After an outage. Claiming blindly would fence a successor that took over meanwhile."""
        self._transport.create(self._topic, compact=True)
        found = newest_manifest(self._transport, self._topic, self._patience)
        if found and found[1].generation > self.generation and found[1].id != self._last_attempt:
            raise self._fenced()
        return self._claim()

    def _fenced(self) -> FencedError:
        return FencedError(f"fenced off {self._topic}: a newer instance publishes there; run only one for each topic")
