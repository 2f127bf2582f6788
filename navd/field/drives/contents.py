"""Says what a cut holds, so that its sender knows what they give away."""

from collections import Counter
from collections.abc import Sequence

from navd.core.gps.receiver import Receiver
from navd.core.navigator import events
from navd.support.display import local_time_text
from navd.support.text import printable


def contents(cut: Sequence[events.Event], zone: str) -> list[tuple[str, str]]:
    """Read from the events themselves, so it cannot promise more than is so."""
    kinds = Counter(type(event) for event in cut)
    states = [event.state if isinstance(event, events.Checkpoint) else event for event in cut]
    resumes = [state for state in states if isinstance(state, events.Resume)]
    trips = [state.itinerary for state in resumes if state.itinerary]
    places = {one for state in resumes for one in state.places.saved + state.places.recent}
    goals = {trip.to.name or f"{trip.to.lat:.5f},{trip.to.lon:.5f}": 0 for trip in trips}
    stops = {(stop.lat, stop.lon) for trip in trips for stop in trip.via + trip.passed}
    names = {event.device for event in cut if isinstance(event, events.Port)}
    names |= {event.server for event in cut if isinstance(event, events.Link)} - {"server"}
    marks = [event.text for event in cut if isinstance(event, events.Mark)]
    maps = {event.map: 0 for event in cut if isinstance(event, events.Start)}
    has_learning = any(event.files for event in cut if isinstance(event, events.Learned))
    trip = f"to {'; '.join(goals)}, with its route" + f" and {len(stops)} stops" * bool(stops)
    return [
        ("Fixes", _fixes(cut, zone)),
        ("Sensors", f"{kinds[events.VehicleReport]:,} readings"),
        ("Trip", printable(trip) if trips else "none"),
        ("Marks", "\n".join(printable(text) or "(no text)" for text in marks) or "none"),
        ("Traffic", "the server's feed, as the car had it" if kinds[events.Tiles] else "none"),
        ("Settings", printable(f"language, units, vehicle and the map's name ({', '.join(maps)})")),
        ("Places", f"{len(places)} saved and recent" if places else "none"),
        ("Learning", "the speeds on roads that the car has driven" if has_learning else "none"),
        ("Devices", printable(", ".join(sorted(filter(None, names)))) or "none"),
    ]


def _fixes(cut: Sequence[events.Event], zone: str) -> str:
    receiver = Receiver()
    heard = (one.raw for one in cut if isinstance(one, events.Bytes))
    cycles = [cycle for data in heard for cycle in receiver.feed(data)] + receiver.finish()
    fixes = [(cycle.time, cycle.fix) for cycle in cycles if cycle.fix]
    ends = [
        f"{word} {fix.lat:.5f},{fix.lon:.5f}"
        + (f" at {local_time_text(time, zone)} {zone}" if time else "")
        for word, (time, fix) in zip(("from", "to"), fixes[:1] + fixes[-1:], strict=False)
    ]
    return "\n".join([f"{len(fixes):,}, with their times and satellites", *ends])
