"""Run a study's tasks: on this machine's threads, or on the workers of an executor."""

import contextlib
import functools
import pickle
import threading
import time
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any, NamedTuple

from alt_jax.errors import InputError
from alt_jax.model.model import Model
from alt_jax.numerics.parallel import completed, on_all_cores
from alt_jax.studies.grids import Case
from alt_jax.studies.scenario import Analysis, Replicates, Scenario

# Tasks come scenario by scenario, so few scenarios are in use at a time.
_SCENARIOS_KEPT = 16
_SECONDS_BETWEEN_COUNTS = 2
_UNPICKLING = threading.Lock()

Task = tuple[int, range]  # the position of a scenario, and some of its replicates


class Job(NamedTuple):
    """What all tasks of a study share."""

    model: Model
    analysis: Analysis
    seed: int

    def scenario(self, case: Case) -> Scenario:
        return Scenario(case.stream, self.model, case.plan, case.truth, self.analysis, self.seed)


def check_executor(executor: Any) -> None:
    if not (executor is None or isinstance(executor, Executor) or _is_dask(executor)):
        raise InputError(
            f"executor must be a Dask Client or a concurrent.futures.Executor, not "
            f"{executor!r:.80}. For a Dask cluster, pass Client(cluster)."
        )
    context = getattr(executor, "_mp_context", None)
    if context is not None and context.get_start_method() == "fork":
        raise InputError(
            "This pool forks its workers, which can hang once JAX has started. Use "
            "ProcessPoolExecutor(mp_context=multiprocessing.get_context('spawn'))."
        )


def run_tasks(
    job: Job, cases: Sequence[Case], tasks: Iterable[Task], executor: Any
) -> Generator[tuple[Task, Replicates]]:
    """Each task with its result, as it ends."""
    scenario = functools.lru_cache(_SCENARIOS_KEPT)(lambda k: job.scenario(cases[k]))

    def run(task: Task) -> Replicates:
        return scenario(task[0]).run(task[1])

    if executor is None:
        return on_all_cores(run, tasks)
    if isinstance(executor, ThreadPoolExecutor):
        return completed(lambda task: executor.submit(run, task), tasks, _capacity(executor))
    shared, each = _pickled(job), functools.lru_cache(1)(lambda k: _pickled(cases[k]))
    # Without pure=False, Dask hashes every task and keeps results for equal ones.
    options = {"pure": False} if _is_dask(executor) else {}
    return completed(
        lambda task: executor.submit(run_replicates, shared, each(task[0]), task[1], **options),
        tasks,
        _capacity(executor),
    )


def run_replicates(job: bytes, case: bytes, replicates: range) -> Replicates:
    """A worker's task. It computes on the calling thread and starts no other."""
    with _UNPICKLING:
        scenario = _scenario(job, case)
    return scenario.run(replicates)


# Compiled code is found by the class of a user's distribution, so a job is unpickled only once.
_job = functools.lru_cache(8)(pickle.loads)


@functools.lru_cache(_SCENARIOS_KEPT)
def _scenario(job: bytes, case: bytes) -> Scenario:
    return _job(job).scenario(pickle.loads(case))


def _pickled(value: Any) -> bytes:
    dumps = pickle.dumps
    with contextlib.suppress(ImportError):
        from cloudpickle import dumps  # type: ignore[no-redef]
    try:
        return dumps(value)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise InputError(
            f"The study cannot be sent to workers: {error}. Lambdas and local classes need "
            "cloudpickle installed, and must not refer to open files, locks or clients."
        ) from error


def _is_dask(executor: Any) -> bool:
    return hasattr(executor, "nthreads") and hasattr(executor, "submit")


def _capacity(executor: Any) -> Callable[[], int]:
    """How many tasks to keep in flight: two for each thread that the executor has by now."""
    if not _is_dask(executor):
        return lambda: 2 * (getattr(executor, "_max_workers", None) or 128)
    threads = functools.lru_cache(1)(lambda _: sum(executor.nthreads().values()))
    # A cluster that is still queued, or that adapts to its load, must see work waiting.
    return lambda: max(2 * threads(time.monotonic() // _SECONDS_BETWEEN_COUNTS), 8)
