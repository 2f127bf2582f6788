"""Expected speeds from five speeds of the user's, one for each class of road."""

from collections.abc import Sequence

import numpy as np

from navd.core.roads.model import (
    BACKWARD,
    FORWARD,
    LINK,
    ROUNDABOUT,
    STYLE_FLAGS,
    STYLE_KIND,
    STYLE_LIMIT,
    STYLE_TOP_SPEED,
    UNITS_PER_MPS,
    Kind,
)
from navd.support.jit import Array

# For each kind: which of the five classes it is in, and its share of that class's speed.
_CLASSES = {
    Kind.MOTORWAY: (0, 1.0),
    Kind.TRUNK: (1, 1.0),
    Kind.PRIMARY: (2, 1.0),
    Kind.SECONDARY: (2, 0.85),
    Kind.TERTIARY: (3, 1.0),
    Kind.UNCLASSIFIED: (4, 1.0),
    Kind.RESIDENTIAL: (4, 1.0),
    Kind.LIVING_STREET: (4, 0.35),
    Kind.SERVICE: (4, 0.5),
    Kind.TRACK: (4, 0.4),
    Kind.FERRY: (4, 0.5),
}
_LINK_SHARE = 0.6
# Bends, crossings and other cars keep the average under the limit: (km/h, share of it).
_SHARE_OF_LIMIT = (50, 100), (0.9, 0.8)
_MOST_ABOVE_CLASS = 1.15  # a high limit does not make a lane a highway
_ROUNDABOUT_MPS = 40 / 3.6
_SLOWEST_MPS = 0.25


def class_speeds(styles: Array, class_speeds_kmh: Sequence[float]) -> Array:
    """Metres a second for each style, forward and backward; 0 where cars may not go."""
    kind, flags = styles[:, STYLE_KIND], styles[:, STYLE_FLAGS, None]
    by_kind = np.array([class_speeds_kmh[_CLASSES[k][0]] * _CLASSES[k][1] / 3.6 for k in Kind])
    usual = by_kind[kind, None] * np.where(flags & LINK, _LINK_SHARE, 1.0)
    limit = styles[:, STYLE_LIMIT : STYLE_LIMIT + 2] / UNITS_PER_MPS
    under_limit = np.minimum(
        limit * np.interp(3.6 * limit, *_SHARE_OF_LIMIT), usual * _MOST_ABOVE_CLASS
    )
    speed = np.where(limit > 0, under_limit, np.where(limit < 0, usual * _MOST_ABOVE_CLASS, usual))
    speed = np.where(flags & ROUNDABOUT, np.minimum(speed, _ROUNDABOUT_MPS), speed)
    top = styles[:, STYLE_TOP_SPEED, None] / UNITS_PER_MPS
    timetabled = (kind == Kind.FERRY)[:, None]
    speed = np.where(top > 0, np.where(timetabled, top, np.minimum(speed, top)), speed)
    drivable = flags & np.array([FORWARD, BACKWARD])
    return np.where(drivable, np.maximum(speed, _SLOWEST_MPS), 0).astype(np.float32)
