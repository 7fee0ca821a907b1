import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import alt_jax as aj
from tests import oracle
from tests.cases import FAMILIES, FAMILY_NAMES, GAMMA, THESIS_PLAN, THESIS_TRUTH, Lomax, thesis_data

WEIBULL = aj.Model(aj.Weibull())
LINEAR = aj.Model(aj.LinearFailureRate())


def test_exponential_steps_have_a_closed_form():
    data = aj.step_stress(6, [2, 3], censoring=aj.TypeI(5)).observe([0.5, 2, 2.5, 4, 5])
    fit = aj.fit(aj.Model(aj.Exponential()), data)
    # Time on test over failures. The failures at 2 and at 5 belong to the steps that end there.
    expected = {"scale_1": 10.5 / 2, "scale_2": 3.5 / 1, "scale_3": 5 / 2}
    assert fit.params == pytest.approx(expected, rel=1e-12)
    assert_allclose(fit.covariance, np.diag([5.25**2 / 2, 3.5**2, 2.5**2 / 2]), atol=1e-10)
    assert fit.aic == pytest.approx(6 - 2 * fit.log_likelihood)
    assert fit.bic == pytest.approx(3 * np.log(6) - 2 * fit.log_likelihood)


def test_twenty_steps():
    model, plan = aj.Model(aj.Exponential()), aj.step_stress(400, np.arange(1, 20) / 10)
    times = np.random.default_rng(0).exponential(size=400)
    edges = np.append(np.arange(20) / 10, np.inf)
    on_test = np.clip(times[:, None] - edges[:-1], 0, np.diff(edges)).sum(axis=0)
    found = list(aj.fit(model, plan.observe(times)).params.values())
    assert_allclose(found, on_test / np.histogram(times, edges)[0], rtol=1e-10)


@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_the_unit_of_time_does_not_matter(unit):
    plan = aj.step_stress(40, [4 * unit], censoring=aj.TypeII(30))
    fit = aj.fit(GAMMA, plan.observe(aj.datasets.paper_sample("gamma-2.5")[:30] * unit))
    assert_allclose(
        fit.intervals().to_numpy() / [[1], [unit], [unit]],
        aj.fit(GAMMA, thesis_data()).intervals(),
        rtol=1e-7,
    )


@pytest.mark.parametrize(
    "start", [{"shape": 500}, {"shape": 0.01, "scale_1": 1e-9, "scale_2": 1e9}]
)
def test_a_wild_start_reaches_the_same_maximum(start):
    assert aj.fit(GAMMA, thesis_data(), start=start).params == pytest.approx(
        aj.fit(GAMMA, thesis_data()).params
    )


@pytest.mark.slow
def test_gamma_with_shape_fixed_at_one_is_exponential():
    fit = aj.fit(GAMMA, thesis_data(), fixed={"shape": 1})
    exponential = aj.fit(aj.Model(aj.Exponential()), thesis_data())
    assert fit.params == pytest.approx({"shape": 1} | exponential.params)
    assert fit.std_errors == pytest.approx({"shape": 0} | exponential.std_errors)
    assert fit.aic == pytest.approx(exponential.aic)
    assert list(fit.intervals().index) == ["scale_1", "scale_2"]
    assert (fit.bootstrap(50, seed=0).params["shape"] == 1).all()


@pytest.mark.parametrize("table", [dict, pd.Series])
@pytest.mark.parametrize("name", ["a", "activation_energy"])
def test_a_link_parameter_can_be_fixed(name, table):
    model, data = aj.Model(aj.Lognormal(), aj.Arrhenius("C")), aj.datasets.motorettes()
    fit = aj.fit(model, data)
    for end in fit.intervals().loc[name, ["lower", "upper"]]:
        held = aj.fit(model, data, fixed=table({name: end}))
        assert held.params[name] == end
        assert held.log_likelihood == pytest.approx(oracle.log_likelihood(model, data)(held.params))
        assert 2 * (fit.log_likelihood - held.log_likelihood) == pytest.approx(3.841459, abs=1e-4)


def test_a_users_distribution_fits_and_matches_the_oracle():
    model = aj.Model(Lomax(), aj.LogLinear())
    # Uncensored: a sample that lacks the heavy tail may have no finite maximum.
    plan, truth = aj.step_stress(200, [1], [1, 2]), {"shape": 0.9, "a": 2, "b": 1}
    data = aj.simulate(model, plan, truth, 1, seed=0)[0]
    fit = aj.fit(model, data)
    assert fit.params == pytest.approx(oracle.maximize(model, data, truth)[0], rel=1e-5)
    assert_allclose(
        fit.covariance,
        np.linalg.inv(-oracle.hessian(oracle.log_likelihood(model, data), fit.params)),
        rtol=1e-4,
    )


@pytest.mark.slow
@pytest.mark.parametrize(("family", "params"), FAMILIES, ids=FAMILY_NAMES)
def test_the_covariance_under_steps_inverts_the_oracles_hessian(family, params):
    model = aj.Model(
        family, aj.AccelerationFactor() if family == LINEAR.distribution else aj.Free()
    )
    shares = (np.arange(60) + 0.5) / 60
    data = aj.step_stress(60, [1], censoring=aj.TypeII(55)).observe(
        family.quantile(shares[:55], **params)
    )
    fit = aj.fit(model, data)
    information = -oracle.hessian(oracle.log_likelihood(model, data), fit.params)
    assert_allclose(np.linalg.inv(fit.covariance), information, atol=1e-5 * information.max())


def test_a_users_distribution_with_a_rate_equals_the_built_in_one():
    class Lindley(aj.Distribution):
        parameters, rate = ("theta",), "theta"

        def log_survival(self, time, theta):
            return jax.numpy.log1p(time * theta / (1 + theta)) - theta * time

    data = aj.step_stress(60, [1]).observe(np.random.default_rng(0).exponential(size=60))
    found, built_in = (aj.fit(aj.Model(family), data) for family in (Lindley(), aj.Lindley()))
    assert found.params == pytest.approx(built_in.params, rel=1e-9)
    assert_allclose(found.covariance, built_in.covariance, rtol=1e-8)


def test_a_users_distribution_with_a_real_parameter_and_no_scale():
    class LogGumbel(aj.Distribution):
        parameters = ("mu", "sigma")
        real = ("mu",)

        def log_survival(self, time, mu, sigma):
            return -jax.numpy.exp((jax.numpy.log(time) - mu) / sigma)

    data = aj.Data([0.016, 0.034, 0.053, 0.075, 0.093])
    found, weibull = aj.fit(aj.Model(LogGumbel()), data).params, aj.fit(WEIBULL, data).params
    assert found == pytest.approx({"mu": np.log(weibull["scale"]), "sigma": 1 / weibull["shape"]})


def test_linear_failure_rate_boundaries():
    falling = aj.fit(LINEAR, aj.Data([0.01, 0.02, 0.1, 0.3, 2.0, 9.0]))
    assert falling.status == "boundary"
    assert falling.params == {"alpha": pytest.approx(6 / 11.43), "theta": 0}
    assert np.isnan(falling.std_errors["theta"])
    low, high = falling.intervals().loc["theta", ["lower", "upper"]]
    assert low == 0
    drop = (
        falling.log_likelihood - aj.fit(LINEAR, falling.data, fixed={"theta": high}).log_likelihood
    )
    assert 2 * drop == pytest.approx(3.841459, abs=1e-4)
    with pytest.raises(aj.EstimationError, match="boundary"):
        falling.intervals("wald")

    times = np.array([4.0, 4.5, 5, 5.5, 6]) * 1e6
    rising = aj.fit(LINEAR, aj.Data(times))
    theta = pytest.approx(10 / (times**2).sum(), rel=1e-12, abs=0)
    assert rising.params == {"alpha": 0, "theta": theta}


def test_a_step_with_no_failure_is_named():
    data = aj.step_stress(5, [4, 6], censoring=aj.TypeI(9)).observe([1, 2, 7])
    with pytest.raises(aj.EstimationError, match="no failure in step 2"):
        aj.fit(GAMMA, data)


@pytest.mark.parametrize("family", [aj.Weibull(), aj.Gamma(), aj.Lognormal()], ids=repr)
@pytest.mark.parametrize(
    "data",
    [aj.Data([1, 2, 3], [0, 0, 1]), aj.Data([5, 5, 5]), aj.Data([1, 2], [0, 0])],
    ids=["last fails", "all tied", "none fails"],
)
def test_no_finite_maximum(family, data):
    with pytest.raises(aj.EstimationError, match="no finite maximum"):
        aj.fit(aj.Model(family), data)


@pytest.mark.slow
def test_log_likelihood_is_a_jax_function(x64):
    fit, function = aj.fit(GAMMA, thesis_data()), aj.log_likelihood(GAMMA, thesis_data())
    slopes, curvature = jax.jit(lambda p: (jax.grad(function)(p), jax.hessian(function)(p)))(
        fit.params
    )
    assert_allclose(list(slopes.values()), 0, atol=1e-10)
    information = -np.array([[curvature[i][j] for j in fit.params] for i in fit.params])
    assert_allclose(np.linalg.inv(information), fit.covariance, rtol=1e-9)
    many = {name: np.full(3, value) for name, value in fit.params.items()}
    assert_allclose(jax.vmap(function)(many), fit.log_likelihood)


def test_log_likelihood_never_rounds_to_single_precision():
    function = aj.log_likelihood(GAMMA, thesis_data())
    assert function(THESIS_TRUTH) == pytest.approx(
        oracle.log_likelihood(GAMMA, thesis_data())(THESIS_TRUTH), rel=1e-13
    )
    with pytest.raises(aj.InputError, match="x64"):
        jax.jit(function)(THESIS_TRUTH)
    with pytest.raises(aj.InputError, match="lacks scale_2"):
        function({"shape": 1, "scale_1": 1})


def test_results_are_the_same_whatever_the_users_jax_settings():
    def results():
        fit = aj.fit(GAMMA, aj.simulate(GAMMA, THESIS_PLAN, THESIS_TRUTH, 1, seed=5)[0])
        return fit.intervals().to_numpy(), fit.bootstrap(99, seed=0).intervals().to_numpy()

    plain = results()
    with jax.enable_x64(True), jax.numpy_rank_promotion("raise"), jax.default_prng_impl("rbg"):
        np.testing.assert_array_equal(results(), plain)


def test_a_second_fit_of_about_the_same_size_compiles_nothing(compilations):
    aj.fit(GAMMA, thesis_data()).intervals()
    compilations.clear()
    other = aj.step_stress(47, [3], censoring=aj.TypeI(9)).observe(
        aj.datasets.paper_sample("gamma-3.5")
    )
    aj.fit(GAMMA, other).intervals()
    assert not compilations


def test_results_pickle_and_cannot_be_changed():
    fit = aj.fit(GAMMA, thesis_data())
    copy = pickle.loads(pickle.dumps(fit))
    assert (copy.model, copy.data.plan, copy.params) == (GAMMA, THESIS_PLAN, fit.params)
    assert copy.intervals().equals(fit.intervals())
    fit.params["shape"] = 0
    assert fit.params == copy.params
    with pytest.raises(AttributeError):
        fit.model = WEIBULL
    with pytest.raises(ValueError, match="read-only"):
        copy.data.time[0] = 0


class TestBatch:
    def test_equals_the_scipy_oracle(self):
        samples = aj.simulate(GAMMA, THESIS_PLAN, THESIS_TRUTH, 5000, seed=0)
        fits = aj.fit_batch(GAMMA, samples)
        for i in [*range(8), 4999, fits.evaluations.argmax()]:
            params, value = oracle.maximize(GAMMA, samples[i], THESIS_TRUTH)
            errors = np.sqrt(
                np.diag(
                    np.linalg.inv(-oracle.hessian(oracle.log_likelihood(GAMMA, samples[i]), params))
                )
            )
            assert_allclose([x[i] for x in fits.params.values()], list(params.values()), rtol=1e-5)
            assert_allclose([x[i] for x in fits.std_errors.values()], errors, rtol=1e-3)
            assert fits.log_likelihood[i] == pytest.approx(value, abs=1e-8)

    def test_counts_samples_with_an_empty_step(self):
        samples = aj.simulate(
            GAMMA, aj.step_stress(10, [1.5], censoring=aj.TypeII(8)), THESIS_TRUTH, 200, seed=0
        )
        fits, empty = (
            aj.fit_batch(GAMMA, samples),
            np.array([data.time.min() > 1.5 for data in samples]),
        )
        assert 0 < empty.sum() < 200
        assert (fits.status[empty] == "no failure at a level").all()
        assert (np.isnan(fits.params["shape"]) == ~fits.usable).all()
        assert fits.usable[~empty].all()

    def test_a_list_may_mix_sizes_and_change_times(self):
        other = aj.step_stress(35, [15], censoring=aj.TypeII(20)).observe(
            aj.datasets.paper_sample("gamma-2.8")[:20]
        )
        fits = aj.fit_batch(GAMMA, [thesis_data(), other])
        assert_allclose(fits.params["scale_1"], [2.0466, 30.6617], rtol=1e-5)

    def test_a_sample_does_not_depend_on_the_size_of_its_batch(self):
        few, many = (
            aj.simulate(GAMMA, THESIS_PLAN, THESIS_TRUTH, size, seed=7) for size in (3, 9000)
        )
        assert_allclose(few[2].time, many[2].time, rtol=1e-13)
        assert len({data.time[0] for data in many[::1000]}) == 9


@pytest.mark.slow
@pytest.mark.parametrize("family", [aj.Weibull(), aj.Exponential()], ids=str)
def test_the_path_for_steps_equals_the_general_one(family):
    """A second profile, whose only unit has no weight to speak of, turns the fast path off."""
    model, steps = aj.Model(family, aj.LogLinear()), aj.Steps([1, 2, 3, 4], [1, 2, 4, 3, 5])
    times = np.random.default_rng(0).uniform(0, 6, 30)
    fast = aj.fit(model, aj.Data(times, times < 5.5, stress=steps))
    rows = aj.Data([*times, 1e-200], [*(times < 5.5), 0], stress=[steps] * 30 + [1])
    general = aj.fit(model, rows)
    assert fast.params == pytest.approx(general.params, rel=1e-10)
    assert_allclose(fast.covariance, general.covariance, rtol=1e-9)
