"""The core's one account of time.

There are three clocks. The *uptime* never steps, so all that has a duration is counted on it. The
*system's* clock may be anywhere, and serves only until there is a fix. The *receiver's* is
believed, but a step in it counts only once several fixes in a row have shown it.
"""

from navd.core.gps.calendar import EARLIEST_TIME, MOST_STRAYS
from navd.core.traffic.week import DAY_S

STEP_S = 60.0  # a smaller change is drift, or a log that is played fast
_WILD_S = 15 * 365 * DAY_S  # a date this far ahead of all else is a receiver's fault


class TimeAccount:
    def __init__(self) -> None:
        self.system_lead_s = 0.0  # of the system's time over the uptime
        self.gps_lead_s: float | None = None  # likewise
        self.remembered: float | None = None  # the time of the last fix before this start
        self._witnesses = 0  # fixes that have agreed with the receiver's time
        self._dissenters = 0  # the latest fixes in a row that have not

    @property
    def is_confirmed(self) -> bool:
        """Enough fixes agree for something to be ended by their time."""
        return self._witnesses > 1

    @property
    def doubts_last_fix(self) -> bool:
        return self._dissenters > 0

    def take_over(self, gps_lead_s: float | None) -> None:
        """From the core that ran before this one, in the same boot."""
        self.gps_lead_s, self._witnesses = gps_lead_s, 0 if gps_lead_s is None else MOST_STRAYS

    def hear(self, time: float, at: float) -> None:
        lead_s = time - at
        if self.gps_lead_s is None or abs(lead_s - self.gps_lead_s) <= STEP_S:
            self.gps_lead_s, self._witnesses, self._dissenters = lead_s, self._witnesses + 1, 0
        elif self._dissenters < min(self._witnesses - 1, MOST_STRAYS):
            self._dissenters += 1
        else:
            self.gps_lead_s, self._witnesses, self._dissenters = lead_s, 1, 0

    def gps_time(self, at: float) -> float | None:
        return None if self.gps_lead_s is None else at + self.gps_lead_s

    def time_at(self, at: float) -> float:
        return self.gps_time(at) or at + self.system_lead_s

    def latest_credible(self, at: float) -> float:
        """What is dated later than this lies in the future, whichever clock is right."""
        floor = max(at + self.system_lead_s, EARLIEST_TIME + 365 * DAY_S)
        known = self.gps_time(at) or self.remembered or floor
        return known if floor < known < floor + _WILD_S else floor
