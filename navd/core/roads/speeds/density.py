"""How much of something there is around each road, such as other roads or traffic signals."""

import numpy as np

from navd.core.roads.geo import METRES_PER_UNIT, UNITS_PER_DEGREE
from navd.core.roads.graph import Graph
from navd.support.jit import Array

_CELL_M = 400.0
_WEIGHTS = (1 / 9, 2 / 9, 3 / 9, 2 / 9, 1 / 9)  # of the cells up to two away, along each axis
_ROW = 1 << 20  # cells are numbered row by row


def per_square_km(graph: Graph, amounts: Array) -> Array:
    """Each row of `amounts` has a figure for each road. The result is their mean within 1 km."""
    middles = graph.points[(graph.first_point[:-1] + graph.first_point[1:]) // 2]
    rows = middles[:, 0] * METRES_PER_UNIT // _CELL_M
    shrink = np.cos(np.radians(np.median(middles[:, 0]) / UNITS_PER_DEGREE))
    columns = middles[:, 1] * METRES_PER_UNIT * shrink // _CELL_M
    cells, which = np.unique((rows * _ROW + columns).astype(np.int64), return_inverse=True)
    totals = np.array([np.bincount(which, amount) for amount in amounts])
    around = np.zeros_like(totals)
    for north, row_weight in enumerate(_WEIGHTS, -2):
        for east, weight in enumerate(_WEIGHTS, -2):
            wanted = cells + north * _ROW + east
            found = np.searchsorted(cells[:-1], wanted)
            around += row_weight * weight * totals[:, found] * (cells[found] == wanted)
    return (around / (_CELL_M / 1000) ** 2).astype(np.float32)[:, which]
