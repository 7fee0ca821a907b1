"""Spacings, least squares, power divergence, EM, and the user's own estimators."""

import pickle

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import alt_jax as aj
from tests import oracle
from tests.cases import FAMILIES, FAMILY_NAMES, SIGMAS

WEIBULL, SOLAR = aj.Model(aj.Weibull()), aj.datasets.solar_lighting()
COUNTED = aj.step_stress(35, [5], censoring=aj.Inspections([1, 2, 3, 5, 5.25, 5.5, 6]))
TRUTH = {"shape": 1.5, "scale_1": 6.0, "scale_2": 1.0}
SPACINGS, SQUARES, DIVERGENCE = aj.ProductOfSpacings(), aj.LeastSquares(), aj.PowerDivergence(0.5)


class Likelihood(aj.Estimator):
    def __init__(self, factor=1.0):
        self.factor = factor

    def objective(self, life, rows):
        exact = jnp.where(
            rows.event == 1, life.log_density(rows.time), life.log_survival(rows.time)
        )
        return self.factor * jnp.sum(rows.count * exact)


class Squares(aj.Estimator):
    def objective(self, life, rows):
        return (
            -rows.count
            * rows.event
            * (1 - jnp.exp(life.log_survival(rows.time)) - rows.position) ** 2
        )


def counted():
    return COUNTED.observe(SOLAR.time[SOLAR.event == 1])


def by_definition(estimator, model, data):
    """The objective as a function of the parameter dict, a unit at a time."""
    stress = list(data.stress) if isinstance(data.stress, np.ndarray) else [data.stress] * len(data)
    groups = [(x, np.array([s == x for s in stress])) for x in set(stress)]

    def value(params):
        total = 0.0
        for profile, rows in groups:
            life = oracle.Life(model, params, profile, oracle.levels_of(stress))
            time, event = (x[rows].repeat(data.count[rows]) for x in (data.time, data.event))
            failed = np.sort(time[event == 1])
            surviving = np.exp(life.logsf(failed))
            if estimator == SPACINGS:
                gaps = -np.diff(surviving, prepend=1, append=0)
                tied = np.flatnonzero(np.diff(failed, prepend=0) == 0)
                gaps[tied] = np.exp(life.logpdf(failed[tied]))
                total += np.log(gaps).sum() + life.logsf(time[event == 0]).sum()
            else:
                at_risk = np.arange(len(failed), 0, -1) + (time[event == 0] >= failed[:, None]).sum(
                    1
                )
                total -= np.square(surviving - np.cumprod(at_risk / (at_risk + 1))).sum()
        return total

    return value


def assert_is_the_maximum(function, params):
    def loss(x):
        return -function(
            {name: value * np.exp(u) for (name, value), u in zip(params.items(), x, strict=True)}
        )

    start = np.full(len(params), 0.05)
    found = optimize.minimize(
        loss, start, method="Nelder-Mead", options={"xatol": 1e-6, "fatol": 1e-12}
    )
    assert_allclose(found.x, 0, atol=2e-4)


@pytest.mark.parametrize(
    ("estimator", "data", "expected"),
    [
        (SPACINGS, SOLAR, [1.07061, 7.84526, 0.651309]),
        (SQUARES, SOLAR, [1.18666, 7.53075, 0.599062]),
        (Squares(), SOLAR, [1.18666, 7.53075, 0.599062]),
        (DIVERGENCE, counted(), [1.08141, 7.85350, 0.536466]),
    ],
)
def test_the_solar_devices(estimator, data, expected):
    fit = aj.fit(WEIBULL, data, estimator=estimator)
    assert_allclose(list(fit.params.values()), expected, rtol=1e-5)
    assert fit.log_likelihood == pytest.approx(oracle.log_likelihood(WEIBULL, data)(fit.params))
    again = pickle.loads(pickle.dumps(fit))
    assert (again.params, repr(again)) == (fit.params, repr(fit))


def test_spacings_against_scipy():
    times = stats.weibull_min(1.7, scale=3).rvs(25, random_state=0)
    bounds = {"c": (0.1, 10), "scale": (0.1, 30)}

    def search(*arguments, **options):
        return optimize.differential_evolution(*arguments, **options, tol=1e-12, rng=0)

    expected = stats.fit(stats.weibull_min, times, bounds, method="mse", optimizer=search).params
    found = aj.fit(WEIBULL, aj.Data(times), estimator=SPACINGS).params
    assert_allclose([found["shape"], found["scale"]], [expected.c, expected.scale], rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("family", "truth"), FAMILIES[:8], ids=FAMILY_NAMES[:8])
def test_families_with_ties(family, truth):
    model, plan = aj.Model(family), aj.constant_stress(30, censoring=aj.TypeI(2))
    drawn = aj.simulate(model, plan, truth, 1, seed=1)[0]
    data = aj.Data(np.ceil(drawn.time * 20) / 20, drawn.event, count=drawn.count)
    for estimator in SPACINGS, SQUARES:
        fit = aj.fit(model, data, estimator=estimator)
        assert_is_the_maximum(by_definition(estimator, model, data), fit.params)


PLANS = {
    "progressive Type-II": aj.step_stress(
        30, [4], censoring=aj.ProgressiveTypeII([3, *[0] * 9, 4, *[0] * 8, 3])
    ),
    "progressive Type-I": aj.step_stress(
        30, [4], censoring=aj.ProgressiveTypeI([2, 4.5, 6], [3, 2])
    ),
    "groups that share a stress": aj.constant_stress(
        [12, 9, 10], [1, 2, 1], [aj.TypeI(7), aj.TypeII(7), None]
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("plan", PLANS.values(), ids=list(PLANS))
def test_batches_lists_and_the_users_objective_agree_with_the_definition(plan):
    samples = aj.simulate(WEIBULL, plan, TRUTH, 70, seed=0)
    for estimator in SPACINGS, SQUARES:
        fits = aj.fit_batch(WEIBULL, samples, estimator=estimator)
        assert fits.usable.mean() > 0.95
        for k in 0, 69:
            params = {name: values[k] for name, values in fits.params.items()}
            assert_is_the_maximum(by_definition(estimator, WEIBULL, samples[k]), params)
    for data, estimator in (samples, Squares()), (list(samples), SQUARES):
        other = aj.fit_batch(WEIBULL, data, estimator=estimator)
        assert_allclose(other.params["scale_2"], fits.params["scale_2"], rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("factor", [1e-14, 1, 1e12])
def test_an_objective_may_have_any_scale(factor):
    found = aj.fit(WEIBULL, SOLAR, estimator=Likelihood(factor))
    assert found.params == pytest.approx(aj.fit(WEIBULL, SOLAR).params, rel=1e-6)
    assert np.isnan(list(found.std_errors.values())).all()


@pytest.mark.slow
def test_standard_errors_match_the_spread_of_the_estimates():
    inspected = aj.step_stress(2000, [5], censoring=COUNTED.groups[0].censoring)
    exact = aj.step_stress(500, [5], censoring=aj.TypeI(6))
    for plan, estimator in (inspected, aj.PowerDivergence(1)), (exact, SPACINGS):
        size = 2000
        fits = aj.fit_batch(
            WEIBULL, aj.simulate(WEIBULL, plan, TRUTH, size, seed=0), estimator=estimator
        )
        for name in TRUTH:
            ratio = fits.params[name].std() / fits.std_errors[name].mean()
            assert ratio == pytest.approx(1, abs=SIGMAS / np.sqrt(2 * size))


@pytest.mark.slow
def test_divergence_nears_the_likelihood_and_reads_cells_from_rows_or_plan():
    near = aj.fit(WEIBULL, counted(), estimator=aj.PowerDivergence(1e-9))
    assert near.params == pytest.approx(aj.fit(WEIBULL, counted()).params, rel=1e-6)
    # Few units, so that some inspections find nothing and leave no row.
    samples = aj.simulate(
        WEIBULL, aj.step_stress(12, [5], censoring=COUNTED.groups[0].censoring), TRUTH, 40, seed=0
    )
    drawn, listed = (
        aj.fit_batch(WEIBULL, x, estimator=DIVERGENCE) for x in (samples, list(samples))
    )
    assert drawn.usable.sum() > 20
    assert_allclose(listed.params["shape"], drawn.params["shape"], rtol=1e-6)


@pytest.mark.slow
def test_divergence_for_one_shot_devices():
    times, failed = np.array([1.0, 2, 4]), np.array([2, 5, 9])
    data = aj.Data(
        [0, 0, 0, *times],
        [1, 1, 1, 0, 0, 0],
        upper=[*times, None, None, None],
        count=[*failed, *(10 - failed)],
    )

    def objective(params):
        chance = stats.weibull_min.cdf(times, params["shape"], scale=params["scale"])
        cells, shares = np.stack([chance, 1 - chance]), np.stack([failed, 10 - failed]) / 10
        return -(cells**1.5 - 3 * shares * cells**0.5).sum()

    assert_is_the_maximum(objective, aj.fit(WEIBULL, data, estimator=DIVERGENCE).params)


@pytest.mark.slow
@pytest.mark.parametrize("change", [aj.CumulativeExposure(), aj.TamperedFailureRate(0.3)], ids=repr)
def test_em_reaches_the_maximum(change):
    model = aj.Model(aj.Weibull(), change=change)
    data = counted() if hasattr(change, "lag") else SOLAR
    found, expected = aj.fit(model, data, solver="em"), aj.fit(model, data)
    assert found.params == pytest.approx(expected.params, rel=1e-5)
    assert found.std_errors == pytest.approx(expected.std_errors, rel=1e-4)
    assert found.evaluations > 3 * expected.evaluations


@pytest.mark.slow
def test_the_bootstrap_refits_by_the_same_estimator():
    model, data = aj.Model(aj.Exponential()), aj.Data([1, 2, 3, 6])

    def longest(data):
        return {"scale": data.time.max()}

    stars = aj.fit(model, data, estimator=longest).bootstrap(999, seed=0)
    # The longest of four exponentials has the mean 25/12 and the variance 205/144.
    error = 6 * np.sqrt(205 / 144 / 999)
    assert stars.params["scale"].mean() == pytest.approx(6 * 25 / 12, abs=SIGMAS * error)
    assert stars.intervals("percentile").lower["scale"] < 6
    spaced = aj.fit(WEIBULL, SOLAR, estimator=SPACINGS)
    ends = pickle.loads(pickle.dumps(spaced.bootstrap(199, seed=0))).intervals()
    assert ((ends.lower < ends.estimate) & (ends.estimate < ends.upper)).all()


def test_an_exception_costs_one_data_set():
    def mean(data):
        return {"scale": 1 / (len(data) - 1) * data.time.sum()}

    model, datasets = (
        aj.Model(aj.Exponential()),
        [aj.Data([1, 2]), aj.Data([3]), aj.Data([1, 2, 3])],
    )
    fits = aj.fit_batch(model, datasets, estimator=mean)
    assert_allclose(fits.params["scale"], [3, np.nan, 3])
    assert fits.status[1] == "raised an exception"
    assert "ZeroDivisionError" in repr(fits)
    with pytest.raises(aj.EstimationError, match=r"mean gave no estimate\. ZeroDivisionError"):
        aj.fit(model, datasets[1], estimator=mean)
    with pytest.raises(aj.EstimationError, match="must be positive"):
        aj.fit(model, datasets[1], estimator=lambda data: {"scale": -1})


def test_compiled_code_never_answers_for_another_objective():
    weight = [0.0]

    class Penalised(Likelihood):
        def objective(self, life, rows):
            return super().objective(life, rows) + weight[0] * life.log_survival(1.0)

    model, data = aj.Model(aj.Exponential()), aj.Data([1, 2, 3, 6])
    first = aj.fit(model, data, estimator=Penalised())
    weight[0] = 4.0
    assert first.params["scale"] == pytest.approx(3)
    assert aj.fit(model, data, estimator=Penalised()).params["scale"] == pytest.approx(4)
    with pytest.raises(aj.InputError, match="has changed since the fit"):
        first.bootstrap(9, seed=0)


def test_a_summary_says_what_is_missing():
    text = repr(aj.fit(WEIBULL, SOLAR, estimator=SQUARES).summary())
    assert "no formula for standard errors" in text and "bootstrap" in text and "AIC" not in text


class Unweighted(aj.Estimator):
    def objective(self, life, rows):
        return life.log_density(rows.time).sum()


class Picking(aj.Estimator):
    def objective(self, life, rows):
        return life.log_density(rows.time[rows.count > 0]).sum()


def by(estimator, data=SOLAR, **options):
    return aj.fit(WEIBULL, data, estimator=estimator, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: by(SPACINGS, counted()), "needs exact failure times"),
        (lambda: by(DIVERGENCE), "row 0 has an exact time"),
        (
            lambda: by(DIVERGENCE, aj.Data([0, 1, 1, 2], [1, 0, 1, 0], upper=[1, None, 2, None])),
            "row 2 fits neither",
        ),
        (lambda: aj.PowerDivergence(0), "beta must be positive"),
        (lambda: by(aj.LeastSquares), r"write LeastSquares\(...\)"),
        (lambda: by("mps"), "must be an estimator"),
        (lambda: by(aj.Estimator()), "needs a method objective"),
        (lambda: by(Unweighted()), "which are padding"),
        (lambda: by(Picking()), "must be a JAX function"),
        (lambda: by(SPACINGS, solver="bfgs"), "is for maximum likelihood"),
        (lambda: by(SPACINGS).intervals(), "need the maximum of the likelihood"),
        (lambda: by(SQUARES).intervals("wald"), "need standard errors"),
        (lambda: by(SQUARES).bootstrap(9, seed=0).intervals(), r"intervals\('percentile'\)"),
        (lambda: by(SQUARES).bootstrap(9, seed=0, kind="weights"), "suit a likelihood"),
        (lambda: by(SPACINGS).aic, "AIC rests on the maximum"),
        (lambda: by(SPACINGS).link_test(), "link_test rests on the maximum"),
        (lambda: by(None).intervals("hpd"), "come from a posterior"),
        (
            lambda: by(None, aj.Data([1, 2], stress=aj.Cyclic(aj.Steps([1]), 2)), solver="em"),
            "no cyclic",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(aj.InputError, match=message):
        call()
