"""Every tool, on a user's models whose answers are known."""

import pickle
import shutil
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import optimize, stats

import alt_jax as aj
from tests.cases import SIGMAS
from tests.custom import models
from tests.custom.models import Coin, Waits

TIMES, TOSSES = [1.0, 2.0, 3.0, 6.0], {"hits": 3, "of": 10}
FIXTURES = Path(__file__).parents[1] / "data" / "custom_v1"


@pytest.fixture(scope="module")
def fit():
    return aj.fit(Waits(), TIMES)


def test_the_fit_and_its_summary(fit):
    assert_allclose([fit.params["mean"], fit.std_errors["mean"]], [3, 1.5])
    assert fit.aic == pytest.approx(2 - 2 * stats.expon(scale=3).logpdf(TIMES).sum())
    assert "Waits()" in repr(fit.summary()) and "BIC" not in repr(fit.summary())
    assert aj.log_likelihood(Waits(), TIMES)({"mean": 3}) == pytest.approx(fit.log_likelihood)


def test_targets_follow_from_log_survival(fit):
    targets = {
        "B10": aj.Quantile(0.1, 2),
        "B50": aj.Quantile(0.5, 3, age=4),
        "mean": aj.MeanLife(),
        "factor": aj.Acceleration(4, 1),
    }
    mean = fit.intervals().to_numpy()[0]
    expected = [-np.log(0.9) / 2 * mean, np.log(2) / 3 * mean, mean]
    assert_allclose(fit.intervals("profile", targets=targets)[:3], expected, rtol=1e-5)
    assert fit.intervals("wald", targets=targets).estimate["factor"] == pytest.approx(4)
    assert_allclose(
        fit.intervals(targets={"R": aj.Reliability(2)}).to_numpy()[0], np.exp(-2 / mean), 1e-5
    )


def test_calibrated_and_bootstrap_bounds_are_the_exact_ones(fit):
    resamples, tail = 9999, 0.05
    error = SIGMAS * np.sqrt(tail * (1 - tail) / resamples)
    bootstrap = fit.bootstrap(resamples, seed=0, plan=4).intervals(level=0.9)
    for table in fit.intervals("calibrated", level=0.9, resamples=resamples, plan=4), bootstrap:
        assert_allclose(stats.gamma(4).cdf(12 / table.to_numpy()[0, 1:]), [0.95, 0.05], atol=error)


def test_a_parameter_with_bounds():
    fit = aj.fit(Coin(), TOSSES)
    assert_allclose([fit.params["percent"], fit.std_errors["percent"]], [30, 100 * 0.021**0.5])

    def excess(p):
        return 2 * (fit.log_likelihood - 3 * np.log(p) - 7 * np.log1p(-p)) - stats.chi2(1).ppf(0.95)

    ends = [100 * optimize.brentq(excess, *x) for x in ((0.01, 0.3), (0.3, 0.99))]
    assert_allclose(fit.intervals().to_numpy()[0, 1:], ends, rtol=1e-5)
    logit = np.log(3 / 7) + stats.norm.ppf([0.025, 0.975]) / 2.1**0.5
    assert_allclose(fit.intervals("wald-log").to_numpy()[0, 1:], 100 / (1 + np.exp(-logit)))
    assert fit.intervals(side="lower").upper["percent"] == 100
    assert aj.expected_covariance(Coin(), 10, {"percent": 30}).iloc[0, 0] == pytest.approx(210)
    with pytest.raises(aj.InputError, match="between 0 and 100"):
        aj.fit(Coin(), TOSSES, start={"percent": 100})


@pytest.mark.parametrize(
    ("prior", "exact"),
    [
        ({}, stats.beta(4, 8)),
        ({"percent": stats.beta(2, 3, scale=100)}, stats.beta(5, 10)),
        (lambda p: jnp.log(p["percent"]), stats.beta(5, 8)),
    ],
    ids=["flat", "beta", "function"],
)
def test_the_posterior_of_a_parameter_with_bounds(prior, exact):
    row = aj.posterior(Coin(), TOSSES, prior).summary().parameters.iloc[0]
    assert row.estimate == pytest.approx(100 * exact.mean(), abs=SIGMAS * row.mc_error)


def test_a_bound_with_no_hit_is_clopper_and_pearsons():
    resamples = 9999
    with pytest.raises(aj.EstimationError, match="no finite maximum"):
        aj.fit(Coin(), none := {"hits": 0, "of": 10})
    table = aj.bounds(Coin(), none, ["percent"], side="upper", plan=10, resamples=resamples)
    assert table.estimate["percent"] == table.lower["percent"] == 0
    chance = (1 - table.upper["percent"] / 100) ** 10
    assert chance == pytest.approx(0.05, abs=SIGMAS * np.sqrt(0.05 * 0.95 / resamples))


def test_batches_solvers_and_estimators_agree():
    samples = aj.simulate(Waits(), 4, {"mean": 2}, 70, seed=0)
    means = [sample.mean() for sample in samples]
    assert_allclose(aj.simulate(Waits(), 4, {"mean": 2}, 3, seed=0)[2], samples[2])
    assert_allclose(aj.fit_batch(Waits(), samples).params["mean"], means)
    assert_allclose(aj.fit_batch(Waits(), list(samples)).params["mean"], means)
    assert_allclose(aj.fit_batch(Waits(), samples, solver="lbfgs").params["mean"], means, 1e-5)
    middle = aj.fit_batch(Waits(), samples, estimator=lambda x: {"mean": np.median(x)})
    assert_allclose(middle.params["mean"], [np.median(sample) for sample in samples])


def test_a_study_has_the_exact_coverage_and_its_plots():
    estimators = {"ML": aj.MaximumLikelihood(), "flat": aj.Bayes({}, "absolute", draws=1000)}
    options = {"methods": ["calibrated", "student-log", "credible"], "estimators": estimators}
    study = aj.study(Waits(), 4, {"mean": 2}, replications=500, resamples=39, seed=0, **options)
    assert_allclose(study.coverage().coverage, 0.95, atol=SIGMAS * np.sqrt(0.95 * 0.05 / 500))
    assert study.data(7).mean() == pytest.approx(study.estimates().estimate[7])
    assert study.failures().empty and not study.durations().timed.any()
    assert aj.plots.coverage(study).figure is not None
    assert "calibrated" in repr(study.wide())


def test_pure_functions_and_their_derivatives(x64):
    test = aj.pure(Waits(), 4)

    def estimate(mean, key):
        return test.fit(test.simulate(key, {"mean": mean})).params["mean"]

    keys = jax.random.split(jax.random.key(0), 9)
    means, slopes = jax.jit(jax.vmap(jax.value_and_grad(estimate), (None, 0)))(2.0, keys)
    assert_allclose(means[0], test.data(test.simulate(keys[0], {"mean": 2})).mean())
    assert_allclose(slopes, means / 2)


def test_a_pure_test_and_a_matrix_product_are_building_blocks():
    test = aj.pure(aj.Model(aj.Exponential()), aj.constant_stress(6, censoring=aj.TypeII(4)))

    class Wrapped(aj.CustomModel):
        parameters = ("rate",)

        def simulate(self, key, params, plan):
            return test.simulate(key, {"scale": 1 / params["rate"]})

        def log_likelihood(self, params, sample):
            one = (jnp.ones((2, 2)) * params["rate"]) @ jnp.array([0.5, 0.5])
            return test.log_likelihood({"scale": 1 / one[0]}, sample)

    samples = aj.simulate(Wrapped(), None, {"rate": 2}, 3, seed=0)
    on_test = [sum(x.time @ x.count for x in sample[:2]) for sample in samples]
    assert_allclose(aj.fit_batch(Wrapped(), samples).params["rate"], 4 / np.array(on_test))


def test_compare_ranks_custom_models():
    class Normal(aj.CustomModel):
        parameters, real = ("mean", "sd"), ("mean",)

        def log_likelihood(self, params, sample):
            return jax.scipy.stats.norm.logpdf(sample, *params.values()).sum()

    table = aj.compare(TIMES, [Normal(), Waits()])
    normal = stats.norm(3, np.std(TIMES)).logpdf(TIMES).sum()
    assert list(table.index) == ["Waits", "Normal"]
    assert table.log_likelihood["Normal"] == pytest.approx(normal)
    assert "no BIC" in repr(table)


def test_a_store_resumes_and_refuses_changed_code(tmp_path, monkeypatch):
    store = shutil.copytree(FIXTURES / "store", tmp_path / "store")
    assert_frame_equal(aj.load_study(store).intervals(), models.study().intervals())
    assert_frame_equal(models.study(store, 5).intervals(), models.study(None, 5).intervals())
    with pytest.raises(aj.InputError, match="your own Waits"):
        aj.load_study(store).data(0, "n=4")
    monkeypatch.setattr(Waits, "log_survival", lambda self, time, params, stress: -time)
    with pytest.raises(aj.InputError, match=r"model\.log_survival gives other values"):
        models.study(store)


def test_pickles_open_whole():
    now, stored = models.results(), pickle.loads((FIXTURES / "results.pickle").read_bytes())
    for opened in stored, pickle.loads(pickle.dumps(now)):
        for name in "fit", "bootstrap", "posterior":
            assert_frame_equal(opened[name].intervals(level=0.8), now[name].intervals(level=0.8))
        assert list(opened["samples"]) == list(now["samples"])
        assert_allclose(opened["fits"].std_errors["percent"], now["fits"].std_errors["percent"])
        assert_allclose(opened["study"].data(1, "n=6"), now["study"].data(1, "n=6"))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["processes", "dask"])
def test_workers_give_the_same_numbers(kind):
    from distributed import Client

    job, options = (Coin(), 20, {"percent": 30}), {"replications": 50, "seed": 0}
    if kind == "dask":
        executor = Client(processes=False, dashboard_address=None, n_workers=1)
    else:
        executor = ProcessPoolExecutor(1, get_context("spawn"))
    with executor:
        found = aj.study(*job, executor=executor, **options)
    assert_frame_equal(found.intervals(), aj.study(*job, **options).intervals())
