"""Google's encoded polylines, many at a time and with no compiled kernel."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

_Array = np.ndarray[Any, np.dtype[Any]]
_OFFSET, _MORE = 63, 32


def encode_lines(points: _Array, sizes: Sequence[int] | _Array, decimals: int) -> list[str]:
    """`points` has the (lat, lon) rows of all lines, end to end."""
    whole, firsts = np.rint(points * 10**decimals).astype(np.int64), np.cumsum(sizes) - sizes
    steps = np.diff(whole, axis=0, prepend=0)
    steps[firsts] = whole[firsts]
    groups, counts = in_groups(zigzag(steps.reshape(-1)), 5)
    text = (groups + _OFFSET).tobytes().decode()
    cuts = np.append(0, np.cumsum(counts))[2 * np.append(firsts, len(points))].tolist()
    return [text[start:end] for start, end in itertools.pairwise(cuts)]


def decode_lines(texts: Sequence[str], decimals: int) -> tuple[_Array, _Array]:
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


def zigzag(numbers: _Array) -> _Array:
    """With the sign in the lowest bit."""
    return (numbers << 1) ^ (numbers >> 63)


def in_groups(numbers: _Array, bits: int) -> tuple[_Array, _Array]:
    """Each number in groups of bits, lowest first, all but the last flagged; and how many."""
    parts = numbers[:, None] >> np.arange(
        0, int(numbers.max(initial=0)).bit_length() + bits + 1, bits
    )
    is_used = parts[:, :-1] > 0
    is_used[:, 0] = True
    groups = parts[:, :-1] & ((1 << bits) - 1) | (parts[:, 1:] > 0) << bits
    return groups[is_used].astype(np.uint8), is_used.sum(axis=1)
