"""Schemas by their ids, from a registry that speaks Confluent's API."""

import time
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import quote
from uuid import UUID

import msgspec

from sparsiflow_sketches.errors import InvalidUpdateError, SettingsError

from ...settings.registry import RegistrySettings
from .http import Client

MISS_SECONDS = 2.0
"""For so long an id that was missing is not asked for again."""
GAP, GAP_SECONDS = 20, 30.0
"""Ids are given out in rising order. When this many above the highest known one are missing, so are those beyond."""
_PAUSE = 0.04  # after each miss past the first GAP; Confluent Cloud allows 75 reads a second
_MOST_REFERENCES = 500


class Schema(NamedTuple):
    type: str
    text: str
    references: dict[str, str]
    """The texts of all that it refers to, by name. Each follows those that it refers to itself."""


class _Reference(msgspec.Struct):
    name: str
    subject: str
    version: int


class _Answer(msgspec.Struct, rename="camel"):
    schema: str
    schema_type: str | None = None
    references: list[_Reference] | None = None
    id: int | None = None


def shown_frame(frame: bytes) -> str:
    return str(UUID(bytes=frame[1:]) if frame[0] else int.from_bytes(frame[1:]))


class Registry:
    def __init__(self, settings: RegistrySettings) -> None:
        self._client = Client(settings)
        self._missed: dict[bytes, float] = {}
        self._highest: bytes | None = None

    def schema(self, frame: bytes) -> Schema:
        """`frame` is a zero and an id, or a one and a GUID. Raises InvalidUpdateError if there is no such schema."""
        answer = None if self._surely_missing(frame) else self._ask(frame)
        if answer is None:
            raise InvalidUpdateError(f"the schema registry has no schema with the id {shown_frame(frame)}")
        references: dict[str, str] = {}
        try:
            if answer.schema_type != "JSON":  # JSON is read without its schema
                self._gather(answer, references, set())
        except InvalidUpdateError:
            self._missed[frame] = time.monotonic()
            raise
        return Schema(answer.schema_type or _type_of(answer.schema), answer.schema, references)

    def _ask(self, frame: bytes) -> _Answer | None:
        answer: _Answer | None = self._client.get(f"/schemas/{'gu' * frame[0]}ids/{shown_frame(frame)}", _Answer)
        if answer is None:
            now = time.monotonic()
            self._missed = {other: at for other, at in self._missed.items() if now - at < GAP_SECONDS} | {frame: now}
            if len(self._missed) > GAP:
                time.sleep(_PAUSE)
        elif frame[0] == 0:
            self._highest = max(self._highest or frame, frame)
        return answer

    def _surely_missing(self, frame: bytes) -> bool:
        """Frames of ids compare as the ids do."""
        now = time.monotonic()
        impossible = frame[0] == 0 and not 0 < int.from_bytes(frame) < 2**31
        if impossible or now - self._missed.get(frame, -MISS_SECONDS) < MISS_SECONDS:
            return True
        if frame[0] or len(self._missed) < GAP:
            return False
        self._highest = highest = self._highest or self._any_id()
        return sum(highest < other < frame and now - at < GAP_SECONDS for other, at in self._missed.items()) >= GAP

    def _any_id(self) -> bytes:
        """A registry's ids need not start at 1."""
        with suppress(SettingsError, OverflowError):  # it need not let us list its subjects
            for subject in (self._client.get("/subjects", list[str]) or [])[-1:]:
                latest = self._version(subject, "latest")
                return int((latest and latest.id) or 0).to_bytes(5)
        return bytes(5)

    def _version(self, subject: str, version: int | str) -> _Answer | None:
        path = f"/subjects/{quote(subject, safe='')}/versions/{version}"
        answer: _Answer | None = self._client.get(path, _Answer) or self._client.get(f"{path}?deleted=true", _Answer)
        return answer

    def _gather(self, answer: _Answer, texts: dict[str, str], seen: set[str]) -> None:
        for reference in answer.references or []:
            if reference.name not in seen:
                seen.add(reference.name)
                if len(seen) > _MOST_REFERENCES:
                    raise InvalidUpdateError(f"its schema has more than {_MOST_REFERENCES} references")
                found = self._version(reference.subject, reference.version if reference.version > 0 else "latest")
                if found is None:
                    lacking = f"version {reference.version} of {reference.subject!r:.200}"
                    raise InvalidUpdateError(f"its schema refers to {lacking}, which the schema registry lacks")
                self._gather(found, texts, seen)
                texts[reference.name] = found.schema


def _type_of(text: str) -> str:
    """The API leaves out the type of an Avro schema, and some registries that of any."""
    try:
        schema = msgspec.json.decode(text)
    except (msgspec.MsgspecError, RecursionError):
        return "PROTOBUF"
    is_json = isinstance(schema, dict) and ("$schema" in schema or schema.get("type", "object") == "object")
    return "JSON" if is_json else "AVRO"
