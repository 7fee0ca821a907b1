"""Sharon Varghese A. and Vaidyanathan: a simple step-stress Lindley test, Type-I censoring."""

import alt_jax as aj
from benchmarks.papers.study import Cell, PaperStudy, PrintedCell, PrintedTable

_TRUTH = {"theta_1": 0.5, "theta_2": 0.9}
_TIMES = [(1, 1.4), (1, 1.6), (1, 1.8), (1.2, 1.4), (1.2, 1.6), (1.2, 1.8), (1.4, 1.6), (1.4, 1.8)]

STUDY = PaperStudy(
    "lindley",
    "two steps, Type-I (Tables 1-4)",
    aj.Model(aj.Lindley()),
    {
        f"n={n} change={change} stop={stop}": Cell(
            aj.step_stress(n, [change], censoring=aj.TypeI(stop)), _TRUTH
        )
        for n in (25, 50, 100)
        for change, stop in _TIMES
    },
    # The paper bootstraps once a cell and so has no coverage. Here every sample is resampled.
    methods=("student", "percentile"),
    resamples=500,
)

PRINTED = PrintedTable(
    "Lindley",
    ("mean", "mse"),
    (
        PrintedCell(
            "1",
            "lindley",
            "n=25 change=1 stop=1.8",
            {"theta_1": "0.4910 0.0224", "theta_2": "0.8984 0.0743"},
        ),
        PrintedCell(
            "1",
            "lindley",
            "n=25 change=1.4 stop=1.6",
            {"theta_1": "0.4949 0.0164", "theta_2": "1.0505 0.2589"},
        ),
        PrintedCell(
            "1",
            "lindley",
            "n=50 change=1 stop=1.8",
            {"theta_1": "0.5001 0.0109", "theta_2": "0.8982 0.0372"},
        ),
        PrintedCell(
            "1",
            "lindley",
            "n=50 change=1.4 stop=1.6",
            {"theta_1": "0.4974 0.0079", "theta_2": "0.9159 0.1392"},
        ),
        PrintedCell(
            "1",
            "lindley",
            "n=100 change=1 stop=1.8",
            {"theta_1": "0.4976 0.0056", "theta_2": "0.9003 0.0191"},
        ),
        PrintedCell(
            "1",
            "lindley",
            "n=100 change=1.4 stop=1.6",
            {"theta_1": "0.5037 0.0037", "theta_2": "0.8923 0.0830"},
        ),
    ),
)
