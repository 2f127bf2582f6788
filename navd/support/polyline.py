"""Google's encoded polylines, many at a time."""

from collections.abc import Sequence

import numpy as np

from navd.support.jit import Array, Float64Array, Int64Array, UInt8Array, inlined, kernel

_OFFSET, _MORE = 63, 32
_MOST_LETTERS = 14  # that one point can take
_SPACE = ord(" ")


def encode_lines(points: Array, spans: Array, decimals: int = 6) -> list[str]:
    """A line for each (first, last) span of the (lat, lon) rows. One point is given twice.

    The spans may cover the points at most twice over.
    """
    letters = np.empty(_MOST_LETTERS * 2 * (len(points) + 2 * len(spans)), np.uint8)
    count = _encode(points, spans, 10.0**decimals, letters)
    return letters[:count].tobytes().decode().split(" ")[:-1]


def decode_lines(texts: Sequence[str], decimals: int) -> tuple[Array, Array]:
    """The (lat, lon) rows of all lines, and the line of each. Raises ValueError."""
    groups = np.frombuffer("".join(texts).encode("ascii"), np.uint8).astype(np.int64) - _OFFSET
    if not len(groups) or groups[-1] >= _MORE or groups.min() < 0:
        raise ValueError("it is not a polyline")
    lasts = np.flatnonzero(groups < _MORE)
    starts = np.append(0, lasts[:-1] + 1)
    places = np.arange(len(groups)) - np.repeat(starts, lasts - starts + 1)
    folded = np.add.reduceat((groups & 31) << (5 * places.clip(max=11)), starts)
    steps = ((folded >> 1) ^ -(folded & 1)).reshape(-1, 2)
    line = np.searchsorted(np.cumsum([len(text) for text in texts]), starts[::2], "right")
    sums = np.cumsum(steps, axis=0)
    return (sums - (sums - steps)[np.searchsorted(line, line)]) / 10**decimals, line


def decode_polyline(text: str) -> list[tuple[float, float]]:
    """With six decimals."""
    return [(lat, lon) for lat, lon in decode_lines([text], 6)[0].tolist()]


@kernel
def _encode(points: Float64Array, spans: Int64Array, scale: float, letters: UInt8Array) -> int:
    """Returns the number of letters. A space ends each line."""
    count = 0
    for span in range(len(spans)):
        first, last = spans[span, 0], spans[span, 1]
        y = x = 0
        for row in range(first, max(last, first + 1) + 1):
            to_y = int(np.rint(points[min(row, last), 0] * scale))
            to_x = int(np.rint(points[min(row, last), 1] * scale))
            count = _put(letters, _put(letters, count, to_y - y), to_x - x)
            y, x = to_y, to_x
        letters[count], count = _SPACE, count + 1
    return count


@inlined
def _put(letters: UInt8Array, count: int, value: int) -> int:
    value = ~(value << 1) if value < 0 else value << 1
    while value >= _MORE:
        letters[count] = (_MORE | (value & 31)) + _OFFSET
        value, count = value >> 5, count + 1
    letters[count] = value + _OFFSET
    return count + 1
