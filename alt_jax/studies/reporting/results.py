"""A study's results, as tidy tables."""

import os
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from alt_jax import validation
from alt_jax.errors import InputError
from alt_jax.inference.estimates import RAISED
from alt_jax.inference.intervals.methods import CALIBRATED, built_in
from alt_jax.inference.simulation import Simulation
from alt_jax.serialise import rebuild
from alt_jax.studies.cells import Cell
from alt_jax.studies.grids import refuse_columns
from alt_jax.studies.reporting import by_replicate, measured, notes, precision
from alt_jax.studies.reporting.export import write_table
from alt_jax.studies.reporting.marks import MARKS, Placed, listed, marked, summed_up
from alt_jax.studies.reporting.measures import FURTHER, Further, by_user
from alt_jax.studies.reporting.wide import widen

Measure = str | Callable[[np.ndarray, Any], float]
Measures = Measure | Sequence[Measure]

# Other methods lack an interval only where they have none by definition, as on a boundary.
_SEARCHES = ("profile", CALIBRATED)
_USUAL_MEASURES = ("bias", "mse", "coverage")
_TABLES = (
    "wide", "summary", "coverage", "rejections", "estimates", "intervals", "p_values", "statuses",
    "failures", "durations", "scenarios",
)  # fmt: skip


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
    tests: tuple[str, ...] = ()
    common: bool = False

    def summary(self, measures: Measures | None = None) -> pd.DataFrame:
        """Return truth, mean, bias, mse, rab, empirical_se and mean_se, by scenario and target.

        An event's truth is its median, and its bias and MSE are those of the errors of prediction.
        If estimators are compared, `relative_mse` is over the first one's, on the replicates that
        both have.

        `measures` picks other columns: those, "rmse", "mae" (the mean absolute error),
        "median_bias", or a function from the estimates and the truth to a number.

        >>> import alt_jax as aj
        >>> model, plan = aj.Model(aj.Exponential()), aj.constant_stress(10)
        >>> def too_high(estimates, truth):
        ...     return (estimates > truth).mean()
        >>> result = aj.study(model, plan, {"scale": 1}, replications=50_000, seed=0)
        >>> result.summary(["median_bias", too_high])[["median_bias", "too_high"]].round(2)
           median_bias  too_high
        0        -0.03      0.46
        """
        names, further = self._named(() if measures is None else measures)
        table = self._summary(further)
        if measures is not None and len(table):
            known = dict.fromkeys([*(x for x in table if f"{x}_mcse" in table), *FURTHER])
            names = [validation.one_of(x, map(str, known), "measure") for x in dict.fromkeys(names)]
            columns = [column for name in names for column in (name, f"{name}_mcse")]
            kept = [[x for x in row if any(map(x.concerns, names))] for row in table[MARKS]]
            table = table[[*settings_of(self), "target", "truth", *columns, "usable"]]
            table = table.assign(**{MARKS: pd.Series(kept, dtype=object)})
        return self._marked(table, [*keys_of(self), "target"], notes.on_estimates(self._cells))

    def coverage(self) -> pd.DataFrame:
        """Return coverage, misses and widths, by scenario, target, method and level.

        `miss_low` is the fraction of intervals wholly below the truth, `miss_high` wholly above.
        The table's notes count the replicates that have no interval, and the resamples that
        bootstrap intervals leave out. If a search for an end failed, there is a warning too.
        """
        self._warn_of_failed_searches()
        return self._marked(self._coverage(), [*keys_of(self), "target", "method", "level"])

    def rejections(self) -> pd.DataFrame:
        """Return the `rate` at which the null is rejected, by scenario, test and level.

        That is the size where the null is true, and elsewhere the power. At the level 0.95, a test
        rejects if its p-value is at most 0.05. See `LikelihoodRatio` for an example.
        """
        keys = [*keys_of(by_scenario(self)), "test", "level"]
        return self._marked(self._rejections(), keys)

    def p_values(self) -> pd.DataFrame:
        """Return each replicate's `p_value` by each test, and any exception as its `note`."""
        return self._tested()._table(lambda cell: by_replicate.p_values(cell, self.tests))

    def estimates(self) -> pd.DataFrame:
        """Return the estimate, std_error and status, by scenario, replicate and target.

        If there are events, `future` is the value that was drawn for each. If estimators are
        compared there is a `note`, and under `Bayes` an `mc_error` and an `effective_size`.
        """
        any_bayes = any(cell.role and cell.role.bayes for cell in self._cells)
        return self._table(lambda cell: by_replicate.estimates(cell, any_bayes))

    def intervals(self) -> pd.DataFrame:
        """Return the lower and upper ends, by scenario, replicate, target, method and level.

        With a method of your own, `note` has the text of any exception that it raised.
        """
        given = self.methods, self.levels, not {*self.methods} <= {*built_in()}
        return self._table(lambda cell: by_replicate.intervals(cell, *given))

    def statuses(self) -> pd.DataFrame:
        """Return how many replicates (`count`) and `resamples` had each status, by scenario.

        If estimators are compared, `note` shows what was said of them, such as an exception.
        """
        return self._table(by_replicate.statuses)

    def failures(self) -> pd.DataFrame:
        """Return the failures of all replicates, by scenario and stress level, numbered upward.

        `failures` is their mean number there, and `share` their mean fraction of a test's failures.
        """
        return self._marked(self._rows(measured.failures), [*keys_of(self), "stress_level"])

    def durations(self) -> pd.DataFrame:
        """Return each scenario's `mean_duration`, the time until the test's last group ends.

        It is over all replicates, with or without an estimate, that were stored with one: `timed`.
        """
        return self._rows(lambda cell: [measured.duration(cell)])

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
        simulation = Simulation(model, plan, truth, self.seed, "" if self.common else stream)
        return simulation.as_datasets(simulation.samples(range(number, number + 1)))[0]

    def wide(
        self,
        measures: Measures = _USUAL_MEASURES,
        *,
        across: str | Sequence[str] = (),
    ) -> pd.DataFrame:
        """Return a paper's table: a row for each scenario and target, a column for each measure.

        Args:
            measures: those of `summary` and `coverage`, the latter by level and method. Or "rate",
                for a table of `rejections`, with a row for each scenario.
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
        names, further = self._named(measures)
        if {"rate", "rate_mcse"} & {*names} - {*further}:
            return widen([self._rejections()], keys_of(by_scenario(self)), names, across)
        self._warn_of_failed_searches()
        tables = [self._summary(further), self._coverage()]
        if tables[1].empty and measures == _USUAL_MEASURES:
            names.remove("coverage")
        return widen(tables, [*keys_of(self), "target"], names, across)

    def export(
        self,
        path: str | os.PathLike[str],
        table: str | pd.DataFrame = "wide",
        *,
        digits: int | None = None,
    ) -> None:
        """Write a table as CSV, Markdown or LaTeX, which needs booktabs and is laid out for print.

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

    def _named(self, measures: Measures) -> tuple[list[str], dict[str, Further]]:
        """Return the names of the measures, and those that are taken only on request."""
        names, further = [], dict[str, Further]()
        for measure in validation.each(lambda x, _: x, measures, "measures"):
            names.append(name := getattr(measure, "__name__", str(measure)))
            if not callable(measure):
                further |= {x: FURTHER[x] for x in [name.removesuffix("_mcse")] if x in FURTHER}
            elif name in further or name in ("target", "truth", "usable"):
                raise InputError(f"Two columns would be named {name!r}. Rename your function.")
            else:
                further[name] = by_user(name, measure)
        refuse_columns((cell.case for cell in self._cells), {*further})
        return names, further

    def _summary(self, further: Mapping[str, Further]) -> pd.DataFrame:
        firsts = {cell.case.name: cell for cell in reversed(self._cells)}
        return self._rows(lambda cell: measured.summary(cell, firsts[cell.case.name], further))

    def _coverage(self) -> pd.DataFrame:
        return self._rows(lambda cell: measured.coverage(cell, self.methods, self.levels))

    def _rejections(self) -> pd.DataFrame:
        return self._tested()._rows(lambda x: measured.rejections(x, self.tests, self.levels))

    def _tested(self) -> "Study":
        if not self.tests:
            raise InputError(
                "The study has no tests. Give it tests={'name': LikelihoodRatio(null)}."
            )
        return by_scenario(self)

    def _marked(
        self, table: pd.DataFrame, keys: list[str], more: Sequence[str] = ()
    ) -> pd.DataFrame:
        """Return a tidy table with marks at the first of `keys` that tells a cell's rows apart."""
        column, placed = next(x for x in keys if x not in settings_of(self)), []
        if MARKS in table:
            rows = zip(table[keys].itertuples(index=False), table.pop(MARKS), strict=True)
            placed = [Placed(row, column, mark) for row, marks in rows for mark in marks]
        return marked(table, keys, placed, more)

    def _warn_of_failed_searches(self) -> None:
        failed = [
            phrase
            for cell in self._cells
            for method, k in by_replicate.methods_of(cell, self.methods).items()
            if method in _SEARCHES
            and (phrase := notes.on_failed_searches(cell, method, cell.replicates.ends[k]))
        ]
        if failed:
            warnings.warn(
                "Some replicates have an estimate but no interval, and coverage is taken over the "
                f"rest: {listed(failed)}. See intervals().",
                stacklevel=3,
            )

    def _rows(self, of_cell: Callable[[Cell], Iterable[measured.Row]]) -> pd.DataFrame:
        return self._table(lambda cell: pd.DataFrame(of_cell(cell)))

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
        summary, shares = self._summary({}), [self._coverage()]
        shares += [self._rejections()] if self.tests else []
        rows = (row for table in (summary, *shares) for row in table.get(MARKS, ()))
        said = summed_up(mark for row in rows for mark in row)
        errors = precision.advice(summary, shares, max(scenarios["finished"], default=0))
        lines = f"Study({'; '.join(parts)})", errors, *(f"Note: {note}" for note in said)
        return "\n".join(filter(None, lines))


def by_scenario(study: Study) -> Study:
    """Return the study with one cell for each scenario: the first, which holds its tests."""
    firsts = {cell.case.name: cell for cell in reversed(study._cells)}
    cells = (replace(x, role=None) for x in study._cells if x is firsts[x.case.name])
    return replace(study, _cells=tuple(cells))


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
