"""One of the daemon's routes, in the shape that a request's options ask for."""

from typing import Any, NamedTuple

import numpy as np
import shapely

from navd.core.guidance.phrasing import Phrasebook
from navd.screen.osrm.instructions import add_instructions
from navd.screen.osrm.request import Request
from navd.support.polyline import encode_lines

Json = dict[str, Any]
_TOTALS = ("distance", "duration", "weight")
_OVERVIEW_PIXELS = 1000  # a simplified line is true to a pixel at this size
# Mapbox's words and numbers for each level.
_CONGESTION = {
    "unobstructed": ("low", 0),
    "general": ("moderate", 45),
    "jam": ("heavy", 70),
    "heavy_jam": ("severe", 90),
    "closed": ("severe", 100),
}


class Terms(NamedTuple):
    request: Request
    book: Phrasebook
    has_mph: bool  # on its signs
    has_traffic: bool


def osrm_route(route: Json, terms: Terms) -> Json:
    request, legs = terms.request, list[Json]()
    for at, leg in enumerate(route["legs"]):
        if request["waypoints"] and at not in request["waypoints"]:
            _extend(legs[-1], leg)
        else:
            legs.append(leg)
    has_banners, has_voice = request["banner_instructions"], request["voice_instructions"]
    for leg in legs:
        if request["steps"] and (has_banners or has_voice):
            add_instructions(leg["steps"], terms.book, leg is legs[-1], has_banners, has_voice)
        if not request["steps"]:
            leg["steps"], leg["summary"] = [], ""
        for step in leg["steps"]:
            step["geometry"] = _geometry(step["geometry"]["coordinates"], request)
        if request["annotations"]:
            if "closure" in request["annotations"]:
                leg["closures"] = _closures(leg["annotation"]["congestion"])
            leg["annotation"] = _annotation(leg["annotation"], terms)
    reply = {key: route[key] for key in (*_TOTALS, "weight_name")} | {"legs": legs}
    line = route["geometry"]["coordinates"]
    if request["overview"] == "simplified":
        tolerance = np.ptp(line, axis=0).max() / _OVERVIEW_PIXELS
        line = shapely.get_coordinates(
            shapely.simplify(shapely.linestrings(line), tolerance)
        ).tolist()
    if request["overview"] != "false":
        reply["geometry"] = _geometry(line, request)
    return reply | ({"voiceLocale": terms.book.language.code} if has_voice else {})


def _extend(leg: Json, onward: Json) -> None:
    """Join two legs at a coordinate that is no waypoint."""
    *steps, last, _ = leg["steps"]
    first, *others = onward["steps"]
    for whole, part in ((leg, onward), (last, first)):
        whole.update({key: round(whole[key] + part[key], 2) for key in _TOTALS})
    last["geometry"]["coordinates"] += first["geometry"]["coordinates"][1:]
    last["intersections"] += first["intersections"][1:]
    leg["steps"] = [*steps, last, *others]
    for key, values in onward.get("annotation", {}).items():
        leg["annotation"][key] += values[key == "nodes" :]


def _geometry(line: list[list[float]], request: Request) -> object:
    if request["geometries"] == "geojson":
        return {"type": "LineString", "coordinates": line}
    decimals = 6 if request["geometries"] == "polyline6" else 5
    return encode_lines(np.array(line)[:, ::-1].copy(), np.array([[0, len(line) - 1]]), decimals)[0]


def _annotation(figures: Json, terms: Terms) -> Json:
    levels = [
        _CONGESTION[level] if terms.has_traffic else ("unknown", None)
        for level in figures["congestion"]
    ]
    pairs = zip(figures["distance"], figures["duration"], strict=True)
    columns = figures | {
        "speed": [round(metres / seconds, 1) if seconds else 0 for metres, seconds in pairs],
        "datasources": [0] * len(levels),
        "congestion": [word for word, _ in levels],
        "congestion_numeric": [number for _, number in levels],
        "maxspeed": [_maxspeed(limit, terms.has_mph) for limit in figures["speed_limit"]],
    }
    names = terms.request["annotations"]
    if terms.request["banner_instructions"] and "datasources" in names:  # `true`, to a navigator
        names += ("congestion", "maxspeed")
    return {name: columns[name] for name in names if name != "closure"}


def _closures(levels: list[str]) -> list[Json]:
    is_closed = np.array([False, *(level == "closed" for level in levels), False])
    spans = np.flatnonzero(np.diff(is_closed)).reshape(-1, 2).tolist()
    return [{"geometry_index_start": start, "geometry_index_end": end} for start, end in spans]


def _maxspeed(mps: float | None, has_mph: bool) -> Json:
    if not mps:
        return {"unknown" if mps is None else "none": True}
    return (
        {"speed": round(mps / 0.44704), "unit": "mph"}
        if has_mph
        else {"speed": round(3.6 * mps), "unit": "km/h"}
    )
