"""Degradation works with the rest of the library."""

import dataclasses
import pickle
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import alt_jax as aj
from tests.cases import SIGMAS
from tests.degradation import oracle
from tests.degradation.cases import CASES, LEVELS, PLAN, TIMES, falling, fitted

pytestmark = pytest.mark.slow

B10 = {"B10": aj.Quantile(0.1, 0)}
MODEL, _, TRUTH = CASES["gamma"]
STORED = Path(__file__).parents[1] / "data" / "degradation_v1"


def test_calibrated_bounds_cover_and_a_study_is_stored_and_drawn_again(tmp_path):
    options = {"methods": ["profile", "calibrated"], "levels": [0.8], "targets": B10, "seed": 0}
    study = aj.study(MODEL, PLAN, TRUTH, replications=300, resamples=39, store=tmp_path, **options)
    assert_allclose(study.coverage().coverage, 0.8, atol=SIGMAS * np.sqrt(0.8 * 0.2 / 300))
    loaded = aj.load_study(tmp_path)
    assert_frame_equal(loaded.intervals(), study.intervals())
    again = aj.fit(MODEL, loaded.data(7)).intervals(targets=B10, level=0.8)
    row = study.intervals().query("replicate == 7 and method == 'profile'")
    assert_allclose(again[["lower", "upper"]], row[["lower", "upper"]], rtol=1e-4)


def test_the_bootstrap_and_the_posterior_agree_with_the_profile_and_survive_pickling():
    fit = fitted("gamma")
    profile = np.log(fit.intervals(targets=B10).to_numpy()[0, 1:])
    posterior = aj.posterior(MODEL, fit.data, {}, seed=0)
    for result in fit.bootstrap(999, seed=0), posterior:
        table = result.intervals(targets=B10)
        assert_allclose(np.log(table[["lower", "upper"]])[:1], [profile], atol=np.ptp(profile) / 6)
        assert "times as far out as the last reading" in " ".join(table.attrs["notes"])
        assert_frame_equal(pickle.loads(pickle.dumps(result)).intervals(targets=B10), table)
    assert_allclose(posterior.predict(), fit.predict(resamples=3999), rtol=0.06)


def test_what_was_stored_opens():
    kept = pickle.loads((STORED / "results.pickle").read_bytes())
    fit = fitted("gamma")
    assert_frame_equal(kept["fit"].data.to_frame(), fit.data.to_frame())
    assert_frame_equal(kept["samples"][0].to_frame(), fit.data.to_frame())
    assert_frame_equal(kept["fit"].intervals(targets=B10), fit.intervals(targets=B10))
    assert_frame_equal(kept["bootstrap"].estimates(), fit.bootstrap(5, seed=0).estimates())
    assert kept["models"] == [model for model, *_ in CASES.values()]
    study = aj.study(MODEL, PLAN, TRUTH, replications=4, seed=0)
    assert_frame_equal(aj.load_study(STORED / "store").estimates(), study.estimates())


@pytest.mark.parametrize("name", ["paths", "wiener with all", "inverse gaussian"])
def test_each_units_bounds_hold_the_time_at_which_it_goes_on_to_meet_the_limit(name):
    """Units are read for long, and only their first readings are used. The truth is known."""
    (model, _, truth), later = CASES[name], np.arange(52, 400, 2.0)
    plan = aj.constant_stress(640, [1.4], aj.Inspections([*TIMES, *later]))
    whole = aj.simulate(model, plan, truth, 1, seed=0)[0].to_frame()
    early = whole[whole.time <= TIMES[-1]]
    readings = aj.Readings(early.time, early.value, unit=early.unit, stress=1.4)
    fit = aj.fit(model, readings, fixed=truth)
    table = fit.predict(level=0.6, resamples=199)
    paths = whole.value.to_numpy().reshape(640, -1)
    if name == "paths":  # so many readings leave no doubt of a unit's own path
        usual = oracle.exposure(truth, 1.4, whole.time[: paths.shape[1]]) ** truth["exponent"]
        paths = 100 - np.outer((100 - paths) @ usual / (usual @ usual), usual)
    past = np.c_[paths <= 70, np.ones(640)].argmax(axis=1)
    # Half-way between two readings. An error of reading hastens this by about as much as the
    # crossings that fall between readings delay it.
    met = np.array([*TIMES, *later, np.inf])[past] - 1
    below = [(met < table[column]).mean() for column in ("lower", "estimate", "upper")]
    assert_allclose(below, [0.2, 0.5, 0.8], atol=SIGMAS * np.sqrt(0.25 / 640))


@pytest.mark.parametrize("name", CASES)
def test_residuals_are_about_standard_normal(name):
    fit = fitted(name)
    table = fit.residuals()
    (start, limit), p = oracle.ends(fit.model, fit.params), fit.params
    wear = (table.time * np.exp(-p["a"] + p["b"] * table.stress)) ** p["exponent"]
    usual = start + (limit - start) * wear
    assert_allclose(table.fitted, np.exp(usual) if fit.model.log else usual)
    assert stats.kstest(table.residual, "norm").pvalue > 1e-3
    assert np.corrcoef(table.residual, table.value - table.fitted)[0, 1] > 0.1


def test_compare_finds_the_process_and_says_why_one_has_no_fit():
    models = [CASES[name][0] for name in ("gamma", "wiener", "paths")]
    table = aj.compare(fitted("paths").data, models)
    assert table.index[0] == "Paths(Lognormal)"
    assert table.aic.iloc[0] == fitted("paths").aic
    assert aj.compare(fitted("wiener").data, models).index[0] == "WienerProcess"
    readings = fitted("gamma").data
    fallen = np.where(np.arange(len(readings)) == 5, 100, readings.value)
    table = aj.compare(dataclasses.replace(readings, value=fallen), models)
    assert "every reading is nearer the limit" in table.status["GammaProcess"]


@pytest.mark.parametrize("name", ["gamma", "inverse gaussian"])
def test_pure_functions_fit_as_the_rest_does_and_have_true_derivatives(name, x64):
    (model, plan, truth), size = CASES[name], 4000
    test, keys = aj.pure(model, plan), jax.random.split(jax.random.key(0), size)
    if name == "gamma":
        sample = test.simulate(keys[0], truth)
        fit = aj.fit(model, test.data(sample))
        assert jax.tree.map(float, test.fit(sample).params) == pytest.approx(fit.params, rel=1e-6)
        assert test.log_likelihood(fit.params, sample) == pytest.approx(fit.log_likelihood)

    # The last wear has the mean M and the variance M/shape.
    (start, limit), usual = oracle.ends(model, truth), oracle.exposure(truth, 2, [50])[0] ** 0.8

    def square(shape, key):
        value = test.simulate(key, truth | {"shape": shape}).value[-1, -1]
        return (
            ((jax.numpy.log(value) if model.log else value) - start) / (limit - start) - usual
        ) ** 2

    slopes = np.asarray(jax.jit(jax.vmap(jax.grad(square), (None, 0)))(5.0, keys))
    assert slopes.mean() == pytest.approx(-usual / 25, abs=SIGMAS * slopes.std() / np.sqrt(size))


def test_planning_matches_the_closed_form_of_a_wiener_process():
    """With the exponent and sigma known, a unit's information on ln scale is (e·D·M/sigma)²/t^e."""
    model, _, truth = CASES["wiener"]
    known = {"exponent": 0.8, "sigma": 0.4}

    def variance(levels, sizes):
        wear = np.array([oracle.exposure(truth, x, [50])[0] ** 0.8 for x in levels])
        weights, design = sizes * (0.8 * 30 * wear / 0.4) ** 2 / 50**0.8, np.vander(levels, 2)
        return np.linalg.inv(design.T * weights @ design)[1, 1]  # of `a`

    found = aj.assess_plan(model, PLAN, truth, targets=["a"], fixed=known)
    error = found.targets.loc["a"]
    expected = np.sqrt(variance(LEVELS, np.array([6, 5, 5])))
    assert error.std_error == pytest.approx(expected, abs=SIGMAS * error.std_error_mcse)
    assert (found.levels.units.tolist(), found.groups.readings.tolist()) == (
        [6, 5, 5],
        [24, 20, 20],
    )

    plan = aj.sample_size(model, PLAN, truth, "a", half_width=0.1, fixed=known)
    assert plan.n == pytest.approx(16 * (1.96 * expected / 0.1) ** 2, rel=0.05)

    two = aj.constant_stress(20, [1.5, 2], aj.Inspections(TIMES))
    options = {"vary": ["levels", "allocation"], "bounds": (0, 2), "fixed": known}
    best = aj.optimal_plan(model, two, truth, criterion="a", **options)
    grid = [
        variance([x, 2], np.array([n, 40 - n])) for x in np.arange(0, 2, 0.02) for n in range(1, 40)
    ]
    levels, sizes = zip(*((x.stress, x.n) for x in best.plan.groups), strict=True)
    assert variance(levels, np.array(sizes)) < 1.02 * min(grid)
    assert pickle.loads(pickle.dumps(best)).plan == best.plan


def test_a_users_family_a_formula_and_a_ramp_give_what_their_built_in_twins_do():
    class Typed(aj.Distribution):
        parameters = ("sigma", "scale")

        def log_survival(self, time, sigma, scale):
            return jax.scipy.special.log_ndtr(-jax.numpy.log(time / scale) / sigma)

    fit = fitted("paths")
    frame = fit.data.to_frame()
    readings = aj.Readings(frame.time, frame.value, unit=frame.unit, stress={"x": frame.stress})
    model = aj.Degradation(aj.Paths(Typed()), aj.Formula("I(-x)"), limit=70, start=100)
    assert_allclose([*aj.fit(model, readings).params.values()], [*fit.params.values()], rtol=1e-5)

    # Under this law, a ramp from 1 at the rate 0.02 has the exposure 50·(e^(0.02·t) − 1)·e^(1 − a).
    truth = TRUTH | {"exponent": 1}
    ramped = aj.Readings([10, 30], [99, 95], unit=1, stress=aj.Ramp(1, 0.02))
    steady = aj.Readings(50 * np.expm1([0.2, 0.6]), [99, 95], unit=1, stress=1)
    assert aj.log_likelihood(falling(aj.GammaProcess()), ramped)(truth) == pytest.approx(
        oracle.log_likelihood(MODEL, truth, oracle.units_of(MODEL, steady)), abs=1e-7
    )
