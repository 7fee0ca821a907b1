"""Spread tasks over the cores and devices of this machine."""

import itertools
import math
import os
import queue
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
from tqdm import tqdm

from alt_jax import validation
from alt_jax.engine import devices

Task = TypeVar("Task")
Result = TypeVar("Result")

# Enough to prepare chunks while a GPU computes. Each thread holds a chunk in the GPU's memory.
_THREADS_A_GPU = 4
# With fewer, cores would stand idle while the last ones end.
_TASKS_A_CORE = 4


def thread_count() -> int:
    """ALT_JAX_THREADS, or enough to keep the usable cores busy; at least one per device."""
    if setting := os.environ.get("ALT_JAX_THREADS"):
        return validation.whole(int(setting) if setting.isdigit() else setting, "ALT_JAX_THREADS")
    threads, in_use = _cores(), len(set(devices.available()))
    if devices.is_accelerator(devices.current()):
        threads = min(threads, _THREADS_A_GPU * in_use)
    elif threads > 1:
        threads += 1  # it computes while another waits for the interpreter
    return max(threads, in_use)


def tasks_at_once() -> int:
    """How many of the threads can compute at the same time."""
    return min(thread_count(), max(_cores(), len(devices.available())))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def completed(
    submit: Callable[[Task], Any], tasks: Iterable[Task], in_flight: Callable[[], int]
) -> Generator[tuple[Task, Any]]:
    """Each task with its result as it ends, with at most `in_flight()` submitted at a time.

    `submit` returns a future of `concurrent.futures` or of Dask.
    """
    waiting = iter(tasks)
    pending: dict[Any, Task] = {}
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
    try:
        while True:
            for task in itertools.islice(waiting, max(in_flight() - len(pending), 0)):
                future = submit(task)
                pending[future] = task
                future.add_done_callback(ended.put)
            if not pending:
                return
            future = ended.get()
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
    """A bar on standard error. By default it shows on a terminal or notebook, after two seconds."""
    disable = None if show is None else not show
    if show is None and "JPY_PARENT_PID" in os.environ:
        disable = False
    delay = 0 if show else 2
    return tqdm(total=size, unit=unit, unit_scale=True, disable=disable, delay=delay, leave=False)


def spans(size: int, width: int) -> Sequence[range]:
    return [range(first, min(first + width, size)) for first in range(0, size, width)]


def task_size(total: float, least: int, most: int, at_once: int) -> int:
    """How much of that total to give a task, so that all cores have work to the end."""
    # Tasks near the least size spend much on their set-up, so only idle cores are worth those.
    rounds = 1 if at_once == 1 else min(max(total // (2 * least * at_once), 1), _TASKS_A_CORE)
    return min(max(math.ceil(total / (rounds * at_once)), least), most)


def map_spans(function: Callable[[range], Result], size: int, width: int) -> list[Result]:
    """A function's results for consecutive ranges of `size` items, up to `width` in each."""
    results, width = {}, task_size(size, -(-width // 2), width, tasks_at_once())
    with progress_bar(size) as bar:
        for span, result in on_all_cores(function, spans(size, width)):
            results[span.start] = result
            bar.update(len(span))
    return [results[first] for first in sorted(results)]
