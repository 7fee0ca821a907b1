import pickle
from html.parser import HTMLParser

import numpy as np
import pytest

import alt_jax as aj
from alt_jax.inference.estimators.solution import prepare
from alt_jax.life.summary import facts_of

MODEL = aj.Model(aj.Lognormal(), aj.Arrhenius("C"))


@pytest.fixture(scope="module")
def fit():
    return aj.fit(MODEL, aj.datasets.motorettes())


def test_the_report_holds_the_published_numbers(fit):
    summary = fit.summary(targets={"median": aj.Quantile(0.5, 130)}, method="wald-log")
    lines = [" ".join(line.split()) for line in str(summary).splitlines()]
    error = 47135.1 * np.log(92162.0 / 47135.1) / 1.959964
    np.testing.assert_allclose(summary.targets, [[47135.1, error, 24106.7, 92162.0]], rtol=1e-5)
    assert {
        "Data 40 units: 17 failed, 23 censored",
        "Log-likelihood -148.537",
        "AIC 303.075",
        "BIC 308.141",
        "Intervals 95% wald-log, two-sided",
        "Time Hours",
        "Stress levels 150 °C, 170 °C, 190 °C, 220 °C",
        "Note: No unit failed at stress 150 °C.",
    } <= set(lines)
    assert any(line.startswith("sigma 0.596787") for line in lines)
    assert any(line.startswith("median 47135.1") for line in lines)
    assert repr(pickle.loads(pickle.dumps(summary))) == str(summary)


def facts(model, data):
    return dict(facts_of(prepare(model, [data], None)[0], data, None))


def test_the_facts_are_in_the_terms_of_the_data():
    rows = {"count": [1, 2, 3, 4], "cause": ["wear", "shock", None, None], "time_label": "Cycles"}
    steps = aj.Steps([2.5], [{"Volts": 35, "Temp": 85}, {"Volts": 50, "Temp": 105}])
    ends = {"entry": [0.5, 0, 0, 1], "cutoff": [None, 9, None, None]}
    data = aj.Data([1, 2, 3, 4], [1, 1, 1, 0], stress=steps, **rows, **ends)
    each = aj.Model(aj.Weibull(), aj.Black("C"))
    assert {
        "Failures": "1 from wear, 2 from shock, 3 of unknown cause",
        "Truncation": "5 on record only for outliving an entry time, "
        "2 on record only for failing by a cutoff",
        "Time": "Cycles",
        "Stress columns": "Volts, Temp (°C)",
        "Stress": "(35 V, 85 °C) until 2.5, then (50 V, 105 °C)",
    }.items() <= facts(aj.CompetingRisks({"wear": each, "shock": each}), data).items()

    stress = {"Volts": range(10, 20), "stroke": range(10), "method": ["Old", "New"] * 5}
    found = facts(aj.Model(aj.Weibull()), aj.Data(range(1, 11), stress=stress))
    assert found["Stress levels"] == "10 over 10 V to 19 V; stroke = 0 to 9; New, Old"


def test_labels_stay_text(fit):
    label = '<script>alert("B10")</script> & <b>$x$'
    targets = {label: "sigma", "two\nlines": "a"}
    summary, tags, texts = fit.summary(targets=targets, method="wald"), set(), []
    parser = HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.add(tag), texts.append
    parser.feed(summary._repr_html_())
    assert label in texts
    assert tags == {"div", "table", "thead", "tbody", "tr", "th", "td", "p"}
    assert label in str(summary)
    assert "two\nlines" not in str(summary)


def test_a_fixed_parameter_is_shown_and_noted():
    summary = aj.fit(MODEL, aj.datasets.motorettes(), fixed={"sigma": 0.5}).summary(method="wald")
    np.testing.assert_allclose(summary.parameters.loc["sigma"], [0.5, 0, 0.5, 0.5])
    assert "sigma is fixed" in summary.notes[0]


def test_an_interval_that_does_not_apply_is_explained():
    fit = aj.fit(aj.Model(aj.LinearFailureRate()), aj.Data([0.01, 0.02, 0.1, 0.5, 9]))
    summary = fit.summary(method="wald")
    assert summary.parameters.estimate.tolist() == pytest.approx([5 / 9.63, 0])
    assert summary.parameters.lower.isna().all()
    assert "theta is estimated on its boundary" in summary.notes[0]
    assert "Use 'profile'" in summary.notes[1]


@pytest.mark.parametrize("bad", [{"level": 95}, {"method": "bca"}, {"targets": aj.Quantile(0.1)}])
def test_bad_arguments(fit, bad):
    with pytest.raises(aj.InputError):
        fit.summary(**bad)
