"""The one core that the daemon, the replay and the tests all drive."""

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC

import msgspec
import numpy as np

from navd import protocol
from navd.core.gps.receiver import Cycle
from navd.core.gps.strays import StrayFilter
from navd.core.guidance.itinerary import Itinerary
from navd.core.guidance.phrasing import Phrasebook
from navd.core.guidance.trip import Trip
from navd.core.matching.learning import Learner
from navd.core.matching.tracker import Car, parked_car, position_of
from navd.core.navigator import events
from navd.core.navigator.alerts import Alerter
from navd.core.navigator.blocks import BlockedRoads
from navd.core.navigator.queries import CAR, PreparedMap, QueryContext
from navd.core.navigator.reception import Reception
from navd.core.navigator.timekeeping import STEP_S
from navd.core.navigator.trip_control import TripControl, conditions
from navd.core.places import saved
from navd.core.settings import Settings, Units
from navd.core.traffic import feed
from navd.core.traffic.profiles import joined
from navd.core.traffic.reader import FeedReader, read_profiles
from navd.core.traffic.road_keys import keys_of, locate
from navd.core.traffic.state import Moment, TrafficState
from navd.protocol import Message
from navd.support.errors import NavdError, NoPositionError, NoTripError
from navd.support.times import parse_time

_REFRESH_S = 30.0  # how often reports are aged
_SAME_TIME_S = 0.01
_CITY_ROADS = 300_000
_AROUND = 0.25  # degrees


class PositionReporter:
    """The part of the core that needs no map: bytes to positions."""

    def __init__(self, prepared: PreparedMap | None = None) -> None:
        self._road_map = prepared.map if prepared else None
        self.reception = Reception(self._road_map)
        self.position: protocol.Position | None = None
        self.now = 0.0
        self.watcher: Callable[[Car], None] | None = None  # told of each position as it is made
        self.clocks, self._strays = self.reception.clocks, StrayFilter()
        self._told_gps: tuple[object, ...] = ("off", None, None, None)

    @property
    def next_tick(self) -> float:
        """When the core wants a `Tick`, if nothing else happens first."""
        return min(self.reception.flush_at, self.reception.missed_at)

    def time_at(self, at: float) -> float:
        return self.clocks.time_at(at)

    def handle(self, event: events.Event) -> list[Message]:
        """A `Command` that cannot be carried out raises, and changes nothing."""
        self.now = event.at
        return self._on(event) + self._news()

    def play(self, data: bytes | None) -> Iterator[Message]:
        """Take a piece of a log, or its end. A log's only clock is the times in it."""
        reception = self.reception
        heard = reception.receiver.finish() if data is None else reception.receiver.cycles(data)
        for cycle in self._mended(heard, is_the_end=data is None):
            at = reception.uptime_of(cycle, self.now)
            while (due := reception.missed_at) < at - _SAME_TIME_S:
                self.now = due
                yield from self._move(reception.estimate(due, self._route())) + self._news()
            self.now, self.clocks.system_lead_s = at, cycle.seconds - at
            yield from self._follow([cycle]) + self._news()

    def _mended(self, cycles: Iterable[Cycle], is_the_end: bool) -> Iterator[Cycle]:
        for cycle in cycles:
            yield from self._strays.take(cycle)
        yield from self._strays.finish() if is_the_end else ()

    def _on(self, event: events.Event) -> list[Message]:
        reception = self.reception
        match event:
            case events.Bytes():
                return self._follow(reception.hear(event.data.encode("latin-1"), event.at))
            case events.Tick():
                held = reception.receiver.flush() if event.at >= reception.flush_at else []
                return self._follow(held) + self._move(reception.estimate(event.at, self._route()))
            case events.Port():
                was_open, reception.port = reception.port.state == "open", event
                is_lost = was_open and event.state != "open"
                return self._follow(reception.receiver.finish()) if is_lost else []
            case events.Clock():
                self.clocks.system_lead_s = event.time - event.at
                reception.receiver.calendar.expect(event.time)
        return []

    def _follow(self, cycles: list[Cycle]) -> list[Message]:
        messages = []
        for cycle in cycles:
            messages += self._move(self.reception.follow(cycle, self.now, self._route()))
        return messages

    def _route(self) -> Iterable[int] | None:
        return None

    def _move(self, car: Car | None) -> list[Message]:
        if car is None:
            return []
        self.position = position_of(self._road_map, car)
        if self.watcher:
            self.watcher(car)
        return [self.position]

    def _news(self) -> list[Message]:
        port = self.reception.port
        told, self._told_gps = (
            self._told_gps,
            (self.reception.state, port.device, port.baud, self.reception.problem),
        )
        return [] if told == self._told_gps else [self.reception.describe()]


class Navigator(PositionReporter):
    def __init__(self, prepared: PreparedMap, settings: Settings) -> None:
        super().__init__(prepared)
        info = prepared.map.info
        self.prepared, self._chosen_units, self.locale = prepared, settings.units, 0
        book = self._book = Phrasebook(settings.language, self.units == "metric", info.country)
        self.trip_control = TripControl(book)
        self._alerter = Alerter(prepared.map, settings.alerts, book)
        self._undoable: tuple[Itinerary, dict[int, float]] | None = None  # the trip and the blocks
        self.feed_reader = FeedReader(prepared.map)
        self.learner = Learner(prepared.map) if settings.learning else None
        self.traffic_state = TrafficState(
            prepared.map, prepared.router.free_flow, settings.congestion
        )
        self._link, self._vehicle = events.Link(0.0, None), settings.vehicle
        self.places = protocol.SavedPlaces()
        self.blocked = BlockedRoads(self.clocks)
        self._parked: Car | None = None
        self._expected: object = None  # the course that the matcher has been told of
        self._refreshed_at, self._refreshed_lead_s = -math.inf, 0.0
        self._was_confirmed = False
        self._told_traffic: tuple[object, ...] = ("free_flow", False, None)

    @property
    def units(self) -> Units:
        return self._chosen_units or self.prepared.map.locales[self.locale].units

    @property
    def trip(self) -> Trip | None:
        return self.trip_control.trip

    @property
    def is_online(self) -> bool:
        return self._link.online

    @property
    def car(self) -> Car | None:
        return self.reception.tracker.car or self._parked

    @property
    def next_tick(self) -> float:
        ageing_at = self._refreshed_at + _REFRESH_S if self.traffic_state.is_ageing else math.inf
        return min(super().next_tick, ageing_at)

    def context(self, at: float) -> QueryContext:
        return QueryContext(
            self.prepared,
            self.traffic_state.forecast,
            self.time_at(at),
            self.car,
            self._vehicle,
            self.places,
        )

    def context_on_trip(self, at: float) -> QueryContext:
        context, trip = self.context(at), self.trip
        if trip is None or trip.course is None:
            return context
        query = trip.query(context.car, conditions(context), trip.itinerary, is_afresh=False)
        return context._replace(trip=query)

    def moment(self, at: float) -> Moment:
        return Moment(at, self.clocks.gps_time(at))

    def wanted_tiles(self) -> set[str]:
        """All of a city's; and of a larger map, those around the car and along its route."""
        info, trip = self.prepared.map.info, self.trip
        if info.roads <= _CITY_ROADS:
            return feed.tiles_within(*info.bounds)
        course, tiles = trip.course if trip else None, set()
        if car := self.car:
            lat, lon = car.fix[:2]
            tiles = feed.tiles_within(lat - _AROUND, lon - _AROUND, lat + _AROUND, lon + _AROUND)
        return tiles.union(
            feed.split_segments(self.prepared.map, course.segments[course.piece :])
            if course
            else ()
        )

    def traffic(self, at: float) -> protocol.Traffic:
        traffic_state, link = self.traffic_state, self._link
        age = traffic_state.age_s(self.moment(at))
        return protocol.Traffic(
            traffic_state.forecast.mode,
            link.server,
            link.online,
            link.problem,
            round(age, 1) if age < math.inf else None,
            traffic_state.fresh_count,
            len(traffic_state.feed.profiles.segments),
            len(traffic_state.learned.segments),
            traffic_state.feed.misfits,
        )

    def blocks(self) -> tuple[events.Block, ...]:
        """In terms that another map shares."""
        blocked = self.blocked.dated(self.now)
        keys = keys_of(self.prepared.map, np.array(list(blocked), np.int32)).tolist()
        return tuple(
            events.Block(tuple(key), *when)
            for key, when in zip(keys, blocked.values(), strict=True)
        )

    def present(self, at: float) -> list[Message]:
        """The state of each topic that has one."""
        position = [self.position] if self.position else []
        return [
            self.reception.describe(),
            self.traffic(at),
            *position,
            *self.trip_control.present(),
        ]

    def _on(self, event: events.Event) -> list[Message]:
        match event:
            case events.Command():
                return self._run_command(event)
            case events.Resume():
                return self._resume(event)
            case events.Link():
                self._link = event
                return []
            case events.Tiles():
                self.traffic_state.take_feed(
                    self.feed_reader.read(event.receipt, event.files), event.received
                )
            case events.Learned():
                parts = [read_profiles(self.prepared.map, file)[0] for file in event.files]
                self.traffic_state.take_learned(joined(parts))
            case _:
                messages = super()._on(event)
                return messages + (self._review() if self._is_stale() else [])
        return self._review()

    def _is_stale(self) -> bool:
        lead_s = self.time_at(self.now) - self.now
        has_stepped = abs(lead_s - self._refreshed_lead_s) > STEP_S
        is_unaged = self.traffic_state.lacks_a_clock and self.clocks.gps_time(self.now) is not None
        is_surer = self.clocks.is_confirmed and not self._was_confirmed
        return has_stepped or is_unaged or is_surer or self.now >= self._refreshed_at + _REFRESH_S

    def _refresh(self) -> None:
        time = self.time_at(self.now)
        self._refreshed_at, self._refreshed_lead_s = self.now, time - self.now
        self._was_confirmed = self.clocks.is_confirmed
        self.traffic_state.refresh(self.moment(self.now), time, self.blocked.in_force(self.now))

    def _review(self) -> list[Message]:
        before = self.traffic_state.forecast.speeds
        self._refresh()
        trip, now = self.trip, conditions(self.context(self.now))
        if trip is None or now.speeds is before:
            return []
        return trip.review(self.car, now) + trip.guide(None, now)

    def _route(self) -> Iterable[int] | None:
        trip, matcher = self.trip, self.reception.tracker.matcher
        course = trip.course if trip else None
        if matcher and course is not self._expected:
            self._expected = course
            matcher.expect(course.segments if course else None)
        return trip.segments_ahead() if trip else None

    def _move(self, car: Car | None) -> list[Message]:
        messages = super()._move(car)
        self._note_locale(car)
        if car and self.learner:
            self.learner.observe(car._replace(time=None) if self.clocks.doubts_last_fix else car)
        if car and self.trip:
            if self._is_stale():
                self._refresh()
            messages += self.trip_control.follow(car, self.context(self.now))
        if car:
            messages += self._alerter.follow(car, self.trip.segments_ahead() if self.trip else None)
        return messages

    def _note_locale(self, car: Car | None) -> None:
        if car and car.match.spot:
            self._take_locale_of(car.match.spot.segment)

    def _take_locale_of(self, segment: int) -> None:
        road_map = self.prepared.map
        if road_map.locale_of(segment) != self.locale:
            self.locale = road_map.locale_of(segment)
            self._book.set_units(self.units == "metric", road_map.locales[self.locale].country)

    def _news(self) -> list[Message]:
        state = self.traffic_state.forecast.mode, self._link.online, self._link.problem
        told, self._told_traffic = self._told_traffic, state
        return super()._news() + ([] if told == state else [self.traffic(self.now)])

    def _resume(self, event: events.Resume) -> list[Message]:
        self.places = event.places
        self.clocks.take_over(event.gps_lead_s)
        if event.position and event.position.time:
            with contextlib.suppress(ValueError):
                self.clocks.remembered = parse_time(event.position.time, UTC)
        if event.blocks:
            found = locate(self.prepared.map, np.array([block.key for block in event.blocks]))
            pairs = zip(found.segments.tolist(), found.rows.tolist(), strict=True)
            blocks = ((segment, event.blocks[row]) for segment, row in pairs)
            self.blocked.restore(((s, own.time, own.is_gps_time) for s, own in blocks), self.now)
        self._refresh()
        if event.position:
            self._parked = parked_car(self.prepared.map, event.position)
            self._note_locale(self._parked)
            position = position_of(self.prepared.map, self._parked)
            self.position = msgspec.structs.replace(position, time=event.position.time)
        if event.itinerary is None:
            return []
        return self.trip_control.resume(event.itinerary, self.context(self.now), event.reason)

    def _run_command(self, command: events.Command) -> list[Message]:
        if command.method not in protocol.TRIP_COMMANDS + protocol.PLACE_COMMANDS:
            raise NavdError(f"This navd does not know `{command.method}`; upgrade it.")
        params = msgspec.convert(command.params, protocol.METHODS[command.method][0])
        if command.method in protocol.PLACE_COMMANDS:
            self.places = self._places_after(params)
            return []
        if command.method == "trip.undo":
            return self._undo()
        before = (self.trip.itinerary, self.blocked.made_at) if self.trip else None
        is_block = command.method == "trip.blocked"
        with (
            self._closing(self.trip_control.road_ahead()) if is_block else contextlib.nullcontext()
        ):
            messages = self.trip_control.run_command(command.method, params, self.context(self.now))
        if command.method == "trip.start" and self.trip:
            self.places = saved.with_recent(self.places, self.trip.itinerary.to)
            if self.car is None and self.trip.course:
                self._take_locale_of(int(self.trip.course.segments[0]))
        if before or self.trip:
            self._undoable = before if is_block or command.method == "trip.stop" else None
        return messages

    def _undo(self) -> list[Message]:
        """A block is undone for the trip as it stands, since a stop may have been reached."""
        if self._undoable is None or (
            self.trip is None and self._undoable[1] != self.blocked.made_at
        ):
            raise NoTripError("There is nothing to undo; only ending a trip or a block can be.")
        (itinerary, self.blocked.made_at), self._undoable = self._undoable, None
        self._refresh()
        itinerary, reason = (
            (self.trip.itinerary, "undone") if self.trip else (itinerary, "restored")
        )
        return self.trip_control.resume(itinerary, self.context(self.now), reason)

    def _places_after(self, params: protocol.Params) -> protocol.SavedPlaces:
        match params:
            case protocol.SaveParams(name, place):
                context = self.context(self.now)
                if place == CAR and context.near is None:
                    raise NoPositionError("The car's position is not known yet; wait for a fix.")
                place = protocol.Place(*context.near) if place == CAR and context.near else place
                return saved.with_saved(
                    self.places, name, context.finder.resolve(place, context.near)
                )
            case protocol.RemoveParams(name):
                return saved.without(self.places, name)
            case protocol.EraseParams(only_recent=True):
                return protocol.SavedPlaces(self.places.saved)
        return protocol.SavedPlaces()

    @contextlib.contextmanager
    def _closing(self, segments: list[int]) -> Iterator[None]:
        """They stay closed, unless the driver's command fails."""
        before = self.blocked.made_at
        self.blocked.made_at = before | dict.fromkeys(segments, self.now)
        self._refresh()
        try:
            yield
        except NavdError:
            self.blocked.made_at = before
            self._refresh()
            raise
