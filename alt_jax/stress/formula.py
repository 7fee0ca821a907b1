"""A link that the user writes as a formula."""

from dataclasses import dataclass

from alt_jax import validation
from alt_jax.stress.formula_text import Parsed
from alt_jax.stress.links import Link


@dataclass(frozen=True)
class Formula(Link):
    """ln scale = a + Σ coefficient·term, for the terms of a formula in named stress columns.

    The syntax is formulaic's. A coefficient has its term's name, and is positive where the term
    lengthens life. Arithmetic goes inside `I(...)`. The formula is run as Python, so give only
    text that you would run.

    >>> import alt_jax as aj
    >>> stress = {"volts": [10, 20, 10, 20], "maker": ["A", "A", "B", "B"]}
    >>> model = aj.Model(aj.Exponential(), aj.Formula("log(volts) + maker"))
    >>> params = aj.fit(model, aj.Data([80, 10, 160, 20], stress=stress)).params
    >>> {name: round(value, 2) for name, value in params.items()}
    {'a': 11.29, 'log(volts)': -3.0, 'maker[T.B]': 0.69}
    """

    formula: str

    def __post_init__(self) -> None:
        parsed = Parsed.of(validation.instance(self.formula, str, "formula"))
        parsed.refuse_arithmetic()
        parsed.terms()
        validation.assign(self, _checked=True)

    def __repr__(self) -> str:
        return f"Formula({self.formula!r})"


def is_checked(formula: Formula) -> bool:
    """Return whether the formula was checked for arithmetic when it was made.

    One pickled by a release with fewer checks was not, and must still load.
    """
    return "_checked" in vars(formula)
