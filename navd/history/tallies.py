"""The times of single cars, kept in SQLite so that each lot and its receipt are saved as one.

A *lot* is a blob of tallies for one tile, period and origin. Lots are only added, and now and then
merged. A *receipt* is the hash of something that has been counted, so that it is not counted again.
"""

import contextlib
import enum
import logging
import sqlite3
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from navd.core.evidence.estimate import by_recency, clipped_by_count
from navd.core.evidence.traversals import (
    BINS_PER_WEEK,
    NO_TALLIES,
    PERIOD_DAYS,
    Tallies,
    Traversals,
    summed,
    tallies_by_period,
)
from navd.core.evidence.witnesses import NO_WITNESSES, ROAD, pruned, roads_seen_by, witnesses_of
from navd.core.roads.model import road_of
from navd.core.roads.packing import from_planes, to_planes
from navd.core.roads.roadmap import RoadMap
from navd.core.settings import MOST_WITNESSES
from navd.core.traffic import feed
from navd.core.traffic.profiles import distinct_rows
from navd.core.traffic.road_keys import (
    KEY_COLUMNS,
    KEY_LENGTH,
    LENGTH_UNIT_M,
    keys_of,
    locate,
    segments_of_rows,
)
from navd.core.traffic.week import DAY_S
from navd.support.errors import DamagedError, NavdError, NewerFormatError
from navd.support.jit import Array
from navd.support.versions import Versioned

VERSION = 1
KEPT_PERIODS = 14  # a year and a month
_MOST_LOTS = 24  # of one tile, period and origin
_MOST_UNPRUNED = 200_000  # witnesses, so that a merge's memory does not grow with the input
_SCHEMA = f"""
PRAGMA journal_mode = WAL;
PRAGMA synchronous = FULL;
CREATE TABLE IF NOT EXISTS lots (
    id INTEGER PRIMARY KEY AUTOINCREMENT, tile TEXT, period INTEGER, origin TEXT, content BLOB);
CREATE INDEX IF NOT EXISTS lots_by_tile ON lots (tile, period, origin);
CREATE TABLE IF NOT EXISTS receipts (hash INTEGER PRIMARY KEY, kept_until INTEGER);
PRAGMA user_version = {VERSION};
"""

log = logging.getLogger(__name__)


class Origin(enum.StrEnum):
    FLEET = "fleet"  # tracks that the server's owner chose
    SHARED = "shared"  # reports from any car


class _Lot(Versioned):
    keys: bytes
    rows: bytes  # for each tally, its key's number times the bins in a week, plus its bin
    counts: bytes  # float32, as are the seconds
    seconds: bytes
    witnesses: tuple[bytes, bytes, bytes] | None = None  # columns. Version 0.2.0 kept none


class TallyStore:
    """For one thread. Several may use one file at once."""

    def __init__(self, path: Path, road_map: RoadMap) -> None:
        self._path, self._map = path, road_map
        with self._errors():
            self._db = sqlite3.connect(self._path, timeout=120, check_same_thread=False)
            if (version := self._db.execute("PRAGMA user_version").fetchone()[0]) > VERSION:
                raise NewerFormatError(f"{self._path} has format {version}; upgrade navd.")
            self._db.executescript(_SCHEMA)

    def close(self) -> None:
        self._db.close()

    def known(self, receipts: list[int]) -> set[int]:
        query = "SELECT hash FROM receipts WHERE hash IN (SELECT value FROM json_each(?))"
        with self._errors():
            return {receipt for (receipt,) in self._db.execute(query, (str(receipts),))}

    def add(
        self,
        traversals: Traversals,
        origin: Origin,
        receipts: Iterable[int],
        kept_until: float | None = None,
    ) -> None:
        """All or nothing is stored. Receipts with no end are kept for ever."""
        witnesses = witnesses_of(traversals)
        lots = [
            (
                tile,
                period,
                origin,
                self._lot_of(Tallies(*(column[rows] for column in tallies)), witnesses),
            )
            for period, tallies in tallies_by_period(self._map, traversals).items()
            for tile, rows in feed.split_segments(self._map, tallies.segments).items()
        ]
        with self._errors(), self._db:
            self._db.executemany("INSERT INTO lots VALUES (NULL, ?, ?, ?, ?)", lots)
            rows = ((receipt, kept_until) for receipt in receipts)
            self._db.executemany("INSERT OR IGNORE INTO receipts VALUES (?, ?)", rows)

    def newest_lots(self) -> dict[tuple[str, str], int]:
        """For each tile and origin, a number that changes whenever it gains evidence."""
        query = "SELECT tile, origin, max(id) FROM lots GROUP BY 1, 2"
        with self._errors():
            return {(tile, origin): lot for tile, origin, lot in self._db.execute(query)}

    def tallies(self, tile: str, now: float, min_vehicles: int) -> Tallies:
        """Of the roads that enough vehicles have driven.

        Periods that are still to come would outweigh all others, so they count only if alone.
        """
        totals, shown = [], [np.zeros(0, np.int64)]
        with self._errors():
            past, future = self._periods(tile, now)
            for origin in Origin:  # one car may be in both, so each must have enough by itself
                witnesses = [NO_WITNESSES]
                periods = (self._period(tile, one, origin, witnesses) for one in past or future)
                totals.append(by_recency(periods))
                shown.append(roads_seen_by(np.vstack(witnesses), min_vehicles))
        total = summed([totals[0], clipped_by_count(self._map, totals[1])])
        is_shown = np.isin(total.segments, np.concatenate(shown))
        return Tallies(*(column[is_shown] for column in total))

    def tidy(self, now: float) -> None:
        """Merge small lots, and forget old periods and receipts."""
        crowded = "SELECT tile, period, origin FROM lots GROUP BY 1, 2, 3 HAVING count(*) > ?"
        with self._errors():
            for group in self._db.execute(crowded, (_MOST_LOTS,)).fetchall():
                self._merge(group)
            with self._db:
                self._db.execute("DELETE FROM receipts WHERE kept_until < ?", (now,))
                for (tile,) in self._db.execute("SELECT DISTINCT tile FROM lots").fetchall():
                    old = (p for side in self._periods(tile, now) for p in side[:-KEPT_PERIODS])
                    query = "DELETE FROM lots WHERE tile = ? AND period = ?"
                    self._db.executemany(query, [(tile, period) for period in old])

    def _periods(self, tile: str, now: float) -> tuple[list[int], list[int]]:
        """Those that have begun, and those to come."""
        query = "SELECT DISTINCT period FROM lots WHERE tile = ? ORDER BY period"
        periods = [period for (period,) in self._db.execute(query, (tile,))]
        begun = sum(period * PERIOD_DAYS <= now / DAY_S + 1 for period in periods)
        return periods[:begun], periods[begun:]

    def _period(self, tile: str, period: int, origin: Origin, witnesses: list[Array]) -> Tallies:
        """Its witnesses are added to the list."""
        query = "SELECT content FROM lots WHERE tile = ? AND period = ? AND origin = ?"
        found = self._db.execute(query, (tile, period, origin))
        keys, listed, seen = _merged(content for (content,) in found)
        located = locate(self._map, keys)
        rows, segments = segments_of_rows(located, seen[:, ROAD])
        witnesses.append(np.column_stack((segments, seen[rows, ROAD + 1 :])))
        rows, segments = segments_of_rows(located, listed.segments)
        share = _shares(keys, listed.segments[rows], self._map.graph.length[road_of(segments)])
        return Tallies(
            segments, listed.bins[rows], listed.counts[rows], listed.seconds[rows] * share
        )

    def _merge(self, group: tuple[str, int, str]) -> None:
        """A lot that outweighs all smaller ones is left, so that little is written twice."""
        where = "WHERE tile = ? AND period = ? AND origin = ?"
        with self._db:
            self._db.execute("BEGIN IMMEDIATE")
            query = f"SELECT length(content), id FROM lots {where} ORDER BY 1"
            lots = self._db.execute(query, group).fetchall()
            while len(lots) > _MOST_LOTS // 2 and lots[-1][0] > sum(size for size, _ in lots[:-1]):
                lots.pop()
            taking = "DELETE FROM lots WHERE id = ? RETURNING content"
            merged = _merged(self._db.execute(taking, (lot,)).fetchall()[0][0] for _, lot in lots)
            self._db.execute(
                "INSERT INTO lots VALUES (NULL, ?, ?, ?, ?)", (*group, _encode(*merged))
            )

    def _lot_of(self, tallies: Tallies, witnesses: Array) -> bytes:
        segments, rows = np.unique(tallies.segments, return_inverse=True)
        seen = witnesses[np.isin(witnesses[:, ROAD], segments)]
        seen[:, ROAD] = np.searchsorted(segments, seen[:, ROAD])
        return _encode(keys_of(self._map, segments), tallies._replace(segments=rows), seen)

    @contextlib.contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            raise NavdError(
                f"Cannot use {self._path} ({error}); free some space or make it writable."
            ) from error
        except sqlite3.DatabaseError as error:
            raise DamagedError(
                f"{self._path} is damaged ({error}); restore it, or move it away and learn again."
            ) from error


def _shares(keys: Array, rows: Array, metres: Array) -> Array:
    """Each segment's share of its key's stretch, which a newer map may have cut."""
    listed_m = keys[rows, KEY_LENGTH] * LENGTH_UNIT_M
    return np.where(np.abs(listed_m - metres) <= LENGTH_UNIT_M, 1, metres / np.maximum(listed_m, 1))


def _encode(keys: Array, tallies: Tallies, witnesses: Array) -> bytes:
    rows = to_planes(tallies.segments.astype(np.int64) * BINS_PER_WEEK + tallies.bins)
    counts, seconds = (column.astype("<f4").tobytes() for column in tallies[2:])
    roads, minutes, vehicles = map(to_planes, pruned(witnesses).T)
    seen = roads, minutes, vehicles
    return feed.pack(_Lot(VERSION, feed.pack_keys(keys), rows, counts, seconds, seen))


def _merged(contents: Iterable[bytes]) -> tuple[Array, Tallies, Array]:
    """Keys, and tallies and witnesses whose roads are rows of them."""
    keys, total, witnesses = np.zeros((0, KEY_COLUMNS), np.int64), NO_TALLIES, [NO_WITNESSES]
    for content in contents:
        try:
            lot = feed.unpack(content, _Lot)
        except DamagedError as error:
            log.warning("Skipping a damaged part of the history: %s.", error)
            continue
        both, held = np.concatenate((keys, feed.unpack_keys(lot.keys))), len(keys)
        distinct, number = distinct_rows(both.view(np.uint8))
        rows, bins = np.divmod(from_planes(lot.rows), BINS_PER_WEEK)
        sums = (np.frombuffer(column, "<f4") for column in (lot.counts, lot.seconds))
        keys, total = (
            distinct.view(np.int64),
            summed([total, Tallies(number[held + rows], bins, *sums)]),
        )
        seen = _witnesses_in(lot, len(both) - held)
        seen[:, ROAD] = number[held + seen[:, ROAD]]
        witnesses.append(seen)
        if sum(map(len, witnesses[1:])) > _MOST_UNPRUNED:
            witnesses = [pruned(np.vstack(witnesses))]
    return keys, total, np.vstack(witnesses)


def _witnesses_in(lot: _Lot, roads: int) -> Array:
    """A lot that has none was public before they were kept, and stays so."""
    if lot.witnesses:
        return np.column_stack([from_planes(column) for column in lot.witnesses])
    road, vehicle = np.divmod(np.arange(roads * MOST_WITNESSES), MOST_WITNESSES)
    return np.column_stack((road, 0 * road, vehicle))
