"""Keeps the road ahead up to date as the car moves, for as long as anyone asks for it."""

from navd import protocol
from navd.core.guidance.trip import Trip
from navd.core.navigator.horizon import RoadAhead
from navd.core.navigator.queries import QueryContext
from navd.core.routing.costs import costs_of
from navd.core.routing.options import DEFAULT_OPTIONS

NO_HORIZON = protocol.Horizon("", 0.0, False, [])


class Lookout:
    def __init__(self) -> None:
        self._ahead: RoadAhead | None = None
        self._made_for: tuple[object, ...] = ()
        self._described: RoadAhead | None = None
        self._horizon = NO_HORIZON

    def look(self, context: QueryContext, trip: Trip | None) -> tuple[RoadAhead, float] | None:
        """And the car's place on it. None if the car is on no road."""
        if not (spot := context.car and context.car.match.spot):
            return None
        route = trip.segments_ahead() if trip else None
        course = trip.course if trip and route is not None else None
        if course and course.segments.item(course.piece) != spot.segment:
            course = route = None
        needs = course, context.forecast.speeds, context.settings
        is_same = len(self._made_for) and all(
            a is b for a, b in zip(needs, self._made_for, strict=True)
        )
        if self._ahead and is_same and (at_m := self._ahead.metres_to(spot)) is not None:
            return self._ahead, at_m
        road_map, options = (
            context.prepared.map,
            trip.itinerary.options if trip else DEFAULT_OPTIONS,
        )
        options = options.with_defaults(context.settings.defaults)
        costs = costs_of(road_map, options, context.forecast.speeds, context.time)
        end_share = course.legs[-1].end_share if course else 1.0
        self._ahead, self._made_for = RoadAhead(road_map, spot, route, end_share, costs), needs
        return self._ahead, 0.0

    def news(
        self, context: QueryContext, trip: Trip | None, has_cameras: bool
    ) -> list[protocol.Horizon]:
        """The horizon, if it has changed since this last gave one."""
        ahead, before = (self.look(context, trip) or (None,))[0], self._horizon
        if ahead is not self._described:
            self._described = ahead
            self._horizon = ahead.describe(has_cameras) if ahead else NO_HORIZON
        return [] if self._horizon == before else [self._horizon]
