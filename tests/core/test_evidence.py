"""Speeds with no traffic data, with little, and from other cars."""

import numpy as np
import pytest

from navd.core.evidence.consensus import agreed_reports, latest_passes
from navd.core.evidence.estimate import by_recency, clipped_by_count, tile_profiles
from navd.core.evidence.traversals import Traversals, tallies_by_period
from navd.core.matching.sharing import Sharer
from navd.core.navigator.outputs import Moved
from navd.core.traffic import feed
from navd.core.traffic.codes import CODE_MPS, code_of
from navd.core.traffic.reader import read_profiles
from navd.core.traffic.road_keys import keys_of
from navd.core.traffic.speeds import speeds_at
from navd.core.traffic.week import DAY_S, local_clock
from navd.history.store import History
from tests.drawing import MOTORWAY, PHOENIX, PRIMARY, Drawing, Ride
from tools.bench.traffic.times import scores
from tools.support import workloads
from tools.support.real_trips import read_ends, read_tracks

LISBON = 38.72, -9.14
ROWS = "AB", "CD", "EF", "GH", "IJ"


def kmh_along(drawing, marks):
    route = drawing.respond(marks).routes[0]
    return 3.6 * route.distance / route.duration


def grid(centre, step_m, tags=PRIMARY, has_signals=False):
    """A main road through the middle of streets that are that far apart."""
    marks = [[chr(0x4E00 + 21 * y + x) for x in range(21)] for y in range(21)]
    ways = {"".join(row): {} for row in (*marks, *zip(*marks, strict=True))}
    ways["".join(marks[10])] = tags
    signals = {mark: {"highway": "traffic_signals"} for row in marks for mark in row}
    picture = "\n".join(map("".join, marks))
    drawing = Drawing(picture, ways, has_signals and signals, (), step_m, centre, speeds=None)
    return drawing.map.graph.speed[drawing.segments(marks[10][9:12:2])].mean() * 3.6


def test_speeds_follow_the_country_the_density_and_the_signals():
    assert grid(PHOENIX, 1000) > 1.3 * grid(LISBON, 1000)
    assert (
        grid(PHOENIX, 1000)
        > 1.3 * grid(PHOENIX, 120)
        > 1.3**2 * grid(PHOENIX, 120, has_signals=True)
    )


def test_a_limit_caps_the_speed_and_stays_apart_from_it():
    slow, fast = (
        Drawing(
            "A----B",
            {"AB": {**MOTORWAY, "maxspeed": limit}},
            metres=500,
            centre=LISBON,
            speeds=None,
        )
        for limit in ("60", "140")
    )
    assert 45 < kmh_along(slow, "AB") < 60 < 105 < kmh_along(fast, "AB") < 140
    assert fast.map.speed_limit(0) == pytest.approx(140 / 3.6)


@pytest.mark.parametrize(
    ("extract", "most_error"), [("maps/pt-porto.osm.pbf", 25), ("fleet/ann-arbor.osm.pbf", 23)]
)
def test_real_trips_with_no_traffic_data(data, extract, most_error):
    prepared = workloads.open_prepared(data / extract)
    if "porto" in extract:
        trips = [
            trip._replace(track=None)
            for trip in read_tracks(data / "fleet/porto-taxis.csv.gz")[1::2]
        ]
    else:
        trips = read_ends(data / "fleet/ann-arbor-trips.csv", prepared.map.zone)

    def answer(trip):
        plan = prepared.router.plan(
            workloads.Query(trip[:2], trip.departure), prepared.router.free_flow
        )
        return plan.routes[0][0].duration, None

    error, bias = (float(figure[:-1]) for figure in scores(trips, answer)[1:3])
    assert error <= most_error
    assert abs(bias) <= 12


@pytest.fixture(scope="module")
def streets():
    """Five streets at 30 km/h and a motorway, and one more street 30 km away."""
    picture = "\n".join(f"{a}---{b}" for a, b in (*ROWS, "MN")) + 300 * "\n" + "Y---Z"
    return Drawing(
        picture,
        {**{road: {} for road in (*ROWS, "YZ")}, "MN": MOTORWAY},
        metres=100,
        centre=(52.9, 13.4),
    )


def stated(streets, folder, observations):
    """(road, local time, km/h) to the speeds that a car has from the feed."""
    history = History(folder, streets.map)
    rows = [
        (streets.segments(road)[0], streets.time(when), kmh) for road, when, kmh in observations
    ]
    segments, times, kmh = np.array(rows).T
    history.add(segments.astype(np.int32), times, code_of(kmh / 3.6), times.max())
    (tile,) = history.tiles()
    return speeds_from_file(streets, history.profiles_file(tile))


def speeds_from_file(streets, file):
    speeds = workloads.speeds_of(streets.map, 0, read_profiles(streets.map, file)[0])

    def kmh(road, when):
        time = streets.time(f"2027-03-{when}")
        at = speeds_at(streets.map.graph, speeds, local_clock(streets.map, time), time)
        return 3.6 * at[streets.segments(road)[0]]

    return kmh


def mornings(road, kmh, days=(15, 16, 17, 18, 19, 22, 23, 24, 25, 26)):
    return [(road, f"2027-02-{day}T08:{minute}", kmh) for day in days for minute in ("05", "20")]


def test_a_road_with_no_evidence_takes_after_like_roads_nearby_at_that_hour(streets, folder):
    kmh = stated(streets, folder, [row for road in ROWS[:4] for row in mornings(road, 12)])
    assert kmh("AB", "02T08:10") == pytest.approx(12, rel=0.03)
    assert kmh("IJ", "02T08:10") == pytest.approx(12, rel=0.15)
    others = ("IJ", "02T03:00"), ("IJ", "06T08:10"), ("YZ", "02T08:10"), ("MN", "02T08:10")
    assert [kmh(*other) for other in others] == pytest.approx([30, 30, 30, 100], rel=0.01)


def test_one_streets_jam_leaves_the_others_nearly_free(streets, folder):
    assert 25 < stated(streets, folder, mornings("AB", 6))("CD", "02T08:10") < 30


def test_one_odd_speed_leans_on_its_neighbours(streets, folder):
    rows = [row for road in ROWS[:4] for row in mornings(road, 12)]
    assert (
        14 < stated(streets, folder, [*rows, ("IJ", "2027-02-23T08:05", 60)])("IJ", "02T08:05") < 30
    )


@pytest.mark.parametrize("slow_days", [(16,), (16, 18, 22), (15, 17, 19, 23, 25)])
def test_times_are_averaged_with_their_waits(streets, folder, slow_days):
    rows = [
        (road, when, 4 if int(when[8:10]) in slow_days else 40)
        for road, when, _ in mornings("AB", 0)
    ]
    kmh = stated(streets, folder, rows)
    week = np.mean([1 / kmh("AB", f"0{day}T08:10") for day in range(1, 6)])
    assert week == pytest.approx(np.mean([1 / row[2] for row in rows]), rel=0.1)


def passes(streets, road, kmh, when="2027-02-23T08:05"):
    segments = np.repeat(streets.segments(road), len(kmh))
    seconds = streets.map.graph.length[segments >> 1] * 3.6 / np.array(kmh)
    times = np.full(len(kmh), streets.time(when))
    return Traversals(segments, times, seconds, np.ones(len(kmh)), np.arange(len(kmh)))


def timed(streets, *periods, is_shared=False):
    tallies = by_recency(t for p in periods for t in tallies_by_period(streets.map, p).values())
    (tile,) = feed.split_segments(streets.map, tallies.segments)
    profiles = tile_profiles(
        streets.map, tile, {}, clipped_by_count(streets.map, tallies) if is_shared else tallies
    )
    return speeds_from_file(
        streets, feed.encode_profiles(keys_of(streets.map, profiles.segments), profiles)
    )


def test_cars_move_a_road_further_the_more_there_are(streets):
    found = [
        timed(streets, passes(streets, "AB", [40, 40, 5] * n))("AB", "02T08:10") for n in (1, 4, 50)
    ]
    assert found == sorted(found, reverse=True)
    assert found[-1] == pytest.approx(12, rel=0.05)


def test_newer_evidence_replaces_older(streets):
    old, *new = (
        passes(streets, "AB", [kmh] * 200, f"2026-{month:02}-14T08:05")
        for month, kmh in ((4, 10), (5, 25), (7, 25), (9, 25), (10, 25))
    )
    assert timed(streets, old, *new)("AB", "02T08:10") > 22


def test_one_shared_report_barely_moves_a_profile(streets):
    lone, many = (
        timed(streets, passes(streets, "AB", kmh), is_shared=True) for kmh in ([1], [10] * 100)
    )
    assert lone("AB", "02T08:10") > 27
    assert many("AB", "02T08:10") < 11


@pytest.mark.parametrize(
    ("kmh", "agreed"),
    [([1], 25), ([250], 36), ([1, 30], None), ([5, 6], 6), ([5, 5, 250], 5), ([1, 30, 30], None)],
)
def test_live_speeds_need_cars_that_agree(streets, kmh, agreed):
    seen = passes(streets, "AB", kmh)
    now, free = seen.times[0], streets.prepared.router.free_flow
    reports = agreed_reports(streets.map, free, latest_passes(seen, now, 1), now, 1)
    assert list(3.6 * CODE_MPS[reports.codes]) == pytest.approx(
        [agreed] if agreed else [], rel=0.03
    )
    assert not len(latest_passes(seen, now + DAY_S, 1).times)


@pytest.fixture(scope="module")
def avenue():
    """Roads of 200 m."""
    marks = "ABCDEFGHIJKLM"
    return Drawing("-".join(marks), {marks[n : n + 2]: {} for n in range(12)}, metres=100)


def shared_by(avenue, drive):
    ride, sharer = Ride(avenue, learning=False), Sharer(avenue.map)
    drive(ride)
    for output in ride.outputs:
        if isinstance(output, Moved):
            sharer.observe(output.car)
    return [avenue.map.label(passed.segment).name for passed in sharer.ready]


def test_nothing_of_the_first_or_last_300_m_is_shared(avenue):
    assert shared_by(avenue, lambda ride: ride.drive("AH")) == ["CD", "DE", "EF"]


@pytest.mark.parametrize("pause", [lambda ride: ride.stand("G", 200), lambda ride: ride.wait(200)])
def test_parking_ends_a_drive(avenue, pause):
    assert shared_by(avenue, lambda ride: (ride.drive("AG"), pause(ride), ride.drive("GM"))) == [
        "CD",
        "DE",
        "IJ",
        "JK",
    ]


def test_a_car_that_circles_counts_once(avenue):
    names = shared_by(avenue, lambda ride: ride.drive("AHAH", 20))
    assert names.count("DE") == 2  # once each way


def test_the_road_where_a_car_parks_after_circling_is_not_shared():
    picture = "A-------B-------C-D\n                F-E"
    block = Drawing(picture, "AB BC CD DE EF FC", metres=60)
    assert shared_by(block, lambda ride: ride.drive("ABCDEFCDEFCD")) == []
