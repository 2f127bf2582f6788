"""Opens a log of any kind, plain or compressed, in any encoding. Its content tells its kind."""

import itertools
import logging
import re
from collections.abc import Iterator, Sequence
from datetime import tzinfo
from pathlib import Path
from typing import Any, NamedTuple, Union

import msgspec

from navd.core.navigator.events import (
    RECORDED,
    RECORDING_PATTERN,
    RECORDING_VERSION,
    Event,
    Start,
    Tiles,
    VehicleReport,
    upgraded,
)
from navd.support.errors import NavdError, NewerFormatError
from navd.support.streams import lines_of, open_stream
from navd.tracks.points import nmea_of, points_of_geojson, points_of_gpsd, points_of_xml, read_table

_EVENT_START = b'{"event":"'
_HEADER_VERSION = re.compile(rb'\{"event":"start".{0,200}?"version":(\d{1,9}),')
_CHANGED_EVENTS = (b'{"event":"command"', b'{"event":"resume"')  # since version 1
_ANY_EVENT: Any = Union[RECORDED]  # noqa: UP007 (`|` takes no tuple)
_LONGEST_EVENT = 256 << 20  # bytes: all the traffic that a car can hold, in base64
_XML_START = re.compile(rb"[^$]{0,400}?(?=<\?xml|<gpx|<kml|<!--)")  # after any title
_GPSD_REPORT = re.compile(rb'[{,]\s*"class"\s*:')
_GEOJSON = re.compile(rb'\s*\{.*"(?:features|geometry|geometries|coordinates)"\s*:', re.DOTALL)
_SENTENCE = re.compile(rb"\$[A-Z][A-Z0-9]{2,7},")
_BINARY = re.compile(rb"[\x01-\x08\x0e-\x19]")  # zeros alone are what a power cut leaves in a text
_HEAD_BYTES = 1 << 14  # a text with no sentence in this much is no NMEA log

log = logging.getLogger(__name__)


class Log(NamedTuple):
    """One of the first three."""

    nmea: Iterator[bytes] | None = None
    events: Iterator[Event] | None = None
    table: Iterator[bytes] | None = None
    reports: Sequence[VehicleReport] = ()  # that go with the sentences; each `at` is its GPS time


def open_log(name: str) -> Log:
    """`name` is a file, a folder of recordings, or `-` for standard input."""
    if Path(name).is_dir():
        if not (paths := sorted(Path(name).glob(RECORDING_PATTERN))):
            raise NavdError(f"The folder {name} holds no recording; name a log file.")
        # A power cut may have torn a file's last line.
        lines = (itertools.chain(open_stream(path)[1], [b"\n"]) for path in paths)
        return Log(events=_events(itertools.chain.from_iterable(lines), name))
    start, blocks = open_stream(Path(name))
    if _EVENT_START in start or (not start.strip(b"\0") and ".jsonl" in Path(name).suffixes):
        return Log(events=_events(blocks, name))
    if xml := _XML_START.match(start):
        blocks = itertools.chain([next(blocks)[xml.end() :]], blocks)
        return Log(nmea=nmea_of(points_of_xml(blocks), name))
    head = start = next(blocks)
    while len(head) < _HEAD_BYTES and not _SENTENCE.search(head) and (more := next(blocks, b"")):
        head += more
    blocks = itertools.chain([head], blocks)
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


def _events(blocks: Iterator[bytes], name: str) -> Iterator[Event]:
    decoder, damaged = msgspec.json.Decoder(_ANY_EVENT), 0
    files: dict[str, bytes] = {}
    for line in lines_of(blocks, _LONGEST_EVENT):
        if line is not None and not line.strip():
            continue
        if line and (header := _HEADER_VERSION.match(line)) and int(header[1]) > RECORDING_VERSION:
            raise _too_new(name, int(header[1]))
        try:
            # What a power cut leaves unwritten is zeros, and a whole line may follow them.
            text = (line or b"").rpartition(b"\0")[2]
            if text.startswith(_CHANGED_EVENTS):
                text = msgspec.json.encode(upgraded(msgspec.json.decode(text)))
            event = decoder.decode(text)
            if isinstance(event, Tiles):  # each of the feed's files is recorded only once
                known = files | event.files
                wanted = (file for tile in event.receipt.tiles.values() for file in tile.files())
                files = {file: known[file] for file in wanted}
                event = msgspec.structs.replace(event, files=files)
        except (msgspec.DecodeError, UnicodeDecodeError, KeyError, RecursionError):
            if not damaged:
                log.warning("Skipping a damaged line of %s.", name)
            damaged += 1
            continue
        if isinstance(event, Start) and event.version > RECORDING_VERSION:
            raise _too_new(name, event.version)
        yield event
    if damaged > 1:
        log.warning("In all, %d lines of %s were damaged.", damaged, name)


def _too_new(name: str, version: int) -> NewerFormatError:
    return NewerFormatError(f"The recording {name} has format {version}; upgrade navd.")
