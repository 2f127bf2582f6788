"""`navd mark` and `navd drives`."""

import time
from argparse import Namespace
from collections import Counter
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

from navd.cli.common import config_of, log, prepared_map_of, print_json, print_rows, write_file
from navd.cli.connecting import connect
from navd.support.display import distance_text, duration_text, local_time_text
from navd.support.errors import NavdError
from navd.support.storage import keep_private
from navd.support.text import printable
from navd.support.times import next_time_of_day, parse_time

if TYPE_CHECKING:
    from navd.field.drives.cutting import Span
    from navd.field.drives.survey import Survey

_MOST_NOTES = 20  # that are printed for one log


def mark(arguments: Namespace) -> None:
    with connect(config_of(arguments)) as client:
        made = client.call("mark", {"text": " ".join(arguments.text)})
        zone = (client.status().locale or {}).get("time_zone", "UTC")
    if arguments.json:
        return print_json(made)
    return print(f"Marked at {local_time_text(parse_time(made['time'], UTC), zone)} {zone}.")


def show(arguments: Namespace) -> None:
    from navd.field.drives.survey import survey

    found, units = survey(arguments.folder), config_of(arguments).units
    zone = found.time_zone

    def iso(seconds: float) -> str:
        return datetime.fromtimestamp(seconds, ZoneInfo(zone)).isoformat(timespec="seconds")

    if arguments.json:
        listed = [
            {
                "number": number,
                "start": iso(drive.start),
                "end": iso(drive.end),
                "distance": round(drive.metres),
                "marks": [
                    {"number": m.number, "time": iso(m.time), "text": m.text} for m in drive.marks
                ],
            }
            for number, drive in enumerate(found.drives, 1)
        ]
        return print_json(listed)
    for number, drive in enumerate(found.drives, 1):
        times = f"{local_time_text(drive.start, zone)} to {local_time_text(drive.end, zone)[11:]}"
        size = f"{duration_text(drive.end - drive.start)}, {distance_text(drive.metres, units)}"
        print(f"Drive {number:<4}{times}  {size if drive.samples else 'with no fix'}")
        for one in drive.marks:
            when = local_time_text(one.time, zone)[11:]
            print(printable(f"  Mark {one.number:<14}{when}  {one.text}").rstrip())
    return print(
        f"Times are in {zone}." if found.drives else "In these recordings the car never moved."
    )


def cut(arguments: Namespace) -> None:
    from navd.field.drives import anonymising, contents, cutting, survey
    from navd.tracks.recordings import EventEncoder

    ways = arguments.mark, arguments.drive, arguments.start or arguments.end
    if sum(way is not None for way in ways) != 1:
        arguments.parser.error("give one of --mark, --drive, or --from and --to")
    found = survey.survey(arguments.folder)
    _refuse_to_overwrite(arguments.output, found.paths)
    span = _span_of(arguments, found)
    kept = (anonymising.anonymised_cut if arguments.anonymise else cutting.cut)(found, span)
    write_file(arguments.output, map(EventEncoder().line, kept))
    print("What is left in:" if arguments.anonymise else "It holds:")
    print_rows(contents.contents(kept, found.time_zone))
    if arguments.anonymise:
        print(
            f"All within {anonymising.PRIVATE_M:.0f} m of the drive's ends and of its destination "
            "is left out, so a trip ends short of where it did."
        )
    else:
        keep_private(arguments.output)
        print("Before you send it to a stranger, cut it again with --anonymise.")


def _span_of(arguments: Namespace, found: "Survey") -> "Span":
    from navd.field.drives import cutting

    if arguments.mark is not None:
        return cutting.span_of_mark(found, arguments.mark)
    if arguments.drive is not None:
        return cutting.span_of_drive(found, arguments.drive)
    zone = ZoneInfo(found.time_zone)
    newest = datetime.fromtimestamp(found.drives[-1].start if found.drives else time.time(), zone)

    def time_of(text: str, after: float) -> float:
        try:
            return next_time_of_day(text, zone, after) or parse_time(text, zone)
        except ValueError as error:
            raise NavdError(f"Cannot use --from or --to: {error}.") from error

    midnight = newest.replace(hour=0, minute=0, second=0).timestamp()
    start = time_of(arguments.start, midnight) if arguments.start else 0.0
    end = time_of(arguments.end, start or midnight) if arguments.end else newest.timestamp() + 1e7
    if end <= start:
        raise NavdError("--to is not after --from; swap them.")
    return cutting.span_between(found, start, end)


def check(arguments: Namespace) -> int:
    from navd.field.drives import checking

    config, results = config_of(arguments), []
    asked = arguments.folder, prepared_map_of(config), config.core_settings(), arguments.accept
    for result in checking.check(*asked):
        results.append(result)
        if not arguments.json:
            print(printable(f"{result.verdict:<10}{result.name}"), flush=True)
            more = len(result.notes) - _MOST_NOTES
            for note in [*result.notes[:_MOST_NOTES], *[f"and {more} more"] * (more > 0)]:
                print(printable(f"    {note}"))
    if arguments.junit:
        write_file(arguments.junit, [checking.junit(results)])
    if arguments.json:
        print_json([result._asdict() for result in results])
    else:
        counts = Counter(result.verdict for result in results)
        print(
            f"Logs: {len(results)}; "
            + ", ".join(f"{name}: {n}" for name, n in counts.items())
            + "."
        )
    return int(not all(result.is_good for result in results))


def compare(arguments: Namespace) -> None:
    from navd.field.drives.comparison import Comparison, side_of
    from navd.field.replay.player import Player
    from navd.tracks.logs import open_for_replay

    config, names = config_of(arguments), (arguments.first, arguments.second)
    if arguments.report:
        _refuse_to_overwrite(arguments.report, list(map(Path, names)))
    prepared, sides = prepared_map_of(config) if config.map else None, []
    for name in names:
        player = Player(prepared, config.core_settings())
        sides.append(
            side_of(name, player, open_for_replay(name, prepared.map.zone if prepared else UTC))
        )
    comparison = Comparison(*sides)
    units = config.units or (prepared.map.info.units if prepared else "metric")
    if not comparison.shares_a_moment:
        log.warning("The two logs share no moment; are they of one drive?")
    if arguments.report:
        write_file(arguments.report, [comparison.page(units, player.time_zone)])
    if arguments.json:
        return print_json(comparison.figures())
    rows = comparison.rows(units)
    width = max(len(one) for _, one, _ in rows) + 3
    print_rows((name, f"{one:<{width}}{other}") for name, one, other in rows)
    return None if arguments.report else log.info("For plots, give --report FILE.html.")


def _refuse_to_overwrite(output: Path, logs: list[Path]) -> None:
    if output.resolve() in [path.resolve() for path in logs]:
        raise NavdError(f"That would overwrite the log {output}; name another file.")
