"""One serial port, listened to for NMEA. It is never written to, and its settings are put back.

A search may come upon a port that another program uses, such as an OBD adapter's, and nothing
tells a sandboxed process who has a port open. So a port that is already set up, or has been silent,
is only *watched*: it is read, and its rate changed, once bytes have lain in it unread for a second.
"""

import array
import asyncio
import contextlib
import fcntl
import os
import re
import select
import termios
from collections.abc import Callable
from typing import Any

import serial

BAUD_RATES = (9600, 4800, 115200, 38400, 57600, 19200, 230400, 460800, 921600)
LISTEN_S = 1.3  # at each rate: longer than the gap between two cycles
CHECK_S = 5.0
PORT_ERRORS = (OSError, ValueError, termios.error)
_SENTENCE = re.compile(rb"\$[A-Z]{5},[ -~]{6}")
_HEARD_BYTES = 1 << 16
_UNREAD_S, _UNREAD_BYTES = 0.9, 1000
_LOCAL_FLAGS, _INPUT_SPEED = 3, 4  # in a list from tcgetattr


class SerialLine:
    def __init__(
        self, device: str, baud: int | None, is_named: bool, wake: Callable[[], None]
    ) -> None:
        """A port that the user has named is taken at once."""
        self.device, self._is_named, self._wake = device, is_named, wake
        self.is_open, self.speaks_nmea = True, False
        self._loop = asyncio.get_running_loop()
        self._arrivals: select.epoll | None = None  # while it is only watched
        self._found: list[Any] | None = None  # its settings before ours
        self._own: list[Any] | None = None
        self._heard, self._since = b"", self._loop.time()
        self._unread = self._noisy_spells = 0
        self._is_shared = False
        self._on_bytes: Callable[[bytes], None] | None = None
        self._fd = os.open(device, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
        try:
            settings = termios.tcgetattr(self._fd)
            is_unused = settings[_LOCAL_FLAGS] & termios.ICANON
            self._rates = [baud] if baud else list(BAUD_RATES)
            if not (is_unused or is_named):  # whoever set it up may have known its rate
                self._rates.sort(key=lambda rate: _speed_code(rate) != settings[_INPUT_SPEED])
            self.baud = self._rates[0]
            self._listen() if is_named or is_unused else self._watch()
        except BaseException:
            self.close()
            raise

    @property
    def is_no_receiver(self) -> bool:
        """It has sent something else at every rate."""
        return self._noisy_spells > len(self._rates)

    @property
    def problem(self) -> str:
        if self._is_shared:
            return f"{self.device} is read by another program, so navd leaves it alone."
        if self._noisy_spells:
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
        elapsed = self._loop.time() - self._since
        try:
            if self.is_open and self._arrivals:
                self._count_unread()
                is_unread = self._unread and self._loop.time() - self._since >= _UNREAD_S
                if is_unread or self._unread >= _UNREAD_BYTES:
                    self._listen()
            elif self.is_open and elapsed >= (CHECK_S if self.speaks_nmea else LISTEN_S):
                self._end_spell()
        except PORT_ERRORS:
            self.close()
        return self.is_open

    def close(self) -> None:
        if self.is_open:
            self.is_open = False
            self._stop_waiting()
            with contextlib.suppress(termios.error):
                if self._found and termios.tcgetattr(self._fd) == self._own:
                    termios.tcsetattr(self._fd, termios.TCSANOW, self._found)
            os.close(self._fd)

    def _end_spell(self) -> None:
        heard, self._heard, self._since = self._heard, b"", self._loop.time()
        self.speaks_nmea = bool(_SENTENCE.search(heard))
        self._noisy_spells = self._noisy_spells + 1 if heard and not self.speaks_nmea else 0
        is_taken = not self.speaks_nmea and termios.tcgetattr(self._fd) != self._own
        if not self._is_named and (is_taken or not heard):
            self._watch()
        elif self._noisy_spells:
            self.baud = self._rates[(self._rates.index(self.baud) + 1) % len(self._rates)]
            with contextlib.suppress(ValueError):  # this adapter lacks that rate
                self._set_up()

    def _listen(self) -> None:
        fcntl.flock(self._fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
        waiting = os.read(self._fd, _HEARD_BYTES) if self._unread else b""
        self._stop_waiting()
        if (settings := termios.tcgetattr(self._fd)) != self._own:
            self._found = settings
        self._set_up()
        self._since, self._is_shared = self._loop.time(), False
        self._loop.add_reader(self._fd, self._read)
        self._hear(waiting)

    def _set_up(self) -> None:
        """pyserial knows every system's odd rates. Our descriptor keeps the port open meanwhile."""
        serial.Serial(self.device, self.baud, timeout=0).close()
        self._own = termios.tcgetattr(self._fd)

    def _watch(self) -> None:
        self._stop_waiting()
        fcntl.flock(self._fd, fcntl.LOCK_EX | fcntl.LOCK_NB)  # raises if another holds it
        fcntl.flock(self._fd, fcntl.LOCK_UN)
        self._arrivals, self._unread = select.epoll(), 0
        self._arrivals.register(self._fd, select.EPOLLIN | select.EPOLLET)
        self._loop.add_reader(self._arrivals.fileno(), self._on_arrival)

    def _on_arrival(self) -> None:
        try:
            self._count_unread()
        except OSError:
            self.close()
            self._wake()

    def _count_unread(self) -> None:
        assert self._arrivals
        has_arrived, count = bool(self._arrivals.poll(0)), array.array("i", [0])
        fcntl.ioctl(self._fd, termios.FIONREAD, count)
        was_read = 0 < self._unread > count[0] - has_arrived
        if was_read or not self._unread:
            self._since = self._loop.time()
        self._unread, self._is_shared = count[0], self._is_shared or was_read

    def _stop_waiting(self) -> None:
        self._loop.remove_reader(self._arrivals.fileno() if self._arrivals else self._fd)
        if self._arrivals:
            self._arrivals.close()
        self._arrivals = None

    def _read(self) -> None:
        try:
            data = os.read(self._fd, 2048)
            if not data:  # the port has gone, or another reader came first
                termios.tcgetattr(self._fd)
        except BlockingIOError:
            return
        except PORT_ERRORS:
            self.close()
            self._wake()
        else:
            self._hear(data)

    def _hear(self, data: bytes) -> None:
        if len(self._heard) < _HEARD_BYTES:
            self._heard += data
        if not self.speaks_nmea and _SENTENCE.search(self._heard):
            self.speaks_nmea = True
            self._wake()
        if self._on_bytes and data:
            self._on_bytes(data)


def _speed_code(rate: int) -> int | None:
    return getattr(termios, f"B{rate}", None)
