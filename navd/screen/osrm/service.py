"""Answers OSRM's services. It only asks questions, so it cannot change the car's trip."""

import re
from collections.abc import Awaitable, Callable
from typing import Any
from urllib.parse import parse_qsl

import msgspec
from aiohttp import web

from navd.core.guidance.language_files import language_for
from navd.core.guidance.phrasing import Phrasebook
from navd.core.roads.geo import compass, distance_m, offset_m, turn_angle
from navd.core.settings import Language
from navd.screen.daemon_link import DaemonLink, RefusalError
from navd.screen.osrm.reply import Terms, osrm_route
from navd.screen.osrm.request import Request, read_request
from navd.support.errors import NavdError

_ON_THE_ROAD_M = 1.0  # a nearer place is on neither side


class OsrmService:
    def __init__(self, link: DaemonLink, language: Callable[[], Awaitable[Language]]) -> None:
        self._link, self._own_language = link, language

    async def answer(self, asked: web.Request) -> web.Response:
        form = parse_qsl((await asked.read()).decode(errors="replace"), keep_blank_values=True)
        request = read_request(asked.path, [*asked.query.items(), *form])
        services = {
            "route": self._route,
            "nearest": self._nearest,
            "table": self._table,
            "trip": self._trip,
        }
        reply = await services[request.service](request)
        for route in reply.get("routes", ()) if request["waypoints_per_route"] else ():
            route["waypoints"] = reply["waypoints"]
        for name in {"waypoints", "sources", "destinations"} & reply.keys():
            for point in reply[name] if request["generate_hints"] else ():
                point["hint"] = ""  # snapping is too quick to need one
            if request["skip_waypoints"] or request["waypoints_per_route"]:
                del reply[name]
        body = msgspec.json.encode({"code": "Ok", **reply})
        return web.Response(body=body, content_type="application/json", charset="utf-8")

    async def _nearest(self, request: Request) -> dict[str, Any]:
        roads, keys = await self._roads_near(request, 0), ("name", "location", "distance", "nodes")
        return {"waypoints": [{key: road[key] for key in keys} for road in roads]}

    async def _table(self, request: Request) -> dict[str, Any]:
        places = await self._places(request)
        sides = {
            name: [places[at] for at in request[name] or range(len(places))]
            for name in ("sources", "destinations")
        }
        found = await self._link.call("matrix", **sides, **request.road_options())
        reply = {name: found[name] for name in sides}
        if speed := request["fallback_speed"]:
            is_snapped = request["fallback_coordinate"] == "snapped"
            sources, destinations = (
                [point["location"][::-1] for point in found[name]]
                if is_snapped
                else [(place["lat"], place["lon"]) for place in sides[name]]
                for name in sides
            )
            rows = enumerate(found["durations"])
            cells = [
                (row, at) for row, times in rows for at, time in enumerate(times) if time is None
            ]
            for row, at in cells:
                metres = round(distance_m(*sources[row], *destinations[at]), 1)
                found["distances"][row][at], found["durations"][row][at] = (
                    metres,
                    round(metres / speed, 1),
                )
            reply["fallback_speed_cells"] = cells
        if (scale := request["scale_factor"]) != 1:
            found["durations"] = [
                [time and round(scale * time, 1) for time in row] for row in found["durations"]
            ]
        return reply | {f"{name}s": found[f"{name}s"] for name in request["annotations"]}

    async def _trip(self, request: Request) -> dict[str, Any]:
        """A round trip may as well start at the first coordinate."""
        places, is_round = await self._places(request), request["roundtrip"]
        end = len(places) - 1 if request["destination"] == "last" else 0
        between = list(range(1, end or len(places)))
        ends = {"from": places[0], "via": [places[at] for at in between], "to": places[end]}
        try:
            found = await self._link.call("route", **ends, optimize=True, **request.road_options())
        except NavdError as error:
            raise (
                RefusalError("NoTrips", str(error)) if error.code == "NoRoute" else error
            ) from None
        order = [0, *(between[at] for at in found["order"]), *([end] if end else [])]
        reply = await self._route(request, [places[at] for at in order + [0] * is_round])
        waypoints = [
            reply["waypoints"][order.index(at)]
            | {"waypoint_index": order.index(at), "trips_index": 0}
            for at in range(len(places))
        ]
        return {"trips": reply["routes"], "waypoints": waypoints}

    async def _places(self, request: Request) -> list[dict[str, Any]]:
        info = (await self._link.call("status"))["locale"] if request["approaches"] else None
        return [await self._place(request, at, info or {}) for at in range(len(request.places))]

    async def _route(
        self, request: Request, places: list[dict[str, Any]] | None = None
    ) -> dict[str, Any]:
        status, places = await self._link.call("status"), places or await self._places(request)
        info, units = status["locale"] or {}, request["voice_units"] or status["units"]
        found = await self._link.call(
            "route",
            **{"from": places[0], "via": places[1:-1], "to": places[-1]},
            geometries="geojson",
            alternatives=request["alternatives"] + (request["alternatives"] == 1),
            **request.road_options(),
            annotations=bool(request["annotations"]),
            continue_straight=request["continue_straight"],
            strict_headings=True,
        )
        routes = [
            route for route in found["routes"] if not (request["exclude"] and route["unavoided"])
        ]
        if not routes:
            raise RefusalError("NoRoute", "Every route uses a road that is excluded.")
        country = "GB" if units == "british_imperial" else info.get("country")
        book = Phrasebook(await self._language(request), units == "metric", country)
        terms = Terms(
            request, book, info.get("units") == "imperial", found["traffic"] != "free_flow"
        )
        kept = request["waypoints"] or range(len(places))
        for at, name in zip(kept, request["waypoint_names"], strict=False):
            found["waypoints"][at]["name"] = name or found["waypoints"][at]["name"]
        return {
            "routes": [osrm_route(one, terms) for one in routes[: 1 + request["alternatives"]]],
            "waypoints": [found["waypoints"][at] for at in kept],
        }

    async def _place(self, request: Request, at: int, info: dict[str, Any]) -> dict[str, Any]:
        """A bearing or a side of the road becomes a heading on the nearest road that has it."""
        lat, lon = request.places[at]
        bearing, approach = (request.of_place(name, at) for name in ("bearings", "approaches"))
        has_side = approach in ("curb", "opposite")
        if not (bearing or has_side or request.of_place("radiuses", at) is not None):
            return {"lat": lat, "lon": lon}
        road = (await self._roads_near(request, at))[0]
        heading = road["heading"] if bearing and bearing[1] < 180 else None
        if (
            has_side
            and heading is None
            and not road["oneway"]
            and road["distance"] > _ON_THE_ROAD_M
        ):
            road_lon, road_lat = road["location"]
            towards = compass(*offset_m(road_lat, road_lon, lat, lon))
            is_on_the_right = turn_angle(road["heading"], towards) > 0
            wants_the_right = (info.get("driving_side") == "right") == (approach == "curb")
            heading = (road["heading"] + 180 * (is_on_the_right != wants_the_right)) % 360
        return {"lat": lat, "lon": lon, "heading": heading, "door": road["location"]}

    async def _roads_near(self, request: Request, at: int) -> list[dict[str, Any]]:
        (lat, lon), radius_m = request.places[at], request.of_place("radiuses", at)
        heading, spread = request.of_place("bearings", at) or (None, 180)
        place = {"lat": lat, "lon": lon, "heading": heading}
        found = await self._link.call(
            "map.nearest", place=place, spread=spread, limit=request["number"]
        )
        roads = [
            road for road in found["roads"] if radius_m is None or road["distance"] <= radius_m
        ]
        if not roads:
            raise RefusalError(
                "NoSegment", f"Could not find a matching segment for coordinate {at}."
            )
        return roads

    async def _language(self, request: Request) -> Language:
        if (code := request["language"]) is None:
            return await self._own_language()
        if not re.fullmatch(r"[A-Za-z]{2,3}(?:[-_]\w{2,8}){0,3}", code):  # never a file's path
            raise RefusalError("InvalidValue", "`language` is a code such as de or pt-PT.")
        try:
            return language_for(code)
        except NavdError:  # a phone sends its own, and Mapbox then speaks English
            return language_for("en")
