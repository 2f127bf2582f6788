"""The objects of one or more extracts, each once.

Where extracts overlap, the newest version of an object counts. Of two copies of one version the
longer counts, since an extract may have clipped a way or a relation at its edge. The other pieces
of a clipped way can be read afterwards.
"""

import re
from array import array
from collections.abc import Callable, Iterator, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import osmium

from navd.maps.osm.edits import deleted_objects
from navd.support.errors import NavdError

_REPORT_EVERY = 4096  # objects
# As Overpass and Osmosis write it.
_XML_DATE = re.compile(rb"<(?:meta|osm) [^>]*?\b(?:osm_base|timestamp)=[\"']([\w:.+-]+)")


class _File(NamedTuple):
    path: Path
    osmium: Any
    deleted: set[tuple[str, int]]
    outdone: set[tuple[str, int]]  # by a copy in another file
    pieces: set[int]  # the outdone ways that have that copy's version, and other nodes


def _stated_date(file: _File) -> datetime | None:
    with osmium.io.Reader(file.osmium, osmium.osm.NOTHING) as reader:
        header = reader.header()
    with file.path.open("rb") as start:
        in_xml = _XML_DATE.search(start.read(2048))
    text = header.get("osmosis_replication_timestamp") or header.get("timestamp")
    try:
        date = datetime.fromisoformat(text or (in_xml[1].decode() if in_xml else ""))
        return date.astimezone(UTC) if date.tzinfo else date.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        return None


class Sources:
    def __init__(self, formats: Mapping[Path, str], report: Callable[[str], None]) -> None:
        # osmium would fetch a name that looks like a URL.
        self._files = [
            _File(
                path,
                osmium.io.File(str(path.resolve()), form),
                deleted_objects(path, form),
                set(),
                set(),
            )
            for path, form in formats.items()
        ]
        self._report = report
        self.deleted = set().union(*(file.deleted for file in self._files))
        self.path = self._files[0].path  # of the file that is being read
        if len(self._files) > 1:
            for letter, entities in zip(
                "nwr", (osmium.osm.NODE, osmium.osm.WAY, osmium.osm.RELATION), strict=True
            ):
                self._choose_copies(letter, entities)
        self.clipped_ways = set().union(*(file.pieces for file in self._files))

    def objects(self, noun: str, entities: Any, *handlers: Any) -> Iterator[Any]:
        for file in self._files:
            skipped = self.deleted | file.outdone
            for item in self._read(file, f"Reading {noun}", entities, handlers):
                is_skipped = skipped and (item.type_str(), item.id) in skipped
                if not (is_skipped or item.deleted):
                    yield item

    def other_pieces(self, *handlers: Any) -> Iterator[Any]:
        for file in self._files:
            if file.pieces:
                wanted = osmium.filter.IdFilter(file.pieces), *handlers
                yield from self._read(file, "Reading ways", osmium.osm.WAY, wanted)

    def data_date(self) -> str | None:
        """That of the oldest extract, if each states one."""
        dates = [_stated_date(file) for file in self._files]
        return None if None in dates else f"{min(filter(None, dates)):%Y-%m-%dT%H:%M:%SZ}"

    def history_error(self) -> NavdError:
        return NavdError(
            f"{self.path} is a history file, with several versions of its objects; "
            "make an extract of it with `osmium time-filter`."
        )

    def _read(self, file: _File, stage: str, entities: Any, handlers: Any) -> Iterator[Any]:
        self.path = file.path
        try:
            with osmium.io.Reader(file.osmium, entities) as reader:
                if reader.header().has_multiple_object_versions:
                    raise self.history_error()
                for count, item in enumerate(osmium.OsmFileIterator(reader, *handlers)):
                    if count % _REPORT_EVERY == 0:
                        self._report(f"{stage}: {count:,}")
                    yield item
        except (RuntimeError, ValueError, osmium.InvalidLocationError) as error:
            raise self.broken_error(error) from error

    def broken_error(self, cause: Exception) -> NavdError:
        return NavdError(
            f"{self.path} is not a whole OpenStreetMap file ({cause}); download or export it again."
        )

    def _choose_copies(self, letter: str, entities: Any) -> None:
        rows = array("q")  # id, version, length, file, first node
        tagged = (osmium.filter.EmptyTagFilter(),) if letter == "n" else ()
        for number, file in enumerate(self._files):
            for item in self._read(file, "Comparing the extracts", entities, tagged):
                length = len(item.nodes if letter == "w" else item.members if letter == "r" else ())
                first = item.nodes[0].ref if letter == "w" and length else 0
                rows.extend((item.id, item.version, length, number, first))
        table = np.frombuffer(rows, np.int64).reshape(-1, 5)
        ids, versions, lengths, files, firsts = table[np.lexsort(table.T[3::-1])].T
        best = np.searchsorted(ids, ids, "right") - 1
        is_piece = (versions > 0) & (versions == versions[best]) & (firsts > 0)
        is_piece &= (lengths != lengths[best]) | (firsts != firsts[best])
        for way_id, file, has_more in np.column_stack((ids, files, is_piece))[
            files != files[best]
        ].tolist():
            if way_id < 0:
                raise NavdError(
                    "Two extracts hold an editor's new objects, whose ids clash; "
                    "merge them in the editor first."
                )
            self._files[file].outdone.add((letter, way_id))
            if has_more:
                self._files[file].pieces.add(way_id)
