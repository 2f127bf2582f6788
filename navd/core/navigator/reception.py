"""The receiver's side of the core: where the car is, what time it is, and how sure that is."""

import math

from navd import protocol
from navd.core.gps.receiver import Cycle, Receiver
from navd.core.matching.tracker import Car, RouteAhead, Tracker
from navd.core.navigator.events import Port, VehicleReport
from navd.core.navigator.timekeeping import TimeAccount
from navd.core.roads.roadmap import RoadMap

_ROUNDING_S = 0.001
_STEP_S, _LATE_VOID_S = 5.0, 2.5
_QUIET_S = 0.15  # a line that is silent for this long has finished its cycle


class Reception:
    def __init__(self, road_map: RoadMap | None) -> None:
        self.receiver = Receiver()
        self.tracker = Tracker(road_map)
        self.port = Port(0.0, "off")
        self._tracking: protocol.GpsState = "no_fix"
        self._heard_at = 0.0
        self._lead_s: float | None = None  # of the receiver's time line over uptime
        self.clocks = TimeAccount()

    @property
    def state(self) -> protocol.GpsState:
        if self.port.state == "open" or self._tracking == "estimating":
            return self._tracking
        return self.port.state

    @property
    def problem(self) -> str | None:
        """The port's last word may be that it is silent."""
        return None if self.state == "fix" else self.port.problem

    def describe(self) -> protocol.Gps:
        receiver, port = self.receiver, self.port
        is_open, latest = port.state == "open", receiver.latest
        return protocol.Gps(
            self.state,
            port.device,
            port.baud,
            self.problem,
            latest.quality if self.state == "fix" else None,
            latest.satellites if is_open else None,
            latest.hdop if self.state == "fix" else None,
            receiver.sky.satellites(receiver.seconds, self.state == "fix") if is_open else (),
            receiver.sentences,
            dict(receiver.rejected),
        )

    def open_log(self) -> None:
        self.port = Port(0.0, "open")

    def uptime_of(self, cycle: Cycle, at: float) -> float:
        """For a log, which has no clock but the receiver's. It is `at` or later."""
        return at if self._lead_s is None else max(cycle.seconds - self._lead_s, at)

    @property
    def flush_at(self) -> float:
        return self._heard_at + _QUIET_S if self.receiver.is_holding_a_fix else math.inf

    @property
    def missed_at(self) -> float:
        if self._tracking == "no_fix" or self._lead_s is None:
            return math.inf
        return self.tracker.missed_at - self._lead_s

    def hear(self, data: bytes, at: float) -> list[Cycle]:
        self._heard_at = at
        return self.receiver.feed(data)

    def hear_vehicle(self, report: VehicleReport, parked: Car | None) -> None:
        """A car that drives off before its first fix is followed from where it was parked."""
        self._lead_s = self._lead_s or 0.0
        seconds, tracker = report.at + self._lead_s, self.tracker
        tracker.sensors.hear(seconds, report.speed, report.yaw_rate)
        if parked and tracker.car is None and report.speed:
            tracker.car, self._tracking = parked._replace(seconds=seconds), "estimating"

    def sensors(self, at: float) -> protocol.Sensors:
        return self.tracker.sensors.describe(at + (self._lead_s or 0.0))

    def follow(self, cycle: Cycle, at: float, route: RouteAhead | None) -> Car | None:
        step_s = cycle.seconds - at - (self._lead_s or 0.0)
        # A void cycle is known to have ended only when the next begins, so it comes late.
        if cycle.fix or self._lead_s is None or not -_LATE_VOID_S < step_s < 0:
            self._lead_s = cycle.seconds - at
        if (car := self.tracker.car) and not self.tracker.has_had_a_fix and abs(step_s) > _STEP_S:
            self.tracker.car = car._replace(seconds=car.seconds + step_s)  # it had no time line yet
            return None if cycle.fix is None else self.follow(cycle, at, route)
        if cycle.fix is None:
            car, seconds = self.tracker.car, at + self._lead_s
            # A void fix need not be waited for as a late one is.
            is_due = car and self._tracking != "no_fix" and seconds + _ROUNDING_S >= car.seconds + 1
            return self._reckon(seconds, route) if is_due else None
        if cycle.time is not None:
            self.clocks.hear(cycle.time, at)
        self._tracking = "fix"
        return self.tracker.follow(cycle.fix, cycle.seconds, cycle.time, route)

    def dead_reckon(self, at: float, route: RouteAhead | None) -> Car | None:
        if at < self.missed_at or self._lead_s is None:
            return None
        return self._reckon(at + self._lead_s, route)

    def _reckon(self, seconds: float, route: RouteAhead | None) -> Car | None:
        car = self.tracker.dead_reckon(seconds + _ROUNDING_S, route)
        self._tracking = "estimating" if car else "no_fix"
        return car
