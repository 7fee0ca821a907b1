"""Printing that is safe whatever a file holds and whatever the terminal can show."""

import sys
from typing import TextIO


def show(text: str) -> None:
    _print("\n".join(map(_escaped, text.split("\n"))), sys.stdout)


def complain(kind: str, message: str) -> None:
    """Print an error or a warning as one line on standard error."""
    _print(f"alt-jax: {kind}: {_escaped(message)}", sys.stderr)


def _escaped(line: str) -> str:
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in line)


def _print(text: str, stream: TextIO) -> None:
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
