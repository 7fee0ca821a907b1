import dataclasses
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

import alt_jax as aj
from alt_jax.life.model import labels_for
from alt_jax.life.observed.data import stresses_of
from alt_jax.stress.labels import unit_of

TIME = np.array([3.0, 5, 1, 2, 8, 12, 0.5, 1.5])
NUMBERS = {"Voltage (V)": [35, 35, 50, 50] * 2, "Temp": [85] * 4 + [60, 60, 100, 100]}
MIXED = {"Volts": NUMBERS["Voltage (V)"], "method": ["Old"] * 4 + ["New"] * 4}
LAWS, FREE = aj.Model(aj.Weibull(), aj.Black("C")), aj.Model(aj.Exponential())


def columns(data):
    return stresses_of(data).table.columns


def median(fit, stress):
    return fit.intervals("wald", targets={"x": aj.Quantile(0.5, stress)}).estimate["x"]


@pytest.mark.parametrize("container", [dict, pd.DataFrame, pl.DataFrame])
def test_numbers_keep_their_names_and_their_plain_array(container):
    data = aj.Data(TIME, stress=container(NUMBERS))
    assert type(data.stress) is np.ndarray
    np.testing.assert_array_equal(data.stress, np.transpose(list(NUMBERS.values())))
    assert data.to_frame().stress[0] == (35, 85)
    assert columns(data).names == tuple(NUMBERS)
    assert columns(aj.Data(TIME, stress=container(MIXED))).categories == ((), ("New", "Old"))


@pytest.mark.parametrize("stress", [NUMBERS, MIXED])
def test_names_and_categories_survive(stress):
    data = aj.Data(TIME, stress=stress)
    plan = aj.guess_plan(data)
    drawn = aj.simulate(FREE, plan, aj.fit(FREE, data).params, 1, seed=0)
    for other in (
        pickle.loads(pickle.dumps(data)),
        dataclasses.replace(data, time=2 * TIME),
        dataclasses.replace(data, plan=plan),
        pickle.loads(pickle.dumps(drawn))[0],
    ):
        assert columns(other) == columns(data)
    assert len({plan, pickle.loads(pickle.dumps(plan)), eval(repr(plan), vars(aj))}) == 1


def test_names_do_not_pass_to_other_numbers():
    data = aj.Data(TIME, stress=pd.Series(NUMBERS["Temp"], name="celsius"))
    assert columns(data).names == ("celsius",)
    assert not columns(dataclasses.replace(data, stress=data.stress + 273.15)).names


def test_a_level_is_a_dict_in_any_order_or_a_tuple():
    fit = aj.fit(LAWS, aj.Data(TIME, stress=NUMBERS))
    one, two = {"Temp": 40, "Voltage (V)": 20}, {"Voltage (V)": 30, "Temp": 50}
    for named, plain in [
        (one, (20, 40)),
        (aj.Steps([9], [one, two]), aj.Steps([9], [(20, 40), (30, 50)])),
        (aj.Ramp(one, {"Voltage (V)": 2}), aj.Ramp((20, 40), (2, 0))),
    ]:
        assert median(fit, named) == median(fit, plain)


def test_a_plan_in_another_order_is_replayed_in_that_of_the_data():
    fit = aj.fit(LAWS, aj.Data(TIME, stress=NUMBERS))
    levels = [group.stress for group in aj.guess_plan(fit.data).groups]
    plans = (
        aj.constant_stress(2, [container(x) for x in levels])
        for container in (dict, lambda x: dict(reversed(x.items())), lambda x: tuple(x.values()))
    )
    first, *others = (fit.bootstrap(20, seed=0, plan=plan).params["power"] for plan in plans)
    np.testing.assert_array_equal(others, [first, first])


def test_free_gives_each_category_its_scale():
    fit = aj.fit(FREE, aj.Data(TIME, stress=MIXED, time_label="Hours"))
    assert list(fit.params.values()) == pytest.approx([10, 4, 1, 1.5])
    assert median(fit, {"method": "Old", "Volts": 50}) == pytest.approx(1.5 * np.log(2))
    text = repr(fit.summary(method="wald"))
    assert "(35 V, New), (35 V, Old)" in text
    assert "Hours" in text
    assert "1 for (35 V, New), 2 for (35 V, Old), 3 for (50 V, New), 4 for (50 V, Old)." in text


def test_a_batch_under_laws_takes_columns_in_order_whatever_their_names():
    renamed = dict(zip(reversed(NUMBERS), NUMBERS.values(), strict=True))
    fits = aj.fit_batch(LAWS, [aj.Data(TIME, stress=x) for x in (NUMBERS, renamed)])
    assert fits.params["power"][0] == fits.params["power"][1]


def test_a_row_of_no_units_makes_no_level():
    stress = {"method": [*MIXED["method"], "Mid"]}
    fit = aj.fit(FREE, aj.Data([*TIME, 1], count=[1] * 8 + [0], stress=stress))
    assert fit.params == pytest.approx({"scale_1": 5.5, "scale_2": 2.75})
    assert np.isnan(fit.residuals().residual).tolist() == [False] * 8 + [True]
    assert fit.bootstrap(20, seed=0).usable.all()


@pytest.mark.parametrize(
    ("level", "message"),
    [
        ({"Volts": 35, "method": "new"}, "no category 'new' of 'method'.*'New', 'Old'"),
        ({"volts": 35, "method": "New"}, "Unknown stress column 'volts'. Did you mean 'Volts'"),
        ({"Volts": 35}, "no value for 'method'"),
        ({"Volts": "high", "method": "New"}, "holds numbers"),
        ((35, 0), "'method' holds text"),
        (35, "2 stress"),
        ({"Volts": 40, "method": "New"}, r"nothing of stress \(40 V, New\)"),
    ],
)
def test_a_wrong_level_is_named(level, message):
    with pytest.raises(aj.InputError, match=message):
        median(aj.fit(FREE, aj.Data(TIME, stress=MIXED)), level)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: aj.fit(LAWS, aj.Data(TIME, stress=MIXED)), "'method' holds text.*Formula"),
        (lambda: aj.Data([1, 2], stress={"m": ["a", None]}), r"stress\['m'\]\[1\] is None"),
        (lambda: aj.Data([1, 2], stress={"m": [80, "n/a"]}), "holds text, such as 'n/a'"),
        (lambda: aj.Data([1, 2], stress={"m": [1, 2, 3]}), "3 rows"),
        (lambda: aj.Data([1, 2], stress=["a", "b"]), "Categories need a name"),
        (lambda: aj.constant_stress(2, [{"v": 1}, 2]), "every level as a dict"),
        (lambda: aj.constant_stress(2, [{"v": 1}, {"w": 2}]), "Unknown stress column 'w'"),
        (lambda: aj.Steps([1], [{"v": 1}, {"w": 2}]), "different stresses"),
        (lambda: aj.Ramp({"m": "a"}, {"m": 1}), "no rate"),
        (lambda: median(aj.fit(FREE, aj.Data(TIME)), {"v": 1}), "have no names"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(aj.InputError, match=message):
        build()


def test_labels():
    table = stresses_of(aj.Data(TIME, stress=NUMBERS)).table
    labels = labels_for(LAWS, table)
    assert labels.level(np.array([35, 85])) == "35 V, 85 °C"
    assert [labels.axis(0), labels.axis(1)] == ["Voltage (V)", "Temp (°C)"]
    assert labels.profile(aj.Steps([1], [(1, 2), (3, 4)])) == "1 V, 2 °C → 3 V, 4 °C"
    assert labels_for(FREE, table).level(np.array([35, 85])) == "35 V, Temp = 85"
    units = {"Volts": "V", "Temp [°C]": "°C", "temp_K": "K", "Temp (C)": "°C", "load (mPa)": "mPa"}
    units |= {"log(V)": "", "log volts": "", "Factor A": "", "stroke": ""}
    assert {heading: unit_of(heading) for heading in units} == units
