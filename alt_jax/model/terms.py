"""The values of a formula's terms, from formulaic, which is imported on first use.

Only the formula is code. Headings are keys to look columns up by, and cells are values.
"""

import ast
import functools
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from alt_jax import validation
from alt_jax.errors import InputError
from alt_jax.model.columns import listed, unknown_category
from alt_jax.model.labels import Labels

_EXAMPLE = "'log(volts) + I(log(volts)**2) + C(supplier)'"
_QUOTED = re.compile(r"`([^`]*)`")
_BUILTINS = ("abs", "float", "int", "round")


def parse(text: str) -> Any:
    """formulaic's list of terms. Nothing is evaluated."""
    import formulaic

    try:
        parsed = formulaic.Formula(text)
    except Exception as error:  # formulaic's own, or those of Python's parser
        reason = str(error).split("\n")[0].rstrip(".")
        raise InputError(
            f"The formula {text!r} cannot be read: {reason}. Write it as in {_EXAMPLE}, with "
            "backticks around a heading that has spaces or signs."
        ) from None
    if not isinstance(parsed, formulaic.SimpleFormula):
        raise InputError(
            f"The formula {text!r} has several parts. Give only the terms of ln scale, with no "
            f"'time ~' and no '|', as in {_EXAMPLE}."
        )
    if not text.strip() or not len(parsed):
        raise InputError(f"The formula {text!r} has no terms. For one value everywhere, use '1'.")
    if re.search(r"(^|[+~-])\s*[\w.]+\s*(\*\*|\^)\s*\d", _outside_calls(text)):
        raise InputError(
            f"In the formula {text!r}, a power of one term is that term again: there, powers "
            "stand for interactions. For arithmetic, write I(x**2)."
        )
    return parsed


def _outside_calls(text: str) -> str:
    """With quoted names, braces and calls each reduced to a plain name."""
    text = re.sub(r"`[^`]*`|\{[^{}]*\}", "x", text)
    kept, depth = "", 0
    for char in text:
        if depth or (char == "(" and re.search(r"\w$", kept)):
            depth += (char == "(") - (char == ")")
        else:
            kept += char
    return kept


class Terms:
    """A formula, set up for the distinct `levels` of one test.

    Categories, and what `center`, `poly` and splines learn, come from those levels alone. So a plan
    and its data have the same terms, and other levels are put on the same footing.

    Attributes:
        names: one for each column. The intercept is "a".
        used: the stresses that the formula names.
        learned: the calls that take numbers from the levels, such as a mean or knots.
        tested: the columns at `levels`.
    """

    def __init__(self, text: str, labels: Labels, levels: np.ndarray) -> None:
        self._text, self._labels, parsed = text, labels, parse(text)
        self.used = self._stresses_in(parsed)
        frame = self._frame(levels)
        self._categories = {k: sorted(set(frame[k])) for k in labels.columns.text if k in frame}
        matrix = self._evaluate(parsed, frame, output="numpy", na_action="ignore")
        self._spec = spec = matrix.model_spec
        self.intercept = any(term.degree == 0 for term in parsed)
        self.names = tuple(
            "a" if self.intercept and not k else name for k, name in enumerate(spec.column_names)
        )
        self.learned = [
            call for call, state in spec.transform_state.items() if state.keys() - {"categories"}
        ]
        self.tested = self._finite(matrix, levels)
        self._refuse_mixed_rows(levels)

    def at(self, levels: np.ndarray) -> np.ndarray:
        """Shape (levels, terms)."""
        frame = self._frame(levels)
        for name, known in self._categories.items():
            _refuse_unknown(frame[name], name, known)
        return self._finite(self._evaluate(self._spec, frame), levels)

    def _stresses_in(self, parsed: Any) -> tuple[str, ...]:
        from formulaic.transforms import TRANSFORMS

        columns, functions = self._labels.columns.names, [*TRANSFORMS, *_context(), *_BUILTINS]
        found, used = [x for term in parsed for y in term.factors for x in _names_in(y)], set()
        for name, called in found:
            if called and name in columns and (name, False) in found:
                raise InputError(
                    f"The stress column {name!r} hides the function {name}() in the formula "
                    f"{self._text!r}. Rename the column."
                )
            if called:
                validation.one_of(name, sorted(functions), "function in a formula:")
            elif name in columns:
                used.add(name)
            elif not columns and name not in functions:
                raise InputError(
                    f"The formula {self._text!r} takes stresses by name, but these have no names. "
                    f"Give the data a frame or a dict such as {{{name!r}: [...]}}, and a plan "
                    f"levels such as {{{name!r}: 40}}."
                )
            elif name not in ("np", "contr"):
                validation.one_of(name, columns, "stress column in a formula:")
        return tuple(name for name in columns if name in used)

    def _frame(self, levels: np.ndarray) -> pd.DataFrame:
        columns = self._labels.columns
        values = columns.decode(levels) if columns.names else {}
        series = {name: pd.Series(values[name], dtype=values[name].dtype) for name in self.used}
        return pd.DataFrame(series, pd.RangeIndex(len(levels)))

    def _evaluate(self, spec: Any, frame: pd.DataFrame, **options: str) -> Any:
        try:
            with np.errstate(all="ignore"):
                return spec.get_model_matrix(frame, context=_context(), **options)
        except Exception as error:  # the user's code may raise anything
            if isinstance(error.__cause__, InputError):
                raise error.__cause__ from None
            advice, text = "", listed(list(self._categories))
            if text and isinstance(error.__cause__, TypeError):
                advice = f" Arithmetic needs numbers, but there is text in {text}."
            elif "extrapolation" in str(error):
                advice = " For a spline beyond the tested levels, add extrapolation='extend'."
            raise InputError(f"The formula {self._text!r} failed. {error}{advice}") from error

    def _finite(self, matrix: Any, levels: np.ndarray) -> np.ndarray:
        values = np.asarray(matrix, float)
        if (bad := ~np.isfinite(values)).any():
            row, column = np.argwhere(bad)[0]
            where = f"at stress {self._labels.listed(levels[bad[:, column]], most=3)}"
            raise InputError(
                f"The term {self.names[column]!r} is {values[row, column]} {where}. Every term "
                "must be finite: a logarithm needs positive values, and poly more levels than its "
                "degree. Shift the stress, as in log(x + 1), or change the term."
            )
        return values

    def _refuse_mixed_rows(self, levels: np.ndarray) -> None:
        """A term such as I(x - x.mean()) would mean something else at each new level."""
        sizes = np.abs(self.tested).max(axis=0)
        for row in {0, len(levels) - 1}:
            alone = self.at(levels[[row]])[0]
            if (moved := np.abs(alone - self.tested[row]) > 1e-9 * sizes).any():
                raise InputError(
                    f"The term {self.names[moved.argmax()]!r} depends on the other rows, so it has "
                    "no value at a new level. Use center(x) or scale(x), or write the number out."
                )


def _names_in(factor: Any) -> Iterator[tuple[str, bool]]:
    """Each name in a factor, and whether it is called."""
    if factor.eval_method.value == "lookup":
        yield factor.expr, False
    elif factor.eval_method.value == "python":
        yield from ((name, False) for name in _QUOTED.findall(factor.expr))
        nodes = list(ast.walk(ast.parse(_QUOTED.sub("(...)", factor.expr), mode="eval")))
        calls = [node for node in nodes if isinstance(node, ast.Call)]
        for node in nodes:
            if isinstance(node, ast.Name):
                yield node.id, any(node is call.func for call in calls)
        for call in calls:  # Q("a heading") is another way to quote
            if isinstance(call.func, ast.Name) and call.func.id == "Q":
                yield from ((str(x.value), False) for x in call.args if isinstance(x, ast.Constant))


def _refuse_unknown(values: Iterable[Any], name: str, known: list[Any]) -> None:
    cells = pd.Series(values)
    if len(strays := cells[~cells.isin(known)]):
        raise unknown_category(strays.tolist()[0], name, known)


@functools.cache
def _context() -> dict[str, Any]:
    """What a formula may call besides formulaic's transforms."""
    from formulaic import transforms

    # formulaic's own C only warns of a new category, and then takes it for the first.
    @transforms.stateful_transform
    def strict(data: Any, *args: Any, _state: Any = None, **options: Any) -> Any:
        if "categories" not in _state:
            found = options.get("levels") or sorted(pd.Series(data).unique().tolist())
            _state["categories"] = list(found)
        _refuse_unknown(data, getattr(data, "name", None) or "C(...)", _state["categories"])
        return transforms.C(data, *args, **options)

    # formulaic 1.2's own exp10 is x**10.
    return {"C": strict, "sqrt": np.sqrt, "exp10": lambda x: 10.0**x}
