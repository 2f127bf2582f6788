"""Finds a GPS receiver and its baud rate, and passes its bytes on. It never writes to a port."""

import asyncio
import errno
import glob
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from navd.core.gps.port import Port
from navd.daemon.pseudo_terminals import NamedDevice
from navd.daemon.serial_line import CHECK_S, LISTEN_S, PORT_ERRORS, SerialLine
from navd.support.errors import NavdError, reason

# On-board UARTs are left out: one may be the console, whose baud rate must not be changed.
AUTO_PATTERNS = ("/dev/gps*", "/dev/ttyACM*", "/dev/ttyUSB*", "/dev/rfcomm*")
_RETRY_S = 1.0
_LEFT_ALONE_S = 600.0  # a port that is no receiver, unless it is plugged in again
_GPSD_PORT = 2947
_GPSD_DEVICES = re.compile(rb'"class":\s?"DEVICES".{0,100}?"devices":\s?\[\s?(\]?)')
_GPSD_QUIET_S = 2.5


class Sink(NamedTuple):
    on_state: Callable[[Port], None]
    on_bytes: Callable[[bytes], None]


def gpsd_address(source: str) -> tuple[str, int] | None:
    if "://" not in source:
        return None
    try:
        parts = urlsplit(source)
        if parts.scheme == "gpsd":
            return parts.hostname or "localhost", parts.port or _GPSD_PORT
    except ValueError:
        pass
    raise NavdError(
        f"{source} is not a GPS source; use auto, none, a serial device or gpsd://HOST:PORT."
    )


async def read_receiver(
    source: str, baud: int | None, sink: Sink, adapter: str | None = None
) -> None:
    """Runs until it is cancelled. A search leaves the OBD adapter's port alone."""
    if source == "none":
        return
    address = gpsd_address(source)
    while True:
        if address:
            await _read_gpsd(source, address, sink)
        else:
            device = await _read_serial(source, baud, sink, adapter)
            await device.give_up(lambda why: sink.on_state(Port(0, "searching", problem=why)))
        await asyncio.sleep(_RETRY_S)


def devices_for(source: str) -> list[str]:
    """A source with a `*` in it is searched as `auto` is."""
    if not _is_search(source):
        return [source]
    patterns = AUTO_PATTERNS if source == "auto" else (source,)
    found = (path for pattern in patterns for path in glob.glob(pattern))  # noqa: PTH207
    return sorted({os.path.realpath(path) for path in found})


def _is_search(source: str) -> bool:
    return source == "auto" or "*" in source


async def _read_serial(
    source: str, baud: int | None, sink: Sink, adapter: str | None
) -> NamedDevice:
    """Listens to every candidate at once, and stays with the first that speaks NMEA.

    Gives the source as it was when it was opened.
    """
    ports: dict[str, SerialLine] = {}
    others: dict[str, tuple[object, float, str]] = {}  # no receivers: which plug, until when, why
    wake, loop = asyncio.Event(), asyncio.get_running_loop()
    try:
        while not (chosen := next((port for port in ports.values() if port.speaks_nmea), None)):
            problems = []
            if (named := NamedDevice(source)).is_closed_terminal:
                return named
            for device in devices_for(source):
                if adapter and device == os.path.realpath(adapter):
                    continue
                try:
                    plug, until, problem = others.get(device, (None, 0.0, ""))
                    if loop.time() < until and plug == _plug_of(device):
                        problems.append(problem)
                    elif device not in ports:
                        ports[device] = SerialLine(device, baud, not _is_search(source), wake.set)
                    elif ports[device].is_no_receiver:
                        (other := ports.pop(device)).close()
                        others[device] = (
                            _plug_of(device),
                            loop.time() + _LEFT_ALONE_S,
                            other.problem,
                        )
                        problems.append(other.problem)
                except PORT_ERRORS as error:
                    problems.append(explain(device, error))
            if ports and not _is_search(source):
                chosen = ports[source]
                break
            problems += [port.problem for port in ports.values()]
            problem = (
                " ".join(problems)
                or "No receiver is plugged in; plug one in, or name it with --gps."
            )
            sink.on_state(Port(0, "searching", problem=problem))
            await _wait(wake, _RETRY_S)
            ports = {device: port for device, port in ports.items() if port.check()}
        for port in ports.values():
            if port is not chosen:
                port.close()
        await _stay_with(chosen, wake, sink, _is_search(source))
        return named
    finally:
        for port in ports.values():
            port.close()


def _plug_of(device: str) -> object:
    """It changes when the device is plugged in again."""
    status = Path(device).stat()
    return status.st_ino, status.st_ctime_ns


async def _stay_with(port: SerialLine, wake: asyncio.Event, sink: Sink, may_leave: bool) -> None:
    sink.on_state(Port(0, "open", port.device, port.baud))
    port.pass_on(sink.on_bytes)
    while True:
        await _wait(wake, CHECK_S if port.speaks_nmea else LISTEN_S)
        if not port.check():
            problem = f"{port.device} has gone; plug the receiver in again."
            return sink.on_state(Port(0, "searching", problem=problem))
        if may_leave and not port.speaks_nmea:
            return None
        if port.speaks_nmea:
            sink.on_state(Port(0, "open", port.device, port.baud))
        else:
            sink.on_state(Port(0, "open", port.device, None, port.problem))


async def _wait(event: asyncio.Event, seconds: float) -> None:
    alarm = asyncio.get_running_loop().call_later(seconds, event.set)
    await event.wait()
    alarm.cancel()
    event.clear()


def explain(device: str, error: Exception) -> str:
    """Why a port would not open, and the remedy."""
    number = getattr(error, "errno", None)
    if number == errno.ENOENT:
        return f"{device} does not exist; plug the receiver in, or check the name."
    if number in (errno.EACCES, errno.EPERM):
        return f"This user may not open {device}; add it to the `dialout` group and log in again."
    if number in (errno.EBUSY, errno.EAGAIN):
        running = _running_programs()
        if "gpsd" in running:
            return f"{device} is held by gpsd; use --gps gpsd://localhost, or stop gpsd."
        if "ModemManager" in running:
            return (
                f"{device} is held by ModemManager; install navd's udev rule, or stop ModemManager."
            )
        return (
            f"{device} is held by another program, such as gpsd or ModemManager; "
            "stop it, or for gpsd use --gps gpsd://localhost."
        )
    return (
        f"{device} is not a working serial port; name one, or play a log with `navd replay --pty`."
    )


def _running_programs() -> set[str]:
    names = set()
    for file in Path("/proc").glob("[0-9]*/comm"):
        try:
            names.add(file.read_text(errors="replace").strip())
        except OSError:
            continue
    return names


async def _read_gpsd(source: str, address: tuple[str, int], sink: Sink) -> None:
    try:
        reader, writer = await asyncio.wait_for(asyncio.open_connection(*address), CHECK_S)
    except (OSError, ValueError) as error:
        cause = reason(error) if isinstance(error, OSError) else "the name is not valid"
        return sink.on_state(
            Port(0, "searching", problem=f"gpsd does not answer at {source} ({cause}); start it.")
        )
    sink.on_state(Port(0, "open", source))
    lacking = f"gpsd at {source} has no receiver; plug one in, or name it in /etc/default/gpsd."
    try:
        if not writer.is_closing():  # uvloop would raise
            writer.write(b'?WATCH={"enable":true,"nmea":true}\n')  # of binary receivers too
        quiet_s = 0.0
        while quiet_s < 12 * CHECK_S:
            try:
                data = await asyncio.wait_for(reader.read(2048), _GPSD_QUIET_S)
            except TimeoutError:  # in NMEA mode, gpsd does not say that a receiver has gone
                data, quiet_s = b"", quiet_s + _GPSD_QUIET_S
                if not writer.is_closing():
                    writer.write(b"?DEVICES;\n")
                continue
            if not data:
                break
            if listed := _GPSD_DEVICES.findall(data):
                sink.on_state(
                    Port(0, "searching", problem=lacking) if listed[-1] else Port(0, "open", source)
                )
                quiet_s = 0.0 if listed[-1] else quiet_s
            if b"$" in data or not listed:
                quiet_s = 0.0
                if b"$" in data:
                    sink.on_state(Port(0, "open", source))
                sink.on_bytes(data)
    except OSError:
        pass
    finally:
        writer.close()
    return sink.on_state(
        Port(0, "searching", problem=f"gpsd at {source} has stopped sending; check it.")
    )
