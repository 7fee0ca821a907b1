"""Run a study's tasks: on this machine's threads, or on the workers of an executor."""

import contextlib
import dataclasses
import functools
import logging
import math
import pickle
import threading
import time
import uuid
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any, NamedTuple

from alt_jax.engine.precision import double_precision
from alt_jax.engine.threads import completed, on_all_cores
from alt_jax.errors import InputError
from alt_jax.studies.analysis import Analysis
from alt_jax.studies.grids import Case
from alt_jax.studies.replicates import Replicates
from alt_jax.studies.running.scenario import Scenario
from alt_jax.studies.storage.fingerprints import Probes, changes, probe

# Tasks come scenario by scenario, so few scenarios are in use at a time.
_SCENARIOS_KEPT = 16
_SECONDS_BETWEEN_COUNTS = 2
_SECONDS_BETWEEN_LOOKS = 10
_UNPICKLING = threading.Lock()
# Not `warnings`, which a filter could turn into an error in a wait that may well end.
_LOG = logging.getLogger("alt_jax")

Task = tuple[int, range]  # the position of a scenario, and some of its replicates


class Job(NamedTuple):
    """The model, analysis and seed that all tasks of a study share."""

    model: Any
    analysis: Analysis
    seed: int
    searched: float = math.inf  # see `Sampler`
    common: bool = False  # whether all scenarios have the same random numbers
    followers: Mapping[str, Any] | None = None  # by scenario, the estimators that follow its truth

    def scenario(self, case: Case) -> Scenario:
        analysis = self.analysis
        if self.followers:
            analysis = dataclasses.replace(analysis, estimators=self.followers[case.name])
        given = self.model, case.plan, case.truth, analysis, self.seed, self.searched
        return Scenario("" if self.common else case.stream, *given)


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


def is_remote(executor: Any) -> bool:
    """Return whether tasks must be pickled to reach the executor."""
    return not (executor is None or isinstance(executor, ThreadPoolExecutor))


def run_tasks(
    job: Job,
    cases: Sequence[Case],
    probes: Sequence[Probes],
    tasks: Iterable[Task],
    executor: Any,
    keep: Callable[[Task, Replicates], None],
) -> Generator[tuple[Task, Replicates]]:
    """Run the tasks, and yield each with its result as it ends, after passing both to `keep`."""
    if is_remote(executor):
        return _run_remotely(_pickled(job), cases, probes, tasks, executor, keep)
    scenarios = functools.lru_cache(_SCENARIOS_KEPT)(lambda k: job.scenario(cases[k]))
    lock = threading.Lock()

    def run(task: Task) -> Replicates:
        with lock:  # or each thread would set up its own
            scenario = scenarios(task[0])
        chunk = scenario.run(task[1])
        keep(task, chunk)  # Ctrl-C cannot stop this thread, so its work should not be lost
        return chunk

    if executor is None:
        return on_all_cores(run, tasks)
    return completed(lambda task: executor.submit(run, task), tasks, _capacity(executor))


def _run_remotely(
    job: bytes,
    cases: Sequence[Case],
    probes: Sequence[Probes],
    tasks: Iterable[Task],
    executor: Any,
    keep: Callable[[Task, Replicates], None],
) -> Generator[tuple[Task, Replicates]]:
    # Equal pickles may name code that has changed since, so no two calls share a worker's scenario.
    call = uuid.uuid4().hex
    each = functools.lru_cache(1)(lambda k: _pickled((cases[k], probes[k])))
    # Without pure=False, Dask hashes every task and keeps results for equal ones.
    options = {"pure": False} if _is_dask(executor) else {}

    def submit(task: Task) -> Any:
        return executor.submit(run_replicates, call, job, each(task[0]), task[1], **options)

    results = completed(submit, tasks, _capacity(executor))
    watch = _watching(executor) if _is_dask(executor) else contextlib.nullcontext()
    with watch, contextlib.closing(results):
        for task, chunk in results:
            keep(task, chunk)
            yield task, chunk


def run_replicates(call: str, job: bytes, case: bytes, replicates: range) -> Replicates:
    """Run one task on a worker. It computes on the calling thread and starts no other."""
    # Unpickling a class writes over the worker's earlier copy, which another task may be tracing.
    with _UNPICKLING:
        scenario = _scenario(call, job, case)
    return scenario.run(replicates)


@functools.lru_cache(_SCENARIOS_KEPT)
def _scenario(call: str, pickled_job: bytes, pickled_case: bytes) -> Scenario:
    """Unpickle and set up a scenario, and check the user's functions against the caller's."""
    with double_precision():  # or JAX's arrays would be rounded to float32
        job, (case, expected) = pickle.loads(pickled_job), pickle.loads(pickled_case)
    scenario = job.scenario(case)
    if found := changes(expected, probe(job.model, scenario)):
        raise InputError(
            f"On a worker, {'; '.join(found)} in the calling process. Workers import your modules "
            "for themselves, and see no later change to them or to JAX's settings. Restart the "
            "workers after an edit, and keep what varies in an attribute or a closure."
        )
    return scenario


@contextlib.contextmanager
def _watching(client: Any) -> Iterator[None]:
    """Log a warning whenever a Dask cluster is left with no worker, since Dask just waits."""
    over = threading.Event()

    def watch() -> None:
        had_workers = True
        # A client that has lost its scheduler fails the tasks, and they say why.
        with contextlib.suppress(Exception):
            while not over.wait(_SECONDS_BETWEEN_LOOKS):
                has_workers = bool(client.nthreads())
                if had_workers and not has_workers:
                    _LOG.warning(
                        "The Dask cluster has no worker, and the study is waiting for one. If its "
                        "jobs have ended, start more; cluster.adapt(...) does so by itself. You "
                        "may also press Ctrl-C: with store=, the same call resumes."
                    )
                had_workers = has_workers

    # A thread, because the wait may also be inside Dask, for a result that a worker took with it.
    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        over.set()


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
    """Return a function that says how many tasks to keep in flight: two for each thread."""
    if not _is_dask(executor):
        return lambda: 2 * (getattr(executor, "_max_workers", None) or 128)
    threads = functools.lru_cache(1)(lambda _: sum(executor.nthreads().values()))
    # A cluster that is still queued, or that adapts to its load, must see work waiting.
    return lambda: max(2 * threads(time.monotonic() // _SECONDS_BETWEEN_COUNTS), 8)
