"""Reads the car's speed from an ELM327 adapter. It sends the car no request but that one."""

import asyncio
import errno
import logging
import os
import re
from collections.abc import Callable
from pathlib import Path

import serial

from navd.daemon.pseudo_terminals import NamedDevice
from navd.daemon.serial_line import PORT_ERRORS

_BAUD_RATES = (38400, 9600, 115200, 230400, 500000, 57600)
# No echo, no headers, and find the car's protocol. A clone may refuse any of them.
_SET_UP = ("ATE0", "ATH0", "ATTP0")
_ASK_SPEED = "010D"
_SPEED = re.compile(r"410D([0-9A-F]{2})")
_GREETING_S, _SEARCH_S, _REPLY_S = 1.5, 20.0, 5.0
_POLL_S = 0.2
_RETRY_S, _PARKED_S = 1.0, 5.0  # asking a parked car often would keep its computers awake
_MOST_MISSES = 5
_LONGEST_REPLY = 4096
_UNKNOWN = 255  # km/h, as some cars report a sensor's fault

log = logging.getLogger(__name__)


class Adapter:
    def __init__(self, device: str, on_speed: Callable[[float], None]) -> None:
        self.device, self._on_speed = device, on_speed
        self.problem: str | None = f"The adapter {device} has not answered yet; wait a moment."
        self._heard, self._has_news = b"", asyncio.Event()
        self._rates = list(_BAUD_RATES)
        self._fault: OSError | None = None

    async def read(self) -> None:
        """Runs until it is cancelled."""
        loop = asyncio.get_running_loop()
        while True:
            named, self._fault = NamedDevice(self.device), None
            try:
                with serial.Serial(self.device, self._rates[0], timeout=0, exclusive=True) as port:
                    self._port = port.fileno()
                    loop.add_reader(self._port, self._on_bytes)
                    try:
                        await self._talk()
                    finally:
                        loop.remove_reader(self._port)
            except PORT_ERRORS as error:
                self._say(_why_not(self.device, error))
                if self._fault or named.is_closed_terminal or not Path(self.device).exists():
                    await named.give_up(self._say)
                await asyncio.sleep(_RETRY_S)

    async def _talk(self) -> None:
        """Returns when the adapter stops answering, or does not at this rate."""
        # The first request may only end whatever the adapter was doing.
        if (
            await self._ask("ATI", _GREETING_S / 3) is None
            and await self._ask("ATI", _GREETING_S) is None
        ):
            self._rates.append(self._rates.pop(0))
            return self._say(f"{self.device} does not answer as an ELM327 does; check the adapter.")
        for command in _SET_UP:
            await self._ask(command, _GREETING_S)
        misses, patience_s = 0, _SEARCH_S
        while (reply := await self._ask(_ASK_SPEED, patience_s)) is not None:
            if (kmh := speed_in(reply)) is not None:
                misses, patience_s = 0, _REPLY_S
                self._say(None)
                self._on_speed(round(kmh / 3.6, 3))
            elif (misses := misses + 1) >= _MOST_MISSES:
                self._say(f"The car gives {self.device} no speed; switch its ignition on.")
                await asyncio.sleep(_PARKED_S)
                await self._ask("ATPC", _GREETING_S)  # an older bus must be opened again
                patience_s = _SEARCH_S
            await asyncio.sleep(_POLL_S)
        return self._say(f"The adapter {self.device} has stopped answering; check its plug.")

    async def _ask(self, command: str, patience_s: float) -> str | None:
        """What comes before the adapter's prompt, or None if no prompt does."""
        self._heard = b""
        os.write(self._port, f"{command}\r".encode())
        try:
            async with asyncio.timeout(patience_s):
                while b">" not in self._heard and self._fault is None:
                    self._has_news.clear()
                    await self._has_news.wait()
        except TimeoutError:
            return None
        if self._fault:
            raise self._fault
        return self._heard.decode("latin-1")

    def _on_bytes(self) -> None:
        try:
            if not (data := os.read(self._port, _LONGEST_REPLY)):
                raise OSError(errno.ENOENT, "it has gone")
            self._heard = (self._heard + data)[-_LONGEST_REPLY:]
        except BlockingIOError:
            return
        except OSError as error:
            self._fault = error
            asyncio.get_running_loop().remove_reader(self._port)
        self._has_news.set()

    def _say(self, problem: str | None) -> None:
        if problem != self.problem:
            log.info("%s", problem or f"Reading the car's speed from {self.device}.")
        self.problem = problem


def speed_in(reply: str) -> int | None:
    """In km/h, whatever the adapter does about echo, spaces and headers."""
    for line in re.split("[\r\n]", reply.upper()):
        found = _SPEED.search(re.sub("[ \0]", "", line))
        if found and "<" not in line and int(found[1], 16) != _UNKNOWN:  # `<DATA ERROR` follows it
            return int(found[1], 16)
    return None


def _why_not(device: str, error: Exception) -> str:
    number = getattr(error, "errno", None)
    if number in (errno.EACCES, errno.EPERM):
        return f"This user may not open {device}; add it to the `dialout` group and log in again."
    if number in (errno.EBUSY, errno.EAGAIN):
        return f"The adapter {device} is held by another program; stop that one."
    return f"There is no adapter at {device}; plug it in, or check the name."
