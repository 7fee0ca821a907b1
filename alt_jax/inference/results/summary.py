"""The report of one fit, as text and as HTML."""

import html
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from alt_jax.errors import EstimationError, InputError
from alt_jax.experiment.data import Data, is_truncated
from alt_jax.inference.estimators.solution import Solution
from alt_jax.inference.intervals.fitted import Fitted
from alt_jax.inference.intervals.methods import CALIBRATED, check_applies, for_a_fit
from alt_jax.inference.intervals.notes import notes_of
from alt_jax.inference.intervals.single import Request, fit_intervals
from alt_jax.inference.intervals.tables import missing_ends
from alt_jax.inference.targets.estimands import Estimands, Targets
from alt_jax.model.changes import CumulativeExposure
from alt_jax.model.labels import labels_for, printable
from alt_jax.model.links import Free, Link
from alt_jax.model.model import CompetingRisks, models_in, title_of
from alt_jax.model.parametrization import Parametrization

_COLUMNS = ["estimate", "std_error", "lower", "upper"]
# With this many, a 95% profile bound on a shape still misses about 7% of the time.
_FEW_FAILURES = 50
_MOST_LEVELS_SHOWN = 8


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """What `fit.summary()` shows.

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
        """The cells of each table, with its header first."""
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


def summarize(fit: Solution, targets: Targets, request: Request) -> Summary:
    space, procedure, notes = fit.parametrization, fit.procedure, list(_notes(fit))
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
        # One at a time, so that an interval that fails costs no other.
        rows = [row(*item) for item in named.items()]
        return pd.DataFrame(rows, pd.Index(list(named), name=kind), _COLUMNS)

    others = None
    if targets is not None:
        names = Estimands(space, targets).names
        others = table("target", targets if isinstance(targets, Mapping) else {n: n for n in names})
    parameters = table("parameter", {name: name for name in space.names})
    parameters["estimate"] = list(fit.params.values())
    parameters["std_error"] = list(fit.std_errors.values())
    criteria = ("AIC", f"{fit.aic:.3f}"), ("BIC", f"{fit.bic:.3f}")
    facts = (
        *facts_of(space, fit.data),
        ("Log-likelihood", f"{fit.log_likelihood:.3f}"),
        *(criteria if procedure.likelihood else [("Estimator", str(procedure))]),
        ("Intervals", request.describe() if bounded else "none"),
    )
    if not procedure.has_errors:
        notes.append(f"{procedure} has no formula for standard errors. Use fit.bootstrap(...).")
    failures = int(fit.data.count @ fit.data.event)
    narrow = procedure.likelihood and request.method != CALIBRATED and fit.free_count
    if failures < _FEW_FAILURES and narrow:
        few = "1 failure" if failures == 1 else f"{failures} failures"
        remedy = "" if is_truncated(fit.data) else " For a decision, use method='calibrated'."
        notes.append(
            f"With only {few}, {request.method} bounds run narrow: one side may miss twice as "
            f"often as stated.{remedy}"
        )
    return Summary(facts, parameters, others, tuple(dict.fromkeys(notes)))


def facts_of(space: Parametrization, data: Data) -> Iterator[tuple[str, str]]:
    """What was fitted to what."""
    model = space.model
    if isinstance(model, CompetingRisks):
        for name, each in model.causes.items():
            yield "Cause", f"{printable(name)}: {title_of(each)}"
        if model.shared:
            yield "Shared", ", ".join(model.shared)
    else:
        yield "Distribution", repr(model.distribution)
        yield "Link", _link_text(model.link)
        for name, link in (model.varying or {}).items():
            yield "Varying", f"{name}: {_link_text(link)}"
        if model.change != CumulativeExposure():
            yield "Change", repr(model.change)
    yield "Data", repr(data).removeprefix("Data(").removesuffix(")")
    if isinstance(model, CompetingRisks):
        yield "Failures", _by_cause(model, data)
    if is_truncated(data):
        yield "Truncation", _truncation(data)
    if data.time_label is not None:
        yield "Time", printable(data.time_label)
    if data.stress is not None:
        yield from _stress_facts(space, data.stress)


def _by_cause(model: CompetingRisks, data: Data) -> str:
    failed = data.count * data.event
    counts = {name: int(failed[data.cause == name].sum()) for name in model.causes}
    masked = failed.sum() - sum(counts.values())
    known = [f"{count} from {printable(name)}" for name, count in counts.items()]
    return ", ".join([*known, *([f"{masked} of unknown cause"] if masked else [])])


def _truncation(data: Data) -> str:
    late = 0 if data.entry is None else data.count @ (data.entry > 0)
    early = 0 if data.cutoff is None else data.count @ np.isfinite(data.cutoff)
    kinds = {"outliving an entry time": late, "failing by a cutoff": early}
    return ", ".join(f"{n} on record only for {why}" for why, n in kinds.items() if n)


def _stress_facts(space: Parametrization, stress: Any) -> Iterator[tuple[str, str]]:
    table, levels = space.table, space.design.levels
    labels = labels_for(space.model, table)
    if labels.columns.names:
        yield "Stress columns", ", ".join(map(labels.axis, range(len(labels.units))))
    if not isinstance(stress, np.ndarray):
        bare = not (labels.columns.names or any(labels.units))
        yield "Stress", repr(stress) if bare else labels.course(stress)
    elif table.ramped.any():
        yield "Stress", f"{len(table.starts)} different level(s) or profile(s)"
    elif len(levels) > _MOST_LEVELS_SHOWN:
        yield "Stress levels", f"{len(levels):,} over {labels.ranges(levels)}"
    else:
        yield "Stress levels", labels.listed(levels)


def _link_text(link: Link | Sequence[Link]) -> str:
    return repr(link if isinstance(link, Link) else list(link))


def _notes(fit: Solution) -> Iterator[str]:
    space = fit.parametrization
    maximum = fit.estimates.maximum
    on_bound = space.on_bound(fit.point, np.einsum("iil->il", maximum.covariance))[:, 0]
    for (name, value), bounded in zip(fit.params.items(), on_bound, strict=True):
        if name in space.fixed:
            yield f"{name} is fixed, not estimated. AIC and BIC do not count it."
        elif bounded:
            yield (
                f"{name} is estimated on its boundary, {value:.6g}, where standard errors do not "
                "apply."
            )
    labels, levels = labels_for(space.model, space.table), space.design.levels
    if len(empty := np.flatnonzero(fit.estimates.failures[:, 0] == 0)):
        yield f"No unit failed at stress {labels.listed(levels[empty])}."
    links = [
        x for each in models_in(space.model) for x in (each.link, *(each.varying or {}).values())
    ]
    # Numbers have an evident order, and text has none.
    if Free() in links and labels.columns.text and len(levels) > 1:
        numbered = (f"{k + 1} for {labels.listed(levels[[k]])}" for k in range(len(levels)))
        yield f"A parameter's number stands for its level: {', '.join(numbered)}."
