"""Whether a road on the map is the one that a publisher names. Each writes numbers its own way."""

import functools
import re

from anyascii import anyascii
from rapidfuzz import fuzz

# Words before a number that say nothing of the road's network.
_ANY_NETWORK = {"", "highway", "hwy", "route", "rt", "rte", "sr", "sh", "loop", "road", "state"}
_SAME_NETWORK = {"interstate": "i", "ih": "i", "bab": "a", "rn": "n", "rd": "d", "en": "n"}
_NUMBER = re.compile(r"(?:([a-z]+)[-. ]{0,2})?0*(\d{1,5})(?!\d|st|nd|rd|th)")
_LIKE_NAMES = 85.0  # out of 100


@functools.lru_cache(maxsize=1 << 14)
def agreement(asked: tuple[str, ...], ref: str, name: str) -> int:
    """1 if it is one of the roads asked for, -1 if it has another number or name, or else 0."""
    numbers, has = {pair for text in asked for pair in _numbers(text)}, _numbers(ref)
    for network, number in numbers:
        for other_network, other in has:
            is_any = not _ANY_NETWORK.isdisjoint((network, other_network))
            if number == other and (is_any or network == other_network):
                return 1
    names = [_plain(text) for text in asked]
    if name and any(_is_like(text, _plain(name)) for text in names):
        return 1
    has_words = any(not _numbers(text) for text in asked)
    return -1 if (numbers and has) or (has_words and name and not numbers) else 0


def _numbers(text: str) -> set[tuple[str, int]]:
    pairs = _NUMBER.findall(_plain(text))
    return {(_SAME_NETWORK.get(word, word), int(number)) for word, number in pairs}


def _is_like(one: str, other: str) -> bool:
    if re.findall(r"\d+", one) != re.findall(r"\d+", other):
        return False
    # Abbreviations and compass words differ, so one name's long words may all be in the other.
    words = [set(re.findall("[a-z]{4,}", text)) for text in (one, other)]
    is_within = bool(words[0] and words[1]) and (words[0] <= words[1] or words[1] <= words[0])
    return is_within or fuzz.token_sort_ratio(one, other) >= _LIKE_NAMES


def _plain(text: str) -> str:
    return anyascii(text[:100]).lower()
