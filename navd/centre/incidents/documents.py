"""Tells a document's format from its content, and reads its records."""

import codecs
import itertools
import math
import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC
from functools import partial
from typing import Any, NamedTuple

import msgspec

from navd.centre.incidents import autobahn, datex, open511, wzdx
from navd.centre.incidents.periods import instant
from navd.centre.incidents.records import Record, dict_of, list_of
from navd.centre.incidents.trees import Pruner, first, tree_of
from navd.support.text import decoded, marked_encoding

LARGEST_XML, LARGEST_TEXT = 1 << 30, 256 << 20  # unpacked. Only XML is streamed
_BLOCK = 1 << 16
_DATEX_PARTS = ("d2LogicalModel", "messageContainer", "payload", "payloadPublication")
_DATEX_JSON = re.compile(r'"(?:\w+:)?(?:situations?|publicationCreator|D2Payload)"\s*:')


class Page(NamedTuple):
    """One document. It has records, or else it is a table or GeoJSON, whose text it has."""

    format: str
    records: list[Record]
    text: str = ""
    pagination: dict[str, Any] | None = None  # Open511's
    roads: tuple[str, ...] = ()  # that the Autobahn API has lists for


def read_page(blocks: Iterable[bytes], now: float, is_json: bool = False) -> Page:
    """Raises ValueError with a clause. `is_json` says that a table is not what was meant."""
    blocks = _unpacked(iter(blocks))
    head = b"".join(itertools.islice(blocks, 2))
    encoding = marked_encoding(head)
    start = head[:4096].decode(encoding or "latin-1", "ignore").lstrip()
    if start.startswith("<"):
        return _read_xml(itertools.chain([head], blocks), encoding, now)
    content = b"".join(_at_most(itertools.chain([head], blocks), LARGEST_TEXT))
    if not (is_json or start.startswith(("{", "["))):
        return Page("csv", [], decoded(content))
    try:
        text = decoded(content)
        return _read_json(msgspec.json.decode(text), text, now)
    except (msgspec.DecodeError, RecursionError) as error:
        raise ValueError(f"it is not valid JSON ({error})") from error


def _unpacked(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """A gzipped file may be gzipped again on its way."""
    for _ in range(2):
        head = next(blocks, b"")
        blocks = itertools.chain([head], blocks)
        if head.startswith(b"\x1f\x8b"):
            blocks = _inflated(blocks)
    return _at_most(blocks, LARGEST_XML)


def _inflated(blocks: Iterator[bytes]) -> Iterator[bytes]:
    inflater = zlib.decompressobj(31)
    try:
        for block in blocks:
            while block.strip(b"\0") or (block and not inflater.eof):
                inflater = zlib.decompressobj(31) if inflater.eof else inflater  # files joined
                yield from filter(None, [inflater.decompress(block, _BLOCK)])
                block = inflater.unused_data or inflater.unconsumed_tail
        yield inflater.flush()
    except zlib.error as error:
        raise ValueError("its gzip is damaged") from error
    if not inflater.eof:
        raise ValueError("its gzip is cut short")


def _at_most(blocks: Iterable[bytes], most: int) -> Iterator[bytes]:
    size = 0
    for block in blocks:
        if (size := size + len(block)) > most:
            raise ValueError(f"it is over the limit of {most >> 20:,} MiB")
        yield block


def _read_xml(blocks: Iterator[bytes], encoding: str | None, now: float) -> Page:
    if encoding:  # its mark counts, whatever it declares
        blocks = (text.encode() for text in codecs.iterdecode(blocks, encoding))
    blocks = itertools.chain([next(blocks).lstrip()], blocks)
    pruner, records = Pruner("situation", encoding and "utf-8"), list[Record]()
    for situation in pruner.trees(blocks):
        published = _published(pruner.outline.get("publicationTime"), now)
        records += datex.read_situation(situation, published, now)
    outline = pruner.outline
    kinds = {outline[part] for part in _DATEX_PARTS if part in outline}
    if "open511" in outline:
        raise ValueError("it is Open511's XML, and navd reads its JSON (ask for `format=json`)")
    if not (records or kinds):
        raise ValueError("it is XML, but not DATEX II")
    if not records and (others := sorted(kinds - {"", "SituationPublication"})):
        raise ValueError(f"it is a DATEX II {others[0]}, and navd reads a SituationPublication")
    return Page("datex2", records)


def _published(text: str | None, now: float) -> float:
    try:
        return time if math.isfinite(time := instant(text, lambda: UTC)) else now
    except ValueError:
        return now


def _read_json(document: Any, text: str, now: float) -> Page:
    members = dict_of(document)
    features = list_of(members.get("features"))
    is_wzdx = any("core_details" in dict_of(dict_of(one).get("properties")) for one in features[:1])
    if is_wzdx or not members.keys().isdisjoint(wzdx.HEADERS):
        return Page("wzdx", _each(features, wzdx.read_feature))
    if members.get("type") in ("FeatureCollection", "Feature"):
        return Page("geojson", [], text)
    if isinstance(members.get("events"), list):
        records = _each(members["events"], partial(open511.read_event, now=now))
        return Page("open511", records, pagination=dict_of(members.get("pagination")))
    if lists := [name for name in autobahn.LISTS if name in members]:
        readers = {name: partial(autobahn.read_item, listed_as=name, now=now) for name in lists}
        parts = (_each(list_of(members[name]), read) for name, read in readers.items())
        return Page("autobahn", [record for part in parts for record in part])
    if isinstance(roads := members.get("roads"), list):
        return Page("autobahn", [], roads=tuple(dict.fromkeys(str(one).strip() for one in roads)))
    if not _DATEX_JSON.search(text):
        raise ValueError(
            "it is JSON, but not GeoJSON, DATEX II, WZDx, Open511 or the Autobahn API's"
        )
    tree = tree_of("document", {"part": document})
    published = _published(first(tree, "publicationTime"), now)
    found = (datex.read_situation(one, published, now) for one in tree.iter("situation"))
    return Page("datex2", [record for part in found for record in part])


def _each(items: list[Any], read: Callable[..., None]) -> list[Record]:
    """A faulty record costs only itself."""
    records = [Record(f"record {number}") for number in range(1, len(items) + 1)]
    for item, record in zip(items, records, strict=True):
        try:
            read(dict_of(item), record=record)
        except (ValueError, TypeError, OverflowError) as cause:
            record.fault = (
                str(cause) if isinstance(cause, ValueError) else "a value has a wrong type"
            )
    return records
