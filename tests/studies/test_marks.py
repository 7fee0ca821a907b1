"""What a study's tables say about their own numbers."""

import dataclasses
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import alt_jax as aj
from tests.cases import SIGMAS
from tests.studies.common import exponential_estimates, run

MODEL, TRUTH = aj.Model(aj.Exponential()), {"scale": 2}
PRIOR = {"scale": stats.invgamma(3, scale=4)}


def test_an_event_is_a_median_under_every_loss_and_says_so():
    estimators = {
        "ML": aj.MaximumLikelihood(),
        "mean": aj.Bayes(PRIOR, draws=1000),
        "linex": aj.Bayes(PRIOR, aj.Linex(1), draws=1000),
    }
    options = {"targets": {"scale": "scale", "next": aj.FailureTime()}, "resamples": 39}
    result = aj.study(
        MODEL,
        aj.constant_stress(5),
        TRUTH,
        replications=8,
        estimators=estimators,
        seed=0,
        **options,
    )
    table = result.estimates()
    medians = (table.target == "next") & (table.estimator != "ML")
    assert table.note.str.contains("median").equals(medians)
    # Given a time on test T, a new life is a Lomax with shape 3 + 5 and scale 4 + T.
    total = 5 * table.query("estimator == 'ML' and target == 'scale'").estimate.to_numpy()
    ranks = stats.lomax.cdf(table[medians].estimate, 8, scale=4 + np.tile(total, 2))
    assert np.abs(ranks - 0.5).max() < SIGMAS * 0.5 / np.sqrt(500)
    assert "median of its predictive distribution" in repr(result.summary())


@pytest.fixture(scope="module")
def result():
    return run()


def lacking(result, scenario):
    """Count the replicates with no failure in some step, from their data."""
    return sum(np.isnan(exponential_estimates(result.data(k, scenario))[0]) for k in range(300))


def footnotes(path):
    """Return the cells of a Markdown table, each as its text and its footnotes."""
    text = path.read_text(encoding="utf-8")
    notes = dict(re.findall(r"^<sup>(\d+)</sup> (.*)$", text, re.MULTILINE))
    rows = [line[2:-2].split(" | ") for line in text.splitlines() if line.startswith("|")]

    def parts(cell):
        value, _, marks = cell.removesuffix("</sup>").partition("<sup>")
        return value, " ".join(notes[x] for x in marks.split(",") if x)

    return [dict(zip(rows[0], map(parts, row), strict=True)) for row in rows[2:]]


def test_what_is_printed_gives_the_shares(result):
    count = f"{lacking(result, 'n=6, change=1')} of 300"
    counts = result.statuses().query("n == 6").set_index("status").resamples
    resamples = f"{100 * (1 - counts['converged'] / counts.sum()):.3g}% of {counts.sum():,}"
    assert count in repr(result.summary()) and "resamples" not in repr(result.summary())
    for shown in result, result.coverage(), result.wide():
        assert count in repr(shown) and resamples in repr(shown)
    assert (result.wide().dtypes == "float64").all()


def test_each_exported_number_has_its_own_share(result, tmp_path):
    result.export(tmp_path / "a.md", result.wide(["truth", "mse", "coverage"]).round(2)[::-1])
    usable = result.coverage().set_index(["n", "target", "level", "method"]).usable
    rows = footnotes(tmp_path / "a.md")
    for row in rows:
        n, target = int(row["n"][0]), row["target"][0]
        assert row["truth"][1] == ""
        assert f"{300 - usable[n, target, 0.9, 'wald']} of 300" in row["mse"][1]
        for method in result.methods:
            note = row[f"coverage 90% {method}"][1]
            assert f"{300 - usable[n, target, 0.9, method]} of 300" in note
            assert ("resamples" in note) == (method != "wald")
    assert len(rows) == 4


def test_marks_follow_the_rows_of_a_table_that_was_changed(result, tmp_path):
    table = pickle.loads(pickle.dumps(result.coverage()))
    result.export(tmp_path / "a.md", table.sort_values("coverage", ignore_index=True))
    for row in footnotes(tmp_path / "a.md"):
        assert f": {300 - int(row['usable'][0])} of 300" in row["target"][1]
    # With nothing to tell the rows apart, the notes name them.
    result.export(tmp_path / "a.md", table[["coverage"]])
    assert "of 300 for 'wald' in 'n=6, change=1'" in (tmp_path / "a.md").read_text()


def test_a_csv_file_has_its_footnotes_beside_it(result, tmp_path):
    result.export(tmp_path / "a.csv", "summary")
    table, notes = (pd.read_csv(tmp_path / x) for x in ("a.csv", "a.notes.csv"))
    assert list(table) == list(result.summary())
    assert notes.row.tolist() == [1, 2, 3, 4]
    assert (notes.note.str.extract(r"(\d+) of 300")[0].astype(int) == 300 - table.usable).all()
    result.export(tmp_path / "a.csv", "scenarios")
    assert [path.name for path in tmp_path.iterdir()] == ["a.csv"]
    (tmp_path / "a.notes.csv").write_text("my own")
    result.export(tmp_path / "a.csv", "scenarios")
    assert (tmp_path / "a.notes.csv").read_text() == "my own"


def test_intervals_are_counted_whatever_the_status(result):
    cell = result._cells[0]
    ends = np.nan_to_num(cell.replicates.ends)
    cell = dataclasses.replace(cell, replicates=cell.replicates._replace(ends=ends))
    said = repr(dataclasses.replace(result, _cells=(cell,)))
    assert "replicates have no estimate" in said and "no interval" not in said


@pytest.fixture(scope="module")
def without_a_moment():
    estimators = {"mean": aj.Bayes(PRIOR), "linex": aj.Bayes(PRIOR, aj.Linex(-0.5))}
    plan = aj.constant_stress(20, censoring=aj.TypeII(15))
    return aj.study(MODEL, plan, TRUTH, replications=8, estimators=estimators, seed=0)


def test_a_moment_that_does_not_exist_is_no_number(without_a_moment, tmp_path):
    result, why = without_a_moment, "8 of 8 for 'scale' by 'linex' (8 in which the posterior moment"
    table = result.estimates()
    assert table.estimate.isna().equals(table.estimator == "linex")
    assert result.wide().isna().to_numpy().tolist() == [[False, False], [True, True]]
    assert all(why in repr(x) for x in (result, result.summary(), result.wide()))
    result.export(tmp_path / "a.tex")
    text = (tmp_path / "a.tex").read_text()
    assert r"linex & scale" + r" & --\rlap{\textsuperscript{a}}" * 2 in text
    assert text.count("textsuperscript") == 3 and "moment does not exist" in text


def test_a_number_that_was_stored_for_such_a_moment_is_withheld(without_a_moment):
    cell = without_a_moment._cells[1]
    stored = cell.replicates._replace(estimate=np.ones((1, 8)))
    assert np.isnan(dataclasses.replace(cell, replicates=stored).replicates.estimate).all()


def test_an_infinite_standard_deviation_is_marked():
    plan, estimators = aj.constant_stress(20, censoring=aj.TypeII(2)), {"flat": aj.Bayes({})}
    result = aj.study(MODEL, plan, TRUTH, replications=8, estimators=estimators, seed=0)
    assert result.summary().mean_se.tolist() == [np.inf]
    assert "no finite variance" in repr(result.wide("mean_se"))
    assert result.wide("bias").attrs["notes"] == ()
