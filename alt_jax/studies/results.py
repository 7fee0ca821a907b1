"""A study's results, as tidy tables."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from alt_jax.inference.estimation import STATUSES
from alt_jax.studies import measures
from alt_jax.studies.scenario import Replicates


@dataclass(frozen=True, eq=False)
class Cell:
    """One scenario's results."""

    name: str
    targets: tuple[str, ...]
    truth: np.ndarray
    numbers: np.ndarray  # of the replicates
    replicates: Replicates


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The results of `study`. Each measure has its Monte Carlo standard error in `<name>_mcse`.

    Measures are taken over the replicates that have an estimate or interval; `usable` counts them.
    """

    methods: tuple[str, ...]
    levels: tuple[float, ...]
    _cells: tuple[Cell, ...]

    def summary(self) -> pd.DataFrame:
        """By scenario and target: truth, mean, bias, mse, rab, empirical_se and mean_se."""

        def rows(cell: Cell) -> Iterable[dict[str, Any]]:
            found = cell.replicates
            for k, (target, truth) in enumerate(zip(cell.targets, cell.truth, strict=True)):
                measured = measures.of_estimates(found.estimate[k], found.std_error[k], truth)
                yield {"target": target, "truth": truth, **measured}

        return self._table(lambda cell: pd.DataFrame(rows(cell)))

    def coverage(self) -> pd.DataFrame:
        """A row for each scenario, target, method and level: coverage, misses and widths.

        `miss_low` is the fraction of intervals wholly below the truth, `miss_high` wholly above.
        """

        def rows(cell: Cell) -> Iterable[dict[str, Any]]:
            for k, (target, truth) in enumerate(zip(cell.targets, cell.truth, strict=True)):
                for method, by_level in zip(self.methods, cell.replicates.ends, strict=True):
                    for level, ends in zip(self.levels, by_level, strict=True):
                        measured = measures.of_intervals(ends[k], truth)
                        yield {"target": target, "method": method, "level": level, **measured}

        return self._table(lambda cell: pd.DataFrame(rows(cell)))

    def estimates(self) -> pd.DataFrame:
        """A row for each scenario, replicate and target: estimate, std_error and status."""

        def table(cell: Cell) -> pd.DataFrame:
            found, targets = cell.replicates, len(cell.targets)
            return pd.DataFrame(
                {
                    "replicate": cell.numbers.repeat(targets),
                    "target": np.tile(np.array(cell.targets, object), len(cell.numbers)),
                    "estimate": found.estimate.T.ravel(),
                    "std_error": found.std_error.T.ravel(),
                    "status": np.array(STATUSES, object)[found.status].repeat(targets),
                }
            )

        return self._table(table)

    def statuses(self) -> pd.DataFrame:
        """A row for each scenario and status that occurred: `count` replicates and `resamples`."""

        def table(cell: Cell) -> pd.DataFrame:
            count = np.bincount(cell.replicates.status, minlength=len(STATUSES))
            resamples = cell.replicates.resample_statuses.sum(axis=1)
            resamples = resamples if len(resamples) else 0 * count
            frame = pd.DataFrame({"status": STATUSES, "count": count, "resamples": resamples})
            return frame[count + resamples > 0]

        return self._table(table)

    def failures(self) -> pd.DataFrame:
        """A row for each scenario and stress level, numbered upward, over all replicates.

        `failures` is their mean number there, and `share` their mean fraction of a test's failures.
        """

        def rows(cell: Cell) -> Iterable[dict[str, Any]]:
            totals = cell.replicates.failures.sum(axis=0)
            for level, counts in enumerate(cell.replicates.failures, 1):
                shares = counts[totals > 0] / totals[totals > 0]
                measured = measures.columns(
                    failures=measures.mean(counts), share=measures.mean(shares)
                )
                yield {"stress_level": level, **measured}

        return self._table(lambda cell: pd.DataFrame(rows(cell)))

    def _table(self, of_cell: Callable[[Cell], pd.DataFrame]) -> pd.DataFrame:
        tables = [of_cell(cell) for cell in self._cells]
        for cell, table in zip(self._cells, tables, strict=True):
            table.insert(0, "scenario", cell.name)
        return pd.concat(tables, ignore_index=True)

    def __repr__(self) -> str:
        replicates = sum(len(cell.numbers) for cell in self._cells)
        return f"Study({len(self._cells)} scenario(s), {replicates} replicates)"
