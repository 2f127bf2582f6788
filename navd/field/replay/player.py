"""Gives a log to the core, and gives back what it says."""

import contextlib
import logging
from collections.abc import Callable, Iterator

import msgspec

from navd import protocol
from navd.core.gps.receiver import Receiver
from navd.core.matching.tracker import Car
from navd.core.navigator import events
from navd.core.navigator.navigator import Navigator, PositionReporter
from navd.core.navigator.queries import PreparedMap
from navd.core.roads.roadmap import RoadMap
from navd.core.settings import Settings
from navd.protocol import Message
from navd.support.errors import NavdError
from navd.tracks.logs import Log

log = logging.getLogger(__name__)


class Player:
    def __init__(
        self,
        prepared: PreparedMap | None,
        settings: Settings,
        trip: protocol.RouteParams | None = None,
    ) -> None:
        if trip and prepared is None:
            raise NavdError("A trip needs a map; give --map.")
        self._given = self._prepared = prepared
        self._trip = trip
        self._other_maps: set[str] = set()
        self.watchers: list[Callable[[PositionReporter, Car], None]] = []
        self.receivers: list[Receiver] = []  # one for each run of the daemon
        self.core = self._new_core(settings)

    def play(self, source: Log) -> Iterator[Message]:
        if source.events:
            yield from self._play_events(source.events)
            return
        self.core.reception.open_log()
        yield from self._start_trip()
        for block in source.nmea or ():
            yield from self.core.play(block)
        yield from self.core.play(None)

    def _new_core(self, settings: Settings) -> PositionReporter:
        # A replay teaches the car nothing.
        settings = msgspec.structs.replace(settings, learning=False)
        core = Navigator(self._prepared, settings) if self._prepared else PositionReporter()

        def tell_watchers(car: Car) -> None:
            for watcher in self.watchers:
                watcher(core, car)

        core.watcher = tell_watchers
        self.receivers.append(core.reception.receiver)
        return core

    def _start_trip(self) -> list[Message]:
        if self._trip is None:
            return []
        return self.core.handle(
            events.Command(self.core.now, "trip.start", msgspec.to_builtins(self._trip))
        )

    def _play_events(self, recorded: Iterator[events.Event]) -> Iterator[Message]:
        has_begun = is_known = False
        for event in recorded:
            if isinstance(event, events.Start):
                is_known, has_begun = has_begun and event.is_continued, True
                if not is_known:
                    self._restart(event)
            elif not is_known and not (self._trip and isinstance(event, events.Command)):
                with contextlib.suppress(NavdError):  # the daemon refused it too
                    yield from self.core.handle(event)
                if isinstance(event, events.Resume):
                    yield from self._start_trip()
            elif isinstance(event, events.Resume):
                is_known = False

    def _restart(self, start: events.Start) -> None:
        if self._given:
            road_map, speeds = self._given.map, start.settings.class_speeds_kmh
            if start.roads != road_map.info.roads and start.map not in self._other_maps:
                self._other_maps.add(start.map)
                log.warning(
                    "The recording was made on another map (%r), so the replay may differ.",
                    start.map,
                )
            self._prepared = self._given
            if speeds:
                self._prepared = PreparedMap(RoadMap(road_map.info, road_map.stored, speeds))
        self.core = self._new_core(start.settings)
