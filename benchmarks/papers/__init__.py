"""The simulation studies of the five papers, and the printed values that the docs compare."""

from benchmarks.papers import (
    gamma,
    gamma_printed,
    lindley,
    linear_failure_rate,
    log_logistic,
    rayleigh,
)
from benchmarks.papers.study import Cell, PaperStudy, PrintedTable

_PAPERS = (rayleigh, lindley, linear_failure_rate, log_logistic)

STUDIES: dict[str, PaperStudy] = {
    study.name: study for study in (*gamma.STUDIES, *(paper.STUDY for paper in _PAPERS))
}
PRINTED: tuple[PrintedTable, ...] = (
    gamma_printed.ESTIMATES,
    gamma_printed.SHARES,
    *(paper.PRINTED for paper in _PAPERS),
)

__all__ = ["PRINTED", "STUDIES", "Cell", "PaperStudy", "PrintedTable"]
