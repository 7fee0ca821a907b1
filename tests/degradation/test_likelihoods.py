"""Each process's likelihood, sampler and life, against the SciPy oracle."""

import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import alt_jax as aj
from alt_jax.engine.chunks import Chunk, Tiling
from alt_jax.engine.lanes import Shared
from alt_jax.inference.simulation import Simulation
from alt_jax.inference.targets.estimands import Estimands
from alt_jax.results.fit import solution_of
from tests.cases import SIGMAS
from tests.degradation import oracle
from tests.degradation.cases import CASES, LINE, TIMES, falling, fitted

QUICK = ("gamma", "destructive")
each_case = pytest.mark.parametrize(
    "name", [x if x in QUICK else pytest.param(x, marks=pytest.mark.slow) for x in CASES]
)


def oracles(model, readings, params):
    return oracle.log_likelihood(model, params, oracle.units_of(model, readings))


@each_case
def test_the_fit_is_the_oracles_maximum(name):
    fit = fitted(name)
    units = oracle.units_of(fit.model, fit.data)
    assert fit.log_likelihood == pytest.approx(oracles(fit.model, fit.data, fit.params), abs=1e-7)
    # No move by a twentieth of a standard error gains, and each loses what the covariance says.
    covariance = fit.covariance.dropna(how="all").dropna(axis=1)
    for move in np.linalg.cholesky(covariance).T / 20:
        falls = []
        for side in -1, 1:
            moved = zip(covariance.index, side * move, strict=True)
            params = fit.params | {k: fit.params[k] + x for k, x in moved}
            falls.append(fit.log_likelihood - oracle.log_likelihood(fit.model, params, units))
        assert min(falls) > 0
        assert sum(falls) == pytest.approx(1 / 400, rel=0.03)


@pytest.mark.parametrize("name", CASES)
def test_steps_uneven_times_and_missing_readings_in_any_order(name):
    (model, _, truth), random = CASES[name], np.random.default_rng(1)
    destructive, rows = name == "destructive", []
    for unit in range(5):
        stress = aj.Steps([12 + unit], [1.0, 2.0]) if unit % 2 else 1.5
        time = np.append(0, np.sort(random.uniform(1, 50, 2 + unit)))
        value = 100 - np.append(0, random.uniform(0.5, 3, 2 + unit).cumsum())
        value[2] = np.nan if unit == 3 else value[2]
        rows += [(t, x, unit, stress) for t, x in zip(time, value, strict=True)]
    time, value, unit, stress = zip(*(rows[k] for k in random.permutation(len(rows))), strict=True)
    options = {"exact": random.random(len(rows)) < 0.7} if destructive else {"unit": unit}
    readings = aj.Readings(time, value, stress=list(stress), **options)
    found = aj.log_likelihood(model, readings)(truth)
    assert found == pytest.approx(oracles(model, readings, truth), abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("family", [aj.Lognormal(), aj.Weibull(), aj.LogLogistic()], ids=repr)
def test_the_integral_over_a_life_holds_for_sharp_and_for_flat_readings(family):
    model, time = falling(aj.Paths(family)), np.array(TIMES, float)
    random, usual = np.random.default_rng(0), oracle.exposure(LINE, 1.5, time) ** 0.8
    for error in 1e-5, 0.05, 3, 10, 100:
        for spread in 0.01, 0.3, 1.0:
            own = {"sigma": spread} if family == aj.Lognormal() else {"shape": 1 / spread}
            params = LINE | own | {"error": error}
            paces = np.exp(spread * np.array([[-3], [0], [0.5], [2]]))
            value = 100 - 30 * usual * paces + error * random.normal(size=(4, len(time)))
            unit = np.arange(4).repeat(len(time))
            readings = aj.Readings(np.tile(time, 4), value.ravel(), unit=unit, stress=1.5)
            found = aj.log_likelihood(model, readings)(params | {"a": 4.5, "b": 0})
            assert found == pytest.approx(oracles(model, readings, params), abs=1e-5), params


def derivatives(likelihood, numbers, sample, point):
    return likelihood.expansion(numbers, sample)(point)


@each_case
def test_the_score_has_mean_zero_and_the_variance_of_the_information(name):
    simulation, size = Simulation(*CASES[name], seed=0), 2000
    chunk, problem = Chunk(simulation.tiling, size), simulation.problem
    sample, point, _ = simulation.draw(chunk, 0)
    found = chunk.run(derivatives, problem.likelihood, Shared(problem.numbers), sample, point)
    _, score, hessian = chunk.fetch(found)
    for terms in score, score**2 + np.einsum("iil->il", hessian):
        assert (np.abs(terms.mean(axis=1)) < SIGMAS * terms.std(axis=1) / np.sqrt(size)).all()


@each_case
def test_the_life_is_that_of_finely_simulated_paths(name):
    fit, size = fitted(name), 20_000
    stress = 1.2 if "wiener" in name else aj.Steps([40], [1.0, 1.5])
    quantiles = {f"B{p}": aj.Quantile(p / 100, stress) for p in (2, 10, 50, 90)}
    solution = solution_of(fit)
    times = np.exp(
        Estimands(solution.problem, quantiles).evaluate(solution.point, Tiling.few(1))[:, 0]
    )
    grid = np.union1d(np.linspace(0, times[-1], 120)[1:], times)
    random = np.random.default_rng(0)
    passed = oracle.first_passages(fit.model, fit.params, stress, grid, size, random)
    p = np.array([0.02, 0.1, 0.5, 0.9])
    errors = passed.mean(axis=0)[np.searchsorted(grid, times)] - p
    assert (np.abs(errors) < SIGMAS * np.sqrt(p * (1 - p) / size)).all()


@pytest.mark.slow
def test_a_wiener_life_is_inverse_gaussian_in_the_power_of_time():
    fit = fitted("wiener")
    p = fit.params
    mean = np.exp(p["a"] - p["b"]) ** p["exponent"]
    life = stats.invgauss(mean / (30 / p["sigma"]) ** 2, scale=(30 / p["sigma"]) ** 2)
    targets = {"R": aj.Reliability(100, 1), "mean": aj.MeanLife(1)}
    expected = (
        life.sf(100 ** p["exponent"]),
        life.expect(lambda x: x ** (1 / p["exponent"]), lb=mean / 4, ub=4 * mean),
    )
    assert_allclose(fit.intervals("wald", targets=targets).estimate, expected, rtol=1e-6)


@pytest.mark.slow
def test_profile_ends_lie_where_the_oracles_profile_has_fallen_enough():
    fit = fitted("gamma")
    units = oracle.units_of(fit.model, fit.data)
    for end in fit.intervals(targets={"B10": aj.Quantile(0.1, 0)}).to_numpy()[0, 1:]:

        def held(p, end=end):
            shape = p["shape"]
            wear = optimize.brentq(lambda m: stats.gamma.sf(shape, shape * m) - 0.1, 1e-9, 2)
            a = np.log(end) - np.log(wear) / p["exponent"]
            return oracle.log_likelihood(fit.model, p | {"a": a}, units)

        others = {name: x for name, x in fit.params.items() if name != "a"}
        drop = fit.log_likelihood - oracle.maximum(held, others)
        assert drop == pytest.approx(stats.chi2.ppf(0.95, 1) / 2, abs=1e-3)


@pytest.mark.slow
def test_a_spread_and_an_error_that_are_absent_end_at_zero():
    (full, plan, _), (plain, _, truth) = CASES["wiener with all"], CASES["wiener"]
    samples = aj.simulate(plain, plan, truth, 200, seed=0)
    fits = aj.fit_batch(full, samples)
    assert set(fits.status) == {"converged", "boundary"}
    zero = (fits.params["spread"] == 0) & (fits.params["error"] == 0)
    assert 0.1 < zero.mean() < 0.6
    # A fit on both bounds is right only if neither parameter would leave its bound alone.
    for name in "spread", "error":
        narrower = aj.fit_batch(full, samples, fixed={name: 0}).log_likelihood
        assert (fits.log_likelihood > narrower - 1e-7).all()
    readings = samples[int(np.argmax(zero))]
    fit = aj.fit(full, readings)
    assert fit.status == "boundary"
    assert fit.log_likelihood == pytest.approx(aj.fit(plain, readings).log_likelihood, abs=1e-7)
    lower, upper = fit.intervals(targets=["spread"]).to_numpy()[0, 1:]
    there = aj.fit(full, readings, fixed={"spread": upper})
    assert lower == 0
    assert 2 * (fit.log_likelihood - there.log_likelihood) == pytest.approx(3.8415, abs=2e-3)


@pytest.mark.slow
def test_a_fit_does_not_depend_on_the_units_of_time_and_of_the_readings():
    fit = fitted("paths")
    readings = dataclasses.replace(fit.data, time=fit.data.time * 3600, value=-fit.data.value / 1e6)
    model = dataclasses.replace(fit.model, start=-1e-4, limit=-7e-5)
    expected = fit.params | {
        "a": fit.params["a"] + np.log(3600),
        "error": fit.params["error"] / 1e6,
    }
    assert aj.fit(model, readings).params == pytest.approx(expected, rel=1e-6)
