"""Cumulative exposure: a unit's future depends on the fraction failed and the present stress.

Arrays of times have shape (rows, lanes). A schedule's arrays end in two axes that broadcast to it.

On a short schedule every time is set against every step, which vectorises. On a *long* one, running
totals are taken once over the steps and each time looks up its own step.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from alt_jax.distributions.base import Distribution
from alt_jax.engine.arrays import lookup, total
from alt_jax.model.links import Law
from alt_jax.numerics.derivatives import Coordinates
from alt_jax.numerics.elementary import log
from alt_jax.numerics.quadrature import unit_rule
from alt_jax.numerics.roots import solve_increasing
from alt_jax.numerics.sequences import last_below, recurrence

MOST_SHORT_STEPS = 16
# Up to this many restarts of the clock are written out, which runs fastest but compiles slowly.
_MOST_UNROLLED_RESTARTS = 4
_LARGEST_LOG = 700.0


class Form(NamedTuple):
    """All that compiled code must know of a model. The rest is numbers."""

    distribution: Distribution
    driven: str | None  # the parameter that the link sets
    laws: tuple[Law, ...] = ()  # only under a ramp, where they are evaluated at many stresses

    @property
    def own(self) -> tuple[str, ...]:
        """The parameters that are common to all stresses. They are the first coordinates."""
        return tuple(name for name in self.distribution.parameters if name != self.driven)

    @property
    def rescales_time(self) -> bool:
        return self.driven in ("scale", None)

    def own_params(self, point: Coordinates) -> dict[str, Any]:
        plain = (*self.distribution.real, *self.distribution.nonnegative)
        pairs = zip(self.own, point, strict=False)
        params: dict[str, Any] = {name: u if name in plain else jnp.exp(u) for name, u in pairs}
        return params | {"scale": 1.0} if self.driven == "scale" else params


class Ramps(NamedTuple):
    start: Any  # (stresses, profiles)
    rate: Any
    centre: Any  # (stresses, 1): a design column is (feature − centre)/spread
    spread: Any


class Schedule(NamedTuple):
    """Profiles as the model sees them. In step k, ln scale = design[k]·coefficients + offset[k]."""

    start: Any  # (steps, profiles)
    end: Any
    design: Any  # (coefficients, steps, profiles)
    offset: Any
    level: Any  # the rank of each step's level
    period: Any  # (profiles,), or None if none is cyclic
    ramps: Ramps | None
    profile: Any = None  # of each row, on a long schedule, whose steps are not copied for each row

    def select(self, profile: Array | None = None) -> "Schedule":
        """The profile of each row, from indices of shape (rows,) or (rows, lanes)."""
        if profile is not None and profile.ndim == 1:
            profile = profile[:, None]

        def by_row(x: Array) -> Array:
            return x[..., None] if profile is None or x.shape[-1] == 1 else x[..., profile]

        if not self.long:
            return jax.tree.map(by_row, self)
        period, ramps = jax.tree.map(by_row, (self.period, self.ramps))
        by_profile = jax.tree.map(lambda x: x[..., None], self)
        return by_profile._replace(period=period, ramps=ramps, profile=profile)

    @property
    def long(self) -> bool:
        return len(self.start) > MOST_SHORT_STEPS

    @property
    def constant(self) -> bool:
        return len(self.start) == 1 and self.ramps is None

    def fold(self, time: Array) -> tuple[Array | None, Array]:
        """Whole cycles before `time`, and the time into the last, in (0, period]."""
        if self.period is None:
            return None, time
        cycles = jnp.maximum(jnp.ceil(time / self.period * (1 - 4e-16)) - 1, 0.0)
        return cycles, jnp.minimum(time - cycles * self.span, self.period)

    @property
    def span(self) -> Array:
        """The period, or a harmless 1 for a profile that does not repeat."""
        return jnp.where(jnp.isfinite(self.period), self.period, 1.0)

    def durations(self, time: Array) -> Array:
        """The time spent in each step so far, within one cycle."""
        spent = jnp.where(time > self.end, self.end, time) - self.start
        return jnp.where(spent < 0, 0.0, spent)  # `maximum` takes several instructions

    def exposures(self, rates: Array, time: Array) -> Array:
        """`durations` times `rates`. A step not yet begun adds 0, even at an infinite rate."""
        spent = jnp.where(time > self.end, self.end, time) - self.start
        return jnp.where(spent <= 0, 0.0, spent * rates)

    def during(self, time: Array) -> Array:
        """For each step, whether `time` lies in it, within one cycle."""
        return (time > self.start) & (time <= self.end)

    def pick(self, values: Array, time: Array) -> Array:
        """The value of the step that `time` lies in, within one cycle."""
        if len(self.start) == 1:
            return values[0]
        if self.long:
            return self.at(values, self.search(self.start, time))
        return total(jnp.where(self.during(time), values, 0.0))

    def accumulated(self, rates: Array, time: Array) -> Array:
        """∫ rate du up to `time`, within one cycle."""
        if not self.long:
            return total(self.exposures(rates, time))
        step = self.search(self.start, time)
        within = (time - self.at(self.start, step)) * self.at(rates, step)
        return self.at(self.totals(rates), step) + within

    def totals(self, rates: Array) -> Array:
        """∫ rate du up to the start of each step. It is infinite at padding."""
        lengths = jnp.where(jnp.isfinite(self.end), self.end - self.start, 0.0)
        parts = (lengths * rates)[:-1]
        sums = jnp.cumsum(jnp.concatenate([jnp.zeros_like(parts[:1]), parts]), axis=0)
        return jnp.where(jnp.isfinite(self.start), sums, jnp.inf)

    def search(self, marks: Array, value: Array) -> Array:
        """The last step whose mark is below each value, or else the first. Marks rise by step."""
        return last_below(lambda step: self.at(marks, step), len(marks), value)

    def at(self, values: Array, step: Array) -> Array:
        """For each row and lane, the value in that step of its profile, on a long schedule."""
        _, profiles, lanes = values.shape
        profile = self.profile if profiles > 1 else 0
        place = (step * profiles + profile) * lanes + jnp.arange(lanes, dtype=step.dtype)
        return lookup(values.reshape(-1), place)

    def since_change(self, time: Array) -> Array:
        """How long the step that `time` lies in has lasted."""
        _, into = self.fold(time)
        return into - self.pick(self.start, into)

    def until_change(self, time: Array) -> Array:
        """How much longer the step that `time` lies in will last."""
        _, into = self.fold(time)
        end = self.pick(self.end, into)
        return (end if self.period is None else jnp.minimum(end, self.period)) - into


def _exp(x: Array) -> Array:
    """eˣ, with a derivative of 0 where it overflows. In reverse mode, 0·∞ would spoil the rest."""
    overflows = x > _LARGEST_LOG
    return jnp.where(overflows, jnp.inf, jnp.exp(jnp.where(overflows, 0.0, x)))


class Lifetime:
    """The life of units on a schedule, at one point of the parameter space in each lane."""

    def __init__(self, form: Form, point: Coordinates, schedule: Schedule) -> None:
        self.form, self.schedule, self.family = form, schedule, form.distribution
        self.params = form.own_params(point)
        self.coefficients = point[len(form.own) :]
        terms = (x * u for x, u in zip(schedule.design, self.coefficients, strict=True))
        self.log_rates = -sum(terms, schedule.offset)
        self.rates = jnp.exp(self.log_rates) if schedule.constant else _exp(self.log_rates)

    def log_survival(self, time: Array) -> Array:
        raise NotImplementedError

    def log_density(self, time: Array) -> Array:
        raise NotImplementedError

    def life(self, hazard: Array) -> Array:
        """The time at which the cumulative hazard reaches `hazard`."""
        raise NotImplementedError


def lifetime(form: Form, point: Coordinates, schedule: Schedule) -> Lifetime:
    return (Rescaled if form.rescales_time else Restarted)(form, point, schedule)


class Rescaled(Lifetime):
    """Stress changes the pace of time: F(t) = F₀(∫ rate du), with rate = 1/scale."""

    def log_survival(self, time: Array) -> Array:
        return self.family.log_survival(self.exposure(time), **self.params)

    def log_density(self, time: Array) -> Array:
        _, into = self.schedule.fold(time)
        log_rate = self.schedule.pick(self.log_rates, into)
        log_rate = self._if_ramp(lambda: self._ramp_log_rate(into), log_rate)
        return self.family.log_density(self.exposure(time), **self.params) + log_rate

    def life(self, hazard: Array) -> Array:
        return self.time_at(self.family._life(hazard, **self.params))

    def exposure(self, time: Array) -> Array:
        cycles, into = self.schedule.fold(time)
        exposure = self._within_cycle(into)
        return exposure if cycles is None else exposure + cycles * self.per_cycle()

    def per_cycle(self) -> Array:
        return self._within_cycle(self.schedule.span)

    def time_at(self, exposure: Array) -> Array:
        """The inverse of `exposure`."""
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
        return self._if_ramp(lambda: self._ramp_exposure(time), stepped)

    def _time_within_cycle(self, exposure: Array) -> Array:
        schedule, time = self.schedule, jnp.zeros(())
        if schedule.ramps is not None:
            # Start where a falling stress has only halved, and so is still valid.
            to_zero = jnp.abs(schedule.ramps.start / schedule.ramps.rate)
            to_zero = jnp.where(to_zero > 0, to_zero, jnp.inf).min(axis=0)
            guess = log(jnp.where(jnp.isfinite(to_zero), to_zero / 2, 1.0))
            root = solve_increasing(
                lambda y: log(self._within_cycle(jnp.exp(y))), log(exposure), guess
            )
            return jnp.exp(root)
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

    def _if_ramp(self, ramped: Callable[[], Array], stepped: Array) -> Array:
        if self.schedule.ramps is None:
            return stepped
        return jnp.where((self.schedule.ramps.rate != 0).any(axis=0), ramped(), stepped)

    def _ramp_log_rate(self, time: Array) -> Array:
        log_scale, ramps = self.coefficients[0], self.schedule.ramps
        assert ramps is not None
        for law, u, start, rate, centre, spread in zip(
            self.form.laws, self.coefficients[1:], *ramps, strict=True
        ):
            feature, offset = law._terms(start + rate * time, log)
            log_scale = log_scale + (feature - centre) / spread * u + offset
        return -log_scale

    def _ramp_exposure(self, time: Array) -> Array:
        nodes, weights = (x[:, None, None] for x in unit_rule())
        return time * (weights * jnp.exp(self._ramp_log_rate(nodes * time))).sum(axis=0)


class Restarted(Lifetime):
    """Stress changes a parameter. At each change the clock restarts at the equivalent age."""

    def __init__(self, form: Form, point: Coordinates, schedule: Schedule) -> None:
        super().__init__(form, point, schedule)
        lengths = jnp.where(jnp.isfinite(schedule.end), schedule.end - schedule.start, 1.0)
        if len(lengths) - 1 > _MOST_UNROLLED_RESTARTS:
            self.ages, self.hazards = self._many_restarts(lengths)
            return
        ages, hazards = [jnp.zeros_like(self.rates[0])], [jnp.zeros_like(self.rates[0])]
        for length, rate, next_rate in zip(lengths, self.rates, self.rates[1:], strict=False):
            hazards.append(-self.family.log_survival(ages[-1] + length, **self.params_at(rate)))
            ages.append(self.family._life(hazards[-1], **self.params_at(next_rate)))
        self.ages, self.hazards = jnp.stack(ages), jnp.stack(hazards)  # at the start of each step

    def log_survival(self, time: Array) -> Array:
        age, params = self._state(time)
        return self.family.log_survival(age, **params)

    def log_density(self, time: Array) -> Array:
        age, params = self._state(time)
        return self.family.log_density(age, **params)

    def life(self, hazard: Array) -> Array:
        schedule = self.schedule
        if schedule.long:
            step = schedule.search(
                jnp.where(jnp.isfinite(schedule.start), self.hazards, jnp.inf), hazard
            )
            age = self.family._life(hazard, **self.params_at(schedule.at(self.rates, step)))
            return age + schedule.at(schedule.start - self.ages, step)
        rate, shift = self.rates[0], jnp.zeros(())
        for k, start in enumerate(self.schedule.start[1:], 1):
            reached = (hazard > self.hazards[k]) & jnp.isfinite(start)
            rate = jnp.where(reached, self.rates[k], rate)
            shift = jnp.where(reached, start - self.ages[k], shift)
        return self.family._life(hazard, **self.params_at(rate)) + shift

    def params_at(self, rate: Array) -> dict[str, Any]:
        return {**self.params, str(self.form.driven): rate}

    def _many_restarts(self, lengths: Array) -> tuple[Array, Array]:
        """The age and the cumulative hazard at the start of each step."""

        def through_step(hazard: Array, step: tuple[Array, Array]) -> Array:
            length, params = step[0], self.params_at(step[1])
            return -self.family.log_survival(self.family._life(hazard, **params) + length, **params)

        first = -self.family.log_survival(lengths[0], **self.params_at(self.rates[0]))
        later = recurrence(through_step, first, (lengths[1:-1], self.rates[1:-1]))
        hazards, new = jnp.concatenate([first[None], later]), jnp.zeros_like(first)[None]
        ages = self.family._life(hazards, **self.params_at(self.rates[1:]))
        return jnp.concatenate([new, ages]), jnp.concatenate([new, hazards])

    def _state(self, time: Array) -> tuple[Array, dict[str, Any]]:
        pick = self.schedule.pick
        age = pick(self.ages, time) + (time - pick(self.schedule.start, time))
        return age, self.params_at(pick(self.rates, time))
