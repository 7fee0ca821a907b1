"""The serialisation of life tests' models and plans, for writing to a store and reading back."""

from collections.abc import Callable, Mapping
from typing import Any, NoReturn

from alt_jax import validation
from alt_jax.distributions.base import Distribution
from alt_jax.distributions.extended import Extended
from alt_jax.errors import InputError
from alt_jax.life.censoring.schemes import Censoring, is_own
from alt_jax.life.changes import Change
from alt_jax.life.model import CompetingRisks, Model
from alt_jax.life.plan import Group, Plan
from alt_jax.serialise import BUILDERS, describe, describe_fields, is_built_in, plain_attributes
from alt_jax.stress.columns import NamedLevel
from alt_jax.stress.links import Link
from alt_jax.stress.profiles import Cyclic, Ramp, Steps


@describe.register
def _level(level: NamedLevel) -> Any:
    # A list of pairs keeps the columns' order, and allows any name as a key.
    return {"type": "Level", "values": describe(list(level.items()))}


@describe.register
def _family(family: Distribution) -> Any:
    if isinstance(family, Extended):
        return describe_fields(family, validation.given_fields(family))
    traits: tuple[str, ...] = (
        () if is_built_in(type(family)) else ("parameters", "real", "nonnegative", "rate")
    )
    traits += ("bounds",) * bool(family.bounds)
    return {"type": type(family).__name__} | {x: describe(getattr(family, x)) for x in traits}


@describe.register
def _scheme(scheme: Censoring) -> Any:
    if not is_own(scheme):
        return describe_fields(scheme, validation.given_fields(scheme))
    # Its settings serve to name it. What it does is known by its fingerprints.
    return {"type": type(scheme).__name__, "own": describe(plain_attributes(scheme))}


@describe.register
def _model(model: Model | CompetingRisks) -> Any:
    fields = validation.given_fields(model).items()
    return describe_fields(
        model, {k: list(x.items()) if isinstance(x, Mapping) else x for k, x in fields}
    )


def _refuse_formula(**_: Any) -> NoReturn:
    raise InputError(
        "The study uses a Formula, which is code, and code in a store is never run. Repeat the "
        "call of study with the same store: it reads what is there, and its result can draw "
        "the data."
    )


def _builder(name: str) -> Callable[..., Any] | None:
    """Return a function that builds the named built-in class from its fields, or None."""
    if name == "Level":
        return lambda values: NamedLevel(values)
    if name == "Formula":
        return _refuse_formula
    classes: list[Any] = [Model, CompetingRisks, Plan, Group, Steps, Ramp, Cyclic]
    classes += [Distribution, Link, Change, Censoring]
    for cls in classes:
        classes += filter(is_built_in, cls.__subclasses__())
        if cls.__name__ == name:
            return lambda schemes=(), **fields: cls(*schemes, **fields)
    return None


BUILDERS.append(_builder)
