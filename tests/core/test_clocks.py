"""Clocks that jump, start in 1970 or run a year fast, and receivers that contradict themselves."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as some

from navd.core.gps.receiver import Fix, Receiver
from navd.core.gps.writer import gga, rmc
from navd.core.navigator.events import Bytes, Clock, Resume
from navd.core.navigator.position_source import PositionSource
from navd.core.navigator.timekeeping import TimeAccount
from navd.protocol import Position
from navd.support.times import iso_time
from tests.core.test_trips import BYPASS
from tests.drawing import PRIMARY, Drawing, Ride

NOW, HOUR, YEAR = 1_804_000_000.0, 3600.0, 365 * 86_400.0
STEPS = some.sampled_from([HOUR, -HOUR, 13 * HOUR, -13 * HOUR, 24 * HOUR, YEAR, -YEAR, 39 * YEAR])
SYSTEM_ERRORS = some.one_of(STEPS, some.sampled_from([0.0, 100 - NOW]))


@pytest.fixture(scope="module")
def bypass():
    return Drawing(BYPASS, dict.fromkeys(("SA", "AXB", "BT", "ACDB"), PRIMARY), metres=60)


def is_blocked(ride):
    return len(ride.core.traffic_state.forecast.speeds.live) > 0


def stand(ride, seconds, error_s=0.0):
    for _ in range(seconds):
        ride.time += 1
        fix = Fix(*ride.drawing.places["S"], 0.0, None, None)
        ride.tell(Bytes(ride.time, rmc(ride.time + error_s, fix).decode()))
        ride.wait(0.2)


def blocked_ride(drawing, system_error_s):
    ride = Ride(drawing)
    ride.tell(Clock(ride.time, ride.time + system_error_s))
    ride.command("trip.start", **drawing.params("ST"))
    ride.core.blocked.made_at = {0: ride.time}
    return ride


@settings(max_examples=40)
@given(SYSTEM_ERRORS, some.lists(some.tuples(some.integers(1, 6), STEPS), max_size=3))
def test_a_block_lasts_90_minutes_whatever_the_clocks_do(bypass, system_error_s, faults):
    ride = blocked_ride(bypass, system_error_s)
    made = ride.time
    for seconds, error_s in [(3, 0.0), *faults, (5, 0.0)]:
        stand(ride, seconds, error_s)
        assert is_blocked(ride)
    (block,) = ride.core.resumption().blocks
    assert block.time == pytest.approx(made, abs=1)
    ride.wait(made + 89 * 60 - ride.time)
    assert is_blocked(ride)
    ride.wait(2 * 60)
    assert not is_blocked(ride)


@settings(max_examples=40)
@given(SYSTEM_ERRORS, some.sampled_from([60, 80 * 60, 100 * 60, -YEAR, 0.25 * YEAR]))
def test_a_stored_block_is_settled_by_the_first_fixes(bypass, system_error_s, parked_s):
    before, after = blocked_ride(bypass, 0), Ride(bypass)
    stand(before, 3)
    after.time += parked_s
    after.tell(Clock(after.time, after.time + system_error_s))
    after.tell(
        Resume(
            after.time,
            before.core.source.position,
            None,
            before.core.resumption().blocks,
            "restored",
        )
    )
    stand(after, 3)
    assert is_blocked(after) == (0 < parked_s < 90 * 60)


@given(STEPS, some.integers(1, 3), some.integers(4, 9))
def test_a_few_wrong_fixes_do_not_move_the_time_and_many_do(step_s, few, many):
    clocks = TimeAccount()
    for at, error_s in enumerate([0] * 5 + [step_s] * few + [0] * 2):
        clocks.hear(NOW + at + error_s, at)
        assert clocks.time_at(at) == NOW + at
    for at in range(20, 20 + many):
        clocks.hear(NOW + at + step_s, at)
    assert clocks.time_at(40) == NOW + 40 + step_s


@pytest.mark.parametrize(
    ("system", "gps", "latest"),
    [(NOW, NOW + 39 * YEAR, NOW), (100, NOW + 4 * YEAR, NOW + 4 * YEAR), (NOW, NOW - YEAR, NOW)],
)
def test_which_days_lie_in_the_future(system, gps, latest):
    clocks = TimeAccount()
    clocks.system_lead_s = system
    clocks.hear(gps, 0)
    assert clocks.latest_credible(0) == latest


def northward(second, speed=12.0, course=0.1):
    return Fix(52 + second * 12 / 111_195, 5.0, speed, course, None)


def played(data):
    core = PositionSource(None)
    core.reception.open_log()
    logged = (event for piece in (data, None) for event in core.log_events(piece))
    return [one for event in logged for one in core.handle(event) if isinstance(one, Position)]


@given(STEPS, some.integers(1, 15), some.integers(1, 3))
def test_wrong_times_in_a_log_are_mended(step_s, first, count):
    errors = dict.fromkeys(range(first, first + count), step_s)
    log = b"".join(rmc(NOW + n + errors.get(n, 0), northward(n)) for n in range(20))
    assert [position.time for position in played(log)] == [iso_time(NOW + n) for n in range(20)]


def test_pairs_that_come_again_with_an_earlier_time_are_not_fixes():
    times = [(n + back, n) for n in range(1, 9) for back in (0, -1)]
    log = b"".join(write(NOW + t, northward(n)) for t, n in times for write in (gga, rmc))
    assert [position.time for position in played(log)] == [iso_time(NOW + n) for n in range(1, 9)]


@pytest.mark.parametrize("stated", [{"speed": 0.0}, {"speed": 43.2}, {"course": 180.0}])
def test_a_value_that_the_fixes_contradict_is_dropped(stated):
    log = b"".join(rmc(NOW + n, northward(n, **stated)) for n in range(12))
    last = Receiver().feed(log)[-1].fix
    assert (last.speed, (last.course + 90) % 360) == pytest.approx((12, 90), abs=0.2)


def test_one_jump_does_not_discredit_a_sound_receiver():
    fixes = [northward(n, 12 + n % 2 / 10) for n in range(12)]
    fixes[8] = fixes[8]._replace(lon=5.0005)
    cycles = Receiver().feed(b"".join(rmc(NOW + n, fix) for n, fix in enumerate(fixes)))
    assert not any(cycle.fix.is_derived for cycle in cycles)
