"""Takes some minutes out of a recording, as a recording that replays by itself.

A core's guidance depends on what it has already seen and said. So a cut begins with a lead-in,
which a replay plays in silence, and gives the core the state of the last checkpoint early in it.
"""

import bisect
import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

from msgspec.structs import replace

from navd.core.navigator import events
from navd.field.drives.survey import Drive, Marked, Sample, Survey, Where, events_of
from navd.support.display import local_time_text
from navd.support.errors import NavdError

BEFORE_MARK_S, AFTER_MARK_S = 180.0, 120.0
_LEAD_IN_S = 120.0
_WARM_UP = 2  # samples that find the car's road, before the trip is planned
_SENSED = (events.Bytes, events.VehicleReport, events.Tick)


class Span(NamedTuple):
    """What a replay of the cut shows."""

    first: Where
    last: Where
    drives: list[Drive]


def span_of_mark(survey: Survey, number: int) -> Span:
    marks = [(mark, drive) for drive in survey.drives for mark in drive.marks]
    for mark, drive in marks:
        if mark.number == number:
            return _span([drive], mark.time - BEFORE_MARK_S, mark.time + AFTER_MARK_S, [mark])
    raise NavdError(f"There is no mark {number} among {len(marks)}; see `navd drives list`.")


def span_of_drive(survey: Survey, number: int) -> Span:
    if not 1 <= number <= (count := len(survey.drives)):
        raise NavdError(f"There is no drive {number} among {count}; see `navd drives list`.")
    drive = survey.drives[number - 1]
    return _span([drive], drive.start, drive.end, drive.marks)


def span_between(survey: Survey, start: float, end: float) -> Span:
    drives = [drive for drive in survey.drives if drive.start <= end and drive.end >= start]
    if not drives:
        times = " to ".join(local_time_text(time, survey.time_zone) for time in (start, end))
        raise NavdError(f"No drive lies within {times} {survey.time_zone}; see `navd drives list`.")
    marks = [mark for drive in drives for mark in drive.marks if start <= mark.time <= end]
    return _span(drives, start, end, marks)


def _span(drives: list[Drive], start: float, end: float, marks: list[Marked]) -> Span:
    """From the last sample before `start` to the first after `end`, so that gaps are whole."""
    samples = [sample for drive in drives for sample in drive.samples]
    before = [sample for sample in samples if sample.time <= start] or samples[:1]
    after = [sample for sample in samples if sample.time >= end] or samples[-1:]
    wheres = [one.where for one in (*before[-1:], *after[:1])] + [mark.where for mark in marks]
    return Span(min(wheres), max(wheres), drives)


def cut(
    survey: Survey, span: Span, may_begin: Callable[[Sample], bool] = lambda _: True
) -> list[events.Event]:
    """`may_begin` says which fixes the lead-in may use."""
    samples, wheres = survey.samples, [sample.where for sample in survey.samples]
    at, beyond = bisect.bisect_left(wheres, span.first), bisect.bisect(wheres, span.last)
    lead = at
    while 0 < lead < len(samples) and not samples[lead].is_first_of_run:
        if not 0 <= samples[at].time - samples[lead].time < _LEAD_IN_S:
            break
        lead -= 1
    is_from_start = lead in (0, len(samples)) or samples[lead].is_first_of_run
    shown = span.first if lead < at else None
    if lead < beyond and not may_begin(samples[lead]):
        usable = (row for row in range(lead, beyond - 2 * _WARM_UP) if may_begin(samples[row]))
        if (lead := next(usable, -1)) < 0:
            raise NavdError(
                "All of those minutes lie near the drive's ends or its destination, so nothing "
                "would be left; cut others, or leave out --anonymise."
            )
        is_from_start, shown = False, max(span.first, wheres[lead + 2 * _WARM_UP])
    first = min([*wheres[lead : lead + 1], span.first])
    recorded = _up_to(_located(survey, first[0]), span.last, wheres[beyond : beyond + 1])
    if is_from_start:
        return _from_the_header(recorded, first, shown)
    resumed = wheres[min(lead + _WARM_UP, len(wheres) - 1)]
    return _from_a_checkpoint(recorded, first, min(resumed, shown or resumed), shown)


Located = Iterator[tuple[Where, events.Event]]


def _located(survey: Survey, first_file: int) -> Located:
    """Without the headers that only repeat what the core knew, but for their checkpoints."""
    is_repeat = False
    for file in range(first_file, len(survey.paths)):
        for number, event in enumerate(events_of(survey.paths[file])):
            if isinstance(event, events.Start):
                is_repeat = event.is_continued and (file, number) != (first_file, 0)
            if not is_repeat:
                yield (file, number), event
            elif isinstance(event, events.Resume):
                is_repeat = False
                yield (file, number), events.Checkpoint(event.at, event)


def _up_to(recorded: Located, last: Where, next_sample: list[Where]) -> Located:
    """And on to the next sample, or for a while if there is none, since the fix may be lost."""
    last_at = 0.0
    for where, event in recorded:
        if where <= last:
            last_at = event.at
        elif (
            isinstance(event, events.Start)
            or event.at > last_at + AFTER_MARK_S
            or (next_sample and where >= next_sample[0])
        ):
            return
        yield where, event


def _from_the_header(recorded: Located, first: Where, shown: Where | None) -> list[events.Event]:
    """All since the last header before `first`."""
    kept: list[tuple[Where, events.Event]] = []
    for where, event in recorded:
        kept = [] if isinstance(event, events.Start) and where <= first else kept
        kept.append((where, event))
    return _with_lead_in(kept, shown)


def _from_a_checkpoint(
    recorded: Located, first: Where, resumed: Where, shown: Where | None
) -> list[events.Event]:
    """The car is followed from `first`, and is given its trip at `resumed`."""
    latest: dict[type, events.Event] = {}
    kept: list[tuple[Where, events.Event]] = []
    is_planning = False
    for where, event in recorded:
        if isinstance(event, events.Start) and event.version == 1:  # it has no checkpoints
            return _from_the_header(itertools.chain([(where, event)], recorded), first, shown)
        if isinstance(event, events.Planning | events.RoutePlanned):
            is_planning = isinstance(event, events.Planning)
        if where >= first and isinstance(event, _SENSED):
            kept.append((where, event))
            if where >= resumed and not is_planning:
                break
        event = event.state if isinstance(event, events.Checkpoint) else event
        latest[type(event)] = event
    start, state = latest.get(events.Start), latest.get(events.Resume)
    if not (kept and isinstance(start, events.Start) and isinstance(state, events.Resume)):
        raise NavdError("The recording has lost its header; cut from a later file.")
    header = [start, *(latest[kind] for kind in events.STATE_EVENTS if kind in latest)]
    (began, opening), (ended, closing) = kept[0], kept[-1]
    # A clock's reading is only true at its own uptime.
    moved = [
        one if isinstance(one, events.Clock) else replace(one, at=opening.at) for one in header
    ]
    state = replace(state, at=closing.at, position=None, gps_lead_s=None, reason="restored")
    return _with_lead_in(
        [*((began, one) for one in moved), *kept, (ended, state), *recorded], shown
    )


def _with_lead_in(
    kept: list[tuple[Where, events.Event]], shown: Where | None
) -> list[events.Event]:
    start, *rest = (event for _, event in kept)
    if not isinstance(start, events.Start):
        return [start, *rest]
    shown_from = next((event.at for where, event in kept if shown and where >= shown), None)
    start = replace(start, version=events.RECORDING_VERSION, is_continued=False)
    return [replace(start, shown_from=shown_from or start.shown_from), *rest]
