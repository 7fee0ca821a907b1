import dataclasses
import pickle

import jax
import numpy as np
import pytest
from scipy import integrate, optimize, stats

import alt_jax as aj
from tests import oracle
from tests.cases import SIGMAS

WEIBULL = aj.Model(aj.Weibull())
TWO = aj.CompetingRisks({1: WEIBULL, 2: WEIBULL})
SOLAR = aj.datasets.solar_lighting()
PLAN, LEVELS = SOLAR.plan, [293, 353]
STEPS = PLAN.groups[0].stress
TRUTH = {"1_shape": 1.2, "1_scale_1": 14, "1_scale_2": 1.5}
TRUTH |= {"2_shape": 2.0, "2_scale_1": 8, "2_scale_2": 2.5}
INSPECTIONS = [2, 4, 5.5, 6]  # one interval holds the change


def masked_solar():
    cause = SOLAR.cause.copy()
    cause[3::4] = None
    return dataclasses.replace(SOLAR, cause=cause)


@pytest.fixture(scope="module")
def fit():
    return aj.fit(TWO, SOLAR)


@pytest.mark.parametrize(
    ("shared", "data", "estimates", "log_likelihood"),
    [
        ((), SOLAR, [0.769238, 90.5884, 0.813285, 1.53199, 7.69821, 2.25527], -71.873619),
        ("shape", SOLAR, [1.14476, 33.0719, 0.849283, 9.31032, 1.79442], -73.205029),
        ((), masked_solar(), [0.81528, 95.1501, 0.816568, 1.46484, 7.68495, 2.21565], -68.026155),
    ],
)
def test_the_solar_devices_match_scipy(shared, data, estimates, log_likelihood):
    model = dataclasses.replace(TWO, shared=shared)
    fit = aj.fit(model, data)
    assert list(fit.params.values()) == pytest.approx(estimates, rel=1e-4)
    assert fit.log_likelihood == pytest.approx(log_likelihood, abs=1e-5)
    assert fit.std_errors == pytest.approx(oracle.std_errors(model, data, fit.params), rel=1e-3)


@pytest.mark.slow
def test_with_known_causes_and_nothing_shared_it_is_the_separate_fits(fit):
    total = 0
    for cause in "12":
        data = aj.Data(SOLAR.time, SOLAR.cause == cause, count=SOLAR.count, stress=STEPS)
        alone = aj.fit(WEIBULL, data)
        total += alone.log_likelihood
        for name, value in alone.params.items():
            assert fit.params[f"{cause}_{name}"] == pytest.approx(value, rel=1e-7)
            assert fit.std_errors[f"{cause}_{name}"] == pytest.approx(alone.std_errors[name])
        ours = fit.intervals(targets={"B10": aj.Quantile(0.1, 353, cause=cause)})
        theirs = alone.intervals(targets={"B10": aj.Quantile(0.1, 353)})
        np.testing.assert_allclose(ours, theirs, rtol=1e-3)
    assert fit.log_likelihood == pytest.approx(total)


def test_the_order_of_the_causes_changes_only_that_of_the_parameters(fit):
    other = aj.fit(aj.CompetingRisks({"2": WEIBULL, "1": WEIBULL}), SOLAR)
    assert next(iter(other.params)) == "2_shape"
    assert other.params == pytest.approx(fit.params)


def test_a_plain_model_ignores_causes_and_its_tables_keep_their_columns():
    assert aj.fit(WEIBULL, SOLAR).log_likelihood == pytest.approx(-55.878435)
    assert list(SOLAR.to_frame()) == ["time", "event", "upper", "count", "stress"]
    assert list(masked_solar().to_frame())[-1] == "cause"


@pytest.mark.slow
def test_three_unlike_causes_with_every_kind_of_row(x64):
    causes = {
        "wear": aj.Model(aj.Gamma(), aj.InversePower()),
        "shock": aj.Model(aj.Weibull(), aj.InversePower(), aj.TamperedFailureRate(0.3)),
        "flaw": aj.Model(aj.LimitedPopulation(aj.Lognormal()), aj.AccelerationFactor()),
    }
    model, steps = aj.CompetingRisks(causes, shared=["power"]), aj.Steps([2], [1, 2])
    data = aj.Data(
        [0.5, 2.1, 2.6, 3, 0, 1, 1.5, 4, 4],
        [1, 1, 1, 1, 1, 1, 1, 0, 0],
        upper=[None, None, None, None, 3, 9, 2.2, None, None],
        count=[1, 2, 1, 1, 3, 1, 2, 4, 1],
        stress=[steps] * 8 + [1],
        cause=["flaw", "shock", None, "wear", "shock", "wear", None, "censored", None],
        entry=[0, 1, 0, 2.5, 0, 0.5, 0, 3, 0],
        cutoff=[None, 5, None, 4, None, None, 3, None, None],
    )
    params = {"wear_shape": 2.5, "wear_a": 0.7, "power": 1.3, "shock_shape": 0.6, "shock_a": 2}
    params |= {"flaw_sigma": 0.5, "flaw_fraction": 0.2, "flaw_scale": 1.5, "flaw_acceleration": 2}
    expected = oracle.log_likelihood(model, data)(params)
    assert aj.log_likelihood(model, data)(params) == pytest.approx(expected, abs=1e-7)


@pytest.mark.slow
def test_inspections():
    plan = aj.step_stress(300, [5], LEVELS, aj.Inspections(INSPECTIONS))
    data = aj.simulate(TWO, plan, TRUTH, 1, seed=0)[0]
    fit, function = aj.fit(TWO, data), oracle.log_likelihood(TWO, data)
    assert fit.log_likelihood == pytest.approx(function(fit.params), abs=1e-7)
    # Along a line through the estimate, the oracle's slope is 0 and its curvature is ours.
    values = np.array(list(fit.params.values()))
    step = 1e-3 * values * np.random.default_rng(0).standard_normal(6)
    ends = [function(dict(zip(fit.params, values + x, strict=True))) for x in (step, -step)]
    bend = step @ np.linalg.solve(fit.covariance, step)
    assert abs(ends[0] - ends[1]) < 0.02 * bend
    assert 2 * fit.log_likelihood - sum(ends) == pytest.approx(bend, rel=1e-3)


@pytest.mark.slow
def test_targets_for_the_unit_for_one_cause_and_incidences(fit):
    life = oracle.Life(TWO, fit.params, STEPS, LEVELS)
    survival = lambda t: np.exp(life.logsf(np.array([t])))[0]  # noqa: E731
    targets = {
        aj.Reliability(5.5): survival(5.5),
        aj.Reliability(1, age=4.5): survival(5.5) / survival(4.5),
        aj.Quantile(0.7): optimize.brentq(lambda t: survival(t) - 0.3, 1, 9),
        aj.MeanLife(): integrate.quad(survival, 0, 40, points=[5])[0],
        aj.Quantile(0.7, cause=2): life.lives["2"].isf([0.3])[0],
        aj.Incidence(5.5, 1): life.chance(0, 5.5, "1"),
        aj.Incidence(5.5, 2): life.chance(0, 5.5, "2"),
    }
    found = fit.intervals("wald", targets={repr(x): x for x in targets})
    assert found.estimate.tolist() == pytest.approx(list(targets.values()), rel=1e-7)

    def incidence(name, factor):
        params = fit.params | {name: fit.params[name] * factor}
        return oracle.Life(TWO, params, STEPS, LEVELS).chance(0, 5.5, "2")

    slopes = np.array(
        [(incidence(k, 1.0001) - incidence(k, 0.9999)) / 2e-4 / x for k, x in fit.params.items()]
    )
    error = (found.upper - found.estimate).iloc[-1] / stats.norm.ppf(0.975)
    assert error == pytest.approx(np.sqrt(slopes @ fit.covariance @ slopes), rel=1e-5)


def test_a_cause_designed_out():
    each = aj.Model(aj.Exponential())
    model = aj.CompetingRisks({"a": each, "b": each, "c": each})
    fit = aj.fit(model, aj.Data([1, 2, 3, 4, 5, 15], cause=list("aaabbc")))
    found = fit.intervals("wald-log", targets={"no a": aj.MeanLife(cause=["b", "c"])})
    # The time on test over the other three failures, whose logarithm has variance 1/3.
    assert found.estimate.item() == pytest.approx(10)
    assert found.upper.item() == pytest.approx(10 * np.exp(1.959964 / np.sqrt(3)))


def tallies(data, times):
    """How many failed by each time, from each cause and from an unknown one."""
    last = np.fmax(data.time, data.upper)
    kinds = [data.event * data.count * (data.cause == x) for x in ("1", "2", None)]
    return [kind @ (last <= time) for kind in kinds for time in times]


@pytest.mark.slow
@pytest.mark.parametrize(
    "scheme",
    [aj.TypeI(6), aj.ProgressiveTypeII([10, *[0] * 18, 5]), aj.Inspections(INSPECTIONS)],
    ids=lambda x: type(x).__name__,
)
def test_simulation_against_the_first_of_two_lives(scheme):
    model, size, rng = dataclasses.replace(TWO, masking=0.2), 1500, np.random.default_rng(0)
    plan = aj.step_stress(35, [5], LEVELS, scheme)
    ours = np.array(
        [tallies(x, INSPECTIONS) for x in aj.simulate(model, plan, TRUTH, size, seed=0)]
    )
    lives = oracle.Life(model, TRUTH, STEPS, LEVELS).lives.values()
    naive = []
    for both in np.stack([life.isf(rng.random((size, 35))) for life in lives], axis=1):
        cause = np.where(rng.random(35) < 0.2, None, np.where(both[0] < both[1], "1", "2"))
        failed = np.isin(both.min(axis=0), oracle.run_test(both.min(axis=0), scheme, rng)[0])
        naive.append(tallies(aj.Data(both.min(axis=0)[failed], cause=cause[failed]), INSPECTIONS))
    error = np.sqrt((ours.var(axis=0) + np.var(naive, axis=0)) / size)
    assert (np.abs(ours.mean(axis=0) - np.mean(naive, axis=0)) < SIGMAS * error).all()


def assert_is_a_maximum(objective, params):
    top = objective(params)
    for name, value in params.items():
        below, above = (objective(params | {name: value * x}) for x in (0.999, 1.001))
        assert abs(above - below) < 0.02 * (2 * top - above - below), name


@pytest.mark.slow
def test_spacings_with_masked_causes():
    data = masked_solar()
    times, causes = data.time[data.event == 1], data.cause[data.event == 1]

    def objective(params):
        life = oracle.Life(TWO, params, STEPS, LEVELS)
        spacings = -np.diff([1, *np.exp(life.logsf(times)), 0])
        shares = (
            life.logpdf(times[causes == x], x) - life.logpdf(times[causes == x]) for x in "12"
        )
        return np.log(spacings).sum() + 4 * life.logsf([6])[0] + sum(map(np.sum, shares))

    assert_is_a_maximum(objective, aj.fit(TWO, data, estimator=aj.ProductOfSpacings()).params)


def test_least_squares_is_each_cause_s_own():
    fit = aj.fit(TWO, SOLAR, estimator=aj.LeastSquares())
    data = aj.Data(SOLAR.time, SOLAR.cause == "2", count=SOLAR.count, stress=STEPS)
    alone = aj.fit(WEIBULL, data, estimator=aj.LeastSquares())
    assert list(fit.params.values())[3:] == pytest.approx(list(alone.params.values()), rel=1e-5)
    with pytest.raises(aj.InputError, match="cause of every failure"):
        aj.fit(TWO, masked_solar(), estimator=aj.LeastSquares())


@pytest.mark.slow
def test_power_divergence_has_a_cell_for_each_cause():
    each = aj.Model(aj.Exponential())
    model, plan = (
        aj.CompetingRisks({1: each, 2: each}),
        aj.constant_stress(60, None, aj.Inspections([1, 3])),
    )
    samples = aj.simulate(model, plan, {"1_scale": 2, "2_scale": 5}, 1, seed=0)
    counts = np.diff(np.reshape(tallies(samples[0], [1, 3])[:4], (2, 2)), prepend=0).ravel()

    def objective(params):
        rates = 1 / np.array(list(params.values()))
        alive = np.exp(-rates.sum() * np.array([0, 1, 3]))
        chances = np.append(np.outer(rates / rates.sum(), -np.diff(alive)), alive[-1])
        return np.sum(3 * np.append(counts, 60 - counts.sum()) / 60 * chances**0.5 - chances**1.5)

    found = aj.fit(model, samples[0], estimator=aj.PowerDivergence(0.5)).params
    assert_is_a_maximum(objective, found)
    batch = aj.fit_batch(model, samples, estimator=aj.PowerDivergence(0.5)).params
    assert {name: x[0] for name, x in batch.items()} == pytest.approx(found, rel=1e-5)


# With exponential causes and Type-II censoring, much is known exactly.
EXPONENTIALS = aj.CompetingRisks({1: aj.Model(aj.Exponential()), 2: aj.Model(aj.Exponential())})
TYPE_II = aj.constant_stress(30, censoring=aj.TypeII(20))
SCALES = {"1_scale": 2.0, "2_scale": 3.0}


@pytest.fixture(scope="module")
def simple():
    return aj.simulate(EXPONENTIALS, TYPE_II, SCALES, 1, seed=0)[0]


@pytest.mark.slow
def test_em_shares_out_masked_failures(simple):
    cause = np.where(np.arange(len(simple)) % 3, simple.cause, None)
    data = dataclasses.replace(simple, cause=cause)
    known = np.array([np.sum(cause == x) for x in "12"])
    expected = simple.time @ simple.count / (20 * known / known.sum())
    found = aj.fit(EXPONENTIALS, data, solver="em").params
    assert list(found.values()) == pytest.approx(expected, rel=1e-5)


def test_the_posterior_is_conjugate(simple):
    prior = dict.fromkeys(SCALES, stats.invgamma(3, scale=4))
    found = aj.posterior(EXPONENTIALS, simple, prior).intervals()
    for cause in "12":
        exact = stats.invgamma(
            3 + np.sum(simple.cause == cause), scale=4 + simple.time @ simple.count
        )
        tails = exact.cdf(found.loc[f"{cause}_scale", ["lower", "upper"]].to_numpy())
        assert tails == pytest.approx([0.025, 0.975], abs=SIGMAS * np.sqrt(0.025 * 0.975 / 4000))


@pytest.mark.slow
def test_calibrated_bounds_and_predictions_are_exact(simple):
    fit, on_test = aj.fit(EXPONENTIALS, simple), simple.time @ simple.count
    noise = SIGMAS * np.sqrt(0.025 * 0.975 / 9999)
    ends = fit.intervals("calibrated", targets={"B10": aj.Quantile(0.1)}, resamples=9999)
    means = ends.to_numpy()[0, 1:] / -np.log(0.9)
    assert stats.gamma(20).cdf(on_test / means) == pytest.approx([0.975, 0.025], abs=noise)
    ends = fit.predict({"next": aj.FailureTime()}).to_numpy()[0, 1:]
    assert stats.f(2, 40).cdf(ends * 20 / on_test) == pytest.approx([0.025, 0.975], abs=noise)


def test_planning_gives_the_exact_information():
    found = aj.expected_covariance(EXPONENTIALS, TYPE_II, SCALES)
    errors = np.diag([list(x.values()) for x in found.attrs["mcse"].values()])
    assert (np.abs(np.diag(found) - [4 / 12, 9 / 8]) < SIGMAS * errors).all()


def test_a_study_is_stored_and_may_fit_a_plain_model(tmp_path):
    options = {"replications": 2000, "seed": 0, "targets": {"B10": aj.Quantile(0.1)}}
    study = aj.study(EXPONENTIALS, TYPE_II, SCALES, **options, store=tmp_path, progress=False)
    (row,) = study.summary().itertuples()
    assert row.truth == pytest.approx(-1.2 * np.log(0.9))
    assert abs(row.bias) < SIGMAS * row.truth / np.sqrt(20 * 2000)
    assert aj.load_study(tmp_path).summary().equals(study.summary())
    plain = aj.study(
        EXPONENTIALS,
        TYPE_II,
        SCALES,
        **options,
        fit_model=aj.Model(aj.Exponential()),
        progress=False,
    )
    assert plain.summary().bias.item() == pytest.approx(row.bias, abs=1e-4)


@pytest.mark.slow
def test_pure_functions_and_pickles(x64):
    test = aj.pure(EXPONENTIALS, TYPE_II)
    sample = test.simulate(jax.random.key(0), SCALES)
    data = pickle.loads(pickle.dumps(test.data(sample)))
    expected = {f"{x}_scale": data.time @ data.count / np.sum(data.cause == x) for x in "12"}
    assert jax.tree.map(float, test.fit(sample).params) == pytest.approx(expected)
    assert pickle.loads(pickle.dumps(aj.fit(EXPONENTIALS, data))).params == pytest.approx(expected)
    samples = aj.simulate(EXPONENTIALS, TYPE_II, SCALES, 2, seed=0)
    assert (pickle.loads(pickle.dumps(samples))[1].cause == samples[1].cause).all()


def with_causes(change):
    return dataclasses.replace(SOLAR, cause=np.where(SOLAR.event, change(SOLAR.cause), None))


@pytest.mark.parametrize(
    ("data", "error", "words"),
    [
        (with_causes(lambda x: "2"), aj.EstimationError, "from the cause '1'.*leave it out"),
        (
            with_causes(lambda x: np.where(SOLAR.time < 5, "2", x)),
            aj.EstimationError,
            "no failure from '1' in step 1.*regression link",
        ),
        (
            with_causes(lambda x: np.where(SOLAR.time < 0.5, "rust", x)),
            aj.InputError,
            r"cause\[0\] is rust.*only the causes 1, 2",
        ),
        (dataclasses.replace(SOLAR, cause=None), aj.InputError, "Give cause="),
    ],
)
def test_data_that_do_not_suit_the_causes(data, error, words):
    with pytest.raises(error, match=words):
        aj.fit(TWO, data)


def test_bad_input(fit):
    def target(x):
        return lambda: fit.intervals(targets={"x": x})

    cycle = aj.Cyclic(STEPS, 6)
    calls = {
        "two or more causes": lambda: aj.CompetingRisks({1: WEIBULL, "1": WEIBULL}),
        "must be a Model": lambda: aj.CompetingRisks({1: WEIBULL, 2: aj.Weibull()}),
        "masking is a chance": lambda: dataclasses.replace(TWO, masking=1),
        "Did you mean 'shape'": lambda: aj.fit(dataclasses.replace(TWO, shared="shap"), SOLAR),
        "Unknown cause '3'": target(aj.Quantile(0.1, cause=3)),
        "no Cyclic": target(aj.Incidence(9, 1, cycle)),
        "Give cause=": target(aj.MeanLife(cycle)),
        "the model has none": lambda: aj.fit(WEIBULL, SOLAR).intervals(
            targets={"x": aj.MeanLife(cause=1)}
        ),
        "a survivor .* has no cause": lambda: aj.Data([1, 2], [1, 0], cause=["a", "a"]),
        "2 failures, but there are 1 causes": lambda: PLAN.observe([1, 2], causes=["a"]),
        "one cause at a time": fit.link_test,
        "simulated with none": lambda: aj.fit_batch(
            TWO, aj.simulate(WEIBULL, PLAN, {"shape": 1, "scale_1": 5, "scale_2": 1}, 1, seed=0)
        ),
    }
    for words, call in calls.items():
        with pytest.raises(aj.InputError, match=words):
            call()
