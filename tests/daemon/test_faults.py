"""Disks that fail and recover, other programs' ports, and the way to a server."""

import os
import resource
import shutil
import ssl
import subprocess
import termios
import time
from pathlib import Path

import pytest
import serial

from navd.daemon.mounts import is_in_memory
from navd.demo.processes import free_port
from navd.support.web_client import WebClient
from tests.helpers import HOSPITAL, STATION, needs, web_server
from tools.support.harness import Daemon, Process, is_listening, wait_for


def limit_files(daemon, size):
    resource.prlimit(daemon.popen.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))


@pytest.mark.parametrize("waits", [True, False])
def test_a_failed_write_is_tried_again_and_at_a_stop(town_file, folder, waits):
    with Daemon(folder, town_file) as daemon, daemon.client() as client:
        limit_files(daemon, 0)
        client.start_trip(HOSPITAL, STATION)
        assert "Cannot write" in client.status().problems[0]
        limit_files(daemon, resource.RLIM_INFINITY)
        wait_for(lambda: not client.status().problems) if waits else daemon.stop()
    with Daemon(folder, town_file) as daemon, daemon.client() as client:
        assert client.trip().to.name == HOSPITAL


def test_a_map_that_could_not_be_copied_may_still_be_overwritten(town_file, folder):
    own = Path(shutil.copy(town_file, folder / "map.navd"))
    with Daemon(folder, own) as daemon, daemon.client() as client:
        limit_files(daemon, 0)
        Path(shutil.copy(town_file, folder / "new")).replace(own)
        client.call("map.reload")
        own.write_bytes(b"")
        assert client.route(STATION, HOSPITAL).routes[0].distance > 2000


def test_it_can_wait_for_its_first_map(town_file, folder):
    with Daemon(folder, folder / "map.navd", "--wait-for-map", wait=False) as daemon:
        daemon.wait_until(lambda: (status := daemon.status()) and status.problems)
        shutil.copy(town_file, folder / "map.navd")
        daemon.wait_until(lambda: daemon.status().ready)
        assert not daemon.status().problems


def test_where_the_car_has_been_is_private(town_file, folder):
    (folder / "state" / "learned").mkdir(parents=True, mode=0o755)
    with (
        Daemon(folder, town_file, "--record", folder / "drives") as daemon,
        daemon.client() as client,
    ):
        client.start_trip(HOSPITAL, STATION)
    paths = [folder / "drives", *(folder / "drives").iterdir(), *(folder / "state").iterdir()]
    assert len(paths) > 5 and not [path for path in paths if path.stat().st_mode & 0o007]


@pytest.mark.parametrize(
    ("root", "lost"),
    [
        ("ext4 /dev/sda rw", False),
        ("tmpfs tmpfs rw", True),
        ("overlay overlayroot rw,lowerdir=/ro,upperdir=/media/rw/overlay", True),
        ("overlay overlay rw,lowerdir=/ro,upperdir=/data/upper", False),
    ],
)
def test_a_state_folder_in_memory_is_noticed(folder, root, lost):
    mounts = {"/": root, "/media/rw": "tmpfs tmpfs rw", "/data": "ext4 /dev/sdb rw"}
    lines = (f"1 1 0:1 / {point} rw - {system}\n" for point, system in mounts.items())
    (folder / "mounts").write_text("".join(lines))
    assert is_in_memory(Path("/var/lib/navd"), folder / "mounts") == lost
    assert not is_in_memory(Path("/data/navd"), folder / "mounts")


def test_a_search_leaves_another_programs_port_alone_and_puts_settings_back(town_file, folder):
    (adapter, used), (_, idle) = os.openpty(), os.openpty()
    for name, port in (("ttyUSB0", used), ("ttyUSB1", idle)):
        (folder / name).symlink_to(os.ttyname(port))
    line, before = serial.Serial(os.ttyname(used), 38400, timeout=0), termios.tcgetattr(idle)
    with Daemon(folder, town_file, gps=f"{folder}/ttyUSB*") as daemon:
        for _ in range(25):
            os.write(adapter, b"41 0D 32\r>")
            time.sleep(0.1)
            assert (line.read(99), termios.tcgetattr(used)[4]) == (b"41 0D 32\r>", termios.B38400)
        assert termios.tcgetattr(idle) != before
        daemon.stop()
    assert termios.tcgetattr(idle) == before


@needs("gpsd")
def test_a_gpsd_with_no_receiver_is_named(town_file, folder):
    port = free_port()
    with Process("gpsd", "-N", "-S", port, "-F", folder / "gpsd") as gpsd:
        gpsd.wait_until(lambda: is_listening(port))
        with Daemon(folder, town_file, gps=f"gpsd://localhost:{port}") as daemon:
            assert "has no receiver" in wait_for(lambda: daemon.status().gps.problem)


def test_a_proxy_is_used_and_navd_names_itself(monkeypatch):
    def answer(request):
        return 200, f"{request.path} {request.headers['User-Agent'][:5]}".encode()

    with web_server(answer) as url:
        monkeypatch.setenv("http_proxy", url)
        reply = WebClient("http://feed.invalid/base").request("index", 99, 5)
    assert reply.body == b"http://feed.invalid/base/index navd/"


@needs("openssl")
def test_a_private_ca_made_with_the_defaults_is_accepted(folder):
    key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    (folder / "names").write_text("subjectAltName=IP:127.0.0.1")
    for words in (
        f"req -x509 {key} -keyout ca.key -out ca.pem -subj /CN=fleet",
        f"req {key} -keyout key -out request -subj /CN=feed",
        "x509 -req -in request -CA ca.pem -CAkey ca.key -extfile names -out certificate",
    ):
        subprocess.run(["openssl", *words.split()], cwd=folder, check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(folder / "certificate", folder / "key")
    with web_server(lambda _: (200, b"feed"), tls) as url:
        assert WebClient(url, folder / "ca.pem").request("index", 99, 5).body == b"feed"
