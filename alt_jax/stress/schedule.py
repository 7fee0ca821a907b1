"""Stress profiles as compiled code sees them.

Arrays of times have shape (rows, lanes). A schedule's arrays end in two axes that broadcast to it.

On a short schedule every time is compared with every step, which vectorises. On a *long* one,
running totals are taken once over the steps and each time looks up its own step.
"""

import functools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import Array

from alt_jax.engine.arrays import lookup, total
from alt_jax.engine.lanes import Lanes
from alt_jax.numerics.sequences import last_below

MOST_SHORT_STEPS = 32


class Ramps(NamedTuple):
    """The stresses start + rate·time of each profile, and how their features are standardised."""

    start: Lanes | None  # (stresses, profiles), or None if every profile is a ramp from 0
    rate: Lanes
    centre: Lanes  # (stresses, 1): a design column is (feature − centre)/spread
    spread: Lanes


class LinkPart(NamedTuple):
    """A schedule's fields that differ under another link: a cause's or a varying parameter's."""

    design: Lanes
    offset: Lanes
    ramps: Ramps | None
    parts: tuple[Any, ...]  # its own `LinkPart`s, as for a cause with varying parameters
    lags: Lanes | None = None


class Schedule(NamedTuple):
    """Stress profiles as arrays. In step k, ln scale = design[k]·coefficients + offset[k]."""

    start: Lanes  # (steps, profiles)
    end: Lanes
    design: Lanes  # (coefficients, steps, profiles)
    offset: Lanes
    level: Lanes  # the rank of each step's level
    period: Lanes | Any  # (profiles,), or None if none is cyclic
    ramps: Ramps | None
    # Each row's profile. Only a long schedule has it, since its steps are not copied for each row.
    profile: Lanes | Any = None
    parts: tuple[LinkPart, ...] = ()
    # (lags, 1): how long a new stress takes to act, if not at once. Causes may differ in that.
    lags: Lanes | None = None

    def with_parts(self, others: Iterable["Schedule"]) -> "Schedule":
        """Return this schedule, carrying the link of each of `others` as one of its `parts`."""
        return self._replace(
            parts=tuple(LinkPart(x.design, x.offset, x.ramps, x.parts, x.lags) for x in others)
        )

    def part(self, k: int) -> "Schedule":
        """Return the schedule under the link of part `k`."""
        return self._replace(**self.parts[k]._asdict())

    def select(self, profile: Lanes | None = None) -> "Schedule":
        """Return each row's schedule, from profile indices of shape (rows,) or (rows, lanes)."""
        if profile is not None and profile.ndim == 1:
            profile = profile[:, None]

        def by_row(x: Array) -> Array:
            return x[..., None] if profile is None or x.shape[-1] == 1 else x[..., profile]

        if not self.long:
            return jax.tree.map(by_row, self)

        def expanded(node: Any) -> Any:
            return jax.tree.map(by_row, node) if isinstance(node, Ramps) else node[..., None]

        by_profile = jax.tree.map(expanded, self, is_leaf=lambda node: isinstance(node, Ramps))
        return by_profile._replace(period=jax.tree.map(by_row, self.period), profile=profile)

    @property
    def delays(self) -> list[Any]:
        """The times after a change at which the hazard jumps or has a kink, in order from 0."""
        return [0.0, *(() if self.lags is None else self.lags)]

    @property
    def long(self) -> bool:
        return len(self.start) > MOST_SHORT_STEPS

    @property
    def constant(self) -> bool:
        return len(self.start) == 1 and self.ramps is None

    @property
    def mixed(self) -> bool:
        """Whether this is a mission: one step, with a row of `design` for each level in it."""
        return len(self.offset) > len(self.start)

    def fold(self, time: Lanes) -> tuple[Array | None, Any]:
        """Return the number of whole cycles before `time`, and the remainder, in (0, period]."""
        if self.period is None:
            return None, time
        cycles = jnp.maximum(jnp.ceil(time / self.period * (1 - 4e-16)) - 1, 0.0)
        return cycles, jnp.minimum(time - cycles * self.span, self.period)

    @property
    def span(self) -> Array:
        """The period, or a harmless 1 for a profile that does not repeat."""
        return jnp.where(jnp.isfinite(self.period), self.period, 1.0)

    def durations(self, time: Lanes) -> Array:
        """Return the time spent in each step up to `time`, within one cycle."""
        spent = jnp.where(time > self.end, self.end, time) - self.start
        return jnp.where(spent < 0, 0.0, spent)  # `maximum` takes several instructions

    def exposures(self, rates: Array, time: Lanes) -> Array:
        """Return `durations` times `rates`. A step not begun adds 0, even at an infinite rate."""
        spent = jnp.where(time > self.end, self.end, time) - self.start
        return jnp.where(spent <= 0, 0.0, spent * rates)

    def during(self, time: Lanes) -> Lanes:
        """Return whether `time` lies in each step, within one cycle."""
        return (time > self.start) & (time <= self.end)

    def pick(self, values: Lanes, time: Lanes) -> Array:
        """Return the value of the step that `time` lies in, within one cycle."""
        if len(self.start) == 1:
            return values[0]
        if self.long:
            return self.at(values, self.search(self.start, time))
        return total(jnp.where(self.during(time), values, 0.0))

    def picker(self, marks: Array, value: Array) -> Callable[[Lanes], Array]:
        """Return a function that takes values by step, and picks those of the step `search` finds.

        `marks` holds an increasing quantity, such as the cumulative hazard, at each step's start.
        """
        marks = jnp.where(jnp.isfinite(self.start), marks, jnp.inf)
        if self.long:
            return functools.partial(self.at, step=self.search(marks, value))

        def pick(values: Lanes) -> Array:
            found = values[0]
            for mark, later in zip(marks[1:], values[1:], strict=True):
                found = jnp.where(value > mark, later, found)
            return found

        return pick

    def accumulated(self, rates: Array, time: Array) -> Array:
        """Return ∫ rate du up to `time`, within one cycle."""
        if not self.long:
            return total(self.exposures(rates, time))
        step = self.search(self.start, time)
        within = (time - self.at(self.start, step)) * self.at(rates, step)
        return self.at(self.totals(rates), step) + within

    def totals(self, rates: Array) -> Array:
        """Return ∫ rate du up to the start of each step. It is infinite at padding."""
        lengths = jnp.where(jnp.isfinite(self.end), self.end - self.start, 0.0)
        parts = (lengths * rates)[:-1]
        sums = jnp.cumsum(jnp.concatenate([jnp.zeros_like(parts[:1]), parts]), axis=0)
        return jnp.where(jnp.isfinite(self.start), sums, jnp.inf)

    def search(self, marks: Lanes, value: Lanes) -> Array:
        """Return the last step whose mark is below each value, or else 0. Marks rise by step."""
        return last_below(lambda step: self.at(marks, step), len(marks), value)

    def at(self, values: Lanes, step: Array) -> Array:
        """Return each row's and lane's value in that step of its profile, on a long schedule."""
        _, profiles, lanes = values.shape
        profile = self.profile if profiles > 1 else 0
        place = (step * profiles + profile) * lanes + jnp.arange(lanes, dtype=step.dtype)
        return lookup(cast(Array, values).reshape(-1), place)

    def since_change(self, time: Lanes) -> Array:
        """Return how long the step that `time` lies in has lasted."""
        _, into = self.fold(time)
        return into - self.pick(self.start, into)

    def until_change(self, time: Lanes) -> Array:
        """Return how much longer the step that `time` lies in will last."""
        _, into = self.fold(time)
        end = self.pick(self.end, into)
        return (end if self.period is None else jnp.minimum(end, self.period)) - into
