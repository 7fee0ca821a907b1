import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import alt_jax as aj
from tests.studies.common import plans, run


@pytest.fixture(scope="module")
def result():
    return run(plan=plans([8, 6], [1, 1.5]))


def test_coverage_shows_each_method_and_the_band(result):
    ax = aj.plots.coverage(result, target="scale_2", level=0.95)
    table = result.coverage().query("target == 'scale_2' and level == 0.95")
    lines = {line.get_label(): line.get_xdata() for line in ax.lines}
    for method, rows in table.groupby("method"):
        assert_allclose(lines[method], rows.coverage)
    assert [label.get_text() for label in ax.get_yticklabels()] == list(table.scenario.unique())
    usable = table.groupby("scenario", sort=False).usable.max()
    assert_allclose([bar.get_width() for bar in ax.patches], 3.92 * np.sqrt(0.0475 / usable))


def test_measure_has_a_line_for_each_other_setting(result):
    ax = aj.plots.measure(result, "mse", "n", target="scale_1")
    assert [bars.get_label() for bars in ax.containers] == ["change=1", "change=1.5"]
    rows = result.summary().query("target == 'scale_1' and change == 1.5").sort_values("n")
    line, _, (bars,) = ax.containers[1]
    assert_allclose(line.get_xydata().astype(float), rows[["n", "mse"]])
    assert_allclose([np.ptp(bar[:, 1]) for bar in bars.get_segments()], 3.92 * rows.mse_mcse)


def test_boxes_and_histograms_show_the_estimates(result):
    values = result.estimates().query("target == 'scale_2' and n == 6 and change == 1").estimate
    where = {"target": "scale_2", "n": 6, "change": 1}
    box = aj.plots.estimates(result, **where)
    assert_allclose(box.lines[0].get_xdata()[[0, 2]], values.quantile([0.25, 0.75]))
    ax = aj.plots.estimates(result, "histogram", **where)
    density, edges, _ = ax.patches[0].get_data()
    beyond = (values > edges[-1]).sum()
    assert density @ np.diff(edges) == pytest.approx(1 - beyond / values.count())
    assert f"({beyond} beyond" in ax.get_xlabel()


def test_in_a_zip_plot_the_misses_start_at_the_coverage(result):
    ax = aj.plots.zip_plot(result, n=6, method="bca")
    row = result.coverage().query("n == 6 and method == 'bca'").iloc[0]
    hits, misses = (np.array(lines.get_segments()) for lines in ax.collections)
    assert (len(hits), len(misses)) == pytest.approx(
        (row.usable * row.coverage, row.usable * (1 - row.coverage))
    )
    assert hits[..., 1].max() < row.coverage < misses[..., 1].min()
    assert ((hits[:, 0, 0] <= 3) & (hits[:, 1, 0] >= 3)).all()
    assert ax.get_title() == "n=6, change=1, bca, level=0.9"


@pytest.mark.parametrize("plot", ["coverage", "measure", "estimates", "zip_plot"])
def test_any_names_and_a_single_scenario_draw(plot):
    plan = aj.step_stress(8, [1])
    for named in plan, {r"$\oops$": plan, "_b": plan}:
        ax = pyplot.subplots()[1]
        assert getattr(aj.plots, plot)(run(plan=named, replications=9), ax=ax) is ax
        ax.figure.canvas.draw()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: aj.plots.coverage(r, n=7), "Unknown n '7'. Choose from: 8, 6"),
        (lambda r: aj.plots.coverage(r, size=6), "Unknown column 'size'"),
        (lambda r: aj.plots.coverage(r, level=[0.9, 0.95]), "one level at a time"),
        (lambda r: aj.plots.coverage(r.coverage()), "must be a Study"),
        (lambda r: aj.plots.measure(r, "bais"), "Did you mean 'bias'"),
        (lambda r: aj.plots.measure(r, "bias", "size"), "Unknown setting"),
        (lambda r: aj.plots.estimates(r, "violin"), "Unknown kind"),
        (lambda _: aj.plots.zip_plot(run(plan=plans(6, 1e-9), replications=3)), "No replicate"),
    ],
)
def test_bad_requests(result, call, message):
    with pytest.raises(aj.InputError, match=message):
        call(result)


def test_panels_give_each_target_its_axes_and_each_method_one_colour(result):
    for panels in (
        aj.plots.measure(result, "coverage", panels=True, level=0.9),
        aj.plots.coverage(result, panels=True),
    ):
        assert [ax.get_title() for ax in panels] == ["scale₁", "scale₂"]
        assert len(panels[0].figure.legends) == 1 and not any(ax.get_legend() for ax in panels)
    colours = {x.get_label(): x.get_color() for x in panels[1].lines}
    (alone,) = aj.plots.measure(
        result, "coverage", method="bca", level=0.9, change=1, target="scale_1"
    ).containers
    assert alone[0].get_color() == colours["bca"] != colours["wald"]
    with pytest.raises(aj.InputError, match="leave out ax="):
        aj.plots.coverage(result, panels=True, ax=panels[0])


def test_a_measure_that_spans_decades_has_a_log_axis():
    result = run(truth=aj.grid(dict, scale_1=3, scale_2=[0.1, 10]), replications=20)
    scales = [ax.get_yscale() for ax in aj.plots.measure(result, "mse", "scale_2", panels=True)]
    assert scales == ["linear", "log"]
