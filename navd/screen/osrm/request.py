"""Reads an OSRM URL, with OSRM's defaults and its codes for errors."""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

from navd.protocol import MOST_MATRIX_PLACES, MOST_STOPS
from navd.screen.daemon_link import RefusalError
from navd.support.polyline import decode_lines

USUAL_ANNOTATIONS = ("duration", "distance", "speed", "weight", "nodes", "datasources")
_ANNOTATIONS = (*USUAL_ANNOTATIONS, "congestion", "congestion_numeric", "maxspeed", "closure")
# OSRM's and Mapbox's. A POST has no coordinates in its path.
_PATH = re.compile(
    r"/(\w+)/v(\d+)/[\w.-]+(?:/driving(?:-traffic)?)?(?:/(.*?))?(?:\.json)?", re.ASCII | re.DOTALL
)
_PAIR = re.compile(r"([-+]?\d*\.?\d+(?:[eE]-?\d)?),([-+]?\d*\.?\d+(?:[eE]-?\d)?)", re.ASCII)
_POLYLINE = re.compile(r"polyline(6?)\((.*)\)", re.DOTALL)
# Each service, with those whose options it takes too.
_SERVICES = {"route": ("lines",), "nearest": (), "table": ("lines",), "trip": ("route", "lines")}
_MOST_NEAREST = 100
_POINT = re.compile(r"point\((\S+) (\S+)\)")
_POINT_DEGREES = 1e-4  # half the side of the square that an excluded point stands for
_EXCLUDED = {  # with navd's word for each
    **{word: word for word in ("toll", "motorway", "ferry", "unpaved", "low_emission_zone")},
    **{"cash_only_tolls": "toll", "border": "border", "country_border": "border"},
}
# Mapbox's clients send these, and a route is sound without them.
_IDLE_OPTIONS = (
    *("access_token", "sku", "metadata", "enable_refresh", "notifications", "compute_toll_cost"),
    *("layers", "waypoint_targets", "avoid_maneuver_radius", "include", "alley_bias"),
    *("snapping_include_closures", "snapping_include_static_closures"),
    *("walking_speed", "walkway_bias"),
)


@dataclass
class Request:
    service: str
    places: list[tuple[float, float]]  # latitude first
    options: dict[str, Any] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Any:
        return self.options.get(name, _OPTIONS[name][1])

    def of_place(self, name: str, at: int) -> Any:
        return self[name][at] if self[name] else None

    def road_options(self) -> dict[str, Any]:
        """The socket's parameters that say which roads will do, and when."""
        tonnes = self["max_weight"]
        size = {"height": self["max_height"], "width": self["max_width"]}
        return {
            "avoid": [_EXCLUDED[word] for word in self["exclude"] if word in _EXCLUDED] or None,
            "avoid_areas": [area for word in self["exclude"] if (area := _square_at(word))],
            "vehicle": size | {"weight_kg": tonnes and 1000 * tonnes},
            "depart_at": self["depart_at"],
        }


def _square_at(word: str) -> dict[str, Any] | None:
    if not (point := _POINT.fullmatch(word)) or not _PAIR.fullmatch(f"{point[1]},{point[2]}"):
        return None
    corners = (-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)
    ring = [
        (float(point[1]) + x * _POINT_DEGREES, float(point[2]) + y * _POINT_DEGREES)
        for x, y in corners
    ]
    return {"type": "Polygon", "coordinates": [ring]}


def _one_of(*words: str) -> Callable[[str], str]:
    return lambda text: words[words.index(text)]


def _flag(text: str) -> bool:
    return _one_of("true", "false")(text) == "true"


def _each(read: Callable[[str], Any]) -> Callable[[str], list[Any]]:
    return lambda text: [read(part) if part else None for part in text.split(";")] if text else []


def _count(text: str) -> int:
    if not text.isdecimal():
        raise ValueError
    return int(text)


def _indexes(text: str) -> list[int] | None:
    return None if text == "all" else list(map(_count, text.split(";")))


def _bearing(text: str) -> tuple[float, float]:
    value, spread = map(float, text.split(","))
    return value, spread


def _annotations(text: str) -> tuple[str, ...]:
    if text in ("true", "false"):
        return USUAL_ANNOTATIONS * _flag(text)
    return tuple(map(_one_of(*_ANNOTATIONS), text.split(",")))


# Each option's reader, its default, and the one service that has it, if only one does.
_OPTIONS: dict[str, tuple[Callable[[str], Any], Any, str | None]] = {
    "bearings": (_each(_bearing), [], None),
    "radiuses": (_each(lambda text: float("inf" if text == "unlimited" else text)), [], None),
    "hints": (_each(str), [], None),
    "approaches": (_each(_one_of("unrestricted", "curb", "opposite")), [], None),
    "generate_hints": (_flag, True, None),
    "skip_waypoints": (_flag, False, None),
    "snapping": (_one_of("default", "any"), "default", None),
    "exclude": (lambda text: text.split(","), [], None),
    **dict.fromkeys(_IDLE_OPTIONS, (str, "", None)),
    **dict.fromkeys(("max_height", "max_width", "max_weight"), (float, None, None)),
    "waypoint_names": (_each(str), [], "route"),
    "waypoints_per_route": (_flag, False, "route"),
    "number": (_count, 1, "nearest"),
    "alternatives": (
        lambda text: _count(text) if text.isdecimal() else int(_flag(text)),
        0,
        "route",
    ),
    "steps": (_flag, False, "route"),
    "annotations": (_annotations, (), "lines"),
    "geometries": (_one_of("polyline", "polyline6", "geojson"), "polyline", "route"),
    "overview": (_one_of("simplified", "full", "false"), "simplified", "route"),
    "continue_straight": (lambda text: text == "default" or _flag(text), True, "route"),
    "waypoints": (lambda text: list(map(_count, text.split(";"))), [], "route"),
    "banner_instructions": (_flag, False, "route"),
    "voice_instructions": (_flag, False, "route"),
    "roundabout_exits": (_flag, False, "route"),
    "voice_units": (_one_of("metric", "imperial", "british_imperial"), None, "route"),
    "language": (str, None, "route"),
    "depart_at": (str, None, None),
    **dict.fromkeys(("sources", "destinations"), (_indexes, None, "table")),
    "fallback_speed": (float, None, "table"),
    "fallback_coordinate": (_one_of("input", "snapped"), "input", "table"),
    "scale_factor": (float, 1.0, "table"),
    "roundtrip": (_flag, True, "trip"),
    "source": (_one_of("any", "first"), "any", "trip"),
    "destination": (_one_of("any", "last"), "any", "trip"),
}


def read_request(path: str, query: Iterable[tuple[str, str]]) -> Request:
    if not (parts := _PATH.fullmatch(path)):
        raise RefusalError("InvalidUrl", "Write the URL as /route/v1/driving/LON,LAT;LON,LAT.")
    service, version = (
        ("route", "1") if parts.group(1, 2) == ("directions", "5") else parts.group(1, 2)
    )
    if service not in _SERVICES:
        raise RefusalError("InvalidService", f"navd has only the services {', '.join(_SERVICES)}.")
    if version != "1":
        raise RefusalError("InvalidVersion", "navd has only version 1 of each service.")
    given = {name: text for name, text in query if name or text}
    if not (coordinates := parts[3] or given.pop("coordinates", "")):
        raise RefusalError("InvalidUrl", "Write the URL as /route/v1/driving/LON,LAT;LON,LAT.")
    request = Request(service, _places(coordinates))
    for name, text in given.items():
        if name not in _OPTIONS or _OPTIONS[name][2] not in (None, service, *_SERVICES[service]):
            raise RefusalError("InvalidQuery", f"The service has no option {name[:40]!r}.")
        try:
            request.options[name] = _OPTIONS[name][0](text)
        except ValueError:
            raise RefusalError("InvalidQuery", f"{text[:40]!r} is no value of {name}.") from None
    if service == "table":
        request.options["annotations"] = request["annotations"] or ("duration",)
    _check(request)
    return request


def _places(text: str) -> list[tuple[float, float]]:
    try:
        if line := _POLYLINE.fullmatch(text):
            return [
                (lat, lon) for lat, lon in decode_lines([line[2]], int(line[1] or 5))[0].tolist()
            ]
        pairs = [_PAIR.fullmatch(part) for part in text.split(";")]
        if all(pairs):
            return [(float(pair[2]), float(pair[1])) for pair in pairs if pair]
    except ValueError:
        pass
    raise RefusalError("InvalidQuery", "Write the coordinates as LON,LAT;LON,LAT.")


def _check(request: Request) -> None:
    count, kept = len(request.places), request["waypoints"]
    bearings = [given for given in request["bearings"] if given]
    is_route, is_table = request.service in ("route", "trip"), request.service == "table"
    sides = [request[name] or range(count) for name in ("sources", "destinations")]
    is_round = request.service == "trip" and request["roundtrip"]
    most = 2 * MOST_MATRIX_PLACES if is_table else MOST_STOPS + 2 - is_round
    faults = (
        (
            "InvalidOptions",
            is_table and not (count > 1 and max(map(max, sides)) < count),
            "A table needs two coordinates, and indexes among them.",
        ),
        (
            "InvalidOptions",
            is_table and not set(request["annotations"]) <= {"duration", "distance"},
            "A table has only the annotations duration and distance.",
        ),
        (
            "InvalidOptions",
            any(
                not 0 < (1 if request[name] is None else request[name]) < math.inf
                for name in ("fallback_speed", "scale_factor")
            ),
            "`fallback_speed` and `scale_factor` are above 0.",
        ),
        (
            "TooBig",
            is_table and max(map(len, sides)) > MOST_MATRIX_PLACES,
            f"A table has at most {MOST_MATRIX_PLACES} sources, and as many destinations.",
        ),
        (
            "InvalidOptions",
            request.service == "trip"
            and (kept or request["waypoint_names"] or request["alternatives"]),
            "A trip has no waypoints, waypoint_names or alternatives.",
        ),
        (
            "NotImplemented",
            not request["roundtrip"]
            and (request["source"], request["destination"]) != ("first", "last"),
            "A trip that is no round trip needs source=first and destination=last.",
        ),
        ("InvalidOptions", is_route and count < 2, "A route needs at least two coordinates."),
        (
            "InvalidOptions",
            request.service == "nearest" and count > 1,
            "The service takes one coordinate.",
        ),
        *(
            (
                "InvalidOptions",
                len(request[name]) not in (0, count),
                f"Give one of {name} for each coordinate.",
            )
            for name in ("bearings", "radiuses", "hints", "approaches")
        ),
        (
            "InvalidOptions",
            any(not (0 <= value <= 360 and 0 <= spread <= 180) for value, spread in bearings),
            "A bearing is from 0 to 360, and its range from 0 to 180.",
        ),
        (
            "InvalidOptions",
            any(given is not None and not given >= 0 for given in request["radiuses"]),
            "A radius is 0 or more.",
        ),
        ("InvalidOptions", request["number"] < 1, "`number` is 1 or more."),
        (
            "InvalidValue",
            any(abs(lat) > 90 or abs(lon) > 180 for lat, lon in request.places),
            "A coordinate is not on Earth; longitude comes first.",
        ),
        (
            "InvalidValue",
            not all(word in _EXCLUDED or _square_at(word) for word in request["exclude"]),
            f"Only {', '.join(_EXCLUDED)} and point(LON LAT) can be excluded.",
        ),
        (
            "InvalidOptions",
            len(request["waypoint_names"]) not in (0, len(kept) or count),
            "Give one of waypoint_names for each waypoint.",
        ),
        (
            "InvalidValue",
            kept and (kept != sorted(set(kept)) or (kept[0], kept[-1]) != (0, count - 1)),
            "`waypoints` runs in order from the first coordinate to the last.",
        ),
        ("TooBig", count > most, f"A {request.service} has at most {most} coordinates."),
        ("TooBig", request["alternatives"] > 3, "A route has at most 3 alternatives."),
        ("TooBig", request["number"] > _MOST_NEAREST, f"`number` is at most {_MOST_NEAREST}."),
    )
    for code, holds, message in faults:
        if holds:
            raise RefusalError(code, message)
