"""The whole system, through real processes, terminals and sockets."""

import errno
import json
import os
import shutil
import signal
import subprocess
import termios
import time
from datetime import datetime

import pytest

from navd.core.gps.receiver import Fix
from navd.core.gps.writer import gga, rmc
from navd.daemon import receivers
from navd.demo.processes import free_port
from navd.demo.scenario import find_scenario, rush_hours
from navd.field.replay.terminal import FakeReceiver
from navd.field.simulation.driver import Driver
from navd.field.simulation.paths import path_of_route
from tests.helpers import HOSPITAL, STATION, navd, needs
from tools.support import workloads
from tools.support.feeds import ServedFeed
from tools.support.harness import (
    NAVD,
    Daemon,
    Process,
    TrafficServer,
    Wire,
    is_listening,
    wait_for,
)


def cycle(time, lat=52.36, lon=5.1):
    return gga(time, fix := Fix(lat, lon, 0.0, None, None), 8, 1.0) + rmc(time, fix)


def test_a_jam_the_server_gone_a_power_cut_and_the_rush_hour(town, town_file, folder):
    scenario, live, history = (
        find_scenario(town, is_town=True),
        folder / "live.geojson",
        folder / "history.geojson",
    )
    live.write_text(json.dumps(scenario.geojson([])))
    history.write_text(json.dumps(scenario.geojson(list(rush_hours(datetime.now(town.map.zone))))))
    night = workloads.tuesday(town.map, 3)
    with FakeReceiver() as receiver:
        with TrafficServer(folder, town_file, live, history) as server:
            with (
                Daemon(folder, town_file, "--traffic", server.url, gps=receiver.device) as daemon,
                daemon.client() as client,
            ):
                receiver.send(cycle(night, scenario.start.lat, scenario.start.lon))
                wait_for(
                    lambda: (
                        (status := client.status()).position and status.traffic.mode == "historical"
                    )
                )
                assert client.status().time.startswith("2027-03-02T03:00")
                direct = client.route(HOSPITAL).routes[0]
                live.write_text(json.dumps(scenario.geojson([{"level": "heavy_jam"}])))
                wait_for(lambda: client.status().traffic.mode == "live")
                round_about = client.route(HOSPITAL).routes[0]
                assert round_about.geometry != direct.geometry
                server.stop()
                wait_for(lambda: not client.status().traffic.online)
                assert client.route(HOSPITAL).routes[0].geometry == round_about.geometry

        with (
            Daemon(folder, town_file, "--traffic", server.url, gps=receiver.device) as daemon,
            daemon.client() as client,
        ):
            assert (client.status().traffic.mode, client.status().position.source) == (
                "live",
                "estimated",
            )
            receiver.send(cycle(night + 5.25 * 3600, scenario.start.lat, scenario.start.lon))
            wait_for(lambda: client.status().traffic.mode == "historical")
            assert client.route(HOSPITAL).routes[0].geometry != direct.geometry
            assert (
                client.route(HOSPITAL, depart_at="2027-03-02T12:00").routes[0].geometry
                == direct.geometry
            )


def test_the_servers_history_outlasts_it(town, town_file, folder):
    scenario, source = find_scenario(town, is_town=True), folder / "history.geojson"
    for readings in (list(rush_hours(datetime.now(town.map.zone))), []):
        source.write_text(json.dumps(scenario.geojson(readings)))
        with (
            TrafficServer(folder, town_file, source) as server,
            Daemon(folder / str(len(readings)), town_file, "--traffic", server.url) as daemon,
        ):
            assert wait_for(lambda: daemon.status().traffic.profiled_segments) == 3


@pytest.mark.parametrize("megabytes", [100, 0.3])
def test_a_recording_replays_byte_for_byte(town, town_file, folder, megabytes):
    config = f"[recording]\nfolder = 'tape'\nmegabytes = {megabytes}"
    with (
        ServedFeed(town.map, workloads.rush_profiles(town.map)) as served,
        FakeReceiver() as receiver,
    ):
        served.publish(workloads.live_jams(town.map, 0.0))
        with (
            Daemon(
                folder, town_file, "--traffic", served.url, gps=receiver.device, config=config
            ) as daemon,
            daemon.client() as client,
        ):
            wait_for(lambda: client.status().traffic.online)
            with Wire(daemon.socket) as wire:
                wire.call("subscribe")
                wire.call("status")
                wire.notifications.clear()
                trip = client.start_trip(HOSPITAL, "Millside Fuel")
                driver = Driver(path_of_route(trip.route), workloads.tuesday(town.map))
                for second, data in enumerate(driver.drive()):
                    receiver.send(data)
                    client.route(STATION, HOSPITAL)
                    if second % 100 == 50:
                        served.publish(workloads.live_jams(town.map, 0.0, second, share=0.3))
                        wire.call("trip.skip_stop")
                        time.sleep(1.7)
                # Asking on the wire also reads it: a stop drops what a full socket has not taken.
                wait_for(lambda: wire.call("trip.get")["result"] is None)
                daemon.stop()
                live = b"".join((*wire.notifications, *iter(wire.line, b""))).decode()
    assert [words for words in ('"estimated"', '"arrived"', '"prompt"') if words not in live] == []
    assert navd("replay", folder / "tape", "--map", town_file, "--json").stdout.endswith(live)
    assert (len(list((folder / "tape").iterdir())) > 1) == (megabytes < 1)


def test_recordings_stay_within_their_size(town_file, folder):
    config = "[recording]\nfolder = 'tape'\nmegabytes = 0.1"
    with (
        FakeReceiver() as receiver,
        Daemon(folder, town_file, gps=receiver.device, config=config) as daemon,
    ):
        for second in range(3000):
            receiver.send(cycle(1.8e9 + second))
        wait_for(lambda: daemon.status().gps.sentences == 6000)
    assert 50_000 < sum(path.stat().st_size for path in (folder / "tape").iterdir()) <= 105_000
    assert "Fixes" in navd("replay", folder / "tape").stdout


def test_a_search_finds_the_receiver_and_its_rate_and_survives_a_new_name(town_file, folder):
    def speak(receiver, rate):
        """Noise, until the port is set to the receiver's rate."""
        is_right = termios.tcgetattr(receiver._near)[4] == rate
        receiver.send(cycle(time.time()) if is_right else b"\xf8\x00\x9e\x80" * 10)
        return (gps := daemon.status().gps).state == "fix" and gps

    with Daemon(folder, town_file, gps=folder / "tty*") as daemon, FakeReceiver() as modem:
        assert "No receiver" in daemon.status().gps.problem
        (folder / "tty0").symlink_to(modem.device)
        for name, rate, baud in (("tty1", termios.B115200, 115200), ("tty2", termios.B9600, 9600)):
            with FakeReceiver() as receiver:
                (folder / name).symlink_to(receiver.device)
                gps = wait_for(lambda: speak(receiver, rate), pause_s=0.1)  # noqa: B023
                assert (gps.device, gps.baud) == (receiver.device, baud)
                with pytest.raises(BlockingIOError):
                    os.read(receiver._near, 1)
                (folder / name).unlink()
            wait_for(lambda: daemon.status().gps.state != "fix")


@pytest.mark.parametrize(
    ("number", "running", "remedy"),
    [
        (errno.EACCES, set(), "dialout"),
        (errno.EBUSY, {"gpsd"}, "gpsd://"),
        (errno.EBUSY, {"ModemManager"}, "udev rule"),
        (errno.ENOENT, set(), "plug"),
    ],
)
def test_a_port_that_will_not_open_is_explained(monkeypatch, number, running, remedy):
    monkeypatch.setattr(receivers, "_running_programs", lambda: running)
    assert remedy in receivers.explain("/dev/ttyUSB0", OSError(number, "no"))


def test_a_held_port_shows_in_status(town_file, folder):
    with (
        FakeReceiver() as receiver,
        Daemon(folder / "a", town_file, gps=receiver.device),
        Daemon(folder / "b", town_file, gps=receiver.device) as second,
    ):
        assert "is held by" in second.status().gps.problem


@needs("gpsfake")
def test_gpsd_is_a_source(town_file, folder):
    (folder / "log").write_bytes(
        b"".join(cycle(1.8e9 + second, 52.3601, 5.1002) for second in range(300))
    )
    port = free_port()
    with Daemon(folder, town_file, gps=f"gpsd://127.0.0.1:{port}") as daemon:
        assert "does not answer" in wait_for(lambda: daemon.status().gps.problem)
        command = (
            "/usr/bin/python3",
            shutil.which("gpsfake"),
            "-q",
            "-t",
            "-n",
            "-c",
            "0.05",
            "-P",
            port,
            folder / "log",
        )
        with Process(
            *command, start_new_session=True, env={**os.environ, "TMPDIR": str(folder)}
        ) as fake:
            try:
                fake.wait_until(lambda: is_listening(port), 30)
                position = wait_for(lambda: daemon.status().position)
            finally:
                os.killpg(fake.popen.pid, signal.SIGKILL)
    assert (position.lat, position.lon) == pytest.approx((52.3601, 5.1002))


def test_a_log_plays_into_a_daemon_through_a_terminal(town_file, folder):
    (folder / "log").write_bytes(
        b"".join(cycle(1.8e9 + second, 52.36 + second * 1e-5) for second in range(40))
    )
    with (
        Process(
            *NAVD, "replay", folder / "log", "--pty", "--speed", 40, stdout=subprocess.PIPE
        ) as player,
        Daemon(folder, town_file, gps=player.popen.stdout.readline().decode().strip()) as daemon,
    ):
        assert player.popen.wait(60) == 0
        assert daemon.status().gps.sentences == 80
