"""The one core that the daemon, the replay and the tests all drive: events in, outputs out.

Only `handle` changes it. Its other public methods answer questions about the present.
"""

import contextlib
import copy
import math
from collections.abc import Iterator
from datetime import UTC, datetime

import msgspec
import numpy as np

from navd import protocol
from navd.core.guidance.trip import Trip
from navd.core.matching.learning import Learner
from navd.core.matching.sensors import Calibration
from navd.core.matching.tracker import Car, RouteAhead, parked_car, position_of
from navd.core.navigator import events
from navd.core.navigator.alerts import Alerter
from navd.core.navigator.blocks import BlockedRoads
from navd.core.navigator.driver_settings import driver_settings
from navd.core.navigator.foresight import Foresight, take_traffic
from navd.core.navigator.lookout import Lookout
from navd.core.navigator.outputs import Clocks, FeedWanted, Measured, Output, RouteWanted, Save
from navd.core.navigator.position_source import PositionSource
from navd.core.navigator.queries import PreparedMap, QueryContext
from navd.core.navigator.timekeeping import STEP_S
from navd.core.navigator.trip_control import TripControl
from navd.core.routing.options import DEFAULT_OPTIONS
from navd.core.settings import Settings
from navd.core.traffic import feed
from navd.core.traffic.road_keys import keys_of, locate
from navd.core.traffic.state import Moment, TrafficState
from navd.protocol import Message
from navd.support.times import parse_time

_REFRESH_S = 30.0  # how often reports are aged
_CALIBRATION_S = 60.0  # how often what is known of the sensors is saved
_SURE_M = 60.0  # an estimate that is more doubtful gives no alert
_CITY_ROADS = 300_000
_AROUND = 0.25  # degrees


class Navigator:
    def __init__(self, prepared: PreparedMap, settings: Settings) -> None:
        road_map = prepared.map
        self.prepared, self._settings, self.locale, self.now = prepared, settings, 0, 0.0
        self.source = PositionSource(road_map, self._route_ahead)
        self.potentials = prepared.router.finder.potentials
        self.clocks = self.source.reception.clocks
        driver = driver_settings(settings)
        self._book = driver.phrasebook(road_map.locales[0])
        self.blocked = BlockedRoads(self.clocks)
        self._control = TripControl(
            self._book, driver, road_map.locales[0], self.blocked, self._present_context
        )
        self._alerter = Alerter(road_map, settings.alerts, self._book)
        self._learner = Learner(road_map) if settings.learning else None
        self.traffic_state = TrafficState(road_map, prepared.router.free_flow, settings.congestion)
        self._link = events.Link(0.0, None)
        self._outputs: list[Output] = []
        self._lookout = Lookout()
        self._calibration, self._calibrated_at = Calibration(), -math.inf
        self._expected: object = None  # the course that the matcher has been told of
        self._refreshed_at, self._refreshed_lead_s = -math.inf, 0.0
        self._was_confirmed, self._blocks_in_force = False, self.blocked.made_at
        self._reviewed = self.traffic_state.forecast.speeds
        self._told: dict[str, object] = {"traffic": ("free_flow", False, None)}
        self._told |= {"settings": self.settings, "chosen": driver.chosen}

    def handle(self, event: events.Event) -> list[Output]:
        self.now, outputs = event.at, self._outputs
        match event:
            case events.Command():
                outputs += self._control.take(event)
            case events.RoutePlanned():
                outputs += self._control.take_answer(*event.answer)
            case events.Resume():
                try:
                    self._restore(event)
                finally:  # it is owed a reply
                    outputs += self._control.take(event)
            case events.Link():
                self._link = event
            case events.Tiles() | events.Learned():
                take_traffic(self.prepared, self.traffic_state, event)
                self._refresh()
            case _:
                for car in self.source.cars(event):
                    self._follow(car, outputs)
        outputs += self._review()
        outputs += [*self._control.tidy(), *self.source.news()]
        outputs += self._news()
        return self.take_outputs()

    def take_outputs(self) -> list[Output]:
        """If `handle` has raised, these are the outputs that it had made, which still count."""
        outputs, self._outputs = self._outputs, []
        return outputs

    def handle_whole(self, event: events.Event) -> Iterator[Output]:
        """Answers each `RouteWanted` on the spot, for a caller that nothing else waits on."""
        for output in self.handle(event):
            if isinstance(output, RouteWanted):
                yield from self.handle_whole(output.answer(event.at))
            else:
                yield output

    @property
    def next_tick(self) -> float:
        """When the core wants a `Tick`, if nothing else happens first."""
        ageing_at = self._refreshed_at + _REFRESH_S if self.traffic_state.is_ageing else math.inf
        return min(self.source.next_tick, ageing_at)

    @property
    def settings(self) -> protocol.Settings:
        return self._control.settings.describe(self.prepared.map.locales[self.locale])

    @property
    def trip(self) -> Trip | None:
        return self._control.trip

    @property
    def car(self) -> Car | None:
        return self.source.reception.tracker.car or self.source.parked

    def context(self, at: float) -> QueryContext:
        present = self.traffic_state.forecast, self.clocks.time_at(at), self.car
        return QueryContext(self.prepared, *present, self._control.settings, self._control.places)

    def context_on_trip(self, at: float) -> QueryContext:
        context, trip = self.context(at), self.trip
        if trip is None or trip.course is None:
            return context
        request = trip.request("search", context.car, context.conditions)
        return context._replace(trip=request.query(keeps_choice=True))

    def foresight(self, at: float) -> Foresight:
        trip, now = self.trip, Moment(at, self.clocks.gps_time(at))
        options = trip.itinerary.options if trip else DEFAULT_OPTIONS
        return Foresight(self.context(at), options, copy.copy(self.traffic_state), now)

    def horizon(self, lookout: Lookout) -> list[protocol.Horizon]:
        """If it is news to that lookout. The core itself spends nothing on it."""
        return lookout.news(self.context(self.now), self.trip, self._settings.alerts.cameras)

    def traffic(self, at: float) -> protocol.Traffic:
        traffic_state, link = self.traffic_state, self._link
        age = traffic_state.age_s(Moment(at, self.clocks.gps_time(at)))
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
            len(traffic_state.feed.incidents.facts),
        )

    def status(self, at: float) -> dict[str, object]:
        """The core's fields of a `protocol.Status`."""
        road_map = self.prepared.map
        time = datetime.fromtimestamp(self.clocks.time_at(at), road_map.zones[self.locale])
        return {
            "map": msgspec.to_builtins(road_map.info),
            "locale": msgspec.to_builtins(road_map.locales[self.locale]),
            "gps": self.source.reception.describe(),
            "traffic": self.traffic(at),
            "position": self.source.position,
            "sensors": self.source.reception.sensors(at),
            "time": time.isoformat(timespec="seconds"),
            "units": self.settings.units,
        }

    def present(self, at: float) -> list[Message]:
        """What a new subscriber is told: the state of each topic that has one."""
        trip = (self.trip.event("started"), self.trip.progress) if self.trip else ()
        states = self.source.reception.describe(), self.traffic(at), self.source.position, *trip
        return [state for state in (self.settings, *states) if state]

    def resumption(self) -> events.Resume:
        """The event that has another core go on from here, perhaps on another map."""
        held = self.source.position, self.trip.itinerary if self.trip else None, self._blocks()
        kept = self._control.places, self.source.reception.tracker.sensors.calibration
        return events.Resume(
            0, *held, "new_map", self.clocks.gps_lead_s, *kept, self._control.settings.chosen
        )

    def checkpoint(self) -> events.Resume:
        """For a replay, which must go on along this very route though another may now be better."""
        trip = self.trip
        course = trip.course if trip and trip.itinerary.track is None else None
        route = course.line_from(course.at_m) if course else None
        return msgspec.structs.replace(self.resumption(), reason="restored", route=route)

    def _follow(self, car: Car, outputs: list[Output]) -> None:
        outputs += self.source.report(car, self._weight_kg)
        self._note_locale()
        if self._learner:
            timed = car._replace(time=None) if self.clocks.doubts_last_fix else car
            outputs += [Measured(done)] if (done := self._learner.observe(timed)) else []
        outputs += [*self._control.follow(car), *self._control.tidy()]
        outputs += self._alerts(car)

    def _alerts(self, car: Car) -> list[protocol.Alert]:
        alerts, speeds = (
            self._alerter.speeding(car, self._weight_kg),
            self.traffic_state.forecast.speeds,
        )
        has_cameras = self._settings.alerts.cameras and len(self.prepared.map.stored.cameras)
        has_incidents = self.trip is None and len(speeds.incidents.first)
        is_sure = not car.match.is_wild and car.doubt_m < _SURE_M
        if is_sure and (has_cameras or has_incidents):
            found = self._lookout.look(self.context(self.now), self.trip)
            alerts += self._alerter.camera(car, *found) if found and has_cameras else []
            alerts += self._alerter.incident(car, *found) if found and has_incidents else []
        return alerts

    @property
    def _weight_kg(self) -> float:
        """Some speed limits depend on it."""
        of_the_trip = self.trip and self.trip.itinerary.options.vehicle.weight_kg
        return of_the_trip or self._control.settings.defaults.vehicle.weight_kg or 0

    def _route_ahead(self) -> RouteAhead | None:
        """Also tells the map matcher of a new route, whose roads it then favours."""
        trip, matcher = self.trip, self.source.reception.tracker.matcher
        course = trip.course if trip else None
        if matcher and course is not self._expected:
            self._expected = course
            matcher.expect(course.segments if course else None)
        return trip.route.deviation.route_ahead(trip.route.course) if trip and trip.route else None

    def _note_locale(self) -> None:
        """That of the car's road; or, until there is a position, of the route's start."""
        road_map, car, course = self.prepared.map, self.car, self.trip and self.trip.course
        if car and car.match.spot:
            locale = road_map.locale_of(car.match.spot.segment)
        else:
            locale = road_map.locale_of(course.segments[0]) if course and not car else self.locale
        if locale != self.locale:
            self.locale = locale
            self._control.set_locale(road_map.locales[locale])

    def _present_context(self) -> QueryContext:
        if self._is_stale():
            self._refresh()
        return self.context(self.now)

    def _is_stale(self) -> bool:
        lead_s = self.clocks.time_at(self.now) - self.now
        return (
            self.now >= self._refreshed_at + _REFRESH_S
            or abs(lead_s - self._refreshed_lead_s) > STEP_S
            or (self.traffic_state.lacks_a_clock and self.clocks.gps_lead_s is not None)
            or (self.clocks.is_confirmed and not self._was_confirmed)
            or self.blocked.made_at is not self._blocks_in_force
        )

    def _refresh(self) -> None:
        time, blocked = self.clocks.time_at(self.now), self.blocked.in_force(self.now)
        self._refreshed_at, self._refreshed_lead_s = self.now, time - self.now
        self._was_confirmed, self._blocks_in_force = self.clocks.is_confirmed, self.blocked.made_at
        self.traffic_state.refresh(Moment(self.now, self.clocks.gps_time(self.now)), time, blocked)
        self._told.pop("feed", None)

    def _review(self) -> list[Message]:
        """New traffic reaches the trip even while no fix does, once no route is being planned."""
        self._note_locale()
        now, trip = self._present_context().conditions, self.trip
        if trip and (trip.wanted or trip.is_held):
            return []
        has_changed, self._reviewed = now.speeds is not self._reviewed, now.speeds
        if not (trip and trip.route) or now.speeds is trip.route.timed_with:
            return []
        if not has_changed and trip.route.timed_with:  # it was planned for a later departure
            return []
        trip.review(self.car, now)
        return trip.guide(None, now)

    def _news(self) -> Iterator[Output]:
        trip, places, link, clocks = self.trip, self._control.places, self._link, self.clocks
        if self._is_new("traffic", (self.traffic_state.forecast.mode, link.online, link.problem)):
            yield self.traffic(self.now)
        if self._is_new("settings", settings := self.settings):
            yield settings
        if self._is_new("chosen", self._control.settings.chosen):
            yield Save("settings", self._control.settings.chosen)
        if self._is_new("trip", itinerary := trip.itinerary if trip else None):
            yield Save("trip", itinerary)
        if self._is_new("places", places if places.saved or places.recent else None):
            yield Save("places", places)
        if self._is_new("blocked", self.blocked.stamp()):
            yield Save("blocked", self._blocks())
        if self.now >= self._calibrated_at + _CALIBRATION_S:
            known = self.source.reception.tracker.sensors.calibration
            if known != self._calibration:
                self._calibration, self._calibrated_at = known, self.now
                yield Save("sensors", known)
        if self._is_new("feed", (trip and trip.course, self.car is None)):
            yield Clocks(clocks.gps_lead_s, clocks.latest_credible(self.now) - self.now)
            yield FeedWanted(self._wanted_tiles(), self.traffic_state.fresh_count > 0)

    def _is_new(self, topic: str, state: object) -> bool:
        told, self._told[topic] = self._told.get(topic), state
        return told != state

    def _wanted_tiles(self) -> set[str]:
        """All of a city's; and of a larger map, those around the car and along its route."""
        road_map, course, tiles = self.prepared.map, self.trip and self.trip.course, set()
        if road_map.info.roads <= _CITY_ROADS:
            return feed.tiles_within(*road_map.info.bounds)
        if car := self.car:
            lat, lon = car.fix[:2]
            tiles = feed.tiles_within(lat - _AROUND, lon - _AROUND, lat + _AROUND, lon + _AROUND)
        if course:
            tiles.update(feed.split_segments(road_map, course.segments[course.piece :]))
        return tiles

    def _blocks(self) -> tuple[events.Block, ...]:
        """By road keys, which another map shares."""
        blocked = self.blocked.dated(self.now)
        keys = keys_of(self.prepared.map, np.array(list(blocked), np.int32)).tolist()
        pairs = zip(keys, blocked.values(), strict=True)
        return tuple(events.Block(tuple(key), *when) for key, when in pairs)

    def _restore(self, event: events.Resume) -> None:
        road_map, self._control.places = self.prepared.map, event.places
        self.clocks.take_over(event.gps_lead_s)
        self._control.settings = driver_settings(self._settings, event.settings)
        self._control.set_locale(road_map.locales[self.locale])
        self._calibration = event.calibration
        self.source.reception.tracker.sensors.calibrate(event.calibration)
        if event.position and event.position.time:
            with contextlib.suppress(ValueError):
                self.clocks.remembered = parse_time(event.position.time, UTC)
        if event.blocks:
            found = locate(road_map, np.array([block.key for block in event.blocks]))
            blocks = (event.blocks[row] for row in found.rows.tolist())
            pairs = zip(found.segments.tolist(), blocks, strict=True)
            self.blocked.restore(((s, b.time, b.is_gps_time) for s, b in pairs), self.now)
        self._refresh()
        if event.position:
            self.source.parked = parked_car(road_map, event.position)
            position = position_of(road_map, self.source.parked)
            self.source.position = msgspec.structs.replace(position, time=event.position.time)
            self._note_locale()
