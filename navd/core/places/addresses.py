"""Takes a written address apart: what is sought, and the town, region and country around it."""

import re
from collections.abc import Container

from navd.core.places.words import words_of

_COMMA = re.compile("[,，、\n]")
_DIVISION = re.compile("[\u3400-\u9fff]{2,6}?[省市区县]")  # province, city, district, county
_CODE_LETTERS = 2  # of a province or state, as in "Milano MI"
_MOST_REGION_WORDS = 4


def sought_words(query: str, towns: Container[str], regions: Container[str]) -> list[str]:
    """Without what is wider than a town, which would match names such as Corso Italia.

    Towns and regions are known by their words, run together.
    """
    parts = [words for part in _COMMA.split(query) if (words := words_of(part))]
    for end in (-1, 0):
        while len(parts) > 1 and _is_region(_lettered(parts[end]), towns, regions):
            del parts[end]
    for at, part in enumerate(parts):
        if town := _town_in(part, towns):
            if at:  # else the address is written from the town down
                parts[at:] = [town]
            break
    words = [word for part in parts for word in part]
    for cut in range(max(len(words) - _MOST_REGION_WORDS, 1), len(words)):  # with no commas
        ends_in_town = any("".join(words[start:cut]) in towns for start in range(cut))
        if ends_in_town and _is_region(words[cut:], towns, regions):
            return words[:cut]
    return words


def split_divisions(words: list[str]) -> tuple[list[str], list[str]]:
    """The divisions that a Chinese address starts with, widest first, and the words after them."""
    divisions = []
    while (found := _DIVISION.match("".join(words))) and len(words) > found.end() + 1:
        divisions.append(found[0])
        words = words[found.end() :]
    return divisions, words


def _lettered(words: list[str]) -> list[str]:
    """Without a postcode."""
    return [word for word in words if not any(map(str.isdigit, word))]


def _is_region(words: list[str], towns: Container[str], regions: Container[str]) -> bool:
    name = "".join(words)
    return name in regions and name not in towns


def _town_in(part: list[str], towns: Container[str]) -> list[str]:
    words = _lettered(part)
    forms = [words, words[:-1]] if words and len(words[-1]) == _CODE_LETTERS else [words]
    return next((form for form in forms if form and "".join(form) in towns), [])
