"""Mapbox's vector tile format, version 2.1.

The geometry of a whole layer is encoded at once with numpy, since a loop over points would take
longer than all the rest of a tile.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from navd.support.jit import Array

EXTENT = 4096
POINT, LINE, POLYGON = 1, 2, 3
_MOVE_TO, _LINE_TO, _CLOSE = 1, 2, 7 | 1 << 3
_SHAPELY_TYPES = {POINT: 0, LINE: 1, POLYGON: 3}

Properties = tuple[tuple[str, str | int], ...]


def layer(name: str, kind: int, shapes: Any, properties: Sequence[Properties]) -> bytes:
    """`shapes` are shapely's, in the tile's units. Those with equal properties make one feature."""
    if (
        kind == POLYGON
    ):  # rounding each point alone could flatten a thin ring, or turn it inside out
        shapes = shapely.set_precision(_valid(shapes), 1)
    parts, owner = shapely.get_parts(shapes, return_index=True)
    is_wanted = (shapely.get_type_id(parts) == _SHAPELY_TYPES[kind]) & ~shapely.is_empty(parts)
    distinct: dict[Properties, int] = {}
    groups = np.array([distinct.setdefault(each, len(distinct)) for each in properties], int)
    order = np.argsort(groups[owner[is_wanted]], kind="stable")
    parts, feature = parts[is_wanted][order], groups[owner[is_wanted]][order]
    if kind == POLYGON:
        parts, polygon = shapely.get_rings(shapely.orient_polygons(parts), return_index=True)
        feature = feature[polygon]
    keys: dict[str, int] = {}
    values: dict[str | int, int] = {}
    listed, body = list(distinct), [field(1, name.encode())]
    for number, geometry in _geometries(kind, parts, feature):
        tags = b"".join(
            varint(keys.setdefault(key, len(keys))) + varint(values.setdefault(value, len(values)))
            for key, value in listed[number]
        )
        body.append(field(2, field(2, tags) + bytes((3 << 3, kind)) + field(4, geometry)))
    if len(body) == 1:
        return b""
    body += [field(3, key.encode()) for key in keys]
    body += [field(4, _value(value)) for value in values]
    return field(3, b"".join(body) + bytes((5 << 3,)) + varint(EXTENT) + bytes((15 << 3, 2)))


def _valid(shapes: Any) -> Any:
    shapes = np.array(shapes)
    broken = ~shapely.is_valid(shapes)
    shapes[broken] = shapely.make_valid(shapes[broken], method="structure", keep_collapsed=False)
    return shapes


def _geometries(kind: int, lines: Any, feature: Any) -> list[tuple[int, bytes]]:
    """Each feature's number, and its commands."""
    points, line = shapely.get_coordinates(lines, return_index=True)
    points = np.rint(points).astype(np.int64)
    is_first = np.diff(line, prepend=-1) != 0
    is_kept = is_first | np.diff(points, axis=0, prepend=0).any(axis=1)
    if kind == POLYGON:  # a command closes the ring
        is_kept &= is_first | (points != points[is_first][line]).any(axis=1)
    is_kept &= np.bincount(line[is_kept], minlength=len(lines))[line] >= kind  # 1, 2 or 3 points
    points, line = points[is_kept], line[is_kept]
    if not len(line):
        return []
    firsts = np.flatnonzero(np.diff(line, prepend=-1))
    sizes = np.diff(firsts, append=len(line))
    starts = np.flatnonzero(np.diff(feature[line], prepend=-1))
    steps = np.diff(points, axis=0, prepend=0)
    steps[starts] = points[starts]
    # A row for each point: the command before it, its step, and the command after it.
    table = np.full((len(line), 4), -1)
    table[:, 1:3], table[firsts, 0] = _zigzag(steps), _MOVE_TO | 1 << 3
    if kind != POINT:
        table[firsts + 1, 0] = _LINE_TO | (sizes - 1) << 3
    if kind == POLYGON:
        table[firsts + sizes - 1, 3] = _CLOSE
    groups, counts = _in_groups(table[table >= 0], 7)
    numbers_before = np.append(0, np.cumsum((table >= 0).sum(axis=1)))
    cuts = np.append(0, np.cumsum(counts))[numbers_before[np.append(starts, len(line))]].tolist()
    data, numbers = groups.tobytes(), feature[line[starts]].tolist()
    return [(number, data[cuts[at] : cuts[at + 1]]) for at, number in enumerate(numbers)]


def _value(value: str | int) -> bytes:
    if isinstance(value, str):
        return field(1, value.encode())
    return bytes((6 << 3,)) + varint((value << 1) ^ (value >> 63))


def field(number: int, content: bytes) -> bytes:
    return bytes((number << 3 | 2,)) + varint(len(content)) + content


def varint(number: int) -> bytes:
    return bytes((number,)) if number < 128 else bytes((number & 127 | 128,)) + varint(number >> 7)


def _zigzag(numbers: Array) -> Array:
    """With the sign in the lowest bit."""
    return (numbers << 1) ^ (numbers >> 63)


def _in_groups(numbers: Array, bits: int) -> tuple[Array, Array]:
    """Each number in groups of bits, lowest first, all but the last flagged; and how many."""
    parts = numbers[:, None] >> np.arange(
        0, int(numbers.max(initial=0)).bit_length() + bits + 1, bits
    )
    is_used = parts[:, :-1] > 0
    is_used[:, 0] = True
    groups = parts[:, :-1] & ((1 << bits) - 1) | (parts[:, 1:] > 0) << bits
    return groups[is_used].astype(np.uint8), is_used.sum(axis=1)
