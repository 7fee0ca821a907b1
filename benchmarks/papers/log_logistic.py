"""The log-logistic paper: constant-stress partially accelerated tests, Type-I and Type-II."""

from collections.abc import Mapping

from jax import Array

import alt_jax as aj
from benchmarks.papers.study import Cell, PaperStudy, PrintedCell, PrintedTable

_TRUTH = {"shape": 1.0, "scale": 1 / 2.5, "acceleration": 1.5}
_SIZES = (150, 200, 300, 500)


def _lambda(params: Mapping[str, Array]) -> Array:
    return params["scale"] ** -params["shape"]


def _cell(scheme: str, percent: int, n: int) -> Cell:
    # The paper does not say how it splits 150 in quarters; this gives 38 and 112.
    accelerated = round(n * percent / 100)
    use = n - accelerated
    # Its "r = 40%" matches its standard errors only as a share of the use group, for both groups.
    censoring = aj.TypeI(1) if scheme == "I" else aj.TypeII(round(0.4 * use))
    return Cell(aj.constant_stress([use, accelerated], censoring=censoring), _TRUTH)


STUDY = PaperStudy(
    "log-logistic",
    "constant-stress partially accelerated, Type-I and Type-II (Tables 1-5)",
    aj.Model(aj.LogLogistic(), aj.AccelerationFactor()),
    {
        f"Type-{scheme} accelerated={percent}% n={n}": _cell(scheme, percent, n)
        for scheme, percent in [("I", 25), ("I", 50), ("I", 75), ("II", 30), ("II", 50)]
        for n in _SIZES
    },
    targets={"shape": "shape", "lambda": _lambda, "acceleration": "acceleration"},
)

# Table 2's mean of lambda is illegible in our copy at n = 200, so that table is shown at n = 300.
PRINTED = PrintedTable(
    "Log-logistic",
    ("mean", "empirical_se", "mean_se", "wald"),
    (
        PrintedCell(
            "1",
            "log-logistic",
            "Type-I accelerated=25% n=200",
            {
                "shape": "1.0090 0.0702 0.0703 95.6",
                "lambda": "2.5841 0.4328 0.4208 96.2",
                "acceleration": "1.5488 0.4354 0.4394 94.4",
            },
        ),
        PrintedCell(
            "2",
            "log-logistic",
            "Type-I accelerated=50% n=300",
            {
                "shape": "1.0058 0.0569 0.0564 94.9",
                "lambda": "2.5586 0.3984 0.3992 95.0",
                "acceleration": "1.5269 0.3023 0.3075 93.6",
            },
        ),
        PrintedCell(
            "3",
            "log-logistic",
            "Type-I accelerated=75% n=200",
            {
                "shape": "1.0091 0.0688 0.0682 94.7",
                "lambda": "2.6267 0.7551 0.6835 94.6",
                "acceleration": "1.5731 0.4474 0.4500 94.7",
            },
        ),
        PrintedCell(
            "4",
            "log-logistic",
            "Type-II accelerated=30% n=200",
            {
                "shape": "1.0202 0.0853 0.0835 95.3",
                "lambda": "2.7021 0.6324 0.5952 95.9",
                "acceleration": "1.5280 0.4356 0.4316 92.9",
            },
        ),
        PrintedCell(
            "5",
            "log-logistic",
            "Type-II accelerated=50% n=200",
            {
                "shape": "1.0301 0.1059 0.1043 95.1",
                "lambda": "2.7865 0.8390 0.7507 96.3",
                "acceleration": "1.5605 0.4333 0.4238 93.6",
            },
        ),
    ),
)
