"""Questions that change nothing, and so may be answered on any thread."""

from typing import NamedTuple

from navd import protocol
from navd.core.guidance.planning import size_of, start_of
from navd.core.guidance.response import route_response
from navd.core.matching.tracker import Car
from navd.core.places.coordinates import parse_coordinates
from navd.core.places.drawing import roads_within
from navd.core.places.search import Gazetteer
from navd.core.roads.roadmap import RoadMap
from navd.core.routing.router import Query, Router
from navd.core.routing.snapping import Place, Snap
from navd.core.traffic.state import Forecast
from navd.support.errors import InvalidValueError, NoPositionError
from navd.support.times import parse_time

CAR = "car"  # as a start, or a place to search near
_SINGULAR = {"tolls": "toll", "motorways": "motorway", "ferries": "ferry"}


class PreparedMap:
    """A map with its router and its search index."""

    def __init__(self, road_map: RoadMap) -> None:
        self.map = road_map
        self.router = Router(road_map)
        self.gazetteer = Gazetteer(road_map)

    def context(self, time: float) -> "QueryContext":
        """With no car and no traffic."""
        return QueryContext(
            self, Forecast(self.router.free_flow, "free_flow", self.router.free_flow), time
        )

    def resolve(
        self, place: protocol.Place | str, near: tuple[float, float] | None
    ) -> protocol.Place:
        if not isinstance(place, str):
            return place
        if coordinates := parse_coordinates(place):
            return protocol.Place(*coordinates)
        found = self.gazetteer.find(place, near)
        return protocol.Place(found.lat, found.lon, name=found.name)


class QueryContext(NamedTuple):
    """All that a query needs to know, fixed at one moment."""

    prepared: PreparedMap
    forecast: Forecast
    time: float
    car: Car | None = None
    vehicle: protocol.Vehicle | None = None  # the config's

    @property
    def near(self) -> tuple[float, float] | None:
        return self.car.fix[:2] if self.car else None

    def route(
        self, params: protocol.RouteParams, is_hurried: bool = False
    ) -> protocol.RouteResponse:
        origin, stops = self.places(params)
        router, query = self.prepared.router, self._query(params, origin, stops)
        speeds, mode = self.forecast.for_departure(query.departure - self.time)
        plan = router.plan(query, speeds, is_hurried)
        names = [place.name if place else None for place in (origin, *stops)]
        return route_response(router, plan, names, params.geometries, mode)

    def query(self, params: protocol.RouteParams) -> Query:
        return self._query(params, *self.places(params))

    def _query(
        self,
        params: protocol.RouteParams,
        origin: protocol.Place | None,
        stops: list[protocol.Place],
    ) -> Query:
        start: Place | Snap
        if origin:
            start = Place(origin.lat, origin.lon, origin.heading)
        elif self.car:
            start = start_of(self.prepared.router, self.car)
        else:
            raise NoPositionError(
                "The car's position is not known yet; wait for a fix, or name the start."
            )
        return Query(
            (start, *(Place(stop.lat, stop.lon) for stop in stops)),
            self.departure(params.depart_at),
            avoided(params),
            alternatives_wanted(params),
            params.algorithm,
            vehicle=size_of(params.vehicle, self.vehicle),
        )

    def search(self, params: protocol.SearchParams) -> protocol.SearchResults:
        near = self.near
        if params.near is not None and params.near != CAR:
            place = self.prepared.resolve(params.near, near)
            near = place.lat, place.lon
        if at := parse_coordinates(params.query):
            name = f"{at[0]:.6f}, {at[1]:.6f}"
            return protocol.SearchResults([protocol.Found(name, *at, "coordinates", "", None)])
        return protocol.SearchResults(
            self.prepared.gazetteer.search(params.query, near, params.limit)
        )

    def roads(self, params: protocol.RoadsParams) -> protocol.Roads:
        south, west, north, east = params.bounds
        if south > north or west > east:
            raise InvalidValueError("`bounds` is inside out; give south, west, north, east.")
        roads = roads_within(self.prepared.map, params.bounds, params.detail)
        return protocol.Roads(roads, self.prepared.gazetteer.towns_within(params.bounds))

    def places(
        self, params: protocol.RouteParams
    ) -> tuple[protocol.Place | None, list[protocol.Place]]:
        """The origin, and the stops with the destination last. A name means the nearest one."""
        asked = None if params.origin == CAR else params.origin
        origin = None if asked is None else self.prepared.resolve(asked, self.near)
        near = (origin.lat, origin.lon) if origin else self.near
        return origin, [self.prepared.resolve(place, near) for place in (*params.via, params.to)]

    def departure(self, text: str | None) -> float:
        if text is None:
            return self.time
        try:
            return parse_time(text, self.prepared.map.zone)
        except ValueError as error:
            raise InvalidValueError(f"{error}; give the date and time to depart at.") from error


def avoided(params: protocol.RouteParams) -> tuple[str, ...]:
    return tuple(sorted({_SINGULAR.get(name, name) for name in params.avoid}))


def alternatives_wanted(params: protocol.RouteParams) -> int:
    return 2 if params.alternatives is True else int(params.alternatives)
