"""Leaves out of a cut whatever would tell where its driver lives, was going, or has been.

Each kind of event is rebuilt from the fields that are known to be harmless. A kind that is not
named here is left out.
"""

import random
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from msgspec.structs import replace

from navd import protocol
from navd.core.gps.framer import Framer, framed
from navd.core.gps.sentences import LEAST_FIELDS, BadSentenceError, read_sentence
from navd.core.guidance.itinerary import Itinerary
from navd.core.navigator import events
from navd.core.roads.geo import UNITS_PER_DEGREE, distance_m, moved
from navd.core.traffic.road_keys import KEY_END_LAT, KEY_LAT, KEY_UNIT
from navd.field.drives.cutting import Span, cut
from navd.field.drives.survey import Survey
from navd.protocol import Place
from navd.support.polyline import decode_polyline, encode_lines

PRIVATE_M = 300.0
_SHIFT_M = 50.0  # on each axis, so that a zone's centre, which its edge shows, is not the place
_RADIUS_M = PRIVATE_M + 80.0
_STANDARD = {*LEAST_FIELDS, "GSV"}  # a maker's own sentences may hold a serial number
_COORDINATES = re.compile(r"[\d.]+,[NS],[\d.]+,[EW]")
_HARMLESS = (
    *(events.Start, events.Clock, events.Tiles, events.Mark, events.Planning, events.RoutePlanned),
    *(events.StopTrip, events.SkipStop, events.SetSettings, events.ChooseRoute),
    *(events.BlockRoad, events.Undo),
)
_NAME_PLACES = (events.StartTrip, events.AddStop, events.SetStops)

LatLon = tuple[float, float]


class Zones:
    def __init__(self, places: Iterable[LatLon]) -> None:
        self._centres = []
        for place in set(places):
            chance = random.Random(repr(place))  # two cuts must not show two edges
            shift = (chance.uniform(-_SHIFT_M, _SHIFT_M) for _ in "xy")
            self._centres.append(moved(*place, *shift))

    def hide(self, lat: float, lon: float) -> bool:
        return any(distance_m(lat, lon, *centre) < _RADIUS_M for centre in self._centres)


def anonymised_cut(survey: Survey, span: Span) -> list[events.Event]:
    whole = cut(survey, span)
    ends = [drive.samples[at] for drive in span.drives if drive.samples for at in (0, -1)]
    # A first fix may come far from where the car stood, and a mark may have no fix of its own.
    wheres = [span.first, span.last, *(end.where for end in ends)]
    ends += [sample for sample in survey.samples if sample.where < min(wheres)][-1:]
    ends += [sample for sample in survey.samples if sample.where > max(wheres)][:1]
    states = [state for state in map(_state_in, whole) if state]
    private = [place for state in states for place in _ends_of_trip(state)]
    zones = Zones([*((end.lat, end.lon) for end in ends), *private])
    kept = cut(survey, span, lambda sample: not zones.hide(sample.lat, sample.lon))
    return list(_Anonymiser(zones, states).cleaned(kept))


def _state_in(event: events.Event) -> events.Resume | None:
    state = event.state if isinstance(event, events.Checkpoint) else event
    return state if isinstance(state, events.Resume) else None


def _ends_of_trip(state: events.Resume) -> Iterator[LatLon]:
    """And its stops that are saved or recent places."""
    if (trip := state.itinerary) is None:
        return
    own = {(place.lat, place.lon) for place in state.places.saved + state.places.recent}
    stops = [stop for stop in trip.via + trip.passed if (stop.lat, stop.lon) in own]
    for place in filter(None, (trip.origin, trip.to, *stops)):
        yield place.lat, place.lon
        yield from [(place.door[1], place.door[0])] if place.door else []


class _Anonymiser:
    def __init__(self, zones: Zones, states: Sequence[events.Resume]) -> None:
        self._zones, self._framer = zones, Framer(Counter())
        self._is_hidden = True  # until a fix shows the car to be outside the zones
        # Where each trip now ends: on its last route, just before that enters a zone.
        self._ends: dict[Place, LatLon] = {}
        for state in states:
            trip = state.itinerary
            if trip and (line := self._outside(state.route or trip.track)):
                self._ends[trip.to] = line[-1]

    def cleaned(self, recorded: Sequence[events.Event]) -> Iterator[events.Event]:
        for at, event in enumerate(recorded):
            match event:
                case events.Bytes():
                    data = b"".join(self._sentences(event.raw))
                    yield from [events.Bytes(event.at, data.decode())] if data else []
                case events.VehicleReport() | events.Tick():  # they would lead on into a zone
                    yield from [] if self._is_hidden else [event]
                case events.Port():
                    yield events.Port(event.at, event.state, None, event.baud)
                case events.Link():
                    yield events.Link(event.at, event.server and "server", event.online)
                case events.Resume():
                    self._is_hidden |= event.position is not None  # the daemon has started again
                    yield self._state(event)
                case events.Checkpoint():
                    yield events.Checkpoint(event.at, self._state(event.state))
                case _ if isinstance(event, _NAME_PLACES):
                    yield from self._command(event, _outcome(recorded, at))
                case _ if isinstance(event, _HARMLESS):
                    yield event

    def _sentences(self, data: bytes) -> Iterator[bytes]:
        for body, _ in self._framer.feed(data):
            kind = body[2:5]
            if body[0] == "P" or body[5:6] != "," or kind not in _STANDARD:
                continue
            try:
                place = None if kind == "GSV" else read_sentence(body).place
            except BadSentenceError:
                continue
            if place:
                self._is_hidden = self._zones.hide(*place)
            if not self._is_hidden:  # a void fix may repeat any old position
                yield framed(body if place else _COORDINATES.sub(",,,", body))

    def _state(self, state: events.Resume) -> events.Resume:
        trip, route = self._itinerary(state.itinerary), self._polyline(state.route)
        blocks = tuple(block for block in state.blocks if not self._hides_road(block.key))
        kept = state.calibration, state.settings, route if trip else None
        places, last = protocol.SavedPlaces(), state.position
        last = (
            None if not last or self._zones.hide(last.lat, last.lon) else replace(last, road=None)
        )
        return events.Resume(
            state.at, last, trip, blocks, "restored", state.gps_lead_s, places, *kept
        )

    def _itinerary(self, trip: Itinerary | None) -> Itinerary | None:
        if trip is None or trip.to not in self._ends:
            return None
        areas = tuple(
            rings
            for rings in trip.options.avoid_areas
            if not any(self._zones.hide(lat, lon) for ring in rings for lon, lat in ring)
        )
        return Itinerary(
            Place(*self._ends[trip.to]),
            self._stops(trip.via),
            options=replace(trip.options, avoid_areas=areas),
            passed=self._stops(trip.passed),
            track=self._polyline(trip.track),
            is_on_track=trip.is_on_track,
        )

    def _stops(self, stops: Iterable[Place]) -> tuple[Place, ...]:
        return tuple(
            replace(stop, name=None, warning=None, address=None, id=None)
            for stop in stops
            if not self._zones.hide(stop.lat, stop.lon)
        )

    def _command(self, command: events.Event, state: events.Resume | None) -> list[events.Event]:
        """With the places that its words came to. One that changed nothing is left out."""
        if state is None:
            return []
        if (trip := self._itinerary(state.itinerary)) is None:
            return [events.StopTrip(command.at, protocol.Params())]
        if not isinstance(command, events.StartTrip):
            return [events.SetStops(command.at, protocol.SetStopsParams(trip.via))]
        params = replace(
            command.params,
            to=None if trip.track else trip.to,
            origin=None,
            via=trip.via,
            avoid_areas=tuple(protocol.Area("Polygon", one) for one in trip.options.avoid_areas),
            optimize=False,
            track=trip.track,
            prefer=self._polyline(command.params.prefer),
        )
        return [events.StartTrip(command.at, params)]

    def _hides_road(self, key: tuple[int, ...]) -> bool:
        degrees = [value * KEY_UNIT / UNITS_PER_DEGREE for value in key]
        return any(self._zones.hide(*degrees[at : at + 2]) for at in (KEY_LAT, KEY_END_LAT))

    def _outside(self, polyline: str | None) -> list[LatLon]:
        try:
            line = decode_polyline(polyline) if polyline else []
        except ValueError:
            return []
        line = [point for point in line if not self._zones.hide(*point)]
        return line if len(line) > 1 else []

    def _polyline(self, polyline: str | None) -> str | None:
        line = self._outside(polyline)
        return encode_lines(np.array(line), np.array([[0, len(line) - 1]]))[0] if line else None


def _outcome(recorded: Sequence[events.Event], at: int) -> events.Resume | None:
    """The state that a command left, which is noted once its route has been planned."""
    is_planned = False
    for event in (recorded[row] for row in range(at + 1, len(recorded))):
        if isinstance(event, events.Planning):
            continue
        if is_planned:
            return event.state if isinstance(event, events.Checkpoint) else None
        if isinstance(event, events.Start):
            break
        is_planned = isinstance(event, events.RoutePlanned)
    return None
