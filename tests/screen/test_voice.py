"""`navd speak`, alerts and languages."""

import subprocess
import sys
import time
import wave
from pathlib import Path

import pytest

from navd.config import load_language
from navd.core.guidance.phrasing import Phrasebook
from navd.core.settings import Alerts
from navd.protocol import Alert
from navd.screen.voice import _espeak_voice
from tests.drawing import PRIMARY, Drawing, Ride
from tests.helpers import needs
from tools.support.browser import Dashboard
from tools.support.harness import NAVD, Process, wait_for

PICTURE = """
                    N
                    |
                    |
A---------B----1----J----Z
"""
NAME = "$(touch x); `y`"


@pytest.fixture(scope="module")
def road():
    ways = {"AB1JZ": {**PRIMARY, "maxspeed": "50"}, "JN": {"name": NAME}}
    return Drawing(
        PICTURE, ways, {"1": {"highway": "speed_camera", "direction": "forward"}}, metres=70
    )


def speaker(dashboard, command):
    own = Process(*NAVD, "speak", "--socket", dashboard.daemon.socket, "--command", command)
    own.wait_until(lambda: "Speaking" in own.log)
    return own


def start(dashboard, road):
    with dashboard.daemon.client() as client:
        client.start_trip(road.places["N"])
    dashboard.follow_the_trip()


@needs("espeak-ng")
def test_espeak_says_a_prompt(road, folder):
    with Dashboard(
        folder, road.save(folder), road.places["B"], road.time(), "--language", "de"
    ) as car:
        with speaker(car, f"espeak-ng -v {{language}} --stdin -w {folder}/said.wav"):
            start(car, road)
            wait_for(
                lambda: (
                    (folder / "said.wav").exists() and (folder / "said.wav").stat().st_size > 90_000
                )
            )
    with wave.open(str(folder / "said.wav")) as sound:
        assert any(sound.readframes(20_000))


def test_late_prompts_are_dropped_and_it_outlives_the_daemon_and_obeys_mute(road, folder):
    said = folder / "said"
    said.touch()
    engine = f"import sys, time; open('{said}', 'a').write(sys.stdin.read()); time.sleep(2.5)"
    with Dashboard(folder, road.save(folder), road.places["B"], road.time()) as car:
        with speaker(car, f'{sys.executable} -c "{engine}"') as voice:
            car.daemon.stop()
            car.start_daemon()
            wait_for(lambda: voice.log.count("Speaking") == 2)
            car.drive(3)
            start(car, road)
            wait_for(said.read_text)
            car.drive(60, 0.002)
            time.sleep(0.6)
            car.drive(150, 0.002)
            wait_for(lambda: "arrived" in said.read_text())
            lines = said.read_text().splitlines()
            assert lines[0].startswith("Head") and len(lines) <= 3 and not Path("x").exists()
            with car.daemon.client() as client:
                client.call("voice.mute", {"muted": True})
                client.start_trip(road.places["A"])
            time.sleep(1)
            assert said.read_text().splitlines() == lines


@pytest.mark.parametrize(("kmh", "count"), [(53, 0), (65, 1)])
def test_speeding_is_said_once_beyond_the_tolerance(road, kmh, count):
    ride = Ride(road)
    ride.drive("AB1JZ", kmh / 3.6)
    assert [alert.text for alert in ride.of(Alert)] == ["The speed limit is 50."] * count


@pytest.mark.parametrize(
    ("path", "is_on", "count"), [("AB1J", True, 1), ("ZJ1B", True, 0), ("AB1J", False, 0)]
)
def test_a_camera_is_announced_only_if_wanted_and_facing_the_car(road, path, is_on, count):
    ride = Ride(road, alerts=Alerts(cameras=is_on))
    ride.drive(path, 12)
    assert [(alert.kind, 190 < alert.distance < 230) for alert in ride.of(Alert)] == [
        ("camera", True)
    ] * count


@pytest.mark.parametrize("code", ["de", "es", "fr", "it", "pt", "ru", "zh"])
def test_each_language_guides_a_trip_and_has_all_the_screens_words(road, code):
    ride, english = Ride(road, language=code), load_language("en")
    ride.start("AN")
    ride.drive("AB1JN")
    assert len(ride.prompts) > 3 and not any(
        "{" in text or "metres," in text for text in ride.prompts
    )
    assert sum(load_language(code).screen[key] == word for key, word in english.screen.items()) < 16


@pytest.mark.parametrize(
    ("code", "metres", "words"),
    [
        *[
            ("ru", 1000 * n, f"{n} километр{end}")
            for n, end in ((1, ""), (3, "а"), (5, "ов"), (11, "ов"), (12, "ов"), (21, ""))
        ],
        ("ru", 1500, "1,5 километра"),
        ("fr", 1500, "1,5 kilomètre"),
        ("fr", 2000, "2 kilomètres"),
        ("de", 1000, "einem Kilometer"),
    ],
)
def test_plurals(code, metres, words):
    assert Phrasebook(load_language(code), True, None).distance(metres) == words


@needs("espeak-ng")
def test_chinese_is_spoken_by_a_voice_that_reads_its_characters():
    voice = _espeak_voice("espeak-ng", "zh-CN")
    command = "espeak-ng", "-q", "-x", "-v", voice, "前方左转"
    sounds = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert sounds.strip() and "(en)" not in sounds
