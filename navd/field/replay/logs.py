"""Opens a log of any kind: NMEA or GPX, plain or compressed, in any encoding; or a recording."""

import codecs
import contextlib
import gzip
import itertools
import logging
import re
import sys
import zlib
from collections.abc import Iterator
from io import BufferedReader
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from navd.core.navigator.events import RECORDING_PATTERN, RECORDING_VERSION, Event, Start, Tiles
from navd.field.replay.gpx import nmea_of_gpx
from navd.support.errors import NavdError, NewerFormatError, reason
from navd.support.text import marked_encoding

_BLOCK = 1 << 14
_START = 512
_RECORDING_START = b'{"event":"start"'
_XML_START = re.compile(rb"[^$]{0,400}?(?=<\?xml|<gpx|<!--)")  # after any title
_ARCHIVES = (b"PK\x03\x04", b"BZh", b"\xfd7zXZ", b"7z\xbc\xaf", b"\x28\xb5\x2f\xfd")

log = logging.getLogger(__name__)


class Log(NamedTuple):
    """One of the two."""

    nmea: Iterator[bytes] | None = None
    events: Iterator[Event] | None = None


def open_log(name: str) -> Log:
    """`name` is a file, a folder of recordings, or `-` for standard input."""
    paths = sorted(Path(name).glob(RECORDING_PATTERN)) if Path(name).is_dir() else [Path(name)]
    if not paths:
        raise NavdError(f"The folder {name} holds no recording; name a log file.")
    start, blocks = _peek(
        itertools.chain.from_iterable(_blocks(path, len(paths) > 1) for path in paths)
    )
    if encoding := marked_encoding(start):
        texts = codecs.iterdecode(blocks, encoding, errors="replace")
        start, blocks = _peek(text.encode(errors="replace") for text in texts)
    if start.startswith(_RECORDING_START):
        return Log(events=_events(blocks, name))
    if start.startswith(_ARCHIVES):
        raise NavdError(f"{name} is packed with something other than gzip; unpack it first.")
    if xml := _XML_START.match(start):
        blocks = itertools.chain([next(blocks)[xml.end() :]], blocks)
        return Log(nmea=nmea_of_gpx(blocks, name))
    return Log(nmea=blocks)


def _peek(blocks: Iterator[bytes]) -> tuple[bytes, Iterator[bytes]]:
    start = b""
    while len(start) < _START and b"$G" not in start and (block := next(blocks, None)) is not None:
        start += block
    return start, itertools.chain((start,), blocks)


def _blocks(path: Path, ends_line: bool) -> Iterator[bytes]:
    try:
        with contextlib.ExitStack() as stack:
            raw = sys.stdin.buffer if str(path) == "-" else stack.enter_context(path.open("rb"))
            assert isinstance(raw, BufferedReader)
            file: Any = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(b"\x1f\x8b") else raw
            while block := file.read1(_BLOCK):
                yield block
    except (EOFError, zlib.error, gzip.BadGzipFile):
        log.warning("%s is cut short or damaged; what could be unpacked is used.", path)
    except OSError as error:
        raise NavdError(f"Cannot read the log {path}: {reason(error)}; check the path.") from error
    if ends_line:  # a power cut may have torn the file's last line
        yield b"\n"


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
