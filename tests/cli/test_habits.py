import json
import os
import subprocess

import pytest

from tests.helpers import HOSPITAL, STATION, navd
from tools.support.harness import NAVD, Daemon


@pytest.mark.parametrize(
    ("words", "meant"),
    [("stauts", "status"), ("map biuld", "build"), ("status --jsno", "--json")],
)
def test_did_you_mean(words, meant):
    assert f"did you mean `{meant}`?" in navd(*words.split(), status=2).stderr


def test_the_shell_completes_commands_and_flags(folder):
    script = navd("completion", "bash").stdout
    (folder / "navd").write_text(f'#!/bin/sh\nexec {" ".join(NAVD)} "$@"')
    (folder / "navd").chmod(0o755)
    ask = 'COMP_LINE="navd route --dep" COMP_POINT=16; _python_argcomplete navd; echo "$COMPREPLY"'
    environment = {**os.environ, "PATH": f"{folder}:{os.environ['PATH']}"}
    said = subprocess.check_output(["bash", "-c", f"{script}\n{ask}"], env=environment, text=True)
    assert said.strip() == "--depart-at"


def test_a_command_waits_for_a_daemon_that_is_starting_and_status_can_fail(town_file, folder):
    with Daemon(folder, town_file, gps=folder / "absent", wait=False) as daemon:
        assert HOSPITAL in navd("trip", HOSPITAL, "--socket", daemon.socket).stdout
        assert (
            "does not exist"
            in navd("status", "--check", "--socket", daemon.socket, status=1).stdout
        )


def test_json_from_the_doctor_and_a_summary_and_a_time_of_day(town_file, folder):
    checks = json.loads(navd("doctor", "--map", town_file, "--gps", "none", "--json").stdout)
    assert checks["ok"] and checks["checks"][3]["text"].startswith("town is sound")
    drive = navd("simulate", STATION, HOSPITAL, "--map", town_file, "--depart-at", "08:15").stdout
    (folder / "log").write_text(drive)
    summary = json.loads(navd("replay", folder / "log", "--json", "--summary").stdout)
    assert summary["start"].startswith("2026-06-01T06:15") and 2500 < summary["distance"] < 3500
