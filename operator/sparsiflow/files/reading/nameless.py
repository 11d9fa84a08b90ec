"""Headers that say nothing: the names that data frames and databases give to columns without one."""

import re
from collections.abc import Sequence

_NUMBERED = re.compile(
    r"((?:\w+\.)?_?(?:column|col|field|var|attr|unnamed|expr|[cfvx])?[ _.:$#]*|\.\.\.|[a-z0-9]+_field_)([0-9]{1,3})_?",
    re.IGNORECASE,
)
_UNNAMED = re.compile(r"|x|\?column\?|\(no column name\)|values?|size", re.IGNORECASE)
_INDEX = re.compile(r"|unnamed: ?0(?:\.\d)?|index|level_0|__index_level_\d+__", re.IGNORECASE)
_MAYBE_INDEX = re.compile(r"x|\.\.\.1|#|row_?(?:id|nr|num|number|index|\.?names?)?|rn|id", re.IGNORECASE)


def is_nameless(name: str) -> bool:
    """As `V3`, `_c2`, `f0_`, `0` or `?column?`."""
    return bool(_NUMBERED.fullmatch(name) or _UNNAMED.fullmatch(name))


def counts_columns(header: Sequence[str]) -> bool:
    """As `column0,column1`, `V1,V2,V3` or `0,1`."""
    matches = [match for name in header if (match := _NUMBERED.fullmatch(name))]
    if len(matches) < max(2, len(header)) or len({re.sub(".*_field_", "", match[1]) for match in matches}) > 1:
        return False
    numbers = [int(match[2]) for match in matches]
    return numbers[0] <= (2 if matches[0][1] else 0) and numbers == list(range(numbers[0], numbers[0] + len(numbers)))


def is_index(name: str, cells: Sequence[str] = ()) -> bool:
    """Whether a column is a data frame's index. Under some names it must also be seen to count the rows."""
    return bool(_INDEX.fullmatch(name)) or (bool(_MAYBE_INDEX.fullmatch(name)) and counts_rows(cells))


def counts_rows(cells: Sequence[str]) -> bool:
    top = list(cells[:100])
    return len(top) > 1 and top[0] in ("0", "1") and top == [str(int(top[0]) + at) for at in range(len(top))]
