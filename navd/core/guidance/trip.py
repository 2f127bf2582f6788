"""One trip, from its first route to arrival.

A trip never searches. It leaves a request in `wanted`, guides on along the route that it has, and
is given the answer later, by `take_answer`. The car may have moved on by then.
"""

import dataclasses
import math
from collections import deque
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
from msgspec.structs import replace

from navd import protocol
from navd.core.guidance.announcer import Announcer
from navd.core.guidance.arrival import Arrival
from navd.core.guidance.course import Course
from navd.core.guidance.deviation import Deviation
from navd.core.guidance.itinerary import Choice, Itinerary
from navd.core.guidance.phrasing import Phrasebook
from navd.core.guidance.planning import TRACK_SAVED_M, Conditions, Planned, RouteRequest, start_of
from navd.core.guidance.progress import progress_on
from navd.core.guidance.prompts import Prompter
from navd.core.guidance.rerouting import TURNING_ROOM_M, ReroutePolicy
from navd.core.guidance.response import add_instructions
from navd.core.guidance.stops import StopWatch
from navd.core.guidance.trip_state import (
    ActiveRoute,
    Arrived,
    Driving,
    Provisional,
    TripState,
    Waiting,
)
from navd.core.matching.tracker import Car
from navd.core.roads.geo import distance_m
from navd.core.routing.costs import Costs, costs_of
from navd.core.routing.options import DEFAULT_OPTIONS, RouteOptions
from navd.core.routing.router import Router
from navd.protocol import Message, Place, Progress, Prompt, TripEvent
from navd.support.errors import InvalidValueError, NavdError

_RETIME_S = 30.0
_COMPARE_S = 300.0  # how often another route is looked for when no report has changed
_STANDING_M = 10.0  # a car that has gone no farther is still where its route starts
_WORTH_A_CHANGE_S = 600.0  # of weight, of which a closure adds up to an hour
_LONGEST_LEAD_S = 15.0
_DRIVING_MPS, _PARKING_S = 3.0, 15.0
_TRACK_END_M = 300.0  # a loop passes its own end, which counts only with no more than this to go
_BRANCHING_M = 500.0  # how much longer an alternative may be, up to where the car is

Event = Literal["started", "rerouted", "stop_reached", "arrived", "stopped"]


class Trip:
    def __init__(self, router: Router, phrasebook: Phrasebook, itinerary: Itinerary) -> None:
        self._router, self._book, self.itinerary = router, phrasebook, itinerary
        self.state: TripState = Waiting()
        self.prompter, self._policy = Prompter(phrasebook), ReroutePolicy()
        self._announcer = Announcer(phrasebook)
        self._arrival, self._stop_watch = self._new_arrival(), StopWatch(router.map)
        self._leaves_at = 0.0  # the end of the wait at the last stop
        self._parks_by = 0.0  # a car that drives after this has left that stop
        self._names_next_stop = False
        self._track_saved_m = math.inf  # that were left of it
        self._came_by: deque[int] = deque(maxlen=16)
        self._is_setting_off = False
        self.wanted: RouteRequest | None = None
        self.is_held = self._is_at_stop = False
        self._planning_s = 0.0  # how long the last answer took

    @property
    def route(self) -> ActiveRoute | None:
        return self.state.route if isinstance(self.state, Provisional | Driving) else None

    @property
    def course(self) -> Course | None:
        return self.route.course if self.route else None

    @property
    def progress(self) -> Progress | None:
        return self.route.progress if self.route else None

    @property
    def problem(self) -> str | None:
        if isinstance(self.state, Waiting):
            return self.state.problem
        return self.route.problem if self.route else None

    def describe(self, defaults: RouteOptions = DEFAULT_OPTIONS) -> protocol.Trip:
        itinerary, route = self.itinerary, self.route
        routes = [route.course.route, *(other for _, other in route.alternatives)] if route else []
        options = itinerary.options.with_defaults(defaults)
        return protocol.Trip(
            itinerary.to,
            list(itinerary.via),
            list(options.avoid),
            "guiding" if route else "waiting",
            self._worded(routes[0]) if routes else None,
            list(map(self._worded, routes[1:])),
            self.progress,
            self.problem,
            self._warnings(),
            list(itinerary.passed),
            options.vehicle,
            [protocol.Area("Polygon", rings) for rings in options.avoid_areas],
        )

    def event(self, event: Event, reason: str | None = None, **more: Any) -> TripEvent:
        itinerary, course = self.itinerary, self.course
        if course and event in ("started", "rerouted"):
            more |= {"route": self._worded(course.route), "warnings": self._warnings()}
        via, passed = list(itinerary.via), list(itinerary.passed)
        return TripEvent(event, itinerary.to, via, reason=reason, passed=passed, **more)

    def segments_ahead(self) -> Iterable[int] | None:
        route = self.route
        return route.course.segments_ahead() if route and route.deviation.is_on_route else None

    def request(self, reason: str, car: Car | None, now: Conditions) -> RouteRequest:
        history = tuple(self._came_by)[:-1], self._policy.u_turn_penalty_s, self._planning_s
        return RouteRequest(self._router, reason, self._with_rest_of_track(), car, now, *history)

    def hold(self, is_held: bool) -> None:
        """While a command of the driver's is planned, the stops stay, and no route is asked for."""
        self.is_held = is_held
        if is_held and self.wanted:
            self.wanted = None
            if self.route:  # so that it asks again
                self.route.timed_with = None

    def switch_to(self, planned: Planned, car: Car | None, now: Conditions) -> list[Message]:
        """To a route that the driver, or a restart, asked for. The trip takes its itinerary."""
        reason, start = planned.request.reason, planned.request.car
        is_resumed = reason in ("restored", "new_map")
        self.take(planned.request.itinerary)
        has_caught_up = self._catch_up(planned, car)
        self._begin(planned, is_from_fix=bool(start and not (start.is_remembered or is_resumed)))
        if not has_caught_up and isinstance(self.state, Driving):
            self.wanted = self.request("off_route", car, now)
        self._is_setting_off = reason == "started"
        kind: Event = "started" if reason in ("started", "restored") else "rerouted"
        event = self.event(kind, None if reason == "started" else reason)
        return [
            event,
            *self.guide(car if start and has_caught_up and not is_resumed else None, now),
        ]

    def take_answer(
        self, answer: Planned | NavdError, car: Car | None, now: Conditions
    ) -> list[Message]:
        """To the request in `wanted`. One that the car has outrun is asked again."""
        request, self.wanted = self.wanted, None
        if request is None:
            return []
        self._planning_s = min(max(now.time - request.now.time, 0.0), _LONGEST_LEAD_S)
        if isinstance(answer, Planned) and not self._catch_up(answer, car):
            is_back = request.reason == "off_route" and self.segments_ahead() is not None
            self.wanted = None if is_back else self.request(request.reason, car, now)
            return []
        if request.reason in ("traffic", "closure"):
            messages = self._compare(answer, request.reason == "closure", now)
            is_news = bool(messages) or request.reason == "closure"
            return messages + (self.guide(car if request.car else None, now) if is_news else [])
        assert car
        if isinstance(answer, Planned) and answer.request.reason == "stop_passed":
            request, self._names_next_stop = answer.request, True
            self.take(request.itinerary)
        messages = self._reroute(answer, request.reason, car)
        is_first = request.reason == "first_fix"
        return messages + (self._follow(car, now) if is_first else self.guide(car, now))

    def take(self, itinerary: Itinerary) -> None:
        """Without planning for it. A route that was wanted for the old one no longer is."""
        before, self.itinerary, self.wanted = self.itinerary, itinerary, None
        if (itinerary.next_stop, itinerary.is_on_last_leg) != (
            before.next_stop,
            before.is_on_last_leg,
        ):
            self._arrival, self._is_at_stop = self._new_arrival(), False
            self._policy.forget_strays()

    def note_no_route(self, error: NavdError, now: Conditions) -> list[Message]:
        """For the settings that the driver has just made. The old route stays on show."""
        if self.route:
            self.route.problem = str(error)
        return [self._prompt(self._book.say("no_route")), *self.guide(None, now)]

    def choose(self, number: int, car: Car | None, now: Conditions) -> list[Message]:
        active = self.route
        count = len(active.alternatives) if active else 0
        if active is None or number >= count:
            raise InvalidValueError(
                f"The trip has no alternative {number}; "
                + (f"choose from 0 to {count - 1}." if count else "start it with `alternatives`.")
            )
        old, (legs, route) = active.course, active.alternatives[number]
        course = Course(self._router.map, legs, route, self._costs(now), [(self.itinerary.to, 0.0)])
        spot = car and car.match.spot
        if old.at_m > 0 and spot and not course.move_to(spot, 0, old.at_m, old.at_m + _BRANCHING_M):
            raise InvalidValueError(
                "The car has passed where that alternative branches off; start the trip again."
            )
        active.alternatives[number] = old.legs, old.route
        active.course, active.timed_with = course, None
        fastest = min(other.duration for _, other in active.alternatives)
        ways = dict.fromkeys(map(self._router.map.way_id, course.segments.tolist()))
        choice = Choice(tuple(ways), max(route.duration - fastest, 0.0))
        self.take(replace(self.itinerary, choice=choice))
        return [self.event("rerouted", "alternative"), *self.guide(car, now)]

    def advance(self, car: Car, now: Conditions) -> list[Message]:
        spot = car.match.spot
        if spot and car.is_trusted and spot.segment not in list(self._came_by)[-1:]:
            self._came_by.append(spot.segment)
        if car.is_trusted and self._needs_a_first_route(car) and self._ask("first_fix", car, now):
            return []
        return self._follow(car, now)

    def review(self, car: Car | None, now: Conditions) -> None:
        """Follow the traffic: in the ETA always, and by asking whether another route is better."""
        if (route := self.route) is None or self.wanted or self.is_held:
            return
        has_changed = now.speeds is not route.timed_with
        if not has_changed and abs(now.time - route.timed_at) < _RETIME_S:
            return
        route.course.retime(self._costs(now))
        is_closed = route.course.is_closed
        route.timed_with, route.timed_at = now.speeds, now.time
        is_due = has_changed or abs(now.time - route.compared_at) >= _COMPARE_S
        if is_closed or (is_due and self.itinerary.track is None):
            start = car if isinstance(self.state, Driving) or not self.itinerary.origin else None
            route.compared_at = now.time
            self.wanted = self.request("closure" if is_closed else "traffic", start, now)

    def guide(self, car: Car | None, now: Conditions) -> list[Message]:
        if (route := self.route) is None:
            return []
        course = route.course
        cue = course.next_cues()[0]
        if car and car.speed > _DRIVING_MPS:
            self._leaves_at = self._leaves_at if car.seconds < self._parks_by else 0.0
        waiting_s = max(self._leaves_at - now.time, 0.0)
        route.progress = progress_on(self._router.map, route, self._book, now.time, waiting_s)
        must_turn = cue.number == 1 and course.legs[cue.leg].turns_round
        if car is None or not (route.deviation.is_on_route or must_turn):
            return [route.progress]
        first = self.prompter.setting_off(course, car.speed) if self._is_setting_off else None
        text = self.prompter.prompt(course, car, self._policy.ignored_u_turns == 0)
        prompts = [Prompt(one, self._book.language.code) for one in (first, text) if one]
        if self._names_next_stop and (name := self._announcer.next_stop(course)):
            prompts.insert(0, self._prompt(name))
        self._is_setting_off = self._names_next_stop = False
        if prompts or course.at_m > 0:
            prompts += map(self._prompt, self._announcer.warnings(self._router.map, course))
        if not (prompts or self.wanted) and (
            news := self._announcer.announcement(course, car.speed)
        ):
            prompts.append(self._prompt(news))
        return [route.progress, *prompts]

    def _follow(self, car: Car, now: Conditions) -> list[Message]:
        """When it asks for a route to replace one that is of no more use, the answer guides."""
        if (route := self.route) is None:
            return []
        before, has_left = self.wanted, route.deviation.follow(route.course, car)
        if self.itinerary.track is None or route.course.left_m < _TRACK_END_M:
            self._is_at_stop |= self._arrival.is_reached(route.course, car, route.deviation)
        if not self.is_held:
            self._note_what_is_passed(route)
            if (
                stop := self.itinerary.next_stop
                if self._is_at_stop
                else self._out_of_turn(route, car)
            ):
                return self._reach_stop(stop, route, car, now)
        self._policy.note_progress(route)
        has_left = has_left and not self._arrival.is_on_its_grounds(car)  # looking for a space
        if has_left and not (before or self.is_held) and self._policy.gives_up_on(route, car):
            self._ask("off_route", car, now)
        elif route.deviation.is_on_route:
            self._confirm(route, car)
            self.review(car, now)
        is_replaced = self.wanted and not before and self.wanted.reason != "traffic"
        return [] if is_replaced else self.guide(car, now)

    def _note_what_is_passed(self, route: ActiveRoute) -> None:
        """Silent stops, and the part of a track that is done."""
        course = route.course
        while (stop := course.stops[0]).place.silent and stop.at_m <= course.at_m + _STANDING_M:
            if stop.place not in self.itinerary.via:
                break
            course.forget(stop.place)
            self.take(self.itinerary.without(stop.place))
        if self.itinerary.track and course.left_m < min(
            self._track_saved_m - TRACK_SAVED_M, course.track_m
        ):
            self.itinerary, self._track_saved_m = self._with_rest_of_track(), course.left_m

    def _with_rest_of_track(self) -> Itinerary:
        course = self.course
        if not (self.itinerary.track and course and course.left_m < course.track_m):
            return self.itinerary
        return replace(self.itinerary, track=course.line_from(course.at_m), is_on_track=True)

    def _out_of_turn(self, route: ActiveRoute, car: Car) -> Place | None:
        itinerary, course = self.itinerary, route.course
        has_strayed = self._policy.has_strayed or route.deviation.is_astray
        stops = []
        if car.match.is_still and (itinerary.via or itinerary.passed):
            others = (
                course.stops if has_strayed and car.seconds > self._parks_by else course.stops[:-1]
            )
            wanted = (
                s for s in others if not s.place.silent and s.place is not itinerary.next_stop
            )
            stops = [(stop.place, course.spot_at(stop.at_m)[2:4]) for stop in wanted]
            stops += [(place, (place.lat, place.lon)) for place in itinerary.passed]
        return self._stop_watch.parked_at(car, stops, has_strayed)

    def _needs_a_first_route(self, car: Car) -> bool:
        """A good fix ends a wait, and tests a route from where the car was last seen."""
        if isinstance(self.state, Provisional) and self.itinerary.origin is None:
            route, spot = self.state.route, car.match.spot
            if not (spot and route.course.move_to(spot, 0, 0, route.course.at_m + TURNING_ROOM_M)):
                return True
            self.state = Driving(route)
        return isinstance(self.state, Waiting)

    def _ask(self, reason: str, car: Car, now: Conditions) -> bool:
        if self.wanted or self.is_held or not self._policy.may_try(car):
            return False
        self.wanted = self.request(reason, car, now)
        if reason == "off_route" and self.course and (self.itinerary.via or self.itinerary.passed):
            since = self._policy.note_stray(start_of(self._router, car), self.course)
            self.wanted = dataclasses.replace(self.wanted, strayed_from=since)
        return True

    def _catch_up(self, planned: Planned, car: Car | None) -> bool:
        """Move along a new route to where the car has got meanwhile. False if it is not there."""
        start, course = planned.request.car, planned.course
        if not (start and car and car.match.spot) or car is start or start.is_remembered:
            return True
        driven_m = distance_m(*start.fix[:2], *car.fix[:2])
        if driven_m < _STANDING_M or course.legs[0].turns_round:
            return True
        return course.move_to(car.match.spot, 0, driven_m, 2 * driven_m + TURNING_ROOM_M)

    def _begin(self, planned: Planned, is_from_fix: bool) -> None:
        request, plan, course, alternatives, warnings = planned
        deviation, time = Deviation(self.route.deviation if self.route else None), request.now.time
        # A route through a closure was planned in free flow.
        timed_with = plan.costs.speeds if plan.costs.speeds is request.now.speeds else None
        route = ActiveRoute(course, deviation, alternatives, timed_with, time, time, warnings)
        self.state = Driving(route) if is_from_fix else Provisional(route)
        choice = self.itinerary.choice if plan.query.preferred_ways else None
        options = replace(self.itinerary.options, alternatives=0)  # they come with the first route
        rest = {"track": request.itinerary.track, "is_on_track": request.itinerary.is_on_track}
        self.itinerary = replace(self.itinerary, options=options, choice=choice, **rest)
        self._track_saved_m = math.inf
        self._policy.forget_failure()

    def _confirm(self, route: ActiveRoute, car: Car) -> None:
        """The car is on the route: back on it after a failure, or past a named start."""
        if self._policy.has_failed:
            self._policy.forget_failure()
            self.state, route.problem = Driving(route), None
        elif isinstance(self.state, Provisional) and car.is_trusted and route.course.at_m > 0:
            self.state = Driving(route)

    def _compare(
        self, answer: Planned | NavdError, is_closed: bool, now: Conditions
    ) -> list[Message]:
        route, is_driving = self.route, isinstance(self.state, Driving)
        assert route
        if isinstance(answer, NavdError):
            is_news, route.problem = route.problem is None, str(answer)
            told = self._router.map, route.course, is_news, now.time
            text = self._announcer.no_way_round(*told) if is_closed else None
            return [self._prompt(text)] if text else []
        route.problem = None
        # A route may start or end on a closed road, and then the new one may be no better.
        if is_closed and answer.course.weight < route.course.weight - _WORTH_A_CHANGE_S:
            self._begin(answer, is_driving)
            return [self.event("rerouted", "closure"), self._prompt(self._book.say("closure"))]
        saving = route.course.left_s - answer.course.left_s
        if np.isin(answer.course.legs[0].segments, route.course.segments).all():
            return []
        accepted_s = self.itinerary.choice.slower_s if self.itinerary.choice else 0.0
        if saving < self._policy.least_saving_s(route.course.left_s, now.time) + accepted_s:
            return []
        self._begin(answer, is_driving)
        self._policy.note_switch(now.time)
        spoken = self._book.say("faster_route", duration=self._book.duration(saving))
        return [self.event("rerouted", "traffic", saving=round(saving, 1)), self._prompt(spoken)]

    def _reroute(self, answer: Planned | NavdError, reason: str, car: Car) -> list[Message]:
        before = self.state
        if isinstance(answer, NavdError):
            self._policy.note_failure(car)
            if self.route:
                self.route.problem = str(answer)
            else:
                self.state = Waiting(str(answer))
            return [self._prompt(self._book.say("no_route"))] if before == Waiting() else []
        self._begin(answer, is_from_fix=True)
        was_waiting = isinstance(before, Waiting)
        self._is_setting_off |= was_waiting
        is_news = reason == "off_route" and self._policy.should_announce(car)
        spoken = self._optional_prompt("new_route") if is_news else []
        return [self.event("started") if was_waiting else self.event("rerouted", reason), *spoken]

    def _reach_stop(
        self, stop: Place, route: ActiveRoute, car: Car, now: Conditions
    ) -> list[Message]:
        itinerary, course = self.itinerary, route.course
        if stop is itinerary.to or (self._is_at_stop and itinerary.is_on_last_leg):
            left_out = tuple(one for one in itinerary.via if not one.silent)
            self.state = Arrived()
            self.itinerary = replace(itinerary, via=(), passed=itinerary.passed + left_out)
            return [self._prompt(self._book.say("arrived")), self.event("arrived", stop=stop)]
        is_in_turn, left_m = self._is_at_stop, course.leg_ends[course.leg] - course.at_m
        done = itinerary.via[: itinerary.via.index(stop) + 1] if is_in_turn else (stop,)
        for place in done:
            itinerary = itinerary.without(place)
            course.forget(place)
        self.take(itinerary)
        self._arrival, self._stop_watch = self._new_arrival(), StopWatch(self._router.map)
        self._is_at_stop, self._names_next_stop, self._policy.has_strayed = False, True, False
        self._policy.forget_strays()
        self._leaves_at, self._parks_by = now.time + stop.wait, car.seconds + _PARKING_S
        course.leg += is_in_turn
        messages: list[Message] = [
            self._prompt(self._book.say("stop_reached")),
            self.event("stop_reached", stop=stop),
        ]
        is_elsewhere = not (is_in_turn and route.deviation.is_on_route) or left_m > TURNING_ROOM_M
        if is_elsewhere and self._ask("stop_reached", car, now):
            return messages
        return messages + self.guide(car, now)

    def _costs(self, now: Conditions) -> Costs:
        options = self.itinerary.options.with_defaults(now.defaults)
        return costs_of(self._router.map, options, now.speeds, now.time)

    def _warnings(self) -> list[str]:
        places = self.itinerary.origin, *self.itinerary.via, self.itinerary.to
        doubts = [place.warning for place in places if place and place.warning]
        return [*doubts, *(self.route.warnings if self.route else ())]

    def _new_arrival(self) -> Arrival:
        stop = self.itinerary.next_stop
        return Arrival(self._router.map, (stop.lat, stop.lon), self.itinerary.is_on_last_leg)

    def _worded(self, route: protocol.Route) -> protocol.Route:
        if self.itinerary.options.instructions:
            add_instructions(route, self._book)
        return route

    def _optional_prompt(self, phrase: str) -> list[Prompt]:
        return [self._prompt(self._book.say(phrase))] if self._book.has(phrase) else []

    def _prompt(self, text: str) -> Prompt:
        return Prompt(self._book.sentence(text), self._book.language.code)
