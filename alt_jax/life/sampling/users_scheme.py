"""Simulation of one group under a user's censoring scheme, which sees one sample's lives."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax.engine.tracing import Traced
from alt_jax.errors import InputError
from alt_jax.life.censoring.rules import Rule
from alt_jax.life.likelihood.sample import ROW_BLOCK
from alt_jax.life.sampling.by_event import (
    Clock,
    CountedRows,
    GroupStructure,
    QuantileTable,
    SimulatedGroup,
)
from alt_jax.numerics import random
from alt_jax.stress.schedule import Schedule

# This replaces a survivor's time of 0, at which logarithms have no derivative.
_AT_ONCE = 1e-100
_FAULTS = (
    ("time", "times must be finite and not negative"),
    ("event", "use 1 or True for a failure, and 0 or False for a survivor"),
    ("upper", "it must not be below the time, and a survivor has none"),
    ("time", "a failure cannot be at time 0 unless it has an upper time"),
)


def trace(rule: Rule, n: int) -> Traced:
    """Trace the scheme's `observe` in its present state, for `n` lives. It gives 2 or 3 columns."""
    name = f"{type(rule.own).__name__}.observe"

    def observe(words: Array, lives: Array) -> tuple[Array, ...]:
        seen = rule.own.observe(jax.random.wrap_key_data(words, impl="threefry2x32"), lives)
        if not isinstance(seen, tuple | list) or len(seen) not in (2, 3):
            found = f"{len(seen)} items" if isinstance(seen, tuple | list) else "one array or none"
            raise InputError(
                f"{name} must return (time, event) or (time, event, upper), not {found}."
            )
        columns = tuple(jnp.asarray(x, float) for x in seen)
        for label, column in zip(("time", "event", "upper"), columns, strict=False):
            if column.shape != lives.shape:
                raise InputError(
                    f"{name} returns {label} of shape {column.shape}, but needs an item for each "
                    f"of the {n} lives."
                )
        return columns

    try:
        traced = Traced(
            observe, jax.ShapeDtypeStruct((2,), np.uint32), jax.ShapeDtypeStruct((n,), np.float64)
        )
    except (TypeError, IndexError) as error:
        raise InputError(
            f"{name}(key, lives) must be a JAX function: use jax.numpy and jax.random, and "
            "jnp.where in place of `if` and of picking units. "
            f"It raised: {str(error).splitlines()[0]}"
        ) from error
    if rule.size > 1 and len(traced.result) == 3:
        raise InputError(
            f"FirstFailure needs the time of each first failure, so {name} must give no upper."
        )
    return traced


def _observed(
    sizes: GroupStructure,
    schedule: Schedule,
    group: Array,
    point: Array,
    key: Array,
    table: QuantileTable | None,
) -> tuple[Array, ...]:
    """Draw every unit's life, and return the columns that the user's scheme makes of them."""
    n, words = sizes.own.result[0].shape[0], (key[0], key[1])
    hazard = random.exponential(random.derive(words, jnp.arange(n)[:, None], group))
    lives = Clock(sizes, schedule, point, table).time(hazard)
    own_key = jnp.stack(random.derive(words, n, group))
    return jax.vmap(sizes.own, -1, -1)(own_key, jnp.where(jnp.isnan(lives), jnp.inf, lives))


def _faults(time: Array, event: Array, upper: Array | None = None) -> list[Array]:
    """Return where the scheme's output has each of the `_FAULTS`."""
    upper = time if upper is None else upper
    between = jnp.isfinite(upper) & (upper > time)
    return [
        ~jnp.isfinite(time) | (time < 0),
        (event != 0) & (event != 1),
        (upper < time) | (between & (event == 0)),
        (time == 0) & (event == 1) & ~between,
    ]


def simulate_users_scheme(
    sizes: GroupStructure, schedule: Schedule, _: None, group: Array, *given: Any
) -> SimulatedGroup:
    """Simulate group number `group` under the user's scheme.

    Each unit has a row of every kind, and is counted in one. A fault makes its time NaN.
    """
    time, event, *upper = seen = _observed(sizes, schedule, group, *given)
    time = jnp.where(jnp.stack(_faults(*seen)).any(axis=0), jnp.nan, time)
    between = jnp.isfinite(upper[0]) & (upper[0] > time) if upper else False
    end = jnp.maximum(jnp.where(between, upper[0], time) if upper else time, _AT_ONCE)

    def rows(size: int, time: Array, count: Array, *upper: Array) -> CountedRows:
        more = [(0, size - len(time)), (0, 0)]
        ends = [jnp.pad(x, more, "edge") for x in (time, *upper)]
        return CountedRows(ends[0], jnp.pad(count, more), *ends[1:])

    size = len(time) + -len(time) % ROW_BLOCK
    failures = rows(sizes.failure_rows, end, (event == 1) & ~jnp.asarray(between))
    survivors = rows(size, end, (event == 0).astype(float))
    if not upper:
        return SimulatedGroup(failures, survivors, None)
    return SimulatedGroup(
        failures,
        survivors,
        rows(size, jnp.where(between, time, 0.0), jnp.asarray(between, float), end),
    )


def first_fault(
    sizes: GroupStructure, schedule: Schedule, _: None, group: Array, *given: Any
) -> tuple[Array, Array]:
    """Return each lane's first fault as an index into `_FAULTS`, or −1, and the faulty value."""
    time, event, *upper = seen = _observed(sizes, schedule, group, *given)
    kind, value = jnp.full(time.shape[1], -1), time[0]
    columns = time, event, upper[0] if upper else time, time
    for k, (bad, column) in reversed(list(enumerate(zip(_faults(*seen), columns, strict=True)))):
        shown = jnp.take_along_axis(column, bad.argmax(axis=0)[None], axis=0)[0]
        kind, value = jnp.where(bad.any(axis=0), k, kind), jnp.where(bad.any(axis=0), shown, value)
    return kind, value


def refuse_faults(rule: Rule, kinds: np.ndarray, values: np.ndarray) -> None:
    """Raise an `InputError` for the first lane in which `first_fault` found a fault."""
    for lane in np.flatnonzero(kinds >= 0)[:1]:
        name, reason = _FAULTS[kinds[lane]]
        raise InputError(
            f"{type(rule.own).__name__}.observe returned the {name} {values[lane]:g}: {reason}."
        )
