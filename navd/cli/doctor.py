"""`navd doctor`: each check gives a finding, or raises with the remedy."""

import asyncio
import contextlib
import os
import tempfile
import time
from argparse import Namespace
from collections.abc import Callable, Sequence
from datetime import datetime
from pathlib import Path

from navd import protocol
from navd.cli.common import config_of, map_of, print_json
from navd.client import Client
from navd.config import Config, usual_socket
from navd.core.gps.calendar import EARLIEST_TIME
from navd.core.gps.port import Port
from navd.core.gps.receiver import Cycle, Receiver
from navd.daemon.mounts import in_memory_warning, is_in_memory
from navd.daemon.obd import Adapter
from navd.daemon.receivers import Sink, read_receiver
from navd.field.replay.summary import why_no_fix
from navd.support.display import (
    duration_text,
    map_version_text,
    searching_text,
    sensor_problems,
    sensors_text,
)
from navd.support.errors import NavdError, reason
from navd.support.text import printable

_LISTEN_S = 13.0  # long enough to try every baud rate
_CLOCK_SLACK_S = 120.0
_INSTALLED_UNIT = Path("/etc/systemd/system/navd.service")
_CONTROLLERS = Path("/sys/fs/cgroup/cgroup.controllers")


class _NoteError(NavdError):
    """Worth knowing, but navd works."""


def doctor(arguments: Namespace) -> int:
    checks = _Checks(arguments)
    others = (
        *(checks.daemon, checks.kernels, checks.map, checks.memory, checks.permissions),
        *(checks.receiver, checks.sensors, checks.clock, checks.traffic),
    )
    findings = [_finding(checks.config, arguments.json)]
    if findings[0]["result"] != "fault":
        findings += [_finding(check, arguments.json) for check in others]
    is_sound = all(finding["result"] != "fault" for finding in findings)
    if arguments.json:
        print_json({"ok": is_sound, "checks": findings})
    return int(not is_sound)


def _finding(check: Callable[[], str], is_quiet: bool) -> dict[str, str]:
    try:
        verdict, text = "ok", check()
    except NavdError as error:
        verdict, text = "note" if isinstance(error, _NoteError) else "FAULT", str(error)
    if not is_quiet:
        print(printable(f"{verdict:<6}{check.__name__:<13}{text}"), flush=True)
    return {"name": check.__name__, "result": verdict.lower(), "text": text}


class _Checks:
    def __init__(self, arguments: Namespace) -> None:
        self._arguments, self._config = arguments, Config()
        self._status: protocol.Status | None = None
        self._gps_lead_s: float | None = None

    def config(self) -> str:
        self._config = config_of(self._arguments, or_system=True)
        self._config.core_settings()
        return "The config is valid."

    def daemon(self) -> str:
        path = self._config.socket or usual_socket()
        try:
            with Client(path, timeout=5) as client:
                self._status = client.status()
        except NavdError as error:
            is_absent = isinstance(error.__cause__, FileNotFoundError | ConnectionRefusedError)
            raise _NoteError(str(error)) if is_absent else error from None
        if self._status.problems:
            raise NavdError(" ".join(self._status.problems))
        return f"It answers at {path}" + ("." if self._status.ready else ", and is still loading.")

    def kernels(self) -> str:
        from navd.daemon import engine  # noqa: F401 (importing it declares the daemon's kernels)
        from navd.support.jit import KERNELS
        from navd.support.kernels.machine_code import why_lacking

        if cause := why_lacking(kernel.__wrapped__ for kernel in KERNELS):
            raise _NoteError(
                f"{cause}, so the daemon needs more time and memory; run `navd compile`."
            )
        return "All are compiled to machine code, and their checksums hold."

    def map(self) -> str:
        if self._config.map is None and self._status and self._status.map:
            held = self._status.map
            version = map_version_text(held.get("id"), held.get("data_date"))
            return f"The daemon has {held['name']} ({version})."
        info = map_of(self._config).info
        version = map_version_text(info.id, info.data_date)
        return f"{info.name} is sound: {info.junctions:,} junctions ({version})."

    def memory(self) -> str:
        if not _INSTALLED_UNIT.exists():
            return "The daemon is not installed as a service, so it has no limit."
        if _CONTROLLERS.exists() and "memory" not in _CONTROLLERS.read_text().split():
            raise _NoteError(
                "The memory cgroup is off, so the service's MemoryMax does nothing; "
                "add cgroup_enable=memory to /boot/firmware/cmdline.txt, and reboot."
            )
        return "The memory cgroup is on, so the service's MemoryMax holds."

    def permissions(self) -> str:
        if self._status and self._status.ready and not self._arguments.state_dir:
            return "The daemon reports its own state folder."
        places = {
            "state": self._config.state_folder,
            "socket's": (self._config.socket or usual_socket()).parent,
        }
        for name, folder in places.items():
            nearest = next(
                path
                for path in (folder.absolute(), *folder.absolute().parents)
                if os.path.lexists(path)
            )
            try:
                with tempfile.TemporaryFile(dir=nearest, buffering=0) as file:
                    file.write(bytes(4096))
            except OSError as error:
                raise NavdError(
                    f"Cannot write in the {name} folder {folder} ({reason(error)}); "
                    "make it writable, or choose another."
                ) from error
        if is_in_memory(self._config.state_folder):
            raise _NoteError(in_memory_warning(self._config.state_folder))
        return f"{self._config.state_folder} and the socket's folder can be written."

    def receiver(self) -> str:
        if self._status:  # the daemon holds the port
            gps = self._status.gps
            if gps.problem:
                raise NavdError(gps.problem)
            if gps.state == "fix" and self._status.position and self._status.position.time:
                self._gps_lead_s = _seconds(self._status.position.time) - time.time()
            if gps.state not in ("fix", "off"):
                raise _searching(gps.device, gps.satellites)
            return f"{gps.device} has a fix." if gps.device else "None is configured."
        if self._config.gps == "none":
            return "None is configured."
        port, receiver, cycles = asyncio.run(_listen(self._config))
        if port.problem and not receiver.sentences:
            raise NavdError(port.problem)
        if not (fixes := [cycle for cycle in cycles if cycle.fix]):
            if satellites := receiver.sky.satellites(receiver.seconds, has_fix=False):
                raise _searching(port.device, satellites)
            if receiver.cycles_searching:
                raise _searching(port.device, ())
            raise _NoteError(f"{port.device} has no fix: {why_no_fix([receiver])}.")
        self._gps_lead_s = fixes[-1].time and fixes[-1].time - time.time()
        return f"{port.device} has a fix" + (f", at {port.baud} baud." if port.baud else ".")

    def sensors(self) -> str:
        if self._status is None and self._config.obd:
            return asyncio.run(_ask_adapter(self._config.obd))
        sensors = self._status.sensors if self._status else protocol.Sensors()
        if problems := sensor_problems(sensors):
            raise NavdError(" ".join(problems))
        if sensors.speedometer == "off":
            return "The car reports no speed, so the position in a tunnel is only a guess."
        return f"{sensors_text(sensors, 'metric').capitalize()}."

    def clock(self) -> str:
        remedy = (
            "navd takes the time from GPS, but TLS needs the system's; "
            "switch on NTP, or fit a clock battery"
        )
        if time.time() < EARLIEST_TIME:
            raise _NoteError(f"The system's date is years old. {remedy}.")
        if self._gps_lead_s is not None and abs(self._gps_lead_s) > _CLOCK_SLACK_S:
            raise _NoteError(
                f"The system's clock is {duration_text(abs(self._gps_lead_s))} "
                f"off GPS time. {remedy}."
            )
        return "It is plausible." if self._gps_lead_s is None else "It agrees with GPS."

    def traffic(self) -> str:
        from navd.daemon.sync import FeedServer, clock_fault

        if self._config.traffic is None:
            if self._status and self._status.traffic.problem:
                raise NavdError(self._status.traffic.problem)
            return "The daemon reports no fault." if self._status else "No server is configured."
        server = FeedServer(self._config.traffic, self._config.feed)
        try:
            index, date = server.index()
            if fault := clock_fault(index.published, date or time.time(), None):
                raise NavdError(fault)
        except NavdError as error:
            raise NavdError(
                f"{server.url} is of no use: {error}; check the address, "
                "the token, the network and the server."
            ) from error
        return f"{server.url} answers; tiles in its feed: {len(index.tiles)}."


def _searching(device: str | None, satellites: Sequence[protocol.Satellite]) -> _NoteError:
    return _NoteError(
        f"Searching: {device} works, and has no fix yet ({searching_text(satellites)}); "
        "give it a clear sky and a few minutes."
    )


def _seconds(text: str) -> float:
    return datetime.fromisoformat(text).timestamp()


async def _ask_adapter(device: str) -> str:
    speeds: list[float] = []
    adapter, deadline = Adapter(device, speeds.append), time.monotonic() + _LISTEN_S
    reading = asyncio.create_task(adapter.read())
    while not speeds and time.monotonic() < deadline:
        await asyncio.sleep(0.2)
        if adapter.problem and "answer" not in adapter.problem:
            break
    reading.cancel()
    if adapter.problem:
        raise NavdError(adapter.problem)
    return f"{device} gives the car's speed, which is {3.6 * speeds[-1]:.0f} km/h."


async def _listen(config: Config) -> tuple[Port, Receiver, list[Cycle]]:
    """Until there is a fix, or no more to be learned."""
    states, receiver, cycles = [Port(0, "searching")], Receiver(), list[Cycle]()
    receiver.calendar.expect(time.time())
    reading = asyncio.create_task(
        read_receiver(
            config.gps,
            config.baud,
            Sink(states.append, lambda data: cycles.extend(receiver.feed(data))),
            config.obd,
        )
    )
    deadline = time.monotonic() + _LISTEN_S
    while time.monotonic() < deadline and not reading.done():
        if sum(cycle.fix is not None for cycle in cycles) >= 3 or receiver.cycles_searching > 6:
            break  # some receivers list their satellites only in every fifth cycle
        await asyncio.sleep(0.2)
        if states[-1].problem and not any(
            word in states[-1].problem for word in ("NMEA at", "silent")
        ):
            break
    reading.cancel()
    with contextlib.suppress(asyncio.CancelledError):
        await reading
    return states[-1], receiver, cycles
