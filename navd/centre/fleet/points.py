"""From files of any kind to pieces of work that each give points, in any process."""

import functools
import logging
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from datetime import tzinfo
from pathlib import Path

import numpy as np

from navd.core.gps.receiver import Receiver
from navd.core.navigator.events import Bytes
from navd.support.errors import NavdError
from navd.support.jit import Array
from navd.support.streams import whole_lines
from navd.tracks.csv_tracks import NO_PLACE, NO_TIME, PIECE_BYTES, POINT, open_table
from navd.tracks.logs import open_log

Piece = Callable[[], tuple[Array, Counter[str]]]

log = logging.getLogger(__name__)


def files_under(paths: Iterable[Path]) -> list[Path]:
    """Each once. Hidden files and folders are passed over."""
    files: dict[Path, Path] = {}
    for path in paths:
        if not (path.exists() or str(path) == "-"):
            raise NavdError(f"There is no file or folder {path}; check the path.")
        inside = (
            file
            for file in sorted(path.rglob("*"))
            if file.is_file() and not any(p.startswith(".") for p in file.relative_to(path).parts)
        )
        files |= {file.resolve(): file for file in (inside if path.is_dir() else [path])}
    return list(files.values())


def pieces_of(path: Path, zone: tzinfo, tell_layout: Callable[[str], None]) -> Iterator[Piece]:
    opened = open_log(str(path))
    if opened.table:
        table, texts = open_table(path, opened.table, zone)
        tell_layout(table.describe())
        return (functools.partial(table.points, text) for text in texts)
    heard = (e.data.encode("latin-1") for e in opened.events or () if isinstance(e, Bytes))
    pieces = whole_lines(opened.nmea or heard, PIECE_BYTES)
    return (functools.partial(_points_of_nmea, *piece) for piece in enumerate(pieces))


def _points_of_nmea(number: int, data: bytes) -> tuple[Array, Counter[str]]:
    """Where time steps back, as between the tracks of one GPX file, a new track begins."""
    receiver = Receiver()
    cycles = receiver.feed(data) + receiver.finish()
    fixes = [(cycle.time, cycle.fix) for cycle in cycles if cycle.fix]
    points = np.array([(time, fix.lat, fix.lon, 0, 0, 0) for time, fix in fixes if time], POINT)
    steps_back = np.diff(points["time"], prepend=0) < -60
    points["track"] = (number << 32) + np.cumsum(steps_back)
    return points, Counter({NO_PLACE: len(cycles) - len(fixes), NO_TIME: len(fixes) - len(points)})
