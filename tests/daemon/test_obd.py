"""The ELM327 adapter, against an emulator on a pseudo-terminal; and `vehicle.report`."""

import contextlib
import json
import os
import threading

import pytest
from elm import Elm

from navd.daemon.obd import speed_in
from navd.field.replay.terminal import FakeReceiver
from navd.field.simulation.driver import Driver
from navd.field.simulation.paths import path_of_route
from tests.helpers import HOSPITAL, STATION, navd
from tools.support.harness import Daemon, Wire, wait_for


@pytest.mark.parametrize(
    ("reply", "kmh"),
    [
        ("41 0D 32 \r\r>", 50),
        ("010D\rSEARCHING...\r7E803410D32\r7E903410D31\r>", 50),
        ("BUS INIT: ...OK\r\n\x0048 6B 10 41 0d 00 C4\r\n>", 0),
        *((text, None) for text in ("NO DATA\r>", "?\r>", "UNABLE TO CONNECT>", "41 0D\r>")),
        ("41 0D 32 <DATA ERROR\r>", None),
    ],
)
def test_replies_of_adapters_and_their_clones(reply, kmh):
    assert speed_in(reply) == kmh


@contextlib.contextmanager
def plugged_in(link):
    emulator = Elm(batch_mode=True)
    emulator.scenario, emulator.answer["SPEED"] = "car", "<writeln>41 0D 48</writeln>"
    link.symlink_to(emulator.get_pty())
    threading.Thread(target=emulator.run, daemon=True).start()
    try:
        yield emulator
    finally:
        link.unlink()
        emulator.terminate()


def test_the_adapter_is_hot_plugged_outlasts_a_stopped_engine_and_is_no_receiver(
    folder, town_file, monkeypatch
):
    monkeypatch.chdir(folder)  # the emulator writes a log
    link = folder / "tty0"
    with Daemon(folder, town_file, "--obd", link, gps=f"{folder}/tty*") as daemon:

        def sensors():
            return daemon.status().sensors

        wait_for(lambda: "plug it in" in sensors().problem)
        for _ in range(2):
            with plugged_in(link) as emulator:
                wait_for(lambda: sensors().speed == 20 and sensors().problem is None)
                assert "No receiver is plugged in" in daemon.status().gps.problem
                assert "72 km/h" in navd("monitor", "--socket", daemon.socket).stdout
                emulator.answer["SPEED"] = "<writeln>NO DATA</writeln>"
                wait_for(lambda: "ignition" in (sensors().problem or ""))
        assert os.path.lexists(daemon.socket) and "Traceback" not in daemon.log


def test_reports_are_recorded_so_that_a_replay_says_the_same(folder, town_file):
    with (
        FakeReceiver() as receiver,
        Daemon(folder, town_file, "--record", folder / "log", gps=receiver.device) as daemon,
        daemon.client() as client,
        Wire(daemon.socket) as listener,
        Wire(daemon.socket) as bus,
    ):
        path = path_of_route(client.route(HOSPITAL, STATION).routes[0])
        driver = Driver([one._replace(is_tunnel=at > 1) for at, one in enumerate(path)], 1.8e9)
        listener.call("subscribe", {"topics": ["position", "horizon"]})
        for _ in range(70):
            receiver.send(driver.second())
            params = dict(zip(("speed", "yaw_rate"), driver.readings(), strict=True))
            report = {"jsonrpc": "2.0", "method": "vehicle.report", "params": params}
            bus.socket.sendall(json.dumps(report).encode() + b"\n")
            list(client.notifications(0.01))
        assert bus.call("status")["result"]["sensors"]["gyro"] != "off"
        listener.call("status")
        daemon.stop()
    replayed = navd("replay", folder / "log", "--map", town_file, "--json", "--horizon").stdout
    heard = [line.decode() for line in listener.notifications]
    wanted = [
        line
        for line in replayed.splitlines(True)
        if json.loads(line)["method"] in ("position", "horizon")
    ]
    assert (
        heard == wanted[: len(heard)] and '"estimated"' in heard[-1] + heard[-2] and len(heard) > 65
    )


def test_a_simulated_table_replays_with_its_sensors(folder, town_file):
    ends = "52.3725,5.108", "52.3725,5.092"
    (folder / "drive.csv").write_text(
        navd("simulate", *ends, "--map", town_file, "--sensors").stdout
    )
    done = navd("replay", folder / "drive.csv", "--map", town_file, "--json", "--summary")
    assert json.loads(done.stdout)["estimates"] > 5 and "not valid" not in done.stderr
