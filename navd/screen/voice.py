"""`navd speak`: gives each prompt and alert to a speech command, on its standard input."""

import asyncio
import contextlib
import functools
import logging
import os
import re
import shutil
import signal
import subprocess
import threading
import time
from asyncio.subprocess import DEVNULL, PIPE, Process
from collections import deque
from pathlib import Path
from typing import NamedTuple

from navd import protocol
from navd.client import Client
from navd.config import VoiceConfig
from navd.support.errors import NavdError, reason

_TOPICS: tuple[protocol.Topic, ...] = ("prompt", "alert", "trip", "voice")
_TOGETHER_S = 0.3  # prompts this close belong together; a later one outdates those that wait
_STALE_S = 5.0
_LONGEST_SPEECH_S = 30.0
_RETRY_S = 0.3
# Its voices for a language, best first. `cmn` says Chinese words with English sounds since 1.51.
_ESPEAK_VOICES = {"zh-CN": ("cmn-latn-pinyin", "cmn")}

log = logging.getLogger(__name__)


class _Saying(NamedTuple):
    text: str
    language: str
    at: float


def speak(daemon: Path | None, config: VoiceConfig) -> None:
    for words in (config.command or ("",), config.player):
        if words and not shutil.which(words[0]):
            raise NavdError(f"There is no program {words[0]!r}; install it, or give --command.")
    with contextlib.suppress(asyncio.CancelledError):
        asyncio.run(_Speaker(config).run(daemon))


@functools.cache
def _espeak_voice(program: str, code: str) -> str:
    if voices := _ESPEAK_VOICES.get(code):
        listed = subprocess.run([program, "--voices"], capture_output=True, check=False).stdout
        return next((one for one in voices if one.encode() in listed.split()), voices[-1])
    return code


class _Speaker:
    def __init__(self, config: VoiceConfig) -> None:
        self._config, self._is_muted = config, False
        self._prompts: deque[_Saying] = deque(maxlen=4)
        self._alerts: deque[_Saying] = deque(maxlen=1)  # they wait for prompts
        self._news = asyncio.Event()
        self._running: list[Process] = []

    async def run(self, daemon: Path | None) -> None:
        loop, saying = asyncio.get_running_loop(), asyncio.create_task(self._say_all())
        loop.add_signal_handler(signal.SIGTERM, saying.cancel)
        threading.Thread(target=self._listen, args=(daemon, loop), daemon=True).start()
        try:
            await saying
        finally:
            self._fall_silent()

    def _listen(self, daemon: Path | None, loop: asyncio.AbstractEventLoop) -> None:
        is_waiting = False
        while True:
            try:
                with Client(daemon) as client:
                    client.subscribe(_TOPICS)
                    log.info("Speaking the daemon's prompts.")
                    is_waiting = False
                    for message in client.notifications():
                        loop.call_soon_threadsafe(self._hear, message)
            except NavdError as error:
                if not is_waiting:
                    log.info("Waiting for the daemon. %s", error)
                is_waiting = True
            time.sleep(_RETRY_S)

    def _hear(self, message: protocol.Message) -> None:
        now = time.monotonic()
        event = message.event if isinstance(message, protocol.TripEvent) else None
        if isinstance(message, protocol.Voice):
            self._is_muted = message.muted
        if self._is_muted or event == "stopped":
            self._fall_silent()
        elif event in ("started", "rerouted"):
            self._prompts.clear()
        elif event == "arrived":  # the last prompt says so, and outdates the rest
            while len(self._prompts) > 1:
                self._prompts.popleft()
        elif isinstance(message, protocol.Prompt | protocol.Alert) and message.text:
            queue = self._prompts if isinstance(message, protocol.Prompt) else self._alerts
            while queue and now - queue[0].at > _TOGETHER_S:
                queue.popleft()
            queue.append(_Saying(message.text, message.language, now))
            self._news.set()

    async def _say_all(self) -> None:
        while await self._news.wait():
            self._news.clear()
            while queue := self._prompts or self._alerts:
                saying = queue.popleft()
                if time.monotonic() - saying.at > _STALE_S:
                    continue
                try:
                    await asyncio.wait_for(self._say(saying), _LONGEST_SPEECH_S)
                except OSError as error:
                    log.warning("The speech command failed: %s.", reason(error) or "it hung")
                self._stop_commands()

    async def _say(self, saying: _Saying) -> None:
        command, player = self._config.command, self._config.player
        code = re.sub(r"[^\w-]", "", saying.language).lstrip("-")
        code = _espeak_voice(command[0], code) if "espeak" in Path(command[0]).name else code
        words = [word.replace("{language}", code) for word in command]
        sound, into = os.pipe() if player else (DEVNULL, None)
        try:
            engine = await self._start(words, PIPE, into)
            if player:
                await self._start(list(player), sound, None)
        finally:
            for end in (sound, into) if into is not None else ():
                os.close(end)
        await engine.communicate(f"{saying.text}\n".encode())
        for process in list(self._running):
            if await process.wait() > 0:
                log.warning("The speech command ended with status %d.", process.returncode)

    async def _start(self, words: list[str], stdin: int, stdout: int | None) -> Process:
        process = await asyncio.create_subprocess_exec(
            *words, stdin=stdin, stdout=stdout, start_new_session=True
        )
        self._running.append(process)
        return process

    def _fall_silent(self) -> None:
        self._prompts.clear()
        self._alerts.clear()
        self._stop_commands()

    def _stop_commands(self) -> None:
        running, self._running = self._running, []
        for process in running:
            with contextlib.suppress(OSError):
                if process.returncode is None:
                    os.killpg(process.pid, signal.SIGKILL)
