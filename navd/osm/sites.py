"""Which tagged objects a driver might search for."""

from navd.osm.access import Tags
from navd.places.index import Site

_KIND_KEYS = (
    *("place", "amenity", "shop", "tourism", "leisure", "aeroway", "railway", "historic"),
    *("healthcare", "office", "craft", "natural", "man_made", "landuse", "building"),
)
SITE_KEYS = ("name", "addr:housenumber", "addr:housename", "amenity", "brand")
# Worth finding even without a name.
_SOUGHT = {"fuel", "charging_station", "parking", "toilets", "atm", "car_wash", "pharmacy"}
_RAILWAY_PLACES = {"station", "halt"}
_TOO_WIDE = {"continent", "country", "state", "region", "province", "county", "sea", "ocean"}


def describe(tags: Tags) -> tuple[str, str, str, str] | None:
    """A site's name, kind, street and house number, if the tags make one."""
    key = next((key for key in _KIND_KEYS if key in tags), None)
    kind = tags[key].partition(";")[0] if key else ""
    kind = key if key and kind == "yes" else kind
    name = tags.get("name") or tags.get("brand") or tags.get("addr:housename", "")
    if "addr:housename" in tags and not kind:
        kind = "house"
    if not kind or kind in _TOO_WIDE or (key == "railway" and kind not in _RAILWAY_PLACES):
        name = kind = ""
    if not name and (kind not in _SOUGHT or tags.get("access") in ("private", "no")):
        kind = ""
    street = tags.get("addr:street") or tags.get("addr:place", "")
    number = tags.get("addr:housenumber", "") if street else ""
    return (name, kind, street, number) if kind or number else None


def site_at(description: tuple[str, str, str, str], corners: list[tuple[int, int]]) -> Site:
    lats, lons = zip(*corners, strict=True)
    return Site((min(lats) + max(lats)) // 2, (min(lons) + max(lons)) // 2, *description)
