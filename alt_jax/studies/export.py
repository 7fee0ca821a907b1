"""Tables as CSV, Markdown and LaTeX, in which every name stays plain text."""

import csv
import io
import itertools
import math
import numbers
import os
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from alt_jax import validation
from alt_jax.errors import InputError

_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    # After the end of a row, LaTeX would take these for options.
    **{sign: f"{{{sign}}}" for sign in "[]*"},
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": "$<$", ">": "$>$", "|": "$|$", "−": "$-$", "≤": r"$\le$", "≥": r"$\ge$",
    "≈": r"$\approx$", "√": r"$\surd$", "∞": r"$\infty$", "ς": r"$\varsigma$",
    # pdfLaTeX reads neither subscripts nor Greek, and has no command for Greek that looks Latin.
    **{sign: f"$_{digit}$" for digit, sign in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    **{
        letter: f"$\\{name.capitalize() if letter.isupper() else name}$"
        for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"
        for name in [unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")]
    },
    **dict(zip("οΑΒΕΖΗΙΚΜΝΟΡΤΧ", "oABEZHIKMNOPTX", strict=True)),
}  # fmt: skip


class _Number(str):
    """A number as text, which needs no escaping."""


class _Sheet(NamedTuple):
    headings: list[tuple[str, ...]]  # for each column, from the top down
    numeric: list[bool]
    rows: Iterable[tuple[str, ...]]


def write_table(table: pd.DataFrame, path: Any, digits: int | None, exact: Collection[str]) -> None:
    """The index, if it has names, and the columns in `exact` are never rounded."""
    suffix = Path(path).suffix.lower() if isinstance(path, str | os.PathLike) else None
    if suffix not in _FORMATS:
        raise InputError(f"path must end in .csv, .md or .tex to say the format, not {path!r}.")
    if digits is not None:
        digits = validation.whole(digits, "digits")
    elif suffix != ".csv":
        digits = 3
    text = "".join(_FORMATS[suffix](_sheet(table, digits, exact)))
    Path(path).expanduser().write_text(text, encoding="utf-8", newline="")


def _sheet(table: pd.DataFrame, digits: int | None, exact: Collection[str]) -> _Sheet:
    index, blank = table.index, ("",) * (table.columns.nlevels - 1)
    columns: list[tuple[Any, Any, int | None]] = []
    if any(index.names) or not pd.api.types.is_integer_dtype(index):
        for k, name in enumerate(index.names):
            columns.append(((*blank, name), index.get_level_values(k), None))
    for name, values in table.items():
        columns.append((name if blank else (name,), values, None if name in exact else digits))
    return _Sheet(
        [tuple(_cell(part, None) for part in heading) for heading, _, _ in columns],
        [pd.api.types.is_numeric_dtype(values) for _, values, _ in columns],
        zip(*(map(_cell, x, itertools.repeat(kept)) for _, x, kept in columns), strict=True),
    )


def _cell(value: Any, digits: int | None) -> str:
    if value is None or value is pd.NA or value != value:
        return ""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return str(value)
    if (
        digits is None
        or isinstance(value, numbers.Integral)
        or not 0 < abs(float(value)) < math.inf
    ):
        return _Number(str(value).removesuffix(".0"))
    scientific = f"{value:.{digits - 1}e}"
    power = int(scientific.partition("e")[2])
    return _Number(f"{value:.{max(digits - 1 - power, 0)}f}" if -5 < power < 7 else scientific)


def _joined(heading: tuple[str, ...]) -> str:
    return " ".join(filter(None, heading))


def _csv(sheet: _Sheet) -> Iterator[str]:
    def inert(cell: str) -> str:
        # A spreadsheet would run such text as a formula.
        risky = not isinstance(cell, _Number) and re.match(r"\s*[=+\-@]|[\t\r]", cell)
        return f"'{cell}" if risky else cell

    text = io.StringIO()
    rows = itertools.chain([map(_joined, sheet.headings)], sheet.rows)
    csv.writer(text).writerows(map(inert, row) for row in rows)
    yield text.getvalue()


def _markdown(sheet: _Sheet) -> Iterator[str]:
    def line(cells: Iterable[str]) -> str:
        # An underscore inside a word is no emphasis.
        special = r"[\\`*\[\]<>|$&~]|(?<![^\W_])_|_(?![^\W_])"
        escaped = (re.sub(special, r"\\\g<0>", " ".join(cell.split())) for cell in cells)
        return f"| {' | '.join(escaped)} |\n"

    yield line(map(_joined, sheet.headings))
    yield line("--:" if numeric else ":--" for numeric in sheet.numeric)
    yield from map(line, sheet.rows)


def _latex(sheet: _Sheet) -> Iterator[str]:
    def escaped(cell: str) -> str:
        if isinstance(cell, _Number):
            power = re.sub(r"e\+?(-?)0*(\d+)", r"\\times10^{\1\2}", cell)
            return "$" + power.replace("inf", r"\infty") + "$"
        # An empty group keeps dashes from merging, and two formulas from opening a display.
        text = "".join(_LATEX.get(sign, sign) for sign in " ".join(cell.split()))
        return re.sub(r"(?<=-)(?=-)|(?<=\$)(?=\$)", "{}", text)

    def line(cells: Iterable[str]) -> str:
        return " & ".join(cells) + " \\\\\n"

    alignment = "".join("r" if numeric else "l" for numeric in sheet.numeric)
    yield f"\\begin{{tabular}}{{{alignment}}}\n\\toprule\n"
    for depth in range(1, max(map(len, sheet.headings), default=0)):
        cells, rules, last = [], "", 0
        for above, run in itertools.groupby(heading[:depth] for heading in sheet.headings):
            first, last = last + 1, last + len(list(run))
            cells.append(f"\\multicolumn{{{last - first + 1}}}{{c}}{{{escaped(above[-1])}}}")
            rules += f"\\cmidrule(lr){{{first}-{last}}}" if above[-1] and last > first else ""
        yield line(cells) + (rules and f"{rules}\n")
    yield line(escaped(heading[-1]) for heading in sheet.headings) + "\\midrule\n"
    yield from (line(map(escaped, row)) for row in sheet.rows)
    yield "\\bottomrule\n\\end{tabular}\n"


_FORMATS: dict[str | None, Callable[[_Sheet], Iterator[str]]] = {
    ".csv": _csv,
    ".md": _markdown,
    ".tex": _latex,
}
