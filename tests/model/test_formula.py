"""Most cases use one model on one plan, and so share their compilations."""

import dataclasses
import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import alt_jax as aj
from alt_jax.inference.estimators.solution import prepare
from alt_jax.inference.targets.estimands import Estimands
from alt_jax.life.likelihood import general, many_coefficients
from alt_jax.numerics.derivatives import weighted_sums
from tests.cases import SIGMAS

TEXT = "log(volts) + I(log(volts)**2) + maker"
LEVELS = [{"volts": volts, "maker": maker} for volts in (10, 20, 40) for maker in "AB"]
PLAN, USE = aj.constant_stress(8, LEVELS, aj.TypeI(60)), {"maker": "B", "volts": 8}
TRUTH = {"shape": 2, "a": 9, "log(volts)": -2.5, "I(log(volts) ** 2)": 0.15, "maker[T.B]": 0.4}
B10 = {"B10": aj.Quantile(0.1, USE)}


def weibull(text=TEXT, **others):
    return aj.Model(aj.Weibull(), aj.Formula(text), **others)


def by_hand(volts, maker):
    x = np.log(np.atleast_1d(volts))
    return np.column_stack([x**0, x, x**2, np.atleast_1d(maker) == "B"])


def log_likelihood(time, event, shape, scale):
    life = stats.weibull_min(shape, scale=scale)
    return np.where(event, life.logpdf(time), life.logsf(time)).sum()


def maximize(function, start):
    found = optimize.minimize(lambda x: -function(x), start, jac="3-point", tol=1e-9)
    return found.x, -found.fun


@pytest.fixture(scope="module")
def table():
    table = pd.DataFrame(LEVELS * 8)
    scale = np.exp(by_hand(table.volts, table.maker) @ list(TRUTH.values())[1:])
    life = scale * np.random.default_rng(0).weibull(2, len(table))
    return table.assign(time=np.minimum(life, 60), event=life < 60)


@pytest.fixture(scope="module")
def data(table):
    return aj.Data(table.time, table.event, stress=table[["volts", "maker"]], plan=PLAN)


@pytest.fixture(scope="module")
def fit(data):
    return aj.fit(weibull(), data)


def terms(text, data):
    return prepare(weibull(text), [data], None)[0].design.terms.tested


def test_a_fit_and_its_profile_match_scipy(table, fit):
    design, use = by_hand(table.volts, table.maker), by_hand(8, "B")[0]

    def function(x):
        return log_likelihood(table.time, table.event, x[0], np.exp(design @ x[1:]))

    best, highest = maximize(function, list(TRUTH.values()))
    assert fit.log_likelihood == pytest.approx(highest, abs=1e-7)
    assert fit.params == pytest.approx(dict(zip(TRUTH, best, strict=True)), rel=1e-4)

    estimate, lower, _ = fit.intervals(targets=B10).loc["B10"]
    assert estimate == pytest.approx(np.exp(use @ best[1:]) * (-np.log(0.9)) ** (1 / best[0]), 1e-4)

    def held(x):
        a = np.log(lower) - np.log(-np.log(0.9)) / x[0] - use[1:] @ x[1:]
        return function(np.insert(x, 1, a))

    drop = highest - maximize(held, np.delete(best, 1))[1]
    assert 2 * drop == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-3)


@pytest.mark.parametrize(
    "text",
    [
        "poly(log(volts), 2) + C(maker, contr.sum)",
        "center(log(volts)) + I(scale(log(volts))**2) + C(maker, levels=['B', 'A'])",
        "bs(log(volts), degree=2, extrapolation='extend') + maker",
        "0 + maker + log10(`volts`) + {log(volts)**2}",
    ],
)
def test_another_basis_gives_the_same_life_at_a_new_level(text, data, fit):
    other = aj.fit(weibull(text), data)
    for each in other, pickle.loads(pickle.dumps(other)):
        assert each.log_likelihood == pytest.approx(fit.log_likelihood, abs=1e-8)
        found, expected = (x.intervals("wald", targets=B10) for x in (each, fit))
        assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize("name", ["a", "log(volts)", "I(log(volts) ** 2)"])
def test_a_fixed_term_keeps_its_meaning(name, table, data):
    found = aj.fit(weibull(), data, fixed={name: TRUTH[name]})
    design, k = by_hand(table.volts, table.maker), list(TRUTH).index(name)

    def function(x):
        x = np.insert(x, k, TRUTH[name])
        return log_likelihood(table.time, table.event, x[0], np.exp(design @ x[1:]))

    best = np.insert(maximize(function, np.delete(list(TRUTH.values()), k))[0], k, TRUTH[name])
    assert_allclose(list(found.params.values()), best, rtol=1e-4)


def test_steps_a_varying_shape_and_causes(x64):
    params = {name: value for name, value in TRUTH.items() if name != "shape"}
    scales = np.exp(by_hand([10, 40], ["A", "B"]) @ list(params.values()))
    stress = [aj.Steps([5], [LEVELS[0], LEVELS[5]])] * 2
    data = aj.Data([3, 9], stress=stress, cause=["wear", "shock"])
    shock = aj.Model(aj.Exponential(), aj.Formula("1"))
    model = aj.CompetingRisks(
        {"wear": weibull(varying={"shape": aj.Formula("maker")}), "shock": shock}
    )
    params |= {"shape_a": np.log(2), "shape_maker[T.B]": np.log(1.5)}
    given = {f"wear_{name}": value for name, value in params.items()} | {"shock_a": np.log(30)}
    first, second = map(stats.weibull_min, (2, 3), (0, 0), scales)
    wear = first.logpdf(3) + second.logsf(second.ppf(first.cdf(5)) + 4)
    expected = wear - 12 / 30 - np.log(30)
    assert aj.log_likelihood(model, data)(given) == pytest.approx(expected, rel=1e-10)


@pytest.mark.slow
def test_the_derivatives_for_many_terms_are_those_of_the_general_path(data, x64):
    problem, sample = prepare(weibull("C(volts) * maker"), [data, PLAN.observe([[9.0]] * 6)], None)
    point = problem.guess_at(np.array([30, 40])) + np.linspace(0, 0.5, 14).reshape(7, 2)
    assert many_coefficients.applies(problem.structure, problem.schedule, len(point))

    @jax.jit
    def both(schedule, sample, point):
        def plain(x):
            return general.log_likelihood(problem.structure, schedule, sample, tuple(x))

        sums = weighted_sums(lambda x: plain(x)[None], np.ones((1, 2)), point)
        return general.expansion(problem.structure, schedule, sample)(point), sums

    for found, expected in zip(*both(problem.schedule, sample, point), strict=True):
        assert_allclose(found, expected, atol=1e-9)


@pytest.mark.slow
def test_simulation_batches_studies_and_the_bootstrap(fit):
    samples = aj.simulate(weibull(), PLAN, TRUTH, 60, seed=0)
    rows = pd.concat(x.to_frame() for x in samples)
    for level in LEVELS:
        own = rows[[x == level for x in rows.stress]]
        scale = np.exp(by_hand(**level) @ list(TRUTH.values())[1:]).item()
        failed = (own.event * own["count"] * (own.time < scale / 2)).sum() / 480
        chance = 1 - np.exp(-0.25)
        assert failed == pytest.approx(chance, abs=SIGMAS * np.sqrt(chance * (1 - chance) / 480))

    fits = aj.fit_batch(weibull(), samples)
    again = pickle.loads(pickle.dumps(fits))
    study = aj.study(weibull(), PLAN, TRUTH, replications=60, seed=0).estimates()
    for name, value in aj.fit(weibull(), samples[7]).params.items():
        assert fits.params[name][7] == again.params[name][7] == pytest.approx(value, rel=1e-5)
        assert_allclose(study.estimate[study.target == name], fits.params[name], rtol=1e-4)

    replayed = aj.fit_batch(weibull(), aj.simulate(weibull(), PLAN, fit.params, 60, seed=1))
    found, expected = (x.params["log(volts)"] for x in (fit.bootstrap(60, seed=0), replayed))
    error = fit.std_errors["log(volts)"] * np.sqrt(2 / 60)
    assert found.mean() == pytest.approx(expected.mean(), abs=SIGMAS * error)


def test_a_pure_sample_has_named_stresses(x64):
    test = aj.pure(weibull(), PLAN)
    sample = test.simulate(jax.random.key(0), TRUTH)
    data = test.data(sample)
    frame = pd.DataFrame(list(data.stress))
    scale = np.exp(by_hand(frame.volts, frame.maker) @ list(TRUTH.values())[1:])
    time, event, scale = (np.repeat(x, data.count) for x in (data.time, data.event, scale))
    assert test.log_likelihood(TRUTH, sample) == pytest.approx(
        log_likelihood(time, event, 2, scale)
    )


@pytest.mark.slow
def test_planning_moves_the_named_stress_only():
    model = aj.Model(aj.Exponential(), aj.Formula("volts + I(volts**2) + maker"))
    truth = {"a": 5, "volts": -0.1, "I(volts ** 2)": 0.001, "maker[T.B]": 0.4}
    plan = aj.constant_stress(8, LEVELS)
    # With no censoring, each exponential life has unit information about its ln scale.
    design = np.array([[1, x["volts"], x["volts"] ** 2, x["maker"] == "B"] for x in LEVELS])
    expected = np.linalg.inv(8 * design.T @ design)
    assert_allclose(aj.expected_covariance(model, plan, truth), expected, rtol=1e-6, atol=1e-9)
    assessment = pickle.loads(pickle.dumps(aj.assess_plan(model, plan, truth)))
    assert list(assessment.levels.index) == LEVELS

    search = {"criterion": "D", "vary": "levels", "bounds": {"volts": (5, 50)}}
    best = aj.optimal_plan(model, plan, truth, **search)
    moved = [level | {"volts": 5 + 1.5 * (level["volts"] - 10)} for level in LEVELS]
    assert [group.stress for group in best.plan.groups] == [pytest.approx(x) for x in moved]
    assert "The lowest level of volts is at its lower bound, 5." in best.notes
    again = pickle.loads(pickle.dumps(best))
    assert again._search.variables.plan(again._x) == best.plan

    for bounds, message in [({"maker": ("A", "B")}, "cannot move"), ({"v": (1, 2)}, "Unknown")]:
        with pytest.raises(aj.InputError, match=message):
            aj.optimal_plan(model, plan, truth, **search | {"bounds": bounds})
    centred = aj.Model(aj.Exponential(), aj.Formula("center(volts)"))
    with pytest.raises(aj.InputError, match="something else once the levels move"):
        aj.optimal_plan(centred, plan, {"a": 5, "center(volts)": -0.1}, **search)


def test_what_is_learned_from_one_test_does_not_pass_to_another(data):
    model = weibull("poly(log(volts), 2) + maker")
    fit = aj.fit(model, data)
    other = aj.constant_stress(8, [x | {"volts": x["volts"] + 5} for x in LEVELS], aj.TypeI(60))
    for call in (
        lambda: aj.fit_batch(model, [data, other.observe([[1.0]] * 6)]),
        lambda: aj.study(model, {"x": PLAN, "y": other}, fit.params, replications=2, seed=0),
    ):
        with pytest.raises(aj.InputError, match=r"poly\(log\(volts\), 2\) takes its numbers"):
            call()


def test_a_category_with_no_failure_has_no_estimate(table, data):
    event = table.event & (table.maker == "A")
    with pytest.raises(aj.EstimationError, match="no finite maximum"):
        aj.fit(weibull(), dataclasses.replace(data, event=event, plan=None))


def test_headings_and_cells_are_never_run(tmp_path):
    code = f"open({str(tmp_path / 'ran')!r}, 'w')"
    stress = {code: [1, 2, 3, 4], "maker": [code, code, "z", "z"], "C": [0] * 4}
    data = aj.Data([1, 2, 3, 4], stress=stress)
    expected = np.column_stack([[1] * 4, [1, 2, 3, 4], np.log([1, 2, 3, 4]), [0, 0, 1, 1]])
    assert_allclose(terms(f"`{code}` + log(`{code}`) + C(maker)", data), expected)
    with pytest.raises(aj.InputError):
        terms(".", data)
    assert not list(tmp_path.iterdir())


def test_a_level_may_leave_out_what_the_formula_does_not_use(data):
    problem = prepare(weibull("exp10(volts / 20)"), [data], None)[0]
    table = type(problem.table).of([aj.Quantile(0.1, {"volts": 60}).stress])
    row = problem.design.schedule(table, 1.0).design.ravel()
    assert_allclose(row @ np.linalg.inv(problem.design.to_parameters), [1, 1000])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("volts + I(2 * volts + 1)", r"1\)' is collinear with 'a', 'volts'.*Drop a term"),
        ("volts + I(volts**2) + I(volts**3)", r"'I\(volts \*\* 3\)' is collinear.*add a level"),
        ("I(volts > 0)", "constant"),
        ("volt", "Did you mean 'volts'"),
        ("lg(volts)", "Unknown function"),
        ("volts +", "cannot be read"),
        ("time ~ volts", "several parts"),
        ("volts + volts**2", r"write I\(volts \*\* 2\)"),
        ("I(volts^2)", r"write \*\* in place of \^"),
        ("log(volts - 10)", r"is -inf at stress \(10 V, A\)"),
        ("log(maker)", "text in 'maker'"),
        ("I(volts - volts.mean())", "depends on the other rows"),
    ],
)
def test_a_wrong_formula_is_explained(text, message, data):
    with pytest.raises(aj.InputError, match=message):
        aj.fit(weibull(text), data)


@pytest.mark.parametrize(
    ("text", "stress", "message"),
    [
        ("maker", {"volts": 10, "maker": "Z"}, "no category 'Z' of 'maker'.*'A', 'B'"),
        ("C(volts)", {"volts": 15}, "no category 15.0 of 'volts'.*10.0, 20.0, 40.0"),
        ("bs(volts, degree=2)", {"volts": 5}, "extrapolation='extend'"),
        ("volts + maker", {"volts": 5}, "no value for 'maker'"),
        ("volts", aj.Ramp({"volts": 5}, {"volts": 1}), "Give the ramp as short Steps"),
    ],
)
def test_a_level_beyond_the_formula_is_explained(text, stress, message, data):
    problem = prepare(weibull(text), [data], None)[0]
    with pytest.raises(aj.InputError, match=message):
        Estimands(problem, {"B10": aj.Quantile(0.1, stress)})


def test_stresses_need_names_that_no_parameter_has():
    for stress, message in [([1, 2, 3], "have no names"), ({"a": [1, 2, 3]}, r"write I\(a\)")]:
        with pytest.raises(aj.InputError, match=message):
            aj.fit(weibull("a"), aj.Data([1, 2, 3], stress=stress))
