"""Finds NMEA sentences in a stream of bytes, whatever else it holds.

A sentence runs from `$` to its checksum, so binary messages, logger prefixes and line endings
make no difference. One with no checksum runs to the end of its line or the next `$`.
"""

import functools
import operator
import re
from collections import Counter
from collections.abc import Iterator

LONGEST = 256  # bytes of fields. The standard allows 79, and real receivers send more
_SENTENCE = re.compile(
    rb"\$([A-Z][A-Z0-9]{2,7},[^\x00-\x1f$*\x7f-\xff]{0,%d})(\*[0-9A-Fa-f]{0,2})?" % LONGEST
)
_LONGEST_ADDRESS = 9
# A receiver that has sent checksums is believed to have stopped after this many lines without.
_UNCHECKED_RUN = 5


class Framer:
    def __init__(self, rejected: Counter[str]) -> None:
        self._rejected = rejected
        self._held = b""
        self._doubt: dict[bytes, int] = {}  # by sentence type

    def feed(self, data: bytes) -> Iterator[tuple[str, bool]]:
        """Each whole sentence between its `$` and `*`, and whether a checksum vouches for it."""
        data = self._held + data
        self._held, end = b"", 0
        for match in _SENTENCE.finditer(data):
            body, checksum, end = match[1], match[2] or b"", match.end()
            if len(checksum) < 3 and end == len(data):
                self._held = match[0]
                return
            if cause := self._fault(body, checksum, data[end : end + 1]):
                self._rejected[cause] += 1
            else:
                yield body.decode(), bool(checksum)
        if (start := data.rfind(b"$", max(end, len(data) - _LONGEST_ADDRESS))) >= 0:
            self._held = data[start:]

    def _fault(self, body: bytes, checksum: bytes, follower: bytes) -> str | None:
        kind = body[2:5]
        if len(checksum) == 3:
            self._doubt[kind] = _UNCHECKED_RUN
            is_right = functools.reduce(operator.xor, body) == int(checksum[1:], 16)
            return None if is_right else "wrong checksum"
        if checksum or follower not in b"\r\n$":
            return "cut short"
        if self._doubt.get(kind):
            self._doubt[kind] -= 1
            return "missing checksum"
        return None


def framed(body: str) -> bytes:
    return f"${body}*{functools.reduce(operator.xor, body.encode(), 0):02X}\r\n".encode()
