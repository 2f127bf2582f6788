"""Writes closures as a road authority would, in DATEX II version 3."""

from collections.abc import Iterable, Sequence
from xml.sax.saxutils import escape, quoteattr

from navd.support.times import iso_time

_HEAD = (
    '<?xml version="1.0" encoding="UTF-8"?>\n'
    '<payload xmlns="http://datex2.eu/schema/3/d2Payload" modelBaseVersion="3" '
    'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:type="SituationPublication">\n'
)


def publication(situations: Iterable[str]) -> bytes:
    return f"{_HEAD}{''.join(situations)}</payload>\n".encode()


def closure(
    name: str, location: str, start: float, end: float | None = None, text: str = ""
) -> str:
    """A situation. `location` is the XML within its `locationReference`."""
    times = f"<overallStartTime>{iso_time(start)}</overallStartTime>"
    times += f"<overallEndTime>{iso_time(end)}</overallEndTime>" if end else ""
    return (
        f"<situation id={quoteattr(name)}>"
        f'<situationRecord xsi:type="RoadOrCarriagewayOrLaneManagement" id={quoteattr(name)}>'
        "<validity><validityStatus>definedByValidityTimeSpec</validityStatus>"
        f"<validityTimeSpecification>{times}</validityTimeSpecification></validity>"
        f"<generalPublicComment><comment><values><value>{escape(text)}</value></values></comment>"
        f"</generalPublicComment><locationReference>{location}</locationReference>"
        "<roadOrCarriagewayOrLaneManagementType>carriagewayClosures"
        "</roadOrCarriagewayOrLaneManagementType></situationRecord></situation>\n"
    )


def line(points: Iterable[Sequence[float]]) -> str:
    """Of latitudes and longitudes."""
    numbers = " ".join(f"{lat:.6f} {lon:.6f}" for lat, lon in points)
    return f'<gmlLineString srsName="WGS 84"><posList>{numbers}</posList></gmlLineString>'
