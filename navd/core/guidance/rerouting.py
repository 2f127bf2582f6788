"""Decides whether a trip gets a new route. `Deviation` notices that the car has left one."""

from collections import deque

from navd.core.guidance.course import Course
from navd.core.guidance.itinerary import Choice
from navd.core.guidance.trip_state import ActiveRoute
from navd.core.matching.tracker import Car
from navd.core.roads.model import reverse
from navd.core.routing.legs import Leg
from navd.core.routing.snapping import Place, Snap

TURNING_ROOM_M = 50.0  # how far a driver may need to go before turning round

_RETRY_S = 5.0
_LEAST_SAVING_S, _LEAST_SAVING_SHARE = 60.0, 0.05
_SETTLING_S = 600.0  # after a change for traffic, another must save twice as much for this long
_U_TURN_PENALTY_S = 600.0  # for each one that the driver has ignored
_FORGIVEN_M = 500.0  # on the route for this far, and ignored U-turns are forgotten
_MOST_IGNORED = 3
_IGNORED_ROUTES, _IGNORED_WITHIN_M = 2, 3_000.0
_QUIET_S = 45.0  # after saying that the route has changed
_DETOUR_S = 90.0  # that getting back to a chosen route may cost


class ReroutePolicy:
    """Lasts for a whole trip, since it learns from the routes before."""

    def __init__(self) -> None:
        self.ignored_u_turns = 0
        self.has_strayed = False  # since the last stop
        self._strays: deque[Snap] = deque(maxlen=2 * _IGNORED_ROUTES)
        self._failed_at: float | None = None  # on the receiver's time line
        self._rerouted_at: float | None = None  # likewise
        self._switched_at: float | None = None  # for traffic, in seconds since 1970

    def note_stray(self, start: Snap | Place, course: Course) -> Snap | None:
        """The car has left a route. Gives where that began, if it has now ignored several."""
        if course.at_m > _IGNORED_WITHIN_M:
            self._strays.clear()
        self.has_strayed = True
        self._strays += [start] if isinstance(start, Snap) else []
        return self._strays[0] if len(self._strays) >= _IGNORED_ROUTES else None

    def forget_strays(self) -> None:
        """A stop has been reached, or the stops have changed."""
        self._strays.clear()
        self.ignored_u_turns = 0

    def should_announce(self, car: Car) -> bool:
        """A driver who takes several other turns in a row is told only once."""
        before, self._rerouted_at = self._rerouted_at, car.seconds
        return before is None or abs(car.seconds - before) >= _QUIET_S

    @property
    def u_turn_penalty_s(self) -> float:
        return _U_TURN_PENALTY_S * self.ignored_u_turns

    @property
    def has_failed(self) -> bool:
        return self._failed_at is not None

    def may_try(self, car: Car) -> bool:
        return self._failed_at is None or abs(car.seconds - self._failed_at) >= _RETRY_S

    def note_failure(self, car: Car) -> None:
        self._failed_at = car.seconds

    def forget_failure(self) -> None:
        self._failed_at = None

    def note_progress(self, route: ActiveRoute) -> None:
        if route.deviation.is_on_route and route.course.at_m > _FORGIVEN_M:
            self.ignored_u_turns = 0

    def gives_up_on(self, route: ActiveRoute, car: Car) -> bool:
        """For a car that has left the route. One that was told to turn round gets room to do so."""
        cue = route.course.next_cues()[0]
        is_due = cue.at_m - route.course.at_m < 2 * TURNING_ROOM_M
        if cue.step.maneuver.modifier == "uturn" and is_due:
            is_seeking_room = route.deviation.away_m < TURNING_ROOM_M * 2**self.ignored_u_turns
            if is_seeking_room and car.match.route_margin > 0:
                return False
            self.ignored_u_turns = min(self.ignored_u_turns + 1, _MOST_IGNORED)
        return True

    def least_saving_s(self, left_s: float, time: float) -> float:
        """What a faster route must save, for it to be worth the driver's attention."""
        is_settling = self._switched_at is not None and time - self._switched_at < _SETTLING_S
        return max(_LEAST_SAVING_S, _LEAST_SAVING_SHARE * left_s) * (2 if is_settling else 1)

    def note_switch(self, time: float) -> None:
        self._switched_at = time


def keeps_to_a_choice(chosen: list[Leg], best: list[Leg], choice: Choice) -> bool:
    """Whether the way back to a chosen route is short, and needs no more U-turns than the best."""
    slower_s = sum(leg.duration for leg in chosen) - sum(leg.duration for leg in best)
    return slower_s <= choice.slower_s + _DETOUR_S and _u_turns(chosen[0]) <= _u_turns(best[0])


def _u_turns(leg: Leg) -> int:
    return leg.turns_round + int((leg.segments[1:] == reverse(leg.segments[:-1])).sum())
