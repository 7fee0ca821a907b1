"""Tell a user who is watching that a wait is for the compiler."""

import contextlib
import os
import sys
import threading
import time
from collections.abc import Iterator

from tqdm import tqdm

PATIENCE = 2.0  # seconds
# Compilations that are further apart than this belong to different waits.
_PAUSE = 5.0


def in_a_notebook() -> bool:
    return "JPY_PARENT_PID" in os.environ


class _Wait:
    """A run of compilations in any threads, which is announced once if it lasts."""

    def __init__(self) -> None:
        self.lock, self.running = threading.Lock(), 0
        self.ended, self.seconds, self.announced = -_PAUSE, 0.0, False

    @contextlib.contextmanager
    def compiling(self, lasting: bool) -> Iterator[None]:
        """Count the block as compilation. `lasting` is whether the cache will keep its code."""
        if not (in_a_notebook() or (sys.stderr is not None and sys.stderr.isatty())):
            yield
            return
        with self.lock:
            began = time.monotonic()
            if not self.running and began - self.ended > _PAUSE:
                self.seconds, self.announced = 0.0, False
            self.running += 1
            timer = threading.Timer(PATIENCE - self.seconds, self._announce, [lasting])
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            with self.lock:
                now = time.monotonic()
                self.seconds += now - max(began, self.ended)
                self.running, self.ended = self.running - 1, now

    def _announce(self, lasting: bool) -> None:
        with self.lock:
            if self.announced:
                return
            self.announced = True
        once = "once, and later runs reuse the code" if lasting else "once in each process"
        tqdm.write(f"alt_jax is compiling this analysis. That happens {once}.", file=sys.stderr)


compiling = _Wait().compiling
