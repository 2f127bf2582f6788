"""Coordinates as people type and paste them."""

import re
import unicodedata

from navd.support.errors import InvalidValueError

_NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e-\d+)?"
_PAIR = re.compile(rf"({_NUMBER})°?(?:\s*[,;/]\s*|\s+)({_NUMBER})°?")
_DECIMAL_COMMAS = re.compile(r"([-+]?\d+,\d+)(?:\s*;\s*|,?\s+)([-+]?\d+,\d+)")
_ANGLE = r"(\d+(?:\.\d+)?)(?:[°o\s]\s*(?:(\d+(?:\.\d+)?)['\s]?\s*(?:(\d+(?:\.\d+)?)(?:\"|'')?)?)?)?"
_WITH_LETTERS = [
    re.compile(rf"(?P<a>{_ANGLE})\s*(?P<s>[nsew])[,;\s]*(?P<b>{_ANGLE})\s*(?P<t>[nsew])"),
    re.compile(rf"(?P<s>[nsew])\s*(?P<a>{_ANGLE})[,;\s]*(?P<t>[nsew])\s*(?P<b>{_ANGLE})"),
]
_PLAIN = str.maketrans({"−": "-", "–": "-", "′": "'", "’": "'", "″": '"', "”": '"', "º": "°"})


def parse_coordinates(text: str) -> tuple[float, float] | None:
    """Latitude and longitude, or None for text that must be a name."""
    plain = unicodedata.normalize("NFKC", text.translate(_PLAIN)).lower().strip().strip("()[]@ ")
    place = _decimal(plain) or _with_letters(plain)
    if place and not (abs(place[0]) <= 90 and abs(place[1]) <= 180):
        raise InvalidValueError(
            f"{text.strip()} is not on Earth; "
            "give latitude (-90 to 90), then longitude (-180 to 180)."
        )
    return place


def _decimal(text: str) -> tuple[float, float] | None:
    match = _DECIMAL_COMMAS.fullmatch(text) or _PAIR.fullmatch(text)
    return (float(match[1].replace(",", ".")), float(match[2].replace(",", "."))) if match else None


def _with_letters(text: str) -> tuple[float, float] | None:
    match = next(filter(None, (pattern.fullmatch(text) for pattern in _WITH_LETTERS)), None)
    if match is None:
        return None
    degrees = {}
    for angle, side in ((match["a"], match["s"]), (match["b"], match["t"])):
        parts = map(float, re.findall(r"\d+(?:\.\d+)?", angle))
        value = sum(part / 60**order for order, part in enumerate(parts))
        degrees[side in "ns"] = -value if side in "sw" else value
    return (degrees[True], degrees[False]) if len(degrees) == 2 else None
