"""A study's results, as tidy tables."""

import os
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from alt_jax import validation
from alt_jax.errors import InputError
from alt_jax.inference.estimates import RAISED, STATUSES
from alt_jax.inference.interface import BOUNDS, ESTIMATE, FUTURE
from alt_jax.inference.intervals.methods import CALIBRATED
from alt_jax.inference.simulation import Simulation
from alt_jax.serialise import rebuild
from alt_jax.studies.cells import Cell
from alt_jax.studies.reporting import measures, notes
from alt_jax.studies.reporting.export import write_table
from alt_jax.studies.reporting.marks import MARKS, Mark, Placed, listed, marked, summed_up
from alt_jax.studies.reporting.wide import widen

# Other methods lack an interval only where they have none by definition, as on a boundary.
_SEARCHES = ("profile", CALIBRATED)
_USUAL_MEASURES = ("bias", "mse", "coverage")
_TABLES = (
    "wide",
    "summary",
    "coverage",
    "estimates",
    "intervals",
    "statuses",
    "failures",
    "durations",
    "scenarios",
)


class _Predicted(NamedTuple):
    """One event's predictions, realised values and prediction bounds, by replicate."""

    estimate: np.ndarray
    future: np.ndarray
    bounds: np.ndarray  # (levels, 2, replicates)


def _predictions(cell: Cell) -> Iterator[tuple[str, _Predicted]]:
    for k, event in enumerate(cell.events):
        rows = cell.replicates.predictions[k]
        bounds = rows[BOUNDS:].reshape((len(rows) - BOUNDS) // 2, 2, len(cell.numbers))
        yield event, _Predicted(rows[ESTIMATE], rows[FUTURE], bounds)


def _errors(cell: Cell) -> list[np.ndarray]:
    """Return the errors of estimation of each target, then those of prediction of each event."""
    with np.errstate(invalid="ignore"):
        predicted = (x.estimate - x.future for _, x in _predictions(cell))
        return [*(cell.replicates.estimate - cell.truth[:, None]), *predicted]


def _event_method(cell: Cell) -> str:
    return "credible" if cell.role and cell.role.bayes else CALIBRATED


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The results of `study`. Each measure has its Monte Carlo standard error in `<name>_mcse`.

    Measures are taken over the replicates that have an estimate or interval; `usable` counts them.
    Where that is not all, the printed study, its tables and their exports say so.
    In every table the settings of a `grid` follow the column `scenario`. If estimators are
    compared, `estimator` comes next, and each has its own rows.
    """

    methods: tuple[str, ...]
    levels: tuple[float, ...]
    resamples: int
    seed: int
    _model: Any  # like the plans, a description if the study was loaded
    _cells: tuple[Cell, ...]

    def summary(self) -> pd.DataFrame:
        """Return truth, mean, bias, mse, rab, empirical_se and mean_se, by scenario and target.

        An event's truth is its median, and its bias and MSE are those of the errors of prediction.
        If estimators are compared, `relative_mse` is over the first one's, on the replicates that
        both have.
        """
        return self._marked(self._summary(), ["target"], notes.on_estimates(self._cells))

    def coverage(self) -> pd.DataFrame:
        """Return coverage, misses and widths, by scenario, target, method and level.

        `miss_low` is the fraction of intervals wholly below the truth, `miss_high` wholly above.
        The table's notes count the replicates that have no interval, and the resamples that
        bootstrap intervals leave out. If a search for an end failed, there is a warning too.
        """
        self._warn_of_failed_searches()
        return self._marked(self._coverage(), ["target", "method", "level"])

    def estimates(self) -> pd.DataFrame:
        """Return the estimate, std_error and status, by scenario, replicate and target.

        If there are events, `future` is the value that was drawn for each. If estimators are
        compared there is a `note`, and under `Bayes` an `mc_error` and an `effective_size`.
        """

        def table(cell: Cell) -> pd.DataFrame:
            found, names, predicted = (
                cell.replicates,
                (*cell.targets, *cell.events),
                dict(_predictions(cell)),
            )
            none = np.full(len(cell.numbers), np.nan)
            columns = {
                "estimate": [*found.estimate, *(x.estimate for x in predicted.values())],
                "std_error": [*found.std_error, *[none] * len(predicted)],
            }
            futures = [*[none] * len(cell.targets), *(x.future for x in predicted.values())]
            more: dict[str, np.ndarray] = {}
            if any(x.role and x.role.bayes for x in self._cells):
                more["mc_error"] = np.transpose([*found.mc_error, *[none] * len(predicted)]).ravel()
                more["effective_size"] = found.effective_size.repeat(len(names))
            if cell.role:
                said = np.tile(found.notes[:, None], len(names))
                if cell.role.bayes:
                    said[:, len(cell.targets) :] = f"{notes.MEDIAN}."
                more["note"] = said.ravel()
            return pd.DataFrame(
                {
                    "replicate": cell.numbers.repeat(len(names)),
                    "target": np.tile(np.array(names, object), len(cell.numbers)),
                    **{name: np.transpose(rows).ravel() for name, rows in columns.items()},
                    "status": np.array(STATUSES, object)[found.status].repeat(len(names)),
                    **({"future": np.transpose(futures).ravel()} if predicted else {}),
                    **more,
                }
            )

        return self._table(table)

    def intervals(self) -> pd.DataFrame:
        """Return the lower and upper ends, by scenario, replicate, target, method and level."""

        def part(
            cell: Cell, names: Iterable[str], methods: Iterable[str], ends: np.ndarray
        ) -> pd.DataFrame:
            rows = pd.MultiIndex.from_product(
                [cell.numbers, list(names), list(methods), self.levels],
                names=["replicate", "target", "method", "level"],
            )
            ends = ends.transpose(4, 2, 0, 1, 3).reshape(-1, 2)
            return pd.DataFrame(ends, rows, ["lower", "upper"]).reset_index()

        def table(cell: Cell) -> pd.DataFrame:
            methods = list(self._ends(cell))
            ends = cell.replicates.ends[[self.methods.index(method) for method in methods]]
            rows = part(cell, cell.targets, methods, ends)
            if not cell.events:
                return rows
            bounds = np.stack([x.bounds for _, x in _predictions(cell)], axis=1)[None]
            events = part(cell, cell.events, [_event_method(cell)], bounds)
            both = pd.concat([rows, events]) if len(rows) else events
            return both.sort_values("replicate", kind="stable", ignore_index=True)

        return self._table(table)

    def statuses(self) -> pd.DataFrame:
        """Return how many replicates (`count`) and `resamples` had each status, by scenario.

        If estimators are compared, `note` shows what was said of them, such as an exception.
        """

        def table(cell: Cell) -> pd.DataFrame:
            count = np.bincount(cell.replicates.status, minlength=len(STATUSES))
            resamples = cell.replicates.resample_statuses.sum(axis=1)
            resamples = resamples if len(resamples) else np.zeros_like(count)
            frame = pd.DataFrame({"status": STATUSES, "count": count, "resamples": resamples})
            if cell.role:
                frame["note"] = [
                    notes.on_replicates(cell, cell.replicates.status == k) for k in frame.index
                ]
            return frame[count + resamples > 0]

        return self._table(table)

    def failures(self) -> pd.DataFrame:
        """Return the failures of all replicates, by scenario and stress level, numbered upward.

        `failures` is their mean number there, and `share` their mean fraction of a test's failures.
        """

        def rows(cell: Cell) -> Iterable[dict[str, Any]]:
            totals = cell.replicates.failures.sum(axis=0)
            for level, counts in enumerate(cell.replicates.failures, 1):
                shares = counts[totals > 0] / totals[totals > 0]
                measured = measures.columns(
                    failures=measures.mean(counts), share=measures.mean(shares)
                )
                yield {"stress_level": level, **measured, MARKS: list(notes.on_shares(cell))}

        return self._marked(self._table(lambda cell: pd.DataFrame(rows(cell))), ["stress_level"])

    def durations(self) -> pd.DataFrame:
        """Return each scenario's `mean_duration`, the time until the test's last group ends.

        It is over all replicates, with or without an estimate, that were stored with one: `timed`.
        """

        def row(cell: Cell) -> pd.DataFrame:
            known = np.zeros(0) if cell.replicates.duration is None else cell.replicates.duration
            known = known[~np.isnan(known)]
            return pd.DataFrame(
                [measures.columns(mean_duration=measures.mean(known)) | {"timed": len(known)}]
            )

        return self._table(row)

    def scenarios(self) -> pd.DataFrame:
        """Return how many `replications` each scenario asked for, and how many are `finished`."""
        return settings_of(self).assign(
            replications=[cell.replications for cell in self._cells],
            finished=[len(cell.numbers) for cell in self._cells],
        )

    def data(self, replicate: int, scenario: str | None = None) -> Any:
        """Draw a replicate's sample again. Name the scenario if there are several.

        >>> import alt_jax as aj
        >>> model, plan = aj.Model(aj.Exponential()), aj.constant_stress(10)
        >>> aj.study(model, plan, {"scale": 1}, replications=100, seed=0).data(17)
        Data(10 units: 10 failed, 0 censored)
        """
        cells = {cell.case.name: cell for cell in self._cells}
        if scenario is None and len(cells) == 1:
            (scenario,) = cells
        cell = cells[validation.one_of(scenario, cells, "scenario")]
        number = validation.whole(replicate, "replicate", least=0)
        if number >= cell.replications:
            raise InputError(f"Replicates run from 0 to {cell.replications - 1}, not to {number}.")
        stream, plan, truth, _ = cell.case
        model, plan = rebuild(self._model), rebuild(plan)
        simulation = Simulation(model, plan, truth, self.seed, stream)
        return simulation.as_datasets(simulation.samples(range(number, number + 1)))[0]

    def wide(
        self,
        measures: str | Sequence[str] = _USUAL_MEASURES,
        *,
        across: str | Sequence[str] = (),
    ) -> pd.DataFrame:
        """Return a paper's table: a row for each scenario and target, a column for each measure.

        Args:
            measures: columns of `summary` and `coverage`. The latter come by level and method.
            across: "target", "estimator" or settings of a `grid`, to go across the page.

        >>> import alt_jax as aj
        >>> model, plans = aj.Model(aj.Exponential()), aj.grid(aj.constant_stress, n=[5, 10])
        >>> result = aj.study(model, plans, {"scale": 1}, replications=20_000, seed=0)
        >>> result.wide(["mean", "mse"]).round(1)
        measure    mean  mse
        n  target
        5  scale    1.0  0.2
        10 scale    1.0  0.1
        """
        self._warn_of_failed_searches()
        tables = [self._summary(), self._coverage()]
        if tables[1].empty and measures == _USUAL_MEASURES:
            measures = _USUAL_MEASURES[:-1]
        return widen(tables, [*keys_of(self), "target"], measures, across)

    def export(
        self,
        path: str | os.PathLike[str],
        table: str | pd.DataFrame = "wide",
        *,
        digits: int | None = None,
    ) -> None:
        """Write a table as CSV, Markdown or LaTeX (booktabs), in which names stay plain text.

        A number that leaves out replicates or resamples has a footnote. Those of `table.csv` are
        written to `table.notes.csv`.

        Args:
            path: a file that ends in .csv, .md or .tex.
            table: the name of a method, such as "summary", or any DataFrame.
            digits: significant digits of the measures. By default all in CSV, and otherwise 3.
        """
        if not isinstance(table, pd.DataFrame):
            table = getattr(self, validation.one_of(table, _TABLES, "table"))()
        write_table(table, path, digits, exact=[*settings_of(self), "level"])

    def _ends(self, cell: Cell) -> dict[str, np.ndarray]:
        """Return the intervals' ends for each method that applies to the cell's estimator."""
        pairs = zip(self.methods, cell.replicates.ends, strict=True)
        return {
            method: ends for method, ends in pairs if not cell.role or method in cell.role.methods
        }

    def _summary(self) -> pd.DataFrame:
        firsts = {cell.case.name: cell for cell in reversed(self._cells)}

        def rows(cell: Cell) -> Iterator[dict[str, Any]]:
            found = cell.replicates
            for k, (target, truth) in enumerate(zip(cell.targets, cell.truth, strict=True)):
                measured = measures.of_estimates(found.estimate[k], found.std_error[k], truth)
                marks = list(notes.on_target(cell, k))
                yield {"target": target, "truth": truth, **measured, MARKS: marks}
            for event, (estimate, future, _) in _predictions(cell):
                measured = measures.of_predictions(estimate, future)
                marks = list(notes.on_event(cell, event, estimate))
                yield {"target": event, "truth": cell.events[event], **measured, MARKS: marks}

        def table(cell: Cell) -> pd.DataFrame:
            found = list(rows(cell))
            if cell.role:
                errors = _errors(cell), _errors(firsts[cell.case.name])
                for row, own, first in zip(found, *errors, strict=True):
                    row |= measures.of_comparison(own, first)
                    row[MARKS] += notes.on_comparison(cell, row["target"], own, first)
            return pd.DataFrame(found)

        return self._table(table)

    def _intervals(self, cell: Cell) -> Iterator[tuple[dict[str, Any], np.ndarray, Any]]:
        """Yield each row of `coverage` without its measures, and the ends and truth they need."""
        by_method = self._ends(cell)

        def row(target: str, method: str, level: float, ends: np.ndarray) -> dict[str, Any]:
            marks = list(notes.on_intervals(cell, method, ends, list(by_method)))
            marks += (
                notes.on_bounds_of_events(cell, list(by_method)) if target in cell.events else ()
            )
            return {"target": target, "method": method, "level": level, MARKS: marks}

        for k, (target, truth) in enumerate(zip(cell.targets, cell.truth, strict=True)):
            for method, by_level in by_method.items():
                for level, ends in zip(self.levels, by_level, strict=True):
                    yield row(target, method, level, ends[k]), ends[k], truth
        for event, (_, future, bounds) in _predictions(cell):
            for level, ends in zip(self.levels, bounds, strict=True):
                yield row(event, _event_method(cell), level, ends), ends, future

    def _coverage(self) -> pd.DataFrame:
        return self._table(
            lambda cell: pd.DataFrame(
                row | measures.of_intervals(ends, truth)
                for row, ends, truth in self._intervals(cell)
            )
        )

    def _marked(
        self, table: pd.DataFrame, keys: list[str], more: Sequence[str] = ()
    ) -> pd.DataFrame:
        """Return a tidy table with marks at the first of `keys`, which tell a cell's rows apart."""
        column, keys, placed = keys[0], [*keys_of(self), *keys], []
        if MARKS in table:
            rows = zip(table[keys].itertuples(index=False), table.pop(MARKS), strict=True)
            placed = [Placed(row, column, mark) for row, marks in rows for mark in marks]
        return marked(table, keys, placed, more)

    def _warn_of_failed_searches(self) -> None:
        failed = [
            phrase
            for cell in self._cells
            for method, ends in self._ends(cell).items()
            if method in _SEARCHES and (phrase := notes.on_failed_searches(cell, method, ends))
        ]
        if failed:
            warnings.warn(
                "Some replicates have an estimate but no interval, and coverage is taken over the "
                f"rest: {listed(failed)}. See intervals().",
                stacklevel=3,
            )

    def _table(self, of_cell: Callable[[Cell], pd.DataFrame]) -> pd.DataFrame:
        """Stack the tables of all cells, each row led by its scenario's name and settings."""
        tables = [of_cell(cell) for cell in self._cells]
        settings = settings_of(self)
        heads = settings.loc[settings.index.repeat([len(table) for table in tables])]
        # An empty table would change the types of the columns.
        tables = [table for table in tables if len(table)] or tables or [pd.DataFrame()]
        return pd.concat(
            [heads.reset_index(drop=True), pd.concat(tables, ignore_index=True)], axis=1
        )

    def __repr__(self) -> str:
        scenarios = self.scenarios().drop_duplicates("scenario")
        finished, wanted = scenarios[["finished", "replications"]].sum().astype(int)
        parts = [f"{finished} of {wanted}" if finished < wanted else str(finished)]
        parts[0] = f"{len(scenarios)} scenario(s), {parts[0]} replicates"
        if len(self._cells) and self._cells[0].role:
            parts[0] += f", {len(self._cells) // len(scenarios)} estimator(s)"
        if raised := sum((cell.replicates.status == RAISED).sum() for cell in self._cells):
            parts.append(f"{raised} raised an exception, see statuses()")
        said = summed_up(mark for cell in self._cells for mark in self._marks(cell))
        return "\nNote: ".join([f"Study({'; '.join(parts)})", *said])

    def _marks(self, cell: Cell) -> Iterator[Mark]:
        for k in range(len(cell.targets)):
            yield from notes.on_target(cell, k)
        for event, predicted in _predictions(cell):
            yield from notes.on_event(cell, event, predicted.estimate)
        for row, _, _ in self._intervals(cell):
            yield from row[MARKS]


def only(study: Study, scenarios: Collection[str]) -> Study:
    """Return the study restricted to the named scenarios."""
    return replace(study, _cells=tuple(x for x in study._cells if x.case.name in scenarios))


def settings_of(study: Study) -> pd.DataFrame:
    """Return a row for each cell, with its scenario, settings and any estimator's name."""
    rows = [{"scenario": cell.case.name, **cell.case.settings} for cell in study._cells]
    names = [cell.role.name for cell in study._cells if cell.role]
    return pd.DataFrame(rows or {"scenario": []}).assign(**{"estimator": names} if names else {})


def keys_of(study: Study) -> list[str]:
    """Return the columns that tell cells apart, without `scenario` if the others are enough."""
    settings = settings_of(study)
    names = list(settings.columns[1:])
    return names if names and not settings.duplicated(names).any() else ["scenario", *names]
