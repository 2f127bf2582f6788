"""Plans a trip's route from where the car is and how it is moving. It is safe on any thread."""

import contextlib
from dataclasses import dataclass, replace
from typing import NamedTuple

import msgspec
import numpy as np

from navd import protocol
from navd.core.guidance.course import Course
from navd.core.guidance.itinerary import Itinerary
from navd.core.guidance.rerouting import keeps_to_a_choice
from navd.core.guidance.response import describe_routes
from navd.core.guidance.stops import as_the_driver_means
from navd.core.guidance.tracks import line_of, plan_along
from navd.core.guidance.warnings import warnings_of
from navd.core.matching.reckoning import roll
from navd.core.matching.tracker import Car
from navd.core.routing.costs import costs_of
from navd.core.routing.legs import METRES, Leg, timed_leg
from navd.core.routing.options import RouteOptions
from navd.core.routing.ordering import best_order
from navd.core.routing.rounds import U_TURN_AT_A_STOP_S
from navd.core.routing.router import Plan, Query, Router
from navd.core.routing.snapping import Place, Snap
from navd.core.traffic.speeds import Speeds
from navd.support.errors import NoPositionError, NoRouteError, RoadsClosedError

_REACTION_S = 2.5  # a turn nearer than this cannot be taken
TRACK_SAVED_M = 500.0  # how often the rest of a track is saved


class Conditions(NamedTuple):
    time: float
    speeds: Speeds
    defaults: RouteOptions  # the driver's settings


class Planned(NamedTuple):
    """A plan, with all that guidance needs to take it up at once."""

    request: "RouteRequest"
    plan: Plan
    course: Course
    alternatives: list[tuple[list[Leg], protocol.Route]]
    warnings: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class RouteRequest:
    """All that planning needs, fixed at the moment of asking."""

    router: Router
    reason: str  # as a `trip` notification gives it
    itinerary: Itinerary
    car: Car | None  # with none, the route starts at the itinerary's origin
    now: Conditions
    came_by: tuple[int, ...] = ()  # the segments that led to the car's, for turn restrictions
    u_turn_penalty_s: float = 0.0
    lead_s: float = 0.0  # how long the car will drive on before it hears the answer
    blocked: tuple[int, ...] = ()  # segments that the route must not touch

    strayed_from: Snap | None = None  # given once the driver has ignored several routes in a row

    def plan(self) -> Planned:
        if self.strayed_from and (meant := self._as_the_driver_means()) != self.itinerary:
            return replace(
                self, itinerary=meant, reason="stop_passed", strayed_from=None, u_turn_penalty_s=0.0
            ).plan()
        router, plan, itinerary = self.router, self._best(), self.itinerary
        best, *others = zip(plan.routes, describe_routes(router, plan), strict=True)
        warnings = tuple(warnings_of(router.map, plan, best[1]))
        stops = zip((*itinerary.via, itinerary.to), plan.left_at_stops_m, strict=True)
        course = Course(router.map, *best, plan.costs, stops, plan.track_m)
        return Planned(self, plan, course, others, warnings)

    def in_best_order(self) -> "RouteRequest":
        via = self.itinerary.via
        via = tuple(via[at] for at in best_order(self.router, self.query(), self.now.speeds))
        return replace(self, itinerary=msgspec.structs.replace(self.itinerary, via=via))

    def _as_the_driver_means(self) -> Itinerary:
        assert self.strayed_from
        passed = [stop_at(stop) for stop in self.itinerary.passed]
        asked = self.router, self.query(), self.now.speeds, self.itinerary
        return as_the_driver_means(*asked, self.strayed_from, passed)

    def query(self, keeps_choice: bool = False) -> Query:
        """With `keeps_choice`, it prefers the roads of the alternative that the driver chose."""
        itinerary, start = self.itinerary, self.itinerary.origin
        first: Place | Snap
        if self.car:
            first = start_of(self.router, self.car)
        elif start:
            first = stop_at(start, has_heading=True)
        else:
            raise NoPositionError("The car's position is not known yet; wait for a fix.")
        options = itinerary.options.with_defaults(self.now.defaults)
        stops = (stop_at(stop, options.strict_headings) for stop in (*itinerary.via, itinerary.to))
        ways = itinerary.choice.ways if itinerary.choice and keeps_choice else ()
        penalty_s = max(self.u_turn_penalty_s, U_TURN_AT_A_STOP_S * (self.reason == "stop_reached"))
        return Query((first, *stops), self.now.time, options, penalty_s, ways)

    def _route(self, query: Query, speeds: Speeds) -> Plan:
        if (track := self.itinerary.track) is None:
            return self.router.plan(query, speeds)
        unsaved_m = 2 * TRACK_SAVED_M * (self.reason in ("restored", "first_fix"))
        done_m = unsaved_m if self.itinerary.is_on_track else None
        return plan_along(self.router, query, speeds, line_of(track), done_m)

    def _best(self) -> Plan:
        match self.reason:
            case "restored" | "undone" | "new_map" | "first_fix":
                return self._even_through_closures(keeps_choice=True)
            case "started" if self.itinerary.choice:
                return self._ahead_of_the_car(self.query(keeps_choice=True), self.now.speeds)
            case "off_route" | "stop_reached" | "stop_passed":
                return self._detour()
            case "blocked":
                return self._way_round()
        return self._ahead_of_the_car(self.query(), self.now.speeds)

    def _even_through_closures(self, keeps_choice: bool) -> Plan:
        """A trip under way keeps a route. Its next review tells the driver of the closure."""
        query = self.query(keeps_choice)
        try:
            return self._ahead_of_the_car(query, self.now.speeds)
        except RoadsClosedError:
            return self._ahead_of_the_car(query, self.router.free_flow)

    def _detour(self) -> Plan:
        """It leads back to a chosen route, unless the driver has plainly given that up."""
        plan = self._even_through_closures(keeps_choice=False)
        if choice := self.itinerary.choice:
            chosen = self._even_through_closures(keeps_choice=True)
            plan = chosen if keeps_to_a_choice(chosen.routes[0], plan.routes[0], choice) else plan
        is_moved = isinstance(plan.query.places[0], Snap) and plan.waypoints[0].gap_m > 0
        if self.reason == "off_route" and is_moved:
            raise NoRouteError("There is no route from this road; drive back to the route.")
        return plan

    def _way_round(self) -> Plan:
        """A route may start and end on a closed road, so a closure alone does not keep it off."""
        with contextlib.suppress(NoRouteError):
            plan = self._ahead_of_the_car(self.query(), self.now.speeds)
            leg = plan.routes[0][0]
            if not np.isin(leg.segments[np.diff(leg.totals[:, METRES]) > 0], self.blocked).any():
                return plan
        raise NoRouteError("There is no way round the road ahead; the route stays as it is.")

    def _ahead_of_the_car(self, query: Query, speeds: Speeds) -> Plan:
        """With no turn that the car will have passed before its driver can react."""
        router, car, (start, *stops) = self.router, self.car, query.places
        if car is None or (spot := car.match.spot) is None or not isinstance(start, Snap):
            return self._route(query, speeds)
        state = router.state_after([*self.came_by, spot.segment])
        start = start._replace(anchors=router.onward(state, spot.share))
        plan = self._route(replace(query, places=(start, *stops)), speeds)
        ahead, passed = roll(router.map, spot, (_REACTION_S + self.lead_s) * car.speed)
        first = plan.routes[0][0]
        driven = first.segments[: len(passed)].tolist()
        if first.turns_round or driven == passed[: len(driven)]:
            return plan

        onward = router.onward(router.state_after([*self.came_by, *passed]), ahead.share)
        committed = Snap(ahead.lat, ahead.lon, 0.0, onward[:1])
        try:
            later = self._route(replace(query, places=(committed, *stops)), speeds)
        except NoRouteError:
            return plan
        costs = costs_of(router.map, query.options, speeds, query.departure)

        def from_the_car(leg: Leg) -> Leg:
            segments = np.concatenate((passed[:-1], leg.segments)).astype(np.int32)
            whole = timed_leg(router.map, costs, segments, state, (spot.share, leg.end_share))
            return replace(whole, wait_s=leg.wait_s)

        routes = [[from_the_car(legs[0]), *legs[1:]] for legs in later.routes]
        if routes[0][0].weight == np.inf or later.waypoints[0] is not committed:
            return plan
        return replace(later, routes=routes, waypoints=plan.waypoints[:1] + later.waypoints[1:])


def start_of(router: Router, car: Car) -> Place | Snap:
    spot = car.match.spot
    if spot is None or car.match.heading is None:  # a car that has not moved may face either way
        return Place(car.fix.lat, car.fix.lon, car.match.heading if car.speed else None)
    return Snap(spot.lat, spot.lon, 0.0, router.onward(spot.segment, spot.share))


def stop_at(place: protocol.Place, has_heading: bool = False) -> Place:
    door = place.door and (place.door[1], place.door[0])
    heading = place.heading if has_heading else None
    return Place(place.lat, place.lon, heading, door, place.wait, place.silent, place.kerb_side)


def place_of(found: protocol.Found) -> protocol.Place:
    name = None if found.kind == "coordinates" else found.name
    return protocol.Place(
        found.lat,
        found.lon,
        name=name,
        door=found.door,
        warning=found.warning,
        address=found.address or None,
    )
