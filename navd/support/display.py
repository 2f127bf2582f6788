"""The socket's messages as short lines of text, for commands to print."""

from collections.abc import Sequence
from datetime import datetime
from zoneinfo import ZoneInfo

from navd import protocol
from navd.support.text import printable

_SENSOR_FAULTS = {
    "stuck": "is stuck at one value, so it is ignored; check the sensor",
    "late": "comes seconds late, so it is ignored; send each reading at once",
    "wrong": "disagrees with the receiver, so it is ignored; check that it is in {unit}",
}


def distance_text(metres: float, units: str | None = "metric") -> str:
    if units == "imperial":
        return f"{metres / 1609.344:.1f} mi" if metres >= 160 else f"{metres / 0.3048:.0f} ft"
    return f"{metres / 1000:.1f} km" if metres >= 1000 else f"{metres:.0f} m"


def speed_text(mps: float, units: str | None) -> str:
    return f"{mps / 0.44704:.0f} mph" if units == "imperial" else f"{mps * 3.6:.0f} km/h"


def duration_text(seconds: float) -> str:
    if seconds < 59.5:
        return f"{seconds:.0f} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    if hours >= 48:
        return f"{hours // 24:,} days"
    return f"{hours} h {minutes:02} min" if hours else f"{minutes} min"


def clock_text(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"


def local_time_text(time: float, zone: str) -> str:
    return f"{datetime.fromtimestamp(time, ZoneInfo(zone)):%Y-%m-%d %H:%M:%S}"


def map_version_text(map_id: str | None, data_date: str | None) -> str:
    return f"id {map_id or 'unknown'}, " + (f"data of {data_date[:10]}" if data_date else "undated")


def searching_text(satellites: Sequence[protocol.Satellite]) -> str:
    signals = [one.signal for one in satellites if one.signal]
    heard = (
        f"{len(signals)} heard, the strongest at {max(signals)} dB-Hz" if signals else "none heard"
    )
    return f"{len(satellites)} satellites seen, {heard}" if satellites else "no satellites seen yet"


def route_text(route: protocol.Route, units: str | None) -> str:
    by = "; ".join(leg.summary for leg in route.legs if leg.summary)
    uses = ", ".join(name.replace("_", " ") for name in route.uses)
    length = f"{distance_text(route.distance, units)}, {duration_text(route.duration)}"
    return length + (by and f", by {by}") + (uses and f"; uses: {uses}")


def event_text(event: protocol.TripEvent, units: str | None) -> str:
    cause = f" ({event.reason.replace('_', ' ')})" if event.reason else ""
    route = f": {route_text(event.route, units)}" if event.route else ""
    return f"{event.event.replace('_', ' ').capitalize()}{cause}{route}"


def gps_text(gps: protocol.Gps) -> str:
    device = gps.device and f"on {gps.device}" + (f" at {gps.baud} baud" if gps.baud else "")
    satellites = gps.satellites_used is not None and f"{gps.satellites_used} satellites"
    return ", ".join(part for part in (gps.state.replace("_", " "), device, satellites) if part)


def position_text(state: protocol.Status) -> str:
    if (position := state.position) is None:
        return "unknown"
    speed = position.speed is not None and speed_text(position.speed, state.units)
    road = (
        position.road and f"on {position.road.name or position.road.ref or 'a road with no name'}"
    )
    parts = (
        f"{position.lat:.6f},{position.lon:.6f}",
        speed,
        road,
        position.source != "gps" and "estimated",
    )
    return ", ".join(part for part in parts if part)


def traffic_text(traffic: protocol.Traffic) -> str:
    link = (
        "no server"
        if traffic.server is None
        else "server online"
        if traffic.online
        else "server offline"
    )
    age = traffic.age is not None and f"{duration_text(traffic.age)} old"
    live = traffic.live_segments and f"{traffic.live_segments:,} live segments"
    learned = traffic.learned_segments and f"{traffic.learned_segments:,} learned"
    return ", ".join(p for p in (traffic.mode.replace("_", " "), link, age, live, learned) if p)


def sensors_text(sensors: protocol.Sensors, units: str | None) -> str:
    speed, yaw = f"speed {sensors.speedometer}", f"gyro {sensors.gyro}"
    if sensors.speed is not None:
        speed += f" ({speed_text(sensors.speed, units)}, ×{sensors.scale:.3f})"
    if sensors.yaw_rate is not None:
        yaw += f" ({sensors.yaw_rate:+.1f}°/s, bias {sensors.bias:+.2f})"
    return f"{speed}, {yaw}"


def sensor_problems(sensors: protocol.Sensors) -> list[str]:
    states = (
        ("speed", sensors.speedometer, "metres a second"),
        ("yaw rate", sensors.gyro, "degrees a second, clockwise"),
    )
    faults = [
        f"The car's {name} {_SENSOR_FAULTS[state].format(unit=unit)}."
        for name, state, unit in states
        if state in _SENSOR_FAULTS
    ]
    return [sensors.problem, *faults] if sensors.problem else faults


def problems_of(state: protocol.Status) -> list[str]:
    problems = state.gps.problem, *sensor_problems(state.sensors), state.traffic.problem
    return [problem for problem in (*problems, *state.problems) if problem]


def incident_text(incident: protocol.Incident, units: str | None) -> str:
    what = "road closed" if incident.closed else incident.kind.replace("_", " ")
    until = f" until {incident.until[:16].replace('T', ' ')} UTC" if incident.until else ""
    text = f": {incident.text}" if incident.text else ""
    return printable(f"{what}{until}, after {distance_text(incident.start, units)}{text}")
