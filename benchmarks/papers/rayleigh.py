"""The generalized Rayleigh paper: a step-stress partially accelerated test, Type-II censoring."""

from collections.abc import Mapping

from jax import Array

import alt_jax as aj
from benchmarks.papers.study import Cell, PaperStudy, PrintedCell, PrintedTable

_TRUTHS = {
    1: {"shape": 0.5, "scale": 1 / 1.65, "acceleration": 1.25},
    2: {"shape": 0.5, "scale": 1 / 1.35, "acceleration": 1.3},
}
# r = 0.85 n, rounded down as in the paper's example, where n = 50 gives 42.
_FAILURES = {70: 59, 100: 85, 150: 127, 200: 170}


def _lambda(params: Mapping[str, Array]) -> Array:
    return 1 / params["scale"]


STUDY = PaperStudy(
    "rayleigh",
    "step-stress partially accelerated, Type-II (Tables 1, 2)",
    aj.Model(aj.GeneralizedRayleigh(), aj.AccelerationFactor()),
    {
        f"set={number} n={n}": Cell(aj.step_stress(n, [0.5], censoring=aj.TypeII(r)), truth)
        for number, truth in _TRUTHS.items()
        for n, r in _FAILURES.items()
    },
    targets={"shape": "shape", "lambda": _lambda, "acceleration": "acceleration"},
    # The paper defines both kinds of interval and does not say which its table uses.
    methods=("student", "percentile", "student-shortest", "percentile-shortest"),
    resamples=500,
)

PRINTED = PrintedTable(
    "Generalized Rayleigh",
    ("mean", "mse", "student", "percentile"),
    (
        PrintedCell(
            "1, 2",
            "rayleigh",
            "set=1 n=70",
            {
                "shape": "0.5342 0.0095 97.80 97.20",
                "lambda": "1.7460 0.0730 99.00 98.70",
                "acceleration": "1.4855 2.7665 91.10 100.00",
            },
        ),
        PrintedCell(
            "1, 2",
            "rayleigh",
            "set=1 n=200",
            {
                "shape": "0.5036 0.0025 99.20 85.50",
                "lambda": "1.6549 0.0211 98.70 98.70",
                "acceleration": "1.2976 0.0788 99.80 99.80",
            },
        ),
        PrintedCell(
            "1, 2",
            "rayleigh",
            "set=2 n=100",
            {
                "shape": "0.5166 0.0058 97.60 77.10",
                "lambda": "1.3721 0.0381 97.50 95.70",
                "acceleration": "1.3588 0.1297 100.00 100.00",
            },
        ),
        PrintedCell(
            "1, 2",
            "rayleigh",
            "set=2 n=150",
            {
                "shape": "0.5157 0.0041 98.40 77.10",
                "lambda": "1.3863 0.0265 97.00 99.10",
                "acceleration": "1.3272 0.0787 100.00 100.00",
            },
        ),
    ),
)
