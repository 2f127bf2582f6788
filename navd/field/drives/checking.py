"""A folder of logs as a regression suite. Beside each log lies its accepted outcome."""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple
from xml.etree import ElementTree

from navd.core.navigator.queries import PreparedMap
from navd.core.settings import Settings
from navd.field.drives.cores import on_every_core
from navd.field.drives.outcomes import Outcome, differences, outcome_of, read_outcome
from navd.field.replay.player import Player
from navd.support.errors import DamagedError, NavdError, NewerFormatError, reason
from navd.support.storage import write_atomically
from navd.support.text import marked_encoding, printable
from navd.tracks.logs import open_for_replay

SUFFIX = ".expected"
_NOT_LOGS = {SUFFIX, ".md", ".rst", ".toml", ".navd", ".osm", ".pbf", ".html", ".png", ".jpg"}
_NOT_LOG_NAMES = ("readme", "licence", "license", "notes", "makefile")


class Result(NamedTuple):
    name: str
    verdict: Literal["agrees", "accepted", "differs", "error"]
    notes: Sequence[str] = ()
    seconds: float = 0.0

    @property
    def is_good(self) -> bool:
        return self.verdict in ("agrees", "accepted")


def check(
    folder: Path, prepared: PreparedMap, settings: Settings, accepts: bool
) -> Iterator[Result]:
    """`folder` may be one log."""
    if not folder.exists():
        raise NavdError(f"There is no folder {folder}; check the path.")
    root, paths = (
        (folder, sorted(folder.rglob("*"))) if folder.is_dir() else (folder.parent, [folder])
    )
    files = [path.relative_to(root) for path in paths if path.is_file()]
    files = [path for path in files if not any(part.startswith(".") for part in path.parts)]
    logs = [path for path in files if _is_a_log(root / path)]
    if not logs:
        raise NavdError(f"{folder} holds no log; put recordings, NMEA or GPX files in it.")

    def replay(path: Path) -> Outcome:
        player = Player(prepared, settings)
        outcome = outcome_of(player, open_for_replay(str(path), prepared.map.zone))
        if not any(receiver.sentences for receiver in player.receivers):
            raise NavdError("It holds no sentence, so it would check nothing; remove it.")
        return outcome

    yield from on_every_core(partial(_check_one, root, replay, accepts), logs)
    for path in files:
        if path.suffix == SUFFIX and not (root / path.with_suffix("")).exists():
            note = f"The log is gone; bring it back, or delete {path}."
            yield Result(str(path.with_suffix("")), "error", [note])


def _is_a_log(path: Path) -> bool:
    plain = Path(path.name.lower().removesuffix(".gz").removesuffix(".bz2"))
    if plain.suffix in _NOT_LOGS or plain.name.endswith("~"):
        return False
    if path.suffix.lower() == ".xml":
        with path.open("rb") as file:
            return b"<testsuite" not in file.read(200)  # an earlier run's JUnit report
    return plain.name.removesuffix(".txt") not in _NOT_LOG_NAMES


def _check_one(root: Path, replay: Callable[[Path], Outcome], accepts: bool, name: Path) -> Result:
    began, stored = time.perf_counter(), root / f"{name}{SUFFIX}"
    try:
        outcome = replay(root / name)
        result = _judged(str(name), outcome, stored)
        if accepts and not result.is_good:  # what is within the tolerance stays as it is
            write_atomically(stored, [outcome.text().encode()])
            result = Result(
                str(name), "accepted", result.notes if result.verdict == "differs" else ()
            )
    except NavdError as error:
        result = Result(str(name), "error", [str(error)])
    except OSError as error:
        result = Result(str(name), "error", [f"Cannot use {stored}: {reason(error)}; check it."])
    return result._replace(seconds=time.perf_counter() - began)


def _judged(name: str, outcome: Outcome, stored: Path) -> Result:
    try:
        content = stored.read_bytes()
        text = content.decode(marked_encoding(content) or "utf-8", errors="replace")
        notes = differences(read_outcome(text), outcome)
    except FileNotFoundError:
        return Result(name, "error", ["It has no accepted outcome yet; run with --accept."])
    except NewerFormatError as error:
        raise NavdError(f"Cannot read {stored}: {error}.") from error
    except DamagedError as error:
        return Result(name, "error", [f"Cannot read {stored}: {error}; mend it, or use --accept."])
    return Result(name, "differs" if notes else "agrees", notes)


def junit(results: Sequence[Result]) -> bytes:
    verdicts = [result.verdict for result in results]
    suite = ElementTree.Element(
        "testsuite",
        name="navd drives check",
        tests=str(len(results)),
        failures=str(verdicts.count("differs")),
        errors=str(verdicts.count("error")),
    )
    for result in results:
        about = {
            "classname": "drives",
            "name": _xml_text(result.name),
            "time": f"{result.seconds:.3f}",
        }
        case = ElementTree.SubElement(suite, "testcase", about)
        if not result.is_good:
            notes, tag = (
                list(map(_xml_text, result.notes)),
                "error" if result.verdict == "error" else "failure",
            )
            ElementTree.SubElement(case, tag, message=notes[0]).text = "\n".join(notes)
    document: bytes = ElementTree.tostring(suite, "utf-8", xml_declaration=True)
    return document + b"\n"


def _xml_text(text: str) -> str:
    return printable(text).encode(errors="replace").decode()
