"""Two receivers' logs of one drive, side by side."""

from html import escape
from pathlib import Path
from string import Template
from typing import NamedTuple

import numpy as np

from navd.core.gps.calendar import DAY_S
from navd.core.matching.tracker import Car
from navd.core.navigator.outputs import Moved
from navd.core.roads.geo import distance_m, offset_m
from navd.field.drives.plots import COLOURS, Series, time_plot, track_plot
from navd.field.replay.player import Player
from navd.field.replay.quality import GAP_PERIODS, Spread, off_road_m
from navd.field.replay.summary import Summary, why_no_fix
from navd.support.errors import NavdError
from navd.support.jit import Array
from navd.tracks.logs import Log

_ROWS = (
    *("Start", "Duration", "Fixes", "First fix", "Gaps", "HDOP", "Satellites", "From the road"),
    *("Rejected", "Distance", "On a road"),
)


class Side(NamedTuple):
    name: str
    summary: Summary
    fixes: list[Car]


def side_of(name: str, player: Player, log: Log) -> Side:
    side = Side(name, Summary(player), [])
    for message in player.play(log):
        side.summary.hear(message)
        if isinstance(message, Moved) and not message.car.is_estimated:
            side.fixes.append(message.car)
    if not side.fixes:
        raise NavdError(f"{name} has no fix: {why_no_fix(player.receivers)}.")
    side.summary.finish()
    return side


class Comparison:
    def __init__(self, first: Side, second: Side) -> None:
        self._sides = first, second
        self._times = [_times_of(side.fixes) for side in self._sides]
        if not all(side.summary.first_time for side in self._sides):  # only times of day are known
            self._times[1] += DAY_S * round((self._times[0][0] - self._times[1][0]) / DAY_S)
        self._apart_m = self._distances()
        self._apart = Spread()
        for metres in self._apart_m:
            self._apart.add(metres)

    @property
    def shares_a_moment(self) -> bool:
        return self._apart.figures() is not None

    def figures(self) -> dict[str, object]:
        logs = [{"name": side.name, **side.summary.figures()} for side in self._sides]
        return {"logs": logs, "apart": self._apart.figures()}

    def rows(self, units: str) -> list[tuple[str, str, str]]:
        one, other = (dict(side.summary.rows(units)) for side in self._sides)
        rows = [("", *(side.name for side in self._sides))]
        rows += [(n, one.get(n, ""), other.get(n, "")) for n in _ROWS if n in one or n in other]
        apart = self._apart.text(" m") if self.shares_a_moment else "they share no moment"
        return [*((a, b, c) for a, b, c in rows), ("Apart", apart, "")]

    def page(self, units: str, zone: str) -> bytes:
        head, *rows = self.rows(units)
        names = (
            f'<th style="color:{colour}">{escape(name)}'
            for colour, name in zip(COLOURS, head[1:], strict=True)
        )
        table = ["<tr><td>" + "".join(names)]
        table += [
            f"<tr><th>{name}<td>{escape(one)}<td>{escape(other)}" for name, one, other in rows
        ]
        origin = self._sides[0].fixes[0].fix[:2]
        tracks = [
            Series(times, np.array([offset_m(*origin, *car.fix[:2]) for car in side.fixes]))
            for side, times in zip(self._sides, self._times, strict=True)
        ]
        measures = {
            "HDOP": lambda car: car.fix.hdop,
            "Satellites in use": lambda car: car.fix.satellites,
            "Metres from the road": off_road_m,
        }
        plots = {
            title: [
                Series(times, np.array(list(map(measure, side.fixes)), float))
                for side, times in zip(self._sides, self._times, strict=True)
            ]
            for title, measure in measures.items()
        } | {"Metres from each other": [Series(self._times[0], np.array(self._apart_m, float))]}
        span = min(times.min() for times in self._times), max(times.max() for times in self._times)
        drawn = [time_plot(title, series, span, zone) for title, series in plots.items()]
        template = Template((Path(__file__).parent / "comparison.html").read_text("utf-8"))
        parts = {"table": "\n".join(table), "tracks": track_plot(tracks), "plots": "\n".join(drawn)}
        return template.substitute(parts).encode(errors="replace")

    def _distances(self) -> list[float | None]:
        """From each of the first log's fixes to where the second had the car at that moment."""
        (mine, theirs), order = self._times, np.argsort(self._times[1], kind="stable")
        theirs, places = (
            theirs[order],
            np.array([car.fix[:2] for car in self._sides[1].fixes])[order],
        )
        lats = np.interp(mine, theirs, places[:, 0])
        lons = np.interp(mine, theirs, np.unwrap(places[:, 1], period=360))
        after = np.searchsorted(theirs, mine - 0.005).clip(max=len(theirs) - 1)
        period_s = max(float(np.median(np.diff(theirs))), 1.0) if len(theirs) > 1 else 1.0
        is_between = (theirs[after] >= mine) & (after > 0)
        is_between &= theirs[after] - theirs[after - 1] <= GAP_PERIODS * period_s
        is_known = is_between | (np.abs(theirs[after] - mine) < 0.01)
        return [
            distance_m(*car.fix[:2], lat, lon) if known else None
            for car, lat, lon, known in zip(self._sides[0].fixes, lats, lons, is_known, strict=True)
        ]


def _times_of(fixes: list[Car]) -> Array:
    lead_s = next((car.time - car.seconds for car in fixes if car.time), 0.0)
    return np.array([car.time or car.seconds + lead_s for car in fixes])
