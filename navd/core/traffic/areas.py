"""*Areas* give a speed to each road and hour that has no evidence of its own.

An area is the roads of one class in one cell of a hundredth of a degree. Its curves hold factors
on those roads' expected speeds, in the same equal ratios as speed codes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from navd.core.roads.geo import UNITS_PER_DEGREE
from navd.core.roads.graph import Graph
from navd.core.roads.model import Kind
from navd.core.roads.roadmap import RoadMap
from navd.core.roads.spatial import roads_in_box
from navd.core.traffic.codes import LOG_STEP
from navd.core.traffic.week import SLOTS_PER_DAY
from navd.support.jit import Array

UNCHANGED = 128  # the code of a factor of 1
FACTORS = np.exp((np.arange(256) - UNCHANGED) * LOG_STEP)
CLASSES = 8  # room in an area's number; the lowest class is that of fast roads
ROW = 1 << 16  # cells are numbered row by row, from the South Pole and the antimeridian

_CELL_UNITS = UNITS_PER_DEGREE // 100
_CELLS_IN_A_BLOCK = 25  # along each side. Roads are looked for block by block
_CLASS_OF_KIND = {
    Kind.MOTORWAY: 0,
    Kind.TRUNK: 0,
    Kind.PRIMARY: 1,
    Kind.SECONDARY: 1,
    Kind.TERTIARY: 2,
    Kind.FERRY: CLASSES - 1,
}
_CLASSES = np.array([_CLASS_OF_KIND.get(kind, 3) for kind in Kind])


class Areas(NamedTuple):
    numbers: Array  # the cell's number times CLASSES, plus the class
    week: Array  # for each area and weekday, a row of `curves`
    curves: Array


NO_AREAS = Areas(
    np.zeros(0, np.int64), np.zeros((0, 7), np.int32), np.zeros((0, SLOTS_PER_DAY), np.uint8)
)


def area_numbers(graph: Graph, roads: Array | slice = slice(None)) -> Array:
    """A road lies in the cell of its first point."""
    cells = graph.points[graph.first_point[:-1][roads]] // _CELL_UNITS + np.array((9_000, 18_000))
    return (cells[:, 0] * ROW + cells[:, 1]) * CLASSES + _CLASSES[graph.kind[roads]]


def roads_in_areas(road_map: RoadMap, numbers: Array) -> tuple[Array, Array]:
    """The roads, and for each the first row of `numbers` that is its area."""
    cells = np.column_stack(np.divmod(numbers // CLASSES, ROW)) - np.array((9_000, 18_000))
    side = _CELLS_IN_A_BLOCK * _CELL_UNITS
    corners = (np.unique(cells // _CELLS_IN_A_BLOCK, axis=0) * side).tolist()
    found = [roads_in_box(road_map.boxes, y, x, y + side, x + side) for y, x in corners]
    roads = np.unique(np.concatenate([np.zeros(0, np.int64), *found]))
    rows = rows_in(numbers, area_numbers(road_map.graph, roads))
    return roads[rows >= 0], rows[rows >= 0]


def rows_in(listed: Array, wanted: Array) -> Array:
    """The first row of `listed` that holds each wanted number, or -1."""
    if not len(listed):
        return np.full(len(wanted), -1)
    order = np.argsort(listed, kind="stable")
    rows = order[np.searchsorted(listed[order][:-1], wanted)]
    return np.where(listed[rows] == wanted, rows, -1)


def joined_areas(parts: Sequence[Areas]) -> Areas:
    """Where two hold the same area, the earlier one counts."""
    starts = np.cumsum([0, *(len(part.curves) for part in parts)]).tolist()
    shifted = (part._replace(week=part.week + at) for part, at in zip(parts, starts, strict=False))
    return Areas(*map(np.concatenate, zip(NO_AREAS, *shifted, strict=True)))
