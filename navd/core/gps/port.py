"""The state of the receiver's port, which the daemon knows before it has loaded the core."""

from typing import Literal

from navd.core.event import BaseEvent


class Port(BaseEvent, frozen=True):
    """A receiver was found or lost."""

    state: Literal["off", "searching", "open"]
    device: str | None = None
    baud: int | None = None
    problem: str | None = None
