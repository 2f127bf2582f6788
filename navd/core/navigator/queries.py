"""Questions that change nothing, and so may be answered on any thread."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from typing import TYPE_CHECKING, NamedTuple

from navd import protocol
from navd.core.guidance.language_files import language_for
from navd.core.guidance.planning import Conditions, place_of, start_of, stop_at
from navd.core.guidance.response import add_instructions, matrix_response, route_response
from navd.core.guidance.tracks import line_of, plan_along, ways_along
from navd.core.matching.tracker import Car
from navd.core.navigator.detours import with_detours
from navd.core.navigator.driver_settings import DriverSettings, driver_settings
from navd.core.places.drawing import features_within, roads_within
from navd.core.roads.roadmap import RoadMap
from navd.core.routing.deadlines import latest_plan
from navd.core.routing.nearest import nearest_roads
from navd.core.routing.options import RouteOptions, metric_of
from navd.core.routing.ordering import best_order
from navd.core.routing.router import Plan, Query, Router
from navd.core.routing.snapping import Place, Snap
from navd.core.settings import Settings
from navd.core.traffic.reader import FeedReader
from navd.core.traffic.speeds import Speeds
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

    def context(self, time: float, settings: Settings | None = None) -> "QueryContext":
        """With no car and no traffic."""
        forecast = Forecast(self.router.free_flow, "free_flow", self.router.free_flow)
        driver = driver_settings(settings or Settings(language_for("en")))
        return QueryContext(self, forecast, time, None, driver)

    def resolve(
        self, place: protocol.Place | str, near: tuple[float, float] | None
    ) -> protocol.Place:
        return self.context(0.0).finder.resolve(place, near)


class QueryContext(NamedTuple):
    """All that a query needs to know, fixed at one moment."""

    prepared: PreparedMap
    forecast: Forecast
    time: float
    car: Car | None
    settings: DriverSettings
    saved: protocol.SavedPlaces = protocol.SavedPlaces()
    trip: Query | None = None  # what is left of it, for a search along its route

    @property
    def finder(self) -> "Finder":
        from navd.core.navigator.finding import Finder

        return Finder(self.prepared.gazetteer, self.prepared.map.info.bounds, self.saved)

    @property
    def conditions(self) -> Conditions:
        return Conditions(self.time, self.forecast.speeds, self.settings.defaults)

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
        order, time, is_late = None, None, False
        if params.arrive_by:
            time = self.departure(params.arrive_by, (stops[-1].lat, stops[-1].lon))
            query = replace(query, departure=time)
        if params.optimize:
            order = best_order(router, query, self._traffic(query)[0])
            stops = [*(stops[at] for at in order), stops[-1]]
            query = replace(self._query(params, origin, stops), departure=query.departure)
        if params.prefer:
            query = replace(
                query, preferred_ways=ways_along(router, line_of(params.prefer, "prefer"))
            )

        def plan_for(query: Query) -> Plan:
            if params.track is None:
                return router.plan(query, self._traffic(query)[0], is_hurried)
            return plan_along(router, query, self._traffic(query)[0], line_of(params.track), None)

        plan = plan_for(query) if time is None else latest_plan(plan_for, query, time)
        arrivals = (stop for stop in stops if not stop.silent)
        names = [(one.name, one.id) if one else (None, None) for one in (origin, *arrivals)]
        response = route_response(router, plan, names, self._traffic(plan.query)[1])
        locale = router.map.locale_of(plan.routes[0][0].segments.item(0))
        response.order, response.units = order, params.units or response.units
        if time is not None:
            departure = datetime.fromtimestamp(plan.query.departure, router.map.zones[locale])
            response.depart_at, is_late = departure.isoformat(), plan.query.departure < self.time
        response.warnings += ["To arrive by then, the car had to leave already."] * is_late
        if params.instructions:
            book = self.settings.phrasebook(router.map.locales[locale], query.options)
            for route in response.routes:
                add_instructions(route, book)
        response.warnings[:0] = [
            place.warning for place in (origin, *stops) if place and place.warning
        ]
        return response

    def matrix(self, params: protocol.MatrixParams) -> protocol.Matrix:
        router, count = self.prepared.router, len(params.sources)
        asked = [
            start_of(router, self._car())
            if place == CAR
            else stop_at(self.resolve(place, self.near), at < count)
            for at, place in enumerate((*params.sources, *params.destinations))
        ]
        options = RouteOptions.of(params).with_defaults(self.settings.defaults)
        query = Query(tuple(asked), self.departure(params.depart_at, asked[0][:2]), options)
        return matrix_response(router, query, count, *self._traffic(query))

    def _traffic(self, query: Query) -> tuple[Speeds, protocol.TrafficMode]:
        return self.forecast.for_departure(query.departure - self.time)

    def _car(self) -> Car:
        if self.car is None:
            raise NoPositionError(
                "The car's position is not known yet; wait for a fix, or name the start."
            )
        return self.car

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
        elif params.track and self.car is None:
            start = Place(*line_of(params.track)[0].tolist())
        else:
            start = start_of(self.prepared.router, self._car())
        return Query(
            (start, *(stop_at(stop, params.strict_headings) for stop in stops)),
            self.departure(params.depart_at, (start.lat, start.lon)),
            RouteOptions.of(params).with_defaults(self.settings.defaults),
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
        if params.language:
            language_for(params.language, self.settings.config.language)
        end = (
            protocol.Place(*line_of(params.track or "")[-1].tolist())
            if params.to is None
            else params.to
        )
        stops = [self.resolve(place, near) for place in (*params.via, end)]
        check_stops(stops[:-1], stops[-1])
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
            raise InvalidValueError(f"{error}; give a date and time, or a time of day.") from error


def check_stops(via: Sequence[protocol.Place], to: protocol.Place) -> None:
    ids = [stop.id for stop in (*via, to) if stop.id is not None]
    if twice := next((name for name in ids if ids.count(name) > 1), None):
        raise InvalidValueError(f"Two stops have the id {twice!r}; give each its own.")
    if to.silent or any(stop.silent and stop.wait for stop in via):
        raise InvalidValueError(
            "A silent stop is only passed; leave `silent` out of `to`, and of a stop with a `wait`."
        )
