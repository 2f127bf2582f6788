"""A whole drive, matched with hindsight, and its export as GPX or GeoJSON."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple
from xml.sax.saxutils import escape

import msgspec
import numpy as np

from navd.core.matching.hindsight import Hindsight
from navd.core.matching.matcher import Spot
from navd.core.matching.tracker import Car
from navd.core.navigator.outputs import Moved
from navd.core.roads.roadmap import RoadMap
from navd.field.replay.quality import GAP_PERIODS
from navd.support.text import printable
from navd.support.times import iso_time

_BRIDGED_S = 10.0  # a gap this short is drawn across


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
        self._hindsight = Hindsight()

    def __len__(self) -> int:
        return len(self._cars)

    def watch(self, moved: Moved) -> None:
        self._cars.append(moved.car)
        if moved.candidates is not None and not moved.car.is_estimated:
            self._hindsight.note(moved.candidates)

    def points(self) -> list[Point]:
        spots = iter(self._hindsight.spots())
        return [
            Point(car, car.match.spot if car.is_estimated else next(spots, None))
            for car in self._cars
        ]

    def fixes(self) -> list[Point]:
        return [point for point in self.points() if not point.car.is_estimated]

    def _stretches(self) -> list[list[Point]]:
        """The trusted points, cut wherever a straight line would be a guess."""
        points = [point for point in self.points() if point.car.is_trusted]
        steps = np.abs(np.diff([point.car.seconds for point in points]))
        longest_s = max(GAP_PERIODS * np.median(steps), _BRIDGED_S) if len(steps) else 0
        cuts = [0, *(np.flatnonzero(steps > longest_s) + 1).tolist(), len(points)]
        return [points[first:beyond] for first, beyond in itertools.pairwise(cuts)]

    def gpx(self) -> Iterator[bytes]:
        yield b'<?xml version="1.0" encoding="UTF-8"?>\n'
        yield b'<gpx version="1.1" creator="navd" xmlns="http://www.topografix.com/GPX/1/1">\n<trk>\n'
        for stretch in self._stretches():
            yield b"<trkseg>\n"
            yield from map(self._gpx_point, stretch)
            yield b"</trkseg>\n"
        yield b"</trk>\n</gpx>\n"

    def _gpx_point(self, point: Point) -> bytes:
        time = "" if point.car.time is None else f"<time>{iso_time(point.car.time)[:-6]}Z</time>"
        name, (lat, lon) = self._road(point)[1], point.place
        label = f"<name>{escape(printable(name))}</name>" if name else ""
        return f'<trkpt lat="{lat:.7f}" lon="{lon:.7f}">{time}{label}</trkpt>\n'.encode()

    def geojson(self) -> Iterator[bytes]:
        features = [feature for stretch in self._stretches() for feature in self._features(stretch)]
        yield msgspec.json.encode({"type": "FeatureCollection", "features": features}) + b"\n"

    def _features(self, stretch: list[Point]) -> Iterator[object]:
        """A LineString for each run of fixes on one way, which reaches on to the next run."""
        runs = [(road, list(run)) for road, run in itertools.groupby(stretch, self._road)]
        for ((way_id, name), run), (_, after) in itertools.pairwise([*runs, *runs[-1:]]):
            times = [None if point.car.time is None else iso_time(point.car.time) for point in run]
            line = [point.place[::-1] for point in (*run, run[-1] if after is run else after[0])]
            yield {
                "type": "Feature",
                "properties": {"way_id": way_id, "name": name, "times": times},
                "geometry": {"type": "LineString", "coordinates": line},
            }

    def _road(self, point: Point) -> tuple[int | None, str]:
        if self.map is None or point.spot is None:
            return None, ""
        return self.map.way_id(point.spot.segment), self.map.label(point.spot.segment).name
