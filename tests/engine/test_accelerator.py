"""The code for a GPU, forced on the CPU. Nothing here says how fast a GPU is."""

import os
import re
from concurrent.futures import Executor, Future

import jax
import pytest
from pandas.testing import assert_frame_equal

import alt_jax as aj
from alt_jax.engine import chunks, devices, threads
from benchmarks.speed.counts import Counts, as_on_a_gpu, counting
from tests.cases import GAMMA, THESIS_PLAN, THESIS_TRUTH, thesis_data

THESIS = GAMMA, THESIS_PLAN, THESIS_TRUTH


@pytest.mark.slow
def test_a_study_gives_the_same_and_its_samples_stay_on_the_device():
    options = {"replications": 3, "resamples": 60, "methods": ["bca", "profile"], "seed": 0}
    expected = aj.study(*THESIS, **options)
    with as_on_a_gpu(), counting() as counts:
        found = aj.study(*THESIS, **options)
    assert_frame_equal(found.intervals(), expected.intervals(), rtol=1e-6)
    assert not counts.moved_shapes & {(32, 256)}
    assert max(counts.turns) < 100


@pytest.mark.slow
def test_several_groups_with_inspections_give_the_same_samples():
    schemes = [aj.TypeII(3), aj.Inspections([1, 2]), aj.HybridTypeII(1, 2), aj.Inspections([3])]
    job = aj.Model(aj.Exponential(), aj.LogLinear()), aj.constant_stress(5, censoring=schemes)
    expected = aj.simulate(*job, {"a": 1, "b": 0.2}, 9, seed=0)
    with as_on_a_gpu():
        found = aj.simulate(*job, {"a": 1, "b": 0.2}, 9, seed=0)
    for ours, theirs in zip(found, expected, strict=True):
        assert_frame_equal(ours.to_frame(), theirs.to_frame(), rtol=1e-12)


@pytest.mark.slow
def test_kernels_lower_for_cuda_with_no_host_callback(monkeypatch):
    lowered, kernel = {}, chunks._kernel

    def lowering_too(function, static, tiling, *rest):
        def call(used, chunk):
            if tiling.accelerated and function.__name__ not in lowered:
                whole = jax.jit(chunks.tiled(function, static, tiling.width, True))
                with jax.enable_x64(True):
                    exported = jax.export.export(whole, platforms=["cuda"])(used, chunk)
                lowered[function.__name__] = exported.mlir_module()
            return kernel(function, static, tiling, *rest)(used, chunk)

        return call

    monkeypatch.setattr(chunks, "_kernel", lowering_too)
    with as_on_a_gpu():
        plan = aj.step_stress(8, [1])
        truth = {"shape": 2, "scale_1": 1, "scale_2": 1}
        aj.study(GAMMA, plan, truth, replications=2, methods="profile", seed=0)
    assert {"simulate_plan", "_climb", "_linearise", "sure_end"} <= set(lowered)
    for text in lowered.values():
        # A callback is a custom call or a transfer.
        assert not re.search(r"stablehlo\.(custom_call|send|recv|infeed|outfeed)", text)
    assert "f64" in lowered["_climb"]


def test_one_data_set_is_fitted_on_the_cpu():
    with as_on_a_gpu(), counting() as counts:
        aj.fit(GAMMA, thesis_data()).summary()
    assert counts == Counts()


def test_a_gpu_gets_wide_chunks_for_much_work_and_few_threads(monkeypatch):
    on_cpu = chunks.Tiling.many(32)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr("alt_jax.engine.threads._quota", lambda _: None)
    monkeypatch.delenv("ALT_JAX_THREADS", raising=False)
    with as_on_a_gpu():
        tiling = chunks.Tiling.many(32)
        assert tiling.lanes > on_cpu.width
        assert chunks.Chunk(tiling, 300).width == 512
        assert threads.thread_count() == 4


class Elsewhere:
    platform, device_kind = "METAL", "Some GPU"


def test_a_device_with_no_float64_gives_way_to_the_cpu_with_one_warning(monkeypatch):
    cpu, other = devices.cpu(), Elsewhere()
    monkeypatch.setattr(jax, "local_devices", lambda backend=None: [cpu if backend else other])

    def refuse(numbers, device=None):
        if device is other:
            raise TypeError("float64 is not supported")
        return put(numbers, device)

    put = jax.device_put
    monkeypatch.setattr(jax, "device_put", refuse)
    with pytest.warns(UserWarning, match="Some GPU has no double precision") as caught:
        assert len(aj.simulate(*THESIS, 5, seed=0)) == len(aj.simulate(*THESIS, 5, seed=1))
    assert len(caught) == 1
    assert devices._has_float64(cpu)


def test_the_caller_of_remote_workers_computes_only_on_the_cpu(monkeypatch):
    class Idle(Executor):
        def submit(self, *_):
            (future := Future()).set_exception(ConnectionError("no worker"))
            return future

    cpu, gpu = devices.cpu(), Elsewhere()
    monkeypatch.setattr(jax, "local_devices", lambda backend=None: [cpu if backend else gpu])
    touched = []
    monkeypatch.setattr(devices, "_has_float64", touched.append)
    with pytest.raises(ConnectionError):
        aj.study(*THESIS, replications=9, seed=0, executor=Idle())
    assert not touched
