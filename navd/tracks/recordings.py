"""A recording's events as lines of JSON, and back."""

import itertools
import json
import logging
import re
from collections.abc import Iterator
from typing import Any, Union

import msgspec

from navd.core.navigator.events import (
    RECORDED,
    RECORDING_VERSION,
    Event,
    Resume,
    RoutePlanned,
    Start,
    Tiles,
    upgraded,
)
from navd.support.errors import NavdError, NewerFormatError
from navd.support.streams import lines_of

_ANY_EVENT: Any = Union[RECORDED]  # noqa: UP007 (`|` takes no tuple)
_LONGEST_EVENT = 256 << 20  # bytes: all the traffic that a car can hold, in base64
_EVENT = re.compile(rb'[{,]\s*"event"\s*:\s*"(?:start|bytes|tick|clock|port|resume|vehicle)"')
_UPTIME = re.compile(rb'[{,]\s*"at"\s*:\s*\d')
_SPREAD_OUT = re.compile(rb"\s*(?:\[|\{\s*\n)")  # an array, or indented objects
_BETWEEN_OBJECTS = re.compile(r"[\s,\[\]]*")
_NEXT_OBJECT = re.compile(r"\n[ \t]{0,4}\{")

log = logging.getLogger(__name__)


class EventEncoder:
    """For one file, which need hold each of the feed's files only once."""

    def __init__(self) -> None:
        self._written: set[str] = set()

    def line(self, event: Event) -> bytes:
        if isinstance(event, RoutePlanned):
            event = RoutePlanned(event.at)
        elif isinstance(event, Tiles):
            new = {name: file for name, file in event.files.items() if name not in self._written}
            self._written = set(event.files)
            event = msgspec.structs.replace(event, files=new)
        return msgspec.json.encode(event) + b"\n"


def looks_like_a_recording(head: bytes) -> bool:
    """Whatever order and spacing a JSON tool has given its fields."""
    return b'{"event":"' in head[:512] or bool(_EVENT.search(head) and _UPTIME.search(head))


def read_events(blocks: Iterator[bytes], name: str) -> Iterator[Event]:
    decoder, damaged = msgspec.json.Decoder(_ANY_EVENT, strict=False), 0
    files: dict[str, bytes] = {}
    for line in _objects(blocks, name):
        if line is not None and not line.strip():
            continue
        try:
            # What a power cut leaves unwritten is zeros, and a whole line may follow them.
            event = _decoded(decoder, (line or b"").rpartition(b"\0")[2], name)
            if isinstance(event, Tiles):
                known = files | event.files
                wanted = (file for tile in event.receipt.tiles.values() for file in tile.files())
                files = {file: known[file] for file in wanted}
                event = msgspec.structs.replace(event, files=files)
        except (msgspec.DecodeError, UnicodeDecodeError, KeyError, RecursionError):
            if not damaged:
                log.warning("Skipping a damaged line of %s.", name)
            damaged += 1
            continue
        yield event
    if damaged > 1:
        log.warning("In all, %d lines of %s were damaged.", damaged, name)


def _decoded(decoder: "msgspec.json.Decoder[Event]", text: bytes, name: str) -> Event:
    try:
        if not isinstance(event := decoder.decode(text), Start | Resume):
            return event
    except msgspec.ValidationError:
        pass  # it may be of another version
    fields = msgspec.json.decode(text, type=dict[str, Any])
    kind, version = fields.get("event"), fields.get("version")
    if kind == "start" and isinstance(version, int) and version > RECORDING_VERSION:
        raise NewerFormatError(f"The recording {name} has format {version}; upgrade navd.")
    is_changed = kind in ("command", "resume")  # since version 1
    return decoder.decode(msgspec.json.encode(upgraded(fields)) if is_changed else text)


def _objects(blocks: Iterator[bytes], name: str) -> Iterator[bytes | None]:
    """The text of each event. None stands for one that cannot be read."""
    first = next(blocks, b"")
    blocks = itertools.chain([first], blocks)
    if not _SPREAD_OUT.match(first):
        yield from lines_of(blocks, _LONGEST_EVENT)
        return
    whole = bytearray()
    for block in blocks:
        whole += block
        if len(whole) > _LONGEST_EVENT:
            raise NavdError(f"{name} is too large to be indented; write one event on each line.")
    text, at, parser = whole.decode(errors="replace"), 0, json.JSONDecoder()
    while (space := _BETWEEN_OBJECTS.match(text, at)) and space.end() < len(text):
        try:
            at = parser.raw_decode(text, space.end())[1]
            yield text[space.end() : at].encode()
        except (ValueError, RecursionError):
            following = _NEXT_OBJECT.search(text, space.end())
            at = following.start() if following else len(text)
            yield None
