"""`navd traffic learn`, from files as fleets write them."""

import contextlib
import gzip
import json
import random
import signal
import sqlite3
from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from navd.centre.fleet.points import pieces_of
from navd.core.gps.receiver import Fix
from navd.core.gps.writer import rmc
from navd.core.roads.geo import moved
from navd.history.store import History
from navd.maps.files import open_map
from navd.support.errors import NavdError
from navd.support.streams import open_stream
from navd.support.times import iso_time
from navd.tracks.csv_tracks import open_table
from tests.drawing import BERLIN, PRIMARY, Drawing
from tests.helpers import navd
from tools.support.harness import NAVD, Daemon, Process, TrafficServer, wait_for

MARKS = "ABCDEFGHIJK"
RECORDING = Path(__file__).parents[1] / "release/v1/recording/navd-00000001.jsonl"
EIGHT = datetime(2026, 3, 3, 7, tzinfo=UTC).timestamp()  # a Tuesday, 08:00 in Berlin


@pytest.fixture(scope="module")
def avenue():
    """Ten roads of 200 m, at 60 km/h."""
    return Drawing("-".join(MARKS), {MARKS[n : n + 2]: PRIMARY for n in range(10)}, metres=100)


def track(start, mps=5.0, every_s=15, waits=()):
    """Rows of time, latitude and longitude. `waits` has (metres, seconds)."""
    rows, time, waits = [], start, dict(waits)
    for metres in range(0, 2001, int(mps * every_s)):
        for _ in range(1 + waits.get(metres, 0) // every_s):
            rows.append((time, *moved(*BERLIN, metres, 0)))
            time += every_s
    return rows


def as_csv(path, tracks):
    lines = [
        f"{car},{t:.0f},{lat},{lon}\n" for car, rows in enumerate(tracks) for t, lat, lon in rows
    ]
    random.Random(0).shuffle(lines)
    path.write_bytes(gzip.compress(("vehicle_id,timestamp,lat,lng\n" + "".join(lines)).encode()))
    return path


def learn(avenue, folder, *words, status=0):
    snapshot = folder / "drawn.navd" if (folder / "drawn.navd").exists() else avenue.save(folder)
    done = navd(
        "traffic",
        "learn",
        *words,
        "--map",
        snapshot,
        "--state-dir",
        folder / "server",
        "--json",
        status=status,
    )
    return done.stderr if status else json.loads(done.stdout)


def learned(folder):
    """The number of passes, and their mean seconds."""
    store = History(folder / "server" / "history", open_map(folder / "drawn.navd")).open_tallies()
    ((tile, _),) = store.newest_lots()
    tallies = store.tallies(tile, EIGHT, 1)
    return round(float(tallies.counts.sum())), tallies.seconds.sum() / tallies.counts.sum()


def test_what_is_learned_reaches_a_car_and_counts_once(avenue, folder):
    tracks = [track(EIGHT + 20 * car) for car in range(40)]
    first = learn(avenue, folder, as_csv(folder / "a.csv.gz", tracks[:30]), folder / "a.csv.gz")
    again = learn(avenue, folder, as_csv(folder / "b.csv.gz", tracks))
    assert again["dropped"]["learned before"] == first["used"] == 30 * len(tracks[0])
    assert learned(folder) == (40 * 8, pytest.approx(40, rel=0.02))
    with TrafficServer(folder, folder / "drawn.navd") as server:
        with (
            Daemon(folder, folder / "drawn.navd", "--traffic", server.url) as car,
            car.client() as client,
        ):
            wait_for(lambda: client.status().traffic.mode == "historical")
            rush, night = (
                client.route(avenue.place("K"), avenue.place("A"), depart_at=f"2027-03-02T{clock}")
                .routes[0]
                .duration
                for clock in ("08:05", "03:00")
            )
    assert (rush, night) == pytest.approx((400, 120), rel=0.1)


@pytest.mark.parametrize("every_s", [1, 60])
def test_parking_and_waiting_at_the_ends_are_not_congestion(avenue, folder, every_s):
    rows = track(EIGHT, 5, every_s, {0: 120, 900: 600})
    report = learn(avenue, folder, as_csv(folder / "a.gz", [rows]))
    assert report["dropped"]["parked, or waiting at a trip's end"] >= 720 // every_s
    assert learned(folder)[1] == pytest.approx(40, rel=0.05)


def test_a_red_light_is_congestion(avenue, folder):
    learn(avenue, folder, as_csv(folder / "a.gz", [track(EIGHT, 5, 5, {900: 80})]))
    assert learned(folder) == (8, pytest.approx(50, rel=0.02))


def test_a_folder_of_every_kind(avenue, folder):
    (logs := folder / "logs" / "march").mkdir(parents=True)
    nmea = [
        b"".join(rmc(t, Fix(*place, 5, 90, None)) for t, *place in track(EIGHT + n)) for n in (0, 1)
    ]
    (logs / "a.nmea").write_bytes(nmea[0])
    (logs / "copy.nmea").write_bytes(nmea[0])
    points = (
        f'<trkpt lat="{lat}" lon="{lon}"><time>{iso_time(t)}</time></trkpt>'
        for t, lat, lon in track(EIGHT + 2) + track(EIGHT + 3)
    )
    (logs / "two.gpx").write_text(f"<gpx><trk><trkseg>{''.join(points)}</trkseg></trk></gpx>")
    recorded = (
        RECORDING.read_text().partition("\n")[0],
        json.dumps({"event": "bytes", "at": 1, "data": nmea[1].decode()}),
    )
    (logs / "navd-00000001.jsonl").write_text("\n".join(recorded))
    (logs / "notes.txt").write_text("Exported on Friday.\n")
    report = learn(avenue, folder, folder / "logs")
    assert (report["files"], len(report["refused"]), learned(folder)[0]) == (4, 1, 4 * 8)


def test_faults_are_named(avenue, folder):
    swapped = as_csv(folder / "a.gz", [[(t, lon, lat) for t, lat, lon in track(EIGHT)]])
    assert "coordinates' order" in learn(avenue, folder, swapped, status=1)
    assert "no file or folder" in learn(avenue, folder, folder / "b", status=1)
    (folder / "server/history/times.sqlite").write_bytes(bytes(range(256)) * 20)
    assert "is damaged" in learn(avenue, folder, swapped, status=1)


def test_an_interrupted_run_loses_nothing(avenue, folder):
    tracks = as_csv(folder / "a.gz", [track(EIGHT + car, every_s=4) for car in range(3000)])
    places = "--map", avenue.save(folder), "--state-dir", folder / "server"

    def has_saved():
        with (
            contextlib.suppress(sqlite3.Error),
            contextlib.closing(
                sqlite3.connect(f"file:{folder}/server/history/times.sqlite?mode=ro", uri=True)
            ) as db,
        ):
            return db.execute("SELECT count(*) FROM lots").fetchone()[0]

    with Process(*NAVD, "traffic", "learn", tracks, *places) as learner:
        learner.wait_until(has_saved, pause_s=0.005)
        assert learner.stop(signal.SIGKILL) == -signal.SIGKILL
    assert 0 < learn(avenue, folder, tracks)["dropped"]["learned before"] < 3000 * 101
    assert learned(folder)[0] == 3000 * 8


def test_a_dask_cluster_does_the_work(avenue, folder):
    distributed = pytest.importorskip("distributed")
    tracks = as_csv(folder / "a.gz", [track(EIGHT + car) for car in range(10)])
    with distributed.LocalCluster(
        n_workers=1, host="127.0.0.1", dashboard_address=None, local_directory=folder
    ) as cluster:
        learn(avenue, folder, tracks, "--scheduler", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks >= 2
    assert learned(folder)[0] == 80


def read(folder, text):
    (folder / "a.csv").write_text(text)
    table, pieces = open_table(
        folder / "a.csv", open_stream(folder / "a.csv")[1], ZoneInfo("Europe/Berlin")
    )
    return [point[:3] for piece in pieces for point in table.points(piece)[0].tolist()]


@pytest.mark.parametrize(
    "text",
    [
        "Report\n\nUnit;Datum;Uhrzeit;Breite;Länge\n7;03.03.2026;08:00:00;52,5;-13,4\n",
        "deviceId,serverTime,fixTime,Longitude,Latitude\n7,0,2026-03-03 08:00:00.000,-13.4,52.5\n",
        "GPS Time (UTC)\tGPS Lat (deg)\tGPS Long (deg)\n2026/3/3 7:00\t52.5 N\t13.4° W\n",
        "timestampMs,latitudeE7,longitudeE7\n1772521200000,525000000,-134000000\n",
        '"Date/Time","Y","X"\n"Mar 3, 2026 8:00:00 AM",52.5,-13.4\nTotal,,\n',
        "# id,recorded_at,lat,lon\n1,46084.3333333333,52.5,-13.4\n",
    ],
)
def test_usual_exports(folder, text):
    assert read(folder, text) == [pytest.approx((EIGHT, 52.5, -13.4), abs=1e-6)]


def test_the_order_of_a_date_is_learned_from_the_file_and_never_guessed(folder):
    text = "time,lat,lon\n04/03/2026 08:00,52.5,13.4\n"
    assert read(folder, text + "13/03/2026 08:00,52.5,13.4\n")[0][0] == EIGHT + 86_400
    with pytest.raises(NavdError, match="day or its month"):
        read(folder, text)
    with pytest.raises(NavdError, match="Both `from_lat` and `to_lat`"):
        read(folder, "time,from_lat,to_lat,lon\n")


@pytest.mark.parametrize(
    ("spoil", "used"),
    [
        (lambda text: text.replace("lon", "Länge").encode("cp1252"), 40),
        (
            lambda text: text.replace("one", "Автобус").replace("two", "Автовоз").encode("cp1251"),
            40,
        ),
        (lambda text: text.encode() + bytes(3000), 40),
        (lambda text: text.replace("\none", "\n\0\0one", 1).encode(), 40),
        (lambda text: text.replace("\none", '\n"one', 1).encode(), 39),
    ],
)
def test_a_table_of_tracks_loses_only_its_damaged_rows(folder, spoil, used):
    rows = (
        f"{name},{1_790_000_000 + 10 * n},{52 + n / 1000},5"
        for n in range(20)
        for name in ("one", "two")
    )
    (folder / "a.csv").write_bytes(spoil("\n".join(["vehicle,time,lat,lon", *rows, ""])))
    points = np.concatenate([piece()[0] for piece in pieces_of(folder / "a.csv", UTC, print)])
    assert (len(points), len(set(points["track"]))) == (used, 2)
