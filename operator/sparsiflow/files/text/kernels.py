"""Compiled shortcuts for plain lines and cells. Whatever is not plain they leave to `records` and `values`."""

import numpy as np

from sparsiflow_sketches.base.arrays import Bools, Bytes, Floats, Ints
from sparsiflow_sketches.base.jit import inline, kernel

_TAB, _LF, _CR, _SPACE, _QUOTE, _MINUS, _ZERO = b'\t\n\r "-0'
_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])  # those that float64 holds exactly


@inline
def _byte(data: Bytes, at: int) -> int:
    return np.int64(data[np.uint64(at)])  # type: ignore[return-value]  # unsigned, to skip the test for wrapping


@inline
def _is_pad(byte: int, separator: int) -> bool:
    return byte == _SPACE or (byte == _TAB and separator != _TAB)


@inline
def _ends_line(byte: int) -> bool:
    return (byte == _LF) | (byte == _CR)


@kernel
def split(data: Bytes, separator: int, marks: Bools, start: Ints, end: Ints, lines: Ints) -> int:
    """Find the cells of each line, and return the number of rows, or -1 if a line is not plain.

    A plain line is empty, or has `len(start)` cells, of which one holds something, and no byte of `marks` in front.
    Its quotes enclose whole cells; doubled ones are undone in `data`. `lines` gets the line of each row, from 0.
    `data` ends with a line end, which stops every inner loop.
    """
    width, capacity = start.shape
    blanks = separator == _SPACE
    other = _TAB if blanks else separator
    at = row = line = 0
    while at < len(data):
        if _ends_line(_byte(data, at)):
            at += 2 if _byte(data, at) == _CR and at + 1 < len(data) and _byte(data, at + 1) == _LF else 1
            line += 1
            continue
        if row == capacity:
            return -1
        letters = 0
        for column in range(width):
            while _is_pad(_byte(data, at), separator):
                at += 1
            byte, first = _byte(data, at), at
            if (column == 0 and marks[byte]) or (blanks and _ends_line(byte)):
                return -1
            if byte == _QUOTE:
                first = last = at = at + 1
                while True:
                    byte = _byte(data, at)
                    if _ends_line(byte):
                        return -1
                    if byte == _QUOTE:
                        if _byte(data, at + 1) != _QUOTE:
                            break
                        at += 1
                    data[last] = byte
                    last, at = last + 1, at + 1
                at += 1
                if blanks and _byte(data, at) > _SPACE:
                    return -1
            else:
                while byte != separator and (byte > _CR or not (byte == other or _ends_line(byte))):
                    at += 1
                    byte = _byte(data, at)
                last = at
                while last > first and _is_pad(_byte(data, last - 1), separator):
                    last -= 1
            start[column, row], end[column, row] = first, last
            letters += last - first
            while _is_pad(_byte(data, at), separator):
                at += 1
            if column + 1 < width and not blanks:
                if _byte(data, at) != separator:
                    return -1
                at += 1
        if letters == 0 or not _ends_line(_byte(data, at)):
            return -1
        lines[row] = line
        row += 1
    return row


@kernel
def integers(data: Bytes, start: Ints, end: Ints, values: Ints) -> bool:
    """Whether every cell is a 64-bit integer, spelt as `str` spells it."""
    for row in range(len(start)):
        first, last = start[row], end[row]
        negative = first < last and _byte(data, first) == _MINUS
        first += negative
        if not 0 < last - first <= 19 or (_byte(data, first) == _ZERO and last - start[row] > 1):
            return False
        value = np.uint64(0)  # holds any 19 digits
        for at in range(first, last):
            digit = _byte(data, at) - _ZERO
            if not 0 <= digit <= 9:
                return False
            value = np.uint64(10) * value + np.uint64(digit)
        if value >= np.uint64(2**63) + np.uint64(negative):
            return False
        values[row] = np.uint64(0) - value if negative else value
    return True


@inline
def _halves(value: float) -> tuple[float, float]:
    """Two floats of 26 bits that add up to `value`, so that their products are exact (Dekker)."""
    scaled = value * (2.0**27 + 1)
    high = scaled - (scaled - value)
    return high, value - high


@inline
def _quotient(digits: int, power: float) -> float:
    """`digits / power` rounded once, as `float` rounds, or NaN if it is too near a tie to be sure.

    A delete finds its insert by the weight's bits, so one last bit must not depend on who read the cell.
    """
    near = float(digits)
    guess = near / power
    (a, b), (c, d), product = _halves(guess), _halves(power), guess * power
    lost = a * c - product + a * d + b * c + b * d
    correction = (near - product - lost + (digits - np.int64(near))) / power
    value = guess + correction * (1 + 1e-9)
    return float(value) if value == guess + correction * (1 - 1e-9) else np.nan


@kernel
def decimals(data: Bytes, start: Ints, end: Ints, mark: int, values: Floats) -> None:
    """Read cells like -12.5, of up to 18 significant digits, and give NaN for the others."""
    for row in range(len(start)):
        first, last = start[row], end[row]
        negative = first < last and _byte(data, first) == _MINUS
        digits, count, point = 0, 0, -1
        for at in range(first + negative, last):
            byte = _byte(data, at)
            if 0 <= byte - _ZERO <= 9 and digits < 10**17:
                digits, count = 10 * digits + byte - _ZERO, count + 1
            elif byte == mark and point < 0:
                point = count
            else:
                count = 0
                break
        if 0 < count < len(_POWERS_OF_TEN):
            value = _quotient(digits, _POWERS_OF_TEN[count - point if point >= 0 else 0])
            values[row] = -value if negative else value
        else:
            values[row] = np.nan


@kernel
def short_words(data: Bytes, start: Ints, end: Ints, keys: Ints) -> bool:
    """Whether every cell has at most eight bytes. If so, equal cells get equal keys."""
    for row in range(len(start)):
        if end[row] - start[row] > 8:
            return False
        key = 0
        for at in range(start[row], end[row]):
            key = key << 8 | _byte(data, at)
        keys[row] = key
    return True


@kernel
def first_distinct(data: Bytes, start: Ints, end: Ints, rows: Ints) -> int:
    """Fill `rows` with those whose cell is the first of its value, and return how many there are."""
    count = 0
    for row in range(len(start)):
        for earlier in rows[:count]:
            length, at = end[row] - start[row], 0
            if length == end[earlier] - start[earlier]:
                while at < length and _byte(data, start[row] + at) == _byte(data, start[earlier] + at):
                    at += 1
                if at == length:
                    break
        else:
            rows[count] = row
            count += 1
            if count == len(rows):
                break
    return count
