"""Opens a log of any kind: NMEA or GPX, plain or compressed, in any encoding; or a recording."""

import itertools
import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import msgspec

from navd.core.navigator.events import RECORDING_PATTERN, RECORDING_VERSION, Event, Start, Tiles
from navd.support.errors import NavdError, NewerFormatError
from navd.support.streams import open_stream
from navd.tracks.gpx import nmea_of_gpx

_RECORDING_START = b'{"event":"start"'
_XML_START = re.compile(rb"[^$]{0,400}?(?=<\?xml|<gpx|<!--)")  # after any title
_SENTENCE = re.compile(rb"\$[A-Z][A-Z0-9]{2,7},")

log = logging.getLogger(__name__)


class Log(NamedTuple):
    """One of the three."""

    nmea: Iterator[bytes] | None = None
    events: Iterator[Event] | None = None
    table: Iterator[bytes] | None = None


def open_log(name: str) -> Log:
    """`name` is a file, a folder of recordings, or `-` for standard input."""
    if Path(name).is_dir():
        if not (paths := sorted(Path(name).glob(RECORDING_PATTERN))):
            raise NavdError(f"The folder {name} holds no recording; name a log file.")
        # A power cut may have torn a file's last line.
        lines = (itertools.chain(open_stream(path)[1], [b"\n"]) for path in paths)
        return Log(events=_events(itertools.chain.from_iterable(lines), name))
    start, blocks = open_stream(Path(name))
    if start.startswith(_RECORDING_START):
        return Log(events=_events(blocks, name))
    if xml := _XML_START.match(start):
        blocks = itertools.chain([next(blocks)[xml.end() :]], blocks)
        return Log(nmea=nmea_of_gpx(blocks, name))
    is_table = b"\0" not in start and not _SENTENCE.search(start)
    return Log(table=blocks) if is_table else Log(nmea=blocks)


def _events(blocks: Iterator[bytes], name: str) -> Iterator[Event]:
    decoder, rest = msgspec.json.Decoder(Event), b""
    files: dict[str, bytes] = {}
    for block in itertools.chain(blocks, (b"\n",)):
        *lines, rest = (rest + block).split(b"\n")
        for line in filter(bytes.strip, lines):
            try:
                event = decoder.decode(line)
                if isinstance(event, Tiles):  # each of the feed's files is recorded only once
                    known = files | event.files
                    files = {
                        file: known[file]
                        for tile in event.receipt.tiles.values()
                        for file in tile.files()
                    }
                    event = msgspec.structs.replace(event, files=files)
            except (msgspec.DecodeError, UnicodeDecodeError, KeyError) as error:
                if line.startswith(_RECORDING_START):
                    raise NavdError(
                        f"The recording {name} has a damaged or newer header; upgrade navd."
                    ) from error
                log.warning("Skipping a damaged line of %s.", name)
                continue
            if isinstance(event, Start) and event.version > RECORDING_VERSION:
                raise NewerFormatError(
                    f"The recording {name} has format {event.version}; upgrade navd."
                )
            yield event
