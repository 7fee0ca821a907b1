"""The mean life, or the mean of what remains of it, under a stress that changes."""

import jax.numpy as jnp
from jax import Array

from alt_jax.distributions.base import life_at_hazard
from alt_jax.distributions.means import mean_between, mean_beyond
from alt_jax.life.lifetime.base import Lifetime
from alt_jax.life.lifetime.exposure import Remaining, Rescaled
from alt_jax.numerics.quadrature import unit_rule

# The mean under a cyclic profile is integrated over this many cycles, and smoothed after them.
_EXACT_CYCLES = 48
# A survival probability of e⁻³⁰⁰ is negligible, and lives farther out might overflow.
_LAST_HAZARD = 300.0


def stepwise_mean(life: Lifetime | Remaining) -> Array:
    """Return ∫ life dF, in pieces between the change times, where the quantiles have kinks."""
    changes = life.kinks
    if not len(changes):
        return mean_beyond(life.life, jnp.zeros(1))
    if isinstance(life, Remaining):
        changes = jnp.maximum(changes - life.age, 0.0)
    ends = _hazard(life.log_survival(changes))
    reached = jnp.concatenate([jnp.zeros_like(ends[:1]), ends[:-1]])
    before = mean_between(life.life, reached, ends).sum(axis=0)
    return before + mean_beyond(life.life, ends[-1], before)


def _hazard(log_survival: Array) -> Array:
    """Return −ln S, up to a limit that also replaces a user's NaN past the end of the support."""
    return jnp.where(-log_survival < _LAST_HAZARD, -log_survival, _LAST_HAZARD)


def cyclic_mean(whole: Rescaled | Remaining) -> Array:
    """Return ∫ S dt, by quadrature over the first cycles and the midpoint rule for the rest."""
    life = whole.whole if isinstance(whole, Remaining) else whole
    assert isinstance(life, Rescaled)
    schedule, family = life.schedule, life.family
    nodes, unit_weights = (x[:, None] for x in unit_rule(0.2))
    period, each = schedule.period, life.per_cycle()
    past = into = used = jnp.zeros((1, 1))
    if isinstance(whole, Remaining):
        past = jnp.floor(whole.age / period)
        into, used = jnp.maximum(whole.age - past * period, 0.0), whole.hazard

    def rule(since: Array) -> tuple[Array, Array]:
        """Return the exposures and weights of a quadrature over the rest of a cycle."""
        gone = schedule.durations(since)
        lengths = schedule.durations(period) - gone
        times = (schedule.start + gone + lengths * nodes).reshape(-1, 1)
        return life.exposure(times), (lengths * unit_weights).reshape(-1, 1)

    (exposures, weights), (first_exposures, first_weights) = rule(jnp.zeros((1, 1))), rule(into)
    cycle = jnp.arange(_EXACT_CYCLES)[:, None, None]
    ages = (past + cycle) * each + jnp.where(cycle == 0, first_exposures, exposures)
    log_survival = family.log_survival(ages, **life.params) + used
    # A user's ln S may be NaN past the end of its support. A NaN before any valid age stays NaN.
    begun = jnp.where(jnp.isnan(log_survival), jnp.inf, ages).min((0, 1))
    hazards = jnp.where(ages < begun, jnp.nan, _hazard(log_survival))
    early = (jnp.where(cycle == 0, first_weights, weights) * jnp.exp(-hazards)).sum((0, 1))

    middle = (weights * exposures).sum(axis=0) / period
    age = ((past + _EXACT_CYCLES - 0.5) * each + middle)[0]
    hazard = _hazard(family.log_survival(age, **life.params) + used).reshape(-1)
    pace = period / each

    def exposure_at(more: Array) -> Array:
        return life_at_hazard(family, more + used, **life.params)

    beyond = mean_beyond(exposure_at, hazard, early / pace)
    return early + pace * (beyond - age * jnp.exp(-hazard))
