import csv

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import alt_jax as aj
from tests.studies.common import TRUTH, run

NAMES = ["=1+1", "-x, @y", "a|b\n*c* <i>", r"[50%] \x_$&#{}~^", "θ₁--λ"]


@pytest.fixture(scope="module")
def result():
    return run()


@pytest.fixture(scope="module")
def awkward():
    return run(plan=dict.fromkeys(NAMES, aj.step_stress(8, [1])), replications=20)


def test_intervals_belong_to_their_replicates(result):
    rows = result.intervals().query("method == 'wald'").merge(result.estimates())
    assert len(rows) == 2 * 300 * 2 * 2
    half = stats.norm.ppf(0.5 + rows.level / 2) * rows.std_error
    assert_allclose(rows.lower, rows.estimate - half)
    assert_allclose(rows.upper, rows.estimate + half)


def test_wide_holds_the_tidy_values(result):
    wide, across = result.wide(), result.wide(["usable", "miss_low"], across=["n", "target"])
    assert wide.index.names == ["n", "change", "target"]
    assert [heading[1:] for heading in wide.columns[2:]] == [
        (level, method) for level in ("90%", "95%") for method in result.methods
    ]
    assert wide["mse"].tolist() == result.summary().mse.tolist()
    for row in result.coverage().itertuples():
        block = f"{row.level:.0%}", row.method
        assert wide["coverage", *block][row.n, 1, row.target] == row.coverage
        assert across["miss_low", f"n={row.n}", row.target, *block][1] == row.miss_low


def test_csv_keeps_every_digit(result, tmp_path):
    result.export(tmp_path / "a.csv", "coverage")
    back = pd.read_csv(tmp_path / "a.csv")
    pd.testing.assert_frame_equal(result.coverage(), back, rtol=1e-14, atol=0, check_dtype=False)


def test_csv_names_are_not_formulas(awkward, tmp_path):
    awkward.export(tmp_path / "a.csv", awkward.wide("bias", across="scenario"))
    awkward.export(tmp_path / "b.csv", awkward.summary().rename(columns={"bias": "+b"}))
    with (tmp_path / "b.csv").open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [row["scenario"] for row in rows[::2]] == ["'=1+1", "'-x, @y", *NAMES[2:]]
    assert [float(row["'+b"]) for row in rows] == awkward.summary().bias.tolist()
    assert list(pd.read_csv(tmp_path / "a.csv")) == ["target", *(f"bias {x}" for x in NAMES)]


def exported(result, path, table, **options):
    result.export(path, table, **options)
    return path.read_text(encoding="utf-8").splitlines()


def test_markdown_names_stay_text(awkward, tmp_path):
    assert exported(awkward, tmp_path / "a.md", awkward.scenarios()[["scenario", "finished"]]) == [
        "| scenario | finished |",
        "| :-- | --: |",
        "| =1+1 | 20 |",
        "| -x, @y | 20 |",
        r"| a\|b \*c\* \<i\> | 20 |",
        r"| \[50%\] \\x\_\$\&#{}\~^ | 20 |",
        "| θ₁--λ | 20 |",
    ]


def test_latex_names_stay_text(awkward, tmp_path):
    assert exported(awkward, tmp_path / "a.tex", "scenarios")[6:9] == [
        r"a$|$b {*}c{*} $<$i$>$ & $20$ & $20$ \\",
        r"{[}50\%{]} \textbackslash{}x\_\$\&\#\{\}\textasciitilde{}\textasciicircum{}"
        r" & $20$ & $20$ \\",
        r"$\theta${}$_1$-{}-$\lambda$ & $20$ & $20$ \\",
    ]


def test_latex_has_headings_in_words_and_no_repeated_setting(result, tmp_path):
    lines = exported(result, tmp_path / "a.tex", result.wide("coverage"))
    assert lines[0] == r"\begin{tabular}{rrlrrrrrr}"
    assert lines[2].endswith(r"\multicolumn{6}{c}{Coverage} \\")
    assert lines[4].endswith(r"\multicolumn{3}{c}{90\%} & \multicolumn{3}{c}{95\%} \\")
    assert lines[5] == r"\cmidrule(lr){4-6}\cmidrule(lr){7-9}"
    assert lines[6].startswith("$n$ & Change & Target & Wald & log boot-t & BCa")
    rows = [line.split(" & ") for line in lines[8 : lines.index(r"\bottomrule")] if "&" in line]
    assert [row[:3] for row in rows[:2]] == [["$6$", "$1$", "scale$_1$"], ["", "", "scale$_2$"]]
    assert [len(row) for row in rows] == [9] * 4


def test_latex_has_no_block_of_blank_cells_and_fits_the_page(tmp_path):
    estimators = {"ML": aj.MaximumLikelihood(), "other": lambda data: TRUTH}
    options = {"estimators": estimators, "methods": ["wald"], "levels": [0.9], "resamples": 0}
    result = run(replications=9, targets={"theta_1": "scale_1"}, **options)
    text = "\n".join(exported(result, tmp_path / "a.tex", "wide"))
    assert result.wide().isna().any(axis=None) and "--" not in text and r"$\theta$" in text
    assert "Target & ML & other & ML & other & Wald" in text
    lines = exported(result, tmp_path / "b.tex", pd.concat([result.wide("bias")] * 20))
    assert lines.count(r"\toprule") == 2 and sum("theta" in line for line in lines) == 80


def test_measures_are_rounded_and_settings_are_not(result, tmp_path):
    values = [0.99996, -0.012345, 47135.1, 1.234e-9, np.inf, np.nan, 0.0]
    table = pd.DataFrame({"change": 1234.56, "mse": values})
    cells = ["1.00", "-0.0123", "47135", "1.23e-09", "inf", "", "0"]
    assert exported(result, tmp_path / "a.md", table)[2:] == [f"| 1234.56 | {x} |" for x in cells]
    assert exported(result, tmp_path / "a.tex", table, digits=2)[7:9] == [
        r"$1234.56$ & $1.2\times10^{-9}$ \\",
        r"$1234.56$ & $\infty$ \\",
    ]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r, _: r.wide("bais"), "Did you mean 'bias'"),
        (lambda r, _: r.wide(across="size"), "Choose from: n, change, target"),
        (lambda r, _: r.wide(across=["n", "change", "target"]), "for its rows"),
        (lambda r, folder: r.export(folder / "a.xlsx"), r"\.csv, \.md or \.tex"),
        (lambda r, folder: r.export(folder / "a.md", "data"), "Unknown table"),
        (lambda r, folder: r.export(folder / "a.md", digits=0), "digits must be"),
    ],
)
def test_bad_requests(result, tmp_path, call, message):
    with pytest.raises(aj.InputError, match=message):
        call(result, tmp_path)
    assert not list(tmp_path.iterdir())
