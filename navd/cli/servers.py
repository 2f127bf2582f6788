"""The commands that run until they are stopped, and those that get them ready."""

import contextlib
import shlex
import socket
from argparse import Namespace
from pathlib import Path

from msgspec.structs import replace

from navd.cli.common import build_progress, config_of, log, map_of
from navd.config import load_language, usual_socket
from navd.support.errors import NavdError, reason


def serve(arguments: Namespace) -> None:
    from navd.daemon import service

    config = config_of(arguments)
    if arguments.record:
        config = replace(config, recording=replace(config.recording, folder=arguments.record))
    config = replace(config, share_speeds=config.share_speeds or arguments.share_speeds)
    if config.share_speeds and not config.traffic:
        raise NavdError("There is no server to share speeds with; give --traffic.")
    service.serve(config, arguments.wait_for_map)


def serve_traffic(arguments: Namespace) -> None:
    config = config_of(arguments)
    given = {
        key: getattr(arguments, key)
        for key in ("listen", "export", "state_dir", "accept_speeds", "min_vehicles")
    }
    given["sources"] = tuple(arguments.source or ())
    server = replace(config.server, **{key: value for key, value in given.items() if value})
    config = replace(config, server=server)
    history = config.server_folder / "history"
    has_history = any(history.glob("*.day")) or any(history.glob("*.sqlite"))
    if not (server.sources or server.accept_speeds or has_history):
        raise NavdError(
            "The traffic server has no source; give --source or --accept-speeds, "
            "or run `navd traffic learn` first."
        )
    if server.accept_speeds and not server.listen:
        raise NavdError("Cars have nowhere to send their speeds; give --listen HOST:PORT.")
    if not (server.listen or server.export):
        raise NavdError("The feed has nowhere to go; give --listen HOST:PORT, or --export DIR.")
    listener = _bound(server.listen) if server.listen else None
    from navd.centre import server as centre

    centre.serve(map_of(config), config, listener)


def screen(arguments: Namespace) -> None:
    from navd.screen import bridge

    config = config_of(arguments)
    language = (
        None
        if config.language == "en" and not arguments.language
        else load_language(config.language)
    )
    listener = _bound(arguments.listen or f"127.0.0.1:{arguments.port}")
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "[::1]"}.get(host, f"[{host}]" if ":" in host else host)
    listener.listen()
    print(f"http://{host}:{port}/", flush=True)
    bridge.serve(listener, config.socket or usual_socket(), arguments.allow_origin, language)


def speak(arguments: Namespace) -> None:
    from navd.screen import voice

    config = config_of(arguments)
    try:
        given = {
            key: tuple(shlex.split(text))
            for key in ("command", "player")
            if (text := getattr(arguments, key))
        }
    except ValueError as error:
        raise NavdError(
            f"The command cannot be split into words ({error}); check its quotes."
        ) from error
    voice.speak(config.socket, replace(config.voice, **given))


def demo(arguments: Namespace) -> None:
    from navd.demo.story import tell

    tell(arguments.map, arguments.screen, arguments.speed, build_progress)


def compile_kernels(_arguments: Namespace) -> None:
    import compileall

    from navd.demo.exercise import exercise_kernels
    from navd.support.kernels import files, machine_code

    for folder in files.folders() if machine_code.linker() else ():
        for unlinked in folder.glob(f"*{machine_code.OBJECT}"):
            with contextlib.suppress(OSError):
                unlinked.unlink()
    exercise_kernels()
    compileall.compile_dir(Path(__file__).parents[1], quiet=2)  # the daemon may not write there
    print("Every kernel is compiled.")
    if machine_code.linker() is None:
        log.warning("With no linker the daemon is larger; install binutils, and run this again.")


def _bound(address: str) -> socket.socket:
    host, colon, port = address.rpartition(":")
    if not (colon and port.isdecimal() and int(port) < 1 << 16):
        raise NavdError(
            f"{address} is not an address to listen on; write HOST:PORT, as in 127.0.0.1:8471."
        )
    listener = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET)
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((host.strip("[]"), int(port)))
    except (OSError, TypeError) as error:
        cause = reason(error) if isinstance(error, OSError) else "the name is not valid"
        raise NavdError(f"Cannot listen on {address}: {cause}; choose another address.") from error
    return listener
