"""Models, plans and targets as plain JSON values: to name them, compare them and build them again.

Stored studies hold these descriptions, so the names of types and fields are fixed.
"""

import dataclasses
import functools
import math
import numbers
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from alt_jax import validation
from alt_jax.errors import InputError

# Numbers this close are the same number, computed in another way or on another machine.
_ROUNDING = 1e-10
# Each maps the name of a type to a function that builds it from its fields, or to None if unknown.
BUILDERS: list[Callable[[str], Callable[..., Any] | None]] = []


def is_built_in(kind: type) -> bool:
    return kind.__module__.startswith("alt_jax.")


@functools.singledispatch
def describe(value: Any) -> Any:
    """Return a value as plain JSON, or raise TypeError if that would differ between processes.

    A class that is not a plain dataclass registers its own implementation.
    """
    if getattr(value, "shape", None) == ():
        value = value.item()
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, numbers.Real):
        return float(value) if math.isfinite(value) else str(float(value))
    if isinstance(value, Mapping):
        return {str(key): describe(item) for key, item in value.items()}
    if validation.is_sequence(value) and not isinstance(value, set | frozenset):
        return [describe(item) for item in value]
    if dataclasses.is_dataclass(type(value)):
        return describe_fields(value, validation.given_fields(value))
    raise TypeError(f"{value!r} has no description")


def plain_attributes(value: Any) -> dict[str, Any]:
    """Return the attributes of a user's object that are text or single numbers."""
    return {k: x for k, x in vars(value).items() if isinstance(x, str | numbers.Real)}


def describe_fields(value: Any, fields: Mapping[str, Any]) -> dict[str, Any]:
    """Describe an object by its fields. Those that are None are left out, so more can be added."""
    return {"type": type(value).__name__} | {
        k: describe(x) for k, x in fields.items() if x is not None
    }


def as_text(description: Any) -> str:
    """Format a description, giving the same text for 2 and 2.0, and for 0.3 and 0.1 + 0.2."""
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
    """Return the model or plan that was described. Only our own types are ever made."""
    if isinstance(description, list):
        return tuple(map(rebuild, description))
    if not isinstance(description, dict):
        return description
    fields = dict(description)
    name = fields.pop("type", "plan")
    build = next(filter(None, (builder(name) for builder in BUILDERS)), None)
    if build is None or fields.keys() & {"parameters", "own"}:
        raise InputError(
            f"The study uses your own {name}, whose code is not stored. Repeat the call of study "
            "with the same store: it reads what is there, and its result can draw the data."
        )
    return build(**{key: rebuild(item) for key, item in fields.items()})


def differences(stored: Any, given: Any, where: str = "") -> Iterator[str]:
    """Yield a phrase for each place where two descriptions differ by more than rounding."""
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
