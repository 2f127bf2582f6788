"""Opens a log of any kind, plain or compressed, in any encoding. Its content tells its kind."""

import itertools
import re
from collections.abc import Iterator, Sequence
from datetime import tzinfo
from pathlib import Path
from typing import NamedTuple

from navd.core.navigator.events import RECORDING_PATTERN, Event, VehicleReport
from navd.support.errors import NavdError
from navd.support.streams import open_stream
from navd.tracks.points import nmea_of, points_of_geojson, points_of_gpsd, points_of_xml, read_table
from navd.tracks.recordings import looks_like_a_recording, read_events

_XML_START = re.compile(rb"[^$]{0,400}?(?=<\?xml|<gpx|<kml|<!--)")  # after any title
_GPSD_REPORT = re.compile(rb'[{,]\s*"class"\s*:')
_GEOJSON = re.compile(rb'\s*\{.*"(?:features|geometry|geometries|coordinates)"\s*:', re.DOTALL)
_SENTENCE = re.compile(rb"\$[A-Z][A-Z0-9]{2,7},")
_BINARY = re.compile(rb"[\x01-\x08\x0e-\x19]")  # zeros alone are what a power cut leaves in a text
_HEAD_BYTES = 1 << 14  # a text with no sentence in this much is no NMEA log


class Log(NamedTuple):
    """One of the first three."""

    nmea: Iterator[bytes] | None = None
    events: Iterator[Event] | None = None
    table: Iterator[bytes] | None = None
    reports: Sequence[VehicleReport] = ()  # that go with the sentences; each `at` is its GPS time


def open_log(name: str) -> Log:
    """`name` is a file, a folder of recordings, or `-` for standard input."""
    if Path(name).is_dir():
        files = (read_events(open_stream(path)[1], str(path)) for path in recordings_in(Path(name)))
        return Log(events=itertools.chain.from_iterable(files))
    start, blocks = open_stream(Path(name))
    is_blank = not start.strip(b"\0") and ".jsonl" in Path(name).suffixes
    if is_blank or looks_like_a_recording(start):
        return Log(events=read_events(blocks, name))
    if xml := _XML_START.match(start):
        blocks = itertools.chain([next(blocks)[xml.end() :]], blocks)
        return Log(nmea=nmea_of(points_of_xml(blocks), name))
    head = start = next(blocks)
    while len(head) < _HEAD_BYTES and not _SENTENCE.search(head) and (more := next(blocks, b"")):
        head += more
    blocks = itertools.chain([head], blocks)
    if looks_like_a_recording(head):
        return Log(events=read_events(blocks, name))
    if _GEOJSON.match(head):
        return Log(nmea=nmea_of(points_of_geojson(blocks, name), name))
    if _SENTENCE.search(head) or _BINARY.search(start) or not head.strip(b"\0 \t\r\n"):
        return Log(nmea=blocks)
    if _GPSD_REPORT.search(head):
        return Log(nmea=nmea_of(points_of_gpsd(blocks), name))
    return Log(table=blocks)


def open_for_replay(name: str, zone: tzinfo) -> Log:
    """With a table turned into sentences. `zone` is for its times that name none."""
    opened = open_log(name)
    if opened.table:
        points, reports = read_table(Path(name), opened.table, zone)
        return Log(nmea=nmea_of(points, name), reports=reports)
    return opened


def recordings_in(folder: Path) -> list[Path]:
    """The files that a daemon wrote there, oldest first. They may have been gzipped since."""
    found = (path for end in (".gz", "") for path in folder.glob(RECORDING_PATTERN + end))
    by_number = {path.name.removesuffix(".gz"): path for path in found}
    if not by_number:
        raise NavdError(
            f"The folder {folder} holds no recording under a name that --record gives; "
            "name one file in it."
        )
    return sorted(by_number.values())
