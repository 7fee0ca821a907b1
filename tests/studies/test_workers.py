import multiprocessing
import os
import pickle
import subprocess
import sys
import threading
import time
import tracemalloc
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import jax
import jax.numpy as jnp
import pytest
from numpy.testing import assert_allclose

import alt_jax as aj
from alt_jax.engine import threads
from alt_jax.engine.chunks import Tiling
from alt_jax.studies.running import runner, scenario, spool, workers
from tests.studies.common import TRUTH, assert_same, own_exponential, plans, run

# As in a notebook: neither can be imported by a worker.
OWN = {"model": own_exponential(), "targets": {"ratio": lambda p: p["scale_1"] / p["scale_2"]}}


@pytest.fixture(scope="module")
def expected():
    return run()


@pytest.fixture(scope="module")
def expected_own():
    return run(**OWN)


@pytest.mark.slow
def test_another_chunk_task_and_thread_count(expected, monkeypatch):
    monkeypatch.setenv("ALT_JAX_THREADS", "3")
    monkeypatch.setattr(runner, "_ENOUGH_TASKS", 4)
    monkeypatch.setattr(Tiling, "many", lambda *_: Tiling(8, 96))
    assert_same(run(), expected)


def test_a_thread_pool(expected):
    with ThreadPoolExecutor(2) as pool:
        assert_same(run(executor=pool), expected)


@pytest.mark.slow
def test_several_devices(expected):
    program = """
import pickle, sys, jax
jax.config.update("jax_num_cpu_devices", 2)
from alt_jax.engine.compilation import Compiled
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


def local_cluster(folder, **options):
    return pytest.importorskip("distributed").LocalCluster(
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=folder / "dask",
        silence_logs=50,
        **options,
    )


def test_a_cluster_that_loses_every_worker_says_so_and_goes_on(
    expected, tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(workers, "_SECONDS_BETWEEN_LOOKS", 0.05)
    monkeypatch.setattr(scenario, "MOST_SOURCES", 10)
    put, ended = runner.ReplicateBuffer.put, threading.Event()

    def end_the_workers(*arguments):
        put(*arguments)
        if not ended.is_set():
            ended.set()
            cluster.scale(0)

    def replace_them_once_told():
        deadline = time.monotonic() + 300
        while "waiting for one" not in caplog.text and time.monotonic() < deadline:
            time.sleep(0.05)
        cluster.adapt(minimum=1, maximum=1, interval="100ms")

    monkeypatch.setattr(runner.ReplicateBuffer, "put", end_the_workers)
    with (
        local_cluster(tmp_path, n_workers=1, processes=False, protocol="tcp") as cluster,
        cluster.get_client() as client,
    ):
        threading.Thread(target=replace_them_once_told, daemon=True).start()
        assert_same(run(executor=client), expected)
    assert caplog.text.count("The Dask cluster has no worker") == 1


def test_an_encrypted_cluster(expected, tmp_path):
    pytest.importorskip("cryptography")
    with (
        local_cluster(tmp_path, n_workers=1, processes=False, security=True) as cluster,
        cluster.get_client() as client,
    ):
        assert cluster.scheduler_address.startswith("tls://127.0.0.1")
        assert_same(run(executor=client), expected)


class Pickling(Executor):
    """Runs tasks as a new process would: from their pickles, with x64 off."""

    def submit(self, function, *arguments):
        future = Future()
        with jax.enable_x64(False):
            future.set_result(function(*arguments))
        return future


def small(**changes):
    return run(plan=plans(8), replications=20, resamples=0, methods=["wald"], **changes)


def test_float64_arrays_reach_workers_whole():
    pytest.importorskip("cloudpickle")
    with jax.enable_x64(True):
        c = jnp.array([1000.0001, 1000.0])
        targets = {"part": lambda p: (c[0] - c[1]) * p["scale_1"], "whole": "scale_1"}
        found = small(targets=targets, executor=Pickling()).estimates().groupby("target").estimate
    assert_allclose(found.get_group("part"), 1e-4 * found.get_group("whole"), rtol=1e-8)


SHARE = 0.5


def imported_target(p):
    return SHARE * p["scale_1"]


def test_a_worker_whose_module_differs_is_refused(monkeypatch):
    class Behind(Pickling):
        def submit(self, *arguments):
            with monkeypatch.context() as patch:
                patch.setitem(globals(), "SHARE", 0.5)
                return super().submit(*arguments)

    targets = {"part": imported_target}
    result = small(targets=targets, executor=Behind())
    assert_allclose(result.summary().truth, TRUTH["scale_1"] / 2)
    monkeypatch.setitem(globals(), "SHARE", 0.25)
    with pytest.raises(aj.InputError, match=r"On a worker, the function targets\.part gives other"):
        small(targets=targets, executor=Behind())


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker(expected_own, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    put, killed = runner.ReplicateBuffer.put, []

    def kill_a_worker_midway(*arguments):
        put(*arguments)
        if not killed:
            busy = max(client.processing().items(), key=lambda item: len(item[1]))
            killed.extend(busy)
            nannies = {nanny.worker_address: nanny for nanny in cluster.workers.values()}
            nannies[busy[0]].process.process._process.kill()

    with (
        local_cluster(tmp_path, n_workers=2) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        assert_same(run(**OWN, executor=client), expected_own)
        monkeypatch.setattr(runner.ReplicateBuffer, "put", kill_a_worker_midway)
        monkeypatch.setattr(scenario, "MOST_SOURCES", 10)
        assert_same(run(**OWN, executor=client, store=tmp_path / "store"), expected_own)
        assert killed[0] not in client.nthreads()
        assert killed[1], "the worker had no task to lose"


@pytest.mark.slow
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
        for task, result in threads.completed(submit, range(10**9), lambda: 3):
            assert len(futures) - len(seen) == 3
            seen.append(task + result)
    assert seen == [0] * 6
    assert [future.cancelled() for future in futures[7:]] == [True, True]


def test_resamples_that_wait_on_disk_give_the_same(expected, monkeypatch):
    monkeypatch.setattr(spool, "_MOST_ROWS_IN_MEMORY", 100)
    assert_same(run(), expected)


@pytest.mark.slow
def test_memory_of_a_huge_bootstrap_is_a_few_numbers_a_resample(monkeypatch):
    monkeypatch.setattr(spool, "_MOST_ROWS_IN_MEMORY", 100)
    # A small chunk, whose own fixed memory does not hide what grows with the resamples.
    monkeypatch.setattr(Tiling, "many", lambda *_: Tiling(32, 1024))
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
