import multiprocessing
import os
import pickle
import subprocess
import sys
import threading
import tracemalloc
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import jax
import pytest

import alt_jax as aj
from alt_jax.numerics import kernels, parallel
from alt_jax.numerics.kernels import Tiling
from alt_jax.studies import runner, scenario, workers
from tests.studies.common import assert_same, own_exponential, plans, run

# As in a notebook: neither can be imported by a worker.
OWN = {"model": own_exponential(), "targets": {"ratio": lambda p: p["scale_1"] / p["scale_2"]}}


@pytest.fixture(scope="module")
def expected():
    return run()


@pytest.fixture(scope="module")
def expected_own():
    return run(**OWN)


def test_another_chunk_task_and_thread_count(expected, monkeypatch):
    monkeypatch.setenv("ALT_JAX_THREADS", "3")
    monkeypatch.setattr(runner, "_ENOUGH_TASKS", 4)
    # One tile a chunk, as on a GPU.
    monkeypatch.setattr(kernels.Tiling, "many", lambda rows: kernels.Tiling(96, 96))
    assert_same(run(), expected)


def test_a_thread_pool(expected):
    with ThreadPoolExecutor(2) as pool:
        assert_same(run(executor=pool), expected)


def test_several_devices(expected):
    program = """
import pickle, sys, jax
jax.config.update("jax_num_cpu_devices", 2)
from alt_jax.numerics.compilation import Compiled
from tests.studies.common import run

used, call = set(), Compiled.__call__

def noting_the_device(self, *arguments):
    output = call(self, *arguments)
    if jax.default_device.value:
        used.update(device.id for device in jax.tree.leaves(output)[0].devices())
    return output

Compiled.__call__ = noting_the_device
sys.stdout.buffer.write(pickle.dumps((run(), used)))
"""
    environment = os.environ | {"JAX_PLATFORMS": "cpu", "ALT_JAX_THREADS": "2"}
    output = subprocess.check_output(
        [sys.executable, "-c", program], cwd=Path(__file__).parents[2], env=environment
    )
    result, used = pickle.loads(output)
    assert used == {0, 1}
    assert_same(result, expected)


def test_a_gpu_gets_wider_chunks_and_few_threads(monkeypatch):
    on_cpu = kernels.Tiling.many(32)
    monkeypatch.setattr(kernels, "_device", lambda: SimpleNamespace(platform="gpu"))
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setattr(jax, "local_device_count", lambda: 2)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.delenv("ALT_JAX_THREADS", raising=False)
    assert kernels.Tiling.many(32).lanes > on_cpu.width
    assert parallel.thread_count() == 8


def test_a_dask_cluster_that_loses_a_worker(expected_own, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    put, killed = runner.Tray.put, []

    def kill_a_worker_midway(*arguments):
        put(*arguments)
        if not killed:
            busy = max(client.processing().items(), key=lambda item: len(item[1]))
            killed.extend(busy)
            nannies = {nanny.worker_address: nanny for nanny in cluster.workers.values()}
            nannies[busy[0]].process.process._process.kill()

    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=tmp_path / "dask",
            silence_logs=50,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        assert_same(run(**OWN, executor=client), expected_own)
        monkeypatch.setattr(runner.Tray, "put", kill_a_worker_midway)
        monkeypatch.setattr(scenario, "MOST_SOURCES", 10)
        assert_same(run(**OWN, executor=client, store=tmp_path / "store"), expected_own)
        assert killed[0] not in client.nthreads()
        assert killed[1], "the worker had no task to lose"


def test_a_process_pool_runs_local_code_and_compiles_once(expected_own):
    pytest.importorskip("cloudpickle")
    listen = """
import builtins, jax
builtins.events = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, *_, **__: events.append(event.endswith("backend_compile_duration"))
)
"""
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, initializer=exec, initargs=(listen, {})) as pool:
        run(**OWN, plan=plans(7), replications=3, executor=pool)
        first = pool.submit(eval, "sum(events)", {}).result()
        assert_same(run(**OWN, executor=pool), expected_own)
        assert pool.submit(eval, "sum(events)", {}).result() == first > 0


def test_work_in_flight_is_bounded_and_cancelled_on_an_error():
    futures = []

    def submit(task):
        futures.append(Future())
        if task < 6:
            futures[-1].set_result(-task)
        elif task == 6:
            futures[-1].set_exception(ZeroDivisionError())
        return futures[-1]

    seen = []
    with pytest.raises(ZeroDivisionError):
        for task, result in parallel.completed(submit, range(10**9), lambda: 3):
            assert len(futures) - len(seen) == 3
            seen.append(task + result)
    assert seen == [0] * 6
    assert [future.cancelled() for future in futures[7:]] == [True, True]


def test_resamples_that_wait_on_disk_give_the_same(expected, monkeypatch):
    monkeypatch.setattr(scenario, "_MOST_BYTES_A_TARGET", 1000)
    assert_same(run(), expected)


def test_memory_of_a_huge_bootstrap_is_a_few_numbers_a_resample(monkeypatch):
    monkeypatch.setattr(scenario, "_MOST_BYTES_A_TARGET", 1000)
    # A small chunk, whose own fixed memory does not hide what grows with the resamples.
    monkeypatch.setattr(Tiling, "many", classmethod(lambda cls, rows: cls(32, 1024)))
    resamples = 200_000
    run(replications=1)
    tracemalloc.start()
    try:
        result = run(plan=plans(8), replications=1, resamples=resamples)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.statuses().resamples.sum() == resamples
    # Ten million resamples at this rate are 0.9 GB.
    assert peak / resamples < 90


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_forking_pool_is_refused():
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("fork"))
    with pool, pytest.raises(aj.InputError, match="spawn"):
        run(executor=pool)


def test_what_cannot_run_or_be_sent_is_explained(monkeypatch):
    with pytest.raises(aj.InputError, match="must be a Dask Client"):
        run(executor=4)
    with pytest.raises(aj.InputError, match=r"cannot be sent to workers.*lock"):
        workers._pickled(threading.Lock())
    monkeypatch.setitem(sys.modules, "cloudpickle", None)
    with pytest.raises(aj.InputError, match="need cloudpickle"):
        run(**OWN, executor=Executor())
