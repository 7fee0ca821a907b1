import functools
import gc
import threading

import jax
import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import alt_jax as aj
from alt_jax.engine import buffers, chunks, threads
from alt_jax.engine.chunks import Chunk, Tiling
from alt_jax.engine.compilation import Compiled
from alt_jax.engine.lanes import Shared
from tests.cases import GAMMA, THESIS_PLAN, THESIS_TRUTH

FLOAT = np.dtype(float)


def test_pages_are_used_again_only_when_no_view_of_them_is_left():
    first = buffers.empty((3, 12_345), FLOAT, sparse=True)
    address, view = first.ctypes.data, first[1, :5]
    view[:] = 7.0
    del first
    second = buffers.empty((3, 12_345), FLOAT, sparse=True)
    second[...] = 0.0
    assert (view == 7.0).all()
    del view
    gc.collect()
    assert buffers.empty((3, 12_345), FLOAT, sparse=True).ctypes.data == address


def _scaled(_, factor, values):
    return factor * values


def test_calls_that_wait_to_run_keep_their_own_arguments():
    chunk, factor = Chunk(Tiling.many(1), 3), Shared(np.float64(2))
    results = [chunk.run(_scaled, None, factor, np.full((8, 3), k + 0.0)) for k in range(50)]
    assert [chunk.fetch(x).mean() for x in results] == list(range(0, 100, 2))


def test_a_few_lanes_do_not_hold_on_to_a_whole_chunk():
    chunk, values = Chunk(Tiling.many(1), 3), np.arange(6.0).reshape(2, 3)
    result = chunk.run(_scaled, None, Shared(np.float64(2)), values)
    assert chunk.fetch(result).base is None
    again = chunk.run(_scaled, None, Shared(np.float64(2)), chunk.compacted(result))
    np.testing.assert_array_equal(chunk.fetch(again), 4 * values)


def test_work_is_split_for_many_threads_but_not_below_what_repays_a_task():
    sizes = [threads.task_size(1000, 30, 256, count) for count in (1, 2, 64)]
    assert sizes == [256, 125, 30]
    assert threads.task_size(130, 30, 256, 2) == 65  # a third task would run alone


WEIBULL = aj.Model(aj.Weibull())
STEP = aj.step_stress(20, [1], censoring=aj.TypeII(18))
SCALES = {"scale_1": 2, "scale_2": 1}


@pytest.mark.parametrize(
    "job",
    [
        (GAMMA, THESIS_PLAN, THESIS_TRUTH),
        pytest.param(
            (WEIBULL, aj.constant_stress([9, 9], censoring=aj.TypeI(3)), {"shape": 2} | SCALES),
            marks=pytest.mark.slow,
        ),
        pytest.param(
            (
                aj.CompetingRisks({"a": WEIBULL, "b": WEIBULL}),
                STEP,
                {f"{cause}_{k}": x for cause in "ab" for k, x in ({"shape": 2} | SCALES).items()},
            ),
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_study_compiles_its_climb_beside_its_other_stages_and_nothing_twice(job, monkeypatch):
    compile_, in_threads = Compiled._compile, []

    def noting(self, arguments):
        in_threads.append(threading.get_ident())
        return compile_(self, arguments)

    def first_study(threads):
        monkeypatch.setenv("ALT_JAX_THREADS", threads)
        monkeypatch.setattr(chunks, "_kernel", functools.cache(chunks._kernel.__wrapped__))
        in_threads.clear()
        return aj.study(*job, replications=5, seed=0).estimates(), list(in_threads)

    monkeypatch.setattr(Compiled, "_compile", noting)
    (expected, alone), (found, beside) = map(first_study, "12")
    assert_frame_equal(found, expected, check_exact=True)
    assert len(beside) == len(alone)
    assert len(set(beside)) > len(set(alone))


def test_resamples_give_the_same_ends_whichever_other_methods_are_asked_for():
    # Only a study of these two has the device take its resamples out of logarithms.
    methods, targets = ["normal", "percentile"], ["shape", "scale_1"]
    options = {"replications": 4, "resamples": 50, "seed": 0, "targets": targets}
    few, more = (
        aj.study(GAMMA, THESIS_PLAN, THESIS_TRUTH, methods=x, **options).intervals()
        for x in (methods, [*methods, "student-log"])
    )
    assert_frame_equal(few, more[more.method.isin(methods)].reset_index(drop=True), rtol=1e-13)


def test_a_target_that_is_fixed_is_always_covered():
    shapes = np.linspace(1.1, 3, 200)
    with jax.enable_x64(True):
        differ = np.asarray(jax.numpy.exp(np.log(shapes))) != np.exp(np.log(shapes))
    shape = float(shapes[differ.argmax()])  # one that the two exponentials round apart, if any
    options = {"fixed": {"shape": shape}, "targets": ["shape"], "methods": ["percentile"]}
    truth = THESIS_TRUTH | {"shape": shape}
    result = aj.study(GAMMA, THESIS_PLAN, truth, replications=4, resamples=40, seed=0, **options)
    assert result.coverage().coverage.tolist() == [1.0]
