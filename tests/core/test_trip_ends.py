"""Where trips start and end, ferries, and vehicles that do not fit."""

import itertools

import pytest

from navd.protocol import Progress, Vehicle
from navd.support.errors import NavdError, NoRouteError
from tests.core.test_trips import BYPASS
from tests.drawing import ONEWAY, PRIMARY, Drawing, Ride
from tests.maps.test_rules import bypass

FERRY = {"highway": "", "route": "ferry", "duration": "00:05"}


@pytest.mark.parametrize(
    ("tags", "node", "fits", "too_big"),
    [
        ({"maxheight": "9'6\""}, {}, {"height": 2.8}, {"height": 3.0}),
        ({"maxwidth": "2,1 m"}, {}, {"width": 2.1}, {"width": 2.3}),
        ({"maxlength": "6"}, {}, {"height": 7}, {"length": 7}),
        ({"maxweight": "3.5"}, {}, {"weight_kg": 3500}, {"weight_kg": 4200}),
        ({"access:conditional": "no @ (weight>3.5)"}, {}, {"weight_kg": 3000}, {"weight_kg": 4200}),
        ({}, {"barrier": "height_restrictor", "maxheight": "2.2"}, {"height": 2}, {"height": 2.5}),
    ],
)
@pytest.mark.parametrize("algorithm", ["layered", "dijkstra"])
def test_a_vehicle_keeps_to_roads_that_it_fits(tags, node, fits, too_big, algorithm):
    drawing = bypass(tags, node)
    assert [
        "X" in drawing.path("ST", vehicle=size, algorithm=algorithm)
        for size in (None, fits, too_big)
    ] == [True, True, False]


def test_the_configs_vehicle_holds_for_a_trip_and_a_request_overrides_it():
    ride = Ride(bypass({"maxheight": "2.5"}), vehicle=Vehicle(height=3))
    ride.start("ST")
    ride.start("ST", vehicle={"height": 2.4})
    ride.start("ST", vehicle={"width": 2.4})
    assert ["X" in route for route in ride.routes] == [False, True, False]


def test_a_vehicle_that_fits_no_way_is_told_so():
    drawing = Drawing("A--B1C--------D", {"AB": {}, "BC": {"maxheight": "2"}, "CD": {}}, metres=100)
    assert drawing.respond("A1", vehicle={"height": 3}).waypoints[1].distance == pytest.approx(
        100, abs=1
    )
    with pytest.raises(NoRouteError, match="too high"):
        drawing.respond("AD", vehicle={"height": 3})


def test_timed_limits_and_rules_that_cannot_be_read():
    tags = {"maxspeed": "70", "maxspeed:conditional": "30 @ (Sep-Jun 07:00-17:00); 50 @ wet"}
    drawing = Drawing("A--B", {"AB": tags})
    limits = [
        drawing.map.speed_limit(0, drawing.time(f"2027-{when}"))
        for when in ("03-02T12:00", "03-02T18:00", "07-02T12:00")
    ]
    assert [3.6 * limit for limit in limits] == pytest.approx([30, 70, 70])
    assert list(drawing.map.info.dropped.values()) == [1]


@pytest.mark.parametrize(
    "tags", [{"tracktype": "grade5"}, {"surface": "gravel;ground"}, {"surface": "dirt/sand"}]
)
def test_unpaved_roads(tags):
    assert "X" not in bypass(tags, metres=300).path("ST", avoid=["unpaved"])


def test_a_toll_for_trucks_is_none_for_cars():
    assert "X" in bypass(node={"highway": "toll_gantry", "toll:hgv": "yes"}).path(
        "ST", avoid=["toll"]
    )


def test_fords_and_private_ends_are_named():
    drawing = Drawing("A-F-B-1-C", {"AFB": {}, "BC": {"access": "private"}}, {"F": {"ford": "yes"}})
    assert drawing.respond("A1").warnings == [
        "The destination is on a private road.",
        "The route crosses a ford on AFB.",
    ]
    ride = Ride(drawing)
    ride.start("A1")
    assert "The destination is on a private road." in ride.prompts


def test_a_place_above_a_tunnel_is_reached_by_its_street_and_on_its_side():
    drawing = Drawing("  C------D\nA-B----1----E", {"AB": {}, "BE": {"tunnel": "yes"}, "BCD": {}})
    arrival = drawing.respond("A1").routes[0].legs[0].steps[-1]
    assert (arrival.name, arrival.maneuver.modifier) == ("BCD", "right")
    assert drawing.respond("1A").waypoints[0].name == "BCD"
    assert drawing.respond("1A", heading=270).waypoints[0].name == "BE"


def test_stops_a_few_metres_apart_are_reached_together():
    assert Drawing("A" + 30 * "-" + "21" + 30 * "-" + "B", "AB", metres=5).turns("A12B") == []


@pytest.mark.parametrize(
    ("signals", "arrives"), [({"X": {"highway": "traffic_signals"}}, False), ({}, True)]
)
def test_a_red_light_is_not_arrival(signals, arrives):
    ride = Ride(Drawing("A" + 30 * "-" + "1X-2B", {"AXB": {}}, signals, metres=10))
    ride.start("A2")
    ride.drive("A1")
    ride.stand("1", 40)
    assert ("arrived" in ride.events) == arrives


def test_backing_out_is_no_wrong_turn_but_driving_off_is():
    drawing = Drawing("A-------2-1------------B", "AB", metres=10)
    for marks, speed, events in (("12", 2, ["started"]), ("1A", 8, ["started", "rerouted"])):
        ride = Ride(drawing)
        ride.start("1B")
        ride.drive(marks, speed)
        assert ride.events[:2] == events
    assert "The route has changed." in ride.prompts


def test_a_chosen_route_survives_a_detour():
    picture = "    L-M  P" + 30 * "-" + "Q\n\n\nS---A-B--C" + 30 * "-" + "D--T"
    ride = Ride(
        Drawing(
            picture,
            {"SABC": {}, "ALMB": ONEWAY, "CD": PRIMARY, "CPQD": PRIMARY, "DT": {}},
            metres=50,
        )
    )
    ride.start("ST", alternatives=1)
    ride.command("trip.choose", alternative=0)
    ride.drive("SALMB")
    assert ride.routes[-1].endswith("MBCPQDT")


@pytest.fixture(scope="module")
def sound():
    picture = (
        "  L"
        + 20 * "-"
        + "M\n     1"
        + 25 * " "
        + "2\n\nA-B-C"
        + 35 * "-"
        + "D---E\n"
        + 30 * " "
        + "3"
    )
    return Drawing(picture, {"ABC": {}, "BLM": {}, "CD": FERRY, "DE": {}}, metres=40)


def test_a_car_stays_on_its_ferry_until_it_lands(sound):
    ride = Ride(sound)
    ride.start("AE")
    ride.drive("AC12DE", 7)
    assert ride.events == ["started", "arrived"]
    left = [progress.distance_remaining for progress in ride.of(Progress)]
    assert max(before - after for before, after in itertools.pairwise(left)) < 60


def test_no_trip_ends_part_of_the_way_along_a_ferry(sound):
    assert sound.respond("A3").waypoints[1].name == "BLM"


def test_a_car_deck_with_no_sky_claims_no_saving(sound):
    ride = Ride(sound)
    ride.start("AE")
    ride.drive("AC")
    ride.wait(320)
    ride.stand("D", 5)
    assert ride.events == ["started"]
    assert ride.progress.distance_remaining < 200


@pytest.mark.parametrize(
    ("tags", "sails"),
    [
        ({"route": "shuttle_train", "bicycle": "yes"}, True),
        ({"foot": "no"}, True),
        ({"ferry": "footway"}, False),
    ],
)
def test_which_ferries_take_cars(tags, sails):
    assert ("X" in bypass({**FERRY, **tags}, metres=1000).path("ST")) == sails


def test_a_ferry_on_a_relation_and_a_change_of_ferries():
    ways = {"AB": {}, "BC": {"highway": ""}, "CX": {}, "CD": FERRY, "DE": {}}
    drawing = Drawing(
        "A-B---C---D-E\n      X",
        ways,
        metres=300,
        relations=[({"type": "route", **FERRY, "name": "Line"}, [("BC", "")])],
    )
    assert [(step.mode, step.name) for step in drawing.steps("AE")] == [
        ("ferry", "BC"),
        ("ferry", "CD"),
        ("driving", "DE"),
    ]


def test_a_block_can_be_undone_once():
    ride = Ride(Drawing(BYPASS, dict.fromkeys(("SA", "AXB", "BT", "ACDB"), PRIMARY), metres=60))
    ride.start("ST")
    ride.drive("SA1")
    ride.command("trip.blocked")
    ride.command("trip.undo")
    assert ride.routes[-2:] == ["ACDBT", "XBT"] and not ride.core.resumption().blocks
    with pytest.raises(NavdError, match="nothing to undo"):
        ride.command("trip.undo")
