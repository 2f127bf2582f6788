"""Makes the feed's files, changing as few of them as it can. It reads no clock or file."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace

from navd.centre.observations import Cover
from navd.core.roads.model import road_of
from navd.core.roads.roadmap import RoadMap
from navd.core.settings import FRESH_S
from navd.core.traffic import feed
from navd.core.traffic.codes import CLOSED
from navd.core.traffic.incidents import Incident, Placed
from navd.core.traffic.road_keys import keys_of
from navd.core.traffic.speeds import Reports, joined_reports
from navd.support.jit import Array

_MOST_RUNS = 30
_SPARSEST = 8  # listed roads for each one reported, before the list is begun again
_GRACE_S = 600.0  # a file outlives its last index by this long, for cars in mid-poll
_EARLY_S = 120.0  # a source's clock may be this far ahead
# What cars' shared speeds may add to the feed, with the index and headers of each edition.
_BYTES_PER_S, _OVERHEAD_BYTES, _LONGEST_PAUSE_S = 150.0, 1200, 80.0


class Edition(NamedTuple):
    index_file: bytes
    published: int
    files: dict[str, bytes]


class Publisher:
    def __init__(self, road_map: RoadMap) -> None:
        self._map = road_map
        self.profiles: dict[str, bytes] = {}  # by tile
        self.edition = Edition(b"", 0, {})
        self._runs: dict[str, list[tuple[Array, bytes]]] = {}  # each tile's list of roads
        self._tiles: dict[str, feed.Tile] = {}
        self._used_at: dict[str, float] = {}
        self._incidents: tuple[object, dict[str, bytes]] = [], {}  # and their files

    def publish(
        self,
        reports: Reports,
        now: float,
        incidents: Sequence[Placed] = (),
        closed_parts: Sequence[Cover] = (),
    ) -> bool:
        """False if the last edition still stands. Reports with an infinite time hold for now.

        `closed_parts` says which parts are meant of the segments that are reported as closed.
        """
        reports = _latest(reports, now)
        current = [one for one in incidents if one.incident.periods[-1][1] > now]
        shut = [
            one.extents for one in current if one.incident.closed and one.incident.holds_at(now)
        ]
        if current or closed_parts:
            current += _reported_closures(reports, closed_parts)
        segments, codes, times = _latest(joined_reports([reports, _as_reports(shut)]), now)
        files: dict[str, bytes] = {}

        def named(content: bytes) -> str:
            files[name := feed.file_name(content)] = content
            return name

        tiles = {name: feed.Tile(profiles=named(file)) for name, file in self.profiles.items()}
        for name, rows in feed.split_segments(self._map, segments).items():
            runs = self._runs[name] = self._listing(self._runs.get(name, []), segments[rows])
            listed = np.concatenate([run for run, _ in runs])
            live = named(
                feed.encode_live(_live(listed, Reports(segments[rows], codes[rows], times[rows])))
            )
            roads = tuple(named(file) for _, file in runs)
            tiles[name] = feed.Tile(roads, live, tiles.get(name, feed.Tile()).profiles)
        for name, file in self._incident_files(current).items():
            tiles[name] = replace(tiles.get(name, feed.Tile()), incidents=named(file))
        last = self.edition
        if tiles == self._tiles and -_EARLY_S < now - last.published < feed.HEARTBEAT_S:
            return False
        in_use = {*files, *(name for tile in self._tiles.values() for name in tile.files())}
        recent = {name: at for name, at in self._used_at.items() if now - at < _GRACE_S}
        self._used_at, self._tiles = recent | dict.fromkeys(in_use, now), tiles
        # A static server's tag for the index is its time in seconds, so no two may share one.
        published = last.published + 1 if 0 <= last.published - int(now) < _EARLY_S else int(now)
        index = msgspec.json.encode(
            feed.Index("navd-feed", feed.VERSION, published, tiles), order="deterministic"
        )
        kept = {name: file for name, file in last.files.items() if name in self._used_at}
        self.edition = Edition(index, published, kept | files)
        return True

    def _incident_files(self, incidents: list[Placed]) -> dict[str, bytes]:
        """By tile. An incident that crosses a tile's edge is in both."""
        key = [(one.incident, one.extents.tobytes()) for one in incidents]
        if key != self._incidents[0]:
            by_tile = defaultdict[str, list[Placed]](list)
            for incident, extents in sorted(incidents, key=lambda one: one.incident.id):
                for tile, rows in feed.split_segments(self._map, extents[:, 0].astype(int)).items():
                    by_tile[tile].append(Placed(incident, extents[rows]))
            files = {tile: feed.encode_incidents(self._map, part) for tile, part in by_tile.items()}
            self._incidents = key, files
        return self._incidents[1]

    def _listing(
        self, runs: list[tuple[Array, bytes]], reported: Array
    ) -> list[tuple[Array, bytes]]:
        """New roads are appended, so that a car fetches only those."""
        if sum(len(run) for run, _ in runs) > _SPARSEST * len(reported) + 1000:
            runs = []
        new = np.setdiff1d(reported, np.concatenate([reported[:0], *(run for run, _ in runs)]))
        if len(new) and len(runs) >= _MOST_RUNS:
            keep = 1 + sum(len(run) > 8 * len(new) for run, _ in runs[1 : _MOST_RUNS // 2])
            runs, new = (
                runs[:keep],
                np.concatenate([new, *(run for run, _ in runs[keep:])]),
            )
        along = np.where(new & 1, -new, new)  # in the order driven, keys and speeds pack better
        new = new[np.lexsort((along, new & 1, self._map.road_way[road_of(new)]))]
        return [*runs, (new, feed.encode_roads(keys_of(self._map, new)))] if len(new) else runs


def pause_after(before: Mapping[str, bytes], edition: Edition) -> float:
    """The seconds for which an edition should stand, given the files of an earlier one."""
    new = sum(len(content) for name, content in edition.files.items() if name not in before)
    return min((new + _OVERHEAD_BYTES * bool(new)) / _BYTES_PER_S + 1, _LONGEST_PAUSE_S)


def _reported_closures(reports: Reports, parts: Sequence[Cover]) -> list[Placed]:
    """As one incident, since a car that has incidents for a tile takes its closures from those."""
    closed = set(reports.segments[reports.codes == CLOSED].tolist())
    known = {part for part in parts if part.segment in closed}
    extents = sorted([*known, *map(Cover, closed - {part.segment for part in known})])
    return [Placed(Incident("", "closure", closed=True), np.array(extents))] if extents else []


def _as_reports(shut: list[Array]) -> Reports:
    """For cars that know nothing of incidents."""
    segments = np.vstack([np.zeros((0, 3)), *shut])[:, 0].astype(np.int32)
    return Reports(
        segments, np.full(len(segments), CLOSED, np.uint8), np.full(len(segments), np.inf)
    )


def _latest(reports: Reports, now: float) -> Reports:
    """The newest fresh report of each segment, in order of segment."""
    is_fresh = (reports.times > now - FRESH_S) & (
        (reports.times < now + _EARLY_S) | np.isinf(reports.times)
    )
    rows = np.flatnonzero(is_fresh)
    rows = rows[np.lexsort((reports.times[rows], reports.segments[rows]))]
    rows = rows[np.diff(reports.segments[rows], append=-1) != 0]
    return Reports(*(column[rows] for column in reports))


def _live(listed: Array, reports: Reports) -> feed.Live:
    is_timed = np.isfinite(reports.times)
    time = math.floor(reports.times[is_timed].max(initial=0))
    ages = np.where(is_timed, np.rint((time - reports.times) / 60).clip(0), feed.HOLDS_FOR_NOW)
    order = np.argsort(listed)
    rows = order[np.searchsorted(listed, reports.segments, sorter=order)]
    # A road with no report takes the commonest age, so that the ages pack to nothing.
    live = feed.Live(
        time, np.zeros(len(listed), np.uint8), np.full(len(listed), np.median(ages), np.uint8)
    )
    live.codes[rows], live.ages[rows] = reports.codes, ages
    return live
