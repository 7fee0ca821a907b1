"""Studies that compare estimators."""

import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import alt_jax as aj
from alt_jax.studies.running import posteriors
from tests.cases import SIGMAS

MODEL, TRUTH = aj.Model(aj.Exponential()), {"scale": 2}
PLANS, PRIOR = aj.grid(aj.constant_stress, n=[5, 10]), {"scale": stats.invgamma(3, scale=4)}
TABLES = ("summary", "coverage", "estimates", "intervals", "statuses", "failures", "scenarios")


def shrunk(data):
    if data.time.min() > 1.5:
        raise ValueError("too late")
    return {"scale": data.time.sum() / (len(data) + 1)}


ESTIMATORS = {
    "ML": aj.MaximumLikelihood(),
    "Bayes": aj.Bayes(PRIOR, draws=1000),
    "entropy": aj.Bayes({"scale": stats.invgamma(a=3, scale=4)}, aj.Entropy(1), draws=1000),
    "LS": aj.LeastSquares(),
    "mine": shrunk,
}


def run(**changes):
    options = {"replications": 300, "resamples": 39, "methods": ["wald", "percentile", "hpd"]}
    return aj.study(
        MODEL, PLANS, TRUTH, **options | {"estimators": ESTIMATORS, "seed": 0} | changes
    )


@pytest.fixture(scope="module")
def result():
    return run(replications=300, methods=["wald", "hpd"], resamples=0)


def test_all_see_the_same_samples(result):
    table = result.estimates().query("n == 5").pivot(index="replicate", columns="estimator")
    total, estimate = 5 * table.estimate.ML, table.estimate
    alone = aj.study(MODEL, PLANS, TRUTH, replications=300, seed=0).estimates().query("n == 5")
    assert_allclose(estimate.ML, alone.estimate)
    assert_allclose(estimate.mine.dropna(), (total / 6)[estimate.mine.notna()])
    for name, exact in ("Bayes", (4 + total) / 7), ("entropy", (4 + total) / 8):
        scores = (estimate[name] - exact) / table.mc_error[name]
        assert abs(scores.mean()) < SIGMAS / np.sqrt(300)
        assert scores.std() == pytest.approx(1, abs=SIGMAS / np.sqrt(600))
    assert table.effective_size.Bayes.equals(table.effective_size.entropy)


def test_relative_mse_and_its_paired_error():
    def shrink(data):
        return {"scale": data.time.sum() / 6}

    plans = dict.fromkeys(map(str, range(30)), PLANS["n=5"])
    estimators = {"ML": aj.MaximumLikelihood(), "shrunk": shrink}
    summary = aj.study(
        MODEL, plans, TRUTH, replications=200, estimators=estimators, seed=0
    ).summary()
    assert summary.query("estimator == 'ML'").relative_mse.eq(1).all()
    rows = summary.query("estimator == 'shrunk'")
    scores = (rows.relative_mse - 5 / 6) / rows.relative_mse_mcse
    assert abs(scores.mean()) < SIGMAS / np.sqrt(30)
    assert scores.std() == pytest.approx(1, abs=SIGMAS / np.sqrt(60))


def test_each_gets_the_methods_that_apply():
    table = run(replications=4).coverage().query("n == 5")
    assert table.groupby("estimator", sort=False).method.agg(" ".join).to_dict() == {
        "ML": "wald percentile",
        "Bayes": "hpd",
        "entropy": "hpd",
        "LS": "percentile",
        "mine": "percentile",
    }


def test_an_exception_is_counted_and_shown(result):
    late = [k for k in range(300) if result.data(k, "n=5").time.min() > 1.5]
    (row,) = result.statuses().query("n == 5 and status == 'raised an exception'").itertuples()
    assert (row.estimator, row.count) == ("mine", len(late))
    assert row.note == f"Replicate {late[0]} and {len(late) - 1} more: ValueError: too late"
    assert "raised an exception" in repr(result) and "too late" in repr(result.summary())


def test_losses_that_share_a_prior_share_a_posterior(monkeypatch):
    calls, sample = [], posteriors.sample_posteriors
    monkeypatch.setattr(
        posteriors, "sample_posteriors", lambda *x, **y: calls.append(1) or sample(*x, **y)
    )
    run(replications=4)
    assert len(calls) == len(PLANS)


def test_tables_exports_and_plots_name_the_estimator(result, tmp_path):
    for name in TABLES:
        assert list(getattr(result, name)().columns[:3]) == ["scenario", "n", "estimator"]
    wide = result.wide("relative_mse", across="estimator")
    assert wide.columns.get_level_values("estimator").tolist() == list(ESTIMATORS)
    result.export(tmp_path / "table.md")
    assert "entropy" in (tmp_path / "table.md").read_text(encoding="utf-8")
    legend = aj.plots.measure(result, "relative_mse").get_legend()
    assert [text.get_text() for text in legend.get_texts()] == list(ESTIMATORS)
    assert "hpd, Bayes" in [x.get_label() for x in aj.plots.coverage(result).lines]
    assert len(aj.plots.estimates(result, n=5).get_yticklabels()) == len(ESTIMATORS)
    ax = aj.plots.zip_plot(result, estimator="entropy")
    assert "entropy, hpd" in ax.get_title()
    assert sum(len(lines.get_segments()) for lines in ax.collections) == 300


def assert_same(found, expected):
    for name in TABLES:
        assert_frame_equal(getattr(found, name)(), getattr(expected, name)(), rtol=1e-6)


@pytest.mark.slow
def test_the_store_a_process_pool_and_pickles(result, tmp_path):
    options = {"methods": ["wald", "hpd"], "resamples": 0, "store": tmp_path}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        run(replications=70, executor=pool, **options)
    assert_same(run(**options), result)
    assert_same(aj.load_study(tmp_path), result)
    assert_same(pickle.loads(pickle.dumps(result)), result)


class Tilted(aj.Estimator):
    def __init__(self, power):
        self.power = power

    def objective(self, life, rows):
        return rows.count * rows.time**self.power * life.log_density(rows.time)


@pytest.mark.slow
@pytest.mark.parametrize(
    "build",
    [
        lambda x: aj.Bayes({"scale": stats.gamma(x)}, "absolute"),
        lambda x: aj.Bayes(PRIOR, aj.Linex(x)),
        lambda x: aj.Bayes(lambda p: -x * jnp.log(p["scale"]), "absolute"),
        lambda x: lambda data: {"scale": x * data.time.mean()},
        Tilted,
    ],
)
def test_a_store_never_answers_for_another_estimator(build, tmp_path):
    options = {"replications": 2, "methods": [], "store": tmp_path}
    for _ in range(2):
        run(estimators={"it": build(1)}, **options)
    with pytest.raises(aj.InputError, match=r"holds another study.*estimators"):
        run(estimators={"it": build(2)}, **options)


def test_bayes_predicts_with_no_resamples():
    # Under this prior, a predictive interval for an exponential life has exactly its coverage.
    options = {"targets": {"next": aj.FailureTime()}, "levels": [0.8], "replications": 1500}
    estimators = {"flat": aj.Bayes({}, draws=500)}
    (row,) = (
        aj.study(MODEL, PLANS["n=5"], TRUTH, estimators=estimators, seed=0, **options)
        .coverage()
        .itertuples()
    )
    assert row.method == "credible"
    assert_allclose([row.miss_low, row.miss_high], 0.1, atol=SIGMAS * np.sqrt(0.09 / 1500))


def test_a_start_changes_no_maximum():
    found, expected = (
        run(estimators=None, methods=[], resamples=0, start=x) for x in ({"scale": 50}, None)
    )
    assert_allclose(found.estimates().estimate, expected.estimates().estimate)
    assert "estimator" not in found.summary()


def test_missing_intervals_are_noted():
    model, truth = aj.Model(aj.LinearFailureRate()), {"alpha": 1, "theta": 0.1}
    result = aj.study(model, aj.constant_stress(10), truth, replications=50, seed=0)
    bounded = result.statuses().set_index("status")["count"]["boundary"]
    count = f"{bounded} of 50 for 'wald' ({bounded} on a boundary)"
    assert count in repr(result)
    assert count in result.coverage().attrs["notes"][0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"estimators": [aj.LeastSquares()]}, "must be a dict"),
        ({"estimators": {"a": aj.LeastSquares()}, "methods": ["profile"]}, "applies to none"),
        ({"estimators": None}, "come from a posterior"),
        (
            {"estimators": {"a": aj.PowerDivergence(1)}, "methods": []},
            "needs counts from inspections",
        ),
        (
            {"estimators": {"a": aj.Bayes({"rate": stats.expon()})}, "methods": []},
            "in the prior: 'rate'",
        ),
        ({"start": {"rate": 1}}, "in start: 'rate'"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(aj.InputError, match=message):
        run(**changes)
