"""The examples of the README and the manual run, and the tutorial's bound is right."""

import itertools
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

import alt_jax as aj
from alt_jax.cli import main
from tests import oracle
from tests.cases import SIGMAS

ROOT = Path(__file__).parents[1]


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a page's Python blocks in order in an empty folder, and gives their variables."""
    monkeypatch.chdir(tmp_path)

    def run(page, saves_a_plot=True):
        text, variables = (ROOT / page).read_text(encoding="utf-8"), {}
        for block in re.findall(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
            exec(compile(block, page, "exec"), variables)
        assert bool(list(tmp_path.glob("*.png"))) == saves_a_plot
        return variables

    return run


def test_the_readme(run, capsys):
    shapes = np.asarray(run("README.md")["shapes"])
    assert "B10" in capsys.readouterr().out
    # The thesis prints a bias of 0.254 and a mean squared error of 0.680, from 1,000 samples.
    error = np.sqrt((0.680 - 0.254**2) * (1 / 1000 + 1 / len(shapes)))
    assert np.nanmean(shapes) - 2 == pytest.approx(0.254, abs=SIGMAS * error)


@pytest.mark.slow
def test_the_page_on_pure_functions(run, x64):
    variables = run("docs/pure.md", saves_a_plot=False)
    # The estimate is proportional to the true scale, and its standard error is a fifth of it.
    scale = variables["fits"].params["scale"].mean()
    assert scale == pytest.approx(100, abs=SIGMAS * 20 / np.sqrt(1000))
    assert variables["slope"]["scale"] == pytest.approx(scale / 100 / 5)


@pytest.mark.slow
def test_the_pages_on_bayes_and_estimators(run, capsys):
    assert len(run("docs/estimators.md", saves_a_plot=False)["result"].coverage()) == 8
    draws = run("docs/bayes.md")["steps"].draws()
    assert (draws.scale_1 > draws.scale_2).all()


def test_the_page_on_own_methods(run, capsys):
    table = run("docs/own-methods.md", saves_a_plot=False)["result"].wide("coverage")
    assert table["coverage", "95%", "exact"].tolist() == table["coverage", "95%", "Exact"].tolist()


def test_the_pages_on_formulas_and_more_models(run, capsys):
    assert list((found := run("docs/formulas.md", False))["fit"].params) == list(found["truth"])
    assert "(10 V, A), (10 V, B)" in capsys.readouterr().out
    found = run("docs/more-models.md", saves_a_plot=False)
    assert found["fit"].log_likelihood == pytest.approx(-71.873619)
    assert found["scale"] == pytest.approx(13 / 3)


@pytest.mark.slow
def test_the_page_on_degradation(run, capsys):
    found = run("docs/degradation.md")
    assert "times as far out as the last reading" in capsys.readouterr().out
    assert found["study"].coverage().coverage[0] == pytest.approx(0.95, abs=SIGMAS * 0.01)


def test_the_page_on_decisions(run, capsys):
    page = (ROOT / "docs/decisions.md").read_text(encoding="utf-8")
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", page, re.MULTILINE | re.DOTALL)
    Path("lots.csv").write_text(dict(blocks)["csv"])
    for (kind, command), (_, output) in itertools.pairwise(blocks):
        if kind == "sh":
            assert main(shlex.split(command)[1:]) == 0
            assert output in capsys.readouterr().out
    test = run("docs/decisions.md")["test"]
    assert test.chance_of_passing(50_000) == pytest.approx(0.1)


@pytest.mark.slow
def test_the_page_on_prediction(run, capsys):
    run("docs/prediction.md", saves_a_plot=False)
    assert "next year" in capsys.readouterr().out


def test_the_bound_with_no_failure(capsys):
    page = (ROOT / "docs/intervals.md").read_text(encoding="utf-8").split("## Data with no max")[1]
    code, output = re.findall(r"^```\w+\n(.*?)^```", page, re.MULTILINE | re.DOTALL)
    exec(code, {"aj": aj})
    assert capsys.readouterr().out == output


@pytest.mark.slow
def test_the_page_on_schemes(run):
    found = run("docs/schemes.md", saves_a_plot=False)
    shapes = found["own"].summary().query("target == 'shape'").set_index("scenario")["mean"]
    assert shapes["Contaminated()"] < 1.6 and shapes.drop("Contaminated()").between(2, 2.25).all()
    assert found["adaptive"].durations().mean_duration.is_monotonic_increasing
    page = (ROOT / "docs/schemes.md").read_text(encoding="utf-8").split("## Five studies")[1]
    lengths = [x.count("\n") for x in re.findall(r"^```python\n(.*?)^```", page, re.M | re.S)]
    assert len(lengths) == 5 and max(lengths) <= 25


@pytest.mark.slow
def test_the_tutorial(run, capsys):
    variables = run("docs/tutorial.md")
    printed = " ".join(capsys.readouterr().out.split())
    page = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
    for output in re.findall(r"^```text\n(.*?)^```", page, re.MULTILINE | re.DOTALL):
        assert " ".join(output.split()) in printed

    # With B10 held at the profile bound, the best fit is z²/2 below the published maximum.
    fit = variables["fit"]
    bound, model = fit.intervals(targets=variables["b10"], side="lower").lower["B10"], fit.model
    assert f"{bound:,.0f} hours" in page
    function = oracle.log_likelihood(model, aj.datasets.motorettes())

    def loss(x):
        sigma, energy = np.exp(x)
        a = np.log(bound) - sigma * stats.norm.ppf(0.1) - energy / (8.617333262e-5 * 403.15)
        return -function({"sigma": sigma, "a": a, "activation_energy": energy})

    best = -optimize.minimize(loss, [-0.5, -0.2]).fun
    assert 2 * (-148.53731 - best) == pytest.approx(stats.norm.ppf(0.95) ** 2, abs=1e-3)
    assert variables["bound"].lower["B10"] < bound
