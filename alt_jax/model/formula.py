"""A link that the user writes as a formula."""

from dataclasses import dataclass

from alt_jax.model.links import Link
from alt_jax.model.model import AnyModel, models_in


@dataclass(frozen=True)
class Formula(Link):
    """ln scale as a formula in named stress columns."""

    formula: str


def has_formula(model: AnyModel) -> bool:
    links = (x for each in models_in(model) for x in (each.link, *(each.varying or {}).values()))
    return any(isinstance(link, Formula) for link in links)
