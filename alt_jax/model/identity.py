"""A model that results can keep."""

import copy

from alt_jax import validation
from alt_jax.distributions.identity import snapshot
from alt_jax.model.model import Model


def frozen(model: Model) -> Model:
    """The model as it is now. Later changes to the user's code do not reach it."""
    kept = copy.copy(model)  # `replace` would check the family again
    varying = model.varying and dict(model.varying)
    validation.assign(kept, distribution=snapshot(model.distribution), varying=varying)
    return kept
