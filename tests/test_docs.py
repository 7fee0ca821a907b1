"""The examples of the README and the tutorial run, and the tutorial's bound is right."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

import alt_jax as aj
from tests import oracle

ROOT = Path(__file__).parents[1]


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a page's Python blocks in order in an empty folder, and gives their variables."""
    monkeypatch.chdir(tmp_path)

    def run(page):
        text, variables = (ROOT / page).read_text(encoding="utf-8"), {}
        for block in re.findall(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
            exec(compile(block, page, "exec"), variables)
        assert list(tmp_path.glob("*.png")), f"{page} saves no plot"
        return variables

    return run


def test_the_readme(run, capsys):
    run("README.md")
    assert "B10" in capsys.readouterr().out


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
