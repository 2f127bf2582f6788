"""Answers `route` and `nearest`. It only asks questions, so it cannot change the trip."""

import functools
import re
from collections.abc import Awaitable, Callable
from typing import Any
from urllib.parse import parse_qsl

import msgspec
from aiohttp import web

from navd.config import load_language
from navd.core.guidance.phrasing import Phrasebook
from navd.core.roads.geo import compass, offset_m, turn_angle
from navd.core.settings import Language
from navd.screen.daemon_link import DaemonLink, RefusalError
from navd.screen.osrm.reply import Terms, osrm_route
from navd.screen.osrm.request import Request, read_request
from navd.support.errors import NavdError

_ON_THE_ROAD_M = 1.0  # a nearer place is on neither side
_built_in_language = functools.lru_cache(16)(load_language)


class OsrmService:
    def __init__(self, link: DaemonLink, language: Callable[[], Awaitable[Language]]) -> None:
        self._link, self._own_language = link, language

    async def answer(self, asked: web.Request) -> web.Response:
        form = parse_qsl((await asked.read()).decode(errors="replace"), keep_blank_values=True)
        request = read_request(asked.path, [*asked.query.items(), *form])
        reply = await (self._route if request.service == "route" else self._nearest)(request)
        for point in reply["waypoints"] if request["generate_hints"] else ():
            point["hint"] = ""  # snapping is too quick to need one
        for route in reply["routes"] if request["waypoints_per_route"] else ():
            route["waypoints"] = reply["waypoints"]
        if request["skip_waypoints"] or request["waypoints_per_route"]:
            del reply["waypoints"]
        body = msgspec.json.encode({"code": "Ok", **reply})
        return web.Response(body=body, content_type="application/json", charset="utf-8")

    async def _nearest(self, request: Request) -> dict[str, Any]:
        roads, keys = await self._roads_near(request, 0), ("name", "location", "distance", "nodes")
        return {"waypoints": [{key: road[key] for key in keys} for road in roads]}

    async def _route(self, request: Request) -> dict[str, Any]:
        status = await self._link.call("status")
        info, units = status["locale"] or {}, request["voice_units"] or status["units"]
        places = [await self._place(request, at, info) for at in range(len(request.places))]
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
        routes = [route for route in found["routes"] if not route["unavoided"]]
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
            return _built_in_language(code)
        except NavdError:  # a phone sends its own, and Mapbox then speaks English
            return _built_in_language("en")
