"""The user's intervals, estimators and measures, against the exponential's exact theory."""

from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import alt_jax as aj
from tests.custom.models import Waits
from tests.degradation.cases import CASES

R, MODEL, TRUTH = 6, aj.Model(aj.Exponential()), {"scale": 2.0}
PLAN = aj.constant_stress(10, censoring=aj.TypeII(R))


def run(replications=50, plan=PLAN, truth=TRUTH, **options):
    return aj.study(MODEL, plan, truth, replications=replications, seed=0, **options)


def on_test(sample):
    return sum(rows.time @ rows.count for rows in (sample.failures, sample.survivors))


def chi_squared(total, level):
    high, low = stats.chi2.ppf([(1 + level) / 2, (1 - level) / 2], 2 * R)
    return {"scale": (2 * total / high, 2 * total / low)}


def exact(data, level):
    return chi_squared(data.time @ data.count, level)


class Exact(aj.IntervalMethod):
    def ends(self, sample, fit, level):
        return chi_squared(on_test(sample), level)


class Wald(aj.IntervalMethod):
    def ends(self, sample, fit, level):
        z, errors = stats.norm.isf((1 - level) / 2), fit.std_errors
        return {k: (x - z * errors[k], x + z * errors[k]) for k, x in fit.params.items()}


class Given(aj.IntervalMethod):
    def __init__(self, given):
        self.given = given

    def ends(self, sample, fit, level):
        return self.given


class Closed(aj.Estimator):
    def __init__(self, function):
        self.function = function

    def estimate(self, sample):
        return self.function(sample)


def ends_of(result, method):
    return result.intervals().query("method == @method")[["lower", "upper"]].to_numpy()


def test_the_exact_interval_covers_at_its_level_through_both_kinds_of_method():
    result = run(3000, methods=[exact, Exact(), "wald"], levels=[0.8, 0.95])
    assert result.methods == ("exact", "Exact", "wald")
    assert_allclose(ends_of(result, "exact"), ends_of(result, "Exact"), rtol=1e-12)
    for row in result.coverage().query("method != 'wald'").itertuples():
        tail = (1 - row.level) / 2
        assert [row.miss_low, row.miss_high] == pytest.approx(
            [tail, tail], abs=3.5 * np.sqrt(tail / 3000)
        )


@pytest.mark.parametrize(
    "job",
    [
        (MODEL, aj.step_stress(8, [1]), {"scale_1": 3, "scale_2": 1}),
        (Waits(), 4, {"mean": 2}),
        CASES["wiener"],
    ],
    ids=["life", "custom", "degradation"],
)
def test_a_method_in_jax_is_given_the_fit_under_every_kind_of_model(job):
    result = aj.study(*job, methods=["wald", Wald()], replications=40, seed=0)
    assert_allclose(ends_of(result, "Wald"), ends_of(result, "wald"), rtol=1e-9)


@pytest.mark.parametrize("name", ["gamma", "destructive"])
def test_readings_reach_a_method_as_pure_lays_them_out(name):
    model, plan, truth = CASES[name]

    def sums(sample):
        return {"mean": jnp.mean(sample.value * sample.time, where=sample.present)}

    def by_rows(readings):
        return {"mean": np.mean(readings.value * readings.time)}

    options = {"estimators": {"jax": Closed(sums), "python": by_rows}, "targets": {"mean": "a"}}
    found = aj.study(model, plan, truth, replications=3, seed=0, **options).estimates()
    assert_allclose(found.estimate[:3], found.estimate[3:], rtol=1e-12)


def test_observed_data_reach_a_closed_form_in_the_rows_of_their_plan():
    plan = aj.Plan([aj.Group(5, 2, aj.TypeII(3)), aj.Group(4, 1, aj.TypeI(1))])
    truth = {"scale_1": 1.0, "scale_2": 2.0}

    def weighted(sample):  # every row's place counts
        rows = sample.failures
        return {"scale_1": rows.time * rows.count @ jnp.arange(1.0, 1 + len(rows.time))} | {
            "scale_2": on_test(sample)
        }

    samples = aj.simulate(MODEL, plan, truth, 4, seed=0)
    simulated = aj.fit_batch(MODEL, samples, estimator=Closed(weighted)).params
    observed = aj.fit_batch(MODEL, list(samples), estimator=Closed(weighted)).params
    assert_allclose(list(observed.values()), list(simulated.values()))
    test = aj.pure(MODEL, plan)
    with jax.enable_x64(True):
        sample = test.simulate(jax.random.key(0), truth)
        expected = jax.tree.map(float, weighted(sample))
    assert aj.fit(MODEL, test.data(sample), estimator=Closed(weighted)).params == pytest.approx(
        expected
    )
    with pytest.raises(aj.InputError, match="only the plan tells a row's stress"):
        aj.fit(MODEL, aj.Data([1, 2], stress=[1, 2]), estimator=Closed(weighted))


def test_one_fit_takes_both_kinds_of_method():
    data = run().data(0)
    fit, expected = aj.fit(MODEL, data), exact(data, 0.9)["scale"]
    for method in exact, Exact():
        assert_allclose(fit.intervals(method, level=0.9).iloc[0, 1:], expected)
    with pytest.raises(aj.InputError, match=r"level=0\.9\b"):
        fit.intervals(exact, side="lower")


def test_an_exception_in_a_replicate_is_counted_and_shown(tmp_path):
    def picky(data, level):
        if data.time.min() > 0.3:
            raise ValueError("too late")
        return exact(data, level)

    with ThreadPoolExecutor(2) as pool:
        result = run(methods=[picky], store=tmp_path, executor=pool)
    late = [k for k in range(50) if result.data(k).time.min() > 0.3]
    said = (
        f"{len(late)} of 50 for 'picky' (replicate {late[0]} and {len(late) - 1} more: ValueError"
    )
    for study in result, aj.load_study(tmp_path):
        assert said in repr(study) and said in repr(study.wide())
        assert study.coverage().usable[0] == 50 - len(late)
        assert study.intervals().query("note != ''").replicate.tolist() == late


def test_a_store_sees_a_changed_method_test_or_closed_form(tmp_path):
    def options(method=1, test=1, closed=1):
        def scaled(data, level):
            return {"scale": (0, method * data.time.max())}

        estimators = {"mine": Closed(lambda x: {"scale": closed * on_test(x)})}
        tests = {"mine": lambda data: np.exp(-test * data.time[0])}
        return {"methods": [scaled], "estimators": estimators, "tests": tests, "store": tmp_path}

    run(5, **options())
    assert run(8, **options()).summary().usable[0] == 8
    for change, name in ("method", "methods.scaled"), ("test", "tests"), ("closed", "estimators"):
        with pytest.raises(aj.InputError, match=f"the function {name}"):
            run(8, **options(**{change: 2}))


def test_estimators_may_give_targets_by_name():
    def unbiased(total):  # of the reliability at 1 (Pugh 1963)
        return {"R": jnp.maximum(1 - 1 / total, 0) ** (R - 1)}

    estimators = {
        "ML": aj.MaximumLikelihood(),
        "closed": Closed(lambda x: {"scale": on_test(x) / R}),
        "UMVU": Closed(lambda x: unbiased(on_test(x))),
        "by Python": lambda data: {"R": max(1 - 1 / (data.time @ data.count), 0) ** (R - 1)},
    }
    targets = {"scale": "scale", "R": aj.Reliability(1)}
    result = run(2000, estimators=estimators, targets=targets)
    rows = result.summary().set_index(["estimator", "target"])
    assert list(rows.index[4:]) == [("UMVU", "R"), ("by Python", "R")]
    assert_allclose(rows.mse["closed"], rows.mse["ML"], rtol=1e-6)
    assert rows.bias["UMVU", "R"] == pytest.approx(rows.bias["by Python", "R"], abs=1e-12)
    assert abs(rows.bias["UMVU", "R"]) < 3 * rows.bias_mcse["UMVU", "R"] < -rows.bias["ML", "R"]
    assert set(result.statuses().status) == {"converged"}


def test_a_closed_form_is_resampled_and_says_where_it_has_no_value():
    closed = Closed(lambda x: {"scale": on_test(x) / R})
    options = {"methods": ["percentile"], "resamples": 39}
    result = run(estimators={"ML": aj.MaximumLikelihood(), "closed": closed}, **options)
    assert_allclose(*np.split(ends_of(result, "percentile"), 2), rtol=1e-6)
    shifted = run(estimators={"a": Closed(lambda x: {"scale": on_test(x) / R - 2})})
    assert shifted.summary().usable[0] == (result.estimates().estimate[:50] > 2).sum()
    assert "a value of 'scale' that it cannot have" in repr(shifted.summary())


def test_priors_follow_the_truth():
    def estimators(truth):
        return {"Bayes": aj.Bayes({"scale": stats.invgamma(5, scale=4 * truth["scale"])})}

    result = run(3, truth=aj.grid(dict, scale=[1, 50]), estimators=estimators)
    for row in result.estimates().itertuples():
        data = result.data(row.replicate, row.scenario)
        mean = (4 * row.scale + data.time @ data.count) / (4 + R)
        assert row.estimate == pytest.approx(mean, abs=4 * row.mc_error)


def test_two_names_for_one_plan_give_equal_tables_under_common_numbers():
    options = {"plan": {"a": PLAN, "b": PLAN}, "methods": ["percentile"], "resamples": 39}
    result = run(common=True, **options)
    for table in result.summary(), result.coverage():
        first, second = (x.iloc[:, 1:].reset_index(drop=True) for _, x in table.groupby("scenario"))
        assert_frame_equal(first, second)
    assert_allclose(result.data(7, "a").time, result.data(7, "b").time)
    assert run(**options).summary().bias.nunique() == 2


def test_further_measures_and_their_errors():
    def mean_cube(estimates, truth):
        return np.mean((estimates - truth) ** 3)

    result, law = run(20_000), stats.gamma(R, scale=2 / R)
    row = result.summary(["rmse", "mae", "median_bias", mean_cube, "bias"]).iloc[0]
    expected = {
        "rmse": law.std(),
        "mae": law.expect(lambda x: abs(x - 2)),
        "median_bias": law.median() - 2,
        "mean_cube": law.expect(lambda x: (x - 2) ** 3),
    }
    for name, value in expected.items():
        assert row[name] == pytest.approx(value, abs=3.5 * row[f"{name}_mcse"])
    cubes = (result.estimates().estimate - 2) ** 3
    assert row.mean_cube_mcse == pytest.approx(cubes.sem(), rel=0.2)  # 200 resamples: ±5%
    assert row.rmse_mcse == pytest.approx(np.sqrt((2 + 6 / R) / 20_000) * law.std() / 2, rel=0.1)
    assert result.wide(["mae", mean_cube]).iloc[0].tolist() == [row.mae, row.mean_cube]


def test_the_replications_that_a_study_advises_bring_its_errors_down():
    line = repr(run(400)).splitlines()[1]
    counts = [int(x.split()[0].replace(",", "")) for x in line.split("(")[1:]]
    assert "replications for 0.5)" in line and "replications for 5%)" in line
    assert run(counts[0]).coverage().coverage_mcse[0] == pytest.approx(0.005, rel=0.2)
    row = run(counts[1]).summary().iloc[0]
    assert row.mse_mcse / row.mse == pytest.approx(0.05, rel=0.3)


def wald(data, level):
    return {}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": [lambda *_: {"scale": (2, 1)}]}, r"'scale' the ends \(2, 1\), in the wrong"),
        ({"methods": [Given({"scale": (2, 1)})]}, r"'scale' the ends \(2, 1\), in the wrong"),
        ({"methods": [lambda *_: {"scael": (1, 2)}]}, "Unknown target of the method.* 'scael'"),
        ({"methods": [Given({"scael": (1, 2)})]}, "Unknown target of the method.* 'scael'"),
        ({"methods": [lambda *_: (1, 2)]}, "must return a dict from targets"),
        ({"methods": [Given({"scale": 1})]}, "must return a dict from targets"),
        ({"methods": [wald]}, "named 'wald', as another is"),
        ({"methods": [lambda *_: {}, lambda *_: {}]}, "as another is"),
        ({"methods": [Exact]}, r"write Exact\(...\)"),
        ({"methods": [aj.IntervalMethod()]}, "needs a method ends"),
        ({"methods": [Exact()], "estimators": {"B": aj.Bayes({})}}, "applies to none"),
        ({"estimators": {"a": Closed(lambda x: {"scael": 1})}}, "in Closed.estimate: 'scael'"),
        ({"estimators": {"a": Closed(lambda x: {"scale": x.failures.time})}}, "single numbers"),
        ({"estimators": {"a": Closed(lambda x: {"scale": max(on_test(x), 1)})}}, "jnp.maximum"),
        (
            {"truth": aj.grid(dict, scale=[1, 2]), "estimators": lambda x: {str(x): aj.Bayes({})}},
            "same names and kinds",
        ),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(aj.InputError, match=message):
        run(**options)
