"""Search, with each map's addresses and places written as people write them, and some not there.

A result is right if it lies within 75 m of what was meant, or is anywhere on the street that was
meant. For a query that names nothing on the map, anything but a warning or a refusal is wrong.
"""

import argparse
import random
import re
from collections import Counter
from pathlib import Path

import numpy as np
from anyascii import anyascii

from navd.core.places.index import POSTCODE, STREET, TOWN_REACH
from navd.core.places.vocabulary import joined, vocabulary
from navd.core.places.words import words_of
from navd.core.roads.geo import distance_m
from tools.support import workloads
from tools.support.harness import table, timed

_SAME_PLACE_M = 75.0
_SHORT = {
    **{"Street": "St", "Road": "Rd", "Avenue": "Ave", "Drive": "Dr", "St": "Saint"},
    **{"Close": "Cl", "Lane": "Ln", "Place": "Pl", "Terrace": "Terr", "Court": "Ct"},
    **{"Crescent": "Cres", "St.": "Saint"},
    **{"Piazza": "P.zza", "Viale": "V.le", "Corso": "C.so", "Via": "V.", "San": "S.", "XXV": "25"},
    **{"IV": "4", "XXIV": "24", "улица": "ул.", "проспект": "пр-т", "переулок": "пер."},
}  # fmt: skip
_ELSEWHERE = ("Aberdeen", "Palermo", "Hamburg", "Казань")


def with_a_typo(text, chance):
    letters = [at for at in range(1, len(text) - 1) if text[max(at - 2, 0) : at + 3].isalpha()]
    if not letters:
        return text
    at = chance.choice(letters)
    return (
        text[:at]
        + chance.choice([text[at + 1] + text[at], text[at + 1], text[at] * 2 + text[at + 1]])
        + text[at + 2 :]
    )


def rewritten(name, chance):
    short = " ".join(_SHORT.get(word, word) for word in name.split()).replace("strasse", "str.")
    turned = " ".join(name.split()[::-1]) if "улица" in name and name.count(" ") == 1 else name
    return chance.choice(
        [
            name,
            name.lower(),
            name.upper(),
            short,
            short,
            anyascii(name),
            turned,
            with_a_typo(name, chance),
        ]
    )


def number_rewritten(number, chance):
    number = chance.choice(re.split("[;,]", number)).strip()
    if ends := re.fullmatch(r"(\d+) ?- ?(\d+)", number):
        return chance.choice([number, *ends.groups()])
    spelled = re.sub(r" ?с(?=\d)", " стр ", re.sub(r" ?к(?=\d)", ", корпус ", number))
    return chance.choice(
        [number, number.lower(), spelled, re.sub(r"(?<=\d)(?=[^\W\d]$)", " ", number)]
    )


def queries(prepared, count, seed):
    """Each with its sort, and the place and street name that are right, or None."""
    chance, road_map, stored = random.Random(seed), prepared.map, prepared.map.stored
    rows = [
        (lat / 1e7, lon / 1e7, road_map.text(name), road_map.text(kind), others, town)
        for lat, lon, name, kind, _, others, town in stored.places.tolist()
    ]
    names = Counter(joined(row[2]) for row in rows)
    # A place that is named as a kind or as a street is not what that name means.
    unfit = {frozenset(words_of(row[2])) for row in rows if row[3] == STREET}
    streets = [row for row in rows if row[3] == STREET]
    sites = [
        row
        for row in rows
        if row[3] not in (STREET, POSTCODE, *TOWN_REACH) and names[joined(row[2])] == 1 and row[2]
    ]
    sites = [
        row
        for row in sites
        if frozenset(words_of(row[2])) not in unfit and joined(row[2]) not in vocabulary().kinds
    ]

    def town_of(row):
        return rows[row[5]][2] if row[5] >= 0 else ""

    for _ in range(count):
        house = chance.randrange(len(stored.houses))
        street, number, _, lat, lon = stored.houses[house].tolist()
        town, postcode = map(road_map.text, stored.house_details[house, :2])
        number, name = (
            number_rewritten(road_map.text(number), chance),
            rewritten(rows[street][2], chance),
        )
        door = chance.choice([f"{number} {name}", f"{name} {number}", f"{name}, {number}"])
        rest = chance.choice(
            [f", {town}", f" {town}", f", {postcode} {town}", f", {town} {postcode}"]
        )
        if any(map(str.isdigit, number)):
            yield "Address", (door + rest).strip(", "), ((lat / 1e7, lon / 1e7), None)
        row = chance.choice(streets)
        name = chance.choice([row[2], *filter(None, road_map.text(row[4]).split(";"))])
        yield "Street", rewritten(name, chance), (row[:2], row[2])
        row = chance.choice(sites)
        yield (
            "Place",
            rewritten(row[2], chance) + chance.choice(["", f", {town_of(row)}"]),
            (row[:2], None),
        )
        one, other = (chance.choice(streets)[2] for _ in range(2))
        mixed = f"{one.rpartition(' ')[0] or one[:5]} {other.rpartition(' ')[2]}"
        absent = chance.choice(
            [mixed, f"{one}, {chance.choice(_ELSEWHERE)}", f"{one} {chance.randrange(700, 990)}"]
        )
        if not any(
            sorted(joined(absent)) == sorted(name)
            for name in names
            if len(name) == len(joined(absent))
        ):
            yield "Not on the map", absent, None


def scores(prepared, count, seed=1, show=False):
    """The shares that are right first and wrong with no warning, and p99 in seconds."""
    tally, seconds, chance = Counter(), [], random.Random(seed)
    prepared.gazetteer.search("warm up", None, 5)
    for sort, query, truth in queries(prepared, count, seed):
        # The car is within a few kilometres, as a driver who leaves the town out would be.
        near = truth and tuple(degrees + chance.gauss(0, 0.01) for degrees in truth[0])
        cost, found = timed(lambda: prepared.gazetteer.search(query, near, 5))  # noqa: B023
        seconds.append(cost)
        first = found[0] if found else None
        is_sure = bool(first and first.match == "exact")
        is_right = not is_sure
        if truth:
            is_right = (
                bool(first)
                and first.match != "poor"
                and (
                    distance_m(first.lat, first.lon, *truth[0]) < _SAME_PLACE_M
                    or joined(first.name) == joined(truth[1] or "?")
                )
            )
        tally.update(
            all=1,
            present=bool(truth),
            right=bool(truth) and is_right,
            silent=is_sure and not is_right,
        )
        if show and not is_right:
            print(
                sort,
                repr(query),
                "|",
                first and (first.name, first.kind, first.address, first.match),
                truth and first and round(distance_m(first.lat, first.lon, *truth[0])),
            )
    return (
        tally["right"] / tally["present"],
        tally["silent"] / tally["all"],
        np.percentile(seconds, 99),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("maps", nargs="+", type=Path)
    parser.add_argument("--seed", type=int, default=1, help="the rules were worked out with 0")
    parser.add_argument("--show", action="store_true", help="list each failure")
    arguments, rows = parser.parse_args(), []
    for path in arguments.maps:
        prepared = workloads.open_prepared(path)
        right, silent, slowest = scores(prepared, 500, arguments.seed, arguments.show)
        rows.append(
            (prepared.map.info.name, f"{right:.1%}", f"{silent:.2%}", f"{1000 * slowest:.1f} ms")
        )
    table("Search", ("Map", "Right first", "Wrong with no warning", "p99"), rows)


if __name__ == "__main__":
    main()
