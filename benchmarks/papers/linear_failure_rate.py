"""Ismail and Al-Harbi: a constant-stress partially accelerated test, linear failure rate."""

import alt_jax as aj
from benchmarks.papers.study import Cell, PaperStudy, PrintedCell, PrintedTable

_TRUTHS = {
    1: {"acceleration": 2.0, "alpha": 3.0, "theta": 5.0},
    2: {"acceleration": 1.5, "alpha": 0.75, "theta": 0.6},
}
# Units at use and at accelerated stress, which takes 60% of them.
_GROUPS = [(10, 15), (12, 18), (16, 24), (20, 30), (30, 45), (40, 60)]

STUDY = PaperStudy(
    "linear-failure-rate",
    "constant-stress partially accelerated, Type-I (Tables 1, 2)",
    aj.Model(aj.LinearFailureRate(), aj.AccelerationFactor()),
    {
        # The stop is the paper's, though no unit lives that long.
        f"set={number} n={sum(sizes)}": Cell(
            aj.constant_stress(sizes, censoring=aj.TypeI(50)), truth
        )
        for number, truth in _TRUTHS.items()
        for sizes in _GROUPS
    },
    targets={name: name for name in ("acceleration", "alpha", "theta")},  # the paper's order
    replications=20_000,
)

# Rounded to four decimals from the paper's seven.
PRINTED = PrintedTable(
    "Linear failure rate",
    ("mean", "mse", "variance", "width"),
    (
        PrintedCell(
            "1",
            "linear-failure-rate",
            "set=1 n=25",
            {
                "acceleration": "2.7921 0.8197 0.2587 1.9664",
                "alpha": "3.6779 1.2742 0.9267 3.6558",
                "theta": "5.5637 2.1855 0.1592 1.4906",
            },
        ),
        PrintedCell(
            "1",
            "linear-failure-rate",
            "set=1 n=100",
            {
                "acceleration": "2.3002 0.1544 0.0545 0.9099",
                "alpha": "3.1776 0.4192 0.1924 1.6866",
                "theta": "5.1032 1.0129 0.0532 0.8851",
            },
        ),
        PrintedCell(
            "2",
            "linear-failure-rate",
            "set=2 n=25",
            {
                "acceleration": "1.9783 0.2498 0.0688 1.0070",
                "alpha": "0.9783 0.0731 0.1140 1.3090",
                "theta": "0.9764 0.1641 0.0746 1.0504",
            },
        ),
        PrintedCell(
            "2",
            "linear-failure-rate",
            "set=2 n=100",
            {
                "acceleration": "1.5541 0.0279 0.0194 0.5444",
                "alpha": "0.7846 0.0519 0.0200 0.5330",
                "theta": "0.6463 0.0363 0.0217 0.5542",
            },
        ),
    ),
)
