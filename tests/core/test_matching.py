import numpy as np
import pytest

from navd.core.roads.geo import distance_m, moved
from navd.protocol import Gps, Position
from tests.drawing import MOTORWAY, ONEWAY, RAMP, Drawing, Ride
from tools.bench.positions import score_drive

HIGHWAY = """
                                        N
                                        |
A-------------------B-------------------------------------------------C
          E---------------F-------------------------------------------G
                                        |
                                        S
"""


def shifted(east, north):
    return lambda fix: fix._replace(
        **dict(zip(("lat", "lon"), moved(fix.lat, fix.lon, east, north), strict=True))
    )


@pytest.fixture(scope="module")
def highway():
    return Drawing(
        HIGHWAY,
        {
            "ABC": {**MOTORWAY, "maxspeed": "120"},
            "EFG": ONEWAY,
            "BF": RAMP,
            "NS": {"bridge": "yes"},
        },
        metres=15,
    )


def test_it_keeps_to_a_motorway_beside_a_frontage_road_and_under_a_bridge(highway):
    ride = Ride(highway, error_m=0.5)
    ride.drive("AC", 30, change=shifted(0, -7))
    assert ride.roads == ["ABC"]
    road = ride.of(Position)[-1].road
    assert (road.way_id, road.speed_limit, road.heading) == (
        highway.way_ids["ABC"],
        33.333,
        pytest.approx(90, abs=0.1),
    )


@pytest.mark.parametrize("tags", [{}, ONEWAY])
def test_a_fix_nearer_to_a_hairpins_other_arm_stays_on_its_own(tags):
    picture = """
    A-1-----------------------B
    D-2-----------------------C
    """
    ride = Ride(Drawing(picture, {"ABCD": tags}, metres=12), error_m=0.5)
    ride.start("12")
    ride.drive("1BC2", 8, change=shifted(0, -8))
    roads = [one.road for one in ride.of(Position) if one.speed > 7]
    assert roads[len(roads) // 4].lat == pytest.approx(ride.drawing.places["A"][0], abs=1e-5)
    assert ride.events == ["started", "arrived"]


def test_it_follows_a_car_that_really_leaves(highway):
    ride = Ride(highway, error_m=2)
    ride.start("AC")
    ride.drive("ABFG", 20)
    assert ride.roads == ["ABC", "BF", "EFG"]


def test_position_and_heading_hold_still_at_a_red_light(highway):
    ride = Ride(highway, error_m=4)
    ride.drive("EFG", stops="F")
    standing = [one for one in ride.of(Position)[10:] if one.speed < 0.5][2:35]
    assert len(standing) > 30
    assert len({(one.road.lat, one.road.lon, one.heading) for one in standing}) == 1


def test_a_wild_fix_is_ignored(highway):
    ride, count = Ride(highway), iter(range(999))
    ride.drive("AC", 25, change=lambda fix: shifted(0, -300)(fix) if next(count) == 25 else fix)
    assert ride.roads == ["ABC"]


def test_off_the_map_there_is_no_road_and_then_it_recovers():
    ride = Ride(Drawing("A---3-----4---B\n\n\n\n    1-----2", "AB", metres=30))
    ride.drive("A3124B", 8)
    assert ride.roads == ["AB", None, "AB"]


@pytest.mark.parametrize(
    ("tags", "estimates"), [({}, range(19, 21)), ({"tunnel": "yes"}, range(98, 104))]
)
def test_an_estimate_lasts_longer_in_a_tunnel(tags, estimates):
    drawing = Drawing(
        "A----B--------------------C----D", {"AB": {}, "BC": tags, "CD": {}}, metres=48
    )
    ride = Ride(drawing)
    ride.drive("ABCD", 10, blind="B")
    estimated = [
        (one, place)
        for one, place in ride.said
        if isinstance(one, Position) and one.source == "estimated"
    ]
    assert len(estimated) in estimates
    assert max(distance_m(one.lat, one.lon, *place) for one, place in estimated) < 60
    assert [gps.state for gps in ride.of(Gps)] == [
        "no_fix",
        "fix",
        "estimating",
        *["no_fix"] * (not tags),
        "fix",
    ]


def test_a_silent_receiver_gives_one_estimate_a_second(highway):
    ride = Ride(highway)
    ride.drive("AC", 20, until=lambda: len(ride.of(Position)) == 20)
    ride.wait(60)
    assert [one.source for one in ride.of(Position)] == ["gps"] * 20 + ["estimated"] * 20


@pytest.mark.parametrize(("name", "with_hindsight"), [("seattle", 0.996), ("kubicka", 0.99)])
def test_real_drives(data, name, with_hindsight):
    fixes, live, later = np.sum(
        [score_drive(path) for path in data.glob(f"drives/{name}*")], axis=0
    )
    assert live / fixes >= 0.98
    assert later / fixes >= with_hindsight
