"""Settings of `sparsiflow preview`, beside those of `run`."""

from dataclasses import dataclass

from .declare import setting, whole


@dataclass(frozen=True, kw_only=True)
class PreviewSettings:
    records: int = setting(10, "how many records to show", whole, metavar="N")
