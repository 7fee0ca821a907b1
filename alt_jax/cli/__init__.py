"""The `alt-jax` command."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from alt_jax import __version__
from alt_jax.cli import fitting, options
from alt_jax.cli.terminal import complain
from alt_jax.demo import demo
from alt_jax.errors import EstimationError, InputError


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        complain("error", f"{message}. See '{self.prog} --help'.")
        self.exit(2)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="alt-jax", description="Accelerated life tests.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    command = commands.add_parser(
        "fit",
        help="fit a model to a CSV or Excel file",
        usage="%(prog)s FILE [options]",
        epilog="example: alt-jax fit test.csv --stress celsius --link arrhenius --unit C --use 130",
    )
    options.add_to(command)
    command.set_defaults(run=fitting.run)

    command = commands.add_parser("demo", help="fit real data, then run a million-fit study")
    command.add_argument("--replications", type=int, default=1000, help="samples in the study")
    command.add_argument("--resamples", type=int, default=1000, help="resamples of each sample")
    command.set_defaults(run=lambda given: demo(given.replications, given.resamples))
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    given = _parser().parse_args(arguments)
    said: set[str] = set()

    def warn_once(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in said:
            said.add(str(message))
            complain("warning", options.as_flags(str(message)))

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = warn_once
            given.run(given)
    except (InputError, EstimationError) as error:
        complain("error", options.as_flags(str(error)))
        return 1
    except BrokenPipeError:
        # The reader has left, as `head` does. Python would fail again when it flushes on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (OSError, MemoryError) as error:
        complain("error", str(error) or "Out of memory.")
        return 1
    except KeyboardInterrupt:
        return 130
    return 0
