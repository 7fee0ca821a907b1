"""Pause Python's collector of cycles while JAX is imported, traces or lowers.

Those make a great many objects that live on, and each full collection would go through them all.
"""

import contextlib
import gc
import threading
from collections.abc import Iterator


class _Pause:
    """A pause that threads share. The last to leave puts the collector back as it was."""

    def __init__(self) -> None:
        self._lock, self._within, self._was_on = threading.Lock(), 0, False

    @contextlib.contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._within:
                self._was_on = gc.isenabled()
                gc.disable()
            self._within += 1
        try:
            yield
        finally:
            with self._lock:
                self._within -= 1
                if self._was_on and not self._within:
                    gc.enable()


collection_paused = _Pause()
