"""The `navd` command. Each command's module is imported late, since numba is slow to load."""

import importlib
import logging
import os
import sys
from collections.abc import Sequence

from navd.cli.arguments import parser
from navd.support.errors import NavdError, reason
from navd.support.text import printable

_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    commands = parser()
    if "_ARGCOMPLETE" in os.environ:  # a shell is asking, and this does not return
        importlib.import_module("argcomplete").autocomplete(commands)
    arguments = commands.parse(argv)
    # Its idle threads cost memory and start-up time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    logging.basicConfig(format="%(message)s", level=logging.WARNING)
    logging.getLogger("navd").setLevel(logging.INFO)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    module, _, function = arguments.run.rpartition(".")
    try:
        status = getattr(importlib.import_module(f"navd.cli.{module}"), function)(arguments)
        sys.stdout.flush()
    except NavdError as error:
        print(f"navd: {printable(str(error))}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:  # as in `navd replay LOG --json | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        print(
            f"navd: Cannot use {error.filename or 'a file'}: {reason(error)}; check it.",
            file=sys.stderr,
        )
        return 1
    return status or 0
