"""The plots of one fit draw the right numbers."""

import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats

import alt_jax as aj
from alt_jax.life.observed.wording import stress_labels
from tests import oracle

MODEL = aj.Model(aj.Lognormal(), aj.Arrhenius("C"))
EXPONENTIAL = aj.Model(aj.Exponential())


@pytest.fixture(scope="module")
def fit():
    return aj.fit(MODEL, aj.datasets.motorettes())


@pytest.fixture(scope="module")
def simple():
    return aj.fit(EXPONENTIAL, aj.Data([1, 2, 3, 6]))


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def line(ax, label):
    return next(line for line in ax.lines if line.get_label() == label).get_data()


def test_probability(fit, compilations):
    fit.intervals(targets={"B10": aj.Quantile(0.1, 130)})
    compilations.clear()
    ax = pyplot.subplots()[1]
    assert aj.plots.probability(fit, use=130, ax=ax) is ax
    assert len(compilations) <= 2  # the curve and its inverse
    assert legend(ax) == [
        "150 °C (no failure)",
        "170 °C",
        "190 °C",
        "220 °C",
        "Use: 130 °C, 95% band",
    ]
    time, failed = ax.lines[2].get_data()
    life = oracle.Life(MODEL, fit.params, 170, None)
    np.testing.assert_allclose(failed, -np.expm1(life.logsf(time)), atol=1e-12)
    np.testing.assert_allclose(ax.lines[3].get_ydata(), np.arange(0.05, 0.7, 0.1))

    time, p = ax.lines[-1].get_data()
    np.testing.assert_allclose(time, oracle.Life(MODEL, fit.params, 130, None).isf(1 - p))
    height = ax.yaxis.get_transform().transform(p)
    np.testing.assert_allclose(
        np.diff(height), fit.params["sigma"] * np.diff(stats.norm.ppf(p)), rtol=1e-3
    )
    corners = ax.collections[0].get_paths()[0].vertices
    ends = fit.intervals(targets={"x": aj.Quantile(p[7], 130)}).to_numpy()[0, 1:]
    np.testing.assert_allclose(np.unique(corners[corners[:, 1] == p[7], 0]), ends)
    ax.figure.canvas.draw()


def test_life_stress(fit):
    ax = aj.plots.life_stress(fit, use=130)
    for p in (0.1, 0.5, 0.9):
        stress, life = line(ax, f"{p:.0%} failed")
        expected = [oracle.Life(MODEL, fit.params, x, None).isf([1 - p])[0] for x in stress]
        np.testing.assert_allclose(life, expected)
    assert (stress[0], stress[-1]) == (130, 220)
    failures = np.column_stack([fit.data.stress, fit.data.time])[fit.data.event > 0]
    assert set(zip(*line(ax, "Failed"), strict=True)) == set(map(tuple, failures))
    along = ax.xaxis.get_transform().transform(stress)
    slopes = np.diff(np.log(life)) / np.diff(along)
    np.testing.assert_allclose(slopes, slopes[0])
    survivors = {text.xy[0]: text.get_text() for text in ax.texts if text.get_ha() == "left"}
    assert survivors == {150: "10", 170: "3", 190: "5", 220: "5"}
    corners = ax.collections[0].get_paths()[0].vertices
    ends = fit.intervals(targets={"x": aj.Quantile(0.1, 130)}).to_numpy()[0, 1:]
    np.testing.assert_allclose(np.unique(corners[corners[:, 0] == 130, 1]), ends)
    assert "10% failed, 95% band" in legend(ax)


def test_life_against_one_of_two_stresses_moves_units_to_the_held_level():
    data = aj.Data([9, 5, 4, 1], stress=[(1, 1), (1, 2), (2, 1), (2, 2)])
    fit = aj.fit(aj.Model(aj.Exponential(), aj.LogLinear()), data)
    ax = aj.plots.life_stress(fit, use=(0, 0.5), column=1, method=None)
    assert ax.get_xlabel() == "Stress 2, with stress 1 at 0"
    moved = data.time * np.exp(fit.params["b_1"] * data.stress[:, 0])
    np.testing.assert_allclose(sorted(line(ax, "Failed")[1]), sorted(moved))


def test_survival_under_steps():
    data = aj.datasets.solar_lighting()
    fit = aj.fit(aj.Model(aj.Lognormal()), data)
    ax = aj.plots.survival(fit)
    observed, censored, fitted, change = ax.lines[:4]
    time, alive = fitted.get_data()
    life = oracle.Life(fit.model, fit.params, data.stress, [293, 353])
    np.testing.assert_allclose(alive, np.exp(life.logsf(time)))
    np.testing.assert_allclose(observed.get_ydata()[::2], 1 - np.arange(32) / 35)
    np.testing.assert_allclose(censored.get_xydata(), [[6, 4 / 35]])
    assert change.get_xdata() == [5, 5]
    assert legend(ax) == ["Stress: 293 → 353", "Change of stress", "Kaplan–Meier", "Fitted"]


def test_interval_data_are_drawn_where_they_are_known():
    data = aj.Data([0, 1, 3], [1, 1, 0], upper=[1, 3, None], count=[2, 5, 3])
    fit = aj.fit(EXPONENTIAL, data)
    np.testing.assert_allclose(aj.plots.probability(fit).lines[1].get_data(), [[1, 3], [0.2, 0.7]])
    ax = aj.plots.survival(fit)
    boxes = [patch.get_bbox().extents for patch in ax.patches]
    np.testing.assert_allclose(boxes, [[0, 0.8, 1, 1], [1, 0.3, 3, 0.8]])
    assert "Turnbull" in legend(ax)


def test_residuals(simple):
    residual, hazard = line(aj.plots.residuals(simple), "All units")
    np.testing.assert_allclose(residual, np.array([1, 2, 3, 6]) / 3)
    np.testing.assert_allclose(hazard, -np.log([7 / 8, 5 / 8, 3 / 8, 1 / 8]))


def test_profile(simple):
    ax = aj.plots.profile(simple, {"$cost": "scale"}, level=0.9)
    scale, relative = ax.lines[0].get_data()
    np.testing.assert_allclose(relative, (3 / scale) ** 4 * np.exp(4 - 12 / scale), rtol=1e-4)
    assert ax.lines[1].get_ydata()[0] == pytest.approx(np.exp(-stats.chi2.ppf(0.9, 1) / 2))
    assert ax.get_xlabel() == r"\$cost"
    ax.figure.canvas.draw()


def test_bootstrap(simple):
    resamples = simple.bootstrap(999, seed=0)
    ax = aj.plots.bootstrap(resamples, "scale", method="percentile")
    assert sum(bar.get_height() for bar in ax.patches) == 999
    marks = [line.get_xdata()[0] for line in ax.lines[:3]]
    np.testing.assert_allclose(marks, [3, *np.sort(resamples.params["scale"])[[24, 974]]])


def test_plots_that_do_not_apply_say_why_and_open_no_figure(fit, simple):
    held = aj.fit(EXPONENTIAL, simple.data, fixed={"scale": 2})
    for message, draw in {
        "one stress level": lambda: aj.plots.life_stress(simple),
        "count from 0": lambda: aj.plots.life_stress(fit, column=1),
        "has 2": lambda: aj.plots.life_stress(fit, use=(1, 2)),
        "says nothing of stress 7": lambda: aj.plots.probability(simple, use=7),
        "the model has none": lambda: aj.plots.probability(simple, cause="wear"),
        "method": lambda: aj.plots.life_stress(fit, method="prof"),
        "must be a Fit": lambda: aj.plots.survival(simple.data),
        "must be a Bootstrap": lambda: aj.plots.bootstrap(simple, "scale"),
        "one target": lambda: aj.plots.profile(fit, {"x": "a", "y": "sigma"}),
        "is fixed": lambda: aj.plots.profile(held, "scale"),
    }.items():
        with pytest.raises(aj.InputError, match=message):
            draw()
    assert not pyplot.get_fignums()


def test_many_levels_are_pooled():
    stress, time = np.linspace(150, 200, 26), np.random.default_rng(0).lognormal(size=26)
    fit = aj.fit(MODEL, aj.Data(time, stress=stress))
    assert len(line(aj.plots.residuals(fit), "All units")[0]) == 26
    ax = aj.plots.probability(fit)
    assert legend(ax) == ["Units of 26 stresses, moved to 176 °C"]
    slope = fit.params["activation_energy"] / 8.617333262e-5
    moved = np.sort(time * np.exp(slope * (1 / (176 + 273.15) - 1 / (stress + 273.15))))
    np.testing.assert_allclose(ax.lines[1].get_data(), [moved, (np.arange(26) + 0.5) / 26])
    np.testing.assert_allclose(aj.plots.survival(fit).lines[0].get_xdata()[1:-1:2], moved)


def test_series_that_share_a_colour_differ_in_another_way():
    stress = np.linspace(150, 205, 12).repeat(2)
    fit = aj.fit(MODEL, aj.Data(np.random.default_rng(0).lognormal(size=24), stress=stress))
    fitted = aj.plots.probability(fit).lines[::2]
    assert len({(line.get_color(), line.get_linestyle()) for line in fitted}) == 12
    assert len({line.get_color() for line in fitted}) == 10
    marked = [line for line in aj.plots.survival(fit).lines if line.get_markevery()]
    assert len({(line.get_color(), line.get_marker()) for line in marked}) == 12


def test_steps_with_the_same_levels_are_told_apart_by_their_times():
    stress = [aj.Steps([change], [1, 2]) for change in (2, 2, 4, 4)]
    fit = aj.fit(EXPONENTIAL, aj.Data([1, 3, 2, 6], stress=stress))
    labels = ["Stress: 1 → 2 at time 2", "Stress: 1 → 2 at time 4"]
    assert legend(aj.plots.probability(fit)) == labels
    assert set(labels) < set(legend(aj.plots.survival(fit)))


def test_a_long_profile_has_a_short_legend():
    steps = aj.Cyclic(aj.Steps([1, 2, 3], [1.23456789, 2.3456789, 3.456789, 4.56789]), 4)
    assert stress_labels(EXPONENTIAL, aj.Data([1], stress=steps), [[0]]) == ["Stress: Cycle of 4"]
