"""The feed's files. docs/formats.md describes them.

The index names, for each tile, immutable files that are named after their content. Roads are
listed apart from their live speeds, because the list is ten times the size and seldom changes.
"""

import hashlib
import math
import zlib
from collections.abc import Sequence
from typing import Annotated, Literal, NamedTuple, TypeVar

import msgspec
import numpy as np

from navd.core.roads.geo import UNITS_PER_DEGREE
from navd.core.roads.model import road_of
from navd.core.roads.packing import from_planes, to_planes
from navd.core.roads.roadmap import RoadMap
from navd.core.roads.spatial import roads_in_box
from navd.core.traffic.areas import Areas
from navd.core.traffic.codes import FASTEST_CODE
from navd.core.traffic.incidents import Incident, Placed
from navd.core.traffic.profiles import Profiles
from navd.core.traffic.road_keys import (
    KEY_COLUMNS,
    KEY_END_LAT,
    KEY_END_LON,
    KEY_LAT,
    KEY_LON,
    keys_of,
    locate_parts,
)
from navd.core.traffic.week import SLOTS_PER_DAY
from navd.support.errors import DamagedError
from navd.support.jit import Array
from navd.support.versions import Versioned, check_version

T = TypeVar("T")
VERSION = 1
INDEX_PATH = "v1/index.json"
DATA_PATH = "v1/data/"
TILE_DEGREES = 0.5
HEARTBEAT_S = 300  # a working server publishes its index at least this often
HOLDS_FOR_NOW = 255  # as an age: a report that had no time
LARGEST_INDEX = 1 << 20
LARGEST_FILE = 32 << 20
_LARGEST_UNPACKED = 96 << 20
_START, _END = slice(KEY_LAT, KEY_LON + 1), slice(KEY_END_LAT, KEY_END_LON + 1)
_WHOLE_SHARE = 0xFFFF
_MOST_ROADS = 1 << 20  # in one file

FileName = Annotated[str, msgspec.Meta(pattern=r"\A[0-9a-f]{16}\Z")]
TileName = Annotated[str, msgspec.Meta(pattern=r"\A-?\d{1,3}_-?\d{1,3}\Z")]
Seconds = Annotated[int, msgspec.Meta(ge=0, le=1 << 34)]


class Tile(msgspec.Struct, frozen=True, omit_defaults=True):
    roads: Annotated[tuple[FileName, ...], msgspec.Meta(max_length=32)] = ()  # joined end to end
    live: FileName | None = None
    profiles: FileName | None = None
    # Cars of version 0.2.0 pass over this, so `live` repeats the closures that hold now.
    incidents: FileName | None = None

    def files(self) -> list[str]:
        return [name for name in (*self.roads, self.live, self.profiles, self.incidents) if name]


class Index(msgspec.Struct, frozen=True):
    format: Literal["navd-feed"]
    version: int
    published: Seconds
    tiles: dict[TileName, Tile]


class Live(NamedTuple):
    """One code and age for each listed road."""

    time: int
    codes: Array
    ages: Array  # minutes before `time`


class _RoadsFile(Versioned):
    keys: bytes


class _LiveFile(Versioned):
    time: Seconds
    codes: bytes
    ages: bytes


class _ProfilesFile(Versioned):
    keys: bytes
    week: bytes
    evidence: bytes
    curves: bytes
    # A released car knows nothing of these, and passes over them.
    areas: bytes = b""
    area_week: bytes = b""
    area_curves: bytes = b""


class _IncidentsFile(Versioned):
    incidents: list[Incident]
    keys: bytes  # for each extent, its segment
    owners: bytes  # and its incident
    shares: bytes  # and where it starts and ends, as two uint16


def file_name(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def tiles_within(south: float, west: float, north: float, east: float) -> set[str]:
    low_y, low_x, high_y, high_x = (
        math.floor(edge / TILE_DEGREES) for edge in (south, west, north, east)
    )
    return {f"{y}_{x}" for y in range(low_y, high_y + 1) for x in range(low_x, high_x + 1)}


def split_segments(road_map: RoadMap, segments: Array) -> dict[str, Array]:
    """The positions in `segments` of each tile's. A road is in the tile of its first point."""
    points = road_map.graph.points[road_map.graph.first_point[road_of(segments)]]
    cells = (points // int(TILE_DEGREES * UNITS_PER_DEGREE)).astype(np.int64)
    _, first, which = np.unique(cells[:, 0] * 1024 + cells[:, 1], True, True)
    return {
        f"{y}_{x}": np.flatnonzero(which == n) for n, (y, x) in enumerate(cells[first].tolist())
    }


def roads_in_tile(road_map: RoadMap, tile: str) -> Array:
    side = int(TILE_DEGREES * UNITS_PER_DEGREE)
    south, west = (side * int(number) for number in tile.split("_"))
    near = np.unique(roads_in_box(road_map.boxes, south, west, south + side, west + side))
    return near[split_segments(road_map, 2 * near).get(tile, near[:0])]


def decode_index(content: bytes) -> Index:
    try:
        check_version(msgspec.json.decode(content, type=Versioned).version, VERSION)
        return msgspec.json.decode(content, type=Index)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise DamagedError("it is not a navd feed's index") from error


def encode_roads(keys: Array) -> bytes:
    return pack(_RoadsFile(VERSION, pack_keys(keys)))


def decode_roads(content: bytes) -> Array:
    return unpack_keys(unpack(content, _RoadsFile).keys)


def encode_live(live: Live) -> bytes:
    return pack(_LiveFile(VERSION, live.time, live.codes.tobytes(), live.ages.tobytes()))


def decode_live(content: bytes, roads: int) -> Live:
    file = unpack(content, _LiveFile)
    if not len(file.codes) == len(file.ages) == roads:
        raise DamagedError("its speeds do not match its roads")
    return Live(file.time, np.frombuffer(file.codes, np.uint8), np.frombuffer(file.ages, np.uint8))


def encode_profiles(keys: Array, profiles: Profiles) -> bytes:
    week, evidence = to_planes(profiles.week.reshape(-1)), profiles.evidence.tobytes()
    numbers, area_week, area_curves = profiles.areas
    areas = to_planes(numbers), to_planes(area_week.reshape(-1)), pack_curves(area_curves)
    return pack(
        _ProfilesFile(
            VERSION, pack_keys(keys), week, evidence, pack_curves(profiles.curves), *areas
        )
    )


def decode_profiles(content: bytes) -> tuple[Array, Profiles]:
    """The keys, and profiles whose `segments` are rows of them."""
    file = unpack(content, _ProfilesFile)
    keys, evidence = unpack_keys(file.keys), np.frombuffer(file.evidence, np.uint8)
    if len(keys) != len(evidence):
        raise DamagedError("its profiles do not match its roads")
    numbers = _unpack_numbers(file.areas)
    areas = Areas(numbers, *_unpack_weeks(file.area_week, file.area_curves, len(numbers)))
    week, curves = _unpack_weeks(file.week, file.curves, len(keys))
    return keys, Profiles(np.arange(len(keys)), week, evidence, curves, areas)


def encode_incidents(road_map: RoadMap, placed: Sequence[Placed]) -> bytes:
    extents = np.vstack([np.zeros((0, 3)), *(one.extents for one in placed)])
    owners = np.repeat(np.arange(len(placed)), [len(one.extents) for one in placed])
    keys = pack_keys(keys_of(road_map, extents[:, 0].astype(np.int32)))
    shares = np.rint(extents[:, 1:] * _WHOLE_SHARE).astype("<u2").tobytes()
    return pack(
        _IncidentsFile(VERSION, [one.incident for one in placed], keys, to_planes(owners), shares)
    )


def decode_incidents(road_map: RoadMap, content: bytes) -> tuple[list[Placed], int]:
    """Those that lie on this map, and the number of extents that do not."""
    file = unpack(content, _IncidentsFile)
    keys, owners = unpack_keys(file.keys), _unpack_numbers(file.owners)
    is_whole = len(keys) == len(owners) == len(file.shares) / 4
    if not is_whole or not np.isin(owners, np.arange(len(file.incidents))).all():
        raise DamagedError("its incidents do not match its roads")
    shares = np.frombuffer(file.shares, "<u2").reshape(-1, 2) / _WHOLE_SHARE
    rows, extents = locate_parts(road_map, keys, shares)
    order = np.argsort(owners[rows], kind="stable")
    numbers, firsts = np.unique(owners[rows][order], return_index=True)
    parts = zip(numbers.tolist(), np.split(extents[order], firsts[1:]), strict=False)
    placed = [Placed(file.incidents[number], part) for number, part in parts]
    return placed, len(keys) - len(np.unique(rows))


def _unpack_weeks(packed_week: bytes, packed_curves: bytes, rows: int) -> tuple[Array, Array]:
    week, curves = _unpack_numbers(packed_week, 7), unpack_curves(packed_curves)
    if len(week) != 7 * rows:
        raise DamagedError("its profiles do not match its roads")
    if len(week) and not 0 <= week.min() <= week.max() < len(curves):
        raise DamagedError("its profiles name curves that it does not hold")
    return week.astype(np.int32).reshape(-1, 7), curves


def pack(document: msgspec.Struct) -> bytes:
    return zlib.compress(msgspec.msgpack.encode(document))


def unpack(content: bytes, kind: type[T], most_bytes: int = _LARGEST_UNPACKED) -> T:
    inflater = zlib.decompressobj()
    try:
        plain = inflater.decompress(content, most_bytes)
        if not inflater.eof:
            raise DamagedError("it is cut short, or unpacks to more than any real file")
        check_version(msgspec.msgpack.decode(plain, type=Versioned).version, VERSION)
        return msgspec.msgpack.decode(plain, type=kind)
    except (zlib.error, msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise DamagedError("its structure is broken") from error


def pack_curves(curves: Array) -> bytes:
    return np.diff(curves, prepend=np.uint8(0)).tobytes()


def unpack_curves(data: bytes) -> Array:
    if len(data) % SLOTS_PER_DAY:
        raise DamagedError("its curves are cut short")
    steps = np.frombuffer(data, np.uint8).reshape(-1, SLOTS_PER_DAY)
    curves = np.cumsum(steps, axis=1, dtype=np.uint8)
    if curves.max(initial=0) > FASTEST_CODE:
        raise DamagedError("it holds impossible speeds")
    return curves


def pack_keys(keys: Array) -> bytes:
    """A road often starts where the one before it ended, so that gap is what is stored."""
    columns = keys.T.copy()
    columns[_START, 1:] -= keys.T[_END, :-1]
    columns[_END] -= keys.T[_START]
    columns[KEY_LAT:] = np.cumsum(columns[KEY_LAT:], axis=1)  # undoes the planes' differences
    return b"".join(map(to_planes, columns))


def unpack_keys(data: bytes) -> Array:
    size, rest = divmod(len(data), KEY_COLUMNS)
    if rest:
        raise DamagedError("its roads are cut short")
    columns = np.array([_unpack_numbers(data[n * size :][:size]) for n in range(KEY_COLUMNS)])
    columns[KEY_LAT:] = np.diff(columns[KEY_LAT:], axis=1, prepend=0)
    ends = np.cumsum(columns[_START] + columns[_END], axis=1)
    columns[_START], columns[_END] = ends - columns[_END], ends
    return columns.T.copy()


def _unpack_numbers(data: bytes, per_road: int = 1) -> Array:
    if len(data) % 8 or len(data) > 8 * per_road * _MOST_ROADS:
        raise DamagedError("its numbers are cut short or too many")
    return from_planes(data)
