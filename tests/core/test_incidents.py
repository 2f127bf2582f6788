"""An incident counts at the time when the car would get there, and only where it lies."""

import math

import numpy as np
import pytest

from navd.config import Config
from navd.core.navigator import events
from navd.core.routing.options import RouteOptions
from navd.core.routing.router import Query
from navd.core.settings import Congestion
from navd.core.traffic import feed
from navd.core.traffic.codes import CLOSED
from navd.core.traffic.incidents import FOREVER, Incident, Placed, Term, incidents_table
from navd.core.traffic.reader import HeldTiles
from navd.core.traffic.speeds import NO_REPORTS, speeds_at
from navd.core.traffic.state import Moment
from navd.core.traffic.week import DAY_S, local_clock
from navd.protocol import TripEvent
from navd.support.errors import NoRouteError
from navd.support.rpc import parse_params
from navd.support.times import iso_time
from tests.drawing import PRIMARY, Drawing, Ride
from tests.helpers import reports_of, tiles_of
from tools.support import workloads

BYPASS = """
          C---------D
          |         |
S---------A--1---2--B---------T--U
"""


@pytest.fixture(scope="module")
def bypass():
    return Drawing(BYPASS, dict.fromkeys(("SA", "AB", "BT", "TU", "ACDB"), PRIMARY), metres=100)


def placed(drawing, marks, *periods, shares=(0, 1), name="1", **more):
    facts = {"kind": "closure", "closed": True, "term": Term.STATED} | more
    spans = tuple((int(start), int(end)) for start, end in periods) or ((0, FOREVER),)
    rows = [(segment, *shares) for segment in drawing.segments(marks).tolist()]
    return Placed(Incident(name, periods=spans, **facts), np.array(rows, float))


def told(ride, *incidents):
    ride.tell(tiles_of(ride.drawing.map, NO_REPORTS, ride.time, incidents=incidents))
    return ride


def route(ride, marks="ST", later_s=0, **more):
    asked = ride.drawing.params(marks, depart_at=iso_time(ride.time + later_s), **more)
    return ride.core.context(ride.time).route(parse_params("route", asked))


def path(ride, *terms, **more):
    return ride.drawing.letters(route(ride, *terms, **more).routes[0])


@pytest.mark.parametrize("algorithm", ["layered", "dijkstra", "astar", "rna"])
def test_a_road_is_open_before_shut_during_and_open_after(bypass, algorithm):
    ride = Ride(bypass)
    nights = [(ride.time + day * DAY_S + 3600, ride.time + day * DAY_S + 7200) for day in (0, 1)]
    told(ride, placed(bypass, "AB", *nights))
    departures = 0, 3600 - 200, 3600 - 30, 5000, 7200 - 30, DAY_S, DAY_S + 5000, 2 * DAY_S + 5000
    is_round = [path(ride, "ST", later, algorithm=algorithm) == "SACDBT" for later in departures]
    assert is_round == [False, False, True, True, False, False, True, False]


def test_a_reported_closure_holds_for_the_last_leg_of_a_long_round(bypass):
    ride = Ride(bypass)
    slow = placed(bypass, "SA", kind="queue", closed=False, mps=0.1)
    ride.tell(tiles_of(bypass.map, reports_of(bypass.segments("AB"), "closed"), ride.time))
    speeds = ride.core.traffic_state.forecast.speeds
    speeds = speeds._replace(incidents=incidents_table(bypass.map.segments, [slow]))
    query = ride.core.context(ride.time).query(parse_params("route", bypass.params("SAT")))
    first, last = bypass.prepared.router.plan(query, speeds).routes[0]
    assert first.duration > 9000 and bypass.segments("AB")[0] not in last.segments


def test_the_rest_of_a_partly_closed_road_is_reached_as_usual(bypass):
    usual = route(Ride(bypass), "S1").routes[0].duration
    ride = told(Ride(bypass), placed(bypass, "AB", shares=(0.45, 0.55)))
    near = route(ride, "S1")
    assert (near.routes[0].duration, near.warnings, near.routes[0].incidents) == (usual, [], [])
    assert (path(ride, "ST"), path(ride, "S2"), path(ride, "1T")) == ("SACDBT", "SACDB", "ACDBT")
    assert path(ride, "TS") == "TBAS"


def test_a_queue_adds_its_time_and_is_listed_where_it_lies(bypass):
    usual, ride = route(Ride(bypass)).routes[0].duration, Ride(bypass)
    end = ride.time + 600
    queue = {"kind": "queue", "closed": False, "mps": 10.0, "text": "<b>Slow</b>"}
    told(ride, placed(bypass, "BT", (0, end), shares=(0.2, 0.5), **queue))
    now, later = route(ride).routes[0], route(ride, later_s=600).routes[0]
    (met,) = now.incidents
    assert now.duration - usual == pytest.approx(300 / 10 - 300 / (60 / 3.6), abs=0.2)
    assert (met.start, met.length) == pytest.approx((2200, 300), abs=2)
    assert (met.kind, met.closed, met.text, met.until) == (
        "queue",
        False,
        "<b>Slow</b>",
        iso_time(end),
    )
    assert (later.duration, later.incidents) == (usual, [])


def test_a_closure_that_begins_during_the_drive_is_driven_round(bypass):
    ride = Ride(bypass)
    ride.start("ST")
    ride.drive("SA", until=lambda: ride.progress.distance_remaining < 2800)
    told(ride, placed(bypass, "AB", (ride.time + 20, ride.time + 3600)))
    assert (ride.of(TripEvent)[-1].reason, ride.routes[-1][-5:]) == ("closure", "ACDBT")


def test_with_no_way_round_the_driver_hears_once_and_sees_until_when(bypass):
    ride = Ride(bypass)
    ride.start("SU")
    end = bypass.time("2027-03-02T17:30")
    told(ride, placed(bypass, "BT", (0, end), text="Flood"))
    ride.drive("SAB")
    assert [text for text in ride.prompts if "closed" in text] == [
        "The road ahead is closed until 17:30, and there is no way round."
    ]
    assert [(one.closed, one.until) for one in ride.progress.incidents] == [(True, iso_time(end))]
    with pytest.raises(NoRouteError, match="until 17:30 on 2027-03-02"):
        route(ride, "SU")
    after = told(Ride(bypass), placed(bypass, "BT", (0, end)))
    after.tell(
        events.Resume(
            after.time, ride.core.source.position, ride.core.trip.itinerary, (), "restored"
        )
    )
    assert after.progress.incidents[0].closed


@pytest.mark.parametrize("language", ["en", "de", "es", "fr", "it", "pt", "ru", "zh"])
def test_each_incident_is_announced_once_and_in_time(bypass, language):
    ride, works = Ride(bypass, language=language), {"kind": "roadworks", "closed": False}
    word = Config(language=language).core_settings().language.phrases["incident_roadworks"]
    told(ride, *(placed(bypass, "BT", name=name, **works) for name in "12")).start("ST")
    ride.drive("SA1")
    ride.command("trip.add_stop", place=bypass.place("2"))
    told(ride, placed(bypass, "BT", name="renamed", **works)).drive("12BT")

    def is_about_it(message):
        return word.lower() in getattr(message, "text", "").lower()

    assert sum(is_about_it(message) for message, _ in ride.said) == 1
    assert 230 < ride.metres_to("B", is_about_it) < 800


@pytest.mark.parametrize(
    ("term", "holds_s"), [(Term.BRIEF, 800), (Term.OPEN, 29 * DAY_S), (Term.STATED, 300 * DAY_S)]
)
def test_offline_a_car_believes_planned_closures_for_longest(bypass, term, holds_s):
    ride = Ride(bypass)
    told(ride, placed(bypass, "AB", (0, ride.time + 310 * DAY_S), term=term))
    for wait_s, expected in ((holds_s, "SACDBT"), (holds_s / 4, "SABT")):
        ride.time += wait_s
        ride.tell(events.Tick(ride.time))
        assert path(ride) == expected


def test_a_planned_closure_holds_after_a_boot_with_no_fix(bypass):
    ride = Ride(bypass)
    tiles = tiles_of(bypass.map, NO_REPORTS, ride.time, incidents=[placed(bypass, "AB")])
    ride.tell(events.Tiles(ride.time, tiles.receipt, tiles.files, Moment(None, ride.time - DAY_S)))
    assert path(ride) == "SACDBT"


def test_a_released_car_is_given_the_closures_that_hold_now(bypass):
    now = bypass.time()
    both = placed(bypass, "AB", (0, now + 60)), placed(bypass, "BT", (now + 60, FOREVER), name="2")
    tiles = tiles_of(bypass.map, NO_REPORTS, now, incidents=both)
    (tile,) = tiles.receipt.tiles.values()
    as_released = HeldTiles({"105_26": feed.Tile(tile.roads, tile.live)}, int(now), now)
    reports = bypass.prepared.feed_reader.read(as_released, tiles.files).reports
    assert (reports.segments.tolist(), reports.codes.tolist()) == (
        bypass.segments("AB").tolist(),
        [CLOSED],
    )


def test_an_extent_keeps_its_place_on_a_map_that_is_cut_otherwise(bypass):
    ways = dict.fromkeys(("SA", "AXB", "BT", "TU", "ACDB", "XY"), PRIMARY)
    newer = Drawing(BYPASS.replace("1---2", "1-X-2") + "               Y", ways, metres=100)
    for source, target, marks, shares in (
        (bypass, newer, "AB", (0.6, 0.8)),
        (newer, bypass, "XB", (0.2, 0.6)),
    ):
        file = feed.encode_incidents(source.map, [placed(source, marks, shares=shares)])
        ((_, extents),), misfits = feed.decode_incidents(target.map, file)
        wanted = (
            (*newer.segments("XB"), 0.2, 0.6)
            if target is newer
            else (*bypass.segments("AB"), 0.6, 0.8)
        )
        assert (extents.tolist(), misfits) == ([pytest.approx(wanted, abs=0.01)], 0)


def test_the_papers_layers_give_a_closed_road_no_weight(bypass):
    ride = Ride(bypass, congestion=Congestion(heavy_jam=0))
    jam = reports_of(bypass.segments("SA"), "heavy_jam")
    ride.tell(tiles_of(bypass.map, jam, ride.time, incidents=[placed(bypass, "AB")]))
    speeds, clock = ride.core.traffic_state.forecast.speeds, local_clock(bypass.map, ride.time)
    mps = speeds_at(bypass.map.graph, speeds, clock, ride.time)
    assert (mps[bypass.segments("ST")] > 0).tolist() == [False, False, True]


@pytest.mark.parametrize("has_profiles", [False, True])
def test_layered_equals_dijkstra_among_incidents_that_begin_and_end(town, has_profiles):
    now, router = workloads.tuesday(town.map), town.router
    profiles = [workloads.rush_profiles(town.map)] * has_profiles
    usual, differences = workloads.speeds_of(town.map, now, *profiles), 0

    def weight(pair, speeds, algorithm):
        try:
            query = Query(pair, now, RouteOptions(algorithm=algorithm))
            return router.plan(query, speeds).routes[0][0].weight
        except NoRouteError:
            return math.inf

    for seed in range(12):
        incidents = workloads.timed_incidents(town.map, now, 150, seed, within_s=400)
        speeds = usual._replace(incidents=incidents_table(town.map.segments, incidents))
        for pair in workloads.random_pairs(town.map, 60, seed):
            best = weight(pair, speeds, "dijkstra")
            assert weight(pair, speeds, "layered") == pytest.approx(best)
            differences += best != weight(pair, usual, "layered")
    assert differences > 300


def test_an_incident_across_a_tiles_edge_counts_once():
    drawing = Drawing("A-----B--C-----D", "AB BC CD", centre=(52.3, 4.999))
    closure = placed(drawing, "AD")
    assert len(feed.split_segments(drawing.map, closure.extents[:, 0].astype(int))) == 2
    ride = told(Ride(drawing), closure)
    assert ride.core.traffic(ride.time).incidents == 1
