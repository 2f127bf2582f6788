"""Brings each track's points together on disk, so that memory does not grow with the input."""

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from navd.core.traffic.week import DAY_S
from navd.support.jit import Array
from navd.tracks.csv_tracks import POINT

_BUCKETS = 128
_WINDOW_S = 300
_ODD = np.uint64(0x9E3779B97F4A7C15)


class Spool(contextlib.ExitStack):
    """A track is cut at midnight UTC, so that a vehicle's year need not fit in memory."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        files = (tempfile.TemporaryFile(dir=folder) for _ in range(_BUCKETS))  # noqa: SIM115
        self._buckets = [self.enter_context(file) for file in files]
        self.count = 0

    def add(self, points: Array, file_number: int) -> None:
        """Tracks in different files are kept apart, though they may have one name."""
        points = points.copy()
        points["track"] = _mixed(points["track"], points["time"] // DAY_S, np.array(file_number))
        buckets = points["track"] % _BUCKETS
        for bucket in np.unique(buckets).tolist():
            self._buckets[bucket].write(points[buckets == bucket].tobytes())
        self.count += len(points)

    def batches(self, size: int) -> Iterator[Array]:
        """About that many points at a time, of whole tracks, each in order of time."""
        held = np.zeros(0, POINT)
        for file in self._buckets:
            file.seek(0)
            points = np.frombuffer(file.read(), POINT)
            file.truncate(0)
            order = np.lexsort([points[field] for field in ("lon", "lat", "time", "track")])
            held = np.concatenate((held, points[order]))
            while len(held) >= size:
                end = size + np.count_nonzero(held["track"][size:] == held["track"][size - 1])
                yield held[:end]
                held = held[end:]
        if len(held):
            yield held


def windows_of(points: Array) -> tuple[Array, Array]:
    """Each point's five minutes of its track, and the hashes of each such window's two ends.

    An export that overlaps an earlier one shares at least one end of each window with it.
    """
    windows = _mixed(points["track"], points["time"] // _WINDOW_S)
    is_first = np.append(True, windows[1:] != windows[:-1])
    first = np.flatnonzero(is_first)
    ends = points[np.column_stack((first, np.append(first[1:], len(points)) - 1))]
    places = (np.rint(ends[field] * 1e6) for field in ("lat", "lon"))
    hashes = _mixed(ends["vehicle"], np.rint(ends["time"]), *places)
    return np.cumsum(is_first) - 1, hashes.view(np.int64)


def _mixed(hashes: Array, *numbers: Array) -> Array:
    for number in numbers:
        hashes = (hashes + number.astype(np.int64).view(np.uint64)) * _ODD
        hashes = (hashes ^ hashes >> np.uint64(31)) * _ODD
        hashes ^= hashes >> np.uint64(29)
    return hashes
