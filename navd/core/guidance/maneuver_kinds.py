"""OSRM's types and modifiers of a manoeuvre, and their numbers in kernels."""

TYPES = (
    *("", "turn", "continue", "end of road", "fork", "merge", "on ramp", "off ramp"),
    *("roundabout", "exit roundabout", "notification", "depart", "arrive", "passing"),
)
(
    NONE, TURN, CONTINUE, END_OF_ROAD, FORK, MERGE, ON_RAMP, OFF_RAMP,
    ENTER_ROUNDABOUT, EXIT_ROUNDABOUT, NOTIFICATION, DEPART, ARRIVE,
    PASSING,  # no step, but a junction whose lanes are worth showing
) = range(len(TYPES))  # fmt: skip
MODIFIERS = (
    *("uturn", "sharp left", "left", "slight left"),
    *("straight", "slight right", "right", "sharp right"),
)
UTURN, SLIGHT_LEFT, STRAIGHT, SLIGHT_RIGHT = 0, 3, 4, 5
