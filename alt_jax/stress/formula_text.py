"""The text of a formula: its quoted headings, and operators that could be taken for arithmetic.

Nothing is evaluated here. formulaic is imported on first use.
"""

import keyword
import re
import unicodedata
from collections.abc import Iterator
from typing import Any, NamedTuple

from alt_jax.errors import InputError

_EXAMPLE = "'log(volts) + I(log(volts)**2) + C(supplier)'"
# A string, a heading in which a backtick is doubled, a call's opening, or any other character.
_PIECE = re.compile(
    r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`((?:[^`]|``)+)`|[\w.]+[(\[]|.""", re.DOTALL
)
_ALIAS = re.compile(r"_heading_(in_call_)?\d+_")
_MEANINGS = {
    "/": "nests one term in another",
    "-": "removes a term",
    "+": "adds a term",
    "*": "crosses terms",
    ":": "crosses terms",
    "**": "stands for interactions",
    "^": "stands for interactions",
}


class Parsed(NamedTuple):
    """A formula in which plain names stand for the quoted headings.

    formulaic's own quoting fails inside calls for keywords, some letters and some pairs of names.
    """

    text: str  # as the user gave it
    code: str
    headings: dict[str, str]  # by the name that stands for each

    @classmethod
    def of(cls, text: str) -> "Parsed":
        """Replace each heading in backticks by a name that Python can read."""
        aliases: dict[tuple[str, bool], str] = {}
        code, depth = "", 0
        for piece in _PIECE.finditer(text):
            if piece[1] is None:
                opens = piece[0][-1] in "([" and (depth or len(piece[0]) > 1)
                depth += bool(opens or piece[0] == "{") - bool(depth and piece[0] in ")]}")
                code += piece[0]
            elif _is_plain(heading := piece[1].replace("``", "`")):
                code += f" {heading} "
            else:
                new = f"_heading_{'in_call_' if depth else ''}{len(aliases)}_"
                code += f" {aliases.setdefault((heading, bool(depth)), new)} "
        return cls(text, code, {alias: heading for (heading, _), alias in aliases.items()})

    def spelled(self, code: str, quoted: bool = False) -> str:
        """Put the headings back into some code. In a term's name they are quoted only in calls."""

        def heading(alias: re.Match[str]) -> str:
            found = self.headings.get(alias[0], alias[0])
            return f"`{found.replace('`', '``')}`" if quoted or alias[1] else found

        return _ALIAS.sub(heading, code)

    def terms(self) -> Any:
        """Return formulaic's list of terms."""
        import formulaic

        try:
            parsed = formulaic.Formula(self.code)
        except Exception as error:  # formulaic's own, or those of Python's parser
            reason = self.spelled(str(error).split("\n")[0].rstrip("."))
            raise InputError(
                f"The formula {self.text!r} cannot be read: {reason}. Write it as in {_EXAMPLE}, "
                "with arithmetic inside I(...), and backticks around a heading that has spaces or "
                "signs."
            ) from None
        if not isinstance(parsed, formulaic.SimpleFormula):
            raise InputError(
                f"The formula {self.text!r} has several parts. Give only the terms of ln scale, "
                f"with no 'time ~' and no '|', as in {_EXAMPLE}."
            )
        if not self.text.strip() or not len(parsed):
            raise InputError(
                f"The formula {self.text!r} has no terms. For one value everywhere, use '1'."
            )
        return parsed

    def refuse_arithmetic(self, numeric: frozenset[str] = frozenset()) -> None:
        """Refuse an operator that makes sense only as arithmetic, and give the form that works.

        `numeric` are the factors that are known to hold numbers, and not categories.
        """
        from formulaic.parser import DefaultFormulaParser

        try:
            tree = DefaultFormulaParser(include_intercept=False).get_ast(self.code)
            node = next(_arithmetic(tree, numeric, in_sum=True), None)
        except Exception:  # `terms` says what is wrong
            return
        if node is not None:
            symbol = node.operator.symbol
            raise InputError(
                f"In the formula {self.text!r}, {symbol} {_MEANINGS[symbol]}. For arithmetic, "
                f"write I({self.spelled(_as_python(node), quoted=True)})."
            )


def _is_plain(heading: str) -> bool:
    """Return whether Python reads the heading as a name, and as that very name."""
    same = unicodedata.normalize("NFKC", heading) == heading and re.fullmatch(r"\w+", heading)
    return bool(same) and heading.isidentifier() and not keyword.iskeyword(heading)


def _arithmetic(node: Any, numeric: frozenset[str], in_sum: bool) -> Iterator[Any]:
    """Yield the operations that were meant as arithmetic, outermost first.

    `in_sum` says that only + and − lie above the node, so that a 1 there is the intercept.
    """
    if not hasattr(node, "operator"):
        return
    symbol, parts = node.operator.symbol, node.args
    numbers = [part.token for part in parts if _is_number(part)]
    if symbol in ("+", "-"):
        suspect = bool(numbers) and not (in_sum and set(numbers) == {"1"})
        if symbol == "-" and not _is_number(removed := parts[-1]):
            suspect |= len(parts) == 1 or not _terms(parts[0]) & _terms(removed)
    elif symbol == "/":
        suspect = bool(numbers) or _factors(node) <= numeric
    elif symbol in ("**", "^"):
        whole = _is_number(parts[1]) and parts[1].token.isdigit()
        suspect = (
            not whole or any(_arithmetic(parts[0], numeric, False)) or len(_terms(parts[0])) < 2
        )
    else:
        squared = len(_factors(node)) == 1 and not numbers
        suspect = symbol in ("*", ":") and (squared or (symbol == "*" and bool(numbers)))
    inner = [x for part in parts for x in _arithmetic(part, numeric, in_sum and symbol in "+-~")]
    if suspect and not (inner and symbol in ("+", "-")):
        yield node
    yield from inner


def _is_number(node: Any) -> bool:
    return not hasattr(node, "operator") and node.kind.value == "value"


def _factors(node: Any) -> set[str]:
    """Return the code of each factor below a node. Numbers are not factors."""
    if hasattr(node, "operator"):
        return {factor for part in node.args for factor in _factors(part)}
    return set() if _is_number(node) else {node.token}


def _terms(node: Any) -> set[Any]:
    """Return the terms that a node of the syntax tree expands to."""
    try:
        return set(node.to_terms())
    except Exception:  # a part that cannot stand alone has none
        return set()


def _as_python(node: Any, outermost: bool = True) -> str:
    """Return a node's operation written as Python arithmetic, to suggest inside I(...)."""
    if not hasattr(node, "operator"):
        return node.token
    symbol, parts = node.operator.symbol, list(node.args)
    # Of a sum on the left, only the last term is this operation's.
    while outermost and symbol in "+-" and len(parts) > 1 and _is_sum(parts[0]):
        parts[0] = parts[0].args[-1]
    symbol, texts = {"^": "**", ":": "*"}.get(symbol, symbol), [_as_python(x, False) for x in parts]
    text = f" {symbol} ".join(texts) if len(texts) > 1 else symbol + texts[0]
    return text if outermost else f"({text})"


def _is_sum(node: Any) -> bool:
    return hasattr(node, "operator") and node.operator.symbol == "+"
