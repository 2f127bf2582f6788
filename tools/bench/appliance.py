"""Start-up, memory, CPU and writes, beside a bare Python that calls one cached numba function."""

import argparse
import itertools
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from navd.field.replay.terminal import FakeReceiver
from tools.bench.traffic.feed import minutes_of_jams
from tools.support import workloads
from tools.support.harness import NAVD, Daemon, Wire, scratch, table, wait_for
from tools.support.real_traffic import Traffic

_BARE = """
import numba, numpy, sys
@numba.njit(cache=True)
def total(values): return values.sum()
total(numpy.ones(3))
print(next(line for line in open("/proc/self/status") if "VmHWM" in line).split()[1], flush=True)
"""
_POLLING = "[feed]\npoll_seconds = 10"


def bare_python(folder):
    """Seconds, and MB at its peak."""
    began = time.perf_counter()
    with subprocess.Popen([sys.executable, folder / "bare.py"], stdout=subprocess.PIPE) as process:
        kilobytes = int(process.stdout.readline())
        return time.perf_counter() - began, kilobytes / 1000


def start_up(folder, snapshot, pair, **options):
    """Seconds to the first `status` reply, and to the first route."""
    with Daemon(folder, snapshot, wait=False, **options) as daemon:
        daemon.wait_until(daemon.status, pause_s=0.003)
        to_status = time.perf_counter() - daemon.began
        with Wire(daemon.socket) as wire:
            assert "result" in wire.call("route", workloads.route_params(*pair))
            to_route = time.perf_counter() - daemon.began
        daemon.stop()
    return to_status, to_route


def share_of_a_core(daemon, action):
    began, used = time.perf_counter(), daemon.cpu_seconds()
    action()
    return (daemon.cpu_seconds() - used) / (time.perf_counter() - began)


def drive(daemon, receiver, traffic, prepared, seconds):
    """In real time, with a subscriber, and with new traffic each minute."""
    jams = minutes_of_jams(prepared.map, is_measured=True)
    cycles = workloads.endless_drive(prepared, workloads.tuesday(prepared.map))
    with daemon.client() as client:
        client.subscribe()
        for second, (data, end) in enumerate(itertools.islice(cycles, seconds)):
            if second % 60 == 0:
                traffic.set_reports(next(jams))
            receiver.send(data)
            for _ in client.notifications(1.0):
                pass
            if end:
                client.start_trip((end.lat, end.lon))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("snapshot", type=Path)
    parser.add_argument(
        "--minutes",
        type=int,
        default=60,
        help="of driving, in real time; writes are scaled to an hour",
    )
    parser.add_argument(
        "--release", type=Path, metavar="DIR", help="a checkout of the last release"
    )
    parser.add_argument("--release-map", type=Path, help="a snapshot that the release has built")
    arguments = parser.parse_args()
    snapshot, prepared = arguments.snapshot, workloads.open_prepared(arguments.snapshot)
    subprocess.run([*NAVD, "compile"], check=True, capture_output=True)
    with scratch() as folder:
        (folder / "bare.py").write_text(_BARE)
        runs = [
            (*bare_python(folder), *start_up(folder / "car", snapshot, pair))
            for pair in workloads.random_pairs(prepared.map, 8)
        ]
        bare_s, bare_mb, to_status, to_route = np.median(runs[1:], axis=0)
        rows = [
            (
                "Start to first `status`",
                f"{to_status:.2f} s",
                f"{bare_s:.2f} s",
                f"{to_status / bare_s:.2f}×",
                "≤ 0.5×",
            ),
            (
                "Start to first route",
                f"{to_route:.2f} s",
                f"{bare_s:.2f} s",
                f"{to_route / bare_s:.2f}×",
                "≤ 2×",
            ),
        ]
        if arguments.release:
            old = folder / "old", arguments.release_map.absolute()
            turns = [
                (
                    start_up(folder / "car", snapshot, pair)[1],
                    start_up(*old, pair, cwd=arguments.release)[1],
                )
                for pair in workloads.random_pairs(prepared.map, 10)
            ]
            own_s, old_s = np.median(turns[1:], axis=0)
            rows.append(
                (
                    "The same, beside the release",
                    f"{own_s:.2f} s",
                    f"{old_s:.2f} s",
                    f"{own_s / old_s:.2f}×",
                    "≤ 0.5×",
                )
            )
        table("Starting", ("Figure", "navd", "Bare Python", "Against it", "Goal"), rows)
        with Daemon(folder / "car", snapshot, gps=str(folder / "tty*")) as daemon:
            idle = share_of_a_core(daemon, lambda: time.sleep(30))
        traffic = Traffic(folder / "traffic", snapshot, prepared.map)
        traffic.add_rush_hours()
        traffic.set_jams(0)
        with (
            traffic.served() as server,
            FakeReceiver() as receiver,
            Daemon(
                folder / "car",
                snapshot,
                "--traffic",
                server.url,
                gps=receiver.device,
                config=_POLLING,
            ) as daemon,
        ):
            wait_for(lambda: daemon.status().traffic.profiled_segments, 300)
            written = daemon.figure("io", "write_bytes")
            guiding = share_of_a_core(
                daemon,
                lambda: drive(daemon, receiver, traffic, prepared, 60 * arguments.minutes),
            )
            written, peak_mb = (
                daemon.figure("io", "write_bytes") - written,
                daemon.figure("status", "VmHWM") / 1000,
            )
    rows = [
        (
            "Peak memory, guiding with traffic",
            f"{peak_mb:.0f} MB",
            f"{bare_mb:.0f} MB",
            f"{peak_mb - bare_mb:+.0f} MB",
            "≤ +70 MB",
        ),
        ("CPU, guiding at 1 Hz", f"{guiding:.2%}", "", "", "≤ 1%"),
        ("CPU, idle and looking for a receiver", f"{idle:.3%}", "", "", "≤ 0.1%"),
        ("Writes in an hour", f"{written * 60 / arguments.minutes / 1e6:.2f} MB", "", "", "≤ 2 MB"),
    ]
    table("Running", ("Figure", "navd", "Bare Python", "Against it", "Goal"), rows)


if __name__ == "__main__":
    main()
