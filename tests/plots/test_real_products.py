"""Plots of named stresses, formulas, competing risks, truncation and extended families."""

import numpy as np
import pytest
from scipy import stats

import alt_jax as aj
from tests.plots.test_fit_plots import EXPONENTIAL, legend, line

RISKS = aj.CompetingRisks({"wear": EXPONENTIAL, "shock": EXPONENTIAL})


def straightness(ax, stress, life, degree):
    """How far ln life is from a polynomial in the position along the axis."""
    along = ax.xaxis.get_transform().transform(stress)
    return np.ptp(np.polynomial.Polynomial.fit(along, np.log(life), degree)(along) - np.log(life))


def test_headings_and_units_reach_axes_and_legends():
    stress = {"Voltage (V)": [35, 35, 50, 50], "Oven": [85, 120, 85, 120]}
    model = aj.Model(aj.Exponential(), [aj.InversePower(), aj.Arrhenius("C")])
    fit = aj.fit(model, aj.Data([9, 5, 4, 1], stress=stress, time_label="Hours"))
    for draw in (aj.plots.probability, aj.plots.survival, aj.plots.residuals):
        assert legend(draw(fit))[:2] == ["35 V, 85 °C", "35 V, 120 °C"]
    assert aj.plots.probability(fit).get_xlabel() == aj.plots.survival(fit).get_xlabel() == "Hours"
    for column, title in {
        "Voltage (V)": "Voltage (V), with Oven at 40 °C",
        "Oven": "Oven (°C), with Voltage (V) at 20 V",
    }.items():
        use = {"Oven": 40, "Voltage (V)": 20}
        ax = aj.plots.life_stress(fit, use=use, column=column, method=None)
        assert (ax.get_xlabel(), ax.get_ylabel()) == (title, "Hours")
        assert legend(ax)[-1] == "Use: 20 V, 40 °C"
        assert straightness(ax, *line(ax, "50% failed"), 1) < 1e-9


def test_a_formula_with_a_square_and_a_category():
    stress = {"load": [10, 20, 40] * 2, "maker": ["A"] * 3 + ["B"] * 3, "lot": [1, 2] * 3}
    model = aj.Model(aj.Exponential(), aj.Formula("log(load) + I(log(load)**2) + maker"))
    # The model is exact: B lives twice as long, and a parabola passes through three points.
    fit = aj.fit(model, aj.Data([90, 20, 10, 180, 40, 20], stress=stress))
    use = {"load": 20, "maker": "B"}
    ax = aj.plots.life_stress(fit, use=use, method=None)
    load, median = line(ax, "50% failed")
    parabola = np.polyfit(np.log([10, 20, 40]), np.log([180, 40, 20]), 2)
    np.testing.assert_allclose(median, np.log(2) * np.exp(np.polyval(parabola, np.log(load))))
    assert ax.get_xscale() == "log"

    ax = aj.plots.life_stress(fit, use=use, column="maker", method=None)
    assert [text.get_text() for text in ax.get_xticklabels()] == ["A", "B"]
    np.testing.assert_allclose(line(ax, "50% failed")[1][::3], np.log(2) * np.array([20, 40]))
    maker, moved = line(ax, "Failed")
    np.testing.assert_allclose(moved, np.where(maker, 40, 20))


def test_free_levels_of_two_stresses_stand_side_by_side():
    fit = aj.fit(EXPONENTIAL, aj.Data([9, 5, 4], stress={"volts": [1, 1, 2], "kelvin": [3, 4, 3]}))
    ax = aj.plots.life_stress(fit, method=None)
    assert [text.get_text() for text in ax.get_xticklabels()][1:] == ["1 V, 4 K", "2 V, 3 K"]
    np.testing.assert_allclose(line(ax, "50% failed")[1][::3], np.log(2) * np.array([9, 5, 4]))


def test_each_cause_has_its_line_and_points():
    time, cause = np.arange(1.0, 7), np.array(["wear", "shock", "wear", "wear", "shock", "wear"])
    ax = aj.plots.probability(aj.fit(RISKS, aj.Data(time, cause=cause)))
    assert legend(ax) == ["All causes", "shock alone", "wear alone", "95% band"]
    for k, own in enumerate([time > 0, cause == "shock", cause == "wear"]):
        grid, failed = ax.lines[2 * k].get_data()
        np.testing.assert_allclose(failed, stats.expon.cdf(grid, scale=time.sum() / own.sum()))
        steps = stats.ecdf(stats.CensoredData.right_censored(time, ~own)).cdf.evaluate
        middles = (steps(time[own]) + steps(time[own] - 0.5)) / 2
        np.testing.assert_allclose(ax.lines[2 * k + 1].get_data(), [time[own], middles])


def test_a_masked_failure_is_divided_by_the_fitted_hazards():
    fit = aj.fit(RISKS, aj.Data([1, 2, 3, 4], cause=[None, "wear", "wear", "shock"]))
    ax = aj.plots.probability(fit, cause="wear")
    np.testing.assert_allclose(ax.lines[1].get_xydata()[0], [1, (2 / 3) / 4 / 2], rtol=1e-6)
    assert ax.get_title() == "wear alone"


def test_causes_at_several_stresses():
    data = aj.Data([8, 4, 2, 1], stress=[1, 1, 2, 2], cause=["wear", "shock"] * 2)
    fit = aj.fit(RISKS, data)
    ax = aj.plots.probability(fit)
    assert legend(ax) == ["Stress: 1", "Stress: 2", "shock alone", "wear alone"]
    for k, scale in {0: 6, 2: 12, 3: 12, 4: 1.5, 6: 3, 7: 3}.items():
        grid, failed = ax.lines[k].get_data()
        np.testing.assert_allclose(failed, stats.expon.cdf(grid, scale=scale))
    ax = aj.plots.life_stress(fit, method=None)
    medians = line(ax, "50% failed, wear alone")[1][::3]
    np.testing.assert_allclose(medians, np.log(2) * np.array([12, 3]))
    np.testing.assert_array_equal(line(ax, "Failed from shock"), [[1, 2], [4, 1]])


def test_points_respect_entry():
    fit = aj.fit(EXPONENTIAL, aj.Data([3, 5, 6, 8], [1, 1, 1, 0], entry=[1, 1, 4, 4]))
    # At risk: two at time 3, three at 5 and two at 6. The mean is 12 units of exposure over 3.
    alive = np.exp(-1 / 4) * np.cumprod([1, 1 / 2, 2 / 3, 1 / 2])
    time, steps = aj.plots.survival(fit).lines[0].get_data()
    np.testing.assert_allclose([time[::2], steps[::2]], [[1, 3, 5, 6], alive])
    failed = aj.plots.probability(fit).lines[1].get_ydata()
    np.testing.assert_allclose(failed, 1 - (alive[1:] + alive[:-1]) / 2)


def test_units_beyond_an_unwatched_age_are_left_out_with_a_warning():
    fit = aj.fit(EXPONENTIAL, aj.Data([1, 5, 6, 8], entry=[0, 4, 4, 4]))
    with pytest.warns(UserWarning, match="leave out 1 unit"):
        assert aj.plots.probability(fit).lines[1].get_xdata().tolist() == [5, 6, 8]


def test_points_respect_cutoff():
    data = aj.Data([1, 2, 3, 5], cutoff=[4, 10, 4, 10])
    fit = aj.fit(EXPONENTIAL, data)
    # Backwards in time, two units could have been seen at 5, three at 3 and two at 2.
    failed = np.cumprod([1, 1 / 2, 2 / 3, 1 / 2, 0])[::-1]
    failed *= stats.expon.cdf(10, scale=fit.params["scale"])
    np.testing.assert_allclose(1 - aj.plots.survival(fit).lines[0].get_ydata()[::2], failed, 1e-6)


def test_an_interval_that_ends_at_its_cutoff_has_no_upper_residual():
    fit = aj.fit(EXPONENTIAL, aj.Data([1, 2, 3, 5], upper=[None, None, 20, None], cutoff=20))
    assert fit.residuals().upper[2] == np.inf
    hazard = line(aj.plots.residuals(fit), "All units")[1]
    np.testing.assert_allclose(hazard, -np.log([7 / 8, 5 / 8, 1 / 4]))


def test_a_limited_population_is_drawn_as_far_as_it_fails():
    data = aj.Data([1, 3, 99] * 2, [1, 1, 0] * 2, count=[1, 1, 98] * 2, stress=[1] * 3 + [2] * 3)
    fit = aj.fit(aj.Model(aj.LimitedPopulation(aj.Exponential())), data)
    ax = aj.plots.life_stress(fit, method=None)
    assert legend(ax)[:3] == ["1.8% failed", "1% failed", "0.2% failed"]
    np.testing.assert_allclose(line(ax, "1% failed")[1], 2 * np.log(2), rtol=1e-5)
    ax = aj.plots.probability(fit, use=1, method="wald-log")
    time, p = ax.lines[-1].get_data()
    np.testing.assert_allclose(p, 0.02 * stats.expon.cdf(time, scale=2), rtol=1e-5)
    heights = ax.yaxis.get_transform().transform(np.array([0.01, 0.5]))
    assert np.ptp(heights) == pytest.approx(np.log(np.log(0.5) / np.log(0.99)))
