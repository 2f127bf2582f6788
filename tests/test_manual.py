"""The manual's examples run, and its tables are whole."""

import contextlib
import json
import os
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from navd.cli.arguments import parser
from navd.config import Config
from navd.core.roads.model import Stored
from navd.demo.processes import free_port
from navd.field.replay.terminal import FakeReceiver
from tests.field.test_drives import drive
from tests.helpers import needs
from tools.schema import schema
from tools.support.harness import Daemon, Process, Wire

CHECKOUT = Path(__file__).parents[1]
PAGES = {path.name: path for path in (CHECKOUT / "README.md", *CHECKOUT.glob("docs/*.md"))}
# A reader pauses after starting a server.
AFTER_SERVER = "until (: <>/dev/tcp/127.0.0.1/8471) 2>/dev/null; do sleep 0.1; done"
AFTER_DAEMON = (
    "until navd status {} --json 2>/dev/null | grep -qE "
    '\'"ready":true.*("online":true|"server":null)\'; do sleep 0.1; done'
)


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", PAGES[page].read_text(), re.MULTILINE | re.DOTALL
    )


@needs("socat")
@pytest.mark.parametrize("page", sorted(page for page in PAGES if blocks(page, "console")))
def test_commands_print_what_the_page_shows(page, folder):
    lines, script = "".join(blocks(page, "console")).splitlines(), ["set -e"]
    for command in (line[2:] for line in lines if line.startswith("$ ")):
        script.append(command)
        if command.endswith("&"):
            script.append(
                AFTER_SERVER
                if "--listen" in command
                else AFTER_DAEMON.format("".join(re.findall(r"--socket \S+", command)))
            )
    environment = {
        **os.environ,
        "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
        "XDG_STATE_HOME": str(folder),
        "NAVD_SOCKET": str(folder / "own.sock"),
    }
    with (folder / "printed").open("w") as printed:
        command = ["bash", "-c", "\n".join(script).replace("8471", str(free_port()))]
        shell = subprocess.Popen(
            command, cwd=folder, env=environment, stdout=printed, start_new_session=True
        )
        try:
            assert shell.wait(200) == 0
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
    for shown in (line for line in lines if not line.startswith("$ ")):
        assert shown in (folder / "printed").read_text()


def test_commands_that_need_a_network_or_a_car_at_least_parse():
    scripts = [block.replace("\\\n", " ") for page in PAGES for block in blocks(page, "sh")]
    lines = [line for script in scripts for line in script.splitlines()]
    commands = [
        shlex.split(re.split("[&#]", line)[0])[1:] for line in lines if line.startswith("navd ")
    ]
    assert commands
    assert all(parser().parse_args(words).run for words in commands)


def is_part_of(shown, whole):
    if isinstance(shown, dict):
        return all(key in whole and is_part_of(value, whole[key]) for key, value in shown.items())
    return shown == whole


def test_the_socket_and_python_examples(town_file, folder):
    with Daemon(folder, town_file) as daemon, Wire(daemon.socket) as wire:
        for line in "".join(blocks("protocol.md", "jsonl")).splitlines():
            if line.startswith("-->"):
                wire.socket.sendall(line[4:].encode() + b"\n")
            else:
                assert is_part_of(json.loads(line[4:]), json.loads(wire.line()))
        (program,) = blocks("protocol.md", "python")
        program += "\nimport sys; assert 'numba' not in sys.modules"
        environment = {**os.environ, "NAVD_SOCKET": str(daemon.socket)}
        assert subprocess.run(
            [sys.executable, "-c", program], env=environment, capture_output=True, check=True
        ).stdout


def test_the_delivery_ui_runs_to_its_last_stop(town_file, folder):
    program = "".join(blocks("delivery.md", "python"))
    with FakeReceiver() as receiver, Daemon(folder, town_file, gps=receiver.device) as daemon:
        environment = {**os.environ, "NAVD_SOCKET": str(daemon.socket)}
        with Process(sys.executable, "-uc", program, env=environment) as ui, daemon.client() as van:
            ui.wait_until(lambda: "Next:" in ui.log)
            drive(daemon, receiver, van.trip().route, 1.8e9)
            assert ui.popen.wait(30) == 0, ui.log
    assert sorted(re.findall(r"Deliver (P\d)", ui.log)) == ["P1", "P2", "P3"]
    assert ui.log.count("Next:") == 4 and ui.log.endswith("Not delivered: []\n")


def test_every_field_key_and_array_is_in_its_page():
    published = schema()
    fields = {name for kind in published["$defs"].values() for name in kind.get("properties", ())}
    keys = {
        key
        for key in Config.__struct_fields__
        if not hasattr(getattr(Config(), key), "__struct_fields__")
    }
    for page, names in (
        ("protocol.md", {*fields, *published["methods"]}),
        ("configuration.md", keys),
        ("formats.md", set(Stored._fields)),
    ):
        assert names - set(re.findall(r"`([\w.]+)`", PAGES[page].read_text())) == set()


@pytest.mark.parametrize("page", sorted(PAGES))
def test_links_lead_somewhere(page):
    for link in re.findall(r'(?:\]\(|src=")([^)"]+)', PAGES[page].read_text()):
        file, _, anchor = link.partition("#")
        target = PAGES[page].parent / file if file else PAGES[page]
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings], link
