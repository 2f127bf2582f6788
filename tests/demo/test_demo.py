import subprocess
import sys
import time
from datetime import datetime

import pytest

from tests.helpers import navd

BEATS = (
    "Started: 2.9 km, 6 min, by High Street",
    "Rerouted (traffic)",
    "The power is cut",
    "the trip to Meridale Hospital carries on",
    "will be shut from",
    "Rerouted (closure)",
    "This car has heard, and the way back is now",
    "A minute later: the marker is",
    "You have arrived",
    "historical, offline",
    "Tuesday at 03:00: 2.9 km, 6 min, by High Street, Oak Avenue",
    "Tuesday at 08:15: 3.7 km, 8 min, by Elm Avenue, Mill Street",
)


@pytest.mark.parametrize("now", ["2026-11-04T09:30+01:00", "2031-07-06T23:58+02:00"])
def test_the_demo_tells_one_story_at_any_hour(now):
    lead_s = datetime.fromisoformat(now).timestamp() - time.monotonic()
    command = [sys.executable, "-m", "navd.demo.clock", str(lead_s), "demo", "--speed=150"]
    story = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    places = [story.rindex(beat) for beat in BEATS]
    assert places == sorted(places), story


@pytest.mark.parametrize("name", ["pt-porto", "mt-malta"])
def test_the_demo_runs_on_real_maps(data, name):
    story = navd("demo", "--map", data / "maps" / f"{name}.osm.pbf", "--speed", 150).stdout
    assert "Rerouted (traffic)" in story
    assert "You have arrived" in story
