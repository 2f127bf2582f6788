"""Faults that drivers have reported of other navigators, and the commands of a trip."""

import itertools

import pytest

from navd.core.navigator.events import Clock, Resume
from navd.protocol import Position, Progress, Prompt, TripEvent
from navd.support.errors import NavdError, NoRouteError
from navd.support.rpc import parse_params
from tests.core.test_matching import shifted
from tests.drawing import LONDON, MOTORWAY, ONEWAY, PRIMARY, RAMP, Drawing, Ride
from tests.helpers import reports_of, tiles_of

LADDER = """
          F-G-------H---------I---------Z
          | |       |         |
          | |       |         |
          | |       |         |
A---1-----B-C-------D---------E---------Y
"""
BYPASS = """
S--------A-------1-----------X---------B--------T
         |                             |
         |                             |
         |                             |
         C---------------2-------------D
"""


def is_reroute(message):
    return isinstance(message, TripEvent) and message.event == "rerouted"


@pytest.fixture(scope="module")
def ladder():
    return Drawing(
        LADDER, {"ABCDEY": {}, "BF": PRIMARY, "FGHIZ": PRIMARY, "CG": {}, "DH": {}, "EI": {}}
    )


@pytest.fixture(scope="module")
def bypass():
    return Drawing(
        BYPASS, {"SA": PRIMARY, "AXB": PRIMARY, "BT": PRIMARY, "ACDB": PRIMARY}, metres=60
    )


@pytest.mark.parametrize("seed", range(5))
def test_after_a_missed_turn_the_new_route_starts_ahead(ladder, seed):
    ride = Ride(ladder, error_m=3, seed=seed)
    ride.start("AZ")
    ride.drive("ABCDHIZ", 14)
    assert ride.events == ["started", "rerouted", "arrived"]
    assert ride.routes[0].endswith("BFGHIZ")
    assert ride.routes[1].removeprefix("C") == "DHIZ"
    assert ride.metres_to("B", is_reroute) < 4 * 14


def test_an_ignored_turn_round_is_not_said_again_and_again():
    ride = Ride(Drawing("Z----A--1------B----------C----------D----------E", "ZABCDE", metres=40))
    ride.drive("A1")
    ride.command("trip.start", to=ride.drawing.place("Z"))
    ride.drive("1BCDE")
    assert sum("turn round" in text.lower() for text in ride.prompts) in (1, 2)


def test_a_driver_in_a_cul_de_sac_is_not_sent_to_its_end():
    ride = Ride(
        Drawing(
            "A------B----------Z\n       |\n       1\n" + "       |\n" * 12 + "       E",
            "ABZ BE",
            metres=40,
        )
    )
    ride.start("AZ")
    ride.drive("AB1", 8)
    assert ride.routes[1] == "BZ"
    assert ride.progress.maneuver.modifier == "uturn"


def test_driving_backwards_along_the_route_is_off_route(bypass):
    ride = Ride(bypass)
    ride.start("ST")
    ride.drive("SA1")
    ride.drive("1A")
    assert ride.events[:2] == ["started", "rerouted"]
    assert ride.metres_to("1", is_reroute) < 80


@pytest.mark.parametrize("seed", range(5))
def test_a_parallel_service_road_is_off_route(seed):
    picture = "A---------B" + "-" * 60 + "C---Z\n            E" + "-" * 56 + "F"
    ride = Ride(
        Drawing(picture, {"ABCZ": PRIMARY, "BEFC": {"highway": "service"}}, metres=15),
        error_m=3,
        seed=seed,
    )
    ride.start("AZ")
    ride.drive("ABEFCZ", 10)
    assert (ride.roads, ride.events[-1]) == (["ABCZ", "BEFC", "ABCZ"], "arrived")
    assert ride.metres_to("B", is_reroute) < 200


@pytest.mark.parametrize("has_speed", [True, False])
def test_a_parked_car_with_drifting_fixes_never_reroutes(ladder, has_speed):
    ride = Ride(ladder, error_m=8)
    ride.start("AZ")
    ride.drive("AB")
    ride.stand("B", 600, lambda fix: fix if has_speed else fix._replace(speed=None, course=None))
    assert ride.events == ["started"]


def test_neither_a_stop_at_a_junction_nor_one_bad_fix_reroutes(ladder):
    ride, count = Ride(ladder, error_m=4), itertools.count()
    ride.start("AZ")
    ride.drive(
        "ABFGHIZ",
        stops="BG",
        change=lambda fix: shifted(25, -25)(fix) if next(count) % 17 == 16 else fix,
    )
    assert ride.events == ["started", "arrived"]


def test_a_reroute_that_fails_keeps_the_old_route():
    ride = Ride(
        Drawing(
            "A------B----------Z\n       |\n" + "       |\n" * 12 + "       E",
            {"ABZ": {}, "BE": ONEWAY},
            metres=100,
        )
    )
    ride.start("AZ")
    ride.drive("ABE", until=lambda: len(ride.of(Position)) > 170)
    trip = ride.core.trip.describe()
    assert (ride.events, ride.drawing.letters(trip.route)[-2:], trip.progress.on_route) == (
        ["started"],
        "BZ",
        False,
    )
    assert "no route" in trip.problem
    ride.drive("EBZ", until=lambda: ride.progress.on_route)
    assert ride.progress.problem is None


@pytest.mark.parametrize("seed", range(4))
def test_a_trip_to_a_disconnected_car_park_reroutes_like_any_other(seed):
    picture = """
        A-------B--------------C
                |              |
                |              |
                |              |
                D--------------E

                        P-2-Q
        """
    ride = Ride(Drawing(picture, "ABC BD CED PQ", metres=30), seed=seed)
    ride.start("A2")
    ride.drive("ABC", until=lambda: "rerouted" in ride.events)
    assert ride.progress.problem is None
    assert [route[:2] for route in ride.routes[1:]] == ["CE"]


def test_an_exit_in_a_tunnel_is_announced_and_estimates_end_no_trip():
    ways = {"AB": MOTORWAY, "BCD": {**MOTORWAY, "tunnel": "yes"}, "CZ": {**RAMP, "tunnel": "yes"}}
    ride = Ride(
        Drawing(
            "A------1-B--------------------C------------D\n                                      Z",
            ways,
            metres=80,
        )
    )
    ride.start("AZ")
    ride.sensors = lambda speed, _: (speed, None)
    ride.drive("A1BCZ", 27, blind="1BC", until=lambda: ride.of(Position)[-1].road.name == "CZ")
    # The speedometer's scale is not known yet, so at the exit the position is too doubtful.
    warning = Prompt("In 600 metres, take the exit on the right onto CZ.", "en")
    assert 500 < ride.metres_to("C", lambda message: message == warning) < 700
    ride.wait(200)
    assert ride.events == ["started"]


def test_a_wild_fix_at_the_destination_ends_no_trip(bypass):
    ride, count = Ride(bypass), itertools.count()
    ride.start("ST")
    there = dict(zip(("lat", "lon"), bypass.places["T"], strict=True))
    ride.drive("SA", change=lambda fix: fix._replace(**there) if next(count) in (20, 21) else fix)
    assert ride.events == ["started"]


def test_a_stop_that_was_passed_closely_counts_during_a_reroute():
    drawing = Drawing(
        "A-------B-----------------C-------Z\n        |                "
        " |\n        G-----------------H\n        E--------1--------F",
        "ABCZ BGE GH EF FHC",
    )
    ride = Ride(drawing)
    ride.start("A1Z")
    ride.drive("ABGHCZ")
    assert [event for event in ride.events if event != "rerouted"] == [
        "started",
        "stop_reached",
        "arrived",
    ]
    assert "rerouted" in ride.events


def test_stray_fixes_on_the_way_do_not_make_a_stop_count_from_another_street():
    drawing = Drawing(
        """
        A-------B---------------C
                |               |
                D    E--1-------F--------Z
        """,
        "ABCFZ BD EF",
    )
    ride, seconds = Ride(drawing), itertools.count()
    ride.start("A1Z")
    ride.drive("AB")
    ride.drive("BD", speed=8.0, until=lambda: not ride.progress.on_route or next(seconds) > 5)
    assert not ride.progress.on_route
    ride.drive("BCF")
    assert ride.events == ["started"]


def test_a_route_that_crosses_itself_does_not_skip_ahead():
    picture = """
              D-----1-----C
              |           |
              |           |
    A---------X-----------B
              |
              Z
    """
    drawing = Drawing(picture, {"AXBCD": ONEWAY, "DXZ": ONEWAY}, metres=40)
    ride = Ride(drawing, error_m=3)
    ride.start("A1Z")
    ride.drive("AXBCDXZ")
    left = [progress.distance_remaining for progress in ride.of(Progress)]
    assert ride.events == ["started", "stop_reached", "arrived"]
    assert max(before - after for before, after in itertools.pairwise(left)) < 40


def test_an_outage_on_a_winding_route_is_no_reason_to_reroute():
    picture = """
    A-------1---B-----------C
                            |
    Z---------2-------------D
    """
    ride = Ride(Drawing(picture, "AB BC CD DZ", metres=40))
    ride.start("AZ")
    ride.drive("A1BCD2Z", blind="1BCD")
    assert ride.events == ["started", "arrived"]


def test_drift_onto_a_later_part_of_the_route_is_no_reason_to_reroute():
    picture = """
    E--------------------------------------------------------1---D



    A---2----X--B------------------------------------------------C
                P------------------------------------------Q

                                                           Z
    """
    drawing = Drawing(picture, {"AX": ONEWAY, "XBCDEA": ONEWAY, "XPQZ": ONEWAY}, metres=6)
    ride = Ride(drawing)
    ride.start("21Z")
    ride.drive("2XBCDEAXPQZ", speed=8, change=lambda fix: fix._replace(lat=fix.lat - 5e-5))
    assert ride.roads.count("XPQZ") == 2
    assert not any(progress.problem for progress in ride.of(Progress))
    assert ride.events == ["started", "stop_reached", "arrived"]


ROADSIDE = """
A-------------------3-----------------B
M-------------------2-----------------N
C-------------------1-----------------D
"""


@pytest.mark.parametrize(("marks", "arrives"), [("A3", True), ("MN", False)])
def test_parking_across_from_the_destination_is_arrival_but_not_on_a_motorway(marks, arrives):
    ride = Ride(Drawing(ROADSIDE, {"ABNDC": {}, "MN": MOTORWAY}))
    ride.start(marks[0] + "1")
    ride.drive(marks, 12 if arrives else 30)
    ride.stand(marks[-1], 100)
    assert "arrived" not in ride.events
    ride.stand(marks[-1], 60)
    assert ("arrived" in ride.events) == arrives


def report(ride, marks, level):
    segments = [] if level is None else ride.drawing.segments(marks)
    ride.tell(tiles_of(ride.drawing.map, reports_of(segments, level or "jam"), ride.time))


def test_traffic_changes_the_route_only_for_a_real_saving_and_not_back(bypass):
    ride = Ride(bypass)
    ride.start("ST")
    before = ride.progress.duration_remaining
    report(ride, "1X", "general")
    assert ride.events == ["started"]
    assert ride.progress.duration_remaining > before + 30
    assert [jam.level for jam in ride.progress.jams] == ["general"]
    report(ride, "1X", "jam")
    saving = ride.of(TripEvent)[-1].saving
    assert (ride.routes[1][-5:], ride.of(TripEvent)[-1].reason) == ("ACDBT", "traffic")
    assert f"saves {round(saving / 60)} minutes" in ride.prompts[-1]
    report(ride, "1X", None)
    ride.drive("SACDBT")
    assert ride.events == ["started", "rerouted", "arrived"]


def test_a_closure_ahead_always_reroutes(bypass):
    ride = Ride(bypass)
    ride.start("ST")
    report(ride, "1X", "jam")
    report(ride, "2D", "closed")
    assert [
        (event.reason, bypass.letters(event.route)[-4:]) for event in ride.of(TripEvent)[1:]
    ] == [("traffic", "CDBT"), ("closure", "AXBT")]


def test_a_trip_from_a_named_start_goes_round_a_closure_from_the_car(bypass):
    ride = Ride(bypass)
    ride.command("trip.start", **bypass.params("ST"))
    ride.drive("SA", until=lambda: ride.progress.distance_remaining < 2600)
    report(ride, "1X", "closed")
    assert (ride.routes, ride.of(TripEvent)[-1].reason) == (["SAXBT", "ACDBT"], "closure")


def test_a_trip_from_a_named_start_does_not_begin_again_after_its_stop(bypass):
    ride = Ride(bypass)
    ride.command("trip.start", **bypass.params("SBA"))
    ride.drive("SAXBDCA", speed=9.0)
    assert ride.events == ["started", "stop_reached", "arrived"]


def test_a_trip_started_before_the_first_fix_waits_for_it(bypass):
    ride = Ride(bypass)
    ride.command("trip.start", to=bypass.place("T"))
    assert (ride.core.trip.describe().state, ride.routes) == ("waiting", [])
    ride.drive("SAXBT")
    assert (ride.routes[0][-4:], ride.events) == ("AXBT", ["started", "arrived"])


def test_adding_and_skipping_a_stop_and_choosing_an_alternative(bypass):
    ride = Ride(bypass)
    ride.start("ST")
    ride.command("trip.add_stop", place=bypass.place("2"))
    ride.command("trip.skip_stop")
    with pytest.raises(NavdError, match="no stop to skip"):
        ride.command("trip.skip_stop")
    ride.start("ST", alternatives=1)
    ride.command("trip.choose", alternative=0)
    ride.drive("SACDBT")
    assert ["X" in route for route in ride.routes] == [True, False, True, True, False]
    assert ride.events[-2:] == ["rerouted", "arrived"]


def test_the_road_ahead_is_blocked(bypass):
    ride = Ride(bypass)
    ride.start("ST")
    ride.drive("SA1")
    ride.command("trip.blocked")
    assert ride.routes[-1] == "ACDBT"
    ride.drive("1ACD")
    with pytest.raises(NoRouteError):
        ride.command("trip.blocked")
    ride.drive("DBT")
    assert ride.events == ["started", "rerouted", "arrived"]


def test_a_waiting_trip_takes_the_nearest_of_a_kind_and_its_alternatives_at_the_first_fix():
    ways = {"SA": PRIMARY, "AXB": PRIMARY, "BT": PRIMARY, "ACDB": PRIMARY}
    pumps = {mark: {"amenity": "fuel", "name": mark} for mark in "ST"}
    drawing = Drawing(BYPASS, ways, pumps, metres=60)
    for here, nearest in ("AS", "BT"):
        ride = Ride(drawing)
        ride.command("trip.start", to="fuel")
        ride.stand(here, 2)
        assert ride.of(TripEvent)[0].to.name == nearest
    ride = Ride(drawing)
    ride.command("trip.start", to=drawing.place("T"), alternatives=1)
    ride.stand("S", 2)
    assert len(ride.core.trip.describe().alternatives) == 1


def test_a_trip_that_a_new_map_cannot_serve_is_said_to_wait(bypass):
    ride, elsewhere = Ride(bypass), Ride(Drawing("A--B", "AB", centre=LONDON))
    ride.start("ST")
    elsewhere.tell(Resume(0, ride.core.source.position, ride.core.trip.itinerary, (), "new_map"))
    (event,) = elsewhere.of(TripEvent)
    assert (event.event, event.reason, event.route) == ("rerouted", "new_map", None)


def test_progress_shows_the_limit_ahead():
    ride = Ride(
        Drawing("A-----B-----C", {"AB": {"maxspeed": "70"}, "BC": {"maxspeed": "36"}}, metres=100),
        error_m=0,
    )
    ride.start("AC")
    assert [(round(change.start), change.speed_limit) for change in ride.progress.speed_limits] == [
        (600, 10.0)
    ]


def test_a_closure_with_no_way_round_is_said_once_and_shown():
    ride = Ride(Drawing("S--A--1-2--B--T", "SA AB BT", metres=100))
    ride.start("ST")
    report(ride, "12", "closed")
    ride.drive("SA")
    assert ride.prompts.count("The road ahead is closed, and there is no way round.") == 1
    assert ([jam.level for jam in ride.progress.jams], ride.events) == (["closed"], ["started"])
    assert "closed roads" in ride.progress.problem
    response = ride.core.context(ride.time).route(parse_params("route", ride.drawing.params("S1")))
    assert response.warnings == ["The route starts or ends on a closed road."]


@pytest.mark.parametrize("reason", ["restored", "new_map"])
def test_a_trip_resumes_through_a_closure_with_no_way_round(reason):
    drawing = Drawing("S--3-----A--1-2--B--T", "SA AB BT", metres=100)
    before, ride = Ride(drawing), Ride(drawing)
    before.start("ST")
    report(ride, "12", "closed")
    ride.tell(
        Resume(ride.time, before.core.source.position, before.core.trip.itinerary, (), reason)
    )
    assert ride.core.trip.describe().state == "guiding"
    ride.drive("3A", 5)
    assert ride.prompts.count("The road ahead is closed, and there is no way round.") == 1


@pytest.mark.parametrize("has_had_a_fix", [False, True])
def test_a_fast_system_clock_ends_no_block(bypass, has_had_a_fix):
    before, ride = Ride(bypass), Ride(bypass)
    before.start("ST")
    before.core.blocked.made_at = {0: before.core.now}
    ride.tell(Clock(ride.time, ride.time + 7200))
    lead_s = before.core.clocks.gps_lead_s if has_had_a_fix else None
    ride.tell(Resume(ride.time, None, None, before.core.resumption().blocks, "new_map", lead_s))
    assert ride.core.clocks.time_at(ride.time) == ride.time + (0 if has_had_a_fix else 7200)
    ride.stand("S", 3)
    assert len(ride.core.traffic_state.forecast.speeds.live) == 1
