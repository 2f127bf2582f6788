"""Questions that change nothing, and so may be answered on any thread."""

import functools
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from navd import protocol
from navd.core.guidance.planning import Conditions, place_of, start_of, stop_at
from navd.core.guidance.response import route_response
from navd.core.matching.tracker import Car
from navd.core.navigator.detours import with_detours
from navd.core.places.drawing import features_within, roads_within
from navd.core.roads.roadmap import RoadMap
from navd.core.routing.nearest import nearest_roads
from navd.core.routing.options import RouteOptions, metric_of
from navd.core.routing.router import Query, Router
from navd.core.routing.snapping import Place, Snap
from navd.core.traffic.reader import FeedReader
from navd.core.traffic.state import Forecast
from navd.support.errors import InvalidValueError, NoPositionError, NoTripError
from navd.support.times import next_time_of_day, parse_time

# Search is imported on first use, since it would be a sixth of the time to a first route.
if TYPE_CHECKING:
    from navd.core.navigator.finding import Finder
    from navd.core.places.search import Gazetteer

CAR = "car"  # as a start, or a place to search near
_MOST_OF_A_KIND = 400  # that are weighed for a stop


class PreparedMap:
    """A map, with the tools that keep caches for it. Any thread may use them."""

    def __init__(self, road_map: RoadMap) -> None:
        self.map = road_map
        self.router, self.feed_reader = Router(road_map), FeedReader(road_map)

    @functools.cached_property
    def gazetteer(self) -> "Gazetteer":
        from navd.core.places.search import Gazetteer

        return Gazetteer(self.map)

    def context(self, time: float) -> "QueryContext":
        """With no car and no traffic."""
        return QueryContext(
            self, Forecast(self.router.free_flow, "free_flow", self.router.free_flow), time
        )

    def resolve(
        self, place: protocol.Place | str, near: tuple[float, float] | None
    ) -> protocol.Place:
        return self.context(0.0).finder.resolve(place, near)


class QueryContext(NamedTuple):
    """All that a query needs to know, fixed at one moment."""

    prepared: PreparedMap
    forecast: Forecast
    time: float
    car: Car | None = None
    vehicle: protocol.Vehicle = protocol.Vehicle()  # the config's
    saved: protocol.SavedPlaces = protocol.SavedPlaces()
    trip: Query | None = None  # what is left of it, for a search along its route

    @property
    def finder(self) -> "Finder":
        from navd.core.navigator.finding import Finder

        return Finder(self.prepared.gazetteer, self.prepared.map.info.bounds, self.saved)

    @property
    def conditions(self) -> Conditions:
        return Conditions(self.time, self.forecast.speeds, self.vehicle)

    @property
    def near(self) -> tuple[float, float] | None:
        return self.car.fix[:2] if self.car else None

    def resolve(
        self, place: protocol.Place | str, near: tuple[float, float] | None
    ) -> protocol.Place:
        return self.finder.resolve(place, near) if isinstance(place, str) else place

    def route(
        self, params: protocol.RouteParams, is_hurried: bool = False
    ) -> protocol.RouteResponse:
        origin, stops = self.places(params)
        router, query = self.prepared.router, self._query(params, origin, stops)
        speeds, mode = self.forecast.for_departure(query.departure - self.time)
        plan = router.plan(query, speeds, is_hurried)
        names = [place.name if place else None for place in (origin, *stops)]
        response = route_response(router, plan, names, mode)
        response.warnings[:0] = [
            place.warning for place in (origin, *stops) if place and place.warning
        ]
        return response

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
            start = stop_at(origin, has_heading=True)
        elif self.car:
            start = start_of(self.prepared.router, self.car)
        else:
            raise NoPositionError(
                "The car's position is not known yet; wait for a fix, or name the start."
            )
        return Query(
            (start, *(stop_at(stop, params.strict_headings) for stop in stops)),
            self.departure(params.depart_at, (start.lat, start.lon)),
            RouteOptions.of(params).with_defaults(self.vehicle),
        )

    def nearest(self, params: protocol.NearestParams) -> protocol.NearRoads:
        return protocol.NearRoads(nearest_roads(self.prepared.map, params))

    def search(self, params: protocol.SearchParams) -> protocol.SearchResults:
        near = self.near
        if params.near is not None and params.near != CAR:
            place = self.finder.resolve(params.near, near)
            near = place.lat, place.lon
        if not params.along_route:
            return self._results(self.finder.search(params.query, near, params.limit), near)
        if self.trip is None:
            raise NoTripError("There is no route to search along; start a trip first.")
        near = self.trip.places[0].lat, self.trip.places[0].lon
        found = self.finder.any_of(params.query, near, _MOST_OF_A_KIND)
        found = found or [
            hit
            for hit in self.finder.search(params.query, near, params.limit)
            if hit.match != "poor"
        ]
        ahead = with_detours(self.prepared.router, self.trip, self.forecast.speeds, found, True)
        return self._results(ahead[: params.limit], near)

    def _results(
        self, found: list[protocol.Found], near: tuple[float, float] | None
    ) -> protocol.SearchResults:
        road_map = self.prepared.map
        return protocol.SearchResults(found, road_map.locales[road_map.locale_near(near)].units)

    def roads(self, params: protocol.RoadsParams) -> protocol.Roads:
        south, west, north, east = params.bounds
        if south > north or west > east:
            raise InvalidValueError("`bounds` is inside out; give south, west, north, east.")
        roads = roads_within(self.prepared.map, params.bounds, params.detail)
        towns = self.prepared.gazetteer.towns_within(params.bounds)
        if not params.features:
            return protocol.Roads(roads, towns)
        return protocol.Roads(
            roads, towns, features_within(self.prepared.map, params.bounds, params.detail)
        )

    def places(
        self, params: protocol.RouteParams
    ) -> tuple[protocol.Place | None, list[protocol.Place]]:
        """The origin, and the stops with the destination last. A name means the nearest one."""
        asked = None if params.origin == CAR else params.origin
        origin = None if asked is None else self.resolve(asked, self.near)
        near = (origin.lat, origin.lon) if origin else self.near
        stops = [self.resolve(place, near) for place in (*params.via, params.to)]
        for at, asked in enumerate(params.via if origin or self.car else ()):
            others = self._query(params, origin, [*stops[:at], stops[at + 1]])
            stops[at] = self.on_the_way(asked, others) or stops[at]
        return origin, stops

    def on_the_way(self, asked: protocol.Place | str, query: Query) -> protocol.Place | None:
        """Of a kind or a brand, the one that adds least to a query's last leg."""
        start = query.places[-2]
        found = (
            self.finder.any_of(asked, (start.lat, start.lon), _MOST_OF_A_KIND)
            if isinstance(asked, str)
            else []
        )
        if len(found) < 2:
            return None
        last_leg = replace(query, places=query.places[-2:], options=metric_of(query.options))
        best = with_detours(self.prepared.router, last_leg, self.forecast.speeds, found, False)
        return place_of(best[0]) if best else None

    def departure(self, text: str | None, start: tuple[float, float] | None) -> float:
        if text is None:
            return self.time
        try:
            zone = self.prepared.map.zones[self.prepared.map.locale_near(start)]
            return next_time_of_day(text, zone, self.time) or parse_time(text, zone)
        except ValueError as error:
            raise InvalidValueError(f"{error}; give the date and time to depart at.") from error
