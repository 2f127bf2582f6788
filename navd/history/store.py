"""The store of measured speeds, in the server and in the car, and the profiles made from it.

A speed that a source or the car states for a quarter of an hour replaces any earlier one, and goes
in a file for its tile and local day. The times of a fleet's cars add up instead, and each must
count once, so they go in SQLite (`tallies.py`), which a car never loads.

Rows are keyed by road, not by segment, so a history outlives the map that it was made on.
"""

import math
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from navd.core.evidence.estimate import tile_profiles
from navd.core.evidence.stated_speeds import KEPT_DAYS, Day, with_observations
from navd.core.evidence.traversals import NO_TALLIES
from navd.core.roads.roadmap import RoadMap
from navd.core.traffic import feed
from navd.core.traffic.profiles import distinct_rows
from navd.core.traffic.road_keys import KEY_COLUMNS, keys_of, locate
from navd.core.traffic.week import DAY_S, local_slots
from navd.support.errors import DamagedError
from navd.support.jit import Array
from navd.support.storage import load_state, write_sealed
from navd.support.versions import Versioned

if TYPE_CHECKING:
    from navd.history.tallies import TallyStore

_TALLIES = "times.sqlite"


class _DayFile(Versioned):
    keys: bytes
    curves: bytes


class History:
    def __init__(self, folder: Path, road_map: RoadMap, most_bytes: float = math.inf) -> None:
        self._folder, self._map, self._most_bytes = folder, road_map, most_bytes
        self._tallies: TallyStore | None = None
        self._newest_lots: dict[tuple[str, str], int] = {}

    def add(self, segments: Array, times: Array, codes: Array, now: float) -> set[str]:
        """Returns the tiles that changed."""
        days, slots = local_slots(self._map, segments, times)
        changed = set()
        for tile, rows in feed.split_segments(self._map, segments).items():
            for day in np.unique(days[rows])[-KEPT_DAYS:].tolist():
                day_rows = rows[days[rows] == day]
                if self._add_to(
                    self._folder / f"{tile}.{day}.day",
                    segments[day_rows],
                    slots[day_rows],
                    codes[day_rows],
                ):
                    changed.add(tile)
        if changed:
            self._forget_oldest(int(now // DAY_S) + 1)
        return changed

    def tiles(self) -> set[str]:
        return {tile for _, tile, _ in self._files()}

    def open_tallies(self) -> "TallyStore":
        """A connection for one thread."""
        from navd.history.tallies import TallyStore

        return TallyStore(self._folder / _TALLIES, self._map)

    def newly_timed(self, now: float) -> dict[str, bool]:
        """The tiles that have gained cars' times since the last call, from any process.

        Each is True if they came from a fleet's tracks. After an error, no times count until the
        next call.
        """
        tallies, self._tallies = self._tallies, None
        if tallies is None and not (self._folder / _TALLIES).exists():
            return {}
        tallies = tallies or self.open_tallies()
        tallies.tidy(now)
        known, self._newest_lots = self._newest_lots, tallies.newest_lots()
        new, self._tallies = dict(self._newest_lots.items() - known.items()), tallies
        return {tile: (tile, "fleet") in new for tile, _ in new}

    def profiles_file(
        self, tile: str, now: float = math.inf, min_vehicles: int = 1
    ) -> bytes | None:
        """The tile's weekly profiles, as the feed carries them.

        Days that are still to come would outweigh all others, so they count only if alone.
        """
        days, files = {}, [(day, path) for day, name, path in self._files() if name == tile]
        for day, path in [(day, path) for day, path in files if day <= now / DAY_S + 1] or files:
            if stored := load_state(path, _decode):
                segments, rows, _ = locate(self._map, stored[0])
                days[day] = Day(segments, stored[1][rows])
        days = {day: seen for day, seen in days.items() if len(seen.segments)}
        tallies, self._tallies = self._tallies, None
        timed = tallies.tallies(tile, now, min_vehicles) if tallies else NO_TALLIES
        self._tallies = tallies
        profiles = tile_profiles(self._map, tile, days, timed)
        if not len(profiles.segments):
            return None
        return feed.encode_profiles(keys_of(self._map, profiles.segments), profiles)

    def _files(self) -> list[tuple[int, str, Path]]:
        """Oldest first."""
        named = ((path.name.split("."), path) for path in self._folder.glob("*.*.day"))
        return sorted(
            (int(parts[1]), parts[0], path) for parts, path in named if parts[1].isdigit()
        )

    def _add_to(self, path: Path, segments: Array, slots: Array, codes: Array) -> bool:
        stored = load_state(path, _decode)
        held_keys = stored[0] if stored else np.zeros((0, KEY_COLUMNS), np.int64)
        distinct, which = np.unique(segments, return_inverse=True)
        both = np.concatenate((held_keys, keys_of(self._map, distinct)))
        keys, rows = distinct_rows(both.view(np.uint8))
        held = Day(rows[: len(held_keys)], stored[1]) if stored else None
        day = with_observations(held, rows[len(held_keys) :][which], slots, codes)
        if stored and np.array_equal(day.codes, stored[1]):
            return False
        file = _DayFile(
            feed.VERSION, feed.pack_keys(keys.view(np.int64)), feed.pack_curves(day.codes)
        )
        write_sealed(path, feed.pack(file))
        return True

    def _forget_oldest(self, latest_day: int) -> None:
        """Days are counted, not dated, so a long pause clears no tile.

        Those still to come are counted apart, so that a mistyped year pushes out no real day.
        """
        kept: Counter[tuple[str, bool]] = Counter()
        size = 0
        newest_first = sorted(self._files(), key=lambda file: (file[0] > latest_day, -file[0]))
        for day, tile, path in newest_first:
            kept[tile, day > latest_day] += 1
            size += path.stat().st_size
            if kept[tile, day > latest_day] > KEPT_DAYS or size > self._most_bytes:
                path.unlink()


def _decode(content: bytes) -> tuple[Array, Array]:
    file = feed.unpack(content, _DayFile)
    keys, codes = feed.unpack_keys(file.keys), feed.unpack_curves(file.curves)
    if len(keys) != len(codes):
        raise DamagedError("its speeds do not match its roads")
    return keys, codes
