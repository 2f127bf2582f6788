"""The feed shows a road's fleet evidence only from enough different vehicles."""

import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as some

from navd.centre.fleet.intake import Intake
from navd.core.evidence import uploads
from navd.core.evidence.witnesses import pruned, roads_seen_by
from navd.core.traffic.road_keys import keys_of
from navd.core.traffic.week import DAY_S
from navd.history.store import History
from navd.support.times import iso_time
from tests.drawing import Drawing
from tests.helpers import navd
from tools.support.harness import scratch

MARKS = "ABCDEFGH"


@pytest.fixture(scope="module")
def avenue():
    return Drawing("-".join(MARKS), {MARKS[n : n + 2]: {} for n in range(7)}, metres=100)


def has_profiles(avenue, folder, now):
    history = History(folder, avenue.map)
    return any(history.profiles_file(tile, now, 3) for tile in history.newly_timed(now))


@pytest.mark.parametrize(
    ("secrets", "apart_s", "is_live", "is_in_profiles"),
    [
        ([b"commuter"] * 30, DAY_S, False, False),
        ([b"circling"] * 5, 60, False, False),
        ([b"one", b"two"] * 15, DAY_S, False, False),
        ([b"one", b"two", b"three"], DAY_S, False, True),
        ([b"one", b"two", b"three"], 60, True, True),
        ([b""] * 30, DAY_S, False, False),  # a released car sends no tags
        ([b""] * 3, 60, True, True),
    ],
)
@pytest.mark.parametrize("most_unpruned", [0, 1000])
def test_uploads(avenue, secrets, apart_s, is_live, is_in_profiles, most_unpruned, monkeypatch):
    monkeypatch.setattr("navd.history.tallies._MOST_UNPRUNED", most_unpruned)
    now, keys = avenue.time(), keys_of(avenue.map, avenue.segments("AH"))
    with scratch() as folder:
        intake = Intake(avenue.map, History(folder, avenue.map).open_tallies(), 3)
        for number, secret in enumerate(secrets):
            times, codes = np.full(7, now - number * apart_s), np.full(7, 70, np.uint8)
            batch = uploads.encode_batch(os.urandom(8), keys, times, codes, secret)
            intake.add(uploads.decode_body(uploads.encode_body([batch])), now)
        assert (len(intake.reports(avenue.prepared.router.free_flow, now).codes) > 0) == is_live
        assert has_profiles(avenue, folder, now) == is_in_profiles


@pytest.mark.parametrize(
    ("column", "names", "apart_s", "shows"),
    [
        ("vehicle", "aaaaaa", DAY_S, False),
        ("vehicle", "abcabc", DAY_S, True),
        ("trip", "abcdef", DAY_S, False),
        ("trip", "abcdef", 100, True),
    ],
)
def test_a_fleets_tracks(avenue, folder, column, names, apart_s, shows):
    start = avenue.time("2026-03-02T08:00")
    rows = [
        ",".join([name, iso_time(start + day * apart_s + 30 * at), *map(str, avenue.places[mark])])
        for day, name in enumerate(names)
        for at, mark in enumerate(MARKS)
    ]
    (folder / "fleet.csv").write_text("\n".join([f"{column},time,lat,lon", *rows]))
    navd(
        "traffic",
        "learn",
        folder / "fleet.csv",
        "--map",
        avenue.save(folder),
        "--state-dir",
        folder,
    )
    assert has_profiles(avenue, folder / "history", avenue.time()) == shows


@given(
    some.lists(
        some.tuples(some.integers(0, 2), some.integers(100, 160), some.integers(-30, 30)),
        min_size=1,
    )
)
def test_pruning_changes_no_count(rows):
    witnesses = np.array([(road, minute * (who < 0), who) for road, minute, who in rows])
    for vehicles in (1, 2, 3, 5):
        whole, kept = (roads_seen_by(one, vehicles) for one in (witnesses, pruned(witnesses)))
        assert whole.tolist() == kept.tolist()
