"""Frozen copies of models, for results to keep."""

import copy
from typing import TypeVar

from alt_jax import validation
from alt_jax.distributions.identity import snapshot
from alt_jax.life.model import CompetingRisks, Model

Kind = TypeVar("Kind", bound=Model | CompetingRisks)


def frozen(model: Kind) -> Kind:
    """Return a copy of the model, which later changes to the user's code do not reach."""
    kept = copy.copy(model)  # `replace` would check the family again
    if isinstance(model, CompetingRisks):
        validation.assign(kept, causes={name: frozen(x) for name, x in model.causes.items()})
    else:
        varying = model.varying and dict(model.varying)
        validation.assign(kept, distribution=snapshot(model.distribution), varying=varying)
    return kept
