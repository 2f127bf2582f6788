"""Turns a receiver's times of day and dates into one unbroken time line."""

from collections import deque

DAY_S = 86_400
_ROLLOVER_DAYS = 1024 * 7  # GPS counts weeks in ten bits
_WRITTEN = 20_800  # December 2026, in days since 1970: no live receiver is right to be long before
_DAYS_BEHIND, _DAYS_AHEAD = 2 * 365, 3 * 365
_LONGEST_PAUSE_DAYS = 366  # a longer leap is a receiver putting its date right
_STEADY_S = 30.0  # the most that one cycle follows another without a jump
MOST_STRAYS = 3  # cycles in a row that may have a wrong time, before that time is believed
EARLIEST_TIME = (_WRITTEN - 365) * DAY_S


class Calendar:
    def __init__(self) -> None:
        self._today: int | None = None
        self._day: int | None = None
        self._second: float | None = None
        self._midnights = 0
        # The time line as it was after each of the last few cycles.
        self._past: deque[tuple[float, int | None, int]] = deque(maxlen=MOST_STRAYS + 1)

    def expect(self, time: float) -> None:
        """Say that the receiver is live, and about what time it is. A log keeps its dates."""
        self._today = max(int(time // DAY_S), _WRITTEN)

    def place(self, second: float, day: int | None) -> tuple[float, float | None]:
        """Seconds on a line that midnight does not break, and since 1970 if the date is known."""
        self._return_to_the_line(second, day)
        passed_midnight = self._second is not None and second < self._second - DAY_S / 2
        has_paused = self._second is not None and not 0 <= second - self._second <= 2
        self._second = second
        self._midnights += passed_midnight
        expected = None if self._day is None else self._day + passed_midnight
        self._day = expected if day is None else self._corrected(day, expected)
        if passed_midnight and second < 2 and expected is not None and self._day == expected - 1:
            self._day = expected  # some receivers change the date a cycle late
        if (
            has_paused
            and expected
            and self._day
            and 0 < self._day - expected <= _LONGEST_PAUSE_DAYS
        ):
            self._midnights += self._day - expected
        self._past.append((second, self._day, self._midnights))
        seconds = self._midnights * DAY_S + second
        return seconds, None if self._day is None else self._day * DAY_S + second

    def _return_to_the_line(self, second: float, day: int | None) -> None:
        """If this cycle follows an earlier one but not the last, those between were wrong."""
        for then, its_day, midnights in reversed(self._past):
            has_its_day = (
                day is None
                or its_day is None
                or 0 <= self._corrected(day, its_day) - its_day <= (second < then)
            )
            if (second - then) % DAY_S <= _STEADY_S and has_its_day:
                self._second, self._day, self._midnights = then, its_day, midnights
                return

    def _corrected(self, day: int, expected: int | None) -> int:
        for rolled in (day + _ROLLOVER_DAYS, day + 2 * _ROLLOVER_DAYS):
            if expected is not None and abs(rolled - expected) <= 1:
                return rolled
            # Only a date that lands near today is corrected: an old log may be played into a port.
            is_old = day < _WRITTEN - _DAYS_BEHIND
            if is_old and self._today and -_DAYS_BEHIND <= rolled - self._today <= _DAYS_AHEAD:
                return rolled
        return day
