"""Faulty readings, models and plans are refused with the cause, and doubtful ones get a note."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import alt_jax as aj
from tests.degradation.cases import CASES, LINK, PLAN, TIMES, falling, fitted

GAMMA, _, TRUTH = CASES["gamma"]
FREE = {"limit": 70, "start": 100}


def readings(*values, **options):
    units = np.repeat(list("ABCDEFGHIJKL"[: len(values)]), len(values[0]))
    return aj.Readings(
        TIMES[: len(values[0])] * len(values), np.ravel(values), unit=units, **options
    )


def fit(process, data, **options):
    return aj.fit(aj.Degradation(process, **FREE | options), data)


GOOD = [99, 97, 96, 93]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: aj.Readings([1, 2, 2], [1, 2, 3], unit="A"),
            "'A' has two readings at time 2: 2 and 3",
        ),
        (
            lambda: aj.Readings([1, 2], [1, 2], unit=[7, 7], stress=[1, 2]),
            "Unit 7 has rows at two str",
        ),
        (lambda: aj.Readings([1, 2], [1, 2], unit=["A", None]), r"unit\[1\]"),
        (lambda: aj.Readings([1, 2], [1, np.inf]), r"value\[1\] is inf"),
        (lambda: aj.Readings([1, -2], [1, 2]), r"time\[1\] is -2"),
        (lambda: aj.Readings([1, 2], [1]), "value has shape"),
        (lambda: aj.Readings([0, 2], [1, None]), "no reading after time 0"),
        (lambda: aj.Readings([1, 2], [1, 2], exact=[1, 2]), r"exact\[1\] is 2"),
        (
            lambda: fit(aj.GammaProcess(), readings(GOOD, [99, 97, 98, 93])),
            "'B' goes from 97 to 98 at time 35",
        ),
        (
            lambda: fit(aj.InverseGaussianProcess(), readings([100, 97, 96, 93])),
            "from the start, 100, to 100",
        ),
        (
            lambda: fit(aj.Paths(), readings(*[GOOD] * 3), limit=130),
            "130 is above the start, 100, but the readings fall",
        ),
        (lambda: fit(aj.GammaProcess(), readings(GOOD), limit=130), "130"),
        (
            lambda: fit(aj.Destructive(), aj.Readings(TIMES * 3, GOOD * 3), start=0, limit=130),
            "130 is above the start, 99",
        ),
        (
            lambda: fit(aj.Paths(), readings([99, 50, 0, -4]), log=True),
            "'A' reads 0 at time 35, which has no log",
        ),
        (
            lambda: fit(aj.Paths(), readings(GOOD, exact=[1, 1, 0, 1])),
            "only a lower bound at time 35",
        ),
        (lambda: fit(aj.Destructive(), readings(GOOD), start=0), "'A' has several readings"),
        (lambda: fit(aj.Paths(), aj.Data([1, 2])), "fitted to Readings"),
        (lambda: aj.fit(aj.Model(aj.Weibull()), readings(GOOD)), "fitted by a Degradation"),
        (lambda: aj.fit(GAMMA, readings(GOOD, stress=1)), "cannot be identified"),
        (
            lambda: aj.Degradation(aj.Paths(), limit=70, log=True),
            "start is 0, which has no logarithm",
        ),
        (lambda: aj.Degradation(aj.Paths(), limit=0), "both 0"),
        (lambda: aj.Degradation(aj.Paths, limit=1), r"write Paths\("),
        (lambda: aj.Degradation(aj.Weibull(), limit=1), r"Write Paths\(Weibull"),
        (lambda: aj.Degradation(aj.Paths(), aj.HazardFactor(), limit=1), "no hazard"),
        (lambda: falling(aj.Destructive()), "fixed={'initial': 100}"),
        (lambda: aj.Paths(aj.Lindley()), "Paths needs a family"),
        (lambda: aj.Paths(aj.Threshold(aj.Weibull())), "Paths needs a family"),
        (lambda: aj.WienerProcess(spread=0.2), "spread must be True or False"),
        (lambda: aj.pure(GAMMA, aj.constant_stress(5, [1, 2], aj.TypeI(9))), "Inspections"),
        (lambda: aj.pure(CASES["destructive"][0], PLAN), "uses its unit up"),
        (
            lambda: aj.pure(aj.Model(aj.Weibull(), LINK), CASES["destructive"][1]),
            "must be positive",
        ),
        (lambda: aj.compare(readings(GOOD)), "whole models"),
        (
            lambda: aj.study(
                GAMMA,
                PLAN,
                TRUTH,
                replications=2,
                seed=0,
                targets={"B10": aj.Quantile(0.1, 0)},
                fit_model=falling(aj.Paths(), log=True),
            ),
            "start and log",
        ),
        (
            lambda: aj.optimal_plan(
                GAMMA, PLAN, TRUTH, criterion="D", vary="allocation", min_failures=1
            ),
            "needs no failures",
        ),
        (lambda: fitted("gamma").predict({"new": aj.FailureTime(1)}), "only its own units"),
        (lambda: fitted("gamma").link_test(), "life test"),
        (lambda: fitted("destructive").predict(), "use their units up"),
    ],
)
def test_it_is_refused_with_the_cause(call, message):
    with pytest.raises(aj.InputError, match=message):
        call()


@pytest.mark.slow
def test_a_wiener_life_that_has_no_closed_form_or_no_mean_is_refused():
    with pytest.raises(aj.InputError, match="changing stress"):
        fitted("wiener").intervals(targets={"B10": aj.Quantile(0.1, aj.Steps([5], [1, 2]))})
    with pytest.raises(aj.InputError, match="infinite"):
        fitted("wiener with all").intervals(targets={"mean": aj.MeanLife(1)})


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_no_drift_is_an_error_or_a_note(seed):
    noise = readings(*np.random.default_rng(seed).normal(100, 0.5, (12, 4)))
    try:
        said = repr(fit(aj.WienerProcess(), noise))
    except aj.EstimationError as error:
        said = str(error)
    # About one such test in forty seems to drift, and then by next to nothing.
    assert re.search("no clear drift towards the limit, 70|gone only [01]% of the way", said)


def test_notes_say_how_far_a_life_and_the_limit_lie_beyond_the_readings():
    fit = fitted("gamma")
    targets = {
        "near": aj.Quantile(0.1, 2),
        "far": aj.Quantile(0.1, -0.5),
        "R": aj.Reliability(900, 0),
    }
    table = fit.intervals("wald", targets=targets)
    *_, far, reliability = table.attrs["notes"]
    assert "'near'" not in repr(table.attrs)
    assert far.startswith(f"'far' lies {table.estimate['far'] / 50:.0f} times as far out")
    assert reliability.startswith("'R' lies 18 times as far out as the last reading, at time 50.")

    frame = fit.data.to_frame()
    new = frame.drop_duplicates("unit").assign(time=0, value=110)
    frame = pd.concat([frame, new])
    data = aj.Readings(frame.time, frame.value, unit=frame.unit, stress=frame.stress)
    worn = 1 - frame.query("stress == 2 and time == 50").value.mean() / 100
    text = repr(aj.fit(aj.Degradation(aj.GammaProcess(), LINK, limit=0, start=100), data))
    assert f"only {worn:.0%} of the way" in text
    assert "at time 0 lie 10% of the way to the limit from start=100" in text


def test_failure_times_extend_each_units_own_curve():
    time, lives = np.array(TIMES, float), np.array([[60.0], [200.0], [35.0]])
    values = 100 * 0.7 ** ((time / lives) ** 0.6)
    stress = {"volts": np.repeat([1, 2, 3, 4], 4)}
    data = readings(*values, [100.001, 100, 100, 100.001], stress=stress, time_label="Hours")
    found = pickle.loads(pickle.dumps(data)).failure_times(70, start=100, log=True)
    assert_allclose(found.time, [60, 200, 35, 50], rtol=1e-6)
    assert (found.event.tolist(), found.stress.tolist()) == ([1, 1, 1, 0], [1, 2, 3, 4])
    assert found.time_label == "Hours"
    straight = readings(*values).failure_times(70, start=100, exponent=1)
    assert_allclose(straight.time, 30 * (time @ time) / ((100 - values) @ time))
