"""Settings of `sparsiflow send`."""

from dataclasses import MISSING, dataclass

from .declare import setting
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
