"""Settings of `sparsiflow send`."""

from dataclasses import MISSING, dataclass

from sparsiflow_sketches.errors import SettingsError

from .declare import duration, setting
from .service import topic_name
from .sketch import checked_dictionary_options


@dataclass(frozen=True, kw_only=True)
class SendSettings:
    topic: str = setting(MISSING, "where the updates go; made if missing", topic_name)
    kind: str | None = setting(
        None, "graph, rows, or a kind from a plugin (default: rows with --dictionary or a header op,row; else graph)"
    )
    dictionary: str | None = setting(None, "send rows, and check their numbers against this matrix", metavar="FILE")
    dictionary_options: str | None = setting(
        None, "how the dictionary is saved, as for run", checked_dictionary_options, metavar="PAIRS"
    )
    # A broker looks for transactions that have timed out every 10 s, so readers wait for 85 s at most.
    transaction_timeout: float = setting(
        75.0,
        "limit on the writing, and on how long a killed send holds up readers (default: 75s)",
        duration,
        metavar="TIME",
    )

    def __post_init__(self) -> None:
        if self.transaction_timeout < 1:
            raise SettingsError("--transaction-timeout must be at least 1s")
