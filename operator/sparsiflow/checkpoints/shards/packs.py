"""A shard's folder in the store. Small parts are joined into packs, so that a thousand graphs take one request."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

import xxhash

from sparsiflow_sketches.errors import CorruptDataError

from ..stores.objects import ObjectStore
from .format import Catalog, Part, catalog_bytes, new_name, number_of, parse_catalog

_PACK_BYTES = 32 << 20
_READERS = 8


def checksum(data: bytes) -> int:
    return xxhash.xxh3_64_intdigest(data)


class ShardFolder:
    """Names here are relative to the folder. Any thread may call it."""

    def __init__(self, store: ObjectStore, folder: str) -> None:
        self._store, self._folder = store, folder

    def __str__(self) -> str:
        return f"{self._store}/{self._folder}"

    def write(self, parts: Iterable[bytes], number: int) -> tuple[list[Part], dict[str, int]]:
        """Store parts in new packs. It gives where each is, and the packs' lengths."""
        lengths: dict[str, int] = {}
        pieces: list[bytes] = []
        places, pack = [], ""
        for data in parts:
            if pieces and lengths[pack] + len(data) > _PACK_BYTES:
                self._store.put(self._path(pack), b"".join(pieces))
                pieces = []
            if not pieces:
                lengths[pack := new_name(number, "pack")] = 0
            places.append(Part(pack, lengths[pack], len(data), checksum(data)))
            lengths[pack] += len(data)
            pieces.append(data)
        if pieces:
            self._store.put(self._path(pack), b"".join(pieces))
        return places, lengths

    def read(self, parts: Sequence[Part]) -> list[bytes]:
        """The bytes of each part. It raises MissingError if a pack has been deleted."""
        by_pack: dict[str, list[Part]] = defaultdict(list)
        for part in parts:
            by_pack[part.pack].append(part)
        found: dict[Part, bytes] = {}
        with ThreadPoolExecutor(_READERS, "sparsiflow-store") as pool:
            for some in (pool.map if len(by_pack) > 1 else map)(self._read_pack, by_pack.values()):
                found |= some
        return [found[part] for part in parts]

    def write_catalog(self, catalog: Catalog, number: int) -> str:
        self._store.put(self._path(name := new_name(number, "catalog")), catalog_bytes(catalog))
        return name

    def read_catalog(self, name: str) -> Catalog:
        return parse_catalog(self._store.get(self._path(name)), f"{self}/{name}")

    def names(self) -> list[str]:
        return [name.removeprefix(f"{self._folder}/") for name in self._store.list(self._folder)]

    def delete(self, names: Iterable[str]) -> None:
        self._store.delete(map(self._path, names))

    def _read_pack(self, parts: list[Part]) -> Mapping[Part, bytes]:
        pack = parts[0].pack
        found = self._store.get_ranges(self._path(pack), [(part.start, part.length) for part in parts])
        if any(checksum(data) != part.checksum for part, data in zip(parts, found, strict=True)):
            raise CorruptDataError(
                f"{self}/{pack} is torn or altered: restore that object, or rebuild on an empty --state-dir"
            )
        return dict(zip(parts, found, strict=True))

    def _path(self, name: str) -> str:
        """A name may have come from Kafka or from a catalog, and must not lead out of the folder."""
        if number_of(name) is None:
            raise CorruptDataError(f"{name!r:.100} is not the name of a checkpoint's object in {self}")
        return f"{self._folder}/{name}"
