"""Trace the methods of a user's model."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax.custom.model import CustomModel
from alt_jax.engine.tracing import NUMBER, Traced
from alt_jax.errors import InputError
from alt_jax.inference import users_code
from alt_jax.numerics.rewriting import repaired, vectorised


def traced(model: CustomModel, method: str, function: Callable[..., Any], *examples: Any) -> Traced:
    """Trace `function`, which calls the model's method of that name."""
    name = f"{type(model).__name__}.{method}"
    return users_code.traced(name, model.parameters, function, *examples)


def _params(model: CustomModel) -> dict[str, jax.ShapeDtypeStruct]:
    return dict.fromkeys(model.parameters, NUMBER)


def _in_order(model: CustomModel, params: dict[str, Array]) -> dict[str, Array]:
    """Undo the sorting of a dict's keys by JAX, since a user may unpack `params.values()`."""
    return {name: params[name] for name in model.parameters}


def log_likelihood(model: CustomModel, shapes: Any) -> Traced:
    """Return the log-likelihood, as a function of the parameters and of a sample of that shape."""

    def one_number(params: dict[str, Array], sample: Any) -> Array:
        value = model.log_likelihood(_in_order(model, params), sample)
        if (shape := _shape_of(value)) != ():
            found = f"a {type(value).__name__}" if shape is None else f"an array of shape {shape}"
            raise InputError(
                f"{type(model).__name__}.log_likelihood must return one number, but returns "
                f"{found}. Add up its terms, with jnp.sum."
            )
        return jnp.asarray(value, float)

    return traced(model, "log_likelihood", repaired(one_number), _params(model), shapes)


def simulate(model: CustomModel, plan: Any) -> Traced:
    """Return the simulator under that plan, as a function of a key's words and the parameters."""

    def sample(words: Array, params: dict[str, Array]) -> Any:
        key = jax.random.wrap_key_data(words, impl="threefry2x32")
        drawn = model.simulate(key, _in_order(model, params), plan)
        return as_sample(drawn, f"What {type(model).__name__}.simulate returns", jnp)

    words = jax.ShapeDtypeStruct((2,), np.uint32)
    return traced(model, "simulate", vectorised(sample), words, _params(model))


def guess(model: CustomModel, shapes: Any, defaults: dict[str, float]) -> Traced:
    """Return the starting values of all parameters, as a function of a sample of that shape."""

    def all_values(sample: Any) -> dict[str, Array]:
        given = model.guess(sample)
        if not isinstance(given, dict) or given.keys() - defaults.keys():
            raise InputError(
                f"{type(model).__name__}.guess must return a dict of some of "
                f"{', '.join(model.parameters)}, not {given!r:.80}."
            )
        return {k: jnp.asarray(x, float).reshape(()) for k, x in (defaults | given).items()}

    return traced(model, "guess", all_values, shapes)


def log_survival(model: CustomModel, stress: Any) -> Traced:
    """Return ln S as a function of a time, the parameters and numbers shaped like `stress`.

    A stress that is not made of numbers is given as it is, and the last argument is then None.
    """
    numbers = numbers_of(stress)

    def at(time: Array, params: dict[str, Array], level: Any) -> Array:
        value = model.log_survival(
            time, _in_order(model, params), stress if level is None else level
        )
        return jnp.asarray(value, float).reshape(())

    shapes = jax.tree.map(lambda _: NUMBER, numbers)
    return traced(model, "log_survival", repaired(at), NUMBER, _params(model), shapes)


def numbers_of(stress: Any) -> Any:
    """Return a stress as NumPy numbers, so that a new one compiles nothing, or else None."""
    if isinstance(stress, float | tuple):
        return jax.tree.map(np.float64, stress)
    return None


def as_sample(value: Any, subject: str, xp: Any = np) -> Any:
    """Return a user's sample as a tree of arrays. A list of numbers is one array."""

    def is_array(part: Any) -> bool:
        numbers = isinstance(part, list) and all(_shape_of(x) == () for x in part)
        return numbers or hasattr(part, "__array__")

    def array(part: Any) -> Any:
        if _shape_of(part) is None:
            raise InputError(
                f"{subject} must be an array of numbers, or a tuple or dict of such arrays, but "
                f"holds {part!r:.60}."
            )
        found = xp.asarray(part)
        return found.astype(float) if jnp.issubdtype(found.dtype, jnp.floating) else found

    sample = jax.tree.map(array, value, is_leaf=is_array)
    if not any(x.size for x in jax.tree.leaves(sample)):
        raise InputError(f"{subject} holds no number.")
    return sample


def _shape_of(value: Any) -> tuple[int, ...] | None:
    """Return the shape of a number or of an array of numbers, and otherwise None."""
    if isinstance(value, jax.Array):
        return value.shape
    if isinstance(value, list) and value and all(_shape_of(x) == () for x in value):
        return (len(value),)
    if not (isinstance(value, int | float) or hasattr(value, "__array__")):
        return None
    array = np.asarray(value)
    return array.shape if array.dtype.kind in "biuf" else None
