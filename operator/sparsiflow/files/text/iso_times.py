"""A compiled shortcut for times like 2026-03-01T12:00:00.5+01:00. It leaves any other spelling to Python."""

import numpy as np

from sparsiflow_sketches.base.arrays import Bytes, Ints
from sparsiflow_sketches.base.jit import inline, kernel

_NO_TIME = -(2**63)  # NaT
_DASH, _COLON, _POINT, _PLUS, _SPACE, _T, _Z, _U, _C, _ZERO = b"-:.+ TZUC0"
_MONTH_DAYS = np.array([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_DAYS_BEFORE = np.cumsum(_MONTH_DAYS)
_DAYS_TO_1970 = 719_162


@kernel
def iso_times(data: Bytes, start: Ints, end: Ints, times: Ints) -> None:
    """Milliseconds since 1970, or NaT."""
    for row in range(len(start)):
        at, last = start[row], end[row]
        days = _days(data, at) if last - at == 10 or last - at >= 19 else -1
        clock = 0 if days < 0 or last - at == 10 else _clock(data, at + 10, last)
        times[row] = _NO_TIME if days < 0 or clock == _NO_TIME else (days - _DAYS_TO_1970) * 86_400_000 + clock


@inline
def _two(data: Bytes, at: int) -> int:
    """The value of two digits, or one that fails every test of a range."""
    tens, ones = np.int64(data[at]) - _ZERO, np.int64(data[at + 1]) - _ZERO
    return int(10 * tens + ones) if 0 <= tens <= 9 and 0 <= ones <= 9 else 10_000


@inline
def _days(data: Bytes, at: int) -> int:
    """Since the first day of the year 1, or -1."""
    year, month, day = 100 * _two(data, at) + _two(data, at + 2), _two(data, at + 5), _two(data, at + 8)
    if data[at + 4] != _DASH or data[at + 7] != _DASH or not 1 <= year <= 9999 or not 1 <= month <= 12:
        return -1
    leap, past = year % 4 == 0 and (year % 100 != 0 or year % 400 == 0), year - 1
    if not 1 <= day <= _MONTH_DAYS[month] + (leap and month == 2):
        return -1
    before = 365 * past + past // 4 - past // 100 + past // 400
    return int(before + _DAYS_BEFORE[month - 1] + (leap and month > 2) + day - 1)


@inline
def _clock(data: Bytes, at: int, last: int) -> int:
    """The milliseconds from midnight in UTC that `T12:00:00`, a fraction and a zone spell."""
    hour, minute, second = _two(data, at + 1), _two(data, at + 4), _two(data, at + 7)
    spelt = (data[at] == _T or data[at] == _SPACE) and data[at + 3] == _COLON and data[at + 6] == _COLON
    if not spelt or hour > 23 or minute > 59 or second > 59:
        return _NO_TIME
    clock, at, worth = 1000 * (3600 * hour + 60 * minute + second), at + 9, 100
    if at + 1 < last and data[at] == _POINT and _ZERO <= data[at + 1] <= _ZERO + 9:
        at += 1
        while at < last and _ZERO <= data[at] <= _ZERO + 9:
            clock, at, worth = clock + worth * (int(data[at]) - _ZERO), at + 1, worth // 10
    left = last - at
    if left == 0 or (left == 1 and data[at] == _Z):
        return clock
    if left == 4 and data[at] == _SPACE and data[at + 1] == _U and data[at + 2] == _T and data[at + 3] == _C:
        return clock
    if not (left == 3 or left == 5 or (left == 6 and data[at + 3] == _COLON)):
        return _NO_TIME
    hour, minute = _two(data, at + 1), _two(data, last - 2) if left > 3 else 0
    if hour > 23 or minute > 59 or (data[at] != _PLUS and data[at] != _DASH):
        return _NO_TIME
    return clock + (60 * hour + minute) * (60_000 if data[at] == _DASH else -60_000)
