"""The papers' simulation tables, against independent SciPy, R and JAX computations."""

import functools
import math

import numpy as np
import pandas as pd
import pytest

from alt_jax.life.many_causes import problem_for_plan
from benchmarks.papers import PRINTED, STUDIES
from benchmarks.reproduce import main
from tests.cases import SIGMAS

REPLICATIONS = 10_000
REFERENCE_REPLICATIONS = 2000  # or more

# In the order of each study's targets. These are not the printed values, some of which are wrong.
REFERENCE = {
    ("gamma-2", "n=40 r=30 change=4"):
        {"bias": [0.261, 0.130, -0.037], "mse": [0.72, 2.4, 0.277]},
    ("gamma-3", "n=100 change=4 stop=6"):
        {"bias": [0.098, 0.034, 0.020], "mse": [0.187, 0.644, 0.122]},
    ("gamma-4", "n=100 scheme=B change=4"):
        {"bias": [0.119, 0.059, -0.017], "mse": [0.234, 0.905, 0.084]},
    ("gamma-5", "n=100 change=4 stop=6"):
        {"bias": [0.097, 0.034, 0.025]},
    ("gamma-6", "n=150 r=100 change=5,7"):
        {"bias": [0.082, 0.116, 0.047, -0.014], "mse": [0.169, 2.02, 0.339, 0.208]},
    ("gamma-6-loglinear", "n=150 r=100 change=5,7"):
        {"bias": [0.100, -0.024, 0.001], "mse": [0.207, 0.275, 0.042]},
    ("gamma-7", "n=150 change=5,7 stop=10"):
        {"bias": [0.081, 0.113, 0.044, 0.007], "mse": [0.168, 2.01, 0.340, 0.074]},
    ("gamma-7-loglinear", "n=150 change=6,7 stop=8"):
        {"bias": [0.097, -0.029, -0.006], "mse": [0.208, 0.264, 0.033]},
    ("gamma-7-loglinear", "n=150 change=4,5 stop=9"):
        {"bias": [0.148, -0.055, -0.013]},
    ("log-logistic", "Type-I accelerated=50% n=200"):
        {"mean": [1.009, 2.57, 1.540], "mean_se": [0.0694, 0.491, 0.380]},
    ("log-logistic", "Type-II accelerated=30% n=200"):
        {"mean": [1.020, 2.67, 1.543], "mean_se": [0.0835, 0.587, 0.436]},
    ("rayleigh", "set=1 n=200"):
        {"mean": [0.506, 1.660, 1.298], "mse": [0.0024, 0.0205, 0.0768]},
    ("lindley", "n=100 change=1 stop=1.8"):
        {"mean": [0.4984, 0.9002], "mse": [0.0056, 0.0178]},
    ("linear-failure-rate", "set=1 n=100"):
        {"mean": [2.03, 2.93, 5.95], "mse": [0.113, 0.434, 9.8]},
}  # fmt: skip


@functools.cache
def reproduce(study, cell):
    return STUDIES[study].run(cell, replications=REPLICATIONS, resamples=0, seed=0)


def assert_agrees(table, measure, expected, replications):
    """The other side's Monte Carlo error is ours, scaled to its number of replications."""
    error = table[f"{measure}_mcse"] * math.sqrt(1 + REPLICATIONS / replications)
    distance = (table[measure] - expected) / error
    assert (abs(distance) < SIGMAS).all(), (measure, distance.tolist())


@pytest.mark.slow
@pytest.mark.parametrize(("study", "cell"), REFERENCE)
def test_table_row(study, cell):
    summary = reproduce(study, cell).summary()
    for measure, expected in REFERENCE[study, cell].items():
        assert_agrees(summary, measure, expected, REFERENCE_REPLICATIONS)


def test_log_logistic_coverage_is_as_printed():
    coverage = reproduce("log-logistic", "Type-I accelerated=50% n=200").coverage()
    assert_agrees(coverage, "coverage", [0.953, 0.938, 0.950], replications=1000)


@pytest.mark.slow
def test_linear_failure_rate_boundary_shares():
    result = reproduce("linear-failure-rate", "set=1 n=25")
    estimates = result.estimates()
    zero = estimates[estimates.estimate == 0]
    for target, share in {"theta": 0.04, "alpha": 0.01}.items():
        error = math.sqrt(share * (1 - share) * (1 / REPLICATIONS + 1 / REFERENCE_REPLICATIONS))
        assert abs((zero.target == target).sum() / REPLICATIONS - share) < SIGMAS * error, target
    assert set(zero.replicate) == set(estimates.replicate[estimates.status == "boundary"])
    # A boundary estimate counts in bias and MSE, but has no Wald interval.
    assert (result.summary().usable == REPLICATIONS).all()
    assert (result.coverage().usable == REPLICATIONS - zero.replicate.nunique()).all()


def test_every_cell_builds():
    sizes = [len(study.cells) for study in STUDIES.values()]
    assert sizes == [7, 12, 42, 18, 18, 16, 18, 18, 8, 24, 12, 20]
    for study in STUDIES.values():
        for plan, truth in study.cells.values():
            # The checks of `study`, without the compilation that each size of plan would cost.
            problem = problem_for_plan(study.model, plan)
            problem.refuse_unidentified()
            problem.check(truth, "truth")


def test_printed_values_belong_to_cells():
    for table in PRINTED:
        for cell in table.cells:
            assert cell.cell in STUDIES[cell.study].cells
            figures = np.array([row.split() for row in cell.rows.values()], float)
            assert figures.shape[1] == len(table.measures)


def test_quick_run(tmp_path, capsys):
    main(["gamma-2", "--quick", "--csv", str(tmp_path)])
    output = capsys.readouterr().out
    assert all(word in output for word in ("bias", "mse", "normal", "Share of failures"))
    assert pd.read_csv(tmp_path / "gamma-2-failures.csv").share.sum() == pytest.approx(1)


def test_markdown_tables(capsys):
    main(["gamma-2", "--quick", "--markdown"])
    rows = [line for line in capsys.readouterr().out.splitlines() if "±" in line]
    assert len(rows) == 2 * 3 + 2  # two cells' parameters, and one cell's steps


def test_unknown_study_is_refused(capsys):
    with pytest.raises(SystemExit):
        main(["gamma"])
    assert "choose from gamma-2" in capsys.readouterr().err
