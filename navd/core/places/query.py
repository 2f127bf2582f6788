"""A typed query as words, each with its place in the text."""

import itertools
import re
from typing import NamedTuple

from navd.core.places.vocabulary import forms_of, is_latin, vocabulary
from navd.core.places.words import words_of

_MOST_WORDS = 32
_PIECE = re.compile(r"([,，、;\n]|[-–/])|[^\s,，、;\n/–-]+")
# As in P.zza and пр-т, a short form with a gap in it.
_GAPPED = re.compile(r"\b([^\W\d]{1,2})[.\-]([^\W\d]{1,4})\b")

_UNIT_MARK = re.compile(r"^(\s*\d[^#]*[^\W\d][^#]*)#(?=\s*\w)")  # after a number and a street
# Japanese addresses count the quarter, block and house, as 二丁目3番5号 or 2-3-5.
_DASH, _KANJI_DIGITS = "[-‐－−ーの]", "〇一二三四五六七八九"
_QUARTER = re.compile(
    rf"([\d十{_KANJI_DIGITS}]{{1,3}})丁目|(?<=[\u3040-\u9fff]) ?(\d\d?){_DASH}(?=\d+{_DASH}\d)"
)
_BLOCK = re.compile(rf"(?<=chome)(\d+) \s*(\d+)(?:番地?の?|{_DASH})(\d+)号?")
_NUMERO = re.compile(r"(?:№|\bn[o°º]\.?)(?= ?\d)", re.IGNORECASE)


class Word(NamedTuple):
    text: str
    forms: frozenset[str]
    part: int  # how many commas come before it
    after: str  # the hyphen or slash before it, if there is one
    is_latin: bool


def words_in(text: str) -> list[Word]:
    """Of a query or of a name."""
    short = vocabulary().short

    def closed_up(found: re.Match[str]) -> str:
        return found[1] + found[2] if (found[1] + found[2]).lower() in short else found[0]

    words: list[Word] = []
    part, after, is_first = 0, "", True
    text = _UNIT_MARK.sub(r"\1 unit ", text) if "#" in text else text
    text = text if text.isascii() else _BLOCK.sub(r"\1 \2-\3", _QUARTER.sub(_as_chome, text))
    for piece in _PIECE.finditer(_GAPPED.sub(closed_up, _NUMERO.sub(" ", text))):
        if piece[1] is None:
            for word in words_of(piece[0]):
                words.append(Word(word, forms_of(word, is_first), part, after, is_latin(word)))
                after, is_first = "", is_first and word[0].isdigit()
        elif piece[1] in "-–/":
            after = "/" if piece[1] == "/" else "-"
        else:
            part, after, is_first = part + 1, "", True
    return words[:_MOST_WORDS]


def _as_chome(quarter: re.Match[str]) -> str:
    """One word, however the quarter's number was written."""
    plain = (quarter[1] or quarter[2]).translate(str.maketrans(_KANJI_DIGITS, "0123456789"))
    tens, ten, ones = plain.rpartition("十")
    number = 10 * int(tens.replace("十", "") or 1) * bool(ten) + int(ones or 0)
    return f" chome{number} "


def runs_of(positions: list[int], words: list[Word], longest: int) -> list[tuple[str, range]]:
    """Each row of neighbours within one part, the longest first, with its words run together."""
    free, found = set(positions), []
    for start in positions:
        rows = itertools.takewhile(
            lambda at: at in free and words[at].part == words[start].part,  # noqa: B023
            range(start, start + longest),
        )
        text = ""
        for end in rows:
            text += words[end].text
            found.append((text, range(start, end + 1)))
    return sorted(found, key=lambda run: -len(run[1]))
