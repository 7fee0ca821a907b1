"""Tables as CSV, Markdown and LaTeX, in which every name stays plain text."""

import csv
import io
import itertools
import math
import numbers
import os
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from alt_jax import validation, writing
from alt_jax.errors import InputError
from alt_jax.inference.intervals.notes import notes_of
from alt_jax.studies.reporting.marks import joined, marks_in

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
_OF_FOOTNOTES = "row", "column", "note"


class _Number(str):
    """A number as text, which needs no escaping."""


class _Sheet(NamedTuple):
    """A table's headings, cells and footnotes as text, ready for any format."""

    headings: list[tuple[str, ...]]  # for each column, from the top down
    numeric: list[bool]
    rows: Iterable[tuple[str, ...]]
    marks: Mapping[tuple[int, int], list[int]]  # by row and column, the numbers of footnotes
    footnotes: Sequence[str]  # if no cell is marked, they concern the whole table

    def marked_rows(
        self, escape: Callable[[str], str], raised: Callable[[str], str]
    ) -> Iterator[list[str]]:
        for i, row in enumerate(self.rows):
            numbers = (",".join(map(str, self.marks.get((i, j), ()))) for j in range(len(row)))
            yield [escape(x) + (n and raised(n)) for x, n in zip(row, numbers, strict=True)]

    def marked_footnotes(
        self, escape: Callable[[str], str], raised: Callable[[str], str]
    ) -> Iterator[str]:
        for number, text in enumerate(self.footnotes, 1):
            yield f"{raised(str(number)) if self.marks else 'Note:'} {escape(text)}"


def write_table(table: pd.DataFrame, path: Any, digits: int | None, exact: Collection[str]) -> None:
    """Write a table in the format that the path's suffix names.

    The index, if it has names, and the columns in `exact` are never rounded.
    """
    suffix = Path(path).suffix.lower() if isinstance(path, str | os.PathLike) else None
    if suffix not in _FORMATS:
        raise InputError(f"path must end in .csv, .md or .tex to say the format, not {path!r}.")
    if digits is not None:
        digits = validation.whole(digits, "digits")
    elif suffix != ".csv":
        digits = 3
    sheet, path = _sheet(table, digits, exact), Path(path).expanduser()
    _write(path, _FORMATS[suffix](sheet))
    if suffix == ".csv":
        _write_footnotes(sheet, path.with_suffix(".notes.csv"))


def _write(path: Path, lines: Iterable[str]) -> None:
    writing.replace(path, "".join(lines).encode())


def _write_footnotes(sheet: _Sheet, path: Path) -> None:
    """Write a CSV file's footnotes beside it, so that its own rows and columns stay as they are."""
    rows = [
        (str(i + 1), joined(sheet.headings[j]), sheet.footnotes[number - 1])
        for (i, j), numbers in sheet.marks.items()
        for number in numbers
    ] or [("", "", text) for text in sheet.footnotes]
    if rows:
        _write(path, _csv(_Sheet([(x,) for x in _OF_FOOTNOTES], [], rows, {}, ())))
    elif path.is_file() and path.read_bytes().startswith(",".join(_OF_FOOTNOTES).encode()):
        path.unlink()  # they were an earlier table's


def _sheet(table: pd.DataFrame, digits: int | None, exact: Collection[str]) -> _Sheet:
    index, blank = table.index, ("",) * (table.columns.nlevels - 1)
    columns: list[tuple[Any, Any, int | None]] = []
    if any(index.names) or not pd.api.types.is_integer_dtype(index):
        for k, name in enumerate(index.names):
            columns.append(((*blank, name), index.get_level_values(k), None))
    for name, values in table.items():
        columns.append((name if blank else (name,), values, None if name in exact else digits))
    headings = [tuple(_cell(part, None) for part in heading) for heading, _, _ in columns]
    marks, footnotes = _numbered(table, list(map(joined, headings)))
    return _Sheet(
        headings,
        [pd.api.types.is_numeric_dtype(values) for _, values, _ in columns],
        zip(*(map(_cell, x, itertools.repeat(kept)) for _, x, kept in columns), strict=True),
        marks,
        footnotes,
    )


def _numbered(
    table: pd.DataFrame, headings: list[str]
) -> tuple[dict[tuple[int, int], list[int]], Sequence[str]]:
    """Number the footnotes in reading order. If no cell is marked, return the table's notes."""
    cells = sorted(
        (row, headings.index(heading), texts)
        for (row, heading), texts in marks_in(table).items()
        if heading in headings
    )
    numbers: dict[str, int] = {}
    marks = {
        (row, column): [numbers.setdefault(text, len(numbers) + 1) for text in texts]
        for row, column, texts in cells
    }
    return marks, list(numbers) or notes_of(table)


def _cell(value: Any, digits: int | None) -> str:
    """Format a value, rounding a float to `digits` significant digits if that is given."""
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


def _csv(sheet: _Sheet) -> Iterator[str]:
    def inert(cell: str) -> str:
        # A spreadsheet would run such text as a formula.
        risky = not isinstance(cell, _Number) and re.match(r"\s*[=+\-@]|[\t\r]", cell)
        return f"'{cell}" if risky else cell

    text = io.StringIO()
    rows = itertools.chain([map(joined, sheet.headings)], sheet.rows)
    csv.writer(text).writerows(map(inert, row) for row in rows)
    yield text.getvalue()


def _markdown(sheet: _Sheet) -> Iterator[str]:
    def escaped(cell: str) -> str:
        # An underscore inside a word is no emphasis.
        special = r"[\\`*\[\]<>|$&~]|(?<![^\W_])_|_(?![^\W_])"
        return re.sub(special, r"\\\g<0>", " ".join(cell.split()))

    def line(cells: Iterable[str]) -> str:
        return f"| {' | '.join(cells)} |\n"

    raised = "<sup>{}</sup>".format
    yield line(escaped(joined(heading)) for heading in sheet.headings)
    yield line("--:" if numeric else ":--" for numeric in sheet.numeric)
    yield from map(line, sheet.marked_rows(escaped, raised))
    yield from (f"\n{text}\n" for text in sheet.marked_footnotes(escaped, raised))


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
    raised = r"\textsuperscript{{{}}}".format
    yield from map(line, sheet.marked_rows(escaped, raised))
    yield "\\bottomrule\n\\end{tabular}\n"
    # As paragraphs they wrap, where rows of the table would stretch it.
    for text in sheet.marked_footnotes(escaped, raised):
        yield f"\\par{{\\footnotesize {text}\\par}}\n"


_FORMATS: dict[str | None, Callable[[_Sheet], Iterator[str]]] = {
    ".csv": _csv,
    ".md": _markdown,
    ".tex": _latex,
}
