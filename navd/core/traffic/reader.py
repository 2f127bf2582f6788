"""Puts a feed's files on this car's map."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from navd.core.roads.roadmap import RoadMap
from navd.core.traffic import feed
from navd.core.traffic.codes import CLOSED, NO_EVIDENCE
from navd.core.traffic.incidents import NO_INCIDENTS, Incidents, incidents_table
from navd.core.traffic.profiles import NO_PROFILES, Profiles, joined
from navd.core.traffic.road_keys import Located, locate
from navd.core.traffic.speeds import NO_REPORTS, Reports, joined_reports
from navd.support.errors import DamagedError
from navd.support.jit import Array


class HeldTiles(msgspec.Struct, frozen=True):
    """The tiles that a car holds, as of its last word from the server."""

    tiles: dict[feed.TileName, feed.Tile]
    published: feed.Seconds
    server_time: float


class Feed(NamedTuple):
    reports: Reports  # whose times are seconds from the receipt, so 0 or less
    profiles: Profiles
    misfits: int  # reports, profiles and extents on roads that this map does not have
    incidents: Incidents = NO_INCIDENTS
    confirmed: float = 0.0  # when the server last showed signs of life, as the reports' times are


NO_FEED = Feed(NO_REPORTS, NO_PROFILES, 0)


class FeedReader:
    """Remembers what the last receipt's files came to, since most stay the same.

    Another thread may read a receipt first, so that the core finds the work done.
    """

    def __init__(self, road_map: RoadMap) -> None:
        self._map = road_map
        self._roads: dict[str, tuple[Located, Array]] = {}
        self._profiles: tuple[list[str], Profiles, int] = [], NO_PROFILES, 0
        self._incidents: tuple[list[str], Incidents, int] = [], NO_INCIDENTS, 0
        self._learned: tuple[Sequence[bytes], Profiles] = (), NO_PROFILES

    def read(self, receipt: HeldTiles, files: Mapping[str, bytes]) -> Feed:
        tiles = receipt.tiles.values()
        roads = {
            name: self._roads.get(name) or self._locate_roads(files[name])
            for tile in tiles
            for name in tile.roads
        }
        parts, misfits = [NO_REPORTS], 0
        for tile in tiles:
            if tile.live:
                listed = [roads[name] for name in tile.roads]
                reports, skipped = _reports(receipt, listed, files[tile.live])
                for part in reports if tile.incidents else ():  # which give its closures in full
                    part.codes[part.codes == CLOSED] = NO_EVIDENCE
                parts, misfits = [*parts, *reports], misfits + skipped
        names = sorted(tile.profiles for tile in tiles if tile.profiles)
        known = self._profiles
        if names != known[0]:
            read = [read_profiles(self._map, files[name]) for name in names]
            known = names, joined([part for part, _ in read]), sum(count for _, count in read)
        self._roads, self._profiles = roads, known
        incidents, skipped = self._read_incidents(receipt, files)
        misfits, confirmed = misfits + known[2] + skipped, _standing(receipt) - receipt.server_time
        return Feed(joined_reports(parts), known[1], misfits, incidents, confirmed)

    def read_learned(self, files: Sequence[bytes]) -> Profiles:
        """The car's own profiles."""
        known = self._learned
        if files != known[0]:
            parts = [read_profiles(self._map, file)[0] for file in files]
            known = self._learned = files, joined(parts)
        return known[1]

    def _read_incidents(
        self, receipt: HeldTiles, files: Mapping[str, bytes]
    ) -> tuple[Incidents, int]:
        names = sorted(tile.incidents for tile in receipt.tiles.values() if tile.incidents)
        known = self._incidents
        if names != known[0]:
            read = [feed.decode_incidents(self._map, files[name]) for name in names]
            table = incidents_table(self._map.segments, [one for part, _ in read for one in part])
            known = self._incidents = names, table, sum(count for _, count in read)
        return known[1:]

    def _locate_roads(self, content: bytes) -> tuple[Located, Array]:
        keys = feed.decode_roads(content)
        located = locate(self._map, keys)
        return located, np.bincount(located.rows, minlength=len(keys)) > 0


def read_profiles(road_map: RoadMap, content: bytes) -> tuple[Profiles, int]:
    keys, listed = feed.decode_profiles(content)
    segments, rows, misfits = locate(road_map, keys)
    placed = listed._replace(
        segments=segments, week=listed.week[rows], evidence=listed.evidence[rows]
    )
    return placed, misfits


def _standing(receipt: HeldTiles) -> float:
    """What has no time holds for as long as the server shows signs of life."""
    return min(receipt.published + 2 * feed.HEARTBEAT_S, receipt.server_time)


def _reports(
    receipt: HeldTiles, listed: list[tuple[Located, Array]], content: bytes
) -> tuple[list[Reports], int]:
    live = feed.decode_live(content, sum(len(fits) for _, fits in listed))
    if live.time > receipt.published + feed.HEARTBEAT_S:
        raise DamagedError("its reports are dated in the future")
    times = np.where(
        live.ages == feed.HOLDS_FOR_NOW, _standing(receipt), live.time - 60.0 * live.ages
    )
    times = np.minimum(times - receipt.server_time, 0.0)
    parts, misfits, start = [], 0, 0
    for located, fits in listed:
        rows = located.rows + start
        said = live.codes[rows] != NO_EVIDENCE
        parts.append(Reports(located.segments[said], live.codes[rows[said]], times[rows[said]]))
        misfits += int(np.count_nonzero(live.codes[start : start + len(fits)][~fits]))
        start += len(fits)
    return parts, misfits
