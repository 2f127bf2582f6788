"""Reaches the daemon for a command, and waits for one that is just starting."""

import contextlib
import logging
import time
from pathlib import Path

from navd.client import Client
from navd.config import Config
from navd.support.errors import NavdError

_GRACE_S = 0.5  # for a shell to start what came just before this command
_STARTING_S = 15.0
_LOADING_S = 900.0  # a first start compiles, and may build its map
_NOTICE_S = 3.0

log = logging.getLogger(__name__)


def connect(config: Config, needs_map: bool = True) -> Client:
    began = time.monotonic()
    while True:
        try:
            client = Client(config.socket)
            break
        except NavdError as error:
            waited_s = time.monotonic() - began
            is_absent = isinstance(error.__cause__, FileNotFoundError | ConnectionRefusedError)
            if not is_absent or waited_s > (_STARTING_S if _one_is_starting() else _GRACE_S):
                raise
            time.sleep(0.1)
    has_said = False
    while needs_map and not (status := client.status()).ready:
        waited_s = time.monotonic() - began
        if waited_s > _LOADING_S or status.waits_for_map:
            break
        if waited_s > _NOTICE_S and not has_said:
            has_said = True
            log.info("Waiting for the daemon to load its map.")
        time.sleep(0.05)
    return client


def _one_is_starting() -> bool:
    """A daemon has opened its socket by the time that it has a second thread."""
    for process in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            words = (process / "cmdline").read_bytes().split(b"\0")[:5]
            if (
                b"serve" in words
                and Path(words[words.index(b"serve") - 1].decode("latin-1")).name == "navd"
                and len(list((process / "task").iterdir())) == 1
            ):
                return True
    return False
