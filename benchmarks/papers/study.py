"""A paper's simulation study as data: its grid of settings and some of the values it prints."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import alt_jax as aj


class Cell(NamedTuple):
    plan: aj.Plan
    truth: Mapping[str, float]


@dataclass(frozen=True)
class PaperStudy:
    """One model over a grid of cells. `targets` of None means the model's own parameters."""

    name: str
    description: str
    model: aj.Model
    cells: Mapping[str, Cell] = field(repr=False)
    targets: Mapping[str, Any] | None = None
    methods: tuple[str, ...] = ("wald",)
    levels: tuple[float, ...] = (0.95,)
    replications: int = 1000
    resamples: int = 0

    def run(
        self,
        cell: str,
        *,
        replications: int | None = None,
        resamples: int | None = None,
        seed: int = 0,
    ) -> Any:
        """The result of `aj.study` for one cell, by default at the paper's own size.

        With `resamples=0`, Wald intervals stand in for the paper's methods.
        """
        plan, truth = self.cells[cell]
        resamples = self.resamples if resamples is None else resamples
        return aj.study(
            self.model,
            # The name picks the random stream, and cells of different studies share names.
            {f"{self.name}: {cell}": plan},
            truth,
            replications=self.replications if replications is None else replications,
            resamples=resamples,
            methods=self.methods if resamples else ("wald",),
            levels=self.levels,
            targets=self.targets,
            seed=seed,
            progress=False,
        )


class PrintedCell(NamedTuple):
    """`rows` maps a target to the table's figures, as text to keep the digits that are printed."""

    table: str
    study: str
    cell: str
    rows: Mapping[str, str]


class PrintedTable(NamedTuple):
    """`measures` name the figures of a row; `comparison.HEADINGS` lists those that are known."""

    title: str
    measures: tuple[str, ...]
    cells: tuple[PrintedCell, ...]
