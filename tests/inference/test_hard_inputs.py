"""Inputs that break other packages, and things that must not change a fit."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pandas as pd
import polars as pl
import pytest

import alt_jax as aj
from alt_jax.engine import devices
from alt_jax.life.observed.packing import pack
from alt_jax.life.sampling.weights import reweighted
from tests import oracle
from tests.cases import SIGMAS

MODEL = aj.Model(aj.Weibull(), aj.LogLinear())
TRUTH = {"shape": 1.5, "a": 3.0, "b": 1.0}


def mixed(seed):
    """Columns with every kind of row, at three levels."""
    rng = np.random.default_rng(seed)
    stress, kind = rng.integers(1, 4, 40).astype(float), rng.integers(0, 4, 40)
    life = np.exp(3 - stress) * rng.weibull(1.5, 40)
    return {
        "time": np.choose(kind, [life, life / 2, 0, life / 1.5]),
        "event": (kind != 1).astype(int),
        "upper": np.where(kind >= 2, life * 1.5, np.nan),
        "count": rng.integers(1, 4, 40),
        "stress": stress,
    }


def check_against_oracle(data, start=TRUTH):
    fit = aj.fit(MODEL, data)
    params, value = oracle.maximize(MODEL, data, start)
    assert fit.log_likelihood == pytest.approx(value, abs=1e-7)
    assert fit.params == pytest.approx(params, rel=1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_order_unit_and_splitting_leave_the_fit_unchanged(seed):
    columns, rng = mixed(seed), np.random.default_rng(seed)
    fit = aj.fit(MODEL, aj.Data(**columns))
    rows = rng.permutation(np.arange(40).repeat(columns["count"]))
    split = {name: column[rows] for name, column in columns.items() if name != "count"}
    assert aj.fit(MODEL, aj.Data(**split)).params == fit.params
    for unit in (1e-6, 1e12, rng.lognormal(0, 5)):
        scaled = aj.fit(
            MODEL, aj.Data(**columns | {name: columns[name] * unit for name in ("time", "upper")})
        )
        assert scaled.params == pytest.approx(
            fit.params | {"a": fit.params["a"] + np.log(unit)}, rel=1e-10
        )
        assert scaled.std_errors == pytest.approx(fit.std_errors, rel=1e-9)


def test_every_kind_of_row_together():
    check_against_oracle(aj.Data(**mixed(0)))


@pytest.mark.parametrize(
    "kind",
    [list, pd.Series, pl.Series, lambda x: pd.Series(x, index=range(99, 59, -1)).convert_dtypes()],
)
def test_columns_of_any_library(kind):
    columns = mixed(0)
    assert (
        aj.fit(MODEL, aj.Data(**{name: kind(x) for name, x in columns.items()})).params
        == aj.fit(MODEL, aj.Data(**columns)).params
    )


@pytest.mark.parametrize("table", [pd.DataFrame, pl.DataFrame])
def test_several_stresses_as_a_table(table):
    data = aj.Data([1, 2], stress=table({"volts": [5, 6], "celsius": [85.0, 125.0]}))
    assert data.stress.tolist() == [[5, 85], [6, 125]]


@pytest.mark.parametrize("link", [aj.LogLinear(), aj.InversePower()], ids=repr)
def test_a_stress_near_1e9_that_varies_in_its_seventh_digit(link):
    columns = mixed(1)
    plain = aj.fit(MODEL, aj.Data(**columns)).intervals(targets={"B10": aj.Quantile(0.1, 0)})
    fit = aj.fit(
        aj.Model(aj.Weibull(), link), aj.Data(**columns | {"stress": 1e9 + 100 * columns["stress"]})
    )
    np.testing.assert_allclose(
        fit.intervals(targets={"B10": aj.Quantile(0.1, 1e9)}), plain, rtol=1e-5
    )


def test_99_percent_censored():
    check_against_oracle(
        aj.Data(
            [0.2, 0.35, 0.4, 0.05, 0.11, 0.13, 0.15],
            [1, 1, 0, 1, 1, 1, 0],
            count=[1, 1, 250, 1, 1, 1, 245],
            stress=[1, 1, 1, 2, 2, 2, 2],
        )
    )


def test_heavy_ties():
    check_against_oracle(aj.Data([5, 10, 2, 4], count=[300, 200, 450, 50], stress=[1, 1, 2, 2]))


def test_intervals_from_zero_and_across_decades():
    data = aj.Data(
        [0, 1e-2, 1e2, 0, 1e-3, 10],
        upper=[1e-2, 1e2, 1e8, 1e-3, 10, 1e9],
        count=[2, 9, 4, 3, 8, 2],
        stress=[1, 1, 1, 2, 2, 2],
    )
    check_against_oracle(data, {"shape": 0.3, "a": 5, "b": 2})


def test_a_level_with_no_failure_is_ordinary_data_under_a_law_only():
    data = aj.Data(
        [4, 2, 3, 0.5, 1.2], [0, 1, 1, 1, 1], count=[5, 1, 1, 1, 1], stress=[1, 2, 2, 3, 3]
    )
    check_against_oracle(data)
    with pytest.raises(aj.EstimationError, match=r"no failure at level 1 \(stress 1\)"):
        aj.fit(aj.Model(aj.Weibull()), data)


def test_failures_exactly_at_the_change_and_the_stop():
    check_against_oracle(aj.step_stress(8, [5], [1, 2], aj.TypeI(8)).observe([2, 5, 5, 6, 7.5, 8]))


@pytest.mark.parametrize(
    "data",
    [
        aj.Data([9, 1, 2, 3], [0, 1, 1, 1], stress=[1, 2, 2, 2]),
        aj.Data([0, 0], upper=[5, 2], count=[4, 4], stress=[1, 2]),
        aj.Data(
            [0, 5, 0, 5],
            [1, 0, 1, 0],
            upper=[5, None, 5, None],
            count=[2, 8, 6, 4],
            stress=[1, 1, 2, 2],
        ),
        aj.step_stress(5, [10], [1, 2]).observe([1, 2, 3, 4, 6]),
    ],
    ids=[
        "failures at the top level only",
        "all left-censored",
        "one inspection",
        "step never reached",
    ],
)
def test_no_finite_maximum(data):
    with pytest.raises(aj.EstimationError, match="no finite maximum"):
        aj.fit(MODEL, data)


def test_many_rows_each_with_its_own_stress():
    rng = np.random.default_rng(0)
    stress = rng.uniform(1, 3, 20_000)
    life = np.exp(3 - stress) * rng.weibull(1.5, len(stress))
    fit = aj.fit(MODEL, aj.Data(np.minimum(life, 5), life < 5, stress=stress))
    shape, a, b = fit.params.values()
    # The likelihood equations, written out.
    log_age = np.log(np.minimum(life, 5)) - a + b * stress
    residual = (life < 5) - np.exp(shape * log_age)
    equations = [residual.sum(), residual @ stress, (life < 5).sum() / shape + residual @ log_age]
    np.testing.assert_allclose(equations, 0, atol=1e-7)


@pytest.mark.slow
def test_intervals_with_many_parameters_and_one_far_away():
    stress = [1, *np.repeat([2, 3, 4, 5, 6], 3)]
    data = aj.Data([9, *[1, 2, 4] * 5], [0, *[1] * 15], upper=[None, *[2, 3, 5] * 5], stress=stress)
    near, far = (aj.fit(aj.Model(aj.Lognormal()), data, fixed={"scale_1": x}) for x in (1e3, 1e30))
    assert far.params["sigma"] == pytest.approx(near.params["sigma"])


def test_two_stresses_and_two_rows_from_a_plan():
    assert aj.Plan([aj.Group(10, (85, 60), aj.TypeI(9))]).observe([3]).stress == (85, 60)


def test_an_interval_one_rounding_error_wide():
    fit = aj.fit(
        aj.Model(aj.Weibull()), aj.Data([0.3, 0.5, 0.9, 1.4], upper=[0.1 + 0.2, 0.5, 0.9, 1.4])
    )
    assert fit.params == pytest.approx({"shape": 1.97365, "scale": 0.879198}, rel=3e-6)


@pytest.mark.slow
@pytest.mark.parametrize("width", [2e-16, 1e-14, 1e-12, 1e-9, 1e-6, 0.99e-5, 1.01e-5, 1e-3])
def test_narrow_intervals_within_and_across_steps(width):
    steps = aj.Steps([2.0, 3.0], [1, 2, 3])
    middle = np.array([0.01, 0.7, 1.9, 2.0, 2.2, 2.9, 3.1, 3.6])
    # The last two begin and end at a change.
    lower = np.append(middle * (1 - width), [3.0, 2 * (1 - width)])
    upper = np.append(middle * (1 + width), [3 * (1 + width), 2.0])
    data = aj.Data([*lower, 0, 1], upper=[*upper, 1.5, 3.3], stress=steps)
    fit = aj.fit(MODEL, data)

    def exact(shape, a, b):
        def survival(t):
            spent = (min(t, 2), min(max(t - 2, 0), 1), max(t - 3, 0))
            age = sum(x * mpmath.exp(b * k - a) for k, x in enumerate(spent, 1))
            return mpmath.exp(-(age**shape))

        ends = zip(map(mpmath.mpf, data.time), map(mpmath.mpf, data.upper), strict=True)
        return sum(mpmath.log(survival(low) - survival(high)) for low, high in ends)

    with mpmath.workdps(50):
        at, axes = tuple(fit.params.values()), np.eye(3, dtype=int)
        value = float(exact(*at))
        slopes = np.array([mpmath.diff(exact, at, i.tolist()) for i in axes], float)
        bends = [[mpmath.diff(exact, at, (i + j).tolist()) for i in axes] for j in axes]
    covariance = np.linalg.inv(-np.array(bends, float))
    assert fit.log_likelihood == pytest.approx(value, abs=1e-8)
    np.testing.assert_allclose(covariance @ slopes, 0, atol=1e-8)
    np.testing.assert_allclose(fit.covariance, covariance, rtol=1e-7)


def test_rows_with_no_unit_change_nothing():
    columns = mixed(0)
    empty = {"time": [9, 0, 1], "event": [0, 1, 1], "upper": [None, None, 2], "count": [0, 0, 0]}
    for link, stress in [(aj.Free(), 0.5), (aj.InversePower(), 0), (aj.LogLinear(), 1e9)]:
        extra = empty | {"stress": [stress] * 3}
        data = aj.Data(**{name: [*extra[name], *column] for name, column in columns.items()})
        model = aj.Model(aj.Weibull(), link)
        fit, without = aj.fit(model, data), aj.fit(model, aj.Data(**columns))
        assert (fit.params, fit.std_errors) == (without.params, without.std_errors)
        assert fit.residuals().residual[3:].tolist() == without.residuals().residual.tolist()
    assert fit.link_test().statistic == without.link_test().statistic


def test_the_residual_of_a_row_with_no_unit_is_the_laws():
    extra = {"time": 9, "event": 0, "upper": None, "count": 0, "stress": 0.5}
    data = aj.Data(**{name: [extra[name], *column] for name, column in mixed(0).items()})
    fit = aj.fit(MODEL, data)
    shape, a, b = fit.params.values()
    assert fit.residuals().residual[0] == pytest.approx((9 / np.exp(a - b / 2)) ** shape)
    assert np.isnan(aj.fit(aj.Model(aj.Weibull()), data).residuals().residual[0])


@pytest.mark.parametrize("last", [5e3, 1e12, -1e12])
def test_a_step_that_is_never_reached_changes_nothing(last):
    times = [2, 4.5, 5.5, 6, 7.5, 7.7]
    data = aj.Data(times, stress=aj.Steps([5, 8], [1, 2, last]))
    params, _ = oracle.maximize(MODEL, aj.Data(times, stress=aj.Steps([5], [1, 2])), TRUTH)
    assert aj.fit(MODEL, data).params == pytest.approx(params, rel=1e-5)


def test_reverse_mode_past_a_step_whose_rate_overflows(x64):
    def gradient(last):
        data = aj.Data([2, 4.5, 5.5, 6], stress=aj.Steps([5, 8], [1, 2, last]))
        return {k: float(x) for k, x in jax.grad(aj.log_likelihood(MODEL, data))(TRUTH).items()}

    assert gradient(5e3) == pytest.approx(gradient(3), rel=1e-12)


def test_random_weights_do_not_depend_on_the_device(monkeypatch):
    drawn, sample = [], pack([aj.Data(np.arange(1.0, 20_000))])[2]
    for accelerated in (False, True):
        monkeypatch.setattr(devices, "is_accelerator", lambda _, answer=accelerated: answer)
        drawn.append(reweighted(sample, np.array([1, 2]), 31, 3))
    cpu, gpu = (resample.failures.count for resample in drawn)
    np.testing.assert_array_equal(cpu, gpu)
    # With 32,768 rows, resample 32 is the first of the second stream.
    second = np.random.default_rng([1, 2, 1]).standard_gamma(np.ones(19_999))
    np.testing.assert_allclose(cpu[:19_999, 1], second / second.mean())


class SomeNeverFail(aj.Distribution):
    parameters = ("odds", "scale")

    def log_survival(self, time, odds, scale):
        return jnp.log((odds + jnp.exp(-time / scale)) / (1 + odds))


def test_units_that_never_fail_need_a_stop_time():
    model, truth = aj.Model(SomeNeverFail()), {"odds": 1, "scale": 2}
    for censoring in (None, aj.TypeII(8)):
        with pytest.raises(aj.InputError, match=r"some units never fail.*stop time"):
            aj.simulate(model, aj.constant_stress(10, censoring=censoring), truth, 20, seed=0)
    plan = aj.constant_stress(10, censoring=aj.TypeI(5))
    failed = [data.event.sum() for data in aj.simulate(model, plan, truth, 300, seed=0)]
    chance = (1 - np.exp(-5 / 2)) / 2
    assert abs(sum(failed) / 3000 - chance) < SIGMAS * np.sqrt(chance * (1 - chance) / 3000)
