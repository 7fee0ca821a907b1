"""The compiled searches for profile ends, with a lane for each end of each target and sample."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax.engine.arrays import total
from alt_jax.engine.lanes import Lanes, Points, Shared, join, take
from alt_jax.engine.threads import spans
from alt_jax.engine.tiles import Iterative, Part, if_any
from alt_jax.inference.interface import Likelihood
from alt_jax.inference.intervals.fitted import Fitted
from alt_jax.inference.targets.stacks import Formula, Stack
from alt_jax.numerics.barrier import Barrier, BarrierProblem, barrier_step
from alt_jax.numerics.contour import Approach, approach
from alt_jax.numerics.derivatives import Coordinates, Expansion, Quadratic, expand
from alt_jax.numerics.newton import Domain


class EndsToFind(NamedTuple):
    """A list of profile ends to find, each given by a signed root, a target and a sample."""

    root: np.ndarray  # the signed root of twice the drop in log-likelihood there
    target: np.ndarray
    sample: np.ndarray


class _Aim(NamedTuple):
    """The target that each lane maximises."""

    sign: Any
    slope: Any  # with the sign, if the target is linear, and otherwise 0
    stack: Lanes
    place: Lanes


def search(
    method: Iterative, fitted: Fitted, wanted: EndsToFind, given: tuple, first: tuple
) -> Any:
    """Run a search for each end, with its sample gathered on the device."""
    estimands, problem, results = fitted.estimands, fitted.estimands.problem, []
    (formulas, stacks, *places), sign = estimands.stacked, np.sign(wanted.root)
    aim = _Aim(sign, sign * estimands.weights[wanted.target].T, *take(places, wanted.target))
    for span in spans(len(wanted.root), fitted.chunk.tiling.width):
        part = slice(span.start, span.stop)
        chunk, sample = fitted.chunk.select(wanted.sample[part], fitted.sample)
        data = Shared(problem.numbers), sample, Shared(stacks), take(aim, part)
        arguments = data, (Shared(problem.domain), *take(given, part)), take(first, part)
        evaluator = _Evaluator(problem.likelihood, formulas)
        results.append(chunk.fetch(chunk.run(method, evaluator, *arguments)))
    return join(results)


@dataclass(frozen=True)
class _Evaluator:
    """The evaluator of the log-likelihood, and of each lane's target times its sign."""

    likelihood: Likelihood
    formulas: tuple[Formula, ...]

    def __call__(
        self, part: Part, numbers: Any, sample: Any, stacks: tuple[Stack, ...], aim: _Aim
    ) -> Callable[[Array], tuple[Quadratic, Quadratic]]:
        log_likelihood = self.likelihood.evaluator(part, numbers, sample)
        target = part(_target_expansion, self.formulas, stacks, aim)
        return lambda point: (log_likelihood(point), target(point))


def _target_expansion(
    formulas: tuple[Formula, ...], stacks: tuple[Stack, ...], aim: _Aim
) -> Expansion:
    def with_stack(number: int, point: Array, found: Quadratic) -> Quadratic:
        stack, ours = stacks[number], aim.stack == number

        def step(place: Array, found: Quadratic) -> Quadratic:
            def signed(u: Coordinates) -> Array:
                return aim.sign * formulas[number](stack.at(place), u)

            # A target may cost more than the likelihood, and a tile's lanes mostly share theirs.
            return if_any(ours & (aim.place == place), lambda _: expand(signed, point), found)

        first, last = jnp.where(ours, aim.place, stack.used), jnp.where(ours, aim.place, -1)
        return stack.loop(first.min(), last.max() + 1, step, found)

    def target(point: Array) -> Quadratic:
        flat = jnp.zeros((len(point), *point.shape))
        found = Quadratic(total(aim.slope * point), aim.slope, flat)
        for number in range(len(stacks)):
            found = with_stack(number, point, found)
        return found

    return target


quick_end = Iterative(approach, begin=Approach.starting_at)


@functools.partial(Iterative, begin=Barrier.starting_at)
def sure_end(
    state: Barrier,
    local: Quadratic,
    target: Quadratic,
    domain: Domain,
    goal: BarrierProblem,
    ceiling: Points | None,
) -> Barrier:
    return barrier_step(state, local, target, domain._replace(ceiling=ceiling), goal)
