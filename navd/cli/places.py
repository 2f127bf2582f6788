"""`navd places`."""

from argparse import Namespace

import msgspec

from navd.cli.common import config_of, log, print_json, print_rows
from navd.cli.connecting import connect
from navd.protocol import SavedPlace, SavedPlaces
from navd.support.storage import write_atomically
from navd.support.text import printable
from navd.tracks.waypoints import gpx_of_places, places_in_gpx


def show(arguments: Namespace) -> None:
    _print(_call(arguments, "places.list"), arguments.json)


def save(arguments: Namespace) -> None:
    with connect(config_of(arguments)) as client:
        params = {"name": arguments.name, "place": " ".join(arguments.place)}
        result = client.call("places.save", params)
    saved, old = msgspec.convert(result, SavedPlace), result.get("replaced")
    if old:
        log.warning(
            "It replaces %s, which was at %.6f,%.6f.",
            printable(old["name"]),
            old["lat"],
            old["lon"],
        )
    if saved.warning:
        log.warning("%s", saved.warning)
    _print(SavedPlaces((saved,)), arguments.json)


def remove(arguments: Namespace) -> None:
    _print(_call(arguments, "places.remove", name=" ".join(arguments.name)), arguments.json)


def erase(arguments: Namespace) -> None:
    _print(_call(arguments, "places.erase", only_recent=arguments.recent), arguments.json)


def export(arguments: Namespace) -> None:
    saved = _call(arguments, "places.list").saved
    write_atomically(arguments.file, [gpx_of_places(saved)])
    print(f"Wrote {len(saved)} saved places to {arguments.file}.")


def bring_in(arguments: Namespace) -> None:
    from navd.core.places.saved import to_import

    listed = places_in_gpx(arguments.file)
    with connect(config_of(arguments)) as client:
        places = to_import(msgspec.convert(client.call("places.list"), SavedPlaces), listed)
        for waypoint in places:
            place = {"lat": waypoint.lat, "lon": waypoint.lon, "name": waypoint.address}
            client.call("places.save", {"name": waypoint.name, "place": place})
    if renamed := len({place.name for place in places} - {place.name for place in listed}):
        log.warning(
            "Numbered, since another place has the name or one that means the same: %d.", renamed
        )
    if len(places) < len(listed):
        log.info("Saved already, and left as they are: %d.", len(listed) - len(places))
    _print(SavedPlaces(tuple(places)), arguments.json)


def _call(arguments: Namespace, method: str, **params: object) -> SavedPlaces:
    with connect(config_of(arguments)) as client:
        return msgspec.convert(client.call(method, params), SavedPlaces)


def _print(places: SavedPlaces, as_json: bool) -> None:
    def lines(listed: tuple[SavedPlace, ...]) -> str:
        named = (
            f"{p.lat:.6f},{p.lon:.6f}  {p.name}{p.address and f' ({p.address})'}" for p in listed
        )
        return "\n".join(line.replace("\n", " ") for line in named)

    if as_json:
        print_json(places)
    else:
        recent = [("Recent", lines(places.recent))] if places.recent else []
        print_rows([("Saved", lines(places.saved) or "nothing"), *recent])
