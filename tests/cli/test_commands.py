"""The command line, the config file, and replay."""

import gzip
import json
import os
import re
import select
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pyte
import pytest

from navd.config import Config, load_config
from navd.core.navigator.events import Start
from navd.field.replay.player import Player
from navd.field.replay.terminal import FakeReceiver
from navd.tracks.logs import Log
from tests.drawing import Drawing
from tests.helpers import HOSPITAL, STATION, navd
from tools.support.harness import NAVD, Daemon, Process, wait_for


@pytest.fixture(scope="module")
def drive(town_file):
    return navd(
        "simulate", STATION, HOSPITAL, "--map", town_file, "--seed", 3, "--wrong-turn"
    ).stdout


def positions(output):
    messages = map(json.loads, output.splitlines())
    return [
        (one["params"]["time"], round(one["params"]["lat"], 7), round(one["params"]["lon"], 7))
        for one in messages
        if one["method"] == "position"
    ]


def test_a_route_with_negative_coordinates_and_hostile_names(folder):
    drawing = Drawing(
        "A--B--C\n   D", {"ABC": {}, "BD": {"name": "[red]\x9b2J<b>"}}, centre=(-33.9, -70.6)
    )
    ends = ("{},{}".format(*drawing.places[mark]) for mark in "AD")
    printed = navd("route", *ends, "--map", drawing.save(folder)).stdout
    assert "Turn right onto [red] 2J<b>" in printed


def test_the_daemon_and_a_map_give_the_same_answers(town_file, folder):
    with Daemon(folder, town_file) as daemon:
        for question in (
            ("route", STATION, HOSPITAL, "--via", "fuel"),
            ("search", "cafe", "meridien"),
        ):
            answers = [
                navd(*question, "--json", *place).stdout
                for place in (("--map", town_file), ("--socket", daemon.socket))
            ]
            assert answers[0] == answers[1]
        assert "free flow, no server" in navd("status", "--socket", daemon.socket).stdout
        assert (
            "Alternative 0"
            in navd(
                "trip", HOSPITAL, "--from", STATION, "--alternatives", "--socket", daemon.socket
            ).stdout
        )
        assert navd("trip", "stop", "--socket", daemon.socket).stdout == "No trip is under way.\n"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("status", "No daemon answers"),
        ("serve", "No map is named"),
        ("serve --map {torn} --gps none", "is damaged"),
        ("serve --map {map} --gps tcp://x", "not a GPS source"),
        ("serve --map {map} --gps none --traffic localhost:1", "address is not usable"),
        ("map info {folder}/none", "no such file"),
        ("map info {text}", "is not a map"),
        ("route 0,0 52.36,5.1 --map {map}", "no road within"),
        ("route 95,0 52.36,5.1 --map {map}", "not on Earth"),
        ("route qqqq fuel --map {map}", "is called 'qqqq'"),
        ("route fuel fuel --map {map} --avoid hills", "ferries, ferry, low_emission_zone"),
        ("replay {text}", "holds no NMEA"),
        ("replay {text} --to fuel", "needs a map"),
        ("replay {text} --report {text}", "overwrite"),
        ("traffic serve --map {map} --source {text} --listen 127.0.0.1:0", "Line 1"),
        ("traffic serve --map {map} --source here --listen 127.0.0.1:0", "no key"),
        ("traffic serve --map {map} --source {text} --listen 80", "HOST:PORT"),
    ],
)
def test_a_failure_is_one_sentence(town_file, folder, words, cause):
    (folder / "torn").write_bytes(town_file.read_bytes()[:999])
    (folder / "text").write_text("hello\n")
    done = navd(
        *words.format(
            map=town_file, torn=folder / "torn", text=folder / "text", folder=folder
        ).split(),
        status=1,
    )
    assert cause in done.stderr.splitlines()[-1]
    assert done.stdout == ""


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("sokcet = 'a'", "unknown key `sokcet`; perhaps you meant `socket`"),
        ("[congestion]\nheavy = 1", "`heavy` in `congestion`"),
        ("[congestion]\njam = 2", "`congestion.jam`"),
        ("map = 3", "`map`"),
        ("units = 'miles'", "use imperial, metric"),
        ("map = a", "line 1"),
        ("language = 'xx'", "use de, en, es"),
    ],
)
def test_a_wrong_config_is_named(folder, text, cause):
    (folder / "navd.toml").write_text(text)
    assert re.search(
        cause, navd("serve", "--config", folder / "navd.toml", "--map", "unread", status=1).stderr
    )


def test_the_example_config_shows_every_key_and_true_defaults(folder):
    example = Path(__file__).parents[2] / "config" / "navd.toml"
    assert load_config(example) == Config()
    (folder / "navd.toml").write_text(
        re.sub(r"^#(?=\w)", "", example.read_text(), flags=re.MULTILINE), "utf-16"
    )
    config, defaults = load_config(folder / "navd.toml"), Config()
    for table, default in (
        (config, defaults),
        *(
            (getattr(config, name), getattr(defaults, name))
            for name in ("congestion", "feed", "recording", "server")
        ),
    ):
        for key in table.__struct_fields__:
            assert getattr(table, key) is not None
            if isinstance(getattr(default, key), str | float | bool):
                assert getattr(table, key) == getattr(default, key)
    assert config.feed.token_file == folder / "traffic.token"


def test_a_simulated_wrong_turn_is_seeded_and_rerouted(town_file, drive):
    assert (
        navd("simulate", STATION, HOSPITAL, "--map", town_file, "--seed", 3, "--wrong-turn").stdout
        == drive
    )
    summary = navd("replay", "-", "--map", town_file, "--to", HOSPITAL, input=drive.encode()).stdout
    assert re.search(r"Trip +arrived; reroutes: [1-9]", summary)
    assert "High Street" in summary


def test_a_simulated_wrong_turn_is_never_one_with_no_way_back(folder):
    picture = """
        a-1-----b-------2-c
                |
                |
                d
        """
    for tags, status in ({}, 0), ({"oneway": "yes"}, 1):
        town = Drawing(picture, {"abc": {}, "bd": tags}, metres=60)
        ends = ("{},{}".format(*town.places[mark]) for mark in "12")
        done = navd("simulate", *ends, "--map", town.save(folder), "--wrong-turn", status=status)
        assert ("no junction at which" in done.stderr) == bool(status)


@pytest.mark.parametrize(
    "save",
    [
        lambda text: gzip.compress(text.encode()),
        lambda text: f"Log of 1 June, $5 well spent\r\n{text}".encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: gzip.compress(text.encode("utf-16-be")),
    ],
)
def test_logs_read_the_same_however_they_were_saved(drive, folder, save):
    (folder / "log").write_bytes(save(drive))
    assert (
        navd("replay", folder / "log", "--json").stdout
        == navd("replay", "-", "--json", input=drive.encode()).stdout
    )


def test_a_matched_track_exports_and_its_gpx_replays(town_file, drive, folder):
    (folder / "log").write_text(drive)
    for name in ("track.gpx", "track.geojson"):
        navd("replay", folder / "log", "--map", town_file, "--export", folder / name)
    points = [
        (float(one.get("lat")), float(one.get("lon")))
        for one in ElementTree.parse(folder / "track.gpx").iterfind(".//{*}trkpt")
    ]
    replayed, raw = (
        positions(navd("replay", folder / name, "--json").stdout) for name in ("track.gpx", "log")
    )
    assert replayed == [(time, *point) for (time, *_), point in zip(raw, points, strict=True)]
    features = json.loads((folder / "track.geojson").read_text())["features"]
    assert [
        tuple(point[::-1]) for one in features for point in one["geometry"]["coordinates"][:-1]
    ] == points
    assert all(one["properties"]["way_id"] for one in features)


def test_two_drives_in_one_log_are_days_apart_and_no_line_joins_them(town_file, folder):
    drives = [
        navd("simulate", STATION, HOSPITAL, "--map", town_file, "--depart-at", when).stdout
        for when in ("2026-06-01T08:00", "2026-06-05T07:50")
    ]
    (folder / "log").write_text("".join(drives))
    summary = navd(
        "replay", folder / "log", "--map", town_file, "--export", folder / "a.gpx"
    ).stdout
    assert re.search(r"Duration +95:5\d.*the longest 3 days.*Distance +5\.[6-9]", summary, re.S)
    assert (folder / "a.gpx").read_text().count("<trkseg>") == 2


@pytest.mark.parametrize(
    ("content", "fixes"),
    [
        ("<gpx><rte>{0}</rte><trk><trkseg>{1}{1}</trkseg></trk></gpx>", 2),
        ("<gpx><rte>{0}</rte></gpx>", 1),
        ("Monday's drive\r\n<?xml version='1.0'?><gpx><trk>{1}</trk></gpx>", 1),
    ],
)
def test_gpx_gives_its_track_or_else_its_route(content, fixes):
    text = content.format('<rtept lat="1" lon="2"/>', '<trkpt lat="50" lon="8"/>')
    assert len(positions(navd("replay", "-", "--json", input=text.encode()).stdout)) == fixes


@pytest.mark.parametrize("encoding", ["gbk", "cp932", "utf-16", "utf-8"])
def test_gpx_reads_in_any_encoding(encoding):
    point = '<trkpt lat="31" lon="121"><name>表十路</name></trkpt>'
    text = f'<?xml version="1.0" encoding="{encoding}"?><gpx><trk>{point}</trk></gpx>'
    replayed = navd("replay", "-", "--json", input=text.encode(encoding)).stdout
    assert positions(replayed) == [(None, 31, 121)]


def test_each_recorded_run_has_its_own_class_speeds(town):
    player, top_speeds = Player(town, Config().core_settings()), []
    for speeds in (50, 40, 30, 20, 10), None:
        settings = Config(class_speeds_kmh=speeds).core_settings()
        start = Start(0, "navd-recording", 1, "town", town.map.info.roads, settings, False)
        list(player.play(Log(events=iter([start]))))
        top_speeds.append(player.navigator.prepared.map.graph.speed.max())
    assert top_speeds[0] < top_speeds[1] == town.map.graph.speed.max()


def test_a_log_in_an_archive_must_be_unpacked():
    assert "unpack it" in navd("replay", "-", input=b"PK\x03\x04", status=1).stderr


def test_the_monitor_fits_80_by_24(town_file, drive, folder):
    screen, (near, far) = pyte.Screen(80, 24), os.openpty()
    stream = pyte.ByteStream(screen)

    def shows(words):
        while select.select([near], [], [], 0.1)[0]:
            stream.feed(os.read(near, 1 << 16))
        return all(word in "\n".join(screen.display) for word in words)

    environment = {**os.environ, "COLUMNS": "80", "LINES": "24", "TERM": "xterm"}
    with (
        FakeReceiver() as receiver,
        Daemon(folder, town_file, gps=receiver.device) as daemon,
        daemon.client() as client,
        Process(
            *NAVD,
            "monitor",
            "--socket",
            daemon.socket,
            stdout=far,
            stderr=subprocess.STDOUT,
            env=environment,
        ),
    ):
        receiver.send(b"$GPGGA,1*00\r\n" + drive[:3000].encode())
        client.start_trip(HOSPITAL)
        wait_for(
            lambda: shows(
                (
                    receiver.device,
                    "9600 baud",
                    "GPS  13*",
                    "1 wrong checksum",
                    "High Street",
                    "roundabout",
                    "free flow",
                )
            )
        )
        daemon.stop()
        wait_for(lambda: shows(["Waiting for it"]))
    os.close(near)
    os.close(far)
