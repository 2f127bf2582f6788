"""The *config* is what the user's TOML file and flags say. config/navd.toml explains each key."""

import os
import re
import string
import tomllib
from pathlib import Path
from typing import Annotated, Any, TypeVar

import msgspec
from msgspec import Meta, Struct, field

from navd.core.guidance.language_files import language_for
from navd.core.settings import (
    MOST_WITNESSES,
    Alerts,
    ClassSpeeds,
    Congestion,
    Language,
    Settings,
)
from navd.protocol import Avoid, Prompts, Units, Vehicle
from navd.support.errors import NavdError
from navd.support.schema_errors import explain
from navd.support.storage import user_folder
from navd.support.text import read_text

T = TypeVar("T")
SYSTEM_CONFIG = Path("/etc/navd/navd.toml")
SYSTEM_SOCKET = Path("/run/navd/navd.sock")
TOKEN_VARIABLE = "NAVD_TRAFFIC_TOKEN"

_LATER_PHRASES = {
    *("fork_middle", "change_ferry", "destination_ahead_side", "stop_ahead_side", "new_route"),
    *("private_road", "speeding", "camera", "closure_until", "section_start", "section_end"),
    *("limit_mph", "limit_kmh", "next_stop"),
}


class _Table(Struct, frozen=True, forbid_unknown_fields=True):
    pass


class FeedConfig(_Table, frozen=True):
    poll_seconds: Annotated[float, Meta(ge=0.1, le=600)] = 10.0
    token_file: Path | None = None
    ca_file: Path | None = None


class RecordingConfig(_Table, frozen=True):
    folder: Path | None = None
    megabytes: Annotated[float, Meta(ge=0.01)] = 100.0


class VoiceConfig(_Table, frozen=True):
    command: tuple[str, ...] = ("espeak-ng", "-v", "{language}", "--stdin")
    player: tuple[str, ...] = ()  # it is given the command's output


class ServerConfig(_Table, frozen=True):
    listen: str | None = None
    sources: tuple[str, ...] = ()
    export: Path | None = None
    state_dir: Path | None = None
    accept_speeds: bool = False
    min_vehicles: Annotated[int, Meta(ge=1, le=MOST_WITNESSES)] = 3


class Config(_Table, frozen=True):
    map: Path | None = None
    map_updates: str | None = None
    socket: Path | None = None
    state_dir: Path | None = None
    gps: str = "auto"
    baud: Annotated[int, Meta(ge=300, le=4_000_000)] | None = None
    obd: str | None = None
    traffic: str | None = None
    share_speeds: bool = False
    learning: bool = True
    language: str = "en"
    units: Units | None = None
    prompts: Prompts = "full"
    avoid: Avoid = ()
    class_speeds_kmh: ClassSpeeds | None = None
    congestion: Congestion = field(default_factory=Congestion)
    vehicle: Vehicle = field(default_factory=Vehicle)
    alerts: Alerts = field(default_factory=Alerts)
    voice: VoiceConfig = field(default_factory=VoiceConfig)
    feed: FeedConfig = field(default_factory=FeedConfig)
    recording: RecordingConfig = field(default_factory=RecordingConfig)
    server: ServerConfig = field(default_factory=ServerConfig)

    def core_settings(self) -> Settings:
        language = load_language(self.language)
        return Settings(
            language,
            self.units,
            self.class_speeds_kmh,
            self.congestion,
            self.learning,
            self.vehicle,
            self.alerts,
            self.prompts,
            self.avoid,
        )

    @property
    def state_folder(self) -> Path:
        return self.state_dir or user_folder("XDG_STATE_HOME", ".local/state")

    @property
    def server_folder(self) -> Path:
        return self.server.state_dir or self.state_folder.with_name("navd-traffic")


def load_config(path: Path | None) -> Config:
    """Relative paths in a file are relative to that file."""
    if path is None:
        return Config()
    config = _read_toml(path, Config)

    def beside(name: str, is_path: bool) -> str:
        return str(path.parent / Path(name).expanduser()) if is_path else name

    sources = tuple(
        beside(name, name.partition(":")[0] not in ("here", "baidu", "http", "https"))
        for name in config.server.sources
    )
    return msgspec.structs.replace(
        config,
        language=beside(config.language, config.language.lower().endswith(".toml")),
        server=msgspec.structs.replace(config.server, sources=sources),
    )


def user_socket() -> Path:
    """Where a daemon that is told no other place listens."""
    if named := os.environ.get("NAVD_SOCKET"):
        return Path(named)
    if runtime := os.environ.get("XDG_RUNTIME_DIR"):
        return Path(runtime, "navd.sock")
    return user_folder("XDG_STATE_HOME", ".local/state") / "navd.sock"


def usual_socket() -> Path:
    """Where a client looks: at this user's daemon, or else at the system's."""
    private = user_socket()
    is_private = (
        "NAVD_SOCKET" in os.environ or private.exists() or not SYSTEM_SOCKET.parent.exists()
    )
    return private if is_private else SYSTEM_SOCKET


def load_language(name: str) -> Language:
    """A code, or the path of a user's own file."""
    if not name.lower().endswith(".toml"):
        try:
            return language_for(name)
        except NavdError as error:
            raise NavdError(f"{str(error).removesuffix('.')} or a .toml file's path.") from error
    path, english = Path(name), language_for("en")
    language = _read_toml(path, Language)
    language = msgspec.structs.replace(language, screen=english.screen | language.screen)
    for table in ("directions", "phrases", "screen"):
        given, models = getattr(language, table), getattr(english, table)
        for key in models.keys() - given.keys() - _optional_phrases(given, models):
            raise NavdError(f"{path} has no `{key}` in [{table}]; add it.")
        for key, text in given.items():
            model = models.get(key, models.get(key.rpartition("_")[0]))  # or a plural of it
            if model is not None and not _blanks(text) <= (allowed := _blanks(model)):
                raise NavdError(
                    f"`{key}` in {path} has a blank that navd cannot fill; "
                    f"use only {', '.join(sorted(allowed)) or 'plain words'}."
                )
    for form, pattern in language.plurals.items():
        try:
            re.compile(pattern)
        except re.error as error:
            raise NavdError(
                f"The plural `{form}` in {path} is no pattern ({error}); correct it."
            ) from error
    return language


def _optional_phrases(phrases: dict[str, str], english: dict[str, str]) -> set[str]:
    """Those that a file for an earlier version lacks. Each group goes together."""
    sides = "left", "middle", "right"
    lanes = {f"{key}_{side}" for key in ("lane", "lanes", "lane_from") for side in sides}
    optional = _LATER_PHRASES | (set() if "with_lanes" in phrases else {"with_lanes", *lanes})
    for prefix in ("incident_", "head", "uses"):
        group = {key for key in english if key.startswith(prefix)}
        optional |= group if group.isdisjoint(phrases) else set()
    return optional


def _blanks(phrase: str) -> set[str]:
    try:
        parts = list(string.Formatter().parse(phrase))
    except ValueError:
        return {"{"}
    return {f"{{{name}{spec}{how or ''}}}" for _, name, spec, how in parts if name is not None}


def _read_toml(path: Path, kind: type[T]) -> T:
    def to_path(_kind: type, value: Any) -> Path:
        if not isinstance(value, str) or not value or "\0" in value:
            raise TypeError("Expected a path in quotes")
        return path.parent / os.path.expanduser(value)  # noqa: PTH111 (it never raises)

    try:
        return msgspec.convert(tomllib.loads(read_text(path)), kind, dec_hook=to_path)
    except tomllib.TOMLDecodeError as error:
        raise NavdError(f"{path} is not valid TOML: {error}; correct it.") from error
    except msgspec.ValidationError as error:
        raise NavdError(f"{path} has {explain(error, kind)}.") from error
