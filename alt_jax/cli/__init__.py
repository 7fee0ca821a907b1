"""The `alt-jax` command."""

import argparse
import contextlib
import functools
import gc
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import NoReturn

from alt_jax import __version__
from alt_jax.cli import flags
from alt_jax.cli.terminal import complain
from alt_jax.cli.wording import as_flags
from alt_jax.engine.garbage import collection_paused
from alt_jax.errors import EstimationError, InputError


class _Parser(argparse.ArgumentParser):
    """An argument parser that reports a usage error in one line."""

    def error(self, message: str) -> NoReturn:
        complain("error", f"{message}. See '{self.prog} --help'.")
        self.exit(2)


@contextlib.contextmanager
def _importing() -> Iterator[None]:
    """Pause garbage collection during imports, whose objects live to the end anyway."""
    if "jax" in sys.modules or not gc.isenabled():  # a program has called `main`
        yield
        return
    with collection_paused():
        try:
            yield
        finally:
            gc.freeze()


# The library takes seconds to import, so it waits until the options have been parsed.
def _fit(given: argparse.Namespace) -> None:
    with _importing():
        from alt_jax.cli import fitting

    fitting.run(given)


def _degradation(given: argparse.Namespace) -> None:
    with _importing():
        from alt_jax.cli import degradation

    degradation.run(given)


def _demonstrate(given: argparse.Namespace) -> None:
    with _importing():
        from alt_jax.cli import demonstrating

    demonstrating.run(given)


def _demo(given: argparse.Namespace) -> None:
    from alt_jax.demo import demo

    demo(given.replications, given.resamples)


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
    flags.add_to(command)
    command.set_defaults(run=_fit)

    command = commands.add_parser(
        "degradation",
        help="estimate life from readings that drift towards a limit",
        usage="%(prog)s FILE --limit LIMIT [options]",
        epilog="example: alt-jax degradation leds.csv --start 100 --limit 70 --stress celsius "
        "--link arrhenius --unit C --use 55",
    )
    flags.add_degradation_to(command)
    command.set_defaults(run=_degradation)

    command = commands.add_parser(
        "demonstrate",
        help="find the units or the time that a test needs to show a requirement",
        usage="%(prog)s REQUIREMENT (--units N | --time TIME) --level LEVEL [options]",
        epilog="example: alt-jax demonstrate --reliability 0.9 --at 1000 --level 0.9 --time 2000 "
        "--known shape=2",
    )
    flags.add_demonstration_to(command)
    command.set_defaults(run=_demonstrate)

    command = commands.add_parser("demo", help="fit real data, then run a million-fit study")
    command.add_argument("--replications", type=int, default=1000, help="samples in the study")
    command.add_argument("--resamples", type=int, default=1000, help="resamples of each sample")
    command.set_defaults(run=_demo)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    given = _parser().parse_args(flags.unabbreviated(words) if words[:1] == ["fit"] else words)
    given.words = words
    said: set[str] = set()
    reworded = functools.partial(as_flags, degradation=given.run is _degradation)

    def warn_once(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in said:
            said.add(str(message))
            complain("warning", reworded(str(message)))

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = warn_once
            given.run(given)
    except (InputError, EstimationError) as error:
        complain("error", reworded(str(error)))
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
