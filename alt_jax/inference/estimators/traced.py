"""`Newton` under a trace, where the host cannot pick out the lanes that are in doubt.

It makes the same climbs in the same order. They are turns of one loop, in which the other lanes are
skipped, because each copy of the climb would take seconds to compile.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from alt_jax.engine.arrays import every
from alt_jax.engine.batching import InlineChunk
from alt_jax.engine.tiles import choose
from alt_jax.inference.estimators import starts
from alt_jax.inference.estimators.climbing import Climber
from alt_jax.inference.estimators.tally import count_failures
from alt_jax.model.model import is_users
from alt_jax.model.parametrization import Parametrization
from alt_jax.model.sample import Sample
from alt_jax.numerics.newton import Climb, Maximum, Outcome


class _Search(NamedTuple):
    turn: Array
    wanted: Array  # the lanes that climb in this turn
    best: Maximum
    resume: Array  # where the last climb ended, or NaN if it found no maximum
    stranded: Array  # the first climb could not leave its start


def maximise(parametrization: Parametrization, chunk: InlineChunk, sample: Sample) -> Maximum:
    """Turn 0 is the first climb. Two turns follow for each further start, one with some coordinates
    held and one with them released. The rest are scattered starts, for users' families.
    """
    tally, free = count_failures(parametrization, chunk, sample), parametrization.space.free
    guess = parametrization.guess(tally.life, jnp)
    further = starts.further_starts(parametrization, tally.life, tally.hints, jnp)
    points = jnp.stack([guess, *(start.point for start in further)])
    holds = jnp.stack([np.zeros_like(free), *(start.held for start in further)])
    planned = 1 + 2 * len(further)
    climber = Climber.of_likelihood(parametrization, chunk, sample)
    real = jnp.arange(chunk.width) < chunk.used

    scatters = is_users(parametrization.model)
    rounds = range(len(starts.SPREADS) if scatters else 0)
    scatter = [_scattering(parametrization, k) for k in rounds]
    each = jax.eval_shape(scatter[0], tally.life).shape[0] if scatters else 1

    def start_of(turn: Array) -> Array:
        def planned_start() -> Array:
            return points[(turn + 1) // 2]

        def scattered_start() -> Array:
            number, place = divmod(turn - planned, each)
            return lax.switch(number, scatter, tally.life)[place]

        if not scatters:
            return planned_start()
        return lax.cond(turn < planned, planned_start, scattered_start)

    def take_turn(search: _Search) -> _Search:
        turn, first = search.turn, search.turn == 0
        holding = (turn < planned) & (turn % 2 == 1)
        released = (turn < planned) & ~holding & ~first
        start = jnp.where(released & ~jnp.isnan(search.resume), search.resume, start_of(turn))
        moving = chunk.spread(free & ~(holding & holds[(turn + 1) // 2]))
        setting = start, ~search.wanted, tally.sure_variance
        found, doubt = climber.climb_all(moving, *setting)

        best = choose(
            released, starts.judge_for(parametrization)(search.best, found, jnp), search.best
        )
        best = choose(first, found, best)
        wanted = jnp.where(first, doubt, search.wanted)
        stranded = search.stranded
        if scatters:
            best = choose(turn >= planned, starts.higher_unless_stalled(best, found, jnp), best)
            stranded = jnp.where(first, every(jnp.isclose(found.point, start, 1e-9)), stranded)
            new_round = (turn + 1 >= planned) & ((turn + 1 - planned) % each == 0)
            wanted &= ~new_round | (stranded & (best.outcome == Outcome.STALLED))
        resume = jnp.where(found.outcome <= Outcome.BOUNDARY, found.point, jnp.nan)
        return _Search(turn + 1, wanted, best, resume, stranded)

    def goes_on(search: _Search) -> Array:
        return (search.turn < planned + len(rounds) * each) & search.wanted.any()

    unclimbed = Climb.starting_at(guess, jnp.ones_like(real)).result
    first = _Search(jnp.array(0), real & ~tally.lacking, unclimbed, guess, jnp.zeros_like(real))
    return lax.while_loop(goes_on, take_turn, first).best


def _scattering(parametrization: Parametrization, number: int) -> Callable[[Array], Array]:
    return lambda life: jnp.stack(starts.scattered_starts(parametrization, life, number, jnp))
