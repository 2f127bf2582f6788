"""Gives a log to the core, and gives back what it says."""

import itertools
import logging
from collections.abc import Iterator

import msgspec

from navd import protocol
from navd.core.gps.receiver import Receiver
from navd.core.navigator import events
from navd.core.navigator.lookout import Lookout
from navd.core.navigator.navigator import Navigator
from navd.core.navigator.outputs import Moved, Reply, RouteWanted
from navd.core.navigator.position_source import PositionSource
from navd.core.navigator.queries import PreparedMap
from navd.core.roads.roadmap import RoadMap
from navd.core.settings import Settings
from navd.protocol import Message
from navd.support.errors import NavdError
from navd.support.times import iso_time, known_zone
from navd.tracks.logs import Log

log = logging.getLogger(__name__)


class Player:
    def __init__(
        self,
        prepared: PreparedMap | None,
        settings: Settings,
        trip: protocol.RouteParams | None = None,
        has_horizon: bool = False,
    ) -> None:
        if has_horizon and prepared is None:
            raise NavdError("The road ahead needs a map; give --map.")
        if trip and prepared is None:
            raise NavdError("A trip needs a map; give --map.")
        self._given = self._prepared = prepared
        self._trip, self._has_horizon = trip, has_horizon
        self._other_maps: set[str] = set()
        self.receivers: list[Receiver] = []  # one for each run of the daemon
        self.recorded_zone: str | None = None
        self._shown_from: float | None = None  # while a cut's lead-in is played
        self._new_core(settings)

    @property
    def time_zone(self) -> str:
        """Of the place where the drive ends."""
        if core := self.navigator:
            return core.prepared.map.locales[core.locale].time_zone
        return self.recorded_zone or "UTC"

    @property
    def fixless_s(self) -> float:
        """How long the log has gone on since its last fix, by the daemon's clock or its own."""
        by_receiver_s = self._source.reception.receiver.seconds - self._fix_seconds
        return max(self._heard_at - self._fixed_at, by_receiver_s, 0.0)

    def play(self, source: Log) -> Iterator[Message | Moved]:
        if source.events:
            played = self._play_events(source.events)
            yield from (message for message in played if self._shown_from is None)
        else:
            self._source.reception.open_log()
            self._source.logged_reports.extend(source.reports)
            yield from self._start_trip(0.0)
            for block in itertools.chain(source.nmea or (), [None]):
                for event in self._source.log_events(block):
                    yield from self._tell(event)
        yield from self._answer_at_once()

    def _new_core(self, settings: Settings) -> None:
        settings = msgspec.structs.replace(settings, learning=False)  # a replay teaches nothing
        self.navigator = Navigator(self._prepared, settings) if self._prepared else None
        self._source = self.navigator.source if self.navigator else PositionSource(None)
        self.receivers.append(self._source.reception.receiver)
        self._fixed_at = self._heard_at = self._fix_seconds = 0.0
        self._lookout = Lookout()
        self._wanted: RouteWanted | None = None
        self._wanted_at: float | None = None  # None if the recording says when the answer came

    def _start_trip(self, at: float) -> Iterator[Message | Moved]:
        if self._trip and self.navigator:
            self._wanted_at = at  # a restored trip's route must not keep this one waiting
            yield from self._answer_at_once()
            for output in self.navigator.handle_whole(events.StartTrip(at, self._trip)):
                if isinstance(output, Reply) and output.error:
                    raise output.error
                yield from [output] if isinstance(output, Message) else []

    def _play_events(self, recorded: Iterator[events.Event]) -> Iterator[Message | Moved]:
        has_begun = is_known = False
        for event in recorded:
            if self._shown_from is not None and event.at >= self._shown_from:
                self._shown_from = None
                yield from self._present(event.at)
            if isinstance(event, events.Start):
                is_known, has_begun = has_begun and event.is_continued, True
                if not is_known:
                    yield from self._answer_at_once()
                    self._restart(event)
            elif is_known:
                is_known = not isinstance(event, events.Resume)
            elif isinstance(event, events.Mark):
                yield protocol.Mark(iso_time(event.time), event.text)
            elif isinstance(event, events.Checkpoint):
                continue
            elif isinstance(event, events.Planning):
                self._wanted_at = None
            elif isinstance(event, events.RoutePlanned):
                if wanted := self._wanted:
                    self._wanted = None
                    yield from self._tell(wanted.answer(event.at))
            elif not (self._trip and isinstance(event, events.Command)):
                yield from self._tell(event)
                if isinstance(event, events.Resume):
                    yield from self._start_trip(event.at)

    def _present(self, at: float) -> list[Message]:
        """As a client is told that subscribes in mid-drive. The next fix brings the position."""
        self._lookout = Lookout()
        present = self.navigator.present(at) if self.navigator else []
        return [state for state in present if not isinstance(state, protocol.Position)]

    def _tell(self, event: events.Event) -> Iterator[Message | Moved]:
        yield from self._answer_at_once()
        if isinstance(event, events.Bytes | events.Tick | events.Logged):
            self._heard_at = event.at
        for output in (self.navigator or self._source).handle(event):
            if isinstance(output, Moved) and not output.car.is_estimated:
                self._fixed_at, self._fix_seconds = event.at, output.car.seconds
            match output:
                case RouteWanted():
                    self._wanted, self._wanted_at = output, event.at
                case Reply(error=Exception() as error) if not isinstance(error, NavdError):
                    raise error  # a NavdError is a command that the daemon refused too
                case _ if isinstance(output, Message | Moved):
                    yield output
        if self.navigator and self._has_horizon:
            yield from self.navigator.horizon(self._lookout)
        if isinstance(event, events.Logged):
            yield from self._answer_at_once()

    def _answer_at_once(self) -> Iterator[Message | Moved]:
        while (wanted := self._wanted) and self._wanted_at is not None:
            self._wanted = None
            yield from self._tell(wanted.answer(self._wanted_at))

    def _restart(self, start: events.Start) -> None:
        self.recorded_zone, self._shown_from = known_zone(start.time_zone), start.shown_from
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
        self._new_core(start.settings)
