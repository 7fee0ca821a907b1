"""Markdown tables of printed against reproduced values."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from benchmarks.papers import STUDIES
from benchmarks.papers.study import PrintedCell, PrintedTable

# A printed value is marked when it lies more standard errors of the difference away than this.
MARKED_SIGMAS = 3

_BOOTSTRAP = ("normal", "student", "percentile", "student-shortest", "percentile-shortest")
HEADINGS = {
    "mean": "mean",
    "bias": "bias",
    "mse": "MSE",
    "empirical_se": "SD",
    "mean_se": "mean SE",
    "variance": "mean SE²",
    "width": "`wald` width",
    "share": "share of failures, %",
    **{method: f"`{method}`, %" for method in ("wald", *_BOOTSTRAP)},
}


def _reproduced(result: Any, target: str, measure: str) -> tuple[float, float]:
    """A measure and its Monte Carlo error. Intervals are the 95% ones."""
    if measure == "share":
        row = result.failures().set_index("stress_level").loc[int(target)]
        return 100 * row.share, 100 * row.share_mcse
    if measure == "variance":
        variances = result.estimates().query("target == @target").std_error ** 2
        return variances.mean(), variances.sem()
    if measure in ("width", "wald", *_BOOTSTRAP):
        rows = result.coverage().set_index(["target", "method", "level"])
        if measure == "width":
            row = rows.loc[target, "wald", 0.95]
            return row.mean_width, row.mean_width_mcse
        row = rows.loc[target, measure, 0.95]
        return 100 * row.coverage, 100 * row.coverage_mcse
    row = result.summary().set_index("target").loc[target]
    return row[measure], row[f"{measure}_mcse"]


def _entry(printed: str, value: float, error: float, relative_size: float) -> str:
    """`relative_size` is our replications over the paper's, whose error is scaled from ours."""
    if abs(float(printed) - value) > MARKED_SIGMAS * error * math.sqrt(1 + relative_size):
        printed = f"**{printed}**"
    digits = max(1 - math.floor(math.log10(error)), 0) if 0 < error < math.inf else 1
    digits = min(digits, len(printed.strip("*").partition(".")[2]) or 1)
    return f"{printed} / {value:.{digits}f} ± {error:.{digits}f}".replace("-", "−")


def _rows(measures: Sequence[str], cell: PrintedCell, result: Any) -> Iterator[list[str]]:
    relative_size = result.statuses()["count"].sum() / STUDIES[cell.study].replications
    label = [cell.table, cell.cell]
    for target, figures in cell.rows.items():
        entries = (
            _entry(printed, *_reproduced(result, target, measure), relative_size)
            for measure, printed in zip(measures, figures.split(), strict=True)
        )
        yield [*label, target, *entries]
        label = ["", ""]


def markdown(table: PrintedTable, run: Callable[[str, str, bool], Any]) -> str:
    """`run(study, cell, bootstrap)` gives the result of a cell."""
    bootstrap = any(measure in _BOOTSTRAP for measure in table.measures)
    kind = "step" if table.measures == ("share",) else "target"
    heading = ["table", "cell", kind, *(HEADINGS[measure] for measure in table.measures)]
    lines = [heading, ["---"] * len(heading)]
    for cell in table.cells:
        lines += _rows(table.measures, cell, run(cell.study, cell.cell, bootstrap))
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
