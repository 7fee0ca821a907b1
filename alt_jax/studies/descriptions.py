"""Models, plans and targets as plain JSON values: to name them, compare them and build them again.

Stored studies hold these descriptions, so the names of types and fields are fixed.
"""

import dataclasses
import math
import numbers
from collections.abc import Iterator, Mapping
from typing import Any

from alt_jax import validation
from alt_jax.distributions.base import Distribution
from alt_jax.distributions.extended import Extended
from alt_jax.errors import InputError
from alt_jax.experiment.censoring import Censoring, is_own
from alt_jax.experiment.plan import Group, Plan
from alt_jax.model.changes import Change
from alt_jax.model.columns import NamedLevel
from alt_jax.model.links import Link
from alt_jax.model.model import CompetingRisks, Model
from alt_jax.model.profiles import Cyclic, Ramp, Steps

# Numbers this close are the same number, computed in another way or on another machine.
_ROUNDING = 1e-10


def is_built_in(kind: type) -> bool:
    return kind.__module__.startswith("alt_jax.")


def describe(value: Any) -> Any:
    """Raises TypeError for what has no description that is the same in every process."""
    if getattr(value, "shape", None) == ():
        value = value.item()
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, numbers.Real):
        return float(value) if math.isfinite(value) else str(float(value))
    if isinstance(value, NamedLevel):  # as pairs, whose order is kept and whose keys are free
        return {"type": "Level", "values": describe(list(value.items()))}
    if isinstance(value, Mapping):
        return {str(key): describe(item) for key, item in value.items()}
    if validation.is_sequence(value) and not isinstance(value, set | frozenset):
        return [describe(item) for item in value]
    kind = type(value)
    if isinstance(value, Distribution) and not isinstance(value, Extended):
        traits = () if is_built_in(kind) else ("parameters", "real", "nonnegative", "rate")
        return {"type": kind.__name__} | {name: describe(getattr(value, name)) for name in traits}
    if isinstance(value, Censoring) and is_own(value):
        # Its settings serve to name it. What it does is known by its probes.
        plain = {k: x for k, x in vars(value).items() if isinstance(x, str | numbers.Real)}
        return {"type": kind.__name__, "own": describe(plain)}
    if dataclasses.is_dataclass(kind):
        # Without the fields that are None or unused, a later release can add an optional one.
        fields = validation.given_fields(value).items()
        if kind in (Model, CompetingRisks):  # as pairs, whose order is kept and whose keys are free
            fields = {
                k: list(x.items()) if isinstance(x, Mapping) else x for k, x in fields
            }.items()
        return {"type": kind.__name__} | {k: describe(x) for k, x in fields if x is not None}
    raise TypeError(f"{value!r} has no description")


def as_text(description: Any) -> str:
    """The same text for 2 and 2.0, and for 0.3 and 0.1 + 0.2."""
    if isinstance(description, float):
        return f"{description + 0.0:.12g}"
    if isinstance(description, list):
        return f"({', '.join(map(as_text, description))})"
    if isinstance(description, dict):
        shown = description.get("own", description).items()
        fields = (f"{key}={as_text(item)}" for key, item in shown if key != "type")
        return f"{description.get('type', '')}({', '.join(fields)})"
    return str(description)


def rebuild(description: Any) -> Any:
    """The model or plan that was described. Only our own types are ever constructed."""
    if isinstance(description, list):
        return tuple(map(rebuild, description))
    if not isinstance(description, dict):
        return description
    fields = dict(description)
    name, kinds = fields.pop("type"), [Model, CompetingRisks, Plan, Group, Steps, Ramp, Cyclic]
    if name == "Level":
        return NamedLevel(fields["values"])
    if name == "Formula":
        raise InputError(
            "The study uses a Formula, which is code, and code in a store is never run. Repeat the "
            "call of study with the same store: it reads what is there, and its result can draw "
            "the data."
        )
    kinds += [Distribution, Link, Change, Censoring]
    for kind in kinds:
        kinds += filter(is_built_in, kind.__subclasses__())
        if kind.__name__ == name and not fields.keys() & {"parameters", "own"}:
            given = {key: rebuild(item) for key, item in fields.items()}
            return kind(*given.pop("schemes", ()), **given)
    raise InputError(
        f"The study uses your own {name}, whose code is not stored. Repeat the call of study with "
        "the same store: it reads what is there, and its result can draw the data."
    )


def differences(stored: Any, given: Any, where: str = "") -> Iterator[str]:
    """A phrase for each place where two descriptions differ by more than rounding."""
    if isinstance(stored, dict) and isinstance(given, dict):
        if stored.get("type") == given.get("type"):
            for key in stored | given:
                inner = f"{where}.{key}" if where else key
                yield from differences(stored.get(key), given.get(key), inner)
            return
    elif isinstance(stored, list) and isinstance(given, list):
        if len(stored) == len(given):
            for k, pair in enumerate(zip(stored, given, strict=True)):
                yield from differences(*pair, f"{where}[{k}]")
            return
    elif isinstance(stored, float) and isinstance(given, float):
        if math.isclose(stored, given, rel_tol=_ROUNDING):
            return
    elif stored == given:
        return
    yield f"{where} is {as_text(stored):.200} there and {as_text(given):.200} here"
