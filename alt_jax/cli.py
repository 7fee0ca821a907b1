"""The `alt-jax` command."""

import argparse
import sys
from collections.abc import Sequence

from alt_jax import __version__
from alt_jax.demo import demo
from alt_jax.errors import EstimationError, InputError


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="alt-jax", description="Accelerated life tests.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    command = commands.add_parser("demo", help="fit real data, then run a million-fit study")
    command.add_argument("--replications", type=int, default=1000, help="samples in the study")
    command.add_argument("--resamples", type=int, default=1000, help="resamples of each sample")
    command.set_defaults(run=lambda options: demo(options.replications, options.resamples))
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    try:
        options.run(options)
    except (InputError, EstimationError) as error:
        print(f"alt-jax: error: {error}", file=sys.stderr)
        return 1
    return 0
