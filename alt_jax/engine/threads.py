"""Spread tasks over the cores and devices of this machine."""

import contextlib
import functools
import itertools
import math
import os
import queue
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import jax
from tqdm import tqdm

from alt_jax import validation
from alt_jax.engine import devices, waiting

Task = TypeVar("Task")
Result = TypeVar("Result")

# With fewer tasks for each core, cores would stand idle while the last tasks end.
_TASKS_A_CORE = 4
_WAIT = 1.0  # seconds
_CONTROL_GROUP = Path("/sys/fs/cgroup")


def thread_count() -> int:
    """Return ALT_JAX_THREADS, or else enough threads for the cores and at least one a device."""
    if setting := os.environ.get("ALT_JAX_THREADS"):
        return validation.whole(int(setting) if setting.isdigit() else setting, "ALT_JAX_THREADS")
    threads, in_use = _cores(), len(set(devices.available()))
    if devices.is_accelerator(devices.current()):
        threads = min(threads, devices.THREADS_A_GPU * in_use)
    elif threads > 1:
        threads += 1  # the spare thread computes while another waits for the interpreter lock
    return max(threads, in_use)


def tasks_at_once() -> int:
    """Return how many of the threads can compute at the same time."""
    return min(thread_count(), max(_cores(), len(devices.available())))


def _cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _quota(_CONTROL_GROUP) or cores or 1)


@functools.cache
def _quota(folder: Path) -> int | None:
    """Return how many cores' worth of time a container may use, rounded up, if it is limited."""
    # Version 2 of Linux's control groups has one file, and version 1 has two.
    for files in ("cpu.max",), ("cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"):
        with contextlib.suppress(OSError, ValueError, ZeroDivisionError):
            quota, period = map(int, " ".join((folder / x).read_text() for x in files).split())
            return math.ceil(quota / period) if quota > 0 else None
    return None


def completed(
    submit: Callable[[Task], Any], tasks: Iterable[Task], in_flight: Callable[[], int]
) -> Generator[tuple[Task, Any]]:
    """Yield each task and its result as it ends, with at most `in_flight()` submitted at a time.

    `submit` returns a future of `concurrent.futures` or of Dask.
    """
    unsent = iter(tasks)
    pending: dict[Any, Task] = {}
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
    try:
        while True:
            for task in itertools.islice(unsent, max(in_flight() - len(pending), 0)):
                future = submit(task)
                pending[future] = task
                future.add_done_callback(ended.put)
            if not pending:
                return
            # On Windows, a wait with no time-out cannot be interrupted.
            try:
                future = ended.get(timeout=_WAIT)
            except queue.Empty:
                continue
            yield pending.pop(future), future.result()
    finally:
        for future in pending:
            future.cancel()


def on_all_cores(
    function: Callable[[Task], Result], tasks: Iterable[Task]
) -> Generator[tuple[Task, Result]]:
    """Run tasks on `thread_count` threads, which take the local devices in turn."""
    threads = thread_count()
    idle: queue.SimpleQueue[devices.Device] = queue.SimpleQueue()
    for device in itertools.islice(itertools.cycle(devices.available()), threads):
        idle.put(device)

    def on_device(task: Task) -> Result:
        device = idle.get()
        try:
            with jax.default_device(device):
                return function(task)
        finally:
            idle.put(device)

    with ThreadPoolExecutor(threads) as pool:
        yield from completed(lambda task: pool.submit(on_device, task), tasks, lambda: 2 * threads)


def progress_bar(size: int, show: bool | None = None, unit: str = "fit") -> tqdm:
    """Return a progress bar on standard error.

    By default it shows only on a terminal or in a notebook, and after two seconds.
    """
    disable = None if show is None else not show
    if show is None and waiting.in_a_notebook():
        disable = False
    delay = 0 if show else waiting.PATIENCE
    return tqdm(total=size, unit=unit, unit_scale=True, disable=disable, delay=delay, leave=False)


def spans(size: int, width: int) -> Sequence[range]:
    """Split `range(size)` into consecutive ranges of at most `width` items."""
    return [range(first, min(first + width, size)) for first in range(0, size, width)]


def task_size(total: float, least: int, most: int, at_once: int) -> int:
    """Return how much of `total` to give each task, so that all cores have work to the end."""
    # Tasks near the least size spend much on set-up, so they are made only if cores would be idle.
    rounds = 1 if at_once == 1 else min(max(total // (2 * least * at_once), 1), _TASKS_A_CORE)
    return min(max(math.ceil(total / (rounds * at_once)), least), most)


def map_spans(function: Callable[[range], Result], size: int, width: int) -> list[Result]:
    """Apply a function, in parallel, to consecutive ranges of at most `width` of `size` items."""
    results, width = {}, task_size(size, -(-width // 2), width, tasks_at_once())
    with progress_bar(size) as bar:
        for span, result in on_all_cores(function, spans(size, width)):
            results[span.start] = result
            bar.update(len(span))
    return [results[first] for first in sorted(results)]
