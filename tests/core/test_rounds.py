"""Stops, their order, matrices, tracks, deadlines and the driver's settings."""

import itertools
import json
from datetime import datetime

import numpy as np
import pytest

from navd import protocol
from navd.core.navigator import events
from navd.core.navigator.outputs import Save
from navd.core.traffic.state import Forecast
from navd.protocol import Progress, TripEvent
from navd.support.errors import InvalidValueError
from navd.support.polyline import encode_lines
from navd.support.rpc import parse_params
from tests.drawing import LONDON, PRIMARY, Drawing, Ride
from tests.helpers import navd, reports_of, tiles_of
from tools.support import workloads

PICTURE = """
A--1--B--2--C--3--D-----E-----F--9--G
|     |     |     |     |     |     |
|     4     |     |     |     |     |
|     |     |     |     |     |     |
H-----I--5--J-----K--6--L-----M-----N
|     |     |     |     |     |     |
|     |     |     |     |     |     |
|     |     |     |     |     |     |
O--7--P-----Q-----R-----S-----T--8--U
"""
WAYS = "ABCDEFG HIJKLMN OPQRSTU AHO BIP CJQ DKR ELS FMT GNU"


@pytest.fixture(scope="module")
def grid():
    return Drawing(PICTURE, WAYS, metres=30)


def stops(grid, marks, **more):
    return [grid.place(mark, id=mark, name=f"Shop {mark}", **more) for mark in marks]


def start(grid, via, to, **more):
    ride = Ride(grid)
    ride.stand("A", 2)
    ride.command("trip.start", to=grid.place(to), via=via, **more)
    return ride


def reached(ride):
    return "".join(one.stop.id or "." for one in ride.of(TripEvent) if one.stop)


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


def test_each_stop_has_its_id_its_wait_and_its_time(grid):
    plain, ride = start(grid, stops(grid, "23"), "9"), start(grid, stops(grid, "23", wait=300), "9")
    pairs = list(zip(plain.progress.stops, ride.progress.stops, strict=True))
    assert [stop.id for stop, _ in pairs] == ["2", "3", None]
    assert [seconds(b.arrival_time) - seconds(a.arrival_time) for a, b in pairs] == [0, 300, 600]
    assert [round(stop.distance_remaining, -1) for stop, _ in pairs] == [270, 450, 990]
    promised = seconds(ride.progress.arrival_time)
    ride.drive("AB2", 8)
    ride.stand("2", 100)
    assert seconds(ride.progress.arrival_time) == pytest.approx(promised, abs=30)
    assert "The next stop is Shop 3, in 1 minute." in ride.prompts


def test_a_silent_stop_shapes_the_route_and_has_no_arrival(grid):
    ride = start(grid, stops(grid, "5", silent=True), "3")
    route = ride.core.trip.course.route
    assert "IJ" in ride.routes[0] and len(route.legs) == 1
    ride.drive(f"A{ride.routes[0]}3")
    assert ride.events == ["started", "arrived"] and not any(
        "stop" in text for text in ride.prompts
    )


def test_a_leg_does_not_begin_with_a_needless_u_turn(grid):
    route = grid.respond("A2O").routes[0]
    assert "uturn" not in {step.maneuver.modifier for leg in route.legs for step in leg.steps}


@pytest.mark.parametrize(("centre", "side"), [({}, "right"), ({"centre": LONDON}, "left")])
@pytest.mark.parametrize("mark", "12")
def test_kerb_side_arrives_with_the_place_on_the_cars_own_side(centre, side, mark):
    picture = """
              1
    S---A-----------B
        |     2     |
        |           |
        |           |
        C-----------D
    """
    drawing = Drawing(picture, "SAB ACDB", metres=15, **centre)
    route = drawing.respond("S" + mark, to=drawing.place(mark, kerb_side=True)).routes[0]
    assert route.legs[0].steps[-1].maneuver.modifier == side


def test_stops_that_are_reached_out_of_order_all_count(grid):
    ride = start(grid, stops(grid, "687"), "9")
    ride.drive("AHO7PQRST8UNML6KDEF9", 9, stops="786")
    assert reached(ride) == "786." and ride.events.count("rerouted") <= 10


def test_a_stop_that_is_passed_by_is_soon_given_up_and_can_be_taken_up_again(grid):
    ride = start(grid, stops(grid, "7"), "9")
    ride.drive("ABCDEF9", 9)
    assert ride.events[-1] == "arrived" and ride.events.count("rerouted") <= 3
    assert [stop.id for stop in ride.of(TripEvent)[-1].passed] == ["7"]
    ride.command("trip.undo")
    assert [stop.id for stop in ride.core.trip.itinerary.via] == ["7"]


def test_a_short_wait_in_traffic_beside_a_later_stop_does_not_count_as_a_call(grid):
    ride = start(grid, stops(grid, "31"), "O")
    ride.drive("A1", 9)
    ride.stand("1", 15)
    assert reached(ride) == ""


def test_stops_are_set_and_ordered_under_way(grid):
    ride = start(grid, stops(grid, "3"), "9")
    ride.command("trip.set_stops", via=stops(grid, "3162"), optimize=True)
    assert [stop.id for stop in ride.progress.stops] == ["1", "2", "3", "6", None]
    with pytest.raises(InvalidValueError, match="id '3'"):
        ride.command("trip.set_stops", via=stops(grid, "33"))
    assert len(ride.progress.stops) == 5


def test_a_routes_waypoints_give_back_their_ids(grid):
    reply = grid.respond("AN", via=stops(grid, "3162"), optimize=True)
    assert [one.id for one in reply.waypoints] == [None, *("3162"[at] for at in reply.order), None]


def test_optimize_finds_the_best_of_all_orders(grid):
    def weight(marks, **more):
        return grid.respond(f"A{''.join(marks)}N", **more).routes[0].weight

    best = min(map(weight, itertools.permutations("97465")))
    order = grid.respond("A97465N", optimize=True).order
    assert weight("97465"[at] for at in order) == weight("97465", optimize=True) <= 1.01 * best


@pytest.mark.parametrize("has_traffic", [False, True])
def test_a_matrix_agrees_with_its_routes(town, has_traffic):
    time = workloads.tuesday(town.map)
    context, places = town.context(time), workloads.random_places(town.map, 12, seed=3)
    if has_traffic:
        jams = workloads.live_jams(town.map, time, share=0.2)
        speeds = workloads.speeds_of(town.map, time, workloads.rush_profiles(town.map), jams)
        context = context._replace(forecast=Forecast(speeds, "live", speeds))
    given = [{"lat": place.lat, "lon": place.lon} for place in places]
    matrix = context.matrix(parse_params("matrix", {"sources": given, "destinations": given[:9]}))
    routes = [
        context.route(parse_params("route", {"from": one, "to": other})).routes[0]
        for one, other in itertools.product(given, given[:9])
    ]
    for found, name in ((matrix.durations, "duration"), (matrix.distances, "distance")):
        is_same = np.isclose(np.ravel(found), [getattr(one, name) for one in routes], atol=0.11)
        assert has_traffic or is_same.mean() > 0.97
    assert np.sum(matrix.durations) == pytest.approx(sum(one.duration for one in routes), rel=0.02)
    assert np.ravel(matrix.durations) == pytest.approx(
        [one.duration for one in routes], rel=0.15, abs=0.1
    )


def test_a_matrix_has_null_where_there_is_no_route():
    drawing = Drawing("A-1-2-B\n\n\n\n\n\n\n\nC-3-4-D", "AB CD", metres=1000)
    places = [drawing.place(mark) for mark in "123"]
    params = parse_params("matrix", {"sources": places, "destinations": places})
    distances = drawing.prepared.context(0.0).matrix(params).distances
    assert [[one is None for one in row] for row in distances] == [[False, False, True]] * 2 + [
        [True, True, False]
    ]


def test_arrive_by_gives_the_latest_departure_under_the_traffic_of_that_time(town):
    time = workloads.tuesday(town.map, 5)
    speeds = workloads.speeds_of(town.map, time, workloads.rush_profiles(town.map))
    context = town.context(time)._replace(forecast=Forecast(speeds, "historical", speeds))
    asked = {
        "from": "Meridale Station",
        "to": "hospital",
        "arrive_by": "08:15",
        "instructions": True,
    }
    response = context.route(parse_params("route", asked))
    spare_s = time + 3.25 * 3600 - seconds(response.depart_at) - response.routes[0].duration
    assert -0.1 <= spare_s <= 10.1
    assert all(step.instruction for step in response.routes[0].legs[0].steps)


def track(grid, marks):
    points = np.array([grid.places[mark] for mark in marks])
    return encode_lines(points, np.array([[0, len(points) - 1]]))[0]


LOOP = "A1B2CJ5I4B2C3DKJ5IHA"


def test_a_track_is_followed_round_its_loops(grid):
    ride = Ride(grid)
    ride.stand("A", 2)
    ride.command("trip.start", track=track(grid, LOOP))
    assert ride.routes == ["BCJIBCDKJIHA"]
    ride.stand("A", 200)
    ride.drive(LOOP, 9)
    left = [one.distance_remaining for one in ride.of(Progress)]
    assert (
        ride.events == ["started", "arrived"]
        and max(np.diff(left)) < 5
        and min(np.diff(left)) > -30
    )


def test_a_stray_is_led_back_to_the_part_still_to_come_even_after_a_power_cut(grid):
    ride = Ride(grid)
    ride.stand("A", 2)
    ride.command("trip.start", track=track(grid, LOOP))
    ride.drive("ABCJQ", 9)
    assert ride.routes[-1].endswith("IBCDKJIHA")
    saved = [one.value for one in ride.outputs if isinstance(one, Save) and one.name == "trip"][-1]
    again = Ride(grid)
    again.tell(events.Resume(again.time, ride.of(protocol.Position)[-1], saved, (), "restored"))
    assert again.routes[-1].endswith("BCDKJIHA") and "ABC" not in again.routes[-1]


def test_a_track_goes_round_a_closure(grid):
    ride = Ride(grid)
    ride.tell(
        tiles_of(grid.map, reports_of(grid.segments("DE")[-1:], "closed", ride.time), ride.time)
    )
    ride.stand("A", 2)
    ride.command("trip.start", track=track(grid, "A1B2C3DEF9"))
    assert "DE" not in ride.routes[0] and "closed" in ride.of(TripEvent)[0].warnings[0]


@pytest.mark.parametrize(
    "params",
    [
        {},
        {"to": "a", "track": "b"},
        {"track": "b", "via": ["a"]},
        {"to": "a", "arrive_by": "9:00", "depart_at": "8:00"},
    ],
)
def test_parameters_that_do_not_go_together_are_refused(params):
    with pytest.raises(InvalidValueError, match=r"; (add|leave)"):
        parse_params("route", params)


@pytest.fixture(scope="module")
def tolled():
    ways = {"SA": {}, "AB": PRIMARY | {"toll": "yes"}, "ACDB": {}, "BT": {}}
    return Drawing("S-A-------B-T\n  |       |\n\n\n\n\n\n\n\n  C-------D", ways, metres=200)


def test_settings_reach_the_trip_and_a_request_overrides_them_for_itself(tolled):
    ride = Ride(tolled)
    ride.start("ST")
    ride.command("settings.set", avoid=["tolls"], language="de-AT", units="imperial")
    assert ride.routes == ["ABT", "ACDBT"] and "Rechts" in ride.progress.instruction
    assert ride.of(protocol.Settings) == [
        protocol.Settings(("toll",), protocol.Vehicle(), "imperial", "de", "full")
    ]
    ride.start("ST", avoid=[], language="en")
    assert ride.routes[-1] == "ABT" and ride.prompts[-1].startswith("This route has tolls")
    ride.start("ST")
    assert ride.routes[-1].endswith("ACDBT")
    with pytest.raises(InvalidValueError, match="no language"):
        ride.command("settings.set", language="xx", avoid=[])
    assert ride.core.settings.avoid == ("toll",)


def test_an_area_is_avoided_and_one_round_the_start_is_left_with_a_warning(grid):
    def square(mark, degrees=0.0006):
        lat, lon = grid.places[mark]
        ring = [
            [lon + x * degrees, lat + y * degrees]
            for x, y in ((-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1))
        ]
        return {"type": "Polygon", "coordinates": [ring]}

    assert "BC" not in grid.path("A3", avoid_areas=[square("2")])
    assert not grid.respond("A3", avoid_areas=[square("2")]).warnings
    assert "areas" in grid.respond("23", avoid_areas=[square("2")]).warnings[0]


def test_a_track_is_rejoined_beyond_a_road_that_the_map_lacks(data):
    drive, town = data / "odometry/ann-arbor/car478-trip1900.csv", data / "fleet/ann-arbor.osm.pbf"
    printed = navd("replay", drive, "--map", town, "--track", drive, "--json", "--summary").stdout
    trip = json.loads(printed)["trip"]
    assert trip["arrived"] and trip["reroutes"] <= 3
