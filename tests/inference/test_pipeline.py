"""Estimators and interval methods are parts that plug in."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import alt_jax as aj
from alt_jax.engine.chunks import Chunk
from alt_jax.inference.estimators.procedure import Procedure
from alt_jax.inference.intervals import methods
from alt_jax.inference.solvers.external import Optimiser
from alt_jax.inference.solvers.maximum_likelihood import Newton
from alt_jax.studies.analysis import Analysis
from alt_jax.studies.running.scenario import Scenario
from tests.cases import GAMMA, THESIS_PLAN, THESIS_TRUTH

EXPONENTIAL, PLAN = aj.Model(aj.Exponential()), aj.constant_stress(10)


@pytest.mark.slow
@pytest.mark.parametrize("fitter", [Newton(), Optimiser("bfgs")], ids=repr)
def test_a_study_and_its_bootstrap_take_any_fitter(fitter, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Procedure, "fitter", lambda *_, **__: fitter)
        analysis = Analysis(EXPONENTIAL, None, None, ("percentile",), (0.9,), 19)
        found = Scenario("", EXPONENTIAL, PLAN, {"scale": 2}, analysis, 0).run(range(3))
    samples = aj.simulate(EXPONENTIAL, PLAN, {"scale": 2}, 3, seed=0)
    assert_allclose(found.estimate[0], [data.time.mean() for data in samples], rtol=1e-5)
    stars = aj.fit(EXPONENTIAL, samples[0]).bootstrap(19, seed=0).params["scale"]
    assert_allclose(found.ends[0, 0, 0, :, 0], [stars.min(), stars.max()], rtol=1e-5)


def test_a_new_interval_method_serves_fits_and_studies(monkeypatch):
    def halves(fitted, confidence):
        return np.stack([target.natural().value * [[0.5], [2]] for target in fitted.values])

    monkeypatch.setitem(methods.LIKELIHOOD_METHODS, "halves", halves)
    result = aj.study(EXPONENTIAL, PLAN, {"scale": 2}, replications=1, methods="halves", seed=0)
    estimate, *ends = aj.fit(EXPONENTIAL, result.data(0)).intervals("halves").loc["scale"]
    assert_allclose(
        [ends, result.intervals().iloc[0, -2:].tolist()], [[estimate / 2, estimate * 2]] * 2
    )


def test_samples_stay_on_the_device_from_seeds_to_estimates(monkeypatch):
    run, seen = Chunk.run, []

    def noting(chunk, function, static, *arguments):
        if chunk.used == 999:
            given = *arguments, *arguments[0][:1]  # a search has its sample first among its data
            seen.extend(x.failures.time for x in given if hasattr(x, "survivors"))
        return run(chunk, function, static, *arguments)

    monkeypatch.setattr(Chunk, "run", noting)
    aj.study(GAMMA, THESIS_PLAN, THESIS_TRUTH, replications=1, resamples=999, seed=0)
    assert len(seen) == 2  # for counting and for fitting
    assert seen[0] is seen[1]
    assert not isinstance(seen[0], np.ndarray)
