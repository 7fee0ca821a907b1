"""The report of one fit, as text and as HTML."""

import html
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from alt_jax.errors import EstimationError, InputError
from alt_jax.inference.estimators.solution import Solution
from alt_jax.inference.intervals.fitted import Fitted
from alt_jax.inference.intervals.methods import CALIBRATED, CHI_SQUARE, check_applies, for_a_fit
from alt_jax.inference.intervals.notes import notes_of
from alt_jax.inference.intervals.single import IntervalRequest, fit_intervals
from alt_jax.inference.intervals.tables import missing_ends
from alt_jax.inference.targets.estimands import Estimands, Targets
from alt_jax.stress.labels import printable

_COLUMNS = ["estimate", "std_error", "lower", "upper"]
# With this many, a 95% profile bound on a shape still misses about 7% of the time.
_FEW_FAILURES = 50


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """The report on a fit or a posterior that `summary()` returns.

    Attributes:
        parameters: estimate, std_error, lower and upper. A note explains any that is NaN.
        targets: the same for the targets, or None if none was asked for.
        notes: what a reader of the numbers should know.
    """

    _facts: tuple[tuple[str, str], ...]
    parameters: pd.DataFrame
    targets: pd.DataFrame | None
    notes: tuple[str, ...]

    def _tables(self) -> list[list[list[str]]]:
        """Return the cells of each table as text, with its header first."""
        return [
            [[str(table.index.name), *table.columns]]
            + [[printable(str(name)), *map(_number, row)] for name, row in table.iterrows()]
            for table in (self.parameters, self.targets)
            if table is not None
        ]

    def __repr__(self) -> str:
        tables = self._tables()
        first, *widths = np.max([list(map(len, row)) for table in tables for row in table], axis=0)
        blocks = [[f"{name:<16}{value}" for name, value in self._facts]]
        blocks += [
            ["  ".join([name.ljust(first), *map(str.rjust, row, widths)]) for name, *row in table]
            for table in tables
        ]
        blocks.append([f"Note: {note}" for note in self.notes])
        return "\n\n".join("\n".join(lines) for lines in blocks if lines)

    def _repr_html_(self) -> str:
        parts = [f"<table>{''.join(_html_row(fact, 'td', 'left') for fact in self._facts)}</table>"]
        for header, *rows in self._tables():
            body = "".join(_html_row(row, "td", "right") for row in rows)
            head = _html_row(header, "th", "right")
            parts.append(f"<table><thead>{head}</thead><tbody>{body}</tbody></table>")
        parts += [f"<p>Note: {html.escape(note)}</p>" for note in self.notes]
        # The classes keep a notebook from typesetting a label's $…$.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _html_row(cells: Any, tag: str, align: str) -> str:
    name, *values = map(html.escape, cells)
    rest = "".join(f'<{tag} style="text-align:{align}">{value}</{tag}>' for value in values)
    return f'<tr><th style="text-align:left">{name}</th>{rest}</tr>'


def _number(value: float) -> str:
    if np.isnan(value):
        return "-"
    return f"{value:.0f}" if 1e5 <= abs(value) < 1e9 else f"{value:.6g}"


def summarize(fit: Solution, targets: Targets, request: IntervalRequest) -> Summary:
    problem, procedure, notes = fit.problem, fit.procedure, list(_notes(fit))
    bounded = True
    if not procedure.likelihood and request.method in for_a_fit():
        try:
            check_applies(request.method, procedure)
        except InputError as refusal:
            bounded = False
            notes.append(str(refusal))

    def row(name: str, target: Any) -> list[float]:
        _, value, error = Fitted.of(fit, {name: target}).values[0].natural()
        if not bounded:
            return [value[0], error[0], np.nan, np.nan]
        try:
            interval = fit_intervals(fit, request, {name: target})
            ends = interval.to_numpy()[0, 1:]
            notes.extend(
                filter(None, [*notes_of(interval), missing_ends(interval, request.method)])
            )
        except EstimationError as failure:
            notes.append(str(failure))
            ends = np.full(2, np.nan)
        if np.isinf(ends[request.confidence.wanted]).any():
            sides = "on both sides" if request.confidence.side == "both" else "on that side"
            notes.append(f"The data do not bound {name!r} {sides} at this level.")
        return [value[0], error[0], *ends]

    def table(kind: str, named: Mapping[str, Any]) -> pd.DataFrame:
        # One at a time, so that an interval that fails leaves the others in the table.
        rows = [row(*item) for item in named.items()]
        return pd.DataFrame(rows, pd.Index(list(named), name=kind), _COLUMNS)

    others = None
    if targets is not None:
        names = Estimands(problem, targets).names
        others = table("target", targets if isinstance(targets, Mapping) else {n: n for n in names})
    parameters = table("parameter", {name: name for name in problem.names})
    parameters["estimate"] = list(fit.params.values())
    parameters["std_error"] = list(fit.std_errors.values())
    criteria = [
        (name, f"{x:.3f}") for name, x in (("AIC", fit.aic), ("BIC", fit.bic)) if not np.isnan(x)
    ]
    facts = (
        *fit.kind.facts(problem, fit.data, targets),
        ("Log-likelihood", f"{fit.log_likelihood:.3f}"),
        *(criteria if procedure.likelihood else [("Estimator", str(procedure))]),
        ("Intervals", request.describe() if bounded else "none"),
    )
    if not procedure.has_errors:
        notes.append(f"{procedure} has no formula for standard errors. Use fit.bootstrap(...).")
    failures = fit.kind.failures(fit.data)
    narrow = procedure.likelihood and request.method not in (CALIBRATED, CHI_SQUARE)
    narrow = narrow and fit.free_count > 0
    if failures is not None and failures < _FEW_FAILURES and narrow:
        few = "1 failure" if failures == 1 else f"{failures} failures"
        remedy = " For a decision, use method='calibrated'." * fit.kind.can_replay(fit.data)
        notes.append(
            f"With only {few}, {request.method} bounds run narrow: one side may miss twice as "
            f"often as stated.{remedy}"
        )
    return Summary(facts, parameters, others, tuple(dict.fromkeys(notes)))


def _notes(fit: Solution) -> Iterator[str]:
    problem = fit.problem
    if note := fit.limit_note():
        yield note
    maximum = fit.estimates.maximum
    on_bound = problem.on_bound(fit.point, np.einsum("iil->il", maximum.covariance))[:, 0]
    for (name, value), bounded in zip(fit.params.items(), on_bound, strict=True):
        if name in problem.fixed:
            yield f"{name} is fixed, not estimated. AIC and BIC do not count it."
        elif bounded:
            yield (
                f"{name} is estimated on its boundary, {value:.6g}, where standard errors do not "
                "apply."
            )
    yield from fit.kind.notes(problem, fit.estimates)
