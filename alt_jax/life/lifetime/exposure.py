"""Cumulative exposure: a unit's future depends on the fraction failed and the present stress.

Arrays of times have shape (rows, lanes).
"""

import functools
import itertools
from collections.abc import Callable
from operator import itemgetter

import jax.numpy as jnp
from jax import Array

from alt_jax.distributions.base import life_at_hazard
from alt_jax.engine.lanes import Lanes
from alt_jax.life.lifetime.base import Lifetime, ModelStructure, Setting, Steady
from alt_jax.life.lifetime.ramps import Ramped, ramped
from alt_jax.numerics.derivatives import Coordinates
from alt_jax.numerics.elementary import log
from alt_jax.numerics.roots import solve_increasing, with_slopes_of_root
from alt_jax.numerics.sequences import recurrence
from alt_jax.stress.schedule import Schedule

# Up to this many restarts of the clock are unrolled, which runs fastest but compiles slowly.
_MOST_UNROLLED_RESTARTS = 4


class Rescaled(Lifetime):
    """A life whose stress changes the pace of time: F(t) = F₀(∫ rate du), with rate = 1/scale."""

    def log_survival(self, time: Lanes) -> Array:
        return self.family.log_survival(self.exposure(time), **self.params)

    def log_density(self, time: Lanes) -> Array:
        _, into = self.schedule.fold(time)
        log_rate = self.schedule.pick(self.log_rates, into)
        if ramp := self._ramp:
            log_rate = self._either(ramp.log_rate(into), log_rate)
        return self.family.log_density(self.exposure(time), **self.params) + log_rate

    def life(self, hazard: Array) -> Array:
        return self.time_at(life_at_hazard(self.family, hazard, **self.params))

    def life_by(self, standard_life: Callable[[Array], Array], hazard: Array) -> Array:
        return self.time_at(standard_life(hazard))

    def exposure(self, time: Lanes) -> Array:
        cycles, into = self.schedule.fold(time)
        exposure = self._within_cycle(into)
        return exposure if cycles is None else exposure + cycles * self.per_cycle()

    def per_cycle(self) -> Array:
        """Return the exposure gained in one whole cycle."""
        return self._within_cycle(self.schedule.span)

    def time_at(self, exposure: Array) -> Array:
        """Return the time at which that exposure is reached."""
        if self.schedule.period is None:
            return self._time_within_cycle(exposure)
        each = self.per_cycle()
        cycles = jnp.where(jnp.isfinite(self.schedule.period), jnp.floor(exposure / each), 0.0)
        rest = jnp.maximum(exposure - cycles * each, 1e-17 * exposure)
        return cycles * self.schedule.span + self._time_within_cycle(rest)

    def _within_cycle(self, time: Array) -> Array:
        if self.schedule.constant:
            return time * self.rates[0]
        stepped = self.schedule.accumulated(self.rates, time)
        return self._either(ramp.exposure(time), stepped) if (ramp := self._ramp) else stepped

    def _time_within_cycle(self, exposure: Array) -> Array:
        if not (ramp := self._ramp):
            return self._time_on_steps(exposure)
        if (known := ramp.time_at(exposure)) is not None:
            known = self._either(known, self._time_on_steps(exposure))
            return with_slopes_of_root(self._within_cycle, exposure, known)
        root = solve_increasing(
            lambda y: log(self._within_cycle(jnp.exp(y))), log(exposure), log(ramp.valid_time())
        )
        return jnp.exp(root)

    def _time_on_steps(self, exposure: Array) -> Array:
        schedule, time = self.schedule, jnp.zeros(())
        if schedule.long:
            totals = schedule.totals(self.rates)
            step = schedule.search(totals, exposure)
            within = (exposure - schedule.at(totals, step)) / schedule.at(self.rates, step)
            return schedule.at(schedule.start, step) + within
        paces = jnp.exp(-self.log_rates)
        for start, end, rate, pace in zip(
            schedule.start, schedule.end, self.rates, paces, strict=True
        ):
            # The NaN of a unit that never fails stays NaN.
            time = jnp.where(exposure <= 0, time, start + exposure * pace)
            last = jnp.isinf(end)
            exposure = jnp.where(last, -1.0, exposure - jnp.where(last, 0.0, end - start) * rate)
        return time

    @property
    def _ramp(self) -> Ramped | None:
        ramps = self.schedule.ramps
        return ramps and ramped(self.structure.laws, self.coefficients, ramps)

    def _either(self, on_a_ramp: Array, on_steps: Array) -> Array:
        """Pick the first value for profiles that are ramps, and the second for the others."""
        ramps = self.schedule.ramps
        assert ramps is not None
        if ramps.start is None:
            return on_a_ramp
        return jnp.where((ramps.rate != 0).any(axis=0), on_a_ramp, on_steps)


class Restarted(Lifetime):
    """A life whose stress changes a parameter, so that each step starts at the equivalent age."""

    def __init__(self, structure: ModelStructure, point: Coordinates, schedule: Schedule) -> None:
        super().__init__(structure, point, schedule)
        lengths = jnp.where(jnp.isfinite(schedule.end), schedule.end - schedule.start, 1.0)
        if len(lengths) - 1 > _MOST_UNROLLED_RESTARTS:
            self.ages, self.hazards = self._many_restarts(lengths)
            return
        ages, hazards = [jnp.zeros_like(self.rates[0])], [jnp.zeros_like(self.rates[0])]
        steps = (Steady(self, self.settings.map(itemgetter(k))) for k in range(len(lengths)))
        for length, (step, following) in zip(lengths, itertools.pairwise(steps), strict=False):
            hazards.append(-step.log_survival(ages[-1] + length))
            ages.append(following.life(hazards[-1]))
        self.ages, self.hazards = jnp.stack(ages), jnp.stack(hazards)  # at the start of each step

    def log_survival(self, time: Lanes) -> Array:
        age, step = self._state(time)
        return step.log_survival(age)

    def log_density(self, time: Lanes) -> Array:
        age, step = self._state(time)
        return step.log_density(age)

    def life(self, hazard: Array) -> Array:
        pick = self.schedule.picker(self.hazards, hazard)
        age = Steady(self, self.settings.map(pick)).life(hazard)
        return age + pick(self.schedule.start - self.ages)

    def _many_restarts(self, lengths: Array) -> tuple[Array, Array]:
        """Return the age and the cumulative hazard at the start of each step, by a loop."""

        def through_step(hazard: Array, given: tuple[Array, Setting]) -> Array:
            length, step = given[0], Steady(self, given[1])
            return -step.log_survival(step.life(hazard) + length)

        first = -Steady(self, self.settings.map(itemgetter(0))).log_survival(lengths[0])
        between = lengths[1:-1], self.settings.map(lambda x: x[1:-1])
        later = recurrence(through_step, first, between)
        hazards, new = jnp.concatenate([first[None], later]), jnp.zeros_like(first)[None]
        ages = Steady(self, self.settings.map(lambda x: x[1:])).life(hazards)
        return jnp.concatenate([new, ages]), jnp.concatenate([new, hazards])

    def _state(self, time: Lanes) -> tuple[Array, Steady]:
        """Return the equivalent age at each time, and the life at that step's stress."""
        pick = functools.partial(self.schedule.pick, time=time)
        age = pick(self.ages) + (time - pick(self.schedule.start))
        return age, Steady(self, self.settings.map(pick))


class Remaining:
    """The remaining life of a unit that has survived to `age`. Times count from there."""

    def __init__(self, whole: Lifetime, age: Array) -> None:
        self.whole, self.age, self.schedule = whole, age, whole.schedule
        self.hazard, self.kinks = -whole.log_survival(age), whole.kinks

    def log_survival(self, time: Lanes) -> Array:
        return self.whole.log_survival(self.age + time) + self.hazard

    def life(self, hazard: Array) -> Array:
        return self.whole.life(self.hazard + hazard) - self.age
