"""Bounds are prepared apart from requests, and change nothing but the time that those take."""

import tracemalloc

import numpy as np
import pytest

from navd.config import Config
from navd.core.navigator import events
from navd.core.navigator.navigator import Navigator
from navd.core.navigator.queries import PreparedMap
from navd.core.routing import bounds
from navd.core.routing.options import DEFAULT_OPTIONS, RouteOptions
from navd.core.routing.router import Query, Router
from navd.core.routing.snapping import Place
from navd.core.traffic.codes import CLOSED
from navd.core.traffic.incidents import incidents_table
from navd.core.traffic.speeds import Reports
from navd.demo.osm_writer import OsmWriter
from navd.support.errors import RoadsClosedError
from navd.support.rpc import parse_params
from navd.support.times import iso_time
from tests.drawing import BERLIN, Drawing
from tests.helpers import tiles_of
from tools.support import workloads
from tools.support.feeds import profile_files
from tools.support.harness import scratch

_SIDE = 120


@pytest.fixture(scope="module")
def grid():
    """Many of its routes tie."""
    osm, steps = OsmWriter(BERLIN), range(0, 100 * _SIDE, 100)
    for at in steps:
        tags = {"highway": "residential" if at % 1000 else "secondary"}
        osm.way([(at, other) for other in steps], tags)
        osm.way([(other, at) for other in steps], tags)
    with scratch() as folder:
        (folder / "grid.osm").write_text(osm.xml())
        yield workloads.open_prepared(folder / "grid.osm").map


def rush_hour(road_map, seed=0):
    time = workloads.tuesday(road_map)
    profiles = profile_files(road_map, workloads.rush_profiles(road_map))
    return tiles_of(road_map, workloads.live_jams(road_map, time, seed), time, profiles)


def core_at_eight(road_map):
    core = Navigator(PreparedMap(road_map), Config().core_settings())
    core.handle(events.Clock(*[workloads.tuesday(road_map)] * 2))
    return core


def test_a_route_under_an_unchanged_feed_builds_nothing_of_the_maps_size(grid):
    core, tiles = core_at_eight(grid), rush_hour(grid)
    core.foresight(core.now).prepare(tiles)
    core.handle(tiles)
    assert core.foresight(core.now).is_prepared
    pairs, eight = workloads.random_pairs(grid, 12), workloads.tuesday(grid)

    def ask(at, pair, **more):
        context = core.context(eight + at)
        query = context.query(parse_params("route", workloads.route_params(*pair, **more)))
        core.prepared.router.plan(
            query, context.forecast.for_departure(query.departure - context.time)[0]
        )

    ask(0.0, pairs[0], depart_at=iso_time(eight + 86_400))  # which makes the search's workspace
    tracemalloc.start()
    try:
        for number, pair in enumerate(pairs):
            ask(70.0 * number, pair, alternatives=number % 2)
            ask(0.0, pair, depart_at=iso_time(eight + 1500 * number))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 4 * len(grid.graph.length)  # one number for each road


def test_new_traffic_that_was_foreseen_costs_the_core_no_preparation(grid, monkeypatch):
    core = core_at_eight(grid)
    for seed in range(3):
        tiles = rush_hour(grid, seed)
        core.foresight(core.now).prepare(tiles)
        core.handle(tiles)
        assert core.foresight(core.now).is_prepared
        monkeypatch.setattr(bounds, "weekly_bounds", None)  # the profiles stay the same


def test_every_tier_of_bounds_gives_dijkstras_own_route(grid):
    time, router = workloads.tuesday(grid), Router(grid)
    usual = workloads.speeds_of(grid, time, workloads.rush_profiles(grid))
    closures = incidents_table(grid.segments, workloads.timed_incidents(grid, time, 200))
    pairs, potentials = workloads.random_pairs(grid, 25), router.finder.potentials

    def routes(speeds, options=DEFAULT_OPTIONS):
        plans = [router.plan(Query(pair, time, options), speeds) for pair in pairs]
        return [p.routes[0][0].segments.tolist() for p in plans], sum(p.effort.nodes for p in plans)

    for speeds in (usual, usual._replace(incidents=closures)):  # the second amends the first's
        exact, _ = routes(speeds, RouteOptions(algorithm="dijkstra"))
        loose, loose_nodes = routes(speeds)
        potentials.prepare(router.need(DEFAULT_OPTIONS, speeds, time, pairs[0][0][:2]))
        tight, tight_nodes = routes(speeds)
        assert loose == exact == tight
        assert tight_nodes < loose_nodes


def test_a_departure_that_is_asked_for_twice_is_prepared_for(grid):
    time, router = workloads.tuesday(grid), Router(grid)
    speeds = workloads.speeds_of(grid, time, workloads.rush_profiles(grid))
    query, potentials = Query(workloads.random_pairs(grid, 1)[0], time), router.finder.potentials
    loose = router.plan(query, speeds)
    assert potentials.wanted is None
    router.plan(query, speeds)
    potentials.prepare_wanted()
    assert router.plan(query, speeds).effort.nodes < loose.effort.nodes
    assert potentials.wanted is None


def test_a_place_that_closures_shut_in_is_refused_without_a_search(monkeypatch):
    drawing = Drawing("A--B--C--D--E", {"AB": {}, "BC": {}, "CD": {}, "DE": {}})
    road_map, router = drawing.map, Router(drawing.map)
    shut = np.array([2, 3], np.int32)
    speeds = workloads.speeds_of(
        road_map, 0, reports=Reports(shut, np.full(2, CLOSED), np.zeros(2))
    )
    searched, search = [], router.finder._search
    monkeypatch.setattr(
        router.finder, "_search", lambda *terms: searched.append(terms[1].speeds) or search(*terms)
    )
    ends = tuple(Place(*drawing.places[name]) for name in "AE")
    with pytest.raises(RoadsClosedError):
        router.plan(Query(ends, 0.0), speeds)
    assert all(one is router.free_flow for one in searched)
