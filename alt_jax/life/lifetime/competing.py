"""Independent causes of failure, whose hazards add.

Arrays of times have shape (rows, lanes).
"""

import functools
import operator
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from alt_jax.cause_names import MASKED
from alt_jax.distributions.base import is_slow_to_invert
from alt_jax.distributions.extended import core_of, has_threshold
from alt_jax.engine.compilation import materialise
from alt_jax.engine.lanes import Lanes
from alt_jax.engine.tiles import if_any
from alt_jax.errors import InputError
from alt_jax.life.lifetime.base import Lifetime, ModelStructure
from alt_jax.numerics.derivatives import Coordinates
from alt_jax.numerics.elementary import expm1, log, log_given
from alt_jax.numerics.quadrature import unit_rule
from alt_jax.numerics.roots import solve_increasing
from alt_jax.stress.schedule import MOST_SHORT_STEPS, Schedule

_NODES, _WEIGHTS = unit_rule(1 / 16)  # fine, as a cause's hazard may peak sharply in an interval
# Newton's method stops at a step of `_SETTLED` in ln time. The error left is about its square,
# except at a change of stress.
_MOST_BARE_STEPS, _SETTLED = 8, 1e-6


def log_hazard(life: Lifetime, time: Lanes) -> Array:
    return life.log_density(time) - life.log_survival(time)


class Competing(Lifetime):
    """The life of the whole unit. `lives` has the life that each cause alone would give."""

    def __init__(
        self,
        structure: ModelStructure,
        point: Coordinates,
        schedule: Schedule,
        lifetime: Callable[[ModelStructure, Coordinates, Schedule], Lifetime],
    ) -> None:
        self.structure, self.schedule, self._point, self._lifetime = (
            structure,
            schedule,
            point,
            lifetime,
        )
        self.lives = [
            lifetime(cause.structure, cause.of(point), schedule.part(k))
            for k, cause in enumerate(structure.causes)
        ]

    def log_survival(self, time: Lanes) -> Array:
        return functools.reduce(operator.add, (life.log_survival(time) for life in self.lives))

    def log_density(self, time: Lanes) -> Array:
        return self.log_hazard(time) + self.log_survival(time)

    def log_hazard(self, time: Lanes, cause: Lanes | int = MASKED) -> Array:
        """Return the log hazard of the cause with that number, or of all where it is `MASKED`."""
        logs = [
            jnp.where((cause == k) | (cause == MASKED), log_hazard(life, time), -jnp.inf)
            for k, life in enumerate(self.lives)
        ]
        top = lax.stop_gradient(functools.reduce(jnp.maximum, logs))
        top = jnp.where(top == -jnp.inf, 0.0, top)
        return top + log(functools.reduce(operator.add, (jnp.exp(x - top) for x in logs)))

    def life(self, hazard: Array) -> Array:
        guess = log(self._still()._guess(hazard))
        return jnp.exp(solve_increasing(self._log_cumulative_hazard, log(hazard), guess))

    def drawn(self, hazard: Array, after: Array | None = None) -> Array:
        """Return `life` with no derivatives. Plain Newton steps mostly suffice, and cost less."""

        def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            time = state[1]
            value, slope = materialise(jax.jvp(self.log_survival, (time,), (time,)))
            move = materialise(log(-hazard / value) * value / slope)
            return state[0] + 1, time * jnp.exp(move), jnp.abs(move)

        if after is None:
            guess = self._guess(hazard)
        else:
            guess = if_any(after == 0, lambda _: self._guess(hazard), after)
        first = jnp.array(0), guess, jnp.full_like(guess, jnp.inf)
        _, time, move = lax.while_loop(
            lambda state: (state[0] < _MOST_BARE_STEPS) & (state[2] > _SETTLED).any(), step, first
        )
        return if_any(~(move <= _SETTLED), lambda _: self.life(hazard), time)

    def _guess(self, hazard: Array) -> Array:
        """Return a start for the search: the earliest life that any one cause would give."""
        guess = functools.reduce(jnp.fmin, (_about_when(life, hazard) for life in self.lives))
        guess = jnp.broadcast_to(guess, jnp.broadcast_shapes(guess.shape, hazard.shape))
        return jnp.where(jnp.isfinite(guess) & (guess > 0), guess, 1.0)

    def _log_cumulative_hazard(self, log_time: Array) -> Array:
        return log(-self.log_survival(jnp.exp(log_time)))

    def log_share(self, lower: Lanes, upper: Lanes, part: Callable[[Array], Array]) -> Array:
        """Return the log of the share of each interval's failures due to a part of the hazard.

        `part` gives that part's logarithm. The quadrature nodes are quantiles of those failures,
        step by step, so the integrand is a ratio of hazards, which is bounded and smooth. The nodes
        are held fixed under differentiation.
        """
        time, weight = self._nodes(lower, upper)

        def at_node(time: Array) -> tuple[Array, Array]:
            log_survival = self.log_survival(time)
            whole = self.log_hazard(time) + log_survival
            constant = lax.stop_gradient(whole)
            return jnp.exp(part(time) + log_survival - constant), jnp.exp(whole - constant)

        of_part, of_all = ((weight * x).sum(axis=0) for x in jax.vmap(at_node)(time))
        return log(of_part / of_all)

    def _nodes(self, lower: Lanes, upper: Lanes) -> tuple[Array, Array]:
        """Return the quadrature nodes, as times, and weights, of shape (nodes, rows, lanes)."""
        constant, (lower, upper, _) = (
            self._still(),
            jnp.broadcast_arrays(lower, upper, self._point[0]),
        )
        kinks = (start + lag for start in self.schedule.start[1:] for lag in self.schedule.delays)
        edges = jnp.stack([lower, *(jnp.clip(x, lower, upper) for x in kinks), upper])
        hazards = -jax.vmap(constant.log_survival)(jnp.where(edges > 0, edges, upper))
        hazards = jnp.where(edges > 0, hazards, 0.0)
        begun, failing = hazards[:-1], -expm1(hazards[:-1] - hazards[1:])
        nodes, weights = (x[:, None, None, None] for x in (_NODES, _WEIGHTS))
        # The rule is symmetric, so the nodes in reverse are their complements.
        at = begun - log_given(1 - failing + failing * nodes[::-1], failing * nodes)
        weight = (jnp.exp(hazards[0] - begun) * failing * weights).reshape(-1, *upper.shape)
        time = jax.vmap(constant.life)(jnp.where(weight > 0, at.reshape(weight.shape), 1.0))
        found = (weight > 0) & (time > 0) & jnp.isfinite(time)
        # Where no failure is expected, the hazards at the upper end decide.
        weight = jnp.where(found, weight, 1e-300)
        return lax.stop_gradient((jnp.where(found, time, upper), weight))

    def _still(self) -> "Competing":
        """Return this life with its point held constant under differentiation."""
        return Competing(
            self.structure, lax.stop_gradient(self._point), self.schedule, self._lifetime
        )


def _about_when(life: Lifetime, hazard: Array) -> Array:
    """Return the life at a cumulative hazard, or only the first scale if that takes a search."""
    if is_slow_to_invert(core_of(life.family)) or life.schedule.ramps is not None:
        return 1 / life.rates[0]
    return life.life(hazard)


def refuse_rough_hazards(structure: ModelStructure, schedule: Schedule, subject: str) -> None:
    """Raise an `InputError` unless the hazards jump at a few known times, as `log_share` needs."""
    if schedule.period is not None or schedule.long:
        found = f"no Cyclic profile, and at most {MOST_SHORT_STEPS} steps"
    elif any(has_threshold(cause.structure.distribution) for cause in structure.causes):
        found = "no Threshold"
    else:
        return
    raise InputError(
        f"{subject} needs the integral of a cause's hazard, which is taken between its jumps. That "
        f"allows {found}."
    )
