"""The tampered failure rate: a change of stress changes the hazard, and leaves the age."""

import functools
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from alt_jax.distributions.base import life_at_hazard
from alt_jax.model.lives import Form, Lifetime
from alt_jax.model.schedule import Schedule
from alt_jax.numerics.derivatives import Coordinates
from alt_jax.numerics.elementary import log
from alt_jax.numerics.sequences import running_sums


class Tampered(Lifetime):
    """In each step, the cumulative hazard is a constant plus that of life at the step's stress.

    The step's hazard takes hold after the lag. Until then it is a line, from `first` to `last`.
    """

    def __init__(self, form: Form, point: Coordinates, schedule: Schedule) -> None:
        super().__init__(form, point, schedule)
        assert form.tamper is not None
        lag, self._proportional = form.tamper
        self.lag = 0.0 if schedule.constant else lag
        self.entry = self.offsets = zero = jnp.zeros_like(self.rates[:1])
        if schedule.constant:
            return
        # Steps that are only padding get a harmless time.
        changes = jnp.where(jnp.isfinite(schedule.start[1:]), schedule.start[1:], 1.0)
        before, after = (changes, self.rates[:-1]), (changes + self.lag, self.rates[1:])
        left, taken, gained = self._hazard(*before), self._hazard(*after), jnp.zeros(())
        if self.lag:
            first, last = (
                jnp.exp(self._log_density(*x) + y) for x, y in ((before, left), (after, taken))
            )
            gained = self.lag * (first + last) / 2
            self.first, self.last = (jnp.concatenate([zero + 1, x]) for x in (first, last))
        offsets = running_sums(left + gained - taken)
        self.offsets = jnp.concatenate([zero, offsets])
        self.entry = jnp.concatenate(
            [zero, self.offsets[:-1] + left]
        )  # the hazard as each step begins

    @property
    def kinks(self) -> Array:
        changes = super().kinks
        return (
            jnp.stack([changes, changes + self.lag], axis=1).reshape(-1, 1) if self.lag else changes
        )

    def log_survival(self, time: Array) -> Array:
        pick = functools.partial(self.schedule.pick, time=time)
        hazard = pick(self.offsets) + self._hazard(time, pick(self.rates))
        if not self.lag:
            return -hazard
        lagging, _, so_far = self._on_the_line(time)
        return -jnp.where(lagging, so_far, hazard)

    def log_density(self, time: Array) -> Array:
        pick = functools.partial(self.schedule.pick, time=time)
        density = self._log_density(time, pick(self.rates)) - pick(self.offsets)
        if not self.lag:
            return density
        lagging, rate, so_far = self._on_the_line(time)
        return jnp.where(lagging, log(rate) - so_far, density)

    def life(self, hazard: Array) -> Array:
        return self.life_by(lambda x: life_at_hazard(self.family, x, **self.params), hazard)

    def life_by(self, standard_life: Callable[[Array], Array], hazard: Array) -> Array:
        pick = self.schedule.picker(self.entry, hazard)
        start, rate, own = pick(self.schedule.start), pick(self.rates), hazard - pick(self.offsets)
        if self.lag:
            first, last, more = pick(self.first), pick(self.last), hazard - pick(self.entry)
            lagging = (start > 0) & (more <= self.lag * (first + last) / 2)
            own, more = jnp.where(lagging, 1.0, own), jnp.where(lagging, more, 0.0)
            root = jnp.sqrt(first * first + 2 * (last - first) / self.lag * more)
        if self._proportional:
            time = standard_life(own / rate)
        elif self.form.has_one_shape:
            time = standard_life(own) / rate
        else:
            time = life_at_hazard(self.family, own, **self.params_at(rate))
        return jnp.where(lagging, start + 2 * more / (first + root), time) if self.lag else time

    def _on_the_line(self, time: Array) -> tuple[Array, Array, Array]:
        """Whether each time is within a lag, and if so the hazard and the cumulative hazard."""
        columns = self.schedule.start, self.first, self.last, self.entry
        start, first, last, entry = (self.schedule.pick(x, time) for x in columns)
        lagging = (start > 0) & (time < start + self.lag)
        since = jnp.where(lagging, time - start, self.lag / 2)
        rate = first + (last - first) * (since / self.lag)
        return lagging, rate, entry + since * (first + rate) / 2

    def _hazard(self, time: Array, rate: Array) -> Array:
        """The cumulative hazard of a unit that was always at this rate."""
        if self._proportional:
            return -rate * self.family.log_survival(time, **self.params)
        if self.form.has_one_shape:
            return -self.family.log_survival(time * rate, **self.params)
        return -self.family.log_survival(time, **self.params_at(rate))

    def _log_density(self, time: Array, rate: Array) -> Array:
        if self._proportional:
            rest = (rate - 1) * self.family.log_survival(time, **self.params)
            return self.family.log_density(time, **self.params) + log(rate) + rest
        if self.form.has_one_shape:
            return self.family.log_density(time * rate, **self.params) + log(rate)
        return self.family.log_density(time, **self.params_at(rate))
