"""Dijkstra is the oracle."""

import contextlib
import itertools
import random

import numpy as np
import pytest

from navd.core.layers.communities import Network, cluster, modularity
from navd.core.routing import bounds
from navd.core.routing.legs import METRES, retimed
from navd.core.routing.options import RouteOptions
from navd.core.routing.potentials import SlowQueryError
from navd.core.routing.router import Query, Router
from navd.core.routing.search import MOST_QUERIES
from navd.core.traffic.areas import Areas, area_numbers
from navd.core.traffic.profiles import profiles_from_table
from navd.core.traffic.speeds import Reports
from navd.demo.osm_writer import OsmWriter
from navd.support.errors import NavdError
from navd.support.rpc import parse_params
from tests.drawing import BERLIN
from tools.bench.algorithms import conditions, weigh
from tools.support import workloads

TAGS = (
    [{}] * 6
    + [{"oneway": "yes"}] * 3
    + [{"access": "private"}, {"toll": "yes"}, {"maxspeed": "10"}]
)


def random_map(folder, seed):
    """With islands, loops, doubled roads, restrictions and gates; 100 m to 100 km across."""
    chance, osm = random.Random(seed), OsmWriter(BERLIN)
    size = 10 ** chance.uniform(2, 5)
    points = [
        (chance.uniform(0, size), chance.uniform(0, size)) for _ in range(chance.randint(3, 40))
    ]
    ways = []
    for _ in range(chance.randint(2, 2 * len(points))):
        start, bend = chance.choice(points), (chance.uniform(0, size), chance.uniform(0, size))
        end = chance.choice(
            sorted(points, key=lambda point: abs(point[0] - start[0]) + abs(point[1] - start[1]))[
                :6
            ]
        )
        tags = {
            "highway": chance.choice(["residential", "tertiary", "primary", "trunk"]),
            **chance.choice(TAGS),
        }
        ways.append((osm.way([start, bend, end], tags), start, end))
        osm.node(bend, chance.choice([{}] * 9 + [{"barrier": "gate"}, {"barrier": "bollard"}]))
    for (source, _, via), (target, start, _) in itertools.permutations(ways, 2):
        if via == start and chance.random() < 0.15:
            members = [
                ("way", source, "from"),
                ("node", osm.node(via), "via"),
                ("way", target, "to"),
            ]
            osm.relation(
                members,
                {
                    "type": "restriction",
                    "restriction": chance.choice(["no_left_turn", "only_straight_on"]),
                },
            )
    (folder / "random.osm").write_text(osm.xml())
    return workloads.open_prepared(folder / "random.osm")


def random_speeds(road_map, time, seed, slowest_code=60, fastest_code=255):
    chance, segments = (
        np.random.default_rng(seed),
        np.flatnonzero(road_map.graph.speed > 0).astype(np.int32),
    )
    profiled, reported = (segments[chance.random(len(segments)) < share] for share in (0.6, 0.3))
    table = chance.integers(slowest_code, 220, (len(profiled), 7, 96)) * (
        chance.random((len(profiled), 7, 96)) < 0.9
    )
    codes = chance.choice(
        [*range(slowest_code, 220, 16), *range(251, fastest_code + 1)], len(reported)
    ).astype(np.uint8)
    reports = Reports(reported, codes, time - chance.uniform(0, 900, len(reported)))
    numbers = np.unique(area_numbers(road_map.graph))[::2]
    week = chance.integers(20, size=(len(numbers), 7), dtype=np.int32)
    areas = Areas(numbers, week, chance.integers(70, 160, (20, 96), np.uint8))
    profiles = profiles_from_table(profiled, table.astype(np.uint8), np.ones(len(profiled)))
    return workloads.speeds_of(road_map, time, profiles._replace(areas=areas), reports)


@pytest.mark.parametrize("seed", range(40))
def test_random_graphs(folder, seed):
    prepared = random_map(folder, seed)
    time = workloads.tuesday(prepared.map, seed * 1.37)
    for speeds in (prepared.router.free_flow, random_speeds(prepared.map, time, seed)):
        for pair in workloads.random_pairs(prepared.map, 25, seed, public=False):
            weight = {
                name: weigh(prepared.router, pair, time, speeds, name)[0]
                for name in ("layered", "astar", "dijkstra", "rna")
            }
            assert (
                weight["layered"] == pytest.approx(weight["dijkstra"], rel=1e-9) == weight["astar"]
            )
            assert weight["rna"] >= weight["dijkstra"] * (1 - 1e-9)
            assert np.isfinite(weight["rna"]) == np.isfinite(weight["dijkstra"])


def test_leaving_later_on_one_route_never_arrives_earlier(town):
    """Between routes it may, since a preference can outweigh a few seconds."""
    eight = workloads.tuesday(town.map)
    speeds = random_speeds(town.map, eight, 0, slowest_code=1, fastest_code=254)
    for pair in workloads.random_pairs(town.map, 6):
        plan = town.router.plan(Query(pair, eight), speeds)
        arrivals = [
            time
            + retimed(town.map, plan.costs._replace(departure=time), plan.routes[0])[0].duration
            for time in eight + np.arange(0, 7200, 37.0)
        ]
        assert (np.diff(arrivals) > -1e-6).all()


@pytest.mark.parametrize("name", ["pt-porto", "it-milan", "mt-malta"])
def test_real_maps(data, name):
    prepared = workloads.open_prepared(data / "maps" / f"{name}.osm.pbf")
    for number, (_, *terms) in enumerate(conditions(prepared.map)):
        for pair in workloads.random_pairs(prepared.map, 40, number, public=False):
            fast, slow = (
                weigh(prepared.router, pair, *terms, algorithm)[0]
                for algorithm in ("layered", "dijkstra")
            )
            assert fast == pytest.approx(slow, rel=1e-9)


def test_no_two_routes_share_most_of_either(data):
    prepared = workloads.open_prepared(data / "maps" / "mt-malta.osm.pbf")
    shares = []
    for pair in workloads.random_pairs(prepared.map, 200):
        routes = prepared.router.plan(
            Query(pair, 0.0, RouteOptions(alternatives=3)), prepared.router.free_flow
        ).routes
        for (one,), (other,) in itertools.permutations(routes, 2):
            is_shared = np.isin(one.segments, other.segments)
            shares.append(np.diff(one.totals[:, METRES])[is_shared].sum() / one.distance)
    assert len(shares) > 200
    assert max(shares) < 0.71


def test_rna_seldom_widens_its_fence_and_then_says_so(data):
    prepared = workloads.open_prepared(data / "maps" / "mt-malta.osm.pbf")
    widened = []
    for pair in workloads.random_pairs(prepared.map, 100):
        with contextlib.suppress(NavdError):
            response = prepared.context(0.0).route(
                parse_params("route", workloads.route_params(*pair, algorithm="rna"))
            )
            widened.append(response.search.fence_widened)
            assert widened[-1] == any("fence" in warning for warning in response.warnings)
    assert len(widened) == 100
    assert sum(widened) <= 15


def test_a_worn_workspace_is_replaced_before_its_stamps_overflow(town):
    router, query = Router(town.map), Query(workloads.random_pairs(town.map, 1)[0], 0.0)
    weight = router.plan(query, router.free_flow).routes[0][0].weight
    router.finder._idle[0].query = MOST_QUERIES - 2
    assert {router.plan(query, router.free_flow).routes[0][0].weight for _ in range(4)} == {weight}
    assert [buffers.query for buffers in router.finder._idle] == [2]


def test_a_hurried_query_never_re_weights(town):
    router, query = Router(town.map), Query(workloads.random_pairs(town.map, 1)[0], 0.0)
    speeds = random_speeds(town.map, 0.0, 0, fastest_code=254)
    with pytest.raises(SlowQueryError):
        router.plan(query, speeds, is_hurried=True)
    weight = router.plan(query, speeds).routes[0][0].weight
    assert router.plan(query, speeds, is_hurried=True).routes[0][0].weight == weight


def test_leaving_out_distant_jams_keeps_the_search_exact(town, monkeypatch):
    monkeypatch.setattr(bounds, "_MOST_TIMED_SEGMENTS", 60)
    time = workloads.tuesday(town.map)
    speeds, router = random_speeds(town.map, time, 1), Router(town.map)
    for pair in workloads.random_pairs(town.map, 40):
        own, exact = (
            weigh(router, pair, time, speeds, name)[0] for name in ("layered", "dijkstra")
        )
        assert own == pytest.approx(exact, rel=1e-9)


def test_clustering_finds_cliques_and_raises_modularity():
    edges = [
        (a + base, b + base) for base in (0, 4, 8) for a, b in itertools.permutations(range(4), 2)
    ]
    source, target = np.array([*edges, (3, 4), (7, 8), (11, 0)]).T
    network = Network(12, source, target, np.ones(len(source)))
    community = cluster(network)
    assert [len(set(part)) for part in community.reshape(3, 4).tolist()] == [1, 1, 1]
    assert modularity(network, community) == pytest.approx(36 / 39 - 1 / 3)
