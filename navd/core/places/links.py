"""The links that phones share, and plus codes, read with no network."""

import re
from typing import NamedTuple

from navd.core.places.coordinates import parse_coordinates
from navd.support.errors import InvalidValueError

Point = tuple[float, float]

_LINK = re.compile(
    r"(?:https?://|geo:|google\.navigation:|(?:maps|waze|osmand[\w.]*|comgooglemaps):/*|www\.|maps\.(?:google|apple)\.)\S*",
    re.IGNORECASE,
)
_NUMBER = r"([-+]?\d{1,3}(?:\.\d+)?)"
_PAIR = rf"{_NUMBER}, ?{_NUMBER}(?= *(?:[&#(;,/?~!@]|$))"
_VALUE = r"=([^&#]+)"
# Where a link names its place, the best first. A pattern gives a text, or a latitude and longitude.
_DESTINATIONS = tuple(
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"[?&]to=ll\.{_PAIR}",
        rf"[?&](?:daddr|destination|finish|end|to){_VALUE}",
        rf"[?&]route=[^&#]*; ?{_PAIR}",
        rf"[?&]rtext=[^&#]*~{_PAIR}",
        r"/dir/(?:[^/@?]*/)+(?!data=)([^/@?]+)/?(?:@|data=|\?|$)",
        rf".*!3d{_NUMBER}!4d{_NUMBER}",
        rf"mlat={_NUMBER}&(?:[^#]*&)?mlon={_NUMBER}",
        rf"[?&]lat={_NUMBER}&(?:[^#]*&)?(?:lon|lng)={_NUMBER}",
        rf"[?&](?:pin|coordinate|latlng|pt|whatshere\[point\])={_PAIR}",
        rf"[?&:](?:q|query)=(?:loc: ?)?{_PAIR}",
        rf"(?:^(?!.*yandex)|^(?!.*[?&]text=)).*[?&]ll={_PAIR}",
        rf"^geo:(?!0(?:\.0*)?,0(?:\.0*)?(?:[?;]|$)){_PAIR}(?![^?]*\?q=[^(&])",
        rf"[?&]address{_VALUE}",
        rf"[?&:](?:q|query|text){_VALUE}",
        r"/maps/(?:place|search)/([^/@?]+)",
    )
)
_VIEWS = tuple(
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(?:@|^geo:|[?&](?:s?ll|center)=){_PAIR}",
        rf"#(?:map=)?[\d.]+/{_NUMBER}/{_NUMBER}",
    )
)
_ESCAPES = re.compile("(?:%[0-9a-fA-F]{2})+")
# All but those of the marks that split a link: # % & / ? @
_HARMLESS_ESCAPES = re.compile("(?:%(?!2[356f]|3f|40)[0-9a-f]{2})+", re.IGNORECASE)
_WRAPPED = re.compile(r"[?&](?:continue|url|link)=(https?%3A[^&#]+)", re.IGNORECASE)
_OTHER_WORLD = re.compile(r"^geo:[^?]*;crs=(?!wgs84\b)", re.IGNORECASE)
# At Yandex.
_LONGITUDE_FIRST = re.compile(r"(?<=[?&])(ll|pt|whatshere\[point\])=([-\d.]+),([-\d.]+)")
_DATA_FIELD = re.compile(r"!(\d+)([a-z])([^!?&#]*)")
# Positions that halve the Earth's longitudes and latitudes in turn, bit by bit.
_HALVINGS = (
    (re.compile(r"waze\.com/ul/h([0-9b-hjkmnp-z]{6,12})"), "0123456789bcdefghjkmnpqrstuvwxyz"),
    (
        re.compile(r"(?:osm|openstreetmap)\.org/go/([\w~@]{4,12})", re.ASCII),
        "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_~",
    ),
)
_PLUS_DIGITS = "23456789CFGHJMPQRVWX"
_PLUS_CODE = re.compile(
    rf"(?<![\w+])((?:[{_PLUS_DIGITS}]{{2}}){{2,4}})\+([{_PLUS_DIGITS}]{{2,7}})(?![\w+])"
)


class Link(NamedTuple):
    target: Point | str
    view: Point | None = None


def parse_link(text: str) -> Link | None:
    """None for text that holds no link. A destination counts over the middle of the view."""
    if not (found := _LINK.search(text)):
        return None
    link = text[found.start() :] if found.start() == 0 and "\n" not in text else found[0]
    if wrapped := _WRAPPED.search(link):
        return parse_link(_ESCAPES.sub(_unescaped, wrapped[1]))
    if _OTHER_WORLD.search(link):
        raise InvalidValueError("That link's position is not in WGS 84; share one that is.")
    plain = _HARMLESS_ESCAPES.sub(_unescaped, link.replace("+", " ").replace("&amp;", "&"))
    plain = _LONGITUDE_FIRST.sub(r"\1=\3,\2", plain) if "yandex." in plain else plain
    views = (pattern.search(plain) for pattern in _VIEWS)
    view = next((_point(hit) for hit in views if hit and (float(hit[1]) or float(hit[2]))), None)
    if "/dir/" in plain and (last := _last_stop_of(plain)):
        return Link(last, view)
    for pattern in _DESTINATIONS:
        if (hit := pattern.search(plain)) and pattern.groups == 2:
            return Link(_point(hit), view)
        if (
            hit
            and (name := _ESCAPES.sub(_unescaped, hit[1]).rpartition(" to:")[2].strip())
            and not name.startswith(("place.", "place_id:", "data="))
        ):
            return Link(parse_coordinates(name.partition("(")[0].rpartition("@")[2]) or name, view)
    for pattern, digits in _HALVINGS:
        if hit := pattern.search(link):
            return Link(_halved(hit[1].replace("@", "~"), digits))
    if view and "/dir/" not in plain:
        return Link(view)
    raise InvalidValueError(
        "That link names no place that can be read without a network, as a short link does not; "
        "open it, and share the long link, the address or the coordinates."
    )


def split_plus_code(text: str) -> tuple[str, str] | None:
    """The code, and the words round it."""
    found = _PLUS_CODE.search(text.upper()) if "+" in text else None
    return found and (found[0], f"{text[: found.start()]} {text[found.end() :]}".strip(" ,"))


def plus_code_place(code: str, near: Point) -> Point:
    """The middle of its square. A short code means the nearest such square."""
    head, tail = code.split("+")
    digits, size = [_PLUS_DIGITS.index(digit) for digit in head + tail], 20.0 ** (len(head) / 2 - 2)
    span, place, pairs = size, [0.0, 0.0], len(head) + 2
    for at in range(0, pairs, 2):
        size /= 20
        place = [place[0] + digits[at] * size, place[1] + digits[at + 1] * size]
    tall = wide = size
    for digit in digits[pairs:]:
        tall, wide = tall / 5, wide / 4
        place = [place[0] + digit // 4 * tall, place[1] + digit % 4 * wide]
    lat, lon = place[0] + tall / 2 - 90, place[1] + wide / 2 - 180
    if len(head) < 8:
        lat, lon = (
            degrees + span * round((wanted - degrees) / span)
            for degrees, wanted in zip((lat, lon), near, strict=True)
        )
    if abs(lat) > 90 or abs(lon) > 180:
        raise InvalidValueError(f"The plus code {code} is not on Earth; check it.")
    return lat, lon


def _last_stop_of(link: str) -> Point | None:
    """From the `data` of Google's directions, if that has the last stop's own position.

    It is a tree. A field of type `m` holds as many of those that follow as its value says.
    """
    fields = _DATA_FIELD.findall(link)

    def children(first: int, beyond: int, number: str) -> list[tuple[int, int]]:
        spans = []
        while first < min(beyond, len(fields)):
            its_number, kind, value = fields[first]
            size = int(value[:6]) if kind == "m" and value.isdecimal() else 0
            spans += [(first + 1, first + 1 + size)] * ((its_number, kind) == (number, "m"))
            first += 1 + size
        return spans

    spans = [(0, len(fields))]
    for number in "441":  # the directions, their stops, and the last of those
        spans = children(*spans[-1], number) or spans
    spans = children(*spans[-1], "2")  # its position
    values = {number: value for number, _, value in fields[slice(*spans[-1])]} if spans else {}
    return parse_coordinates(f"{values.get('2')},{values.get('1')}")


def _point(found: re.Match[str]) -> Point:
    if not (place := parse_coordinates(f"{found[1]},{found[2]}")):
        raise InvalidValueError("That link's position is not two numbers; share it again.")
    return place


def _unescaped(run: re.Match[str]) -> str:
    return bytes.fromhex(run[0].replace("%", "")).decode(errors="replace")


def _halved(code: str, digits: str) -> Point:
    width = len(digits).bit_length() - 1
    bits = "".join(f"{digits.index(digit):0{width}b}" for digit in code)
    lon, lat = ((int(half, 2) + 0.5) / 2 ** len(half) for half in (bits[::2], bits[1::2]))
    return 180 * lat - 90, 360 * lon - 180
