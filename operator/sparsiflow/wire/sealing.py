"""What the manifest of any result has to say of its payloads, and how it is made to fit in one message."""

from typing import Any, TypeVar

from msgspec.structs import replace

from .chunks import stamp
from .messages import Manifest, Members, encode
from .table import Packed

AnyManifest = TypeVar("AnyManifest", bound=Manifest)

_LISTS_OF_NAMES = ("names", "largest", "vertices", "pairs")


def payload_fields(
    id: str, result: Packed, members: Packed | None, limit: int, graph: str | None = None
) -> dict[str, Any]:
    """The fields of a manifest that describe its payloads, cut into messages of at most `limit` bytes."""
    fields = {**stamp(result.payload, limit, graph), "id": id, "columns": result.columns}
    if members:
        fields["members"] = Members(
            **stamp(members.payload, limit, graph), id=f"{id}-members", columns=members.columns, rows=members.rows
        )
    return fields


def fitted(manifest: AnyManifest, limit: int) -> AnyManifest:
    """Unlike a payload, a manifest has to fit in one message. Its report's lists of names are cut until it does."""
    for most in (4, 1, 0):
        if len(encode(manifest)) + len(manifest.keys[1].encode()) <= limit:
            break
        manifest = replace(manifest, report=_shortened(manifest.report, most))
    return manifest


def _shortened(value: Any, most: int, key: str = "") -> Any:
    """A part of a report, with no list of names longer than `most`."""
    if isinstance(value, dict):
        return {key: _shortened(item, most, key) for key, item in value.items()}
    if isinstance(value, list):
        return [_shortened(item, most) for item in value[: most if key in _LISTS_OF_NAMES else None]]
    return value
