"""The roads that the driver said were blocked. Each stays so for 90 minutes, whatever clocks do."""

from collections.abc import Iterable

from navd.core.gps.calendar import EARLIEST_TIME
from navd.core.navigator.timekeeping import STEP_S, TimeAccount
from navd.core.traffic.speeds import FADE_S


class BlockedRoads:
    def __init__(self, clocks: TimeAccount) -> None:
        self._clocks = clocks
        self.made_at: dict[int, float] = {}  # by segment, on the uptime
        # Those from before this start have only a time since 1970, until a fix says how long ago
        # that was.
        self._dated: dict[int, float] = {}
        self._restored_at = 0.0

    def restore(self, blocks: Iterable[tuple[int, float, bool]], at: float) -> None:
        """Each is a segment, a time, and whether that time was the receiver's."""
        self._restored_at, system_time = at, at + self._clocks.system_lead_s
        for segment, time, is_gps_time in blocks:
            if not is_gps_time and abs(system_time - time) < FADE_S:  # the same clock, it seems
                self.made_at[segment] = at - max(system_time - time, 0)
            else:
                self._dated[segment] = time

    def in_force(self, at: float) -> list[int]:
        clocks = self._clocks
        if clocks.is_confirmed:
            ages = {segment: clocks.time_at(at) - time for segment, time in self._dated.items()}
            settled = {segment: at - max(age, 0) for segment, age in ages.items() if age > -STEP_S}
            self.made_at, self._dated = settled | self.made_at, {}
        self.made_at = {s: made for s, made in self.made_at.items() if at - made < FADE_S}
        if at - self._restored_at >= FADE_S:
            self._dated = {}
        now = max(clocks.time_at(at), clocks.remembered or 0)
        likely = [
            s for s, time in self._dated.items() if now < EARLIEST_TIME or abs(now - time) < FADE_S
        ]
        return sorted({*self.made_at, *likely})

    def dated(self, at: float) -> dict[int, tuple[float, bool]]:
        """In the terms that `restore` takes."""
        lead_s, is_gps_time = self._clocks.time_at(at) - at, self._clocks.gps_lead_s is not None
        present = {segment: (made + lead_s, is_gps_time) for segment, made in self.made_at.items()}
        return {segment: (time, True) for segment, time in self._dated.items()} | present

    def stamp(self) -> object:
        """It changes when `dated` does, but for drift."""
        if not (self.made_at or self._dated):
            return None
        steps = round(self._clocks.time_at(0) / STEP_S / 5), self._clocks.gps_lead_s is None
        return dict(self.made_at), set(self._dated), steps
