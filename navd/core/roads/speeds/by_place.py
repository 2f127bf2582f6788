"""The speed that a car can expect with no traffic data, from where its road lies.

The country's measured speeds are interpolated between rural and urban by the density of roads.
Those figures include the waits that routes add at junctions, so the waits are taken out again.
They also include trucks, so on open roads a car is faster, where trucks have a lower limit.
Where signals crowd together, as in a city's centre, each kilometre takes longer still.
"""

from collections.abc import Sequence

import numpy as np

from navd.core.roads.graph import Graph, road_locales
from navd.core.roads.model import (
    BACKWARD,
    FORWARD,
    GATE_S,
    LINK,
    ROUNDABOUT,
    SIGNAL_S,
    STYLE_LIMIT,
    STYLE_TOP_SPEED,
    UNITS_PER_MPS,
    Kind,
    Stored,
)
from navd.core.roads.speeds.countries import PLAIN, RAMP, RING, measured_kmh
from navd.core.roads.speeds.density import per_square_km
from navd.support.jit import Array

_DENSITIES = (4.0, 10.0, 13.0)  # km of street in a square km of rural, suburban and urban land
# The speed between junctions is the hypotenuse of the measured speed and one of these, in km/h,
# since waits weigh most on the slowest roads.
_WITHOUT_WAITS_KMH = {
    **dict.fromkeys(Kind, 26.0),
    Kind.TRUNK: 36.0,
    Kind.PRIMARY: 29.0,
    Kind.SECONDARY: 24.0,
    Kind.TERTIARY: 22.0,
    Kind.UNCLASSIFIED: 23.0,
    Kind.RESIDENTIAL: 23.0,
    Kind.LIVING_STREET: 8.0,
    Kind.SERVICE: 10.0,
    Kind.TRACK: 10.0,
}
_RING_WITHOUT_WAITS_KMH = 18.0
_ONE_WAY_FACTOR = 1.12  # a narrow street is faster with no car coming the other way
_RAMP_FACTOR = 0.92
# A car's speed over that of all traffic: on a motorway, and on a main road in the country.
_CAR_ON_MOTORWAY, _CAR_IN_COUNTRY = 1.08, 1.13
_TRUCKS_KEEP_UP = ("US", "CA", "AU")
_PULL_OF_LIMIT = 0.5  # how far a motorway's known limit draws its speed up, in a town too
_BOTH_WAYS = FORWARD | BACKWARD
_SHARE_OF_LIMIT = (50, 100), (0.8, 0.93)  # (km/h, the share of it that cars average at most)
_CROWDING_S_PER_KM = 0.45  # for each approach to a signal in a square km
_MOST_CROWDING_S_PER_KM = 120.0


def local_speeds(graph: Graph, stored: Stored, countries: Sequence[str | None]) -> Array:
    """Metres a second for each segment. Ferries, and ways that cars may not go, keep theirs."""
    kind, flags = graph.kind, graph.flags
    signals = (_signals(stored.delay) * (graph.speed > 0)).reshape(-1, 2).sum(axis=1)
    street_km = graph.length / 1000 * (kind < Kind.SERVICE)
    density, crowding = per_square_km(graph, np.stack((street_km, signals)))

    form = np.where(flags & ROUNDABOUT, RING, np.where(flags & LINK, RAMP, PLAIN))
    place, hours_per_km = (
        np.interp(density, _DENSITIES, (0, 1, 2)),
        1 / np.array(list(map(measured_kmh, countries))),
    )
    locale = road_locales(stored) if len(countries) > 1 else 0

    def measured_as(kinds: Array) -> Array:
        nearness = ((1 - np.abs(place - column)).clip(0) for column in range(3))
        paces = (near * hours_per_km[locale, at, form, kinds] for at, near in enumerate(nearness))
        return np.reciprocal(sum(paces))

    # A trunk road with a carriageway for each direction is half way to a motorway.
    is_express = (kind <= Kind.TRUNK) & (flags & _BOTH_WAYS != _BOTH_WAYS) & (form == PLAIN)
    measured = (measured_as(kind) + measured_as(np.where(is_express, Kind.MOTORWAY, kind))) / 2
    spared = np.array([_WITHOUT_WAITS_KMH[each] for each in Kind])[kind]
    spared[form == RING] = _RING_WITHOUT_WAITS_KMH
    kmh = np.minimum(np.hypot(measured, spared), 2 * measured)
    is_one_way_street = (
        (kind > Kind.TERTIARY) & (kind < Kind.LIVING_STREET) & (flags & _BOTH_WAYS != _BOTH_WAYS)
    )
    kmh *= np.where(is_one_way_street & (form == PLAIN), _ONE_WAY_FACTOR, 1)
    rural = 1 + (_CAR_IN_COUNTRY - 1) * (1 - place).clip(0) * (kind <= Kind.TERTIARY)
    has_slow_trucks = np.array([country not in _TRUCKS_KEEP_UP for country in countries])[locale]
    gain = np.where(is_express, _CAR_ON_MOTORWAY, rural)
    kmh *= np.where(has_slow_trucks & (form == PLAIN), gain, 1)
    kmh = (kmh * np.where(form == RAMP, _RAMP_FACTOR, 1))[:, None]

    styles = stored.styles[np.repeat(stored.way_style, np.diff(stored.way_first_road))]
    limit = 3.6 * styles[:, STYLE_LIMIT : STYLE_LIMIT + 2] / UNITS_PER_MPS
    top = 3.6 * styles[:, STYLE_TOP_SPEED, None] / UNITS_PER_MPS
    lawful = limit * np.interp(limit, *_SHARE_OF_LIMIT)
    kmh = kmh + _PULL_OF_LIMIT * is_express[:, None] * (lawful - kmh).clip(0)
    for most in (lawful, top):
        kmh = np.where(most > 0, np.minimum(kmh, most), kmh)

    lost = np.minimum(crowding * _CROWDING_S_PER_KM, _MOST_CROWDING_S_PER_KM)
    mps = 1000 / (3600 / kmh + (lost * (kind != Kind.MOTORWAY))[:, None])
    is_kept = (graph.speed == 0) | np.repeat(kind == Kind.FERRY, 2)
    return np.where(is_kept, graph.speed, mps.reshape(-1)).astype(np.float32)


def _signals(delay: Array) -> Array:
    """A gate takes an odd number of seconds, and a signal an even one."""
    return np.maximum(delay.astype(np.int16) - GATE_S * (delay & 1), 0) // SIGNAL_S
