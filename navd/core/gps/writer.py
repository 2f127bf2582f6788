"""NMEA sentences, for simulated drives and for tracks that come in another format."""

from datetime import UTC, datetime

from navd.core.gps.framer import framed
from navd.core.gps.receiver import Fix
from navd.core.gps.sentences import KNOT


def rmc(time: float, fix: Fix | None) -> bytes:
    date = f"{datetime.fromtimestamp(round(time, 3), UTC):%d%m%y}"
    if fix is None:
        return framed(f"GPRMC,{_clock(time)},V,,,,,,,{date},,,N")
    speed = "" if fix.speed is None else f"{fix.speed / KNOT:.2f}"
    course = "" if fix.course is None else f"{round(fix.course, 1) % 360:.1f}"
    return framed(f"GPRMC,{_clock(time)},A,{_place(fix)},{speed},{course},{date},,,A")


def gga(
    time: float, fix: Fix | None, satellites: int | None = None, hdop: float | None = None
) -> bytes:
    if fix is None:
        return framed(f"GPGGA,{_clock(time)},,,,,0,00,,,M,,M,,")
    count, dilution = f"{satellites:02}" if satellites else "", f"{hdop:.1f}" if hdop else ""
    return framed(f"GPGGA,{_clock(time)},{_place(fix)},1,{count},{dilution},0.0,M,0.0,M,,")


def _clock(time: float) -> str:
    text = f"{datetime.fromtimestamp(round(time, 3), UTC):%H%M%S.%f}"[:-3]
    return text.removesuffix("0")


def _place(fix: Fix) -> str:
    return f"{_angle(fix.lat, 2)},{'NS'[fix.lat < 0]},{_angle(fix.lon, 3)},{'EW'[fix.lon < 0]}"


def _angle(degrees: float, width: int) -> str:
    whole, millionths = divmod(round(abs(degrees) * 60e6), 60_000_000)
    return f"{whole:0{width}}{millionths / 1e6:09.6f}"
