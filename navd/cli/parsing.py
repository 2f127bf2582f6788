"""argparse, with errors of one sentence that suggest what was meant."""

import argparse
import difflib
import re
from collections.abc import Iterable
from typing import Any, NoReturn


class Parser(argparse.ArgumentParser):
    def __init__(self, **kwargs: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **kwargs)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # -33.9,18.4 is a place, not a flag
        self.set_defaults(parser=self)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}; see `{self.prog} --help`.\n")

    def parse(self, argv: Iterable[str] | None) -> argparse.Namespace:
        arguments, others = self.parse_known_args(None if argv is None else list(argv))
        if others:
            command: Parser = arguments.parser
            command._suggest(others[0].partition("=")[0], command._option_string_actions, "flag")
            command.error(f"unrecognized arguments: {' '.join(others)}")
        return arguments

    def _check_value(self, action: argparse.Action, value: Any) -> None:
        if action.choices is not None and value not in action.choices:
            self._suggest(str(value), map(str, action.choices), "choice")
        super()._check_value(action, value)

    def _suggest(self, word: str, known: Iterable[str], noun: str) -> None:
        for close in difflib.get_close_matches(word.lower(), list(known), 1, 0.7):
            self.exit(2, f"{self.prog}: there is no {noun} {word!r}; did you mean `{close}`?\n")
