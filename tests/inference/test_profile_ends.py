"""A profile end is the extreme of the target over the whole likelihood region."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import alt_jax as aj
from alt_jax.inference.intervals import profile
from alt_jax.inference.intervals.fitted import Fitted
from alt_jax.results.fit import solution_of
from benchmarks import audit_ends
from tests.cases import GAMMA, THESIS_PLAN, THESIS_TRUTH, thesis_data

MODEL = aj.Model(aj.Weibull(), aj.InversePower())
STEPS = aj.Steps([250, 350, 370, 380, 390], [2, 3, 4, 5, 6, 7])
B10 = {"B10": aj.Quantile(0.1, 2)}
CABLES = [303, 351, 352, 353, 354, 361, 364, 367, 372, 382, 383]
OTHERS = [287.8, 334.3, 352.7, 358.6, 360.8, 362, 366.7, 370.3, 373.7, 380.3, 387.4]


@pytest.mark.parametrize(("times", "ends"), [(CABLES, [186.29, 56305]), (OTHERS, [253.94, 8359.2])])
def test_a_target_with_several_extremes_on_the_contour(times, ends):
    fit = aj.fit(MODEL, aj.Data(times, stress=STEPS))
    assert_allclose(fit.intervals(targets=B10).loc["B10", ["lower", "upper"]], ends, rtol=5e-5)
    bound = fit.intervals(targets=B10, side="lower", level=0.975)
    assert bound.lower["B10"] == pytest.approx(ends[0], rel=5e-5)


@pytest.mark.slow
@pytest.mark.parametrize("n", [8, 30])
def test_a_slice_of_the_audit(n):
    (case,) = (x for x in audit_ends.cases() if x.name == f"Weibull(), six steps, n = {n}")
    counts = audit_ends.audit(case, size=8)
    assert counts["ends"] == 8 * 12
    assert counts["missing"] == counts["too narrow"] == 0


def test_a_function_that_is_flat_or_turns_within_the_region():
    fit = aj.fit(aj.Model(aj.Exponential()), aj.Data([1, 2, 3, 6]))
    _, low, high = fit.intervals().loc["scale"]
    targets = {
        "flat": lambda p: jnp.maximum(p["scale"], 4.0),
        "turns": lambda p: (p["scale"] - 3.2) ** 2 - 1,
    }
    found = fit.intervals(targets=targets)[["lower", "upper"]]
    assert low < 3.2
    assert_allclose(found, [[4, high], [-1, (high - 3.2) ** 2 - 1]], rtol=1e-5)


def least_log_logistic_mean(time):
    """Return the lower 95% profile end of the mean, by SciPy."""
    floor = stats.fisk(*stats.fisk.fit(time, floc=0)).logpdf(time).sum() - 1.959964**2 / 2

    def height(log_mean):
        def loss(b):  # the reciprocal of the shape
            return -stats.fisk.logpdf(time, 1 / b, scale=np.exp(log_mean) * np.sinc(b)).sum()

        options = {"bounds": (0.1, 1 - 1e-9), "options": {"xatol": 1e-11}}
        return -optimize.minimize_scalar(loss, **options).fun - floor

    return np.exp(optimize.brentq(height, 3, 12))


def test_a_mean_that_is_infinite_at_the_estimate_has_a_lower_end_and_no_standard_error():
    study = aj.study(
        aj.Model(aj.LogLogistic()),
        aj.Plan([aj.Group(14)]),
        {"shape": 1.1, "scale": 50},
        replications=24,
        methods=["profile", "wald-log"],
        targets={"mean": aj.MeanLife()},
        seed=0,
    )
    infinite = study.estimates().query("estimate == inf")
    assert len(infinite) >= 3 and infinite.std_error.isna().all()
    ends = study.intervals().set_index(["method", "replicate"])
    assert ends.loc["wald-log"].lower[infinite.replicate].isna().all()
    expected = [[least_log_logistic_mean(study.data(k).time), np.inf] for k in infinite.replicate]
    assert_allclose(ends.loc["profile"].loc[infinite.replicate, ["lower", "upper"]], expected, 1e-4)


def test_a_mean_that_is_infinite_all_over_the_region_has_no_finite_end(x64):
    time = stats.fisk(0.3).ppf((np.arange(14) + 0.5) / 14)
    fit = aj.fit(aj.Model(aj.LogLogistic()), aj.Data(time))
    assert fit.intervals().upper["shape"] < 1
    fitted = Fitted.of(solution_of(fit), {"mean": aj.MeanLife()})
    assert np.isposinf(profile.profile_ends(fitted, np.array([-1.96, 1.96]))).all()


@pytest.fixture
def no_upper_ends(monkeypatch):
    """Every other upper end is lost."""
    search, calls = profile.profile_ends, []

    def losing(*arguments):
        ends = search(*arguments)
        ends[-1, :, len(calls) % 2 :: 2] = np.nan
        calls.append(None)
        return ends

    monkeypatch.setattr(profile, "profile_ends", losing)


@pytest.mark.slow
def test_a_missing_end_costs_no_plot_and_no_other_end(no_upper_ends):
    fit = aj.fit(GAMMA, thesis_data())
    summary = fit.summary()
    assert summary.parameters.lower.notna().all()
    assert "upper end of the profile interval of 'shape'" in summary.notes[0]
    with pytest.warns(UserWarning, match="band lacks 12 of its 25"):
        assert aj.plots.probability(fit, use=1).collections
    with pytest.raises(aj.EstimationError, match="upper end"):
        fit.intervals()


def test_a_study_says_that_intervals_are_missing(no_upper_ends):
    methods = ["wald", "profile"]
    result = aj.study(GAMMA, THESIS_PLAN, THESIS_TRUTH, replications=10, methods=methods, seed=0)
    assert "no interval, and coverage and widths are taken over the rest: 5 of 10" in repr(result)
    with pytest.warns(UserWarning, match="rest: 5 of 10 for 'profile'. See"):
        assert result.coverage().usable.tolist() == [10, 5] * 3
