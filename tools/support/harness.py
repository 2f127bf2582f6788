"""navd's real processes and socket, for benchmarks and tests."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections import deque
from pathlib import Path

from navd.client import Client, NavdError
from navd.daemon.mounts import is_in_memory
from navd.demo.processes import free_port

NAVD = (sys.executable, "-m", "navd")
PATIENCE_S = 60.0


def wait_for(condition, seconds=PATIENCE_S, pause_s=0.02):
    """The condition's first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"Waited {seconds:g} s in vain.")
        time.sleep(pause_s)
    return value


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextlib.contextmanager
def scratch():
    """On a disk, since the daemon objects to a state folder in memory."""
    parent = "/var/tmp" if is_in_memory(Path(tempfile.gettempdir())) else None
    with tempfile.TemporaryDirectory(prefix="navd-", dir=parent) as name:
        yield Path(name)


class Process:
    def __init__(self, *command, **options):
        self._log = tempfile.NamedTemporaryFile()  # noqa: SIM115 (it lives as long as this does)
        self.began = time.perf_counter()
        options = {"stdout": self._log, "stderr": self._log, "stdin": subprocess.DEVNULL, **options}
        self.popen = subprocess.Popen(list(map(str, command)), **options)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop(signal.SIGKILL)

    @property
    def log(self):
        return Path(self._log.name).read_text(errors="replace")

    def stop(self, how=signal.SIGTERM):
        self.popen.send_signal(how)
        return self.popen.wait(PATIENCE_S)

    def wait_until(self, condition, seconds=300, pause_s=0.02):
        def holds():
            if self.popen.poll() is not None:
                raise RuntimeError(f"{self.popen.args[:4]} ended:\n{self.log}")
            return condition()

        try:
            return wait_for(holds, seconds, pause_s)
        except BaseException:  # no `with` owns it yet, and a stray daemon takes others' terminals
            self.stop(signal.SIGKILL)
            raise

    def figure(self, file, key):
        """A number from /proc, such as ("status", "VmHWM")."""
        lines = Path(f"/proc/{self.popen.pid}/{file}").read_text().splitlines()
        return int(next(line for line in lines if line.startswith(f"{key}:")).split()[1])

    def cpu_seconds(self):
        # Linux's clock for a process's CPU time.
        return time.clock_gettime((~self.popen.pid << 3) | 2)

    def descriptors(self):
        return len(list(Path(f"/proc/{self.popen.pid}/fd").iterdir()))


class Daemon(Process):
    def __init__(
        self, folder, map_path, *flags, gps="none", config="", env=None, wait=True, **options
    ):
        folder.mkdir(parents=True, exist_ok=True)
        self.socket, self.state = folder / "sock", folder / "state"
        (folder / "navd.toml").write_text(
            f"{config}\n" if "[feed]" in config else f"{config}\n[feed]\npoll_seconds = 0.1\n"
        )
        places = (
            "--socket",
            self.socket,
            "--state-dir",
            self.state,
            "--config",
            folder / "navd.toml",
        )
        super().__init__(
            *NAVD,
            "serve",
            "--map",
            map_path,
            "--gps",
            gps,
            *places,
            *flags,
            env={**os.environ, **(env or {})},
            **options,
        )
        if wait:
            self.wait_until(lambda: (status := self.status()) and status.ready)

    def client(self):
        return Client(self.socket)

    def status(self):
        with contextlib.suppress(NavdError), self.client() as client:
            return client.status()
        return None


class TrafficServer(Process):
    def __init__(self, folder, map_path, *sources, port=None, flags=(), env=None):
        self.port = port or free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        given = [word for source in sources for word in ("--source", source)]
        places = "--listen", f"127.0.0.1:{self.port}", "--state-dir", folder / "server"
        super().__init__(
            *NAVD,
            "traffic",
            "serve",
            "--map",
            map_path,
            *given,
            *places,
            *flags,
            env={**os.environ, **(env or {})},
        )
        self.wait_until(lambda: is_listening(self.port), 3600)  # a country takes minutes


class Wire:
    """The socket with no client library in between."""

    def __init__(self, path):
        self.socket = socket.socket(socket.AF_UNIX)
        self.socket.settimeout(PATIENCE_S)
        self.socket.connect(str(path))
        self._lines = self.socket.makefile("rb", 1 << 18)
        self.notifications = deque()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._lines.close()
        self.socket.close()

    def line(self):
        return self._lines.readline()

    def exchange(self, line):
        self.socket.sendall(line + b"\n")
        while (reply := self.line()).startswith(b'{"jsonrpc":"2.0","method"'):
            self.notifications.append(reply)
        return reply

    def call(self, method, params=None):
        return json.loads(self.exchange(request(method, params)))


def request(method, params=None):
    return json.dumps(
        {"jsonrpc": "2.0", "id": 1, "method": method, "params": params or {}}
    ).encode()


def timed(action):
    """Seconds, and the result."""
    began = time.perf_counter()
    result = action()
    return time.perf_counter() - began, result


def table(title, header, rows):
    """Prints Markdown."""
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
