"""What a driver should know about a route before setting off."""

import numpy as np

from navd.core.roads.model import FORD, PRIVATE_FORWARD, PRIVATE_GATE, road_of
from navd.core.roads.roadmap import RoadMap
from navd.core.routing.costs import FORD_S, RESTRICTED_ENTRY_S
from navd.core.routing.legs import METRES, Leg
from navd.core.routing.router import Plan
from navd.core.routing.uses import drives_on
from navd.core.routing.zones import zone_penalties
from navd.protocol import Route
from navd.support.jit import Array

_FAR_FROM_ROAD_M = 100.0
_UNAVOIDED = {
    "toll": "tolls",
    "motorway": "motorways",
    "ferry": "ferries",
    "unpaved": "unpaved roads",
    "border": "borders",
    "low_emission_zone": "low-emission zones",
}


def warnings_of(road_map: RoadMap, plan: Plan, route: Route) -> list[str]:
    """`route` describes the plan's best."""
    legs = plan.routes[0]
    warnings = [f"No route avoids {_UNAVOIDED[name]}." for name in route.unavoided]
    warnings += plan.warnings
    areas = plan.query.options.avoid_areas
    if areas and drives_on(legs, zone_penalties(road_map, areas, False)[0]):
        warnings.append(
            "No route avoids the given areas, so this is the shortest way through them."
        )
    if any(jam.level == "closed" for jam in route.jams):
        warnings.append("The route starts or ends on a closed road.")
    names = "The start", *(f"Stop {n}" for n in range(1, len(legs))), "The destination"
    warnings += [
        f"{name} is {point.gap_m:.0f} m from the nearest road that can be reached."
        for name, point in zip(names, plan.waypoints, strict=True)
        if point.gap_m > _FAR_FROM_ROAD_M
    ]
    warnings += [
        f"{name} is on a private road."
        for name, leg in zip(names[1:], legs, strict=True)
        if ends_on_a_private_road(road_map, leg)
    ]
    if route.weight >= route.duration + FORD_S:
        driven = np.concatenate([_driven(leg) for leg in legs])
        fords = (
            road_map.label(s) for s in driven[road_map.stored.marks[driven] & FORD > 0].tolist()
        )
        roads = dict.fromkeys(label.name or label.ref or "a road with no name" for label in fords)
        warnings += [f"The route crosses a ford on {road}." for road in roads]
    if any(plan.costs.size) and road_map.info.format < 2:
        warnings.append("This map holds no height, width or weight limits; build it again.")
    if plan.effort.fence_widenings:
        warnings.append("The layers' fence held no route, so it was widened.")
    return warnings


def ends_on_a_private_road(road_map: RoadMap, leg: Leg) -> bool:
    """Or behind a private gate."""
    last = leg.segments.item(-1)
    if road_map.graph.flags.item(road_of(last)) >> (last & 1) & PRIVATE_FORWARD:
        return True
    if leg.weight < RESTRICTED_ENTRY_S:
        return False
    driven = _driven(leg)
    return bool((road_map.stored.marks[driven[len(driven) // 2 :]] & PRIVATE_GATE).any())


def _driven(leg: Leg) -> Array:
    return leg.segments[np.diff(leg.totals[:, METRES]) > 0]
