import numpy as np
import pytest
from scipy import stats

import alt_jax as aj
from tests.custom.models import Waits
from tests.degradation.cases import fitted

TIMES = np.array([16, 34, 53, 75, 93, 120.0])


def estimate(fit, target):
    return fit.intervals("wald", targets={"it": target}).estimate["it"]


def test_a_hazard_and_its_interval_are_those_of_its_formula():
    fit = aj.fit(aj.Model(aj.Weibull()), aj.Data(TIMES))
    formula = {"by hand": lambda p: p["shape"] / 50 * (50 / p["scale"]) ** p["shape"]}
    table = fit.intervals(targets={"h": aj.Hazard(50)} | formula)
    np.testing.assert_allclose(*table.to_numpy(), rtol=1e-5)
    assert estimate(aj.fit(Waits(), TIMES), aj.Hazard(9, 2)) == pytest.approx(2 / TIMES.mean())


@pytest.mark.parametrize("method", ["chi-square", "calibrated"])
def test_with_no_failure_a_hazard_has_an_upper_bound(method):
    job = aj.Model(aj.Exponential()), aj.Data([1000], [0], count=[77]), {"h": aj.Hazard(1)}
    table = aj.bounds(*job, method=method, level=0.6, side="upper")
    assert table.iloc[0].tolist() == pytest.approx([0, 0, -np.log(0.4) / 77_000], rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gamma", "wiener", "paths"])
def test_under_degradation_the_hazard_is_the_slope_of_reliability(name):
    fit = fitted(name)
    time = estimate(fit, aj.Quantile(0.3, 1))
    early, late = (estimate(fit, aj.Reliability(time + x, 1)) for x in (-0.01, 0.01))
    row = fit.intervals(targets={"h": aj.Hazard(time, 1)}).iloc[0]
    assert row.estimate == pytest.approx(np.log(early / late) / 0.02, rel=1e-5)
    assert 0 < row.lower < row.estimate < row.upper < np.inf


def test_further_criteria_against_scipy():
    criteria = ["aicc", "hqic", "ks", "cvm", "ad"]
    table = aj.compare(aj.Data(TIMES), [aj.Exponential()], criteria=criteria)
    law = stats.expon(scale=TIMES.mean())
    twice = -2 * law.logpdf(TIMES).sum()
    u, rank = law.cdf(TIMES), np.arange(1, 7)
    expected = [
        twice + 2 + 4 / (6 - 2),
        twice + 2 * np.log(np.log(6)),
        stats.kstest(TIMES, law.cdf).statistic,
        stats.cramervonmises(TIMES, law.cdf).statistic,
        -6 - np.mean((2 * rank - 1) * np.log(u * (1 - u[::-1]))),
    ]
    assert table[criteria].iloc[0].tolist() == pytest.approx(expected)
    assert list(table)[-1] == "status"


def test_the_distance_of_censored_data_is_that_over_the_range_observed():
    data = aj.Data([*TIMES, 120], [1] * 6 + [0], count=[1] * 6 + [4])
    u = stats.expon(scale=data.time @ data.count / 6).cdf(TIMES)
    expected = np.abs([np.arange(6) / 10 - u, np.arange(1, 7) / 10 - u]).max()
    assert aj.compare(data, [aj.Exponential()], criteria="ks").ks.item() == pytest.approx(expected)


def test_criteria_under_the_other_kinds_of_model():
    fit = fitted("wiener")
    expected = stats.kstest(fit.residuals().residual, "norm").statistic
    assert aj.compare(fit.data, [fit.model], criteria="ks").ks.item() == pytest.approx(expected)
    assert "has no BIC, ks" in repr(aj.compare(TIMES, [Waits()], criteria="ks"))


@pytest.mark.slow
def test_chains_on_request_have_a_trace_and_the_r_hat_of_arviz():
    prior, model = {"scale": stats.invgamma(3, scale=60)}, aj.Model(aj.Exponential())
    post = aj.posterior(model, aj.Data(TIMES), prior, sampler="chains")
    exact, table = stats.invgamma(9, scale=60 + TIMES.sum()), post.to_arviz()
    assert abs(post.params["scale"] - exact.mean()) < 4 * exact.std() / post.effective_size**0.5
    trace = table.posterior["scale"].to_numpy()
    assert trace.shape == (16, 250) and (trace.ravel() == post.draws().scale).all()
    arviz = pytest.importorskip("arviz")
    assert post.r_hat["scale"] == pytest.approx(float(arviz.rhat(table)["scale"]), abs=1e-4)
    assert "by Metropolis chains" in repr(post.summary()) and "R-hat" in repr(post.summary())
    with pytest.raises(aj.InputError, match="sampler='chains'"):
        _ = aj.posterior(model, aj.Data(TIMES), prior).r_hat
    estimators = {x: aj.Bayes(prior, draws=1000, sampler=x) for x in ("auto", "chains")}
    job = model, aj.constant_stress(6), {"scale": 50}
    rows = aj.study(*job, estimators=estimators, replications=3, seed=0).estimates()
    gap, error = np.diff(rows.estimate.to_numpy().reshape(2, 3), axis=0), rows.mc_error.max()
    assert (gap != 0).all() and abs(gap).max() < 5 * error
