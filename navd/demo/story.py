"""`navd demo`: a drive, told from the socket's side."""

import contextlib
import signal
import sys
import tempfile
import time
import webbrowser
from collections.abc import Callable
from datetime import datetime, timedelta
from pathlib import Path

from navd import protocol
from navd.core.navigator.queries import PreparedMap
from navd.core.roads.geo import distance_m
from navd.demo import datex_writer
from navd.demo.processes import Processes
from navd.demo.scenario import (
    Scenario,
    crawling,
    find_scenario,
    queueing,
    rush_hours,
    stretch_to_close,
)
from navd.demo.town import tunnel, write_town
from navd.field.simulation.driver import Driver
from navd.field.simulation.paths import Vertex, path_of_route
from navd.maps.files import build_snapshot, open_map, snapshot_of
from navd.support.display import duration_text, event_text, route_text
from navd.support.errors import NavdError
from navd.support.text import printable

_SPEED, _SCREEN_SPEED = 14.0, 4.0  # times real time
_WAITING_SPEED = 250.0
_PATIENCE_S = 60.0
_MUCH_SLOWER = 1.2
_NOTICE_S = 45.0  # before a closure begins
_OTHER_CARS = ("second car", "third car", "fourth car")  # with fewer, the server shows nothing
_TOPICS: list[protocol.Topic] = ["trip", "prompt", "traffic"]
_START = datetime(2027, 3, 2, 11)  # a Tuesday, after the rush hour
Progress = Callable[[], contextlib.AbstractContextManager[Callable[[str], None]]]


def tell(map_path: Path | None, has_screen: bool, speed: float | None, progress: Progress) -> None:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # so that the processes are stopped
    with tempfile.TemporaryDirectory(prefix="navd-") as name:
        folder, snapshot = Path(name), Path(name, "Meridale.navd")
        with progress() as report:
            if map_path:
                snapshot = snapshot_of(map_path, report)
            else:
                write_town(folder / "Meridale.osm")
                build_snapshot(folder / "Meridale.osm", snapshot, report=report)
        prepared = PreparedMap(open_map(snapshot))
        scenario = find_scenario(prepared, is_town=map_path is None)
        with Processes(
            folder, snapshot, _START.replace(tzinfo=prepared.map.zone).timestamp()
        ) as processes:
            story = _Story(
                processes, prepared, scenario, speed or (_SCREEN_SPEED if has_screen else _SPEED)
            )
            if has_screen:
                story.show_screen()
            story.set_off()
            story.meet_a_jam()
            story.lose_power()
            story.meet_a_closure()
            story.hear_from_other_cars()
            if map_path is None:
                story.queue_in_the_tunnel()
            story.lose_the_server()
            story.remember_the_rush_hour()
            if has_screen and sys.stdin.isatty():
                story.drive_for_ever()


class _Story:
    def __init__(
        self, processes: Processes, prepared: PreparedMap, scenario: Scenario, speed: float
    ) -> None:
        self._processes, self._scenario, self._speed = processes, scenario, speed
        info = prepared.map.info
        self._zone, self._units = prepared.map.zone, info.units
        self._driver = Driver(
            [Vertex(scenario.start.lat, scenario.start.lon, 0.0)],
            float(int(processes.time)),
            error_m=2,
        )
        self._has_sensors = False
        self._traffic = protocol.Traffic()
        self._chapter(f"Starting on the map {info.name} ({info.junctions:,} junctions)")
        processes.write_source(
            "history", scenario.geojson(list(rush_hours(_START.replace(tzinfo=self._zone))))
        )
        processes.write_source("live", scenario.geojson([]))
        processes.write_closures()
        self._say(
            f"The traffic server is at {processes.start_server()}, with two weeks of history."
        )
        self._client = processes.start_daemon()
        self._client.subscribe(_TOPICS)
        self._say(
            f"The daemon is ready, and reads a simulated receiver on {processes.receiver.device}."
        )

    def show_screen(self) -> None:
        url = self._processes.start_screen()
        self._say(f"The screen is at {url}")
        self._drive_for(2, speed=1)
        if sys.stdin.isatty():
            webbrowser.open(url)
        self._drive_for(4, speed=1)

    def set_off(self) -> None:
        self._drive_until(lambda: self._traffic.online and self._has_a_fix(), speed=4)
        self._chapter(
            f"A route from {self._scenario.start.name or 'the car'} "
            f"to {self._scenario.end.name or 'across town'}"
        )
        self._client.start_trip(self._scenario.end)
        self._drive_for(12)

    def meet_a_jam(self) -> None:
        self._chapter(f"A heavy jam is reported on {self._scenario.jammed_road}")
        self._processes.write_source("live", self._scenario.geojson([{"level": "heavy_jam"}]))
        self._drive_until(lambda: self._traffic.mode == "live", speed=min(self._speed, 2))
        self._drive_for(60)

    def lose_power(self) -> None:
        self._chapter("The power is cut, and comes back")
        self._processes.kill("daemon")
        self._client = self._processes.start_daemon()
        self._drive_until(self._has_a_fix)
        if (trip := self._client.trip()) is None:
            raise NavdError("The demo's daemon lost its trip; run `navd doctor`.")
        self._say(f"The daemon is back, and the trip to {trip.to.name or 'the end'} carries on.")
        self._client.subscribe(_TOPICS)
        self._drive_to_the_end()

    def meet_a_closure(self) -> None:
        self._chapter("On the way back, the road authority's DATEX II feed announces a closure")
        self._processes.write_source("live", self._scenario.geojson([]))
        self._drive_until(lambda: self._traffic.mode != "live", speed=min(self._speed, 2))
        route = self._client.start_trip(self._scenario.start).route
        assert route
        self._drive_for(5)
        start, line = self._driver.time + _NOTICE_S, stretch_to_close(path_of_route(route))
        where = datex_writer.line(line)
        self._processes.write_closures(
            datex_writer.closure("1", where, start, start + 1800, "Resurfacing")
        )
        shuts = datetime.fromtimestamp(start, self._zone)
        self._say(f"The road is still open, but will be shut from {shuts:%H:%M:%S}.")
        self._drive_until(
            lambda: self._client.status().traffic.incidents > 0, speed=min(self._speed, 2)
        )
        self._drive_to_the_end()
        self._processes.write_closures()
        self._drive_until(lambda: self._client.status().traffic.incidents == 0, speed=4)

    def _drive_to_the_end(self) -> None:
        patience_s = 3600 / self._speed + _PATIENCE_S
        self._drive_until(lambda: self._client.trip() is None, patience_s=patience_s)

    def hear_from_other_cars(self) -> None:
        self._chapter("Three other cars crawl along the way back, and share their speeds")
        before = self._way_back()
        self._say(f"The way back is {route_text(before, self._units)}")
        path = crawling(path_of_route(before))
        for seed, name in enumerate(_OTHER_CARS):
            seconds = sum(1 for _ in Driver(path, 0.0, seed, error_m=2).drive())
            driver = Driver(path, float(int(self._processes.time) - seconds), seed, error_m=2)
            self._processes.start_sharing_car(name).send(b"".join(driver.drive()))
            self._say(f"The {name} took {duration_text(seconds)}.")
        self._drive_until(lambda: self._has_changed_much(before), speed=1)
        after = route_text(self._way_back(), self._units)
        self._say(f"This car has heard, and the way back is now {after}")
        for name in _OTHER_CARS:
            self._processes.kill(name)

    def _way_back(self) -> protocol.Route:
        return self._client.route(self._scenario.start, self._scenario.end).routes[0]

    def _has_changed_much(self, before: protocol.Route) -> bool:
        now = self._way_back()
        return now.geometry != before.geometry or now.duration > _MUCH_SLOWER * before.duration

    def queue_in_the_tunnel(self) -> None:
        self._chapter("The car reports its own speed, and meets a queue in the Ring Road's tunnel")
        before, *inside, after = tunnel()
        route = self._client.start_trip(after, via=[protocol.Place(*before, silent=True)]).route
        assert route
        self._drive_for(1)
        self._driver.steer(queueing(path_of_route(route), inside))
        self._has_sensors, fast = True, 4 * self._speed
        self._drive_until(lambda: self._client.status().gps.state == "estimating", fast)
        for moment in ("The fix is lost", "The queue stops", "A minute later"):
            while moment == "The queue stops" and self._driver.speed:
                self._drive_for(1)
            self._drive_for(60 if moment == "A minute later" else 2, fast)
            position = self._client.status().position
            assert position
            error_m = distance_m(position.lat, position.lon, *self._driver.place())
            said = f"is {error_m:.0f} m from the car, and says ±{position.accuracy:.0f} m"
            self._say(f"{moment}: the marker {said}.")
        self._drive_to_the_end()
        self._has_sensors = False

    def lose_the_server(self) -> None:
        self._chapter("The traffic server goes away, and the car waits a quarter of an hour")
        self._processes.kill("server")
        self._drive_until(lambda: not self._traffic.online, speed=4)
        self._drive_until(lambda: self._traffic.mode == "historical", speed=_WAITING_SPEED)

    def remember_the_rush_hour(self) -> None:
        self._chapter("Offline, the cached history still knows the rush hour")
        tuesday = _START + timedelta(weeks=1)
        for when in (tuesday.replace(hour=3, minute=0), tuesday.replace(hour=8, minute=15)):
            route = self._client.route(
                self._scenario.end, self._scenario.start, depart_at=when.isoformat()
            ).routes[0]
            self._say(f"Leaving on {when:%A at %H:%M}: {route_text(route, self._units)}")

    def drive_for_ever(self) -> None:
        self._chapter("The car now drives wherever the screen sends it. Ctrl-C ends the demo")
        with contextlib.suppress(KeyboardInterrupt):
            self._drive_until(lambda: False, patience_s=float("inf"))

    def _has_a_fix(self) -> bool:
        return self._client.status().gps.state == "fix"

    def _drive_for(self, seconds: float, speed: float | None = None) -> None:
        end = self._driver.time + seconds
        self._drive_until(lambda: self._driver.time >= end, speed, patience_s=float("inf"))

    def _drive_until(
        self,
        is_done: Callable[[], bool],
        speed: float | None = None,
        patience_s: float = _PATIENCE_S,
    ) -> None:
        deadline = time.monotonic() + patience_s
        while True:
            self._processes.receiver.send(self._driver.second())
            if self._has_sensors:
                self._client.call("vehicle.report", {"speed": self._driver.readings()[0]})
            is_over = is_done()
            for message in self._client.notifications(1 / (speed or self._speed)):
                self._hear(message)
            if is_over:
                return
            self._processes.check()
            if time.monotonic() > deadline:
                raise NavdError(
                    "The demo's daemon did not do what the story expects; run `navd doctor`."
                )

    def _hear(self, message: protocol.Message) -> None:
        if isinstance(message, protocol.Prompt):
            self._say(f"“{message.text}”")
        elif isinstance(message, protocol.TripEvent):
            saving = f"; it saves {duration_text(message.saving)}" if message.saving else ""
            self._say(event_text(message, self._units) + saving)
            if message.route:
                self._driver.steer(path_of_route(message.route))
            elif message.event == "stopped":
                self._driver.steer([Vertex(*self._driver.place(), 0.0)])
        elif isinstance(message, protocol.Traffic):
            if (message.mode, message.online) != (self._traffic.mode, self._traffic.online):
                self._say(
                    f"Traffic: {message.mode.replace('_', ' ')}, "
                    f"{'online' if message.online else 'offline'}"
                )
            self._traffic = message

    def _chapter(self, title: str) -> None:
        print(f"\n{printable(title)}", flush=True)

    def _say(self, text: str) -> None:
        print(
            f"  {datetime.fromtimestamp(self._driver.time, self._zone):%H:%M:%S} "
            f" {printable(text)}",
            flush=True,
        )
