"""A pseudo-terminal that stands in for a serial receiver."""

import contextlib
import os
import select
import tty
from typing import Self


class FakeReceiver:
    def __init__(self) -> None:
        self._near, far = os.openpty()
        tty.setraw(far)
        self.device = os.ttyname(far)
        os.close(far)
        os.set_blocking(self._near, False)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        os.close(self._near)

    @property
    def has_reader(self) -> bool:
        return not self._poll(0, 0) & select.POLLHUP

    def send(self, data: bytes) -> None:
        """Waits for a reader that is behind. With no reader the bytes are lost, as on a wire."""
        while data and not self._poll(select.POLLOUT, None) & select.POLLHUP:
            with contextlib.suppress(BlockingIOError):
                data = data[os.write(self._near, data) :]

    def _poll(self, events: int, milliseconds: int | None) -> int:
        poll = select.poll()
        poll.register(self._near, events)
        return sum(seen for _, seen in poll.poll(milliseconds))
