import dataclasses

import numpy as np
import pytest
from scipy import stats

import alt_jax as aj
from tests import oracle
from tests.cases import SIGMAS

WEIBULL = aj.Model(aj.Weibull())


@pytest.fixture(scope="module")
def fit():
    """Units that came under watch at an age of their own, half of them only if they failed by 2."""
    rng = np.random.default_rng(0)
    life, entry = 1.5 * rng.weibull(2, 90), rng.uniform(0, 1, 90)
    cutoff = np.where(np.arange(90) % 2, 2, np.inf)
    seen = (life > entry) & (life <= cutoff)
    time, event = np.minimum(life, 2.2)[seen], life[seen] < 2.2
    upper = np.where(event & (np.arange(len(time)) % 5 == 0), np.minimum(time + 0.3, 2), np.nan)
    upper[upper < time] = np.nan
    return aj.fit(
        WEIBULL, aj.Data(time, event, upper=upper, entry=entry[seen], cutoff=cutoff[seen])
    )


def test_the_fit_matches_the_oracle(fit):
    params, highest = oracle.maximize(WEIBULL, fit.data, {"shape": 1, "scale": 1})
    assert fit.params == pytest.approx(params, rel=1e-5)
    assert fit.log_likelihood == pytest.approx(highest, abs=1e-8)
    assert fit.std_errors == pytest.approx(oracle.std_errors(WEIBULL, fit.data, params), rel=1e-4)


def test_the_exponential_counts_time_from_entry():
    data = aj.Data([3, 5, 9, 9], [1, 1, 1, 0], entry=[1, None, 8, 4])
    fit = aj.fit(aj.Model(aj.Exponential()), data)
    assert fit.params["scale"] == pytest.approx(13 / 3)
    assert fit.residuals().residual.tolist() == pytest.approx(np.array([2, 5, 1, 5]) * 3 / 13)


def test_residuals_are_of_the_life_on_record(fit):
    life, data = stats.weibull_min(fit.params["shape"], scale=fit.params["scale"]), fit.data
    left = (life.sf(data.time) - life.sf(data.cutoff)) / (
        life.sf(data.entry) - life.sf(data.cutoff)
    )
    np.testing.assert_allclose(fit.residuals().residual, -np.log(left), rtol=1e-8)


@pytest.mark.slow
def test_random_weights_follow_each_row_s_truncation(fit):
    # A weight that missed its row's term would pull every resample towards the untruncated fit.
    shapes = fit.bootstrap(400, seed=0).params["shape"]
    untruncated = aj.fit(WEIBULL, dataclasses.replace(fit.data, entry=None, cutoff=None))
    margin = SIGMAS * 1.25 * shapes.std() / 20
    assert abs(np.median(shapes) - fit.params["shape"]) < margin
    assert abs(untruncated.params["shape"] - fit.params["shape"]) > 2 * margin


def test_what_cannot_allow_for_truncation_is_refused(fit):
    for call in (
        lambda: fit.intervals("calibrated"),
        lambda: fit.predict({"next": aj.FailureTime()}),
        lambda: fit.goodness_of_fit(99, seed=0),
        lambda: fit.bootstrap(99, seed=0, plan=aj.constant_stress(fit.data.count.sum())),
        lambda: aj.fit(WEIBULL, fit.data, estimator=aj.ProductOfSpacings()),
        lambda: aj.fit(WEIBULL, fit.data, solver="em"),
    ):
        with pytest.raises(aj.InputError, match="truncated"):
            call()


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"entry": [0, 7]}, r"entry\[1\] is 7.0: that is after its row's time. Count both"),
        ({"entry": -1}, "negative"),
        ({"cutoff": [1, None]}, r"cutoff\[0\] is 1.0: that is before its row's failure"),
        ({"cutoff": 9}, r"cutoff\[1\] is 9.0.*no survivor"),
        ({"entry": [2, 0], "cutoff": [2, None]}, "after that row's entry"),
    ],
)
def test_bad_rows(columns, words):
    with pytest.raises(aj.InputError, match=words):
        aj.Data([2, 5], [1, 0], **columns)
