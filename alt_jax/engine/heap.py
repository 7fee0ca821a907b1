"""Steer what the C library does with freed memory. Only glibc needs or heeds this."""

import contextlib
import ctypes
import functools
import sys
import time
from collections.abc import Iterator

import numpy as np

# A shorter compilation frees too little to be worth the page faults of the next.
_LONG_SECONDS = 1.0


@functools.cache
def keep_freed_memory() -> None:
    """Allocate and free one large block, after which glibc keeps smaller ones for reuse.

    Otherwise each chunk's buffers go back to the system, and cost page faults when next used.
    """
    np.empty(30 << 20, np.uint8)


@contextlib.contextmanager
def released_if_long() -> Iterator[None]:
    """Give freed memory back to the system after a long compilation.

    It lies in small pieces, in the heap of the thread that compiled, where no array can reuse it.
    """
    began = time.monotonic()
    yield
    if time.monotonic() - began > _LONG_SECONDS and sys.platform == "linux":
        with contextlib.suppress(AttributeError):  # musl has no such function
            ctypes.CDLL(None).malloc_trim(0)
