"""Which tagged objects a driver might search for."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from navd.core.places.index import POSTCODE, Site
from navd.core.places.vocabulary import vocabulary
from navd.maps.osm.access import Access, Tags, car_access, listed

_KIND_KEYS = (
    *("place", "amenity", "shop", "tourism", "leisure", "aeroway", "railway", "historic"),
    *("healthcare", "office", "craft", "natural", "man_made", "landuse", "highway", "building"),
)
SITE_KEYS = (
    "name",
    "addr:housenumber",
    "addr:housename",
    "addr:postcode",
    "amenity",
    "brand",
    "shop",
    "tourism",
    "aeroway",
    "entrance",
    "railway",
    "addr:interpolation",
)
_OTHER_NAME_KEYS = (
    *("name", "int_name", "short_name", "alt_name", "official_name", "loc_name", "old_name"),
    *("brand", "iata"),
)
_IN_A_LANGUAGE = re.compile(r"(?:alt_|short_)?name:[a-z]{2,3}(?:[-_][A-Za-z]{2,8})?")
_HIGHWAY_PLACES = {"pedestrian", "services", "rest_area", "motorway_junction"}
_RAILWAY_PLACES = {"station", "halt"}
_FOR_CARS = {"parking", "charging_station", "fuel", "car_wash"}
_NOT_CARS = ("bicycle", "scooter", "motorcycle", "bus", "hgv", "boat")
_TOO_WIDE = {"continent", "country", "state", "region", "province", "county", "sea", "ocean"}


class Description(NamedTuple):
    name: str
    kind: str
    street: str
    number: str
    other_names: str
    postcode: str
    town: str


def describe(tags: Tags) -> Description | None:
    key = next((key for key in _KIND_KEYS if key in tags), None)
    kind = tags[key].partition(";")[0] if key else ""
    # `building=hospital` is on each of a hospital's sheds.
    kind = key if key and (kind == "yes" or key == "building") else kind
    name = tags.get("name") or tags.get("brand") or tags.get("addr:housename", "")
    if "addr:housename" in tags and not kind:
        kind = "house"
    listed_kinds = {"railway": _RAILWAY_PLACES, "highway": _HIGHWAY_PLACES}.get(key or "", {kind})
    if not kind or kind in _TOO_WIDE or kind not in listed_kinds:
        name = kind = ""
    if kind in _FOR_CARS and not _serves_any_car(tags):
        kind = f"restricted_{kind}"  # which is found by its name alone
    if not name and (
        kind not in vocabulary().sought_kinds or tags.get("access") in ("private", "no")
    ):
        kind = ""
    street = tags.get("addr:street") or tags.get("addr:place", "")
    number = tags.get("addr:housenumber", "")
    if number and not street and "addr:block_number" in tags:  # as in Japan
        street = tags.get("addr:quarter", "") + tags.get("addr:neighbourhood", "")
        number = f"{tags['addr:block_number']}-{number}"
    postcode = tags.get("addr:postcode", "").partition(";")[0].strip().upper()
    if not (kind or number or postcode):
        return None
    return Description(
        name,
        kind,
        street,
        number,
        other_names(tags) if name else "",
        postcode,
        tags.get("addr:city", ""),
    )


def _serves_any_car(tags: Tags) -> bool:
    if (car_access(tags) or Access.PUBLIC) >= Access.PRIVATE:
        return False
    is_for_others = any(tags.get(user) in ("designated", "only") for user in _NOT_CARS)
    is_for_cycles = tags.get("amenity") == "charging_station" and tags.get("bicycle") == "yes"
    has_car_plug = any(key.startswith(("socket:type", "socket:chademo")) for key in tags)
    return not (is_for_others or is_for_cycles) or has_car_plug or "motorcar" in tags


def other_names(tags: Tags) -> str:
    """What else a thing is called, joined by semicolons."""
    keys = [
        *_OTHER_NAME_KEYS,
        *sorted(key for key in tags if "name:" in key and _IN_A_LANGUAGE.fullmatch(key)),
    ]
    names = (name for key in keys if key in tags for name in listed(tags[key]))
    return ";".join(list(dict.fromkeys(names))["name" in tags :])


def region_names(tags: Tags) -> list[str]:
    """What a country or state is called. Anything else has none."""
    is_region = tags.get("place") in ("country", "state") or (
        tags.get("boundary") == "administrative" and tags.get("admin_level") in ("2", "3", "4")
    )
    keys = (*_OTHER_NAME_KEYS, "ref", *filter(_IN_A_LANGUAGE.fullmatch, tags)) if is_region else ()
    return [name for key in keys for name in listed(tags.get(key, "").replace("/", ";"))]


def site_at(description: Description, corners: list[tuple[int, int]]) -> Site:
    lats, lons = zip(*corners, strict=True)
    return Site((min(lats) + max(lats)) // 2, (min(lons) + max(lons)) // 2, *description)


def postcode_sites(postcodes: Mapping[str, Sequence[int]]) -> list[Site]:
    """Each at its most central address."""
    sites = []
    for postcode, numbers in postcodes.items():
        places = np.reshape(numbers, (-1, 2))
        offsets = np.abs(places - np.median(places, axis=0)).sum(axis=1)
        lat, lon = places[np.lexsort((*places.T, offsets))[0]].tolist()
        sites.append(Site(lat, lon, postcode, POSTCODE))
    return sites
