"""A driver who does not keep to the order of the stops: which was reached, and which is meant."""

import numpy as np
from msgspec.structs import replace

from navd.core.guidance.itinerary import Itinerary
from navd.core.matching.tracker import Car
from navd.core.roads.geo import distance_m
from navd.core.roads.model import road_of
from navd.core.roads.roadmap import RoadMap
from navd.core.routing import rounds
from navd.core.routing.costs import costs_of
from navd.core.routing.legs import SECONDS
from navd.core.routing.matrix import costs_between
from navd.core.routing.router import Query, Router
from navd.core.routing.snapping import Place, Snap
from navd.core.traffic.speeds import Speeds
from navd.protocol import Place as Stop

_AT_A_STOP_M, _AT_ITS_DOOR_M = 35.0, 12.0
_QUEUE_M = 120.0  # how far from its signals a car may be waiting
# How long a car must stand at a stop that is not the next. It may only be waiting in traffic.
_STRAYED_S, _ON_ROUTE_S, _AT_SIGNALS_S = 5.0, 30.0, 150.0
_LOST_S = 20.0  # of the time to the next stop, before the driver is taken to mean another
_DIRECT_SHARE, _TIE_SHARE = 0.75, 0.1  # of the time driven, by which that other has come nearer


class StopWatch:
    """Notices a car that has parked at a stop out of turn."""

    def __init__(self, road_map: RoadMap) -> None:
        self._map = road_map
        self._has_moved = False
        self._still_since: float | None = None

    def parked_at(
        self, car: Car, stops: list[tuple[Stop, tuple[float, float]]], has_strayed: bool
    ) -> Stop | None:
        """Each stop comes with its point on a road."""
        if not (car.is_trusted and car.match.is_still and self._has_moved and stops):
            self._has_moved, self._still_since = self._has_moved or not car.match.is_still, None
            return None
        self._still_since = car.seconds if self._still_since is None else self._still_since
        apart = [
            min(distance_m(*car.fix[:2], *place) for place in (point, (stop.lat, stop.lon)))
            for stop, point in stops
        ]
        patience_s = _STRAYED_S if has_strayed else _ON_ROUTE_S
        if self._is_near_signals(car) and not (has_strayed and min(apart) < _AT_ITS_DOOR_M):
            patience_s = _AT_SIGNALS_S
        is_parked = min(apart) <= _AT_A_STOP_M and car.seconds - self._still_since >= patience_s
        return stops[apart.index(min(apart))][0] if is_parked else None

    def _is_near_signals(self, car: Car) -> bool:
        if (spot := car.match.spot) is None:
            return False
        to_end_m = (1 - spot.share) * self._map.graph.length[road_of(spot.segment)]
        return bool(self._map.stored.delay[spot.segment] and to_end_m < _QUEUE_M)


def as_the_driver_means(
    router: Router,
    query: Query,
    speeds: Speeds,
    itinerary: Itinerary,
    since: Snap,
    passed: list[Place],
) -> Itinerary:
    """If the car has driven away from its next stop and straight for another, that one is next.

    The query is for the itinerary, from the car. `since` is where the car began to stray, and
    `passed` has the places of the stops that were passed by.
    """
    snaps = router.snapped_together([*query.places, *passed])
    costs = costs_of(router.map, query.options, speeds, query.departure)
    ends = [since.anchors, snaps[0].anchors], list(map(rounds.targets_of, snaps))
    then, now = costs_between(router.finder, query.options, costs, *ends)[..., SECONDS].clip(
        max=1e9
    )
    shares, left_s = (then[1:] - now[1:]) / max(then[0], 1.0), now[1:]
    stops = [*itinerary.via, itinerary.to, *itinerary.passed]
    shares[[stop.silent for stop in stops]] = 0.0
    if now[1] - then[1] < _LOST_S or shares.max() < _DIRECT_SHARE:
        return itinerary
    meant = int(np.where(shares >= shares.max() - _TIE_SHARE, left_s, np.inf).argmin())
    skipped, *others = itinerary.via or (None,)
    if meant == len(itinerary.via):
        left_out = tuple(stop for stop in itinerary.via if not stop.silent)
        return replace(itinerary, via=(), passed=itinerary.passed + left_out)
    last = [skipped] if skipped and not skipped.silent else []
    via = stops[meant], *(stop for stop in others if stop and stop is not stops[meant]), *last
    return replace(
        itinerary, via=via, passed=tuple(one for one in itinerary.passed if one is not via[0])
    )
