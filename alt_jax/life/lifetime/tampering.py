"""The tampered failure rate: a change of stress changes the hazard, and leaves the age."""

import functools
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from alt_jax.engine.lanes import Lanes
from alt_jax.life.lifetime.base import Lifetime, ModelStructure, Steady
from alt_jax.numerics.derivatives import Coordinates
from alt_jax.numerics.elementary import log
from alt_jax.numerics.sequences import running_sums
from alt_jax.stress.schedule import Schedule


class Tampered(Lifetime):
    """The life of units on a schedule of steps, under the tampered failure rate.

    In each step, the cumulative hazard is a constant plus that of life at the step's stress. The
    step's hazard takes hold after the lag. Until then it is a line, from `first` to `last`.
    """

    def __init__(self, structure: ModelStructure, point: Coordinates, schedule: Schedule) -> None:
        super().__init__(structure, point, schedule)

        self.has_lag, self.lag = schedule.lags is not None, schedule.delays[-1]
        self.entry = self.offsets = zero = jnp.zeros_like(self.rates[:1])
        if schedule.constant:
            return
        # Steps that are only padding get a harmless time.
        changes = jnp.where(jnp.isfinite(schedule.start[1:]), schedule.start[1:], 1.0)
        before = Steady(self, self.settings.map(lambda x: x[:-1]))
        after = Steady(self, self.settings.map(lambda x: x[1:]))
        left, taken = -before.log_survival(changes), -after.log_survival(changes + self.lag)
        gained = jnp.zeros(())
        if self.has_lag:
            first = jnp.exp(before.log_density(changes) + left)
            last = jnp.exp(after.log_density(changes + self.lag) + taken)
            gained = self.lag * (first + last) / 2
            self.first, self.last = (jnp.concatenate([zero + 1, x]) for x in (first, last))
        offsets = running_sums(left + gained - taken)
        self.offsets = jnp.concatenate([zero, offsets])
        # The cumulative hazard as each step begins.
        self.entry = jnp.concatenate([zero, self.offsets[:-1] + left])

    def log_survival(self, time: Lanes) -> Array:
        pick = functools.partial(self.schedule.pick, time=time)
        hazard = pick(self.offsets) - Steady(self, self.settings.map(pick)).log_survival(time)
        if not self.has_lag:
            return -hazard
        lagging, _, so_far = self._on_the_line(time)
        return -jnp.where(lagging, so_far, hazard)

    def log_density(self, time: Lanes) -> Array:
        pick = functools.partial(self.schedule.pick, time=time)
        density = Steady(self, self.settings.map(pick)).log_density(time) - pick(self.offsets)
        if not self.has_lag:
            return density
        lagging, rate, so_far = self._on_the_line(time)
        return jnp.where(lagging, log(rate) - so_far, density)

    def life(self, hazard: Array) -> Array:
        return self.life_by(None, hazard)

    def life_by(self, standard_life: Callable[[Array], Array] | None, hazard: Array) -> Array:
        pick = self.schedule.picker(self.entry, hazard)
        start, own = pick(self.schedule.start), hazard - pick(self.offsets)
        if self.has_lag:
            first, last, more = pick(self.first), pick(self.last), hazard - pick(self.entry)
            lagging = (start > 0) & (more <= self.lag * (first + last) / 2)
            own, more = jnp.where(lagging, 1.0, own), jnp.where(lagging, more, 0.0)
            root = jnp.sqrt(first * first + 2 * (last - first) / self.lag * more)
        time = Steady(self, self.settings.map(pick)).life(own, standard_life)
        return jnp.where(lagging, start + 2 * more / (first + root), time) if self.has_lag else time

    def _on_the_line(self, time: Lanes) -> tuple[Array, Array, Array]:
        """Return whether each time is in a lag, and if so the hazard and cumulative hazard."""
        columns = self.schedule.start, self.first, self.last, self.entry
        start, first, last, entry = (self.schedule.pick(x, time) for x in columns)
        lagging = (start > 0) & (time < start + self.lag)
        since = jnp.where(lagging, time - start, self.lag / 2)
        rate = first + (last - first) * (since / self.lag)
        return lagging, rate, entry + since * (first + rate) / 2
