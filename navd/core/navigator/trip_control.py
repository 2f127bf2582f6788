"""Carries out the driver's commands, one at a time and in their order.

A command that needs a route gives out a `RouteWanted`, and those behind it wait for the answer. The
trip's requests, such as a reroute, go out the same way, and give way to any command.
"""

import dataclasses
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from msgspec.structs import astuple, replace

from navd import protocol
from navd.core.guidance.itinerary import Itinerary
from navd.core.guidance.phrasing import Phrasebook
from navd.core.guidance.planning import Planned, RouteRequest
from navd.core.guidance.trip import Trip
from navd.core.guidance.trip_state import Arrived, Waiting
from navd.core.matching.tracker import Car
from navd.core.navigator import events
from navd.core.navigator.blocks import BlockedRoads
from navd.core.navigator.driver_settings import DriverSettings, given_in
from navd.core.navigator.itineraries import (
    plan_added_stop,
    plan_as_before,
    plan_new_trip,
    plan_other_stops,
    settled,
)
from navd.core.navigator.outputs import Output, Reply, RouteWanted
from navd.core.navigator.queries import CAR, QueryContext
from navd.core.places import saved
from navd.core.roads.model import Locale
from navd.core.routing.options import DEFAULT_OPTIONS, metric_of
from navd.protocol import MOST_STOPS, Message
from navd.support.errors import InvalidValueError, NavdError, NoPositionError, NoTripError

_BLOCKED_M = 150.0  # how much of the route "the road ahead" is


class _Job(NamedTuple):
    wanted: RouteWanted
    finish: Callable[[Any], list[Message]]  # takes the result, or the exception


class TripControl:
    def __init__(
        self,
        book: Phrasebook,
        settings: DriverSettings,
        locale: Locale,
        blocked: BlockedRoads,
        context: Callable[[], QueryContext],
    ) -> None:
        """`context` gives the present, with the traffic brought up to date with `blocked`."""
        self._book, self._blocked, self._context = book, blocked, context
        self.settings, self._locale = settings, locale
        self.trip: Trip | None = None
        self.places = protocol.SavedPlaces()
        self._replaced: protocol.SavedPlace | None = None  # by the last one that was saved
        self._commands: deque[events.Command | events.Resume] = deque()
        self._job: _Job | None = None  # of the first command
        self._asked: tuple[RouteWanted, RouteRequest] | None = None  # for the trip
        self._undoable: tuple[Itinerary, dict[int, float]] | None = None  # the trip and the blocks
        self._undoes_a_start = False

    def set_locale(self, locale: Locale) -> None:
        self._locale = locale
        self._choose_words()

    def _choose_words(self) -> None:
        options = self.trip.itinerary.options if self.trip else DEFAULT_OPTIONS
        self._book.become(self.settings.phrasebook(self._locale, options))

    def _set_trip(self, trip: Trip | None) -> None:
        self.trip = trip
        self._choose_words()

    def take(self, command: events.Command | events.Resume) -> list[Output]:
        self._commands.append(command)
        return self._work_through_commands()

    def take_answer(self, wanted: RouteWanted, answer: Any) -> list[Output]:
        if self._job and wanted is self._job.wanted:
            job, self._job = self._job, None
            return self._step(partial(job.finish, answer)) + self._work_through_commands()
        trip, context = self.trip, self._context()
        if not (trip and self._asked and wanted is self._asked[0] and trip.wanted):
            return []
        if isinstance(answer, Exception) and not isinstance(answer, NavdError):
            trip.wanted = None
            raise answer
        is_current = trip.wanted is self._asked[1]
        return [*trip.take_answer(answer, context.car, context.conditions)] if is_current else []

    def follow(self, car: Car) -> list[Message]:
        if (trip := self.trip) is None:
            return []
        context = self._context()
        if trip.itinerary.guesses and car.is_trusted and not trip.is_held:
            trip.take(settled(trip.itinerary, context))
        return trip.advance(car, context.conditions)

    def tidy(self) -> list[Output]:
        """Call after each step. It ends a trip that has arrived, and passes on a new request."""
        if self.trip and isinstance(self.trip.state, Arrived):
            if passed := (itinerary := self.trip.itinerary).passed:
                self._undoable = replace(itinerary, via=passed, passed=()), self._blocked.made_at
            self._set_trip(None)
        request = self.trip.wanted if self.trip else None
        if request is None or (self._asked and self._asked[1] is request):
            return []
        self._asked = RouteWanted(request.plan), request
        return [self._asked[0]]

    def _work_through_commands(self) -> list[Output]:
        outputs: list[Output] = []
        while self._commands and self._job is None:
            outputs += self._step(partial(self._carry_out, self._commands[0]))
        return outputs

    def _step(self, step: Callable[[], list[Message] | _Job]) -> list[Output]:
        """Take the first command as far as a route that it must wait for, or to its reply."""
        outputs: list[Output]
        try:
            if isinstance(outcome := step(), _Job):
                self._job, outputs = outcome, [outcome.wanted]
            else:
                outputs = [*outcome, Reply(self._result_of(self._commands[0]))]
        except Exception as error:
            outputs = [Reply(error=error)]
        if self._job is None:
            self._commands.popleft()
        if self.trip:
            self.trip.hold(self._job is not None)
        return outputs

    def _carry_out(self, command: events.Event) -> list[Message] | _Job:
        context = self._context()
        match command:
            case events.StartTrip(params=route):
                return _Job(RouteWanted(partial(plan_new_trip, context, route)), self._started)
            case events.StopTrip():
                return self._stop()
            case events.AddStop(params=stop):
                return self._add_stop(stop, context)
            case events.SkipStop():
                return self._skip_stop(context)
            case events.SetStops(params=stops):
                trip = self._with_stops()
                request = trip.request("stops_changed", context.car, context.conditions)
                plan = partial(plan_other_stops, context, stops, request, trip.course is not None)
                return _Job(RouteWanted(plan), self._changed)
            case events.SetSettings(params=changes):
                return self._set_settings(changes)
            case events.ChooseRoute(params=protocol.ChooseParams(number)):
                messages = self._active().choose(number, context.car, context.conditions)
                self._undoable = None
                return messages
            case events.BlockRoad():
                return self._block()
            case events.Undo():
                return self._undo()
            case events.Resume(itinerary=Itinerary() as itinerary):
                return self._resume(itinerary, command.reason, command.route)
            case events.SavePlace(params=protocol.SaveParams(name, place)):
                self._replaced = saved.saved_as(self.places, name)
                self.places = saved.with_saved(self.places, name, _place_to_save(place, context))
            case events.RemovePlace(params=protocol.RemoveParams(name, at)):
                self.places = saved.without(self.places, name, at)
            case events.ErasePlaces(params=protocol.EraseParams(only_recent)):
                self.places = protocol.SavedPlaces(self.places.saved if only_recent else ())
        return []

    def _result_of(self, command: events.Event) -> object:
        if isinstance(command, events.SavePlace):
            return protocol.NewlySaved(*astuple(self.places.saved[-1]), self._replaced)  # type: ignore[call-arg]
        if isinstance(command, events.RemovePlace | events.ErasePlaces):
            return self.places
        if isinstance(command, events.SetSettings):
            return self.settings.describe(self._locale)
        return self.trip.describe(self.settings.defaults) if self.trip else None

    def _with_stops(self) -> Trip:
        if (trip := self._active()).itinerary.track:
            raise InvalidValueError("A trip along a track has no stops; start another trip.")
        return trip

    def _set_settings(self, changes: protocol.SettingsParams) -> list[Message] | _Job:
        """They replace what the trip's own request said of them. They hold even with no route."""
        before, self.settings = self.settings, self.settings.with_changes(changes)
        if (trip := self.trip) is None:
            self._choose_words()
            return []
        old, options = trip.itinerary.options, trip.itinerary.options.without(given_in(changes))
        trip.itinerary = replace(trip.itinerary, options=options)
        self._choose_words()
        context, new = self._context(), options.with_defaults(self.settings.defaults)
        if trip.route is None or metric_of(new) == metric_of(old.with_defaults(before.defaults)):
            return trip.guide(None, context.conditions)

        def finish(answer: Planned | Exception) -> list[Message]:
            if not isinstance(answer, NavdError):
                return self._changed(answer)
            return trip.note_no_route(answer, self._context().conditions)

        return _Job(
            RouteWanted(trip.request("settings", context.car, context.conditions).plan), finish
        )

    def _active(self) -> Trip:
        if self.trip is None:
            raise NoTripError("No trip is under way; start one first.")
        return self.trip

    def _started(self, answer: Planned | Itinerary | Exception) -> list[Message]:
        if isinstance(answer, Exception):
            raise answer
        itinerary = answer.request.itinerary if isinstance(answer, Planned) else answer
        replaced = (self.trip.itinerary, self._blocked.made_at) if self.trip else None
        self._set_trip(Trip(self._context().prepared.router, self._book, itinerary))
        road = answer.course.cues[-1].step.name if isinstance(answer, Planned) else None
        address = itinerary.to.address or (road if road != itinerary.to.name else None)
        self.places = saved.with_recent(self.places, replace(itinerary.to, address=address))
        messages = self._changed(answer)
        self._undoable, self._undoes_a_start = replaced, True
        return messages

    def _changed(self, answer: Planned | Itinerary | Exception) -> list[Message]:
        if isinstance(answer, Exception):
            raise answer
        trip, context, self._undoable = self._active(), self._context(), None
        self._undoes_a_start = False
        if isinstance(answer, Planned):
            return trip.switch_to(answer, context.car, context.conditions)
        trip.take(answer)
        return []

    def _stop(self) -> list[Message]:
        if (trip := self.trip) is None:
            return []
        self._undoable = trip.itinerary, self._blocked.made_at
        self._set_trip(None)
        return [trip.event("stopped")]

    def _add_stop(self, params: protocol.AddStopParams, context: QueryContext) -> _Job:
        trip = self._with_stops()
        if len(trip.itinerary.via) >= MOST_STOPS:
            raise InvalidValueError(f"A trip has at most {MOST_STOPS} stops; skip one first.")
        request = trip.request("stop_added", context.car, context.conditions)
        plan = partial(plan_added_stop, context, params, request, trip.course is not None)
        return _Job(RouteWanted(plan), self._changed)

    def _skip_stop(self, context: QueryContext) -> list[Message] | _Job:
        trip = self._active()
        if not trip.itinerary.via:
            raise InvalidValueError("The trip has no stop to skip; `trip.stop` ends it.")
        shorter = replace(trip.itinerary, via=trip.itinerary.via[1:])
        if trip.course is None:
            return self._changed(shorter)
        request = trip.request("stop_skipped", context.car, context.conditions)
        request = dataclasses.replace(request, itinerary=shorter)
        return _Job(RouteWanted(request.plan), self._changed)

    def _block(self) -> _Job:
        trip, blocks = self._active(), self._blocked.made_at
        if trip.course is None:
            raise NoPositionError("The trip has no route yet; wait for a fix.")
        ahead, itinerary = tuple(trip.course.pieces_within(_BLOCKED_M)), trip.itinerary
        self._blocked.made_at = blocks | dict.fromkeys(ahead, self._commands[0].at)
        context = self._context()
        request = trip.request("blocked", context.car, context.conditions)

        def finish(answer: Planned | Exception) -> list[Message]:
            if isinstance(answer, Exception):
                self._blocked.made_at = blocks
            messages = self._changed(answer)
            self._undoable = itinerary, blocks
            return messages

        return _Job(RouteWanted(dataclasses.replace(request, blocked=ahead).plan), finish)

    def _undo(self) -> _Job:
        """A block is undone for the trip as it stands, since a stop may have been reached."""
        if self._undoable is None or (
            self.trip is None and self._undoable[1] != self._blocked.made_at
        ):
            raise NoTripError(
                "There is nothing to undo; only a block, or the end of a trip, can be."
            )
        (itinerary, self._blocked.made_at), self._undoable = self._undoable, None
        if self.trip is None or self._undoes_a_start:
            return self._resume(itinerary, "restored")
        context = self._context()
        request = self.trip.request("undone", context.car, context.conditions)
        return _Job(RouteWanted(request.plan), self._changed)

    def _resume(self, itinerary: Itinerary, reason: str, route: str | None = None) -> _Job:
        """A trip that cannot be planned here and now is kept, and waits."""
        context = self._context()
        itinerary = replace(itinerary, origin=None) if context.car else itinerary
        self._set_trip(trip := Trip(context.prepared.router, self._book, itinerary))

        def finish(answer: Planned | Exception) -> list[Message]:
            if not isinstance(answer, NavdError):
                return self._changed(answer)
            trip.state = Waiting(str(answer))
            return [] if reason == "restored" else [trip.event("rerouted", reason)]

        request = trip.request(reason, context.car, context.conditions)
        return _Job(RouteWanted(partial(plan_as_before, request, route)), finish)


def _place_to_save(place: protocol.Place | str, context: QueryContext) -> protocol.Place:
    if place != CAR:
        return context.resolve(place, context.near)
    if context.near is None:
        raise NoPositionError("The car's position is not known yet; wait for a fix.")
    return protocol.Place(*context.near)
