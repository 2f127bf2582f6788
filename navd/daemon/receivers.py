"""Finds a GPS receiver and its baud rate, and passes its bytes on. It never writes to a port."""

import asyncio
import errno
import glob
import itertools
import os
import re
import termios
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

import serial

from navd.core.gps.port import Port
from navd.support.errors import NavdError, reason

# On-board UARTs are left out: one may be the console, whose baud rate must not be changed.
AUTO_PATTERNS = ("/dev/gps*", "/dev/ttyACM*", "/dev/ttyUSB*", "/dev/rfcomm*")
BAUD_RATES = (9600, 4800, 115200, 38400, 57600, 19200, 230400, 460800, 921600)
_SENTENCE = re.compile(rb"\$[A-Z]{5},[ -~]{6}")
_LISTEN_S = 1.3  # at each rate: longer than the gap between two cycles
_CHECK_S = 5.0
_RETRY_S = 1.0
_HEARD_BYTES = 1 << 16
_GPSD_PORT = 2947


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


async def read_receiver(source: str, baud: int | None, sink: Sink) -> None:
    """Runs until it is cancelled."""
    if source == "none":
        return
    address = gpsd_address(source)
    while True:
        if address:
            await _read_gpsd(source, address, sink)
        else:
            await _read_serial(source, baud, sink)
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


async def _read_serial(source: str, baud: int | None, sink: Sink) -> None:
    """Listens to every candidate at once, and stays with the first that speaks NMEA."""
    ports: dict[str, _SerialLine] = {}
    wake = asyncio.Event()
    try:
        while not (chosen := next((port for port in ports.values() if port.speaks_nmea), None)):
            problems = []
            for device in devices_for(source):
                try:
                    ports[device] = ports.get(device) or _SerialLine(device, baud, wake.set)
                except (OSError, ValueError, termios.error) as error:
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
    finally:
        for port in ports.values():
            port.close()


async def _stay_with(port: "_SerialLine", wake: asyncio.Event, sink: Sink, may_leave: bool) -> None:
    sink.on_state(Port(0, "open", port.device, port.baud))
    port.pass_on(sink.on_bytes)
    while True:
        await _wait(wake, _CHECK_S if port.speaks_nmea else _LISTEN_S)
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


class _SerialLine:
    def __init__(self, device: str, baud: int | None, wake: Callable[[], None]) -> None:
        self._rates = itertools.cycle((baud,) if baud else BAUD_RATES)
        self.device, self.baud, self._wake = device, next(self._rates), wake
        self.speaks_nmea = self._is_noisy = False
        self._line = serial.Serial(device, self.baud, timeout=0, exclusive=True)
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(self._line.fileno(), self._read)
        self._heard, self._since = b"", self._loop.time()
        self._on_bytes: Callable[[bytes], None] | None = None

    @property
    def problem(self) -> str:
        if self._is_noisy:
            return (
                f"{self.device} has sent no NMEA at the rates tried; "
                "set the receiver to NMEA, or use gpsd."
            )
        return (
            f"{self.device} is silent; check that it is a GPS receiver that no other program reads."
        )

    def pass_on(self, on_bytes: Callable[[bytes], None]) -> None:
        self._on_bytes = on_bytes
        if self._heard:
            on_bytes(self._heard)

    def check(self) -> bool:
        """Moves on to the next rate after a spell of noise. False once the port has gone."""
        if self._line.is_open and self._loop.time() - self._since >= (
            _CHECK_S if self.speaks_nmea else _LISTEN_S
        ):
            self.speaks_nmea = bool(_SENTENCE.search(self._heard))
            self._is_noisy = bool(self._heard) and not self.speaks_nmea
            self._heard, self._since = b"", self._loop.time()
            try:
                if self._is_noisy:
                    self._line.baudrate = self.baud = next(self._rates)
            except ValueError:
                pass  # this adapter lacks that rate
            except (OSError, termios.error):
                self.close()
        return self._line.is_open

    def close(self) -> None:
        if self._line.is_open:
            self._loop.remove_reader(self._line.fileno())
            self._line.close()

    def _read(self) -> None:
        try:
            data = os.read(self._line.fileno(), 2048)
        except BlockingIOError:
            return None
        except OSError:
            data = b""
        if not data:
            self.close()
            return self._wake()
        if len(self._heard) < _HEARD_BYTES:
            self._heard += data
        if not self.speaks_nmea and _SENTENCE.search(self._heard):
            self.speaks_nmea = True
            self._wake()
        if self._on_bytes:
            self._on_bytes(data)
        return None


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
        return f"{device} is held by another program, such as gpsd or ModemManager; stop it."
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
        reader, writer = await asyncio.wait_for(asyncio.open_connection(*address), _CHECK_S)
    except (OSError, ValueError) as error:
        cause = reason(error) if isinstance(error, OSError) else "the name is not valid"
        return sink.on_state(
            Port(0, "searching", problem=f"gpsd does not answer at {source} ({cause}); start it.")
        )
    sink.on_state(Port(0, "open", source))
    try:
        if not writer.is_closing():  # uvloop would raise
            writer.write(b'?WATCH={"enable":true,"nmea":true}\n')  # of binary receivers too
        while data := await asyncio.wait_for(reader.read(2048), 12 * _CHECK_S):
            sink.on_bytes(data)
    except OSError:
        pass
    finally:
        writer.close()
    return sink.on_state(
        Port(0, "searching", problem=f"gpsd at {source} has stopped sending; check it.")
    )
