"""The tampered failure rate and the hazard factor."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import alt_jax as aj
from tests import oracle
from tests.cases import SIGMAS

SOLAR, TAMPERED, LAGGED = (
    aj.datasets.solar_lighting(),
    aj.TamperedFailureRate(),
    aj.TamperedFailureRate(0.3),
)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "estimates", "log_likelihood"),
    [
        (aj.Model(aj.Weibull(), change=TAMPERED), [1.25930, 7.37726, 1.04935], -55.662445),
        (aj.Model(aj.Gamma(), change=TAMPERED), [1.37203, 5.24058, 0.527848], -55.616164),
        (aj.Model(aj.Gamma(), change=LAGGED), [1.50858, 4.30542, 0.424837], -58.729416),
        (aj.Model(aj.Exponential(), change=LAGGED), [7.82809, 0.434415], -59.589082),
        (aj.Model(aj.Lognormal(), aj.HazardFactor()), [1.30982, 6.03160, 17.3099], -56.091437),
    ],
    ids=repr,
)
def test_the_solar_devices(model, estimates, log_likelihood):
    fit = aj.fit(model, SOLAR)
    assert_allclose(list(fit.params.values()), estimates, rtol=1e-5)
    assert fit.log_likelihood == pytest.approx(log_likelihood, abs=1e-6)
    information = -oracle.hessian(oracle.log_likelihood(model, SOLAR), fit.params)
    assert_allclose(fit.covariance, np.linalg.inv(information), rtol=1e-3)
    assert pickle.loads(pickle.dumps(fit)).model == model == eval(repr(model), vars(aj))


def test_the_exponential_does_not_tell_the_rules_apart_and_compare_ranks_them():
    models = [
        aj.Model(family, change=x)
        for family in (aj.Exponential(), aj.Weibull())
        for x in (aj.CumulativeExposure(), TAMPERED)
    ]
    table = aj.compare(SOLAR, models).log_likelihood
    assert table["Exponential, Free"] == pytest.approx(
        table["Exponential, Free, TamperedFailureRate(lag=0.0)"]
    )
    assert_allclose(table.filter(like="Weibull"), [-55.662445, -55.878435])
    plan, truth = aj.step_stress(9, [1, 2]), {"scale_1": 3, "scale_2": 2, "scale_3": 1}
    assert_allclose(*(aj.simulate(x, plan, truth, 1, seed=0)[0].time for x in models[:2]))


@pytest.mark.slow
@pytest.mark.parametrize("link", [aj.Arrhenius("C"), aj.HazardFactor()], ids=repr)
def test_targets_residuals_and_plots_follow_the_rule(link):
    model, steps = aj.Model(aj.Weibull(), link, LAGGED), aj.Steps([2, 2.5, 4], [293, 353, 293, 353])
    fit = aj.fit(model, SOLAR)
    life, steady = (oracle.Life(model, fit.params, x, [293, 353]) for x in (steps, 353))
    p = -np.expm1(life.logsf(2.1))  # within a lag

    def mean(life):
        return integrate.quad(
            lambda t: np.exp(life.logsf(t)), 0, 60, points=[2, 2.3, 2.5, 2.8, 4, 4.3]
        )[0]

    targets = {
        "quantile": (aj.Quantile(p, steps), 2.1),
        "reliability": (aj.Reliability(3, steps), np.exp(life.logsf(3.0))),
        "mean": (aj.MeanLife(steps), mean(life)),
        "steady": (aj.MeanLife(353), mean(steady)),
    }
    table = fit.intervals("wald", targets={name: target for name, (target, _) in targets.items()})
    assert_allclose(table.estimate, [value for _, value in targets.values()], rtol=1e-7)
    tested = oracle.Life(model, fit.params, SOLAR.stress, [293, 353])
    assert_allclose(fit.residuals().residual, -tested.logsf(SOLAR.time))
    time, alive = next(
        x for x in aj.plots.survival(fit).lines if x.get_linestyle() == "--"
    ).get_data()
    assert_allclose(alive[1:], np.exp(tested.logsf(time[1:])))
    assert "TamperedFailureRate(lag=0.3)" in repr(fit.summary(method="wald"))
    aj.plots.probability(fit), aj.plots.life_stress(fit)


@pytest.mark.slow
def test_many_steps_and_hazards_beyond_the_sampling_table():
    model, truth = (
        aj.Model(aj.Gamma(), aj.LogLinear(), aj.TamperedFailureRate(0.02)),
        {"shape": 2, "a": 0, "b": 1},
    )
    for steps in aj.Steps(np.arange(1, 30) / 10, np.arange(30) % 3), aj.Steps([1], [0, 5]):
        data = aj.simulate(model, aj.Plan([aj.Group(2000, steps)]), truth, 1, seed=0)[0]
        life = oracle.Life(model, truth, steps, None)
        assert stats.kstest(np.exp(life.logsf(data.time)), "uniform").pvalue > 2 * stats.norm.sf(
            SIGMAS
        )
        assert_allclose(aj.log_likelihood(model, data)(truth), life.logpdf(data.time).sum())


@pytest.mark.slow
def test_planning_and_a_study_agree_and_a_wrong_rule_shows():
    model, truth = aj.Model(aj.Weibull(), change=LAGGED), {"shape": 2, "scale_1": 2, "scale_2": 1}
    plan, size = aj.step_stress(1000, [1], censoring=aj.TypeI(1.8)), 2000
    found = aj.study(model, plan, truth, replications=size, seed=0).summary()
    expected = np.sqrt(np.diag(aj.expected_covariance(model, plan, truth)))
    assert (np.abs(found.empirical_se - expected) < SIGMAS * found.empirical_se_mcse).all()
    wrong = aj.study(
        model,
        plan,
        truth,
        fit_model=aj.Model(aj.Weibull()),
        targets=["scale_2"],
        replications=50,
        seed=0,
    )
    row = wrong.summary().iloc[0]
    assert abs(row.bias) > SIGMAS * row.bias_mcse
    best = aj.optimal_plan(model, plan, truth, criterion="D", vary="change_times")
    assert best.efficiency >= 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: aj.TamperedFailureRate(-1), "lag must not be negative"),
        (lambda: aj.Model(aj.Weibull(), change="tampered"), "change must be a Change"),
        (
            lambda: fit_under(aj.Steps([1, 1.25]), aj.Free()),
            "lag=0.3 outlasts the step from time 1 to 1.25",
        ),
        (lambda: fit_under(aj.Ramp(1, 1), aj.LogLinear()), "a rule for a list of steps"),
        (lambda: fit_under(aj.Cyclic(aj.Steps([1]), 2), aj.Free()), "a rule for a list of steps"),
        (lambda: fit_under(aj.Steps([1, 2]), aj.HazardFactor()), "HazardFactor needs two"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(aj.InputError, match=message):
        call()


def fit_under(stress, link):
    return aj.fit(aj.Model(aj.Weibull(), link, LAGGED), aj.Data([0.5, 1.1, 3], stress=stress))
