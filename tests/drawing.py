"""Maps drawn in ASCII, and run through the real importer, router and core.

Letters are nodes, and a way is named by its letters. Digits mark places that are no node.
"""

import itertools
import textwrap
from datetime import datetime

from navd.config import Config
from navd.core.gps.writer import gga, rmc
from navd.core.navigator import events
from navd.core.navigator.navigator import Navigator
from navd.core.navigator.outputs import Measured, Reply, RouteWanted
from navd.core.roads.geo import distance_m, moved
from navd.core.roads.model import DEFAULT_CLASS_SPEEDS_KMH
from navd.demo.osm_writer import OsmWriter
from navd.field.simulation.driver import Driver
from navd.field.simulation.paths import Vertex
from navd.maps.files import build_snapshot
from navd.protocol import Message, Position, Progress, Prompt, TripEvent
from navd.support.polyline import decode_polyline
from navd.support.rpc import parse_params
from tools.support.harness import scratch
from tools.support.workloads import open_prepared

BERLIN, LONDON, PHOENIX, SHANGHAI = (52.5, 13.4), (51.5, -0.1), (33.5, -112.1), (31.2, 121.5)
ONEWAY = {"oneway": "yes"}
MOTORWAY, RAMP = {"highway": "motorway"}, {"highway": "motorway_link", **ONEWAY}
PRIMARY = {"highway": "primary"}


def _set(tags):
    return {key: value for key, value in tags.items() if value}


class Drawing:
    def __init__(
        self,
        picture,
        ways,
        nodes=None,
        restrictions=(),
        metres=20,
        centre=BERLIN,
        speeds=DEFAULT_CLASS_SPEEDS_KMH,
        relations=(),
    ):
        """A restriction is (its value or its tags, from, via, to), where via is a node or ways.

        Any other relation is (its tags, a list of (way or node, role)).
        With `speeds` of None, they follow the place as on a real map.
        """
        self._speeds = speeds
        rows = enumerate(textwrap.dedent(picture).strip("\n").split("\n"))
        points = {
            mark: (x * metres, -y * metres)
            for y, row in rows
            for x, mark in enumerate(row)
            if mark.isalnum()
        }
        self.places = {mark: moved(*centre, *point) for mark, point in points.items()}
        osm = OsmWriter(centre)
        ways = {name: {} for name in ways.split()} if isinstance(ways, str) else ways
        self.way_ids = {
            name: osm.way(
                map(points.get, name), _set({"highway": "residential", "name": name, **tags})
            )
            for name, tags in ways.items()
        }
        for mark, tags in (nodes or {}).items():
            osm.node(points[mark], tags)
        for tags, source, via, target in restrictions:
            middle = (
                [("node", osm.node(points[via]), "via")]
                if len(via) == 1
                else [("way", self.way_ids[way], "via") for way in via.split()]
            )
            members = [
                ("way", self.way_ids.get(source, 999), "from"),
                *middle,
                ("way", self.way_ids.get(target, 998), "to"),
            ]
            osm.relation(
                members,
                {
                    "type": "restriction",
                    **({"restriction": tags} if isinstance(tags, str) else tags),
                },
            )
        for tags, listed in relations:
            members = (
                ("way", self.way_ids[name], role)
                if len(name) > 1
                else ("node", osm.node(points[name]), role)
                for name, role in listed
            )
            osm.relation(members, tags)
        self.xml, self.node_ids = (
            osm.xml(),
            {mark: osm.node(point) for mark, point in points.items()},
        )
        with scratch() as folder:
            self.prepared = open_prepared(self.save(folder))
        self.map = self.prepared.map

    def save(self, folder):
        (folder / "drawn.osm").write_text(self.xml, "utf-8")
        build_snapshot(folder / "drawn.osm", folder / "drawn.navd", self._speeds)
        return folder / "drawn.navd"

    def time(self, text="2027-03-02T12:00"):
        """Of the map's own clock. That day is a Tuesday."""
        return datetime.fromisoformat(text).replace(tzinfo=self.map.zone).timestamp()

    def place(self, mark, **more):
        return dict(zip(("lat", "lon"), self.places[mark], strict=True), **more)

    def line(self, marks):
        return [list(self.places[mark][::-1]) for mark in marks]

    def params(self, marks, heading=None, **more):
        via = [self.place(mark) for mark in marks[1:-1]]
        return {
            "from": self.place(marks[0], heading=heading),
            "to": self.place(marks[-1]),
            "via": via,
            **more,
        }

    def respond(self, marks, **options):
        return self.prepared.context(self.time()).route(
            parse_params("route", self.params(marks, **options))
        )

    def path(self, marks, **options):
        """The letters that the route passes."""
        return self.letters(self.respond(marks, **options).routes[0])

    def letters(self, route):
        nodes = {mark: place for mark, place in self.places.items() if mark.isalpha()}
        passed = (
            mark
            for point in decode_polyline(route.geometry)
            for mark, place in nodes.items()
            if distance_m(*point, *place) < 0.3
        )
        return "".join(mark for mark, _ in itertools.groupby(passed))

    def steps(self, marks, **options):
        """Between the departure and the arrival."""
        return [
            step
            for leg in self.respond(marks, **options).routes[0].legs
            for step in leg.steps[1:-1]
        ]

    def turns(self, marks, **options):
        return [
            f"{step.maneuver.type} {step.maneuver.modifier}"
            for step in self.steps(marks, **options)
        ]

    def segments(self, marks):
        plan = self.prepared.router.plan(
            self.prepared.context(0.0).query(parse_params("route", self.params(marks))),
            self.prepared.router.free_flow,
        )
        return plan.routes[0][0].segments


class Ride:
    """The core, fed by a simulated receiver. `said` has each message with the true place."""

    def __init__(self, drawing, error_m=1.0, seed=0, **config):
        self.drawing, self.time, self.said = drawing, drawing.time(), []
        self.core = Navigator(drawing.prepared, Config(**config).core_settings())
        self.outputs, self.planning_s, self._wanted = [], 0, None
        self._error_m, self._seed, self.here = error_m, seed, None
        self.sensors = None  # gives what is reported for a speed and a yaw rate
        self.tell(events.Clock(self.time, self.time))
        self.tell(events.Port(self.time, "open"))

    def tell(self, event):
        """Routes are planned on the spot, or `planning_s` later."""
        self._hear((self.core.handle if self.planning_s else self.core.handle_whole)(event))

    def _hear(self, outputs):
        for output in outputs:
            self.outputs.append(output)
            if isinstance(output, Message):
                self.said.append((output, self.here))
            elif isinstance(output, RouteWanted):
                self._wanted = output, self.time + self.planning_s

    def command(self, method, **params):
        before = len(self.outputs)
        self.tell(events.COMMANDS[method](self.time, parse_params(method, params)))
        for output in self.outputs[before:]:
            if isinstance(output, Reply) and output.error:
                raise output.error

    def start(self, marks, **more):
        """Stand at the first mark, and ask for a trip by the others."""
        self.stand(marks[0], 2)
        self.command("trip.start", **{**self.drawing.params(marks, **more), "from": None})

    def send(self, fix):
        if self._wanted and self._wanted[1] <= self.time:
            (wanted, _), self._wanted = self._wanted, None
            self.tell(wanted.answer(self.time))
        self.time += 1
        self.tell(events.Bytes(self.time, (gga(self.time, fix) + rmc(self.time, fix)).decode()))

    def wait(self, seconds):
        """With a silent receiver."""
        end = self.time + seconds
        while self.core.next_tick <= end:
            self.tell(events.Tick(self.core.next_tick))
        self.time = end

    def stand(self, mark, seconds, change=lambda fix: fix):
        driver = self._driver([Vertex(*self.drawing.places[mark], 0.0)])
        for _ in range(seconds):
            self.here = driver.place()
            self.send(change(driver.next_fix()))

    def drive(
        self, marks, speed=12.0, blind="", stops="", change=lambda fix: fix, until=lambda: False
    ):
        """No fix from each mark in `blind` to the next, and a red light at each in `stops`."""
        driver = self._driver(
            [Vertex(*self.drawing.places[m], speed, m in blind, 40.0 * (m in stops)) for m in marks]
        )
        while not driver.has_arrived and not until():
            fix = driver.next_fix()
            self.here = driver.place()
            if self.sensors:
                self.tell(events.VehicleReport(self.time + 1, *self.sensors(*driver.readings())))
            self.send(fix and change(fix))

    def _driver(self, path):
        self._seed += 1
        return Driver(path, self.time, self._seed, self._error_m)

    def of(self, kind):
        return [message for message, _ in self.said if isinstance(message, kind)]

    @property
    def traversals(self):
        return [output.traversal for output in self.outputs if isinstance(output, Measured)]

    @property
    def events(self):
        return [event.event for event in self.of(TripEvent)]

    @property
    def prompts(self):
        return [prompt.text for prompt in self.of(Prompt)]

    @property
    def roads(self):
        """The names that positions have had, in order."""
        names = (position.road and position.road.name for position in self.of(Position))
        return [name for name, _ in itertools.groupby(names)]

    @property
    def routes(self):
        return [self.drawing.letters(event.route) for event in self.of(TripEvent) if event.route]

    @property
    def progress(self):
        return self.of(Progress)[-1]

    def metres_to(self, mark, wanted):
        """From where the car was at the first message that is wanted."""
        place = next(place for message, place in self.said if wanted(message))
        return distance_m(*place, *self.drawing.places[mark])
