"""A link that the user writes as a formula."""

from dataclasses import dataclass

from alt_jax import validation
from alt_jax.model.links import Link
from alt_jax.model.model import AnyModel, models_in
from alt_jax.model.terms import parse


@dataclass(frozen=True)
class Formula(Link):
    """ln scale = a + Σ coefficient·term, for the terms of a formula in named stress columns.

    The syntax is formulaic's. A coefficient has its term's name, and is positive where the term
    lengthens life. The formula is run as Python, so give only text that you would run.

    >>> import alt_jax as aj
    >>> stress = {"volts": [10, 20, 10, 20], "maker": ["A", "A", "B", "B"]}
    >>> model = aj.Model(aj.Exponential(), aj.Formula("log(volts) + maker"))
    >>> params = aj.fit(model, aj.Data([80, 10, 160, 20], stress=stress)).params
    >>> {name: round(value, 2) for name, value in params.items()}
    {'a': 11.29, 'log(volts)': -3.0, 'maker[T.B]': 0.69}
    """

    formula: str

    def __post_init__(self) -> None:
        parse(validation.instance(self.formula, str, "formula"))

    def __repr__(self) -> str:
        return f"Formula({self.formula!r})"


def has_formula(model: AnyModel) -> bool:
    links = (x for each in models_in(model) for x in (each.link, *(each.varying or {}).values()))
    return any(isinstance(link, Formula) for link in links)
