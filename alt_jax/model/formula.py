"""A link that the user writes as a formula."""

from dataclasses import dataclass

from alt_jax.model.links import Link


@dataclass(frozen=True)
class Formula(Link):
    """ln scale as a formula in named stress columns."""

    formula: str
