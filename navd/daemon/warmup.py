"""Calls each kernel that the daemon can need, so that none compiles once it is ready.

That also works out every derived array.
"""

import contextlib

import numpy as np

from navd import protocol
from navd.core.evidence.stated_speeds import estimate_profiles, with_observations
from navd.core.gps.receiver import Fix
from navd.core.layers.communities import Network
from navd.core.matching.ferries import Crossing
from navd.core.matching.matcher import Matcher
from navd.core.matching.reckoning import spot_at
from navd.core.matching.tracks import TrackMatcher
from navd.core.navigator.queries import PreparedMap
from navd.core.places.drawing import roads_within
from navd.core.roads.shapes import points_along
from navd.core.roads.spatial import hits_among
from navd.core.routing import rna
from navd.core.routing.costs import costs_of
from navd.core.routing.options import DEFAULT_OPTIONS
from navd.core.routing.walls import flood_ends
from navd.core.settings import Congestion
from navd.core.traffic.road_keys import keys_of, locate, locate_parts
from navd.core.traffic.speeds import NO_REPORTS, speeds_at, with_reports
from navd.core.traffic.week import local_clock
from navd.support.errors import NoRouteError, NoSegmentError

_MOST_TRIES = 100


def warm_up(prepared: PreparedMap) -> None:
    """With the smallest inputs that reach them, since this delays the first route."""
    road_map, free_flow = prepared.map, prepared.router.free_flow
    context, roads = prepared.context(0.0), road_map.info.roads
    for road in range(0, roads, 1 + roads // _MOST_TRIES):  # the first may be a ferry, far at sea
        segment = 2 * road + int(road_map.graph.speed[2 * road : 2 * road + 2].argmax())
        start = spot_at(road_map, segment, 0.5)
        here = protocol.Place(start.lat, start.lon)
        with contextlib.suppress(NoSegmentError, NoRouteError):
            context.route(protocol.RouteParams(here, here))
            context.route(protocol.RouteParams(here, here, (here, here), optimize=True))
            break
    list(TrackMatcher(road_map).runs(np.array([(0.0, start.lat, start.lon)])))
    points_along(road_map.graph, [(segment, 0.0, 1.0)])
    road_map.near(start.lat, start.lon, 1.0)
    roads_within(road_map, (start.lat, start.lon, start.lat, start.lon), 1.0)
    Matcher(road_map).match(Fix(start.lat, start.lon, 1.0, 0.0, None), 0.0)
    hits_among(
        road_map.graph, road_map.boxes, np.zeros(0, np.int32), 0.0, 0.0, 0.0, np.zeros((0, 0))
    )
    with_reports(road_map.graph, free_flow, local_clock(road_map, 0), NO_REPORTS, Congestion())
    costs = costs_of(road_map, DEFAULT_OPTIONS, free_flow, 0.0)
    prepared.router.finder.potentials.warm_up(costs)
    flood_ends(road_map.graph, costs, np.zeros(0, np.int32), 0, np.zeros(0, np.int32))
    speeds_at(road_map.graph._replace(speed=road_map.graph.speed[:0]), free_flow, costs.clock, 0)
    Crossing(road_map)
    pair = np.arange(2, dtype=np.int32)
    layers = rna.layers_over(Network(2, pair, pair[::-1], np.ones(2)), np.zeros((2, 2)), np.ones(2))
    rna.descend(layers, pair[:1], pair[1:])
    segments = np.array([segment], np.int32)
    locate(road_map, keys := keys_of(road_map, segments))
    locate_parts(road_map, keys, np.zeros((1, 2)))
    estimate_profiles({0: with_observations(None, segments, np.zeros(1, int), np.ones(1, int))})
