"""NumPy arrays that compiled code on a CPU reads in place."""

import functools
import math
import mmap
import weakref

import numpy as np

_ALIGNMENT, _LARGE_BYTES = 64, 2**16


def empty(shape: tuple[int, ...], dtype: np.dtype, sparse: bool = False) -> np.ndarray:
    """Return an empty array that JAX need not copy. `sparse` says that most will stay untouched."""
    size = math.prod(shape) * dtype.itemsize
    if size < _LARGE_BYTES:  # a copy costs less than avoiding it
        return np.empty(shape, dtype)
    if sparse:
        return _on_own_pages(size, dtype).reshape(shape)
    memory = np.empty(size + _ALIGNMENT, np.uint8)
    start = -memory.ctypes.data % _ALIGNMENT
    return memory[start : start + size].view(dtype).reshape(shape)


def _on_own_pages(size: int, dtype: np.dtype) -> np.ndarray:
    """Return an array on mapped pages, which cost nothing until touched and are then reused.

    NumPy's allocator would ask for huge pages, which are paid for whole.
    """
    spare = _spare_pages(size)
    try:
        pages = spare.pop()
    except IndexError:
        pages = mmap.mmap(-1, size, access=mmap.ACCESS_COPY)
    array = np.frombuffer(pages, dtype)  # every view keeps this alive
    weakref.finalize(array, spare.append, pages)
    return array


@functools.lru_cache(maxsize=16)
def _spare_pages(size: int) -> list[mmap.mmap]:
    """Return the list of freed mappings of this size, which all callers share."""
    return []
