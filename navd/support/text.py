"""Text files as people save them: with a byte-order mark, in UTF-16, with any line ending."""

import codecs
from pathlib import Path

from navd.support.errors import NavdError, reason

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# For `decode`: bytes that are not UTF-8 are a spreadsheet's usual code page. Text in another code
# page is then misread, but what differs in its bytes still differs.
LEGACY = "navd-legacy"
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a file's first bytes give away, if they do."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0:32:2], start[1:32:2]
    if len(odd) >= 2 and all(even) and not any(odd):
        return "utf-16-le"
    if len(odd) >= 2 and all(odd) and not any(even):
        return "utf-16-be"
    return None


def read_text(path: Path) -> str:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise NavdError(f"Cannot read {path}: {reason(error)}; check the path.") from error
    try:
        return decoded(content, "strict")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise NavdError(
            f"Line {line} of {path} is not {error.encoding.upper()} text; save the file as UTF-8."
        ) from error
    except ValueError as cause:
        raise NavdError(f"Cannot use {path}: {cause}.") from cause


def decoded(content: bytes, errors: str = LEGACY) -> str:
    """Raises ValueError with a clause."""
    if content.startswith(_WORKBOOKS):
        raise ValueError("it is a workbook or an archive; save it as CSV, or unpack it")
    text = content.decode(marked_encoding(content) or "utf-8", errors)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    byte = error.object[error.start : error.start + 1]
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), error.start + 1


codecs.register_error(LEGACY, _as_windows_1252)


def printable(text: str) -> str:
    """Map or user text with nothing in it that a terminal would obey."""
    return "".join(letter if letter.isprintable() or letter == "\u3000" else " " for letter in text)
