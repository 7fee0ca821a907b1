"""A law warns of a column whose heading contradicts it."""

import re

import pytest

import alt_jax as aj
from alt_jax.inference.estimators.solution import prepare
from alt_jax.life.summary import facts_of


def set_up(link, *headings):
    data = aj.Data([1, 2], stress={heading: [300, 350] for heading in headings})
    return prepare(aj.Model(aj.Exponential(), link), [data], None)[0]


@pytest.mark.parametrize(
    ("link", "headings", "message"),
    [
        (aj.Peck("C"), ["Temp (°C)", "RH (%)"], r"Peck.*'Temp \(°C\)' as a humidity.*in order"),
        (aj.Peck("C"), ["Temp (°C)", "RH (%)"], r"Peck.*'RH \(%\)' as a temperature"),
        (aj.Black("K"), ["kelvin", "J (MA/cm²)"], r"Black.*'kelvin' as a current"),
        (aj.Arrhenius("C"), ["Voltage (V)"], r"Arrhenius.*'Voltage \(V\)'.*it is a voltage"),
        (aj.Arrhenius("C"), ["Temp (K)"], r"Arrhenius.*'Temp \(K\)' in 'C'.*says 'K'"),
        (aj.Eyring("K"), ["celsius"], r"Eyring.*'celsius' in 'K'.*says 'C'"),
        (aj.Arrhenius("C"), ["temp_F"], "says 'F'"),
        (aj.Arrhenius("C"), ["ΔT (°C)"], "a range of temperature"),
        ([aj.InversePower(), aj.Arrhenius("C")], ["Temp (°C)", "x"], "InversePower.*to a power"),
    ],
)
def test_a_contradiction_names_the_law_and_the_heading(link, headings, message):
    with pytest.warns(UserWarning) as said:
        set_up(link, *headings)
    assert any(re.search(message, str(x.message)) for x in said)


@pytest.mark.parametrize(
    ("link", "headings"),
    [
        (aj.Peck("C"), ["RH (%)", "Temp (°C)"]),
        (aj.Black("K"), ["Current (mA)", "Junction temperature"]),
        (aj.Arrhenius("K"), ["stress"]),
        (aj.Arrhenius("C"), ["Temp under load"]),
        (aj.InversePower(), ["Temperature range (°C)"]),
        (aj.InversePower(), ["delta_T (°C)"]),
        (aj.LogLinear(), ["Temp (°C)", "Voltage (V)"]),
    ],
)
def test_a_heading_that_suits_its_law_or_says_nothing_gets_no_warning(link, headings):
    assert len(set_up(link, *headings).design.laws) == len(headings)


def test_a_summary_says_which_law_took_which_column_and_where_each_target_is():
    stress = {"RH (%)": [60, 85], "Temp (°C)": [85, 110]}
    model = aj.Model(aj.Weibull(), aj.Peck("C"), varying={"shape": aj.LogLinear()})
    data = aj.Data([1, 2], stress=stress)
    targets = {
        "B10": aj.Quantile(0.1, (40, 30)),
        "AF": aj.Acceleration((85, 85), (40, 30)),
        "a": "a",
    }
    facts = list(facts_of(prepare(model, [data], None)[0], data, targets))
    assert [text for name, text in facts if name == "Law"] == [
        "InversePower() on RH (%)",
        "Arrhenius(unit='C') on Temp (°C)",
        "LogLinear() on RH (%), setting shape",
        "LogLinear() on Temp (°C), setting shape",
    ]
    assert [text for name, text in facts if name == "Target"] == [
        "B10 at 40%, 30 °C",
        "AF at 85%, 85 °C against 40%, 30 °C",
    ]


def test_each_law_is_listed_with_its_own_cause_in_whatever_order_they_were_given():
    laws = {"wear": aj.InversePower(), "shock": aj.LogLinear()}
    model = aj.CompetingRisks({name: aj.Model(aj.Weibull(), law) for name, law in laws.items()})
    data = aj.Data([1, 2], stress={"volts": [1, 2]}, cause=["wear", "shock"])
    facts = facts_of(prepare(model, [data], None)[0], data, None)
    assert {text for name, text in facts if name == "Law"} == {
        "InversePower() on volts for wear",
        "LogLinear() on volts for shock",
    }
