"""The values of a formula's terms, from formulaic, which is imported on first use.

Only the formula is code. Headings are keys to look columns up by, and cells are values.
"""

import ast
import functools
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from alt_jax import limits, validation
from alt_jax.errors import InputError
from alt_jax.stress.columns import listed, unknown_category
from alt_jax.stress.formula_text import Parsed
from alt_jax.stress.labels import Labels

_BUILTINS = ("abs", "float", "int", "round")
_MOST_QUICK_TERMS = 200


class Terms:
    """The design matrix of a formula, set up for the distinct `levels` of one test.

    Categories, and what `center`, `poly` and splines learn, come from those levels alone. So a plan
    and its data have the same terms, and other levels are put on the same footing.

    Attributes:
        names: one for each column. The intercept is "a".
        used: the stresses that the formula names.
        learned: the calls that take numbers from the levels, such as a mean or knots.
        tested: the columns at `levels`.
    """

    def __init__(self, text: str, labels: Labels, levels: np.ndarray) -> None:
        self._text, self._labels, self._parsed = text, labels, Parsed.of(text)
        parsed, spelled = self._parsed.terms(), self._parsed.spelled
        self.used = self._stresses_in(parsed)
        frame = self._frame(levels)
        self._categories = {k: sorted(set(frame[k])) for k in labels.columns.text if k in frame}
        for name, categories in self._categories.items():
            _check_categories(len(categories), name)
        matrix = self._evaluate(parsed, frame, output="numpy", na_action="ignore")
        _check_size(text, matrix.shape[1])
        self._spec = spec = matrix.model_spec
        self.intercept = any(term.degree == 0 for term in parsed)
        self.names = tuple(
            "a" if self.intercept and not k else spelled(name)
            for k, name in enumerate(spec.column_names)
        )
        self.learned = [
            spelled(call)
            for call, state in spec.transform_state.items()
            if state.keys() - {"categories"}
        ]
        self.tested = self._finite(matrix, levels)
        self._refuse_mixed_rows(levels)

    def refuse_ratios(self) -> None:
        """Refuse `x / y` where both hold numbers. With a category, it can only mean nesting."""
        kinds = self._spec.encoder_state.items()
        numeric = frozenset(code for code, (kind, _) in kinds if kind.value == "numerical")
        self._parsed.refuse_arithmetic(numeric)

    def at(self, levels: np.ndarray) -> np.ndarray:
        """Return the design matrix at those levels, of shape (levels, terms)."""
        frame = self._frame(levels)
        for name, known in self._categories.items():
            _refuse_unknown(frame[name], name, known)
        return self._finite(self._evaluate(self._spec, frame), levels)

    def _stresses_in(self, parsed: Any) -> tuple[str, ...]:
        """Return the stress columns that the formula uses. Refuse any unknown name or function."""
        from formulaic.transforms import TRANSFORMS

        columns, functions = self._labels.columns.names, [*TRANSFORMS, *_context(), *_BUILTINS]
        found, used = [x for term in parsed for y in term.factors for x in _names_in(y)], set()
        found = [(self._parsed.headings.get(name, name), called) for name, called in found]
        for name, called in found:
            if called and name in columns and (name, False) in found:
                raise InputError(
                    f"The stress column {name!r} hides the function {name}() in the formula "
                    f"{self._text!r}. Rename the column."
                )
            if called:
                validation.one_of(name, sorted(set(functions)), "function in a formula:")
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
        series |= {alias: series[heading] for alias, heading in self._parsed.headings.items()}
        return pd.DataFrame(series, pd.RangeIndex(len(levels)))

    def _evaluate(self, spec: Any, frame: pd.DataFrame, **options: str) -> Any:
        try:
            with np.errstate(all="ignore"):
                return spec.get_model_matrix(frame, context=_context(), **options)
        except Exception as error:  # the user's code may raise anything
            if isinstance(error.__cause__, InputError):
                raise InputError(self._parsed.spelled(str(error.__cause__))) from None
            advice, text = "", listed(list(self._categories))
            if "xor" in str(error):
                advice = " For a power, write ** in place of ^."
            elif text and isinstance(error.__cause__, TypeError):
                advice = f" Arithmetic needs numbers, but there is text in {text}."
            elif "extrapolation" in str(error):
                advice = " For a spline beyond the tested levels, add extrapolation='extend'."
            reason = self._parsed.spelled(str(error))
            raise InputError(f"The formula {self._text!r} failed. {reason}{advice}") from error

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
        """Refuse a term that depends on other rows, such as I(x - x.mean()).

        It would mean something else at each new level.
        """
        sizes = np.abs(self.tested).max(axis=0)
        for row in {0, len(levels) - 1}:
            alone = self.at(levels[[row]])[0]
            if (moved := np.abs(alone - self.tested[row]) > 1e-9 * sizes).any():
                raise InputError(
                    f"The term {self.names[moved.argmax()]!r} depends on the other rows, so it has "
                    "no value at a new level. Use center(x) or scale(x), or write the number out."
                )


def _check_categories(count: int, name: str) -> None:
    limits.check_count(count, "coefficients", f"A coefficient for each category of {name!r}")


def _check_size(text: str, count: int) -> None:
    limits.check_count(count, "coefficients", f"The formula {text!r}")
    if count > _MOST_QUICK_TERMS:
        warnings.warn(
            f"The formula {text!r} has {count} coefficients, and the limit is "
            f"{limits.LIMITS['coefficients']:,}. Above {_MOST_QUICK_TERMS}, a fit takes many "
            "seconds and may need gigabytes. Merge categories if you can.",
            stacklevel=2,
        )


def _names_in(factor: Any) -> Iterator[tuple[str, bool]]:
    """Yield each name in a factor, and whether it is called."""
    if factor.eval_method.value == "lookup":
        yield factor.expr, False
    elif factor.eval_method.value == "python":
        nodes = list(ast.walk(ast.parse(factor.expr, mode="eval")))
        calls = [node for node in nodes if isinstance(node, ast.Call)]
        for node in nodes:
            if isinstance(node, ast.Name):
                yield node.id, any(node is call.func for call in calls)
        for call in calls:  # Q("a heading") is another way to quote
            if isinstance(call.func, ast.Name) and call.func.id == "Q":
                yield from ((str(x.value), False) for x in call.args if isinstance(x, ast.Constant))


def _refuse_unknown(values: Iterable[Any], name: str, known: list[Any]) -> None:
    cells = pd.Series(values)
    if len(unknown := cells[~cells.isin(known)]):
        raise unknown_category(unknown.tolist()[0], name, known)


@functools.cache
def _context() -> dict[str, Any]:
    """Return the functions that a formula may call, besides or in place of formulaic's own."""
    from formulaic import transforms

    # formulaic's own C only warns of a new category, and then takes it for the first.
    @transforms.stateful_transform
    def strict(data: Any, *args: Any, _state: Any = None, **options: Any) -> Any:
        if "categories" not in _state:
            found = options.get("levels") or sorted(pd.Series(data).unique().tolist())
            _check_categories(len(found), getattr(data, "name", None) or "C(...)")
            _state["categories"] = list(found)
        _refuse_unknown(data, getattr(data, "name", None) or "C(...)", _state["categories"])
        return transforms.C(data, *args, **options)

    # formulaic 1.2's own exp10 is x**10.
    return {"C": strict, "sqrt": np.sqrt, "exp10": lambda x: 10.0**x}
