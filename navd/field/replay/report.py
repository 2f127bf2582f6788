"""A drive as one HTML file that needs nothing else."""

import itertools
import re
import string
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from navd.core.matching.tracker import posted
from navd.core.places.drawing import roads_within
from navd.core.roads.model import Kind
from navd.core.roads.roadmap import RoadMap
from navd.field.replay.quality import gap_text, off_road_m, seconds_between
from navd.field.replay.summary import Summary
from navd.field.replay.track import Track
from navd.maps.osm.extract import Numbering
from navd.protocol import Drawn, Gps, Mark, Message, Progress, Prompt, TripEvent
from navd.support.display import event_text
from navd.support.jit import Array
from navd.support.polyline import encode_lines

_PAGE = Path(__file__).parent / "page"
_SHARED = [
    Path(__file__).parents[2] / "screen" / "page" / f"{name}.js"
    for name in ("geometry", "gestures", "painter")
]
_CELL_DEGREES = 0.006  # every road is drawn in the cells around the track
_WIDEST_GAP_S = 120.0  # on the time line, so that a night between two drives leaves them room


class Report:
    def __init__(self, track: Track, summary: Summary) -> None:
        self._track, self._summary = track, summary
        self._said: list[tuple[int, str, str | TripEvent]] = []  # the position's row, a kind, news
        self._left_s: dict[int, float] = {}
        self._next_fix_row = 0

    def hear(self, message: Message) -> None:
        last_row = max(len(self._track) - 1, 0)
        row = max(last_row, self._next_fix_row)
        if isinstance(message, Gps) and message.state not in ("fix", "estimating"):
            self._next_fix_row = len(self._track)  # the last may be of yesterday's drive
        elif isinstance(message, Prompt):
            self._said.append((row, "prompt", message.text))
        elif isinstance(message, Progress):
            self._left_s[row] = message.duration_remaining
        elif isinstance(message, TripEvent):
            is_reroute = message.event == "rerouted"
            self._said.append((row, "rerouted" if is_reroute else "trip", message))
        elif isinstance(message, Mark):
            self._said.append(
                (last_row, "mark", f"Mark: {message.text}" if message.text else "Mark")
            )

    def page(self, title: str, units: str, zone: str) -> bytes:
        script = "\n".join(path.read_text("utf-8") for path in (*_SHARED, _PAGE / "report.js"))
        script = re.sub(r"^(import [^;]*;|export )", "", script, flags=re.MULTILINE)
        # With no "<" in it, no text in the data can end its element.
        title = title.encode(errors="replace").decode()
        drive = (
            msgspec.json.encode(
                {
                    "title": title,
                    "summary": [*self._summary.rows(units), ("Clock", zone)],
                    **self._drive(units, zone),
                }
            )
            .decode()
            .replace("<", "\\u003c")
        )
        return (
            string.Template((_PAGE / "report.html").read_text("utf-8"))
            .substitute(drive=drive, script=script)
            .encode()
        )

    def _drive(self, units: str, zone: str) -> dict[str, Any]:
        points, road_map = self._track.points(), self._track.map
        cars, names = [point.car for point in points], Numbering("")
        steps = np.array([0, *itertools.starmap(seconds_between, itertools.pairwise(cars))]).clip(0)
        seconds = np.cumsum(steps).round(2).tolist()
        raw, matched = (
            np.array([car.fix[:2] for car in cars]),
            np.array([point.place for point in points]),
        )
        unit, per_mps = ("mph", 1 / 0.44704) if units == "imperial" else ("km/h", 3.6)
        segments = [point.spot.segment if point.spot else None for point in points]
        limits = [
            posted(road_map.speed_limit(s)) if road_map and s is not None else None
            for s in segments
        ]
        runs = (
            list(rows)
            for is_estimated, rows in itertools.groupby(
                range(len(cars)), lambda row: cars[row].is_estimated
            )
            if is_estimated
        )
        said = [
            {
                "kind": kind,
                "row": min(row, len(cars) - 1),
                "end": min(row, len(cars) - 1),
                "words": news if isinstance(news, str) else event_text(news, units),
            }
            for row, kind, news in self._said
        ]
        outages = [
            {"kind": "outage", "row": first, "end": last, "words": f"No fix for {gap_text(length)}"}
            for first, last, length in self._summary.quality.gaps
        ]
        dated = next((row for row, car in enumerate(cars) if car.time), 0)
        return {
            "centre": np.median(raw, axis=0).tolist(),
            "time_zone": zone,
            "start": (cars[dated].time or cars[dated].seconds) - seconds[dated],
            "speed_unit": unit,
            "roads": _roads_around(road_map, matched) if road_map else [],
            "raw": encode_lines(raw, np.array([[0, len(raw) - 1]]))[0],
            "matched": encode_lines(matched, np.array([[0, len(raw) - 1]]))[0],
            "seconds": seconds,
            "axis": np.cumsum(steps.clip(max=_WIDEST_GAP_S)).round(2).tolist(),
            "breaks": np.flatnonzero(steps > _WIDEST_GAP_S).tolist(),
            "speeds": [
                None if car.fix.speed is None else round(car.fix.speed * per_mps, 1) for car in cars
            ],
            "limits": [limit and round(limit * per_mps) for limit in limits],
            "headings": [car.match.heading and round(car.match.heading) for car in cars],
            "estimated": [int(car.is_estimated) for car in cars],
            "estimates": [(rows[0], rows[-1]) for rows in runs],
            "named": [
                names(road_map.label(s).name if road_map and s is not None else "")
                for s in segments
            ],
            "names": list(names.numbers),
            "predicted": [
                round(at + self._left_s[row]) if row in self._left_s else None
                for row, at in enumerate(seconds)
            ],
            "errors": self._arrival_errors(seconds),
            "hdop": [car.fix.hdop for car in cars],
            "satellites": [car.fix.satellites for car in cars],
            "off_road": [metres and round(metres, 1) for metres in map(off_road_m, cars)],
            "events": sorted([*said, *outages], key=lambda event: event["row"]),
        }

    def _arrival_errors(self, seconds: list[float]) -> list[float | None]:
        """Minutes by which each prediction was late, against its own trip's arrival."""
        errors: list[float | None] = [None] * len(seconds)
        for trip in (trip for trip in self._summary.trips.all if trip.end == "arrived"):
            for row in range(trip.first_row + 1, trip.last_row):
                if row in self._left_s:
                    late_s = seconds[row] + self._left_s[row] - seconds[trip.last_row]
                    errors[row] = round(late_s / 60, 2)
        return errors


def _roads_around(road_map: RoadMap, places: Array) -> list[Drawn]:
    """Every road near the track, and the main ones in all its area."""
    low, high = places.min(axis=0), places.max(axis=0)
    margin = (high - low).max() * 0.6 + _CELL_DEGREES
    drawn = roads_within(
        road_map, (*(low - margin).tolist(), *(high + margin).tolist()), 2, Kind.TERTIARY
    )
    for cell in np.unique(np.rint(places / _CELL_DEGREES), axis=0):
        drawn += roads_within(
            road_map,
            (*((cell - 1) * _CELL_DEGREES).tolist(), *((cell + 1) * _CELL_DEGREES).tolist()),
            2,
        )
    return list({road.geometry: road for road in drawn}.values())
