"""The satellites in view. Sentences are kept as they came, and read only when someone asks."""

from navd.protocol import Satellite

_SYSTEMS = {
    **{"GP": "GPS", "GL": "GLONASS", "GA": "Galileo", "GB": "BeiDou", "BD": "BeiDou"},
    **{"GQ": "QZSS", "QZ": "QZSS", "GI": "NavIC"},
}
_SYSTEM_IDS = {"1": "GPS", "2": "GLONASS", "3": "Galileo", "4": "BeiDou", "5": "QZSS", "6": "NavIC"}
_KEPT = 96  # sentences: a few cycles of a four-system, two-band receiver
_FRESH_S = 6.0


class Sky:
    def __init__(self) -> None:
        self._heard: dict[str, float] = {}

    def hear(self, body: str, seconds: float) -> None:
        self._heard.pop(body, None)
        self._heard[body] = seconds
        if len(self._heard) > _KEPT:
            del self._heard[next(iter(self._heard))]

    def satellites(self, seconds: float, has_fix: bool) -> tuple[Satellite, ...]:
        seen: dict[tuple[str, int], list[int | None]] = {}
        used: set[tuple[str | None, int | None]] = set()
        for body, heard in self._heard.items():
            fields, system = body.split(","), _SYSTEMS.get(body[:2])
            if abs(seconds - heard) > _FRESH_S:
                continue
            if body[2:5] == "GSA":
                system = _SYSTEM_IDS.get(fields[18], system) if len(fields) > 18 else system
                used.update((system, _whole(field)) for field in fields[3:15] if has_fix)
                continue
            for at in range(4, len(fields) - 3, 4):
                number, *values = map(_whole, fields[at : at + 4])
                if number and (values[2] or (system or "GNSS", number) not in seen):
                    seen[system or "GNSS", number] = values
        return tuple(
            Satellite(*key, up, around, signal, key in used or (None, key[1]) in used)
            for key, (up, around, signal) in sorted(seen.items())
        )


def _whole(text: str) -> int | None:
    return int(text) if text.isdigit() and len(text) < 5 else None
