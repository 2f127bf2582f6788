"""Power cuts, bad disks, new maps, the kernel cache and systemd."""

import os
import re
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

from navd.client import NavdError
from navd.core.navigator import events
from navd.core.navigator.outputs import Measured
from navd.daemon.learning import LearnedSpeeds
from navd.daemon.state import StateFolder
from navd.demo.processes import free_port
from navd.field.replay.terminal import FakeReceiver
from navd.support import storage
from navd.support.rpc import parse_params
from tests.core.test_trips import BYPASS
from tests.daemon.test_daemon import cycle
from tests.drawing import PRIMARY, Drawing
from tests.helpers import HOSPITAL, STATION, navd, needs, tiles_of
from tools.bench import guidance
from tools.checks import soak
from tools.support import workloads
from tools.support.feeds import profile_files
from tools.support.harness import NAVD, Daemon, Process, Wire, scratch, wait_for

CHECKOUT = Path(__file__).parents[2]


def test_kills_at_random_moments(town_file, folder):
    with soak.Rig(folder, town_file) as rig:
        soak.kills(rig, 8)
        with rig.daemon() as daemon, daemon.client() as client:
            assert client.trip().state == "guiding"


def test_damaged_state_files(town_file, folder):
    with soak.Rig(folder, town_file) as rig:
        assert soak.damaged_files(rig, most=10) == 10


def test_an_hours_drive_with_everything_flapping(town_file, folder):
    with soak.Rig(folder, town_file) as rig:
        ((_, descriptors),) = soak.long_drive(rig, hours=1)
    assert descriptors < 45


@pytest.mark.parametrize(
    ("method", "params"), [("trip.choose", {"alternative": 0}), ("trip.blocked", {})]
)
def test_a_chosen_alternative_and_a_blocked_road_outlast_a_power_cut(folder, method, params):
    drawing = Drawing(BYPASS, dict.fromkeys(("SA", "AXB", "BT", "ACDB"), PRIMARY), metres=60)
    snapshot, routes = drawing.save(folder), []
    with FakeReceiver() as receiver:
        for second in (0, 60):
            with Daemon(folder, snapshot, gps=receiver.device) as daemon, daemon.client() as client:
                routes += [client.trip().route] if second else []
                lat, lon = drawing.places["A"]
                receiver.send(cycle(drawing.time() + second, lat, lon - 0.001))
                wait_for(lambda: (here := client.status().position) and here.source == "gps")
                if not second:
                    routes.append(client.start_trip(drawing.places["T"], alternatives=1).route)
                    client.call(method, params)
                routes.append(client.trip().route)
    assert ["X" in drawing.letters(route) for route in routes] == [True, False, False, False]


def test_a_write_that_fails_leaves_the_old_file(folder):
    def chunks():
        yield b"new"
        raise OSError(28, "No space left on device")

    (folder / "file").write_bytes(b"old")
    with pytest.raises(OSError, match="No space"):
        storage.write_atomically(folder / "file", chunks())
    assert [(path.name, path.read_bytes()) for path in folder.iterdir()] == [("file", b"old")]


def test_state_from_a_newer_navd_is_set_aside_whole(folder):
    storage.write_sealed(folder / "trip", b'{"version": 2}')
    assert StateFolder(folder).load("trip", int) is None
    assert storage.read_sealed(folder / "trip.unusable") == b'{"version": 2}'


def test_it_navigates_with_no_writable_state_and_says_so(town_file, folder):
    (folder / "state").write_text("a file, so that not even root can write under it")
    with Daemon(folder, town_file.with_suffix(".osm")) as daemon, daemon.client() as client:
        assert client.route(HOSPITAL, STATION).code == "Ok"
        assert "Cannot write to the state folder" in client.status().problems[0]
        assert client.start_trip(HOSPITAL, STATION).state == "guiding"


def test_a_new_map_is_swapped_in_and_a_bad_one_is_not(town, town_file, folder):
    served, start = Path(shutil.copy(town_file, folder / "map.navd")), town.resolve(STATION, None)
    (folder / "newer.osm").write_text(
        town_file.with_suffix(".osm").read_text().replace("High Street", "Low Street")
    )
    navd("map", "build", folder / "newer.osm", "-o", folder / "newer.navd")
    with FakeReceiver() as receiver:
        with Daemon(folder, served, gps=receiver.device) as daemon, daemon.client() as client:
            receiver.send(cycle(time.time(), start.lat, start.lon))
            wait_for(lambda: client.status().position)
            client.start_trip(HOSPITAL)
            served.write_bytes((folder / "newer.navd").read_bytes())  # in place, as cp does
            wait_for(lambda: client.status().map["name"] == "newer")
            assert "Low Street" in client.trip().route.legs[0].summary
            served.write_bytes(served.read_bytes()[:5000])
            with pytest.raises(NavdError, match=r"map\.navd is damaged"):
                client.call("map.reload")
            assert "last good map" in client.status().problems[0]
            assert client.route(HOSPITAL).code == "Ok"
        with Daemon(folder, served) as daemon, daemon.client() as client:
            assert (client.status().map["name"], client.trip().to.name) == ("newer", HOSPITAL)


def test_learned_speeds_survive_a_restart_and_can_be_erased(town_file, folder):
    with FakeReceiver() as receiver, Daemon(folder, town_file, gps=receiver.device) as daemon:
        log = navd("simulate", STATION, HOSPITAL, "--map", town_file).stdout
        receiver.send(log.encode())
        wait_for(lambda: daemon.status().gps.sentences == log.count("$"))
        daemon.stop()
    with Daemon(folder, town_file) as daemon:
        assert wait_for(lambda: daemon.status().traffic.learned_segments) > 5
        navd("learning", "erase", "--socket", daemon.socket)
        assert (daemon.status().traffic.mode, (daemon.state / "learned").exists()) == (
            "free_flow",
            False,
        )


@needs("ld")
def test_nothing_compiles_or_loads_once_the_daemon_is_ready(town_file):
    navd("compile")
    script = f"""
import sys
from pathlib import Path
from navd.support import jit
from navd.daemon import engine, warmup
from tools.support import workloads
prepared = workloads.open_prepared(Path({str(town_file)!r}))
warmup.warm_up(prepared)
unused = {{kernel for kernel in jit.KERNELS if "entries" not in vars(kernel)}}
from tests.daemon.test_appliance import use_everything
use_everything(prepared)
print([one.__wrapped__ for one in unused if "entries" in vars(one)], "numba" in sys.modules)
"""
    assert (
        subprocess.run(
            [sys.executable, "-c", script], cwd=CHECKOUT, capture_output=True, text=True, check=True
        ).stdout
        == "[] False\n"
    )


def test_every_kernel_that_python_calls_is_compiled_in_advance():
    """One that is left out compiles in the car, in the middle of a request."""
    script = """
import ast, importlib, inspect, pkgutil
import navd
from navd.demo.exercise import exercise_kernels
from navd.support.jit import Kernel
exercise_kernels()
called = set()
for found in pkgutil.walk_packages(navd.__path__, "navd."):
    if found.name.endswith(("__main__", "compiler", "entry")):
        continue
    module = importlib.import_module(found.name)
    for part in ast.parse(inspect.getsource(module)).body:
        if {"kernel", "inlined"}.isdisjoint(map(ast.unparse, getattr(part, "decorator_list", ()))):
            names = (one.id for one in ast.walk(part) if isinstance(one, ast.Name))
            called |= {one for name in names if type(one := vars(module).get(name)) is Kernel}
print(len(called) > 40, [one.__wrapped__.__name__ for one in called if "entries" not in vars(one)])
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "True []\n", done.stderr


def use_everything(prepared):
    pair, noon = workloads.random_pairs(prepared.map, 1)[0], workloads.tuesday(prepared.map, 12)
    run = guidance.Run(prepared, pair, 0, learning=True)
    run.tell(
        tiles_of(
            prepared.map,
            workloads.live_jams(prepared.map, noon),
            noon,
            profile_files(prepared.map, workloads.rush_profiles(prepared.map)),
        )
    )
    driven = list(run.drive(run.course.legs))
    with scratch() as folder:
        store = LearnedSpeeds(StateFolder(folder))
        store.add(prepared.map, [one.traversal for _, one in driven if isinstance(one, Measured)])
        store.update_profiles(prepared.map)
        run.tell(events.Learned(0.0, store.profiles()))
    context = run.navigator.context(0.0)
    for algorithm in ("layered", "rna", "astar", "dijkstra"):
        for more in (
            {"alternatives": 3, "avoid": ["toll"]},
            {
                "via": ["fuel"],
                "geometries": "geojson",
                "from": {"lat": 52.36, "lon": 5.1, "heading": 9},
            },
        ):
            context.route(
                parse_params("route", workloads.route_params(*pair, algorithm=algorithm) | more)
            )
    context.roads(parse_params("map.roads", {"bounds": [52, 5, 53, 6], "detail": 3}))
    run.navigator.foresight(0.0).prepare()
    context.route(parse_params("route", workloads.route_params(*pair)))


@needs("systemd-socket-activate")
def test_a_socket_from_systemd_outlives_the_daemon(town_file, folder):
    serve = "serve", "--map", town_file, "--gps", "none", "--state-dir", folder / "state"
    with Process("systemd-socket-activate", "-l", folder / "sock", *NAVD, *serve) as service:
        service.wait_until((folder / "sock").exists)
        with Wire(folder / "sock") as wire:
            assert wire.call("search", {"query": "fuel"})["result"]["results"]
        assert service.stop() == 0
    assert (folder / "sock").is_socket()


@needs("systemd-socket-activate")
def test_socket_activation_readiness_and_the_watchdog(town_file, folder):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(folder / "notify"))
        manager.settimeout(60)
        activate = (
            "systemd-socket-activate",
            "-l",
            folder / "sock",
            "-E",
            f"NOTIFY_SOCKET={folder / 'notify'}",
            "-E",
            "WATCHDOG_USEC=300000",
        )
        # The core is made to hang on `trip.stop`.
        stuck = (
            "import sys, time; from navd.core.navigator.trip_control import TripControl; "
            "TripControl._stop = lambda *_: time.sleep(99); "
            "from navd.cli.main import main; main()"
        )
        with Process(
            *activate,
            sys.executable,
            "-c",
            stuck,
            "serve",
            "--map",
            town_file,
            "--gps",
            "none",
            "--state-dir",
            folder / "state",
        ) as service:
            service.wait_until((folder / "sock").exists)
            with Wire(folder / "sock") as wire:
                assert wire.call("status")["result"]["protocol"] == 1
                assert [manager.recv(99) for _ in range(3)] == [
                    b"READY=1",
                    b"WATCHDOG=1",
                    b"WATCHDOG=1",
                ]
                wire.socket.sendall(b'{"jsonrpc":"2.0","method":"trip.stop"}\n')
                manager.settimeout(1)
                with pytest.raises(TimeoutError):
                    [manager.recv(99) for _ in range(100)]


@needs("systemd-analyze")
def test_the_units_are_valid_and_confined(folder):
    for unit in (CHECKOUT / "systemd").glob("navd*"):
        (folder / unit.name).write_text(
            unit.read_text().replace("/opt/navd/current/bin/navd", sys.executable)
        )
    verified = subprocess.run(
        ["systemd-analyze", "verify", *folder.iterdir()], capture_output=True, text=True, check=True
    )
    assert verified.stdout + verified.stderr == ""
    rated = subprocess.run(
        ["systemd-analyze", "security", "--offline=true", folder / "navd.service"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert float(re.search(r"Overall exposure level.*: ([\d.]+)", rated.stdout)[1]) <= 3.0


def test_a_32_bit_system_is_told_why_not(folder):
    (folder / "getconf").write_text("#!/bin/sh\necho 32\n")
    (folder / "getconf").chmod(0o755)
    environment = {"PATH": f"{folder}:{os.environ['PATH']}", "ROOT": str(folder)}
    done = subprocess.run(
        [CHECKOUT / "tools" / "install.sh"],
        env=environment,
        capture_output=True,
        text=True,
        check=False,
    )
    assert (done.returncode, "numba has no 32-bit" in done.stderr) == (1, True)


def test_the_doctor_gives_a_remedy_for_each_fault(town_file, folder):
    (folder / "file").write_text("")
    flags = (
        "--map",
        folder / "file",
        "--gps",
        folder / "tty",
        "--state-dir",
        folder / "file" / "state",
        "--traffic",
        f"http://127.0.0.1:{free_port()}",
    )
    faults = [
        line
        for line in navd("doctor", *flags, status=1).stdout.splitlines()
        if line.startswith("FAULT")
    ]
    assert [line.split()[1] for line in faults] == ["map", "permissions", "receiver", "traffic"]
    assert all("; " in line for line in faults)
    assert "FAULT" not in navd("doctor", "--map", town_file, "--gps", "none").stdout


def test_a_cut_during_an_overwrite_leaves_the_spare_copy(folder):
    state = StateFolder(folder)
    state.save("trip", 1)
    inode = (folder / "trip").stat().st_ino
    state.save("trip", 2)
    assert ((folder / "trip").stat().st_ino, state.load("trip", int)) == (inode, 2)
    (folder / "trip").write_bytes((folder / "trip").read_bytes()[:512] + bytes(3584))
    assert state.load("trip", int) == 2
