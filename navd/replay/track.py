"""A whole drive, matched with hindsight, and its export as GPX or GeoJSON."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple
from xml.sax.saxutils import escape

import msgspec

from navd.matching.hindsight import Hindsight
from navd.matching.matcher import Matcher, Spot
from navd.matching.tracker import Car
from navd.navigator.core import Locator
from navd.roads.roadmap import RoadMap
from navd.text import printable
from navd.times import iso_time


class Point(NamedTuple):
    car: Car
    spot: Spot | None  # with hindsight

    @property
    def place(self) -> tuple[float, float]:
        lat, lon = (self.spot.lat, self.spot.lon) if self.spot else self.car.fix[:2]
        return round(lat, 7), round(lon, 7)


class Track:
    def __init__(self, road_map: RoadMap | None) -> None:
        self.map = road_map
        self._cars: list[Car] = []
        self._hindsight: dict[Matcher, Hindsight] = {}  # a recording may hold several runs

    def __len__(self) -> int:
        return len(self._cars)

    def watch(self, core: Locator, car: Car) -> None:
        self._cars.append(car)
        if (matcher := core.reception.tracker.matcher) and not car.is_estimated:
            self._hindsight.setdefault(matcher, Hindsight()).note(matcher.candidates)

    def points(self) -> list[Point]:
        spots = itertools.chain.from_iterable(run.spots() for run in self._hindsight.values())
        return [
            Point(car, car.match.spot if car.is_estimated else next(spots, None))
            for car in self._cars
        ]

    def fixes(self) -> list[Point]:
        return [point for point in self.points() if not point.car.is_estimated]

    def _trusted(self) -> list[Point]:
        return [point for point in self.points() if point.car.is_trusted]

    def gpx(self) -> Iterator[bytes]:
        yield b'<?xml version="1.0" encoding="UTF-8"?>\n'
        yield b'<gpx version="1.1" creator="navd" xmlns="http://www.topografix.com/GPX/1/1">\n<trk><trkseg>\n'
        for point in self._trusted():
            time = (
                "" if point.car.time is None else f"<time>{iso_time(point.car.time)[:-6]}Z</time>"
            )
            name = self._road(point)[1]
            label = f"<name>{escape(printable(name))}</name>" if name else ""
            lat, lon = point.place
            yield f'<trkpt lat="{lat:.7f}" lon="{lon:.7f}">{time}{label}</trkpt>\n'.encode()
        yield b"</trkseg></trk>\n</gpx>\n"

    def geojson(self) -> Iterator[bytes]:
        """A LineString for each run of fixes on one way, which reaches on to the next run."""
        runs = [(road, list(run)) for road, run in itertools.groupby(self._trusted(), self._road)]
        features = []
        for ((way_id, name), run), (_, after) in itertools.pairwise([*runs, runs[-1]]):
            times = [None if point.car.time is None else iso_time(point.car.time) for point in run]
            line = [point.place[::-1] for point in (*run, run[-1] if after is run else after[0])]
            features.append(
                {
                    "type": "Feature",
                    "properties": {"way_id": way_id, "name": name, "times": times},
                    "geometry": {"type": "LineString", "coordinates": line},
                }
            )
        yield msgspec.json.encode({"type": "FeatureCollection", "features": features}) + b"\n"

    def _road(self, point: Point) -> tuple[int | None, str]:
        if self.map is None or point.spot is None:
            return None, ""
        return self.map.way_id(point.spot.segment), self.map.label(point.spot.segment).name
