"""The report's sections in their order, as text and tables that no format has shaped yet."""

import functools
import re
import shlex
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from alt_jax import __version__
from alt_jax.cli.report import answers, digits, english, law
from alt_jax.cli.report.analysis import Analysis
from alt_jax.cli.report.outcomes import outcomes_by_stress, readings_by_stress
from alt_jax.cli.wording import as_flags
from alt_jax.inference.hypotheses.evidence import Evidence
from alt_jax.inference.intervals.notes import notes_of
from alt_jax.life.model import causes_of
from alt_jax.results.fit import Fit
from alt_jax.results.posterior import Posterior
from alt_jax.stress.labels import printable
from alt_jax.targets import Acceleration, Reliability

_MOST_DOUBTS, _FEW_TARGETS = 2, 2
# Notes with these words say what the tables or the answer say already.
_SAID_ELSEWHERE = ("is fixed, not estimated", "is fixed at", "an estimate is the value that")


class Text(NamedTuple):
    """A paragraph. Its `style` is "answer", "doubt", "equation", "command" or ""."""

    words: str
    style: str = ""


# A table holds text, and the name of its index heads its first column.
Block: TypeAlias = Text | pd.DataFrame
Sections = dict[str, list[Block]]


def sections(found: Analysis, for_a_customer: bool) -> Sections:
    """Return the sections by heading. In the terminal, parameters are named as in options."""
    names = [*found.problem.names, *found.targets]

    def reworded(note: str) -> str:
        note = english.in_words(as_flags(note, found.is_degradation))
        return english.without_names(note, names) if for_a_customer else note

    notes = [x for x in found.summary.notes if not any(sign in x for sign in _SAID_ELSEWHERE)]
    notes = list(map(reworded, notes))
    doubts = answers.doubts(found, notes) if found.targets else []
    causes = causes_of(found.clock.model)
    spelled = functools.partial(english.parameter, causes=causes) if for_a_customer else printable
    found_sections: Sections = {
        "Answer": [*(Text(x, "answer") for x in answers.sentences(found)), *_targets(found)],
        "What could undo it": [Text(x, "doubt") for x in doubts[:_MOST_DOUBTS]],
        "Model": list(_model(found, spelled)),
        "Plots": [],
        "Checks": [*_checks(found, reworded), *ranking(found.ranking, found.is_degradation)],
        "Data": list(_data(found)),
        "Notes": list(map(Text, [*doubts[_MOST_DOUBTS:], *notes])),
        "Made with": list(_origin(found)),
    }
    said: set[str] = set()
    return {name: list(_unsaid(blocks, said)) for name, blocks in found_sections.items()}


def _unsaid(blocks: list[Block], said: set[str]) -> Iterator[Block]:
    """Yield the tables, and each paragraph that is not yet among those `said`."""
    for block in blocks:
        if not isinstance(block, Text):
            yield block
        elif block.words not in said:
            said.add(block.words)
            yield block


def _bounds(found: Analysis, table: pd.DataFrame, heading: str) -> pd.DataFrame:
    """Return estimates and bounds as text, without any column that says nothing."""
    level, rows = f"{100 * found.given.level:.10g}%", []
    for name, row in table.iterrows():
        is_share = heading == "Quantity" and isinstance(found.targets[str(name)], Reliability)
        estimate, lower, upper = row[["estimate", "lower", "upper"]]
        centre, below, above = digits.interval(estimate, lower, upper, is_share)
        rows.append([centre, below if lower else "", "" if is_share and upper == 1 else above])
    columns = ["Estimate", f"Lower {level} bound", f"Upper {level} bound"]
    cells = pd.DataFrame(rows, table.index, columns)
    return cells.loc[:, (cells != "").any()].replace("", "none").rename_axis(heading)


def _targets(found: Analysis) -> Iterator[Block]:
    """Yield the table of the targets if there are several, and what a qualification amounts to."""
    table = found.summary.targets
    unsaid = any(isinstance(x, Acceleration) for x in found.targets.values())
    if table is not None and (unsaid or len(table) > _FEW_TARGETS):
        units = (answers.unit_of(found, found.targets[name]) for name in table.index)
        named = [
            f"{x}, {y}" if y and y not in x else x for x, y in zip(table.index, units, strict=True)
        ]
        yield _bounds(found, table, "Quantity").set_axis(pd.Index(named, name="Quantity"))
    if found.knows_slopes and (total := law.equivalent_time(found)) is not None:
        factors = [
            f"{digits.text_of(x)} at {level}" for level, x in law.accelerations(found).items()
        ]
        unit = found.time_unit or ("hours" if found.given.fit_rate is not None else "")
        amount = f"{digits.text_of(total)} {f'device-{unit}' if unit else 'units of time on test'}"
        lead = f"The acceleration factor is {english.listed(factors)}. " if factors else ""
        yield Text(f"{lead}The test is equivalent to {amount} in use.")


def _model(found: Analysis, spelled: Callable[[str], str]) -> Iterator[Block]:
    for line, is_equation in law.equations(found):
        yield Text(line, "equation" * is_equation)
    fixed, table = found.result.fixed, found.summary.parameters
    table = table.drop(list(fixed), errors="ignore")
    cells = _bounds(found, table, "Parameter")
    if fixed:
        assumed = pd.DataFrame(
            {"Estimate": [f"{x:g}, assumed" for x in fixed.values()]}, list(fixed)
        )
        cells = pd.concat([cells, assumed])[list(dict.fromkeys(["Estimate", *cells]))]
        cells = cells.fillna({"Estimate": "none"}).fillna("")
    if cells.size:
        names = (spelled(x) + ", eV" * x.endswith("activation_energy") for x in cells.index)
        yield cells.set_axis(pd.Index(list(names), name="Parameter"))
    yield Text(f"Bounds are from {english.method(found.method)}.{_measures(found)}")
    asked = any(name.startswith("Acceleration at") for name in found.targets)
    if not (asked or found.knows_slopes) and (factors := law.accelerations(found)):
        shown = {"Estimated acceleration factor": [digits.text_of(x, 2) for x in factors.values()]}
        yield pd.DataFrame(shown, pd.Index(list(factors), name="Stress"))


def _measures(found: Analysis) -> str:
    result = found.result
    if isinstance(result, Fit):
        return f" The log-likelihood is {result.log_likelihood:.2f}, and AIC {result.aic:.1f}."
    if isinstance(result, Posterior):
        worth = f"{result.estimator.draws:,} draws are worth {result.effective_size:,.0f}"
        return (
            f" Its {worth} independent ones. Parameters with no prior of their own have a flat one."
        )
    return ""


def _checks(found: Analysis, reworded: Callable[[str], str]) -> Iterator[Block]:
    rows, notes, not_run = {}, [], dict[str, list[str]]()
    for name, check in found.checks.items():
        if isinstance(check, Evidence):
            df = "" if check.df is None else str(check.df)
            rows[reworded(check.test)] = f"{check.statistic:.3g}", df, f"{check.p_value:.2g}"
            notes += [
                x if x.startswith("Assumed") else f"{name.capitalize()}: {x}" for x in check.notes
            ]
        else:
            not_run.setdefault(check, []).append(name)
    notes += [f"No test of {' or '.join(names)}: {reason}" for reason, names in not_run.items()]
    if rows:
        yield Text("A small p speaks against the model.")
        table = pd.DataFrame.from_dict(rows, "index", columns=["Statistic", "df", "p"])
        yield table.loc[:, (table != "").any()].rename_axis("Test")
    yield from (Text(reworded(note)) for note in notes)


def ranking(table: pd.DataFrame | None, of_processes: bool) -> Iterator[Block]:
    """Yield a table of `compare`, its notes, and the reason for each candidate that has no fit."""
    if table is None:
        return
    fitted, kind = table.aic.notna(), "Process" if of_processes else "Distribution"
    names = {"log_likelihood": "Log-likelihood", "aic": "AIC", "delta_aic": "AIC less the best"}
    cells = table.loc[fitted, list(names)].rename(columns=names).map("{:.1f}".format)
    cells.insert(0, "Parameters", table.parameters[fitted].astype(str))
    lead = f"{kind}{'es' if of_processes else 's'}, best first by AIC"
    yield Text(f"{lead}, with no parameter assumed and no prior:")
    if fitted.any():
        yield cells.rename(index=english.in_words).rename_axis(kind)
    failed = (f"{name}: no fit. {status}" for name, status in table.status[~fitted].items())
    for note in (*failed, *notes_of(table)):
        yield Text(english.in_words(as_flags(note, of_processes)))


def _data(found: Analysis) -> Iterator[Block]:
    data, model = found.result.data, found.clock.model
    counts = (
        readings_by_stress(model, data) if found.is_degradation else outcomes_by_stress(model, data)
    )
    yield counts.map("{:,}".format)
    last = np.nanmax([found.rows.time, found.rows.upper])
    columns = english.listed(
        map(repr, [found.rows.time_label or "time", *found.labels.columns.names])
    )
    columns = re.sub(r"(^| )'|'( |,|$)", lambda x: x[0].replace("'", '"'), columns)
    yield Text(
        f"Read from {columns}. The latest time is {last:,.10g} {found.time_unit}".strip() + "."
    )


def _origin(found: Analysis) -> Iterator[Block]:
    yield Text(f"alt_jax {__version__}, by this command:")
    yield Text(printable(shlex.join(["alt-jax", *found.given.words])), "command")


def as_text(found: Sections) -> str:
    """Return sections for the terminal."""

    def shown(block: Block) -> str:
        if isinstance(block, Text):
            return {"doubt": "- ", "equation": "    "}.get(block.style, "") + block.words
        rows = [[str(block.index.name), *block], *([str(k), *x] for k, x in block.iterrows())]
        first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
        lines = (
            "  ".join([name.ljust(first), *map(str.rjust, row, widths)]) for name, *row in rows
        )
        return "\n" + "\n".join(line.rstrip() for line in lines) + "\n"

    parts = (
        f"{name}\n{'-' * len(name)}\n" + "\n".join(map(shown, x)).strip("\n")
        for name, x in found.items()
        if x
    )
    return "\n\n".join(parts)
