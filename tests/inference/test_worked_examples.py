"""The 28 fits that the five papers print, against independent SciPy and R computations of them."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import alt_jax as aj
from tests.cases import GAMMA, thesis_data

CASES = json.loads((Path(__file__).parents[1] / "data" / "worked_examples.json").read_text())


@pytest.mark.parametrize("case", CASES, ids=[case["table"] for case in CASES])
def test_worked_example(case):
    settings = dict(case["censoring"])
    censoring = getattr(aj, settings.pop("kind"))(**settings)
    if case["sample"] == "solar":
        solar = aj.datasets.solar_lighting()
        times = solar.time[solar.event == 1]
    else:
        times = aj.datasets.paper_sample(case["sample"])
    stop = settings.get("time", settings.get("times", [np.inf])[-1])
    plan = aj.step_stress(case["n"], case["change_times"], case.get("levels"), censoring)
    model = aj.Model(getattr(aj, case["distribution"])(), getattr(aj, case["link"])())

    fit = aj.fit(model, plan.observe(times[times <= stop][: settings.get("failures")]))

    assert fit.params == pytest.approx(case["estimates"], rel=1e-4)
    assert fit.std_errors == pytest.approx(case["std_errors"], rel=1e-3)
    assert fit.log_likelihood == pytest.approx(case["log_likelihood"], abs=1e-5)


def test_there_are_28():
    assert len(CASES) == 28


def test_profile_intervals_of_thesis_table_2_6():
    found = aj.fit(GAMMA, thesis_data()).intervals()[["lower", "upper"]]
    assert_allclose(found, [[1.26681, 4.11693], [1.00882, 5.17422], [0.80235, 2.82741]], rtol=1e-5)


def test_solar_lighting():
    data = aj.datasets.solar_lighting()
    found = aj.fit(aj.Model(aj.Lindley()), data).intervals()[["lower", "upper"]]
    assert_allclose(found, [[0.19125, 0.36309], [1.42561, 3.47391]], atol=1e-5)
    weibull = aj.fit(aj.Model(aj.Weibull()), data)
    assert_allclose(
        [weibull.params["shape"], weibull.log_likelihood], [1.181213, -55.878435], rtol=1e-6
    )


def test_motorettes():
    fit = aj.fit(aj.Model(aj.Lognormal(), aj.Arrhenius("C")), aj.datasets.motorettes())
    found = [
        fit.params["sigma"],
        fit.params["activation_energy"] / 8.617333262e-5,
        fit.log_likelihood,
    ]
    assert_allclose(found, [0.596787, 9924.86, -148.53731], rtol=1e-6)
    median = fit.intervals("wald-log", targets={"median": aj.Quantile(0.5, 130)})
    assert_allclose(median.loc["median"], [47135.1, 24106.7, 92162.0], rtol=1e-5)
