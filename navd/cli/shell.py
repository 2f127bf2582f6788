"""`navd completion`."""

from argparse import Namespace

from argcomplete.shell_integration import shellcode


def completion(arguments: Namespace) -> None:
    print(shellcode(["navd"], shell=arguments.shell))
