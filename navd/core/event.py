"""What every event has. It is apart from the events so that it loads without numba."""

from msgspec import Struct


class BaseEvent(Struct, frozen=True, tag=str.lower, tag_field="event"):
    at: float  # the machine's uptime in seconds; 0 until the daemon hands the event to the core
