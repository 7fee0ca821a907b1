"""Likelihoods that level off far from their maximum: profile ends there, and higher limits."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import alt_jax as aj
from alt_jax.numerics.derivatives import expand
from alt_jax.numerics.newton import Domain, NewtonState, Outcome, ascend
from benchmarks import audit_ends

B10 = {"B10": aj.Quantile(0.1)}
DROP = stats.chi2.ppf(0.95, 1) / 2
HAZARD = -np.log(0.9)
BURR, DELAYED = aj.Model(aj.BurrXII()), aj.Model(aj.Threshold(aj.Weibull()))
LATE = np.array([122, 126, 150, 169, 170, 210, 213, 220, 229, 231, 237, 252, 256, 262, 333.0])


class AlphaPower(aj.Distribution):
    """The alpha-power inverse Weibull, in which a small alpha offsets a small beta."""

    parameters = ("alpha", "beta", "lam")

    def log_survival(self, time, alpha, beta, lam):
        return jnp.log(1 - (alpha ** jnp.exp(-lam * time**-beta) - 1) / (alpha - 1))

    def guess(self, time):
        return {"alpha": 2.0, "beta": 1.0, "lam": 1.0}


def weibull_profile(times, b10):
    """Return the highest log-likelihood of a two-parameter Weibull with that B10."""

    def loss(shape):
        return -stats.weibull_min.logpdf(times, shape, scale=b10 / HAZARD ** (1 / shape)).sum()

    return -optimize.minimize_scalar(loss, bounds=(0.3, 10), options={"xatol": 1e-9}).fun


def test_right_truncation_may_leave_life_unbounded():
    times = np.array([22, 36, 44, 46, 50, 63, 65, 67, 84, 89])
    fit = aj.fit(aj.Model(aj.Weibull()), aj.Data(times, cutoff=100))
    # As the scale grows, F(t)/F(100) tends to a power of t/100.
    limit = stats.powerlaw.logpdf(times, -1 / np.log(times / 100).mean(), scale=100).sum()
    assert fit.log_likelihood - DROP < limit < fit.log_likelihood
    assert fit.intervals(targets=B10).upper["B10"] == np.inf
    assert not any("local maximum" in note for note in fit.summary(method="wald").notes)


def test_an_end_of_burr_xii_may_be_that_of_its_weibull_limit():
    times = [47, 66, 68, 72, 78, 86, 106, 131, 153, 203, 207, 313]
    fit = aj.fit(BURR, aj.Data(times))
    floor = fit.log_likelihood - DROP
    end = optimize.brentq(lambda b10: weibull_profile(times, b10) - floor, 10, 45)
    assert end == pytest.approx(26.9, abs=0.05)
    assert fit.intervals(targets=B10).lower["B10"] == pytest.approx(end, rel=1e-4)


def test_the_spike_at_the_first_failure_does_not_open_every_end():
    fit = aj.fit(DELAYED, aj.Data(LATE))
    floor = fit.log_likelihood - DROP
    end = optimize.brentq(lambda b10: weibull_profile(LATE, b10) - floor, 60, 140)  # at 0
    assert end == pytest.approx(99.9, abs=0.05)
    assert fit.intervals(targets=B10).lower["B10"] == pytest.approx(end, rel=1e-4)

    spike = stats.weibull_min.logpdf(LATE, 0.5, 122 - 1e-10, 80).sum()
    assert spike > fit.log_likelihood
    assert "as the threshold nears the first failure" in fit.summary(method="wald").notes[0]


def test_a_higher_limit_is_named_in_the_summary_and_in_the_ranking():
    times = np.array([56, 56, 59, 61, 81, 89, 103, 104, 105, 105, 112, 126, 165, 172, 174, 283])
    pareto = stats.pareto.logpdf(times, 1 / np.log(times / 56).mean(), scale=56).sum()
    note = aj.fit(BURR, aj.Data(times)).summary(method="wald").notes[0]
    assert "a limit of the family" in note and f"AIC {6 - 2 * pareto:.1f}" in note

    table = aj.compare(aj.Data(times), [aj.BurrXII(), aj.Weibull()])
    assert table.attrs["notes"] == (f"BurrXII: {note}",) and note in repr(table)
    assert table.aic["BurrXII"] == pytest.approx(175.0, abs=0.05)
    assert (table.status == "converged").all()


def test_a_fit_above_its_limits_has_no_note():
    times = stats.burr12.ppf((np.arange(60) + 0.5) / 60, 3, 1)
    assert aj.compare(aj.Data(times), [aj.BurrXII()]).attrs["notes"] == ()


def test_the_wald_log_end_of_a_threshold_stops_at_the_first_failure():
    fit = aj.fit(DELAYED, aj.Data([500, 620, 700, 910]), estimator=aj.ProductOfSpacings())
    value, error = fit.params["threshold"], fit.std_errors["threshold"]
    lower, upper = value * np.exp(stats.norm.ppf([0.025, 0.975]) * error / value)
    assert upper > 500
    assert_allclose(fit.intervals("wald-log").loc["threshold"], [value, lower, 500], rtol=1e-9)


@pytest.mark.slow
def test_a_far_hill_of_a_users_family_is_found_and_a_limit_is_noted():
    model = aj.Model(AlphaPower(), aj.AccelerationFactor())
    censoring = aj.ProgressiveTypeII([1] * 10 + [0] * 30, until=2.5)
    truth = {"alpha": 2, "beta": 2, "lam": 2, "acceleration": 1.6}
    samples = aj.simulate(model, aj.step_stress(50, [1.8], censoring=censoring), truth, 42, seed=0)
    fit = aj.fit(model, samples[15])
    # By SciPy's BFGS from six starts, on a likelihood written in ln alpha.
    assert fit.log_likelihood == pytest.approx(-43.30996, abs=1e-5)
    assert np.log(fit.params["alpha"]) == pytest.approx(-24.64, abs=0.05)
    # There SciPy runs to ln alpha = −4,900, and gains 2.3.
    assert "a limit of the family" in aj.fit(model, samples[41]).summary(method="wald").notes[0]


@pytest.mark.slow
def test_the_mean_life_under_a_cycle_has_profile_ends():
    fit = aj.fit(aj.Model(aj.Lognormal(), aj.Arrhenius("C")), aj.datasets.motorettes())
    daily = aj.MeanLife(aj.Cyclic(aj.Steps([8], [150, 100]), 24))

    def at_the_mean_pace(p):
        """Over some 2,000 cycles, this is within a few hours of the mean."""
        hot, cool = (
            jnp.exp(-p["a"] - p["activation_energy"] / (8.617333262e-5 * (heat + 273.15)))
            for heat in (150, 100)
        )
        return jnp.exp(p["sigma"] ** 2 / 2) * 24 / (8 * hot + 16 * cool)

    ends = fit.intervals(targets={"daily": daily, "smooth": at_the_mean_pace})
    assert_allclose(ends.loc["daily"], ends.loc["smooth"], atol=12)


@pytest.mark.parametrize("q", [-1.5, -1e-3, 0.0, 0.1, 0.7, 30.0])
def test_the_mean_of_the_generalized_gamma(q):
    if abs(q) < 0.01:  # the lognormal's, with its first correction
        expected, tolerance = np.exp(0.125 - q * (0.25 + 0.125 / 6)), 1e-6
    else:
        expected, tolerance = stats.gengamma.mean(q**-2, q / 0.5, scale=(q * q) ** (0.5 / q)), 1e-10
    assert aj.GeneralizedGamma().mean(sigma=0.5, q=q, scale=1.0) == pytest.approx(
        expected, tolerance
    )
    assert aj.GeneralizedGamma().mean(sigma=0.5, q=-2.0 - abs(q), scale=1.0) == np.inf


def test_burr_xii_keeps_its_digits_in_both_limits():
    burr = aj.BurrXII()
    pareto = burr.log_density(3.0, shape=1e20, tail=2e-20, scale=1.0)
    assert pareto == pytest.approx(stats.pareto.logpdf(3.0, 2), rel=1e-12)
    for tail in (1e7, 1e30):
        mean = burr.mean(shape=2.0, tail=tail, scale=np.sqrt(tail))
        assert mean == pytest.approx(stats.weibull_min.mean(2) * (1 + 3 / 8 / tail), rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Weibull(), entry, 1", "Threshold(Weibull()), threshold, 1"])
def test_a_slice_of_the_audit(name):
    (case,) = (x for x in audit_ends.cases() if x.name == f"{name} level(s), n = 16")
    counts = audit_ends.audit(case, size=3)
    assert counts["ends"] == 3 * 2 * len(case.targets)
    assert counts["missing"] == counts["too narrow"] == counts["needlessly at the limit"] == 0


def test_no_point_on_the_way_to_a_limit_passes_for_a_maximum():
    """Most of these fits run towards a limit, where the curvature may repeat itself by chance."""
    plan = aj.constant_stress(8, [1, 2], aj.TypeII(6))
    truth = {"shape": 3.0, "tail": 3.0, "scale_1": 50.0, "scale_2": 25.0}
    fits = aj.fit_batch(BURR, aj.simulate(BURR, plan, truth, 4000, seed=0))
    assert fits.usable.sum() > 500
    assert fits.params["tail"][fits.usable].max() < 1e6


def test_a_search_soon_ends_where_its_function_can_no_longer_be_computed(x64):
    """As for a gamma of growing shape, 1e-4 is left to gain where the values turn to NaN."""

    @jax.jit
    def step(state):
        def function(u):
            return jnp.where(u[0] < 16.1, -1000 * jnp.exp(-u[0]), jnp.nan)

        return ascend(state, expand(function, state.trial), Domain(free, free, None))

    free = np.ones((1, 1), bool)
    state = NewtonState.starting_at(jnp.zeros((1, 1)), jnp.zeros(1, bool))
    while state.running[0]:
        state = step(state)
    assert state.best.outcome[0] == Outcome.UNBOUNDED
    assert state.best.value[0] == pytest.approx(-1000 * np.exp(-16.1), abs=1e-6)
    assert state.best.evaluations[0] < 50
