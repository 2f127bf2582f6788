"""The car's own speed and yaw rate, and the road ahead."""

import math
from collections import deque

import numpy as np
import pytest

from navd.core.gps.receiver import Fix
from navd.core.navigator import events
from navd.core.navigator.lookout import Lookout
from navd.core.navigator.outputs import Save
from navd.core.roads.geo import distance_m, moved
from navd.core.settings import Alerts
from navd.core.traffic.incidents import Incident, Placed, Term
from navd.protocol import Alert, Position, Prompt, TripEvent
from navd.support.polyline import decode_polyline
from tests.drawing import MOTORWAY, PRIMARY, RAMP, Drawing, Ride
from tests.helpers import reports_of, tiles_of
from tools.bench import sensors as bench
from tools.support.workloads import open_prepared

TUNNEL = {"tunnel": "yes"}


def both(speed, yaw_rate):
    return speed, yaw_rate


def speed_alone(speed, _):
    return speed, None


@pytest.fixture(scope="module")
def fork():
    picture = """
    A-----------------B-----1-------C-------------D-------E

                                                  Y-------Z
    """
    ways = {
        "AB": MOTORWAY,
        "B1CD": MOTORWAY | TUNNEL,
        "DE": MOTORWAY,
        "CY": RAMP | TUNNEL,
        "YZ": RAMP,
    }
    return Drawing(picture, ways, metres=50)


def estimates(ride):
    """Each with its error."""
    return [
        (one, distance_m(one.lat, one.lon, *true))
        for one, true in ride.said
        if isinstance(one, Position) and one.source == "estimated"
    ]


def test_the_marker_waits_in_a_tunnels_queue_and_the_prompt_comes_at_the_exit(fork):
    ride = Ride(fork)
    ride.start("AZ")
    ride.sensors = speed_alone
    ride.drive("AB1CYZ", 22, blind="B1C", stops="1")
    found = estimates(ride)
    assert all(error < min(one.accuracy, 40) for one, error in found)
    assert len({(one.lat, one.lon) for one, _ in found if one.speed == 0}) <= 2
    radii = [one.accuracy for one, _ in found]
    assert radii == sorted(radii) and radii[-1] > 3 * radii[0]
    assert (
        ride.metres_to("C", lambda one: isinstance(one, Prompt) and one.text.startswith("Take"))
        < 150
    )
    assert ride.events == ["started", "arrived"]


def test_with_no_trip_the_accuracy_holds_a_car_that_took_the_unlikely_branch():
    ways = {"ABJE": PRIMARY, "JYZ": PRIMARY}
    drawing = Drawing("A-------B--J-------------E\n\n\nZ--------Y", ways, metres=50)
    ride = Ride(drawing)
    ride.sensors = speed_alone
    ride.drive("ABJYZ", 14, blind="BJY")
    found = estimates(ride)
    assert found[-1][1] > 500
    assert np.mean([error <= one.accuracy for one, error in found]) > 0.9


def test_with_no_sensors_a_doubtful_prompt_waits_for_the_fix():
    ways = {"AB": PRIMARY, "B1C": PRIMARY | TUNNEL, "CJE": PRIMARY, "JZ": {}}
    drawing = Drawing("A----B-1------------C---J--E\n\n                        Z", ways, metres=50)
    ride = Ride(drawing)
    ride.start("AZ")
    ride.drive("AB1CJZ", 14, blind="B1", stops="1")
    assert np.mean([error <= one.accuracy for one, error in estimates(ride)]) > 0.9
    turns = [
        true
        for one, true in ride.said
        if isinstance(one, Prompt) and one.text.startswith("Turn right")
    ]
    assert [distance_m(*true, *drawing.places["J"]) < 90 for true in turns] == [True]


@pytest.mark.parametrize(("path", "road"), [("AB1CYZ", "CY"), ("AB1CDE", "B1CD")])
@pytest.mark.parametrize("seed", range(3))
def test_the_gyro_chooses_the_branch(fork, path, road, seed):
    ride = Ride(fork, seed=seed)
    ride.sensors = both
    ride.drive(path, 22, blind="B1C")
    last, error = estimates(ride)[-5]
    assert (last.road.name, error < 50) == (road, True)


def test_a_wrong_branch_in_a_tunnel_is_noticed_there():
    picture = "A---------B---C--------------D-E\n\n                       Y-----Z"
    ways = {"AB": PRIMARY, "BCD": PRIMARY | TUNNEL, "DE": PRIMARY, "CYZ": TUNNEL, "ZD": {}}
    ride = Ride(Drawing(picture, ways, metres=50))
    ride.start("AE")
    ride.sensors = both
    ride.drive("ABCYZ", 15, blind="BCY", until=lambda: "rerouted" in ride.events)
    assert ride.of(Position)[-1].source == "estimated" and "Y" in ride.routes[-1]


@pytest.fixture(scope="module")
def grid():
    picture = "A-B-C-D\n\nE-F-G-H"
    return Drawing(picture, "ABCD EFGH AE BF CG DH", metres=90)


def late(seconds):
    queue = deque([(0.0, 0.0)] * seconds)
    return lambda *readings: queue.append(readings) or queue.popleft()


@pytest.mark.parametrize(
    ("reported", "speedometer", "gyro"),
    [
        (both, {"good"}, {"good"}),
        (lambda speed, yaw: (3.6 * speed, yaw), {"wrong"}, {"good"}),
        (lambda speed, yaw: (speed / 1.609, yaw), {"wrong"}, {"good"}),
        (lambda speed, yaw: (speed, math.radians(yaw)), {"good"}, {"wrong"}),
        (lambda speed, yaw: (speed, -yaw), {"good"}, {"wrong"}),
        (lambda speed, yaw: (0.0, yaw), {"stuck"}, {"good"}),
        (lambda speed, yaw: (speed, 0.0), {"good"}, {"stuck"}),
        (late(5), {"late"}, {"late", "wrong"}),
    ],
)
def test_a_faulty_sensor_is_noticed(grid, reported, speedometer, gyro):
    ride = Ride(grid)
    ride.sensors = reported
    ride.drive("ABFGCDHGFEAB", 14, stops="FDE", until=lambda: ride.time > grid.time() + 330)
    state = ride.core.status(ride.time)["sensors"]
    assert state.speedometer in speedometer and state.gyro in gyro


def test_the_scale_and_the_bias_are_learned_saved_and_restored(grid):
    ride = Ride(grid)
    true = []
    ride.sensors = lambda speed, yaw: (true.append(speed) or 1.1 * speed, yaw + 1.0)
    ride.drive("ABFGCDHGFEABCD", 14, stops="F")
    saved = [one.value for one in ride.outputs if isinstance(one, Save) and one.name == "sensors"][
        -1
    ]
    assert saved.scale * 1.1 * max(true) == pytest.approx(14, rel=0.03)
    assert saved.bias == pytest.approx(1.0, abs=0.9) and saved.bias > 0.1
    again = Ride(grid)
    again.tell(events.Resume(again.time, None, None, (), "restored", calibration=saved))
    assert again.core.status(again.time)["sensors"].scale == saved.scale


def test_a_standing_car_stands_still_and_one_that_reverses_is_not_rerouted(grid):
    ride = Ride(grid, error_m=6)
    ride.start("AD")
    ride.sensors = speed_alone
    ride.drive("AB", 10, until=lambda: ride.time > grid.time() + 16)
    place = ride.here
    for second in range(70):
        speed, west_m = (0.0, 0) if second < 30 else (-2.0, 2 * (second - 30))
        ride.tell(events.VehicleReport(ride.time + 0.5, speed if second > 1 else 4.0 - 3 * second))
        drift_m = second / 3 if second < 30 else 0
        ride.send(Fix(*moved(*place, -west_m, drift_m), -speed, 270.0, None))
    positions = ride.of(Position)[-70:]
    assert len({(one.lat, one.lon) for one in positions[3:30]}) == 1
    assert ride.events == ["started"] and positions[-1].heading == pytest.approx(90, abs=5)


def test_a_car_that_starts_in_a_garage_is_followed_from_where_it_stopped(fork):
    first = Ride(fork)
    first.sensors = speed_alone
    first.drive("AB1", 15, blind="B1", until=lambda: len(estimates(first)) > 8)
    parked, ride = first.of(Position)[-1], Ride(fork)
    ride.tell(events.Resume(ride.time, parked, None, (), "restored"))
    for _ in range(10):
        ride.tell(events.VehicleReport(ride.time, 5.0))
        ride.wait(1)
    last = ride.of(Position)[-1]
    assert distance_m(last.lat, last.lon, parked.lat, parked.lon) == pytest.approx(50, abs=6)
    assert last.accuracy > parked.accuracy


def test_a_real_cars_speed_carries_it_through_a_minute(data, folder):
    prepared = open_prepared(data / "fleet/ann-arbor.osm.pbf")
    drives = sorted(data.glob("odometry/ann-arbor/*.csv"))[1:8:2]
    gaps = [gap for drive in drives for gap in bench.gaps_of(prepared, drive, folder, True, True)]
    assert np.median([gap[-1, 1] for gap in gaps]) <= 30


@pytest.fixture(scope="module")
def country_road():
    picture = """
    A-----B--1--C--2--D-------P
          |           |       Q
          S           |   R---T
                      Z
    """
    main = PRIMARY | {"name": "Main", "maxspeed": "70"}
    ways = {
        "AB1C": main,
        "C2D": main | TUNNEL,
        "DPQTR": main | {"maxspeed": "50"},
        "BS": {},
        "DZ": {},
    }
    return Drawing(picture, ways, {"1": {"highway": "speed_camera"}}, metres=40)


def test_the_horizon_lists_what_lies_on_the_likeliest_way_and_follows_a_route(country_road):
    ride, lookout = Ride(country_road, alerts=Alerts(cameras=True)), Lookout()
    ride.drive("AB", 10, until=lambda: len(ride.of(Position)) > 5)
    (horizon,) = ride.core.horizon(lookout)
    assert distance_m(*decode_polyline(horizon.geometry)[-1], *country_road.places["R"]) < 1
    assert [(one.kind, round(one.start, -1)) for one in horizon.ahead][:4] == [
        ("speed_limit", 0), ("camera", 350), ("tunnel", 470), ("speed_limit", 710),
    ]  # fmt: skip
    assert [one.angle > 0 for one in horizon.ahead if one.kind == "curve"] == [True, True]
    assert ride.core.horizon(lookout) == []
    ride.command("trip.start", to=country_road.place("Z"))
    (horizon,) = ride.core.horizon(lookout)
    assert distance_m(*decode_polyline(horizon.geometry)[-1], *country_road.places["Z"]) < 1
    assert horizon.on_route and "curve" not in {one.kind for one in horizon.ahead}


def test_an_incident_is_announced_once_with_no_trip(country_road):
    ride, segment = Ride(country_road), country_road.segments("CD")[-1]
    crash = Incident("1", kind="accident", periods=((0, 2**31 - 1),), term=Term.STATED)
    placed = [Placed(crash, np.array([(segment, 0.5, 0.9)]))]
    ride.tell(tiles_of(country_road.map, reports_of([], "jam"), ride.time, incidents=placed))
    ride.drive("ABCD", 14)
    assert [(one.kind, one.text[:11]) for one in ride.of(Alert)] == [("incident", "Accident in")]
    assert not ride.of(TripEvent)
