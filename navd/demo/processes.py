"""The demo's processes: the real traffic server, daemon and screen."""

import contextlib
import json
import socket
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

from navd.client import Client
from navd.demo import datex_writer
from navd.field.replay.terminal import FakeReceiver
from navd.support.errors import NavdError
from navd.support.storage import write_atomically

_START_S = 900.0  # a first start on a slow machine compiles kernels


class Processes(contextlib.ExitStack):
    def __init__(self, folder: Path, snapshot: Path, start: float) -> None:
        """`start` is the time that they all take it to be now."""
        super().__init__()
        self._folder, self._map, self._lead_s = folder, snapshot, start - time.monotonic()
        self._socket, self._port = folder / "navd.sock", free_port()
        self._running: dict[str, subprocess.Popen[bytes]] = {}
        self.receiver = self.enter_context(FakeReceiver())
        self.callback(self._kill_all)
        (folder / "navd.toml").write_text("learning = false\n[feed]\npoll_seconds = 0.3\n")

    @property
    def time(self) -> float:
        return time.monotonic() + self._lead_s

    def write_source(self, name: str, geojson: dict[str, Any]) -> None:
        write_atomically(self._folder / f"{name}.geojson", [json.dumps(geojson).encode()])

    def write_closures(self, *situations: str) -> None:
        write_atomically(self._folder / "authority.xml", [datex_writer.publication(situations)])

    def start_server(self) -> str:
        sources = (
            f"--source={path}"
            for path in (*sorted(self._folder.glob("*.geojson")), self._folder / "authority.xml")
        )
        place = f"--listen=127.0.0.1:{self._port}", f"--state-dir={self._folder / 'server'}"
        self._start(
            "server", "traffic", "serve", f"--map={self._map}", *sources, *place, "--accept-speeds"
        )
        return f"http://127.0.0.1:{self._port}"

    def start_daemon(self) -> Client:
        return self._start_car("daemon", self._socket, self.receiver)

    def start_sharing_car(self, name: str) -> FakeReceiver:
        receiver = self.enter_context(FakeReceiver())
        self._start_car(name, self._folder / f"{name}.sock", receiver, "--share-speeds")
        return receiver

    def _start_car(
        self, name: str, user_socket: Path, receiver: FakeReceiver, *more: str
    ) -> Client:
        flags = {"config": self._folder / "navd.toml", "map": self._map, "socket": user_socket}
        flags |= {"state-dir": self._folder / name, "gps": Path(receiver.device)}
        words = (f"--{flag}={value}" for flag, value in flags.items())
        self._start(name, "serve", f"--traffic=http://127.0.0.1:{self._port}", *words, *more)
        deadline = time.monotonic() + _START_S
        while time.monotonic() < deadline:
            self.check()
            with contextlib.suppress(NavdError), Client(user_socket) as client:
                if client.status().ready:
                    return self.enter_context(Client(user_socket))
            time.sleep(0.05)
        raise NavdError("The demo's daemon did not get ready; run `navd doctor`.")

    def start_screen(self) -> str:
        port = free_port()
        self._start("screen", "screen", f"--socket={self._socket}", f"--port={port}")
        return f"http://127.0.0.1:{port}/"

    def kill(self, name: str) -> None:
        process = self._running.pop(name)
        process.kill()
        process.wait()

    def check(self) -> None:
        for name, process in self._running.items():
            if process.poll() is not None:
                last_words = (self._folder / f"{name}.log").read_text().strip().rpartition("\n")[2]
                raise NavdError(f"The demo's {name} ended early: {last_words}")

    def _kill_all(self) -> None:
        for name in list(self._running):
            self.kill(name)

    def _start(self, name: str, *words: str) -> None:
        with (self._folder / f"{name}.log").open("wb") as log:
            command = [sys.executable, "-m", "navd.demo.clock", str(self._lead_s), *words]
            self._running[name] = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]
