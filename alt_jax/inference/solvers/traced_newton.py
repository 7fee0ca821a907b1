"""The search of `Newton` under a JAX trace, where the host cannot pick out the lanes in doubt.

It makes the same searches in the same order. They are turns of one loop, in which the other lanes
are skipped, because each copy of the Newton iteration would take seconds to compile.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from alt_jax.engine.arrays import every
from alt_jax.engine.batching import InlineChunk
from alt_jax.engine.lanes import Lanes
from alt_jax.engine.tiles import choose
from alt_jax.inference.interface import Problem
from alt_jax.inference.screening import higher_unless_stalled
from alt_jax.inference.solvers import starts
from alt_jax.inference.solvers.newton import Climber
from alt_jax.numerics.newton import Maximum, NewtonState, Outcome


class _Searches(NamedTuple):
    """The state of the loop over starting points."""

    turn: Array
    wanted: Array  # the lanes that are searched in this turn
    best: Maximum
    resume: Lanes  # where the last search ended, or NaN if it found no maximum
    stranded: Array  # the first search could not leave its start


def maximise(problem: Problem, chunk: InlineChunk, sample: Any) -> Maximum:
    """Return each lane's highest maximum, from the guess and, if in doubt, from further starts.

    Turn 0 is the search from the guess. Two turns follow for each further start, one with some
    coordinates held and one with them released. The rest are scattered starts, for users' families.
    """
    screening, free = problem.screen(chunk, sample), problem.domain.free
    guess = problem.guess(screening.hints, jnp)
    further = problem.further_starts(screening.hints, jnp)
    first_far, trusted_variance = 1 + 2 * len(further), screening.trusted_variance
    if far := problem.far_starts(screening.hints, jnp):
        further += far
        trusted_variance = starts.with_far_starts(problem, trusted_variance, jnp)
    points = jnp.stack([guess, *(start.point for start in further)])
    holds = jnp.stack([np.zeros_like(free), *(start.held for start in further)])
    planned = 1 + 2 * len(further)
    climber = Climber.of_likelihood(problem, chunk, sample)
    in_use = jnp.arange(chunk.width) < chunk.used

    scatters = problem.is_users
    rounds = range(len(starts.SPREADS) if scatters else 0)
    scatter = [_scattering(problem, k) for k in rounds]
    per_round = jax.eval_shape(scatter[0], screening.hints).shape[0] if scatters else 1

    def start_of(turn: Array) -> Array:
        def planned_start() -> Array:
            return points[(turn + 1) // 2]

        def scattered_start() -> Array:
            number, place = divmod(turn - planned, per_round)
            return lax.switch(number, scatter, screening.hints)[place]

        if not scatters:
            return planned_start()
        return lax.cond(turn < planned, planned_start, scattered_start)

    def take_turn(search: _Searches) -> _Searches:
        turn, first = search.turn, search.turn == 0
        holding = (turn < planned) & (turn % 2 == 1)
        released = (turn < planned) & ~holding & ~first
        start = jnp.where(released & ~jnp.isnan(search.resume), search.resume, start_of(turn))
        moving = chunk.spread(free & ~(holding & holds[(turn + 1) // 2]))
        setting = start, ~search.wanted, trusted_variance
        found, doubt = climber.climb_all(moving, *setting)

        rival = choose(turn >= first_far, starts.only_if_converged(found, jnp), found)
        best = choose(released, problem.better(search.best, rival, jnp), search.best)
        best = choose(first, found, best)
        wanted = jnp.where(first, doubt, search.wanted)
        stranded = search.stranded
        if scatters:
            best = choose(turn >= planned, higher_unless_stalled(best, found, jnp), best)
            stranded = jnp.where(first, every(jnp.isclose(found.point, start, 1e-9)), stranded)
            new_round = (turn + 1 >= planned) & ((turn + 1 - planned) % per_round == 0)
            wanted &= ~new_round | (stranded & (best.outcome == Outcome.STALLED))
        resume = jnp.where(found.outcome <= Outcome.BOUNDARY, found.point, jnp.nan)
        return _Searches(turn + 1, wanted, best, resume, stranded)

    def goes_on(search: _Searches) -> Array:
        return (search.turn < planned + len(rounds) * per_round) & search.wanted.any()

    not_searched = NewtonState.starting_at(guess, jnp.ones_like(in_use)).result
    first = _Searches(
        jnp.array(0), in_use & ~screening.lacking, not_searched, guess, jnp.zeros_like(in_use)
    )
    return lax.while_loop(goes_on, take_turn, first).best


def _scattering(problem: Problem, number: int) -> Callable[[Any], Array]:
    """Return a function from the hints to the scattered starts of round `number`, stacked."""
    return lambda hints: jnp.stack(starts.scattered_starts(problem, hints, number, jnp))
