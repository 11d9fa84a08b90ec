"""Objects in S3, Google Cloud Storage or Azure Blob Storage, through obstore, which the extra `storage` installs.

None of obstore's own text is passed on: it quotes URLs, settings and the server's answer, and any of them may hold a
credential. An error here is put together from the status, the server's error code and phrases of our own.
"""

import builtins
import io
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import timedelta
from http.client import responses
from typing import TYPE_CHECKING, BinaryIO

from sparsiflow_sketches.errors import SettingsError, require_extra
from sparsiflow_sketches.storage.envelope import Buffer

from . import DiskError, MissingError, StoreOutageError, disk_errors

if TYPE_CHECKING:
    from obstore.store import ClientConfig, RetryConfig

_STALL_SECONDS = 25.0
_RETRY_SECONDS = 3.0  # short, since callers try again themselves, and say that they do
_PART = 5 << 20  # the least that S3 takes
_MOST_PARTS = 9000  # S3 takes 10,000
_PARTS_AT_ONCE = 4

_SCHEMES = {"s3", "s3a", "gs", "az", "adl", "azure", "abfs", "abfss", "https"}
_VARIABLES = {"s3": "AWS_", "gcs": "GOOGLE_", "azure": "AZURE_"}
_ENDPOINT = r"AWS_ENDPOINT(_URL(_S3)?)?|GOOGLE_BASE_URL|AZURE_(STORAGE_)?ENDPOINT"
_AZURE_CONTAINER = r"^(az|abfss?)://[\w-]+@(?=\w+\.(dfs|blob)\.(core\.windows\.net|fabric\.microsoft\.com)(/|$))"
_EXPECTED = "give a folder, or a URL such as s3://BUCKET/PATH, gs://BUCKET/PATH or az://CONTAINER/PATH"

_PASSING_STATUSES = {408, 409, 423, 429}
_PASSING_CODES = r"Quota|StorageFull|Timeout|SlowDown|Throttl|InternalError|IncompleteBody|NoSuchUpload"
_NO_BUCKET_CODES = {"NoSuchBucket", "ContainerNotFound", "FilesystemNotFound"}
_CAUSES: list[tuple[str, type[DiskError], str]] = [
    (r"InvalidCertificate|invalid peer certificate", DiskError, "the server's certificate is not trusted"),
    (r"redirect without LOCATION", DiskError, "the bucket is in another region: set AWS_REGION"),
    (r"Account must be specified", DiskError, "AZURE_STORAGE_ACCOUNT_NAME is not set"),
    (r"Invalid Access Key", DiskError, "the account's key is not Base64"),
    (r"Unable to (open|decode) service account", DiskError, "the service account's key cannot be read"),
    (r"BadScheme|URL scheme is not allowed", DiskError, "the endpoint must use https"),
    (r"StartTooLarge|range start must not be greater", DiskError, "it ends before the bytes that were asked for"),
    (
        r"/latest/api/token|/computeMetadata/|/metadata/identity/",
        StoreOutageError,
        "the environment has no credentials, and the machine's metadata service gives none",
    ),
    (r"TimedOut|kind: Timeout|timed out", StoreOutageError, "the store did not answer in time"),
    (r"ConnectionRefused", StoreOutageError, "the connection was refused"),
    (r"dns error", StoreOutageError, "the server's name cannot be resolved"),
]


class Bucket:
    """The `ObjectStore` of a URL. Credentials and the endpoint come from the environment."""

    def __init__(self, url: str) -> None:
        prefix = _VARIABLES[_service_of(url)]
        self._url = url.rstrip("/")
        self._parts_at_once = _PARTS_AT_ONCE
        variables = {name: value for name, value in os.environ.items() if name.startswith(prefix)}
        _check_variables(variables)
        stall = timedelta(seconds=_STALL_SECONDS)
        writing: ClientConfig = {"timeout": stall}
        if any(re.fullmatch(_ENDPOINT, name) and value.startswith("http:") for name, value in variables.items()):
            writing["allow_http"] = True
        # A download may take any time while bytes arrive. An upload shows no progress, so each part has a limit.
        reading: ClientConfig = {**writing, "timeout": timedelta(days=1), "read_timeout": stall}
        retries: RetryConfig = {
            "max_retries": 3,
            "retry_timeout": timedelta(seconds=_RETRY_SECONDS),
            "backoff": {"init_backoff": timedelta(seconds=0.1), "max_backoff": timedelta(seconds=1), "base": 2},
        }
        from obstore.store import from_url

        try:
            self._writer = from_url(self._url, client_options=writing, retry_config=retries)
            self._reader = from_url(self._url, client_options=reading, retry_config=retries)
        except Exception as error:
            known = _known_cause(str(error))
            cause = known[1] if known else f"the URL, or one of the variables {prefix}*, is malformed"
            raise SettingsError(f"cannot use {self}: {cause}") from None

    def __str__(self) -> str:
        return self._url

    def put(self, name: str, data: Buffer | BinaryIO) -> None:
        file = io.BytesIO(data) if isinstance(data, bytes | bytearray | memoryview) else data
        part = max(_PART, file.seek(0, os.SEEK_END) // _MOST_PARTS)
        file.seek(0)
        try:
            with self._errors("write", name):
                self._writer.put(name, file, chunk_size=part, max_concurrency=self._parts_at_once)
        except StoreOutageError:
            self._parts_at_once = 1  # on a slow link, one part may arrive in time where several do not
            raise
        self._parts_at_once = min(self._parts_at_once + 1, _PARTS_AT_ONCE)

    def put_if_absent(self, name: str, data: bytes) -> bytes:
        from obstore.exceptions import AlreadyExistsError

        with self._errors("write", name), suppress(AlreadyExistsError):
            self._writer.put(name, data, mode="create")
            return data
        try:
            return self.get(name)
        except MissingError:
            raise StoreOutageError(f"cannot write {self}/{name}: another write to it is under way") from None

    def get(self, name: str) -> bytes:
        with self._errors("read", name):
            return bytes(self._reader.get(name).bytes())

    def get_ranges(self, name: str, ranges: Sequence[tuple[int, int]]) -> builtins.list[bytes]:
        """obstore joins ranges that lie within a megabyte of each other into one request. It refuses empty ones."""
        starts, lengths = [start for start, length in ranges if length], [length for _, length in ranges if length]
        with self._errors("read", name):
            found = iter(self._reader.get_ranges(name, starts=starts, lengths=lengths) if starts else ())
        parts = [bytes(next(found)) if length else b"" for _, length in ranges]
        if sum(map(len, parts)) < sum(lengths):
            raise DiskError(f"cannot read {self}/{name}: it ends before the bytes that were asked for")
        return parts

    def download(self, name: str, file: BinaryIO) -> None:
        with disk_errors(f"copy {self}/{name} to a local file"):
            file.writelines(self._pieces(name))
            file.flush()

    def list(self, folder: str = "") -> builtins.list[str]:
        with self._errors("list", folder):
            return sorted(entry["path"] for entry in self._reader.list(folder.rstrip("/") or None).collect())

    def delete(self, names: Iterable[str]) -> None:
        from obstore.store import S3Store

        # S3 takes many names in a request. The others would stop at the first that is missing.
        batches = [[*names]] if isinstance(self._writer, S3Store) else [[name] for name in names]
        for batch in filter(None, batches):
            with suppress(MissingError), self._errors("delete", batch[0]):
                self._writer.delete(batch if len(batch) > 1 else batch[0])

    def _pieces(self, name: str) -> Iterator[bytes]:
        with self._errors("read", name):
            yield from self._reader.get(name).stream(_PART)

    @contextmanager
    def _errors(self, verb: str, name: str) -> Iterator[None]:
        try:
            yield
        except (MemoryError, KeyboardInterrupt, SystemExit, GeneratorExit):
            raise
        except BaseException as error:  # a panic in obstore's Rust is no Exception
            kind, cause = diagnose(error)
            if kind is MissingError and verb in ("read", "delete"):
                raise MissingError(f"{self}/{name} does not exist") from None
            raise (DiskError if kind is MissingError else kind)(f"cannot {verb} {self}/{name}: {cause}") from None


def diagnose(error: BaseException) -> tuple[type[DiskError], str]:
    """The kind of one of obstore's errors, and its cause in words that hold no credential."""
    text = str(error)
    found = re.search(r"<Code>([A-Za-z.]{1,60})</Code>|\(code: ([A-Za-z.]{1,60})\)", text)
    code = (found[1] or found[2]) if found else ""
    found = re.search(r"status code: ([0-9]{3})|\(code: ([0-9]{3})\)", text)
    status = int(found[1] or found[2]) if found else 0
    if not (status or code):
        if known := _known_cause(text):
            return known
        if isinstance(error, FileNotFoundError):
            return MissingError, "not found"
        if isinstance(error, Exception):
            return StoreOutageError, f"the request failed ({type(error).__name__})"
        return DiskError, "obstore failed; the endpoint or a credential may be malformed"
    answer = "the store answered " + " ".join(filter(None, (str(status or ""), code or responses.get(status))))
    if code in _NO_BUCKET_CODES:
        return DiskError, f"there is no such bucket or container ({answer})"
    if status == 507 or re.search("Quota|StorageFull", code):
        return StoreOutageError, f"it is full ({answer})"
    if status in _PASSING_STATUSES or (status >= 500 and status != 501) or re.search(_PASSING_CODES, code):
        return StoreOutageError, answer
    if status in (401, 403) or code == "AccessDenied":
        return DiskError, f"access is denied ({answer})"
    return MissingError if status == 404 and isinstance(error, FileNotFoundError) else DiskError, answer


def _known_cause(text: str) -> tuple[type[DiskError], str] | None:
    return next(((kind, cause) for pattern, kind, cause in _CAUSES if re.search(pattern, text)), None)


def _service_of(url: str) -> str:
    """Which service a URL names. A refusal never repeats the URL."""
    scheme, _, rest = url.partition("://")
    if re.search("[@?#]", re.sub(_AZURE_CONTAINER, "", url)) or ":" in rest.partition("/")[0]:
        raise SettingsError(
            "the URL of a state must have no credentials, port or query: give credentials and the endpoint in "
            "the environment, as in AWS_SECRET_ACCESS_KEY and AWS_ENDPOINT_URL"
        )
    if scheme in _SCHEMES and rest.partition("/")[0]:
        require_extra("obstore", "storage")
        from obstore import parse_scheme

        with suppress(Exception):
            if (service := parse_scheme(url)) in _VARIABLES:
                return service
    raise SettingsError(f"the URL of the state is not one of S3, GCS or Azure: {_EXPECTED}")


def _check_variables(variables: dict[str, str]) -> None:
    """Refuse by name the two common slips, at which obstore would panic."""
    for name, value in variables.items():
        if re.fullmatch(_ENDPOINT, name) and not re.fullmatch(r"https?://\S+", value):
            raise SettingsError(f"{name} must be a URL that begins with https:// or http://")
        if re.search("KEY|TOKEN|SECRET", name) and name != "GOOGLE_SERVICE_ACCOUNT_KEY" and not value.isprintable():
            raise SettingsError(f"{name} holds a line break or another control character")
