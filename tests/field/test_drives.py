"""A field tester's day, on a recording of a real daemon."""

import json
import os
import re
import shutil
import subprocess
import time
from pathlib import Path
from xml.etree import ElementTree

import pytest

from navd.client import RequestError
from navd.core.gps.framer import framed
from navd.core.gps.receiver import Receiver
from navd.core.roads.geo import distance_m
from navd.field.replay.terminal import FakeReceiver
from navd.field.simulation.driver import Driver
from navd.field.simulation.paths import path_of_route
from navd.support.polyline import decode_polyline
from tests.helpers import HOSPITAL, STATION, navd
from tools.support.harness import NAVD, Daemon, Process, scratch, wait_for

NOON = 1_800_010_800.0  # in Amsterdam's zone, on 15 January 2027
ROUND = ["Millside Fuel", "Town Hall", "52.3725,5.108", "52.3725,5.092"]


def drive(daemon, receiver, route, start, marks=()):
    with daemon.client() as client:
        for second, data in enumerate(Driver(path_of_route(route), start).drive()):
            heard = client.status().gps.sentences + data.count(b"$")
            receiver.send(data)
            wait_for(lambda heard=heard: client.status().gps.sentences >= heard, pause_s=0.001)
            client.trip()
            if second in marks:
                client.call("mark", {"text": f"late <prompt> {second}"})


@pytest.fixture(scope="module")
def tape(town_file):
    """Two drives in many files: a round with stops, and hours later the way back."""
    with scratch() as folder:
        config = "[recording]\nfolder = 'tape'\nmegabytes = 1.5"
        for start, marks in ((NOON, (480,)), (NOON + 4 * 3600, (20, 200))):
            with (
                FakeReceiver() as receiver,
                Daemon(folder, town_file, gps=receiver.device, config=config) as daemon,
                daemon.client() as client,
            ):
                client.call("places.save", {"name": "Secret Lair", "place": HOSPITAL})
                client.call("settings.set", {"units": "imperial"})
                if start == NOON:
                    trip = client.start_trip("Secret Lair", STATION, via=ROUND)
                else:
                    trip = client.start_trip(STATION, "Secret Lair")
                drive(daemon, receiver, trip.route, start, marks)
                daemon.stop()
        yield folder / "tape"


def replayed(log, town_file):
    lines = navd("replay", log, "--map", town_file, "--json").stdout.splitlines()
    return [(one["method"], one["params"]) for one in map(json.loads, lines)]


def guidance(messages):
    """Each prompt and change of the trip, with the time of the fix that caused it."""
    time, said = None, []
    for topic, body in messages:
        time = body["time"] if topic == "position" else time
        if time and topic in ("prompt", "trip", "mark"):
            said.append((time, body.get("text") or body["event"]))
    return said


def span_of(messages):
    times = [body["time"] for topic, body in messages if topic == "position"]
    return times[0], times[-1]


def test_drives_are_listed_whatever_files_they_span(tape, town_file):
    drives = json.loads(navd("drives", "list", tape, "--json").stdout)
    assert len(list(tape.iterdir())) > 2
    assert [[mark["number"] for mark in one["marks"]] for one in drives] == [[1], [2, 3]]
    assert drives[0]["start"] == "2027-01-15T12:00:01+01:00"
    assert drives[0]["marks"][0]["text"] == "late <prompt> 480"
    assert drives[0]["marks"][0]["time"][:16] == "2027-01-15T12:08"
    whole = json.loads(navd("replay", tape, "--json", "--summary").stdout)
    assert sum(one["distance"] for one in drives) == pytest.approx(whole["distance"], rel=0.04)
    assert "Times are in Europe/" in navd("drives", "list", tape).stdout


@pytest.mark.parametrize("choice", ["--mark 1", "--mark 2", "--drive 2", "--from 12:06 --to 12:11"])
def test_a_cut_guides_as_the_whole_did(tape, town_file, folder, choice):
    navd("drives", "cut", tape, *choice.split(), "-o", folder / "cut.jsonl")
    part = replayed(folder / "cut.jsonl", town_file)
    first, last = span_of(part)
    whole = [one for one in guidance(replayed(tape, town_file)) if first <= one[0] <= last]
    assert guidance(part) == whole and any("feet" in text for _, text in whole)
    assert (folder / "cut.jsonl").stat().st_size < 400_000


@pytest.mark.parametrize("choice", ["--mark 1", "--drive 1", "--drive 2"])
def test_an_anonymised_cut_gives_no_end_away(tape, town_file, town, folder, choice):
    done = navd("drives", "cut", tape, *choice.split(), "-o", folder / "cut", "--anonymise")
    text = (folder / "cut").read_text()
    assert not re.search("Secret|/dev/|Meridale (Hospital|Station)", text + done.stdout)
    assert "Places        none" in done.stdout and "late <prompt>" in done.stdout
    events = list(map(json.loads, text.splitlines()))
    heard = "".join(event["data"] for event in events if event["event"] == "bytes")
    places = [cycle.fix[:2] for cycle in Receiver().feed(heard.encode()) if cycle.fix]
    places += [tuple(map(float, pair)) for pair in re.findall(r'"lat":(.*?),"lon":([\d.]+)', text)]
    for line in re.findall(r'"route":("[^"]*")', text):
        places += decode_polyline(json.loads(line))
    ends = [town.context(0).resolve(name, None) for name in (STATION, HOSPITAL)]
    assert len(places) > 100
    assert min(distance_m(*place, end.lat, end.lon) for place in places for end in ends) > 300
    said, whole = (guidance(replayed(log, town_file)) for log in (folder / "cut", tape))
    assert len(set(said) & set(whole)) >= 4


def test_each_trip_has_its_own_error_and_marks_show(tape, town_file, folder):
    on_map = "--map", town_file
    figures = json.loads(navd("replay", tape, *on_map, "--json", "--summary").stdout)
    assert [trip["arrived"] for trip in figures["trips"]] == [True, True]
    for trip in figures["trips"]:
        assert trip["error"] == pytest.approx(trip["taken"] - trip["promised"], abs=0.2)
        assert abs(trip["error"]) < trip["taken"] / 2 < 900
    text = navd("replay", tape, *on_map, "--report", folder / "r.html").stdout
    assert re.search(r"Start +2027-01-15 12:00:01 Europe/", text) and text.count("promised") == 2
    drawn = json.loads(re.search('json">(.*)</script>', (folder / "r.html").read_text())[1])
    kinds = [event["kind"] for event in drawn["events"]]
    assert (kinds.count("mark"), kinds.count("outage")) == (3, figures["gaps"])
    assert max(abs(error) for error in drawn["errors"] if error) < 10


def test_a_recording_that_begins_in_mid_trip_has_that_trip(tape, town_file):
    second = sorted(tape.iterdir())[1]
    assert json.loads(navd("replay", second, "--map", town_file, "--json", "--summary").stdout)[
        "trip"
    ]


@pytest.mark.parametrize(
    "rewritten",
    [
        lambda events: "\n".join(map(json.dumps, events)),
        lambda events: "\r\n".join(json.dumps(one, sort_keys=True) for one in events),
        lambda events: "\n".join(json.dumps(one, indent=2, ensure_ascii=False) for one in events),
        lambda events: json.dumps([dict(reversed(one.items())) for one in events]),
    ],
)
def test_a_json_tool_changes_nothing(tape, town_file, folder, rewritten):
    released = Path(__file__).parents[1] / "release/v1/recording/navd-00000001.jsonl"
    for first in (min(tape.iterdir()), released):
        events = list(map(json.loads, first.read_text().splitlines()))
        (folder / "again.json").write_text(rewritten(events))
        assert replayed(folder / "again.json", town_file) == replayed(first, town_file)


def test_check_says_what_differs_and_bears_a_second(tape, town_file, folder):
    navd("drives", "cut", tape, "--drive", 2, "-o", folder / "back.jsonl")
    shutil.copy(min(tape.iterdir()), folder / "out.jsonl")
    (folder / "README.txt").write_text("Our drives.")
    words = "drives", "check", folder, "--map", town_file
    assert "no accepted outcome" in navd(*words, status=1).stdout
    navd(*words, "--accept")
    stored = folder / "back.jsonl.expected"
    accepted = stored.read_text()
    assert all(f"  {kind}  " in accepted for kind in ("road", "prompt", "trip"))
    stored.write_text(re.sub(r"(?m)^(\S+)\.0 ", r"\1.9 ", accepted).replace("\n", "\r\n"))
    assert "agrees: 2" in navd(*words).stdout
    stored.write_text(accepted.replace("High Street", "Low <Street>", 1))
    printed = navd(*words, "--junit", folder / "junit.xml", status=1).stdout
    assert re.search(r"2027-01-15 16:0\S+ Europe/\w+\) at 52\.\d+,5\.\d+: \w+ was “.*Low", printed)
    suite = ElementTree.parse(folder / "junit.xml").getroot()
    assert (suite.get("tests"), suite.get("failures")) == ("2", "1")
    (folder / "out.jsonl").unlink()
    assert "The log is gone" in navd(*words, "--accept", status=1).stdout


def test_the_projects_own_drives_are_as_accepted(town_file):
    assert (
        "agrees"
        in navd("drives", "check", Path(__file__).parent / "drives", "--map", town_file).stdout
    )


def cold_start(seconds):
    bodies = ("GPRMC,,V,,,,,,,,,,N", "GPGGA,,,,,,0,00,99.99,,,,,,", "GPGSV,1,1,02,05,,,31,12,,,")
    return b"".join(map(framed, bodies)) * seconds


def test_two_receivers_are_compared_and_a_lost_fix_is_a_gap(town_file, folder):
    ends = STATION, "Town Hall", "--map", town_file
    good, poor = (navd("simulate", *ends, "--error", error).stdout.encode() for error in (1, 12))
    void = b"".join(framed(f"GPRMC,1030{second:02},V,,,,,,,010626,,,N") for second in range(40))
    (folder / "a<b>.nmea").write_bytes(good)
    (folder / "b.nmea").write_bytes(cold_start(35) + poor + void)
    words = "drives", "compare", folder / "a<b>.nmea", folder / "b.nmea", "--map", town_file
    figures = json.loads(navd(*words, "--json", "--report", folder / "c.html").stdout)
    one, other = figures["logs"]
    assert (one["time_to_first_fix"], other["time_to_first_fix"]) == (0, 35)
    assert other["gaps"] == one["gaps"] + 1 and other["longest_gap"] > 600
    assert one["off_road"]["median"] < other["off_road"]["median"] < figures["apart"]["median"] < 30
    page = (folder / "c.html").read_text()
    assert page.count("<svg") == 5 and "a<b>" not in page
    assert re.search("First fix +at once +after 35 s", navd(*words).stdout)


def test_a_mark_needs_a_recording(town_file, folder):
    with Daemon(folder, town_file) as daemon, daemon.client() as client:
        with pytest.raises(RequestError, match="--record") as refusal:
            client.call("mark")
        assert refusal.value.code == "NotRecording" and not client.status().recording


def test_the_monitors_key_and_the_command_mark_even_with_no_fix(town_file, folder):
    def marks():
        drives = json.loads(navd("drives", "list", folder / "tape", "--json").stdout)
        return [mark["text"] for drive in drives for mark in drive["marks"]]

    near, far = os.openpty()
    with Daemon(folder, town_file, "--record", folder / "tape") as daemon:
        assert "Marked at" in navd("mark", "no", "fix", "--socket", daemon.socket).stdout
        with Process(*NAVD, "monitor", "--socket", daemon.socket, stdin=far, stdout=far) as monitor:
            wait_for(lambda: b"m marks" in os.read(near, 9999))
            os.write(near, b"m")
            wait_for(lambda: b"Marked at" in os.read(near, 9999))
            os.write(near, b"q")
            assert monitor.popen.wait(20) == 0
    assert marks() == ["no fix", ""]
    navd("drives", "cut", folder / "tape", "--mark", 2, "-o", folder / "cut")
    assert '"event":"mark"' in (folder / "cut").read_text()


def test_the_doctor_knows_a_cold_start(town_file, folder):
    with FakeReceiver() as receiver:
        words = "doctor", "--map", town_file, "--gps", receiver.device, "--state-dir", folder
        with subprocess.Popen([*NAVD, *map(str, words)], stdout=subprocess.PIPE) as doctor:
            while doctor.poll() is None:
                receiver.send(cold_start(1))
                time.sleep(0.2)
            assert re.search(rb"note +receiver +Searching.*2 satellites seen", doctor.stdout.read())
    assert doctor.returncode == 0


def test_a_closed_pseudo_terminal_is_given_up(town_file, folder):
    receiver = FakeReceiver()
    with Daemon(folder, town_file, gps=receiver.device) as daemon:
        with receiver:
            wait_for(lambda: receiver.has_reader)
        wait_for(lambda: "given up" in (daemon.status().gps.problem or ""))
        with FakeReceiver() as another:
            time.sleep(2.5)
            assert not another.has_reader and "given up" in daemon.log


def test_a_mark_before_the_first_fix_joins_its_drive_and_gives_no_home_away(tape, folder):
    header, *rest = min(tape.iterdir()).read_text().splitlines()
    resumed = next(at for at, line in enumerate(rest) if '"event":"resume"' in line) + 1
    for early_s, is_joined in ((5, True), (5000, False)):
        mark = {"event": "mark", "at": json.loads(header)["at"] - early_s, "time": 9e8, "text": ""}
        lines = header, *rest[:resumed], json.dumps(mark), *rest[resumed:]
        (folder / "log").write_text("\n".join(lines))
        first = json.loads(navd("drives", "list", folder / "log", "--json").stdout)[0]
        assert (first["distance"] > 0) == is_joined and first["marks"][0]["time"][:4] == "2027"
    navd("drives", "cut", folder / "log", "--mark", 1, "--anonymise", "-o", folder / "cut")
    assert "$GP" not in (folder / "cut").read_text()


def test_a_gap_after_the_very_first_fix_counts(folder):
    seconds = 0, 50, 51, 52, 53
    rows = (f"{NOON + second},52.36,5.1" for second in seconds)
    (folder / "a.csv").write_text("\n".join(["time,lat,lon", *rows]))
    figures = json.loads(navd("replay", folder / "a.csv", "--json", "--summary").stdout)
    assert (figures["gaps"], figures["longest_gap"]) == (1, 50)


def test_check_passes_over_no_log_and_accepts_no_rubbish(town_file, folder):
    (folder / "notes.md.nmea").write_bytes(cold_start(3))
    (folder / "empty.nmea").touch()
    printed = navd("drives", "check", folder, "--map", town_file, "--accept", status=1).stdout
    assert re.search("error +empty.nmea", printed) and re.search("accepted +notes.md.nmea", printed)
