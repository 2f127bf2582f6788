"""Seeded places and traffic on any map."""

import itertools
import json
import random
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from navd.core.matching.reckoning import spot_at
from navd.core.navigator.queries import PreparedMap
from navd.core.roads.graph import tail_points
from navd.core.roads.model import CAN_ARRIVE, CAN_LEAVE, FERRY, RESTRICTED, Kind
from navd.core.roads.packing import node_ids_at
from navd.core.routing.router import Query
from navd.core.routing.snapping import Place
from navd.core.settings import Congestion
from navd.core.traffic.codes import FIRST_LEVEL, code_of
from navd.core.traffic.incidents import Incident, Placed, Term
from navd.core.traffic.profiles import NO_PROFILES, profiles_from_table
from navd.core.traffic.speeds import NO_REPORTS, Reports, speeds_from, with_reports
from navd.core.traffic.week import SLOTS_PER_DAY, local_clock
from navd.field.simulation.driver import Driver
from navd.field.simulation.paths import path_along
from navd.maps.files import open_map
from navd.support.storage import write_atomically

HOURS = (np.arange(SLOTS_PER_DAY) + 0.5) / 4
RUSH = np.exp(-(((HOURS - 8.25) / 1.1) ** 2)) + np.exp(-(((HOURS - 17.75) / 1.4) ** 2))


def open_prepared(path):
    return PreparedMap(open_map(Path(path)))


def tuesday(road_map, hour=8.0, weeks_later=0):
    midnight = datetime(2027, 3, 2, tzinfo=road_map.zone) + timedelta(weeks=weeks_later)
    return midnight.timestamp() + 3600 * hour


def random_places(road_map, count, seed=0, public=True):
    """On roads picked evenly: public streets of the main island, or else any at all."""
    graph, chance = road_map.graph, np.random.default_rng(seed)
    usable = graph.speed > 0
    if public:
        is_street = (graph.flags & (RESTRICTED | FERRY) == 0) & (graph.kind < Kind.SERVICE)
        usable &= np.repeat(
            is_street & (road_map.island == np.bincount(road_map.island).argmax()), 2
        )
        usable &= road_map.stored.marks & (CAN_LEAVE | CAN_ARRIVE) == CAN_LEAVE | CAN_ARRIVE
    spots = (
        spot_at(road_map, segment, chance.uniform(0.2, 0.8))
        for segment in chance.choice(np.flatnonzero(usable), count).tolist()
    )
    return [Place(round(spot.lat, 6), round(spot.lon, 6)) for spot in spots]


def random_pairs(road_map, count, seed=0, public=True):
    places = random_places(road_map, 2 * count, seed, public)
    return list(zip(places[::2], places[1::2], strict=True))


def route_params(start, end, **more):
    return {
        "from": {"lat": start.lat, "lon": start.lon},
        "to": {"lat": end.lat, "lon": end.lon},
        **more,
    }


def main_segments(road_map):
    graph = road_map.graph
    return np.flatnonzero((graph.speed > 0) & np.repeat(graph.kind <= Kind.TERTIARY, 2)).astype(
        np.int32
    )


def rush_depths(road_map, segments, seed=0):
    """The share of its speed that each segment loses at the peak. A way's segments lose alike."""
    by_way = np.random.default_rng(seed).uniform(0.2, 0.7, (len(road_map.stored.way_ids), 2))
    return by_way[road_map.road_way[segments >> 1], segments & 1]


def rush_profiles(road_map, seed=0):
    """Every tertiary or bigger road slows by 20 to 70% at each weekday's two peaks."""
    segments = main_segments(road_map)
    free = road_map.graph.speed[segments, None]
    weekday = code_of(free * (1 - rush_depths(road_map, segments, seed)[:, None] * RUSH))
    week = np.stack([weekday] * 5 + [code_of(free * np.ones(SLOTS_PER_DAY))] * 2, axis=1)
    return profiles_from_table(segments, week, np.full(len(segments), 10))


def live_jams(road_map, time, seed=0, share=0.1):
    """A share of all ways, each in one direction, at one of the three slow levels."""
    chance, segments = np.random.default_rng(seed), np.flatnonzero(road_map.graph.speed > 0)
    shape = len(road_map.stored.way_ids), 2
    levels = chance.integers(1, 4, shape) * (chance.random(shape) < share)
    levels = levels[road_map.road_way[segments >> 1], segments & 1]
    jammed = segments[levels > 0].astype(np.int32)
    return Reports(
        jammed, (FIRST_LEVEL + levels[levels > 0]).astype(np.uint8), np.full(len(jammed), time)
    )


def timed_incidents(road_map, time, count, seed=0, within_s=3600):
    """Closures and queues on parts of main roads, which begin and end within some seconds."""
    chance, found = np.random.default_rng(seed), []
    for number, segment in enumerate(chance.choice(main_segments(road_map), count).tolist()):
        period = tuple(sorted((time + within_s * chance.uniform(-0.5, 1, 2)).astype(int).tolist()))
        kind = {"kind": "closure", "closed": True} if number % 2 else {"kind": "queue", "mps": 1.5}
        extents = np.array([(segment, *sorted(chance.random(2)))])
        found.append(
            Placed(Incident(str(number), periods=(period,), term=Term.STATED, **kind), extents)
        )
    return found


def speeds_of(road_map, time, profiles=NO_PROFILES, reports=NO_REPORTS):
    usual, clock = speeds_from(road_map, profiles), local_clock(road_map, time)
    return (
        with_reports(road_map.graph, usual, clock, reports, Congestion())
        if len(reports.codes)
        else usual
    )


def write_speed_csv(path, road_map, segments, mps):
    """OSRM's segment speeds, for each step of the segments."""
    graph = road_map.graph
    ids, tails = node_ids_at(road_map.stored, np.arange(len(graph.points))), tail_points(graph)
    lines = []
    for segment, speed in zip(segments.tolist(), mps.tolist(), strict=True):
        step = -1 if segment & 1 else 1
        for point in range(tails[segment], tails[segment ^ 1], step):
            lines.append(f"{ids[point]},{ids[point + step]},{max(round(3.6 * speed), 1)}\n")
    write_atomically(path, ["".join(lines).encode()])


def write_geojson(path, lines_and_properties):
    features = [
        {
            "type": "Feature",
            "properties": properties,
            "geometry": {"type": "LineString", "coordinates": line},
        }
        for line, properties in lines_and_properties
    ]
    write_atomically(
        path, [json.dumps({"type": "FeatureCollection", "features": features}).encode()]
    )


def endless_drive(prepared, time, seed=0):
    """Each second's NMEA, and at the first second of each trip its destination."""
    chance, router = random.Random(seed), prepared.router
    for start, end in itertools.pairwise(itertools.cycle(random_places(prepared.map, 200, seed))):
        legs = router.plan(Query((start, end), time), router.free_flow).routes[0]
        driver = Driver(path_along(prepared.map, legs, chance), time, chance.getrandbits(32))
        yield from zip(driver.drive(), itertools.chain([end], itertools.repeat(None)), strict=False)
        time = driver.time
