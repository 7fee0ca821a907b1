"""A table in LaTeX, as a journal prints it. It needs only the package booktabs."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence

from alt_jax.studies.reporting import words
from alt_jax.studies.reporting.sheets import Number, Sheet

_SIGNS = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    # After the end of a row, LaTeX would take these for options.
    **{sign: f"{{{sign}}}" for sign in "[]*"},
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": "$<$", ">": "$>$", "|": "$|$", "−": "$-$", "≤": r"$\le$", "≥": r"$\ge$",
    "≈": r"$\approx$", "√": r"$\surd$", "∞": r"$\infty$", "ς": r"$\varsigma$",
    # pdfLaTeX reads neither subscripts nor Greek, and has no command for Greek that looks Latin.
    **{sign: f"$_{digit}$" for digit, sign in enumerate(words.SUBSCRIPTS)},
    **{letter: f"$\\{name}$" for name, letter in words.GREEK.items()},
    **dict(zip("οΑΒΕΖΗΙΚΜΝΟΡΤΧ", "oABEZHIKMNOPTX", strict=True)),
}  # fmt: skip
# A page with margins of an inch holds about this many characters and rows of a table at 10 pt.
_CHARACTERS, _ROWS, _BETWEEN_COLUMNS = 92, 42, 2.4


def latex(sheet: Sheet) -> Iterator[str]:
    """Yield the lines of a `tabular`, or of several if one would not fit a page, and the notes."""
    sheet = _in_words(_with_estimators_across(sheet))
    decimals = [max(map(_decimals, column), default=0) for column in zip(*sheet.rows, strict=True)]

    def shown(j: int, cell: str, marks: str) -> str:
        if j < sheet.keys:
            return _escaped(cell) + (marks and _raised(marks))
        # Marks take no room and short numbers are padded, so that the decimal points line up.
        padding = "." * ("." not in cell) + "0" * (decimals[j] - _decimals(cell))
        plain = isinstance(cell, Number) and _decimals(cell) < decimals[j] and cell[-1].isdigit()
        phantom = f"\\phantom{{{padding}}}" if plain and "e" not in cell else ""
        return (_escaped(cell) or "--") + (marks and f"\\rlap{{{_raised(marks)}}}") + phantom

    rows = list(sheet.marked_rows(shown))
    for k, (columns, span) in enumerate(itertools.product(_column_sets(sheet), _row_sets(sheet))):
        yield "\\par\\medskip\n" * bool(k)
        yield from _tabular(sheet, columns, [[row[j] for j in columns] for row in rows[span]])
        shown_here = itertools.product(range(len(rows))[span], columns)
        yield from _footnotes(sheet, {x for cell in shown_here for x in sheet.marks.get(cell, ())})
    if not sheet.marks:
        yield from (_paragraph(f"Note: {_escaped(note)}") for note in sheet.notes)


def _with_estimators_across(sheet: Sheet) -> Sheet:
    """Move the estimators into the headings, if in rows they would leave blocks of blank cells."""
    names = [heading[-1] for heading in sheet.headings[: sheet.keys]]
    if "estimator" not in names or "method" not in sheet.roles:
        return sheet
    k, rest = names.index("estimator"), [j for j, x in enumerate(names) if x != "estimator"]
    values = range(sheet.keys, len(sheet.headings))
    cells = [(i, j) for i, row in enumerate(sheet.rows) for j in values if row[j]]
    filled = {(sheet.rows[i][k], j) for i, j in [*cells, *sheet.marks]}
    estimators = list(dict.fromkeys(row[k] for row in sheet.rows))
    if not rest or all(pair in filled for pair in itertools.product(estimators, values)):
        return sheet
    depth = sheet.roles.index("method")  # all above the method stays above the estimator
    blocks = itertools.groupby(values, lambda j: sheet.headings[j][:depth])
    pairs = [x for _, block in blocks for x in itertools.product(estimators, block) if x in filled]
    source = {(tuple(row[j] for j in rest), row[k]): i for i, row in enumerate(sheet.rows)}
    rows: list[tuple[str, ...]] = []
    marks: dict[tuple[int, int], list[str]] = {}
    for key in dict.fromkeys(key for key, _ in source):
        places = [(source.get((key, name), -1), j) for name, j in pairs]
        found = enumerate(places, len(rest))
        marks |= {(len(rows), j): sheet.marks[x] for j, x in found if x in sheet.marks}
        rows.append((*key, *(sheet.rows[i][j] if i >= 0 else "" for i, j in places)))
    headings = [("", *sheet.headings[j]) for j in rest]
    headings += [(*sheet.headings[j][:depth], x, *sheet.headings[j][depth:]) for x, j in pairs]
    roles = *sheet.roles[:depth], "estimator", *sheet.roles[depth:]
    numeric = [sheet.numeric[j] for j in [*rest, *(j for _, j in pairs)]]
    return Sheet(headings, roles, len(rest), numeric, rows, marks, sheet.notes)


def _in_words(sheet: Sheet) -> Sheet:
    """Name measures, methods and parameters in words, and sink each heading onto its column."""
    values = sheet.headings[sheet.keys :]

    def heading(parts: Sequence[str]) -> list[str]:
        said = dict(enumerate(map(_named, sheet.roles, parts)))
        if (
            "level" in sheet.roles
            and len({x[sheet.roles.index("level")] for x in values} - {""}) == 1
        ):
            said[0] = ", ".join(filter(None, [said[0], said.pop(sheet.roles.index("level"))]))
        return list(filter(None, said.values())) or [""]

    names = [parts[-1] for parts in sheet.headings[: sheet.keys]]
    headings = [[_capital(words.of_parameter(x))] for x in names] + list(map(heading, values))
    depth = max(map(len, headings), default=1)
    named = [x if x in ("target", "method") else "estimator" for x in names]
    rows = [(*map(_named, named, row), *row[sheet.keys :]) for row in sheet.rows]
    return sheet._replace(
        headings=[("",) * (depth - len(x)) + tuple(x) for x in headings], rows=rows
    )


def _named(role: str | None, text: str) -> str:
    if role in ("measure", None):
        return _capital(words.of_measure(text))
    if role in ("scenario", "estimator", "test", "level"):
        return text
    if role in ("target", "method"):
        return (words.of_parameter if role == "target" else words.of_method)(text)
    return text.replace(f"{role}=", f"{words.of_parameter(str(role))} = ", 1)


def _capital(text: str) -> str:
    """Capitalise a word, but not a symbol such as n or θ."""
    return text[0].upper() + text[1:] if re.match(r"[a-z]{3}", text) else text


def _column_sets(sheet: Sheet) -> Iterator[list[int]]:
    """Yield the columns of each `tabular`: the keys, and as many whole groups as fit the page."""

    def width(columns: Iterable[int]) -> float:
        total = 0.0
        for j in columns:
            whole = max((len(row[j]) - _decimals(row[j]) for row in sheet.rows), default=0)
            cells = whole + max((_decimals(row[j]) for row in sheet.rows), default=0)
            total += max(cells, len(sheet.headings[j][-1])) + _BETWEEN_COLUMNS
        return total

    keys, chosen = list(range(sheet.keys)), list[int]()
    values = range(sheet.keys, len(sheet.headings))
    for _, run in itertools.groupby(values, lambda j: next(filter(None, sheet.headings[j]), "")):
        group = list(run)
        for part in [group] if width(keys + group) <= _CHARACTERS else [[j] for j in group]:
            if keys and chosen and width(keys + chosen + part) > _CHARACTERS:
                yield keys + chosen
                chosen = []
            chosen += part
    yield keys + chosen


def _row_sets(sheet: Sheet) -> Iterator[slice]:
    """Yield the rows of each `tabular`, cut where the outermost key that allows it changes."""
    first, rows = 0, sheet.rows
    while len(rows) - first > _ROWS:
        later = range(first + _ROWS, first + _ROWS // 3, -1)
        stop = min(later, key=lambda i: _repeated(rows[i - 1], rows[i], sheet.keys))
        yield slice(first, stop)
        first = stop
    yield slice(first, None)


def _repeated(above: Sequence[str], row: Sequence[str], most: int) -> int:
    """Return how many of a row's first cells repeat those above, up to `most`."""
    return next((j for j in range(most) if above[j] != row[j]), max(most, 0))


def _tabular(sheet: Sheet, columns: list[int], rows: list[list[str]]) -> Iterator[str]:
    alignment = "".join("r" if sheet.numeric[j] else "l" for j in columns)
    yield f"\\begin{{tabular}}{{{alignment}}}\n\\toprule\n"
    headings = [sheet.headings[j] for j in columns]
    for depth in range(1, max(map(len, headings), default=0)):
        cells, rules, last = [], "", 0
        for above, run in itertools.groupby(heading[:depth] for heading in headings):
            first, last = last + 1, last + len(list(run))
            cells.append(f"\\multicolumn{{{last - first + 1}}}{{c}}{{{_escaped(above[-1])}}}")
            rules += f"\\cmidrule(lr){{{first}-{last}}}" if above[-1] else ""
        yield _line(cells) + f"{rules}\n" if rules else ""
    yield _line(_escaped(heading[-1]) for heading in headings) + "\\midrule\n"
    repeats = [0, *(_repeated(*x, sheet.keys - 1) for x in itertools.pairwise(rows))]
    for i, (row, same) in enumerate(zip(rows, repeats, strict=False)):
        yield "\\addlinespace\n" if i and same < max(repeats) else ""
        yield _line([""] * same + row[same:])
    yield "\\bottomrule\n\\end{tabular}\n"


def _footnotes(sheet: Sheet, texts: set[str]) -> Iterator[str]:
    """Return a paragraph for each reason among the footnotes with these texts."""
    by_reason: dict[str, list[str]] = {}
    for text, number in (x for x in sheet.footnotes().items() if x[0] in texts):
        reason, _, counts = text.partition(": ")
        mark = f"{_raised(str(number))}{_escaped(counts or reason)}"
        by_reason.setdefault(f"{_escaped(reason)}: " if counts else "", []).append(mark)
    return (_paragraph(reason + " ".join(marks)) for reason, marks in by_reason.items())


def _paragraph(text: str) -> str:
    """Return a note as a paragraph. As a row of the table it would stretch it."""
    return f"\\par\\smallskip{{\\footnotesize\\noindent {text}\\par}}\n"


def _decimals(cell: str) -> int:
    return len(cell.partition(".")[2]) if isinstance(cell, Number) and "e" not in cell else 0


def _escaped(cell: str) -> str:
    if isinstance(cell, Number):
        power = re.sub(r"e\+?(-?)0*(\d+)", r"\\times10^{\1\2}", cell)
        return "$" + power.replace("inf", r"\infty") + "$"
    if re.fullmatch("[a-z]", cell):  # a symbol, such as n
        return f"${cell}$"
    # An empty group keeps dashes from merging, and two formulas from opening a display.
    text = "".join(_SIGNS.get(sign, sign) for sign in " ".join(cell.split()))
    text = re.sub(r"(?<!\w)'([^']*)'", r"`\1'", text)
    return re.sub(r"(?<=-)(?=-)|(?<=\$)(?=\$)", "{}", text)


def _raised(marks: str) -> str:
    """Return footnotes' numbers as raised letters, since a raised digit reads as a power."""
    numbers = (divmod(int(number) - 1, 26) for number in marks.split(","))
    letters = ",".join(chr(ord("a") + letter) * (1 + turns) for turns, letter in numbers)
    return f"\\textsuperscript{{{letters}}}"


def _line(cells: Iterable[str]) -> str:
    return " & ".join(cells) + " \\\\\n"
