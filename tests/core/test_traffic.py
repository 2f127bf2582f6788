"""Speeds over time: levels, fading, profiles, road keys and learning."""

from datetime import datetime

import numpy as np
import pytest

from navd.core.evidence.stated_speeds import KEPT_DAYS
from navd.core.navigator import events
from navd.core.settings import Congestion
from navd.core.traffic.codes import CODE_MPS, code_of
from navd.core.traffic.profiles import combined, profiles_from_table
from navd.core.traffic.reader import read_profiles
from navd.core.traffic.road_keys import keys_of, locate
from navd.core.traffic.week import DAY_S
from navd.daemon.learning import LearnedSpeeds
from navd.daemon.state import StateFolder
from navd.history.store import History
from navd.protocol import Traffic
from navd.support.errors import NoRouteError
from navd.support.rpc import parse_params
from tests.drawing import ONEWAY, PRIMARY, Drawing, Ride
from tests.helpers import reports_of, tiles_of
from tools.bench.traffic.forecasts import errors


@pytest.fixture(scope="module")
def street():
    """At 60 km/h, 1 to 2 is 6 s, and A to B is 60 s."""
    return Drawing("S-A-12------B-T", {"SA": PRIMARY, "AB": PRIMARY, "BT": PRIMARY}, metres=100)


def seconds(ride, marks="12", **more):
    return (
        ride.core.context(ride.time)
        .route(parse_params("route", ride.drawing.params(marks, **more)))
        .routes[0]
        .duration
    )


def jammed(street, level, **config):
    ride = Ride(street, **config)
    ride.tell(tiles_of(street.map, reports_of(street.segments("12"), level), ride.time))
    return ride


def profiles_of(street, folder, observations):
    history, now = History(folder, street.map), street.time("2028-01-01")
    times, kmh = np.array([(street.time(when), speed) for when, speed in observations]).T
    history.add(np.repeat(street.segments("12"), len(times)), times, code_of(kmh / 3.6), now)
    return {tile: history.profiles_file(tile, now) for tile in history.tiles()}


def usual_kmh(street, profiles, when):
    ride = Ride(street)
    ride.tell(tiles_of(street.map, reports_of([], "jam"), ride.time, profiles))
    return 360 / seconds(ride, depart_at=when)


@pytest.mark.parametrize(
    ("level", "share"), [("unobstructed", 1), ("general", 0.7), ("jam", 0.2), ("heavy_jam", 0.08)]
)
def test_a_level_scales_one_direction(street, level, share):
    ride = jammed(street, level)
    assert (seconds(ride), seconds(ride, "21")) == pytest.approx((6 / share, 6), rel=0.01)


def test_the_papers_zero_closes_a_road_but_strands_no_car_on_it(street):
    ride = jammed(street, "heavy_jam", congestion=Congestion(heavy_jam=0))
    with pytest.raises(NoRouteError, match="closed roads"):
        seconds(ride, "ST")
    assert seconds(ride, "1T") < 900


def test_a_report_fades_along_the_trip(street):
    ride = jammed(street, "jam")
    later = [
        seconds(ride, depart_at=f"2027-03-02T{clock}")
        for clock in ("12:00", "12:20", "13:00", "13:40")
    ]
    assert later == sorted(set(later), reverse=True)
    assert later[-1] == pytest.approx(6, rel=0.01)


def test_live_then_historical_as_reports_age(street, folder):
    ride, profiles = Ride(street), profiles_of(street, folder, [("2027-02-23T12:20", 30)])
    ride.tell(tiles_of(street.map, reports_of(street.segments("12"), "jam"), ride.time, profiles))
    ride.wait(14 * 60)
    assert ride.core.traffic(ride.time).mode == "live"
    ride.wait(2 * 60)
    assert [traffic.mode for traffic in ride.of(Traffic)] == ["live", "historical"]
    assert seconds(ride) == pytest.approx(12, rel=0.02)


def test_reports_from_before_a_boot_wait_for_a_clock(street):
    ride = Ride(street)
    tiles = tiles_of(street.map, reports_of(street.segments("12"), "jam"), ride.time)
    ride.tell(
        events.Tiles(
            ride.time,
            tiles.receipt,
            tiles.files,
            tiles.received._replace(uptime=None, gps_time=ride.time - 60),
        )
    )
    assert ride.core.traffic(ride.time).mode == "free_flow"
    ride.stand("S", 2)
    assert ride.core.traffic(ride.time).mode == "live"


def test_profiles_share_like_days_and_leave_the_rest_free(street, folder):
    days = [(f"2027-02-{day}T08:05", 20) for day in (15, 16, 17, 22, 23)]
    profiles = profiles_of(street, folder, days)
    found = [
        usual_kmh(street, profiles, f"2027-03-{when}")
        for when in ("03T08:05", "05T08:05", "06T08:05", "03T11:00")
    ]
    assert found == pytest.approx([20, 20, 60, 60], rel=0.05)


def test_a_weekday_with_a_habit_of_its_own_keeps_it(street, folder):
    days = [
        (f"2027-02-{day}T08:05", 10 if day in (16, 23) else 50)
        for day in (*range(15, 20), *range(22, 27))
    ]
    profiles = profiles_of(street, folder, days)
    assert [
        usual_kmh(street, profiles, f"2027-03-0{day}T08:05") for day in (2, 3)
    ] == pytest.approx([10, 50], rel=0.05)


def test_profiles_keep_local_time_across_daylight_saving(street, folder):
    profiles = profiles_of(street, folder, [("2027-03-23T08:05", 20)])
    assert usual_kmh(street, profiles, "2027-03-30T06:05+00:00") == pytest.approx(20, rel=0.02)
    assert usual_kmh(street, profiles, "2027-03-30T07:05+00:00") > 55


def test_history_forgets_slowly_and_is_bounded(street, folder):
    start = street.time("2027-01-04T08:05")
    days = [
        (
            datetime.fromtimestamp(start + day * DAY_S, street.map.zone).isoformat(),
            50 if day < 40 else 20,
        )
        for day in range(70)
    ]
    profiles = profiles_of(street, folder, days)
    assert len(list(folder.iterdir())) == KEPT_DAYS
    assert 20 <= usual_kmh(street, profiles, "2027-03-17T08:05") < 25


def test_a_mistyped_year_pushes_no_real_day_out_of_history(street, folder):
    profiles = []
    for year, kmh in (2027, 30), (2072, 5):
        days = [f"{year}-{month:02}-{day:02}T08:05" for month in (1, 2, 3) for day in range(1, 29)]
        profiles.append(profiles_of(street, folder, [(day, kmh) for day in days]))
    assert len(list(folder.iterdir())) == 2 * KEPT_DAYS
    assert profiles[0] == profiles[1]


def test_profiles_combine_by_weight_of_evidence():
    many, few = (
        profiles_from_table(np.array([4]), np.full((1, 7, 96), code, np.uint8), np.array([days]))
        for code, days in ((100, 9), (200, 1))
    )
    both = combined(many, few)
    assert both.table(np.flatnonzero(both.segments == 4)[-1:]).max() == code_of(
        10 / (9 / CODE_MPS[100] + 1 / CODE_MPS[200])
    )


def test_keys_fit_a_map_that_is_cut_differently_and_no_other_road():
    picture = "A----B----C\n     |\n     D"
    old, new = Drawing(picture, "ABC"), Drawing(picture, "ABC BD")
    moved, turned = Drawing("A\n|\nB----C", "ABC"), Drawing(picture, {"CBA": ONEWAY})
    keys = keys_of(old.map, old.segments("AC"))
    assert locate(new.map, keys).segments.tolist() == sorted(new.segments("AC").tolist())
    assert [locate(other.map, keys).misfits for other in (moved, turned)] == [1, 1]
    assert (
        locate(old.map, keys_of(new.map, new.segments("AC"))).segments.tolist()
        == old.segments("AC").tolist()
    )


def test_the_car_learns_from_driving_alone(street, folder):
    ride, store = Ride(street), LearnedSpeeds(StateFolder(folder))
    ride.drive("SABT", 5)
    store.add(street.map, ride.traversals)
    assert store.update_profiles(street.map)
    ride.tell(events.Learned(ride.time, store.profiles()))
    assert seconds(ride, depart_at="2027-03-09T12:05") == pytest.approx(20, rel=0.05)
    assert ride.core.traffic(ride.time).mode == "historical"
    learned, _ = read_profiles(street.map, store.profiles()[0])
    assert CODE_MPS[learned.curves[learned.curves > 0]] == pytest.approx(5, rel=0.15)
    store.erase()
    assert not list(folder.iterdir())


def test_parking_and_estimates_teach_nothing(street):
    (segment,), parked, blind = street.segments("12"), Ride(street), Ride(street)
    parked.drive("SA1")
    parked.stand("1", 300)
    parked.drive("1BT")
    blind.drive("SA1BT", blind="A1")
    assert [lesson.mps > 8 for lesson in parked.traversals if lesson.segment == segment] in (
        [],
        [True],
    )
    assert segment not in [lesson.segment for lesson in blind.traversals]
    (unwilling := Ride(street, learning=False)).drive("SABT")
    assert not unwilling.traversals


def test_forecasts_beat_the_baselines(data, town, folder):
    found, _ = errors(town.map, folder, np.load(data / "traffic" / "guangzhou_50x15d.npy"), 10)
    assert (np.array(found) < (2.70, 2.08, 2.55, 2.70)).all()
