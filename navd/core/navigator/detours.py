"""What it costs to stop at each of some places on the way."""

import contextlib
from dataclasses import replace

import msgspec
import numpy as np

from navd.core.guidance.planning import place_of, stop_at
from navd.core.roads.geo import METRES_PER_DEGREE
from navd.core.roads.model import road_of
from navd.core.roads.shapes import place_along
from navd.core.routing.legs import METRES, Leg
from navd.core.routing.router import Query, Router
from navd.core.routing.snapping import Place
from navd.core.traffic.speeds import Speeds
from navd.protocol import Found
from navd.support.errors import NavdError
from navd.support.jit import Array

_MOST_TRIED = 16  # each takes a route
_MARK_M, _MOST_MARKS = 100.0, 1000
_SOONER = 0.01  # a metre along the route counts for this much of one beside it


def with_detours(
    router: Router, query: Query, speeds: Speeds, places: list[Found], only_ahead: bool
) -> list[Found]:
    """Those that lie nearest to the route, with the seconds that each adds, the least first."""
    ends = (
        one._replace(is_silent=False) if isinstance(one, Place) else one for one in query.places
    )
    query = replace(query, places=tuple(ends))
    legs = router.plan(query, speeds).routes[0]
    marks = np.vstack([_marks(router, leg, number) for number, leg in enumerate(legs)])
    along = np.cumsum(marks[:, 3])
    scale = METRES_PER_DEGREE * np.array([1, np.cos(np.radians(marks[0, 0]))])
    nearest = []
    for number, place in enumerate(places):
        apart = np.hypot(*((marks[:, :2] - (place.lat, place.lon)) * scale).T)
        at = int(apart.argmin())
        if at > 0 or not only_ahead or apart[0] < _MARK_M:
            nearest.append((apart[at] + _SOONER * along[at], number, int(marks[at, 2])))
    direct_s, found = sum(leg.duration for leg in legs), []
    for _, number, leg in sorted(nearest)[:_MOST_TRIED]:
        stops = (
            *query.places[: leg + 1],
            stop_at(place_of(places[number])),
            *query.places[leg + 1 :],
        )
        with contextlib.suppress(NavdError):
            by_it = router.plan(replace(query, places=stops), speeds).routes[0]
            detour = max(round(sum(leg.duration for leg in by_it) - direct_s, 1), 0.0)
            found.append(msgspec.structs.replace(places[number], detour=detour))
    return sorted(found, key=lambda place: (place.detour, place.distance or 0))


def _marks(router: Router, leg: Leg, number: int) -> Array:
    """Evenly spaced rows of latitude, longitude, the leg's number and the metres between them."""
    metres, graph = leg.totals[:, METRES], router.map.graph
    count = min(int(leg.distance / _MARK_M) + 2, _MOST_MARKS)
    rows = []
    for at_m in np.linspace(0, leg.distance, count).tolist():
        piece = min(int(np.searchsorted(metres, at_m, "right")), len(leg.segments)) - 1
        segment = leg.segments.item(piece)
        share = (at_m - metres[piece]) / graph.length[road_of(segment)] + leg.start_share * (
            piece == 0
        )
        rows.append((*place_along(graph, segment, float(share))[:2], number, leg.distance / count))
    return np.array(rows)
