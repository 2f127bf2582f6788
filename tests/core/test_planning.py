"""Routes are asked for as outputs, and the car drives on while they are planned."""

import pytest

from navd import protocol
from navd.core.navigator import events
from navd.core.navigator.outputs import Reply, RouteWanted, Save
from navd.core.routing.options import RouteOptions, metric_of
from navd.protocol import Position, Progress
from navd.support.errors import NoSegmentError
from tests.drawing import PRIMARY, Drawing, Ride

LADDER = """
    S---A---B-C-D-------E
        |   | | |       |
        F---G-H-I-------J-T
"""


@pytest.fixture(scope="module")
def ladder():
    ways = {name: {} for name in ("SABCDE", "AF", "BG", "CH", "DI", "EJ")}
    return Drawing(LADDER, ways | {"FGHIJT": PRIMARY}, metres=40)


def replies(ride):
    return [output for output in ride.outputs if isinstance(output, Reply)]


def test_positions_flow_while_a_trip_is_planned(ladder):
    ride = Ride(ladder)
    ride.planning_s = 6
    ride.start("ST")
    assert isinstance(ride.outputs[-1], RouteWanted) and ride.core.trip is None
    ride.drive("SAFGHIJT")
    kinds = [type(message) for message, _ in ride.said]
    assert kinds[: kinds.index(Progress)].count(Position) == 8
    assert ride.events == ["started", "arrived"]
    assert ride.of(Progress)[0].distance_to_maneuver < 150  # the car had driven on


@pytest.mark.parametrize("planning_s", [4, 8])
def test_no_route_is_given_that_the_car_has_outrun(ladder, planning_s):
    ride = Ride(ladder)
    ride.start("ST")
    ride.planning_s = planning_s
    ride.drive("SABCDEJT")
    assert ride.events[-1] == "arrived" and "rerouted" in ride.events
    said = [message for message, _ in ride.said]
    for at, message in enumerate(said):
        if isinstance(message, protocol.TripEvent) and message.event == "rerouted":
            assert [later for later in said[at:] if isinstance(later, Progress)][1].on_route
            place = ride.said[at][1]
            first_turn = message.route.legs[0].steps[1].maneuver.location
            assert first_turn[0] >= place[1] - 2e-4  # it lies ahead, to the east


def test_commands_keep_their_order_and_each_gets_a_reply(ladder):
    ride = Ride(ladder)
    ride.planning_s = 2
    ride.start("ST")
    ride.command("trip.add_stop", place={"lat": 0, "lon": 0})
    ride.command("trip.add_stop", place=ladder.place("D"))
    ride.command("trip.stop")
    assert not replies(ride)
    ride.stand("S", 12)
    started, refused, added, stopped = replies(ride)
    assert (started.result.via, len(added.result.via), stopped) == ([], 1, Reply())
    assert isinstance(refused.error, NoSegmentError)
    assert ride.events == ["started", "rerouted", "stopped"]
    saved = [one.value for one in ride.outputs if isinstance(one, Save) and one.name == "trip"]
    assert saved[-1] is None


def test_a_reroute_is_dropped_when_the_trip_ends_first(ladder):
    ride = Ride(ladder)
    ride.start("ST")
    ride.planning_s = 5
    ride.drive("SABC", until=lambda: ride.core.trip.wanted)
    ride.command("trip.stop")
    ride.stand("B", 8)
    assert ride.events == ["started", "stopped"]


def test_an_arrival_counts_though_a_command_is_being_planned(ladder):
    ride = Ride(ladder)
    ride.start("SD")
    ride.drive("SABC")
    ride.planning_s = 25
    ride.command("trip.add_stop", place={"lat": 0, "lon": 0})
    ride.drive("CDEJ")
    assert ride.events == ["started", "arrived"]


def test_guidance_goes_on_while_a_block_is_undone(ladder):
    ride = Ride(ladder)
    ride.start("AT")
    ride.command("trip.blocked")
    ride.planning_s, before = 4, len(ride.of(Progress))
    ride.command("trip.undo")
    ride.stand("A", 3)
    assert len(ride.of(Progress)) == before + 3


def test_the_core_has_an_event_for_each_command():
    assert {*events.COMMANDS} == {*protocol.TRIP_COMMANDS, *protocol.PLACE_COMMANDS, "settings.set"}


def test_options_that_cost_alike_are_one_key():
    def options(**given):
        return RouteOptions.of(protocol.RouteParams("x", **given))

    one, other = options(avoid=("tolls", "ferry")), options(avoid=("ferries", "toll"))
    assert len({one, other, options(avoid=("toll",))}) == 2
    assert metric_of(options(alternatives=True, geometries="geojson")) == options()
