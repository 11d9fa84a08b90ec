"""Every error that a program which uses sparsiflow can catch. All descend from `SparsiflowError`."""

from sparsiflow_sketches.errors import (
    CorruptDataError,
    InvalidUpdateError,
    MismatchError,
    SettingsError,
    SparsiflowError,
    TooLargeError,
    VersionError,
)
from sparsiflow_sketches.linalg.solver import SolverError

from .checkpoints.stores import DiskError, MissingError, StoreOutageError
from .files.errors import FileError
from .protocols.transports import (
    AbortedError,
    DivergedError,
    ExpiredError,
    FencedError,
    OffsetError,
    TransportError,
    UnavailableError,
)
from .results.maker import RecoveryError
from .topics.inputs import LostInputError

__all__ = [
    "AbortedError",
    "CorruptDataError",
    "DiskError",
    "DivergedError",
    "ExpiredError",
    "FencedError",
    "FileError",
    "InvalidUpdateError",
    "LostInputError",
    "MismatchError",
    "MissingError",
    "OffsetError",
    "RecoveryError",
    "SettingsError",
    "SolverError",
    "SparsiflowError",
    "StoreOutageError",
    "TooLargeError",
    "TransportError",
    "UnavailableError",
    "VersionError",
]
