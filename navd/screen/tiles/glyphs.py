"""Letters for labels, as MapLibre takes them: signed distance fields in a protocol buffer.

They are drawn from the system's fonts, since MapLibre Native cannot draw most scripts itself.
"""

import functools
import math
import subprocess
import unicodedata

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from navd.screen.tiles.encoding import field, varint

RANGE = 256  # code points in one reply
# MapLibre fixes these: pixels to an em, the border, and how far and from what value a field falls.
_EM, _BORDER, _RADIUS, _EDGE = 24, 3, 8, 192
_ASCENT = 26  # from the top of a line to its baseline
_FINE = 3  # times finer than that a letter is drawn
_MISSING = "\U0010ffff"


@functools.lru_cache(16)
def glyph_range(name: str, first: int) -> bytes:
    letters = [chr(code) for code in range(first, first + RANGE)]
    letters = [letter for letter in letters if unicodedata.category(letter)[0] != "C"]
    font = _font_for(next((one for one in letters if one.isalpha()), "a"))
    box = _drawn(font, _MISSING)[0].tobytes()
    glyphs = (
        _glyph(font, one)
        for one in letters
        if one.isspace() or _drawn(font, one)[0].tobytes() != box
    )
    stack = field(1, name.encode()) + field(2, f"{first}-{first + RANGE - 1}".encode())
    return field(1, stack + b"".join(field(3, glyph) for glyph in glyphs))


def _font_for(letter: str) -> ImageFont.FreeTypeFont:
    """With no fontconfig there is still Pillow's own, which has Latin letters."""
    command = ["fc-match", "--format=%{index} %{file}", f"sans-serif:charset={ord(letter):x}"]
    try:
        found = subprocess.run(command, capture_output=True, text=True, check=False).stdout
        index, _, path = found.partition(" ")
        return ImageFont.truetype(
            path, _EM * _FINE, int(index), layout_engine=ImageFont.Layout.BASIC
        )
    except (OSError, ValueError):
        font = ImageFont.load_default(_EM * _FINE)
        assert isinstance(font, ImageFont.FreeTypeFont)
        return font


def _drawn(font: ImageFont.FreeTypeFont, letter: str) -> tuple[Image.Image, int, int]:
    """With its border; and its left and top edges in pixels, from the start of its baseline."""
    box = [edge / _FINE for edge in font.getbbox(letter, anchor="ls")]
    (left, top), (right, bottom) = map(math.floor, box[:2]), map(math.ceil, box[2:])
    image = Image.new(
        "L", ((right - left + 2 * _BORDER) * _FINE, (bottom - top + 2 * _BORDER) * _FINE)
    )
    origin = (_BORDER - left) * _FINE, (_BORDER - top) * _FINE
    ImageDraw.Draw(image).text(origin, letter, 255, font, "ls")
    return image, left, top


def _glyph(font: ImageFont.FreeTypeFont, letter: str) -> bytes:
    image, left, top = _drawn(font, letter)
    is_ink, bitmap, size = np.asarray(image) > 127, b"", (0, 0)
    if is_ink.any():
        steps = (np.argwhere(np.diff(is_ink, axis=axis)) + np.eye(2)[axis] / 2 for axis in (0, 1))
        outline, inside = np.vstack(list(steps)), is_ink[_FINE // 2 :: _FINE, _FINE // 2 :: _FINE]
        rows, columns = (
            np.arange(count)[:, None] * _FINE + _FINE // 2 - outline[:, axis]
            for axis, count in enumerate(inside.shape)
        )
        pixels = np.sqrt((rows[:, None] ** 2 + columns**2).min(axis=2)) / _FINE
        values = _EDGE + np.where(inside, pixels, -pixels) * 256 / _RADIUS
        bitmap = field(2, values.clip(0, 255).astype(np.uint8).tobytes())
        size = inside.shape[1] - 2 * _BORDER, inside.shape[0] - 2 * _BORDER
    signed = ((number << 1) ^ (number >> 63) for number in (left, -top - _ASCENT))
    numbers = (*size, *signed, round(font.getlength(letter) / _FINE))
    metrics = b"".join(bytes([tag << 3]) + varint(number) for tag, number in enumerate(numbers, 3))
    return bytes([1 << 3]) + varint(ord(letter)) + bitmap + metrics
