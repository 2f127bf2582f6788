"""The arrays of what is drawn beside the roads, simplified until they fit a share of the map."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely

from navd.core.roads.geo import METRES_PER_DEGREE, UNITS_PER_DEGREE
from navd.core.roads.graph import Graph
from navd.core.roads.model import (
    BRIDGE,
    FEATURE_COLUMNS,
    FEATURE_KINDS,
    FEATURE_LEVELS_M,
    FERRY,
    FIRST_LINE_KIND,
    TUNNEL,
)
from navd.maps.coast import sea_of
from navd.maps.osm.extract import COAST, Extract
from navd.support.jit import Array
from navd.support.polyline import encode_lines

_SHARE_OF_MAP, _LEAST_BYTES = 0.11, 8000
_TOLERANCES_M = (1.5, 2.5, 4.0, 6.0, 10.0, 16.0, 30.0, 60.0)  # of the finest level, tried in turn
_LEAST_SIDE = 7  # tolerances: a smaller feature is left out
_MOST_POINTS = 400  # a larger shape is cut up, so that a tile fetches only what is near it
_MOST_STREET_POINTS = 200_000
_POLYGON, _LINE = 3, 1  # shapely's type numbers


def feature_arrays(extract: Extract, graph: Graph, map_bytes: int) -> tuple[Array, Array]:
    """A map's `features` and `feature_lines`."""
    listed = list(_shapes(extract, graph))
    kinds, minor = (np.array([item[column] for item in listed], int) for column in (0, 1))
    shapes = np.array([item[2] for item in listed], object)
    major = kinds[minor == 0], shapes[minor == 0]
    for tolerance_m in _TOLERANCES_M:
        coarser = enumerate(
            (max(0.8 * metres, 3 * tolerance_m) for metres in FEATURE_LEVELS_M[1:]), 1
        )
        levels = [
            _level(0, kinds, shapes, tolerance_m),
            *(_level(at, *major, item) for at, item in coarser),
        ]
        rows = np.concatenate([rows for rows, _ in levels])
        texts = [text for _, texts in levels for text in texts]
        if rows.nbytes + sum(map(len, texts)) <= max(_SHARE_OF_MAP * map_bytes, _LEAST_BYTES):
            break
    rows[:, 1] = np.cumsum([len(text) for text in texts])
    return rows, np.frombuffer(bytearray("".join(texts).encode()), np.uint8)


def _shapes(extract: Extract, graph: Graph) -> Iterator[tuple[int, bool, Any]]:
    lines: dict[tuple[str, bool], list[Any]] = {}
    for kind, is_minor, runs in extract.features:
        pieces = [shapely.linestrings(np.reshape(run, (-1, 2)) / UNITS_PER_DEGREE) for run in runs]
        if kind == COAST or FEATURE_KINDS.index(kind) >= FIRST_LINE_KIND:
            lines.setdefault((kind, is_minor), []).extend(pieces)
        else:  # a ring that the extract has cut open encloses nothing
            yield FEATURE_KINDS.index(kind), False, shapely.build_area(shapely.union_all(pieces))
    is_dry = graph.flags & (FERRY | BRIDGE | TUNNEL) == 0
    streets = graph.points[graph.first_point[:-1][is_dry], ::-1]
    streets = streets[:: len(streets) // _MOST_STREET_POINTS + 1] / UNITS_PER_DEGREE
    for sea in sea_of(lines.pop((COAST, False), []), streets):
        yield FEATURE_KINDS.index("sea"), False, sea
    for (kind, is_minor), pieces in lines.items():
        for line in shapely.get_parts(shapely.line_merge(shapely.multilinestrings(pieces))):
            yield FEATURE_KINDS.index(kind), is_minor, line


def _level(level: int, kinds: Array, shapes: Array, tolerance_m: float) -> tuple[Array, list[str]]:
    tolerance, is_line = tolerance_m / METRES_PER_DEGREE, kinds >= FIRST_LINE_KIND
    size = np.where(is_line, 4 * shapely.length(shapes), np.sqrt(shapely.area(shapes)))
    kept = np.flatnonzero(size > _LEAST_SIDE * tolerance / (1 + level / 2))
    pieces, owner = _cut_up(shapely.simplify(shapes[kept], tolerance))
    kinds = kinds[kept][owner]
    is_wanted = shapely.get_type_id(pieces) == np.where(kinds >= FIRST_LINE_KIND, _LINE, _POLYGON)
    order = np.flatnonzero(is_wanted)[np.argsort(kinds[is_wanted], kind="stable")]
    pieces, rows = pieces[order], np.zeros((len(order), FEATURE_COLUMNS), np.int32)
    rows[:, 0] = 256 * level + kinds[order]
    rows[:, 2:] = shapely.bounds(pieces)[:, [1, 0, 3, 2]] * UNITS_PER_DEGREE
    rings, ringed = shapely.get_rings(shapely.orient_polygons(pieces), return_index=True)
    plain = np.flatnonzero(kinds[order] >= FIRST_LINE_KIND)
    lines, texts = np.concatenate((rings, pieces[plain])), [list[str]() for _ in pieces]
    if len(lines):
        points = shapely.get_coordinates(lines)[:, ::-1]
        ends = np.cumsum(sizes := shapely.get_num_coordinates(lines), dtype=np.int64)
        spans = np.column_stack((ends - sizes, ends - 1))
        encoded = encode_lines(np.ascontiguousarray(points), spans, 5)
        for piece, text in zip([*ringed.tolist(), *plain.tolist()], encoded, strict=True):
            texts[piece].append(text)
    return rows, [" ".join(parts) for parts in texts]


def _cut_up(shapes: Array) -> tuple[Array, Array]:
    """Single shapes of few points, and the number of the shape that each is from."""
    parts, owner_of = shapely.get_parts(shapes, return_index=True)
    counts = shapely.get_num_coordinates(parts)
    is_plain = (counts > 0) & (counts <= _MOST_POINTS) & (shapely.get_type_id(parts) <= _POLYGON)
    done, owners = list(parts[is_plain]), list(owner_of[is_plain])
    waiting = list(zip(owner_of[~is_plain], parts[~is_plain], strict=True))
    while waiting:
        owner, shape = waiting.pop()
        west, south, east, north = shape.bounds
        if hasattr(shape, "geoms"):
            waiting += [(owner, part) for part in shape.geoms]
        elif (
            shapely.get_num_coordinates(shape) > _MOST_POINTS and east - west + north - south > 1e-3
        ):
            x, y = round((west + east) / 2, 5), round((south + north) / 2, 5)
            is_wide = east - west > north - south
            halves = (
                (west - 1, south - 1, x if is_wide else east + 1, north + 1 if is_wide else y),
                (x if is_wide else west - 1, south - 1 if is_wide else y, east + 1, north + 1),
            )
            whole = shapely.make_valid(shape)
            waiting += [(owner, shapely.intersection(whole, shapely.box(*half))) for half in halves]
        elif not shape.is_empty:
            done.append(shape)
            owners.append(owner)
    return np.array(done, object), np.array(owners, int)
