"""Columns of numbers that arrive in pieces, and wait on disk if they are long."""

import contextlib
import tempfile
from collections.abc import Iterator, Sequence

import numpy as np

from alt_jax.engine.lanes import Lanes

_MOST_ROWS_IN_MEMORY = 2**21


class Spool(contextlib.ExitStack):
    """A buffer for columns of `rows` floats, on disk if they are long. Use it in a `with`."""

    def __init__(self, rows: int) -> None:
        super().__init__()
        self._rows, self._columns = rows, 0
        self._pieces: list[Sequence[Lanes]] = []
        self._lengths: list[int] = []
        in_memory = rows <= _MOST_ROWS_IN_MEMORY
        self._file = None if in_memory else self.enter_context(tempfile.TemporaryFile())  # noqa: SIM115

    def write(self, piece: Sequence[Lanes]) -> None:
        """Append the next rows of each column."""
        self._columns = len(piece)
        if self._file is None:
            self._pieces.append(piece)
        else:
            self._lengths.append(len(piece[0]))
            self._file.write(np.stack(piece).tobytes())

    def read(self) -> np.ndarray:
        """Return all that was written, of shape (columns, rows). Call this only once."""
        whole, first = np.empty((self._columns, self._rows)), 0
        for piece in self._pieces or self._stored():
            for column, part in zip(whole, piece, strict=True):
                column[first : first + len(part)] = part
            first += len(piece[0])
        self._pieces.clear()
        return whole

    def _stored(self) -> Iterator[np.ndarray]:
        assert self._file is not None
        self._file.seek(0)
        for length in self._lengths:
            yield np.frombuffer(self._file.read(8 * self._columns * length)).reshape(-1, length)
