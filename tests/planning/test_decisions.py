"""Demonstration tests, missions, cohorts, and guesses from statements."""

import io
import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import alt_jax as aj
from tests.cases import SIGMAS
from tests.degradation.cases import fitted

K = 8.617333262e-5
WEIBULL, HEAT = aj.Model(aj.Weibull()), aj.Model(aj.Weibull(), aj.Arrhenius("C"))
SHAPE, KNOWN = {"shape": 2}, {"shape": 2, "activation_energy": 0.7}


def rate(celsius, energy=0.7):
    return np.exp(-energy / K / (np.asarray(celsius) + 273.15))


def show(model=WEIBULL, target=aj.Reliability(1000), required=0.9, **options):  # noqa: B008
    return aj.demonstration(
        model, target, required, **{"known": SHAPE, "confidence": 0.9} | options
    )


@pytest.mark.parametrize(
    ("time", "failures", "units"), [(1000, 0, 22), (2000, 0, 6), (1000, 1, 38)]
)
def test_the_reference_demonstrations(time, failures, units):
    test = show(time=time, failures=failures)
    assert (test.units, test.plan) == (units, aj.constant_stress(units, censoring=aj.TypeI(time)))
    failing = 1 - np.array([0.9, 0.99]) ** (time / 1000) ** 2
    assert_allclose(test.chance_of_passing([0.9, 0.99]), stats.binom.cdf(failures, units, failing))
    least = show(units=units, failures=failures)
    assert least.chance_of_passing(0.9) == pytest.approx(0.1)
    assert least.time <= time < show(units=units - 1, failures=failures).time


def test_a_failure_rate_needs_the_device_hours_of_the_chi_square_rule():
    model, known = aj.Model(aj.Exponential(), aj.Arrhenius("C")), {"activation_energy": 0.7}
    use = aj.Mission([85, 40], [1, 3])
    test = show(model, aj.Hazard(1, use), 50e-9, known=known, stress=125, units=231, confidence=0.6)
    factor = rate(125) / (rate([85, 40]) @ [0.25, 0.75])
    assert 231 * test.time * factor == pytest.approx(stats.chi2.ppf(0.6, 2) / 2 / 50e-9)


def test_a_product_that_only_just_complies_passes_no_more_often_than_the_confidence_allows():
    b10 = aj.Quantile(0.1, 55)
    test = show(
        HEAT, b10, 50_000, known=KNOWN, stress=aj.Steps([300], [105, 125]), units=12, failures=1
    )
    truth = aj.solve_parameters(HEAT, [(b10, 50_000)], fixed=KNOWN)
    passed = np.mean(
        [x.count @ x.event <= 1 for x in aj.simulate(HEAT, test.plan, truth, 20_000, seed=0)]
    )
    assert passed == pytest.approx(0.1, abs=SIGMAS * np.sqrt(0.09 / 20_000))


def test_the_plot_is_the_chance_of_passing():
    test = show(target=aj.MeanLife(), required=5000, units=10)
    life, chance = aj.plots.demonstration(test).lines[0].get_data()
    assert_allclose(chance, np.exp(-10 * (test.time * np.sqrt(np.pi) / 2 / life) ** 2))
    assert chance.min() < 0.1 and chance.max() > 0.95


@pytest.fixture(scope="module")
def motorettes():
    return aj.fit(aj.Model(aj.Lognormal(), aj.Arrhenius("C")), aj.datasets.motorettes())


def test_the_reference_mission_and_its_bounds_are_those_of_a_quick_cycle(motorettes):
    missions = (
        aj.Mission([150, 100], [8, 16]),
        aj.Mission([150, 100, 20, 150, 100], [1, 3, 0, 1, 1]),
    )
    uses = [*missions, aj.Cyclic(aj.Steps([1e-3], [150, 100]), 3e-3)]
    table = motorettes.intervals(targets={str(x): aj.Quantile(0.1, x) for x in uses})
    assert table.estimate.iloc[0] == pytest.approx(18924.28, rel=1e-6)
    assert_allclose(table, table.iloc[[0, 0, 0]], rtol=1e-5)


def test_a_mission_stands_wherever_a_use_stress_does(motorettes):
    use, params = aj.Mission([150, 100, 60], [1, 2, 5]), motorettes.params
    mean_rate = rate([150, 100, 60], params["activation_energy"]) @ [1 / 8, 2 / 8, 5 / 8]
    life = stats.lognorm(params["sigma"], scale=np.exp(params["a"]) / mean_rate)
    targets = {"mean": aj.MeanLife(use), "factor": aj.Acceleration(190, use)}
    expected = life.mean(), rate(190, params["activation_energy"]) / mean_rate
    assert_allclose(motorettes.intervals("wald", targets=targets).estimate, expected)
    assert "150 °C for 12.5% and 100 °C for 25%" in repr(
        motorettes.summary(targets=targets, method="wald")
    )
    worn = fitted("gamma")
    level = np.log(np.mean(np.exp(worn.params["b"] * np.array([0, 1])))) / worn.params["b"]
    alike = {
        "mixed": aj.Quantile(0.1, aj.Mission([0, 1], [1, 1])),
        "steady": aj.Quantile(0.1, level),
    }
    assert_allclose(*worn.intervals("wald", targets=alike).estimate)


def test_a_mission_from_a_file_or_a_frame():
    text = "Field profile\nMode;Temp (°C);Hours per year\nDriving;105;400,5\nParked;25;8359,5\n"
    frame = pd.DataFrame({"Temp (°C)": [105, 25], "Hours": [400.5, 8359.5]})
    expected = aj.Mission([{"Temp (°C)": 105}, {"Temp (°C)": 25}], [400.5, 8359.5])
    assert aj.read_mission(io.StringIO(text)) == aj.read_mission(frame) == expected
    assert aj.Mission(frame[["Temp (°C)"]], frame.Hours) == expected


def test_norris_and_landzberg():
    model = aj.Model(aj.Weibull(), aj.NorrisLandzberg("C"))
    known = {"shape": 2, "power": 1.9, "frequency_power": 1 / 3, "activation_energy": 1414 * K}
    test, use = (165, 24, 125), (40, 2, 70)
    factor = (165 / 40) ** 1.9 * (2 / 24) ** (1 / 3) * np.exp(1414 * (1 / 343.15 - 1 / 398.15))
    times = [
        show(model, aj.Reliability(7300, use), known=known, stress=x, units=9).time
        for x in (use, test)
    ]
    assert times[0] / times[1] == pytest.approx(factor)
    data = aj.Data([1], stress={"Peak (°C)": [125], "Frequency": [24], "Temperature range": [165]})
    with pytest.warns(UserWarning, match="takes the column"):
        aj.fit(model, data, fixed=known)


@pytest.mark.slow
def test_the_total_over_cohorts(motorettes):
    def count(units, age=8760, stress=130):
        return aj.FailureCount(age + 20_000, units, stress, age=age)

    # Alike cohorts are one cohort.
    table = motorettes.predict({"one": count(500), "two": count(200) + count(300)}, resamples=199)
    assert table.loc["two"].tolist() == pytest.approx(table.loc["one"].tolist(), abs=1)
    # With nothing to estimate, the total is a sum of binomials.
    ages, params = [0, 20_000, 60_000], motorettes.params
    known = aj.fit(motorettes.model, motorettes.data, fixed=params)
    scale = np.exp(params["a"]) / rate(130, params["activation_energy"])
    law, chances = stats.lognorm(params["sigma"], scale=scale), [1.0]
    for age in ages:
        failing = 1 - law.sf(age + 20_000) / law.sf(age)
        chances = np.convolve(chances, stats.binom.pmf(np.arange(301), 300, failing))
    median, lower, upper = np.searchsorted(np.cumsum(chances), [0.5, 0.025, 0.975])
    row = known.predict({"all": sum(count(300, age) for age in ages)}).iloc[0]
    assert row.estimate == pytest.approx(median, abs=1)
    assert lower - 4 <= row.lower <= lower and upper <= row.upper <= upper + 4


@pytest.mark.slow
def test_a_total_over_cohorts_covers_in_a_study():
    total = aj.FailureCount(1.5, 400) + aj.FailureCount(2.5, 200, age=2)
    job = WEIBULL, aj.constant_stress(20, censoring=aj.TypeI(2)), {"shape": 2, "scale": 2}
    options = {"replications": 600, "resamples": 39, "levels": [0.8], "seed": 0}
    row = aj.study(*job, targets={"total": total}, **options).coverage().iloc[0]
    assert [row.miss_low, row.miss_high] == pytest.approx(
        [0.1] * 2, abs=SIGMAS * np.sqrt(0.09 / 600)
    )


def test_statements_give_the_parameters_of_the_closed_form():
    said = [
        (aj.Reliability(1000, 120), 0.3),
        (aj.Reliability(100, 120), 0.99),
        (aj.Quantile(0.1, 60), 2e4),
    ]
    guess = aj.solve_parameters(HEAT, said)
    shape = np.log10(np.log(0.3) / np.log(0.99))
    hot, cool = 1000 / (-np.log(0.3)) ** (1 / shape), 2e4 / (-np.log(0.9)) ** (1 / shape)
    energy = K * np.log(cool / hot) / (1 / 333.15 - 1 / 393.15)
    expected = {"shape": shape, "a": np.log(hot * rate(120, energy)), "activation_energy": energy}
    assert guess == pytest.approx(expected)
    assert aj.solve_parameters(HEAT, [*said[::2], ("shape", shape)]) == pytest.approx(expected)


def test_statements_on_a_degradation_model():
    fit, b10 = fitted("gamma"), aj.Quantile(0.1, 1)
    life = fit.intervals("wald", targets={"B10": b10}).estimate.item()
    known = {name: x for name, x in fit.params.items() if name != "a"}
    assert aj.solve_parameters(fit.model, [(b10, life)], fixed=known) == pytest.approx(fit.params)


@pytest.mark.slow
def test_free_levels_of_two_stresses_reach_the_corners_of_the_d_optimal_design():
    model, truth = aj.Model(aj.Exponential(), aj.LogLinear()), {"a": 3, "b_1": 1, "b_2": 1}
    levels = [{"x": x, "y": y} for x, y in [(0.2, 0.3), (0.4, 0.9), (0.6, 0.1), (0.8, 0.7)]]
    options = {"criterion": "D", "bounds": {"x": (0, 1), "y": (0, 2)}}
    best = aj.optimal_plan(
        model, aj.constant_stress(10, levels), truth, vary="free_levels", **options
    )
    found = sorted(tuple(group.stress.values()) for group in best.plan.groups)
    assert_allclose(found, list(itertools.product([0, 1], [0, 2])), atol=1e-6)
    assert pickle.loads(pickle.dumps(best)).curve("free_levels").equals(best.curve())


LIMITED, R = aj.Model(aj.LimitedPopulation(aj.Weibull())), aj.Reliability
FEW = SHAPE | {"fraction": 0.05}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: show(known=None, time=1), r"cannot tell shape. Give known=\{'shape'"),
        (lambda: show(HEAT, R(1, 55), stress=125, time=1), "cannot tell activation_energy"),
        (lambda: show(target=R(1, 55), stress=125, time=1), "give the model a law of stress"),
        (lambda: show(known={"shape": 2, "scale": 1}, time=1), "leave 'scale' or 'a' out"),
        (lambda: show(), "Give units= to find the time"),
        (lambda: show(required=1, time=1), "must lie between 0 and 1"),
        (lambda: show(time=1e-3), "No test of time 0.001 can show this.* longer time"),
        (lambda: show(units=2, failures=2), "always pass"),
        (lambda: show(target="scale", time=1), "target must be a Reliability"),
        (lambda: show(LIMITED, known=FEW, time=1), "no length of life gives"),
        (
            lambda: show(LIMITED, required=0.99, known=FEW, units=5),
            "No test of 5 unit.* more units",
        ),
        (lambda: show(HEAT, R(1, aj.Mission([1], [1])), time=1), "cannot follow a Mission"),
        (lambda: aj.Mission([1, 2], [1, -1]), r"shares\[1\] must not be negative"),
        (lambda: aj.Mission([1, 2], [0, 0]), "a share of the time above 0"),
        (lambda: aj.Mission([1, 2], [1]), "a share for each of the 2"),
        (lambda: aj.Group(5, aj.Mission([1], [1])), "stands for use"),
        (lambda: aj.read_mission(io.StringIO("volts,hours\n1,5\n2,-1")), "Row 3, column 'hours'"),
        (lambda: aj.read_mission(io.StringIO("volts,load\n1,5")), "Name one Hours or Share"),
        (lambda: aj.solve_parameters(WEIBULL, [(R(1), 0.3), (R(2), 0.5)]), "contradict each other"),
        (
            lambda: aj.solve_parameters(WEIBULL, [(R(1), 0.3)]),
            "leave shape, scale open. Give 1 more",
        ),
        (
            lambda: aj.solve_parameters(HEAT, [(R(1, 80), 0.3)], fixed=SHAPE),
            "activation_energy open",
        ),
        (lambda: aj.solve_parameters(WEIBULL, [(R(1), 30)]), "must lie between 0 and 1"),
        (lambda: aj.solve_parameters(WEIBULL, (R(1), 0.3)), "list of .target, value. pairs"),
        (
            lambda: aj.solve_parameters(
                aj.Model(aj.Lindley(), aj.LogLinear()), [(R(1, aj.Mission([1, 2], [1, 1])), 0.3)]
            ),
            "needs a scale family",
        ),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(aj.InputError, match=message):
        call()
