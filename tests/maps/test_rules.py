"""The rules of the road, on drawn junctions."""

import math

import pytest

from navd.core.roads.geo import distance_m
from navd.support.errors import NoRouteError, NoSegmentError
from tests.drawing import LONDON, MOTORWAY, ONEWAY, PHOENIX, PRIMARY, Drawing

BLOCK = """
A--1--B--2--C--5--G
      |     |
      3     |
      |     |
      D-----E
      |
      4
      |
      F
"""
BLOCK_WAYS = "AB BC CG BD DE CE DF"
BYPASS = """
S--A--1--X--2--B--T
   |           |
   |           |
   C-----------D
"""


def bypass(tags=None, node=None, **options):
    return Drawing(
        BYPASS, {"SA": {}, "AXB": tags or {}, "BT": {}, "ACDB": {}}, {"X": node or {}}, **options
    )


@pytest.mark.parametrize(
    ("tags", "path"),
    [
        ("no_right_turn", "ABCEDF"),
        ("only_right_turn", "ABDF"),
        ({"restriction": "no_right_turn", "except": "psv;motorcar"}, "ABDF"),
        ({"restriction": "no_right_turn", "except": "bicycle"}, "ABCEDF"),
        ({"restriction:hgv": "no_right_turn"}, "ABDF"),
        ({"restriction:motorcar": "no_right_turn"}, "ABCEDF"),
        ({"type": "restriction:hgv", "restriction": "no_right_turn"}, "ABDF"),
    ],
)
def test_a_restriction_at_a_node(tags, path):
    assert Drawing(BLOCK, BLOCK_WAYS, restrictions=[(tags, "AB", "B", "BD")]).path("AF") == path


@pytest.mark.parametrize("algorithm", ["layered", "rna", "astar", "dijkstra"])
def test_a_restriction_holds_between_its_own_ways(algorithm):
    drawing = Drawing(BLOCK, BLOCK_WAYS, restrictions=[("only_straight_on", "AB", "B", "BC")])
    assert drawing.path("13", algorithm=algorithm) == "BCED"


@pytest.mark.parametrize(
    ("via", "target", "end"), [("BC", "CE", "E"), ("BC CE", "DE", "D"), ("CE BC", "DE", "D")]
)
def test_a_restriction_by_ways_binds_only_those_who_drive_all_of_it(via, target, end):
    ways = {**dict.fromkeys(BLOCK_WAYS.split(), PRIMARY), "BD": {"oneway": "-1"}}
    drawing = Drawing(BLOCK, ways, restrictions=[("no_u_turn", "AB", via, target)])
    forbidden = "ABCED"[: "ABCED".index(end) + 1]
    assert forbidden not in drawing.path("A" + end)
    assert drawing.path("2" + end) == forbidden[2:]
    assert drawing.path("AG") == "ABCG"


def test_a_stop_does_not_clear_a_restriction():
    drawing = Drawing(BLOCK, BLOCK_WAYS, restrictions=[("no_straight_on", "AB", "BC", "CG")])
    assert "ABCG" not in drawing.path("A2G")


@pytest.mark.parametrize(
    ("when", "path"), [("02T08:00", "ABCEDF"), ("02T09:30", "ABDF"), ("06T08:00", "ABDF")]
)
def test_a_timed_restriction_follows_local_time(when, path):
    tags = {"restriction:conditional": "no_right_turn @ (Mo-Fr 07:00-09:00)"}
    drawing = Drawing(BLOCK, BLOCK_WAYS, restrictions=[(tags, "AB", "B", "BD")])
    assert drawing.path("AF", depart_at=f"2027-03-{when}:00+01:00") == path


def test_a_restriction_with_a_missing_way_is_reported():
    drawing = Drawing(BLOCK, BLOCK_WAYS, restrictions=[("no_right_turn", "AB", "B", "gone")])
    assert drawing.map.info.dropped == {
        "turn restrictions on ways that are not in the file or not for cars": 1
    }


@pytest.mark.parametrize(
    ("tags", "there", "back"),
    [
        ({}, True, True),
        (ONEWAY, True, False),
        ({"oneway": "-1"}, False, True),
        ({"oneway": "reversible"}, False, False),
        ({"junction": "roundabout"}, True, False),
        (MOTORWAY, True, False),
        ({**MOTORWAY, "oneway": "no"}, True, True),
        ({"access": "no"}, False, False),
        ({"access": "no", "motor_vehicle": "yes"}, True, True),
        ({"vehicle": "yes", "motorcar": "no"}, False, False),
        ({"motor_vehicle:backward": "no"}, True, False),
        ({"access": "private"}, False, False),
        ({"motor_vehicle": "destination"}, False, False),
        ({"highway": "footway"}, False, False),
        ({"surface": "mud"}, False, False),
        ({"maxwidth": "1.2"}, False, False),
        ({"maxheight": "4'6\""}, False, False),
        ({"maxheight": "6'6\"", "maxwidth": "2 m"}, True, True),
        # At noon on a Tuesday.
        ({"motorcar:conditional": "no @ (Mo-Fr 11:00-13:00)"}, False, False),
        ({"motorcar:conditional": "no @ (22:00-06:00)"}, True, True),
        ({"access:conditional": "no @ (Tu)", "motorcar": "yes"}, True, True),
        ({"access:conditional": "no @ (Nov-Mar)"}, False, False),
        ({"access:conditional": "no @ (15 March to 1 November)"}, True, True),
        ({"access:conditional": "no @ winter"}, False, False),
        ({"access:conditional": "no @ (2027 Feb 01-2027 Apr 30)"}, False, False),
        ({"access:conditional": "no @ (2026-02-01 - 2026-04-30)"}, True, True),
        (
            {"access:conditional": 'no @ (Monday-Friday 11-13 "school days"; PH closed)'},
            False,
            False,
        ),
        ({"access:conditional": "no @ (Mo-Fr 07:00-19:00; Tu 07:00-09:00)"}, True, True),
        ({"access:conditional": "no @ (11.00-13.00; 16.00-18.00)"}, False, False),
        ({"access:conditional": "no @ (Mo 07:00-09:00,Tu 11:00-13:00)"}, False, False),
        ({"access:conditional": "no @ (sunset-sunrise)"}, True, True),
        ({"access:conditional": "no @ (weight>7.5 AND 07:00-19:00)"}, True, True),
        ({"vehicle:conditional": "destination @ (Mo-Fr 07:00-19:00)"}, False, False),
        ({"oneway:motor_vehicle:conditional": "-1 @ (07:00-19:00)"}, False, True),
        ({**ONEWAY, "oneway:conditional": "no @ (Tu)"}, True, True),
        (
            {
                "oneway": "reversible",
                "oneway:conditional": "yes @ (5:00-13:00); -1 @ (14:00-22:00)",
            },
            True,
            False,
        ),
        ({"access": "no", "access:conditional": "yes @ (We)"}, False, False),
        ({"hov": "designated"}, False, False),
        ({**ONEWAY, "hov:lanes": "designated|", "bus:lanes": "|designated"}, False, False),
        ({**ONEWAY, "hov:lanes": "designated|yes"}, True, False),
        ({"access": "designated", "psv": "yes"}, False, False),
        ({"access": "minibus"}, False, False),
        ({"ice_road": "yes"}, False, False),
        ({"4wd_only": "yes"}, False, False),
        ({"smoothness": "horrible"}, False, False),
        ({"ford": "yes"}, False, False),
        ({"width": "1.3"}, False, False),
        ({"maxweight": "500 kg"}, False, False),
        ({"access": "no", "access:conditional": "yes @ (Tu)"}, True, True),
        ({"oneway:conditional": "yes @ (07:20-20:00)"}, True, False),
        ({"oneway:conditional": "-1 @ (Mo-Sa 11:30-13:00; PH off)"}, False, True),
    ],
)
def test_a_short_cut_is_taken_only_where_it_is_open(tags, there, back):
    drawing = bypass(tags)
    assert ("X" in drawing.path("ST"), "X" in drawing.path("TS")) == (there, back)


@pytest.mark.parametrize(
    ("node", "passes"),
    [
        ({"barrier": "bollard"}, False),
        ({"barrier": "bollard", "motor_vehicle": "yes"}, True),
        ({"barrier": "cattle_grid"}, True),
        ({"barrier": "height_restrictor", "maxheight": "1.4"}, False),
        ({"barrier": "gate"}, True),
        ({"barrier": "gate", "access:conditional": "no @ (11:00-13:00)"}, False),
        ({"barrier": "gate", "opening_hours": "Mo-Su 08:00-11:00"}, False),
        ({"barrier": "bollard", "motor_vehicle:conditional": "no @ (22:00-06:00)"}, True),
        ({"barrier": "bollard", "motor_vehicle:conditional": "yes @ (Tu)"}, True),
        ({"ford": "yes", "depth": "0.8"}, False),
        ({"barrier": "gate", "access": "private"}, False),
        ({"barrier": "gate", "access": "no"}, False),
    ],
)
def test_barriers(node, passes):
    assert ("X" in bypass(node=node, metres=100).path("ST")) == passes


@pytest.mark.parametrize("node", [{"barrier": "gate"}, {"highway": "traffic_signals"}])
def test_gates_and_signals_cost_time(node):
    plain, slowed = (bypass(node=tags, metres=100).respond("ST").routes[0] for tags in ({}, node))
    assert slowed.distance == pytest.approx(plain.distance)
    assert slowed.duration > plain.duration + 3


@pytest.mark.parametrize("access", ["private", "destination"])
def test_a_restricted_road_serves_a_trips_ends(access):
    drawing = bypass({"access": access})
    assert (drawing.path("S1"), drawing.path("2T")) == ("SA", "BT")
    assert drawing.respond("S1").routes[0].duration < 30


def test_a_road_that_is_shut_for_now_may_be_left_and_is_stopped_short_of():
    shut = {"motor_vehicle:conditional": "no @ (11:00-13:00)"}
    drawing = Drawing(
        "S--------A--B-1-C\n         N  D", {"SA": {}, "AN": {}, "ABC": shut, "BD": shut}
    )
    assert drawing.path("1S") == "BAS"
    assert drawing.respond("S1").waypoints[1].distance == pytest.approx(100, abs=1)
    assert drawing.path("S1", depart_at="2027-03-02T14:00") == "SAB"


def test_a_toll_booth_is_a_toll():
    drawing = bypass(node={"barrier": "toll_booth"}, metres=100)
    assert ["X" in drawing.path("ST", avoid=avoid) for avoid in ([], ["toll"])] == [True, False]


def test_either_side_of_a_bollard_is_reached_from_its_own_end():
    assert bypass(node={"barrier": "bollard"}).path("12") == "ACDB"


@pytest.mark.parametrize(
    ("tags", "forward", "backward"),
    [
        ({}, None, None),
        ({"maxspeed": "50"}, 50, 50),
        ({"maxspeed": "30 mph"}, 48.28, 48.28),
        ({"maxspeed": "none"}, math.inf, math.inf),
        ({"maxspeed": "walk"}, 7, 7),
        ({"maxspeed": "DE:rural"}, 100, 100),
        ({"maxspeed": "signals"}, None, None),
        ({"maxspeed:forward": "70", "maxspeed": "50"}, 70, 50),
    ],
)
def test_legal_limits(tags, forward, backward):
    drawing = Drawing("A-1-2-B", {"AB": tags})
    limits = [drawing.map.speed_limit(drawing.segments(marks)[0]) for marks in ("12", "21")]
    assert [limit and limit * 3.6 for limit in limits] == pytest.approx(
        [forward, backward], abs=0.01
    )


@pytest.mark.parametrize(
    ("highway", "kmh"),
    [("motorway", 100), ("trunk", 80), ("primary", 60), ("tertiary", 40), ("residential", 30)],
)
def test_the_five_classes(highway, kmh):
    route = Drawing("A-1----2-B", {"AB": {"highway": highway}}, metres=200).respond("12").routes[0]
    assert route.distance == pytest.approx(1000, abs=1)
    assert 3.6 * route.distance / route.duration == pytest.approx(kmh, rel=1e-3)


@pytest.mark.parametrize(
    ("centre", "locale", "dearer"),
    [
        (PHOENIX, ("America/Phoenix", "right", "imperial"), "L"),
        (LONDON, ("Europe/London", "left", "imperial"), "R"),
    ],
)
def test_the_locale_comes_from_the_map(centre, locale, dearer):
    drawing = Drawing("L--J--R\n   |\n   |\n   S", "LJ JR SJ", centre=centre)
    info = drawing.map.info
    assert (info.time_zone, info.driving_side, info.units) == locale
    assert max("LR", key=lambda end: drawing.respond("S" + end).routes[0].duration) == dearer


@pytest.mark.parametrize(
    ("kind", "tags"),
    [
        ("toll", {"toll": "yes"}),
        ("motorway", MOTORWAY),
        ("unpaved", {"surface": "compacted"}),
        ("ferry", {"highway": "", "route": "ferry", "duration": "00:02"}),
    ],
)
def test_avoiding_is_a_strong_preference(kind, tags):
    drawing = bypass(tags, metres=300)
    assert "X" in drawing.path("ST")
    assert "X" not in drawing.path("ST", avoid=[kind])
    forced = Drawing("S-A---B-T", {"SA": {}, "AB": tags, "BT": {}}, metres=300).respond(
        "ST", avoid=[kind]
    )
    assert forced.routes[0].unavoided == [kind]
    assert "No route avoids" in forced.warnings[0]


def test_a_heading_makes_turning_round_costly_but_possible():
    drawing = Drawing("A--1-----2--B", "AB")
    ahead, turned = (drawing.respond("12", heading=heading).routes[0] for heading in (90, 270))
    assert turned.distance == pytest.approx(ahead.distance)
    assert turned.duration == pytest.approx(ahead.duration + 60, abs=0.1)


def test_both_ends_on_one_one_way():
    drawing = bypass(ONEWAY)
    assert drawing.path("12") == "X"
    assert drawing.path("21") == "BDCA"


def test_a_place_by_a_cut_off_car_park_goes_to_a_road_that_can_be_reached():
    drawing = Drawing(
        "A--------------B\n\n\n          P-1-Q", {"AB": {}, "PQ": {"highway": "service"}}
    )
    assert drawing.respond("A1").waypoints[1].distance == pytest.approx(60, abs=0.5)


def test_a_house_beside_a_motorway_goes_to_its_street():
    drawing = Drawing("A--------B\n    1    |\n         |\nC--------D", {"AB": MOTORWAY, "BDC": {}})
    assert drawing.respond("A1").waypoints[1].name == "BDC"


def test_islands_have_no_route():
    with pytest.raises(NoRouteError, match="no road or ferry"):
        Drawing("A------B   C------D", "AB CD", metres=1000).respond("AD")


def test_a_place_far_from_any_road():
    with pytest.raises(NoSegmentError, match="no road within 2 km"):
        Drawing("A-B     1", "AB", metres=1000).respond("A1")


def test_stops_make_legs():
    drawing = Drawing(BLOCK, BLOCK_WAYS)
    response = drawing.respond("1E4")
    assert [round(leg.distance) for leg in response.routes[0].legs] == [260, 160]
    assert distance_m(*response.waypoints[1].location[::-1], *drawing.places["E"]) < 0.2


def test_alternatives_are_different_and_sensible():
    picture = """
       E---------------------F
       |                     |
    S--A---------------------B--T
       |                     |
       |                     |
       C---------------------D
       |                     |
       |                     |
       |                     |
       |                     |
       |                     |
       |                     |
       G---------------------H
    """
    drawing = Drawing(picture, "SA AB BT AEFB AC CD DB CGHD", metres=100)
    assert [drawing.letters(route) for route in drawing.respond("ST", alternatives=3).routes] == [
        "SABT",
        "SAEFBT",
        "SACDBT",
    ]
