import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import alt_jax as aj
from tests.cases import GAMMA, SIGMAS, THESIS_PLAN, THESIS_TRUTH

# Independent R and JAX computations for the thesis's cell: 20,000 replicates for the first three
# methods, and 3,000 with 499 resamples for the rest.
COVERAGE = {
    4: {
        "wald": [95.6, 87.7, 88.8],
        "wald-log": [94.1, 93.9, 93.6],
        "profile": [94.9, 94.8, 94.6],
        "normal": [98.7, 90.5, 89.5],
        "percentile": [92.8, 94.1, 91.5],
        "student": [95.5, 91.2, 95.0],
        "student-log": [96.0, 94.1, 94.9],
    },
    2: {
        "wald": [94.2, 80.5, 86.6],
        "wald-log": [92.3, 91.6, 92.3],
        "profile": [93.9, 94.2, 94.1],
        "normal": [99.3, 94.7, 87.6],
        "percentile": [91.9, 93.6, 89.6],
        "student": [93.8, 90.8, 95.3],
        "student-log": [95.2, 94.6, 95.2],
    },
}


@pytest.mark.parametrize("change", COVERAGE)
@pytest.mark.parametrize(("replications", "resamples"), [(20_000, 0), (1500, 499)])
def test_coverage_in_the_thesis_cell(change, replications, resamples):
    methods = list(COVERAGE[change])[3:] if resamples else list(COVERAGE[change])[:3]
    plan = aj.step_stress(40, [change], censoring=aj.TypeII(30))
    result = aj.study(
        GAMMA,
        plan,
        THESIS_TRUTH,
        replications=replications,
        resamples=resamples,
        methods=methods,
        seed=0,
    )
    for method, rows in result.coverage().groupby("method"):
        p = np.array(COVERAGE[change][method]) / 100
        error = np.sqrt(p * (1 - p) * (1 / replications + 1 / 3000))
        assert (np.abs(rows.coverage - p) < SIGMAS * error).all(), method
        assert (rows.usable >= result.summary().usable[0] - 2).all(), method


def test_bias_and_mse_in_the_thesis_cell():
    summary = aj.study(GAMMA, THESIS_PLAN, THESIS_TRUTH, replications=20_000, seed=0).summary()
    spread = SIGMAS * math.sqrt(1 + 20_000 / 2000)  # the reference has 2,000 replicates or more
    assert (abs(summary.bias - [0.261, 0.130, -0.037]) < spread * summary.bias_mcse).all()
    assert (abs(summary.mse - [0.72, 2.4, 0.277]) < spread * summary.mse_mcse).all()


def test_every_measure_against_exponential_theory():
    """The estimate from r failures is gamma(r, scale/r)."""
    r, size, z = 8, 40_000, stats.norm.ppf(0.95)
    plan = aj.constant_stress(12, censoring=aj.TypeII(r))
    result = aj.study(
        aj.Model(aj.Exponential()), plan, {"scale": 3}, replications=size, levels=[0.9], seed=0
    )
    law, half = stats.gamma(r, scale=3 / r), z / math.sqrt(r)
    low, high = law.cdf(3 / (1 + half)), law.sf(3 / (1 - half))
    expected = {
        "mean": 3,
        "bias": 0,
        "rab": 0,
        "mse": law.var(),
        "empirical_se": law.std(),
        "mean_se": law.std(),
        "coverage": 1 - low - high,
        "miss_low": low,
        "miss_high": high,
        "mean_width": 6 * half,
        "median_width": 2 * half * law.median(),
    }
    found = {**result.summary().iloc[0], **result.coverage().iloc[0]}
    for name, value in expected.items():
        assert abs(found[name] - value) < SIGMAS * found[f"{name}_mcse"], name
    kurtosis = 6 / r
    errors = {
        "bias": law.std(),
        "mse": law.var() * math.sqrt(2 + kurtosis),
        "empirical_se": law.std() * math.sqrt(2 + kurtosis) / 2,
        "miss_low": math.sqrt(low * (1 - low)),
        "median_width": half / law.pdf(law.median()),
    }
    for name, value in errors.items():
        assert found[f"{name}_mcse"] == pytest.approx(value / math.sqrt(size), rel=SIGMAS * 0.05), (
            name
        )


def test_unusable_replicates_are_counted_not_redrawn():
    plan, size = aj.step_stress(10, [1.5], censoring=aj.TypeII(8)), 3000
    result = aj.study(
        GAMMA, plan, THESIS_TRUTH, replications=size, resamples=39, methods=["percentile"], seed=0
    )
    counts = result.statuses().set_index("status")
    first = stats.gamma.cdf(1.5, 2, scale=math.e)
    empty = (1 - first) ** 10
    assert abs(counts["count"]["no failure at a level"] / size - empty) < SIGMAS * math.sqrt(
        empty * (1 - empty) / size
    )
    assert counts["count"].sum() == size
    assert counts.resamples.sum() == 39 * counts["count"]["converged"]
    assert (result.summary().usable == counts["count"]["converged"]).all()
    estimates = result.estimates()
    assert (estimates.estimate.isna() == (estimates.status != "converged")).all()
    failures = result.failures()
    assert (
        abs(failures.share - [first * 10 / 8, 1 - first * 10 / 8]) < SIGMAS * failures.share_mcse
    ).all()


def test_replicates_are_the_samples_of_simulate():
    estimates = aj.study(GAMMA, THESIS_PLAN, THESIS_TRUTH, replications=50, seed=3).estimates()
    fits = aj.fit_batch(GAMMA, aj.simulate(GAMMA, THESIS_PLAN, THESIS_TRUTH, 50, seed=3))
    assert_allclose(
        estimates.estimate[estimates.target == "shape"], fits.params["shape"], rtol=1e-7
    )
