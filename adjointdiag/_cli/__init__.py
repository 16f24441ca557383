"""The command line: its parser, and how an error becomes a message and an exit status."""

import argparse
import gc
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn, TextIO

from .._support.errors import ConvergenceWarning, InputError, InputWarning, StackError
from .._support.terminal import printable
from .._version import __version__
from .commands import COMMANDS


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """Give the cause first, and not after a screen of flags."""
        advice = ""
        if message.startswith("unrecognized"):  # argparse's own word
            advice = "Write a value that has a space in it within quotes. "
        self.exit(2, f"{self.prog}: error: {printable(message)}\n{advice}For the usage: {self.prog} --help\n")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="adjointdiag",
        description="Measure the eddies' diffusivity in ocean model output, or tune a coarse model's.",
        epilog="Exit status: 0 done; 2 bad input or usage; 3 written, but flagged.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"adjointdiag {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for function, flags in COMMANDS.items():
        name, meaning = function.__name__.replace("_", "-"), function.__doc__
        command = commands.add_parser(name, help=meaning, description=meaning, allow_abbrev=False)
        command._negative_number_matcher = re.compile(r"-\.?\d")  # argparse takes -1e3 for a flag
        command.set_defaults(command=function)
        section: Any = command
        for flag in flags:
            if isinstance(flag, str):
                section = command.add_argument_group(flag)
            else:
                section.add_argument(*flag[0], **flag[1])
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    gc.set_threshold(50_000)  # at the usual 700, a fifth of the time of the imports goes on collections
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")  # not every locale has a κ
    try:
        try:
            return _run(build_parser().parse_args(argv))
        finally:
            if sys.stdout is not None:
                sys.stdout.flush()
    except BrokenPipeError:  # as after "| head"
        _silence(sys.stdout)
        return 141


def _run(arguments: argparse.Namespace) -> int:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # other libraries' warnings speak to programmers
        warnings.simplefilter("default", InputWarning)
        warnings.simplefilter("ignore", ConvergenceWarning)  # the closing table says the same
        warnings.showwarning = lambda message, *_, **__: _say("warning", message)
        try:
            return arguments.command(arguments) or 0
        except MemoryError:
            flags = {
                "lump": "a larger --lump",
                "coarsen": "--coarsen",
                "onto": "--onto",
                "jobs": "fewer --jobs",
            }
            remedies = [words for name, words in flags.items() if name in arguments]
            _say("error", f"memory ran out. Use {' or '.join([*remedies, 'a larger machine'])}.")
            return 2
        except (InputError, StackError) as error:
            _say("error", error)
            return 2
        except BrokenPipeError:
            raise
        except OSError as error:
            _say("error", f"{error.filename}: {error.strerror}." if error.filename else error)
            return 2
        except KeyboardInterrupt as interrupt:
            _say("interrupted", " ".join(getattr(interrupt, "__notes__", ["stopped by Ctrl-C."])))
            return 130


def _say(kind: str, message: object) -> None:
    """Write a message. If nobody is left to read it, the work goes on."""
    try:
        print(f"adjointdiag: {kind}: {printable(message)}", file=sys.stderr)
    except BrokenPipeError:
        _silence(sys.stderr)


def _silence(stream: TextIO) -> None:
    """Discard a closed stream, which Python would flush again on its way out, and complain."""
    with Path(os.devnull).open("w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())
