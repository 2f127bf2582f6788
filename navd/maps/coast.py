"""The sea, from a coastline that has the land on its left and may be cut off anywhere.

The loose ends are joined to each other or to the map's edge. The faces between the lines are then
sea or land by the side of the coast that they lie on. Where a face holds streets all the same, only
a strip along the coast is drawn, since a flooded town is worse than a missing sea.
"""

from typing import Any

import numpy as np
import shapely

from navd.support.jit import Array

_BESIDE = 1e-6  # degrees from the coast, for a point that tells a side
_STRIP, _LEAST_MARGIN = 0.003, 0.3  # degrees
_MOST_STREETS = 0.003  # the share of street points that may stand in the sea, as on piers
_SURROUNDED = 0.7  # with this share of its edge in the sea, a map gets a margin of sea
_DIRECTIONS = np.exp(2j * np.pi * np.arange(24) / 24)


def sea_of(coast: list[Any], streets: Array) -> list[Any]:
    """`streets` has (lon, lat) rows on dry land. The result is polygons."""
    if not coast:
        return []
    distinct = list({line.wkb: line for line in coast}.values())
    chains = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(distinct), True))
    corners = np.vstack((shapely.total_bounds(chains).reshape(2, 2), streets))
    low, high = corners.min(axis=0) - 100 * _BESIDE, corners.max(axis=0) + 100 * _BESIDE
    frame, dry = shapely.box(*low, *high), shapely.STRtree(shapely.points(streets))
    lines = [*chains, *_closings(chains, frame, dry), frame.exterior]
    faces = shapely.get_parts(shapely.polygonize(shapely.get_parts(shapely.union_all(lines))))
    wet, parched = (_votes(faces, chains, side) for side in (1, -1))
    held = np.bincount(dry.query(faces, "contains")[0], minlength=len(faces))
    is_sure = (wet > 9 * parched) & (held <= _MOST_STREETS * len(streets))
    sea = list(faces[is_sure])
    for face in faces[(wet > 0) & ~is_sure & (9 * wet >= parched)]:
        strips = shapely.buffer(shapely.simplify(chains, _STRIP / 100), -_STRIP, single_sided=True)
        strip = shapely.intersection(shapely.union_all(shapely.make_valid(strips)), face)
        flooded = shapely.buffer(
            dry.geometries[dry.query(strip, "contains")], _STRIP / 3, quad_segs=3
        )
        sea.append(shapely.difference(strip, shapely.union_all(flooded)))
    if (
        shapely.intersection(shapely.union_all(sea), frame.exterior).length
        > _SURROUNDED * frame.length
    ):
        margin = max((high - low).max(), _LEAST_MARGIN)
        outer = shapely.box(
            *np.maximum(low - margin, (-180, -85)), *np.minimum(high + margin, (180, 85))
        )
        sea = [shapely.union_all([*sea, shapely.difference(outer, frame)])]
    return sea


def _closings(chains: Any, frame: Any, dry: Any) -> list[Any]:
    """For each loose end, a line to a loose start or to the frame, whichever is shorter."""
    loose = chains[~shapely.is_closed(chains)]
    ends = [*shapely.get_point(loose, -1), *shapely.get_point(loose, 0)]
    coast = shapely.STRtree(chains)
    options = [
        (line.length, at, at, line)
        for at, end in enumerate(ends)
        for line in _way_out(end, frame, coast, dry)
    ]
    for at, end in enumerate(ends[: len(loose)]):
        gaps = shapely.distance(end, ends[len(loose) :])
        other = len(loose) + int(gaps.argmin())
        options.append((gaps.min() / 2, at, other, shapely.LineString([end, ends[other]])))
    closed, lines = set[int](), []
    for _, one, other, line in sorted(options, key=lambda option: option[0]):
        is_across_land = one != other and len(dry.query(line, "dwithin", _STRIP / 10)) > 3
        if closed.isdisjoint((one, other)) and not (is_across_land and line.length > _STRIP):
            closed |= {one, other}
            lines.append(line)
    return lines


def _way_out(end: Any, frame: Any, coast: Any, dry: Any) -> list[Any]:
    """The shortest straight line out of the frame that meets least on its way."""
    start = complex(end.x, end.y)
    near, far = (start + _DIRECTIONS * reach for reach in (_BESIDE, frame.length))
    rays = shapely.linestrings(np.stack((near, far), axis=1).view(np.float64).reshape(-1, 2, 2))
    met = np.append(coast.query(rays, "intersects")[0], dry.query(rays, "dwithin", _STRIP)[0])
    lengths = shapely.length(shapely.intersection(rays, frame))
    best = np.lexsort((lengths, np.bincount(met, minlength=len(rays))))[0]
    tip = start + _DIRECTIONS[best] * (lengths[best] + 10 * _BESIDE)
    return [shapely.LineString([end, (tip.real, tip.imag)])]


def _votes(faces: Any, chains: Any, side: int) -> Array:
    """For each face, how many of the coast's steps have it on their right (1) or left (-1)."""
    points, chain = shapely.get_coordinates(chains, return_index=True)
    places = points[:, 0] + 1j * points[:, 1]
    steps = np.diff(places)
    is_step = (np.diff(chain) == 0) & (steps != 0)
    steps, middles = steps[is_step], (places[:-1] + np.diff(places) / 2)[is_step]
    beside = middles - 1j * side * _BESIDE * steps / np.abs(steps)
    found = shapely.STRtree(shapely.points(beside.real, beside.imag)).query(faces, "contains")
    return np.bincount(found[0], minlength=len(faces))
