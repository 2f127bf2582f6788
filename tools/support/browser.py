"""The screen in the system's Chromium, with a simulated car behind it."""

import contextlib
import shutil
import time

from playwright.sync_api import sync_playwright

from navd.demo.processes import free_port
from navd.field.replay.terminal import FakeReceiver
from navd.field.simulation.driver import Driver
from navd.field.simulation.paths import Vertex, path_of_route
from tools.support.harness import NAVD, Daemon, Process, is_listening, wait_for

_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
]
_SOFTWARE_GL = "--use-angle=swiftshader", "--enable-unsafe-swiftshader"


@contextlib.contextmanager
def browser_page(width=800, height=480, has_webgl=False, **options):
    """Its `faults` lists what the page threw or logged as an error."""
    with sync_playwright() as playwright:
        flags = [*_FLAGS[1:], *_SOFTWARE_GL] if has_webgl else _FLAGS
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        page = browser.new_page(viewport={"width": width, "height": height}, **options)
        page.faults = []
        page.on("pageerror", lambda error: page.faults.append(str(error)))
        page.on(
            "console", lambda message: message.type == "error" and page.faults.append(message.text)
        )
        yield page
        browser.close()


class Dashboard(contextlib.ExitStack):
    """A daemon, a screen, and a car that stands at a place until it is told to follow the trip."""

    def __init__(self, folder, map_path, place, time, *flags, origin="http://localhost"):
        super().__init__()
        self._plug = self.enter_context(contextlib.ExitStack())
        self.receiver = self._plug.enter_context(FakeReceiver())
        self.driver = Driver([Vertex(*place[:2], 0.0)], time, error_m=1)
        self._daemon_terms = folder, map_path, *flags
        self.start_daemon()
        self.port = free_port()
        screen = self.enter_context(
            Process(
                *NAVD,
                "screen",
                "--socket",
                self.daemon.socket,
                "--port",
                self.port,
                "--allow-origin",
                origin,
            )
        )
        screen.wait_until(lambda: is_listening(self.port))
        self.url = f"http://127.0.0.1:{self.port}/"
        self.drive(3)

    def start_daemon(self):
        self.daemon = self.enter_context(Daemon(*self._daemon_terms, gps=self.receiver.device))

    def follow_the_trip(self):
        with self.daemon.client() as client:
            self.driver.steer(path_of_route(wait_for(client.trip).route))

    def drive_to(self, place):
        """By the best route, whatever the trip says, and then stand there."""
        with self.daemon.client() as client:
            self.driver.steer(path_of_route(client.route(place).routes[0]))
        while not self.driver.has_arrived:
            self.drive(1)
        self.drive(40)

    def unplug(self):
        self._plug.close()

    def drive(self, seconds, pause_s=0.01):
        for _ in range(seconds):
            self.receiver.send(self.driver.second())
            time.sleep(pause_s)
