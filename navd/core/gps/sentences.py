"""What one NMEA sentence says.

pynmea2 splits a sentence and names its fields. Their values are converted here, because it reads
an empty latitude as 0, accepts one of 360, and returns the text of a field that it cannot convert.
"""

import datetime
import functools
import re
from dataclasses import dataclass

KNOT = 1852 / 3600  # m/s
_FASTEST_MPS = 600.0  # receivers stop reporting near here
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)")
_ANGLE = re.compile(r"(\d{0,3}?)(\d{1,2}(?:\.\d*)?)")
_TIME = re.compile(r"([01]\d|2[0-3])([0-5]\d)((?:[0-5]\d|60)(?:\.\d*)?)")
_EPOCH = datetime.date(1970, 1, 1).toordinal()
# How many fields a whole sentence has at least, for those that come with no checksum.
LEAST_FIELDS = {"RMC": 11, "GGA": 14, "GLL": 6, "GNS": 12, "VTG": 8, "GSA": 17, "GST": 8, "ZDA": 6}
_QUALITIES = {
    **{"1": "gps", "2": "dgps", "3": "gps", "4": "rtk", "5": "float rtk", "6": "dead reckoning"},
    **{"7": "manual", "8": "simulated", "9": "dgps"},
}


class BadSentenceError(Exception):
    """The message is the cause, for the count of rejected sentences."""


@dataclass(slots=True)
class Reading:
    """None for what the sentence does not say."""

    second: float | None = None  # of the UTC day
    is_whole_second: bool = False  # its time has no decimals
    day: int | None = None  # since 1970
    place: tuple[float, float] | None = None
    decimals: int = 0  # of the place's minutes
    is_void: bool = False
    speed: float | None = None
    course: float | None = None
    hdop: float | None = None
    error_m: float | None = None  # standard deviation along one axis
    satellites: int | None = None
    quality: str | None = None


class _Fields(dict[str, str]):
    """By pynmea2's names. One that the sentence lacks is empty."""

    def __init__(self, body: str) -> None:
        import pynmea2  # it is slow to load, and no route should wait for it

        try:
            sentence = pynmea2.parse(body.replace(" ", ""))
        except (pynmea2.ParseError, IndexError) as error:
            raise BadSentenceError("malformed") from error
        super().__init__(zip(sentence.name_to_idx, sentence.data, strict=False))
        self.count = len(sentence.data)

    def __missing__(self, _name: str) -> str:
        return ""

    def number(self, name: str, most: float, unit: float = 1.0) -> float | None:
        text = self[name]
        value = float(text) * unit if _NUMBER.fullmatch(text) else -1.0
        return value if 0 <= value <= most else None


def read_sentence(body: str) -> Reading:
    """Of one of the kinds in LEAST_FIELDS."""
    kind, fields, reading = body[2:5], _Fields(body), Reading()
    if time := _TIME.fullmatch(fields["timestamp"]):
        reading.second = int(time[1]) * 3600 + int(time[2]) * 60 + float(time[3])
        reading.is_whole_second = "." not in time[3]
    elif fields["timestamp"]:
        raise BadSentenceError("impossible time")

    if kind == "RMC":
        # NMEA 4.1's last field, the navigational status, is V on good fixes too.
        _read_place(reading, fields, fields["status"] == "A" and fields["mode_indicator"] != "N")
        if not reading.is_void:
            reading.speed = fields.number("spd_over_grnd", _FASTEST_MPS, KNOT)
            reading.course = fields.number("true_course", 360)
            date = fields["datestamp"]
            reading.day = _day(date[4:], date[2:4], date[:2]) if len(date) == 6 else None
    elif kind in ("GGA", "GNS"):
        reading.quality = _QUALITIES.get(fields["gps_qual"].lstrip("0"))
        reading.hdop = fields.number("horizontal_dil" if kind == "GGA" else "hdop", 50) or None
        satellites = fields.number("num_sats", 200)
        reading.satellites = None if satellites is None else int(satellites)
        is_valid = bool(reading.quality or fields["mode_indicator"].strip("N"))
        # With no satellite in use, a receiver only repeats where it last was.
        _read_place(reading, fields, is_valid and (satellites != 0 or reading.quality != "gps"))
    elif kind == "GLL":
        _read_place(reading, fields, fields["status"] == "A" and fields["faa_mode"] != "N")
    elif kind == "VTG" and fields["faa_mode"] != "N" and fields.count >= LEAST_FIELDS[kind]:
        reading.speed = fields.number("spd_over_grnd_kts", _FASTEST_MPS, KNOT)
        if reading.speed is None:
            reading.speed = fields.number("spd_over_grnd_kmph", _FASTEST_MPS, 1 / 3.6)
        reading.course = fields.number("true_track", 360)
    elif kind == "GSA":
        reading.hdop = fields.number("hdop", 50) or None
    elif kind == "GST":
        errors = (
            fields.number(f"std_dev_{axis}", 10_000) or 0 for axis in ("latitude", "longitude")
        )
        reading.error_m = max(errors) or None
    elif kind == "ZDA":
        reading.day = _day(fields["year"], fields["month"], fields["day"])
    return reading


def _read_place(reading: Reading, fields: _Fields, is_valid: bool) -> None:
    reading.is_void = not is_valid or not fields["lat"] or not fields["lon"]
    if not reading.is_void:
        lat = _degrees(fields["lat"], fields["lat_dir"], ("N", "S"), 90)
        lon = _degrees(fields["lon"], fields["lon_dir"], ("E", "W"), 180)
        if lat == lon == 0:
            raise BadSentenceError("impossible position")
        reading.place, reading.decimals = (lat, lon), len(fields["lat"].partition(".")[2])


def _degrees(text: str, side: str, sides: tuple[str, str], most: int) -> float:
    angle = _ANGLE.fullmatch(text)
    if angle and side in sides and float(angle[2]) <= 60:
        degrees = int(angle[1] or 0) + float(angle[2]) / 60
        if degrees <= most:
            return degrees if side == sides[0] else -degrees
    raise BadSentenceError("impossible position")


@functools.lru_cache(maxsize=8)
def _day(year: str, month: str, day: str) -> int | None:
    try:
        full_year = int(year) if len(year) > 2 else 1980 + (int(year) - 80) % 100
        date = datetime.date(full_year, int(month), int(day))
    except (ValueError, OverflowError):
        return None
    return date.toordinal() - _EPOCH if 1980 <= full_year < 2200 else None
