"""Where the car is, from the events of its receiver. With no map it is a whole core by itself."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator

from navd import protocol
from navd.core.gps.receiver import Cycle
from navd.core.gps.strays import StrayFilter
from navd.core.matching.tracker import Car, RouteAhead, position_of
from navd.core.navigator import events
from navd.core.navigator.outputs import Moved, Output
from navd.core.navigator.reception import Reception
from navd.core.roads.roadmap import RoadMap

_SAME_TIME_S = 0.01


class PositionSource:
    def __init__(
        self, road_map: RoadMap | None, route: Callable[[], RouteAhead | None] = lambda: None
    ) -> None:
        """`route` gives what lies ahead on the route, which dead reckoning follows."""
        self._map, self._route = road_map, route
        self.reception, self._strays = Reception(road_map), StrayFilter()
        self.position: protocol.Position | None = None
        self.parked: Car | None = None  # as it was last seen before this start
        self.logged_reports: deque[events.VehicleReport] = deque()  # each `at` is its GPS time
        self._log_lead_s: float | None = None  # of a log's GPS time over the uptime
        self._at = 0.0
        self._told: tuple[object, ...] = ("off", None, None, None)

    @property
    def next_tick(self) -> float:
        return min(self.reception.flush_at, self.reception.missed_at)

    def handle(self, event: events.Event) -> list[Output]:
        return [output for car in self.cars(event) for output in self.report(car)] + self.news()

    def cars(self, event: events.Event) -> Iterator[Car]:
        """Each is matched only once the one before is taken, which may change the route."""
        reception, receiver, self._at = self.reception, self.reception.receiver, event.at
        cycles: list[Cycle] = []
        match event:
            case events.Bytes():
                cycles = reception.hear(event.raw, event.at)
            case events.Tick() if event.at >= reception.flush_at:
                cycles = receiver.flush()
            case events.Logged(cycle=Cycle() as cycle):
                cycles, reception.clocks.system_lead_s = [cycle], cycle.seconds - event.at
            case events.VehicleReport():
                reception.hear_vehicle(event, self.parked)
            case events.Port():
                was_open, reception.port = reception.port.state == "open", event
                cycles = receiver.finish() if was_open and event.state != "open" else []
            case events.Clock():
                reception.clocks.system_lead_s = event.time - event.at
                receiver.calendar.expect(event.time)
        yield from filter(None, (reception.follow(one, event.at, self._route()) for one in cycles))
        is_idle = isinstance(event, events.Tick) or event == events.Logged(event.at, None)
        if is_idle and (car := reception.dead_reckon(event.at, self._route())):
            yield car

    def report(self, car: Car, weight_kg: float = 0) -> list[Output]:
        self.position, matcher = (
            position_of(self._map, car, weight_kg),
            self.reception.tracker.matcher,
        )
        return [Moved(car, self.position, matcher.candidates if matcher else None), self.position]

    def news(self) -> list[Output]:
        reception, port = self.reception, self.reception.port
        told, self._told = self._told, (reception.state, port.device, port.baud, reception.problem)
        return [] if told == self._told else [reception.describe()]

    def log_events(self, data: bytes | None) -> Iterator[events.Event]:
        """For a piece of a log, or its end. Handle each event before taking the next.

        A log's only clock is the times in it.
        """
        reception = self.reception
        heard = reception.receiver.finish() if data is None else reception.receiver.cycles(data)
        for cycle in self._without_strays(heard, is_the_end=data is None):
            at = reception.uptime_of(cycle, self._at)
            yield from self._logged_before(at)
            self._log_lead_s = None if cycle.time is None else cycle.time - at
            yield events.Logged(at, cycle)
        if data is None and self.logged_reports and self._log_lead_s is not None:
            yield from self._logged_before(self.logged_reports[-1].at - self._log_lead_s + 0.5)

    def _logged_before(self, at: float) -> Iterator[events.Event]:
        """The sensors' readings and the fixes that were missed, in order of time."""
        reports, lead_s = self.logged_reports, self._log_lead_s
        while True:
            heard_at = reports[0].at - lead_s if reports and lead_s is not None else math.inf
            due = self.reception.missed_at
            if heard_at <= min(due, at) + _SAME_TIME_S:
                report = reports.popleft()
                if heard_at >= self._at - _SAME_TIME_S:
                    yield events.VehicleReport(min(heard_at, at), report.speed, report.yaw_rate)
            elif due < at - _SAME_TIME_S:
                yield events.Logged(due, None)
            else:
                return

    def _without_strays(self, cycles: Iterable[Cycle], is_the_end: bool) -> Iterator[Cycle]:
        for cycle in cycles:
            yield from self._strays.take(cycle)
        yield from self._strays.finish() if is_the_end else ()
