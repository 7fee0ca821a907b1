"""Targets that differ only in their numbers, stacked so that they share their compiled code.

A curve of 200 quantiles is then one formula in a loop, and not 200 copies of it.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array, lax

from alt_jax.engine.chunks import bucket
from alt_jax.numerics.derivatives import Coordinates

# The first argument is the target's numbers: a tree of arrays that all lanes share.
Formula = Callable[[Any, Coordinates], Array]


class Stack(NamedTuple):
    """The numbers of targets that share a formula, on a last axis that is padded."""

    numbers: Any
    targets: np.ndarray  # the position of each among all targets
    used: np.int32

    def at(self, place: Array | int) -> Any:
        """Return the numbers of the target at that place in the stack."""
        return jax.tree.map(lambda x: lax.dynamic_index_in_dim(x, place, -1, False), self.numbers)

    def loop(
        self, first: Array | int, stop: Any, step: Callable[[Any, Any], Any], state: Any
    ) -> Any:
        """Apply `step(place, state)` from `first` up to `stop`, or just once in a stack of one."""
        return step(0, state) if len(self.targets) == 1 else lax.fori_loop(first, stop, step, state)


class Stacks(NamedTuple):
    """Targets grouped by their formula. Those that are linear in the coordinates need none."""

    formulas: tuple[Formula, ...]
    stacks: tuple[Stack, ...]
    stack_of: np.ndarray  # for each target, or −1 if it is linear
    place_of: np.ndarray

    @classmethod
    def of(cls, formulas: Sequence[Formula | None], numbers: Sequence[Any]) -> "Stacks":
        members: dict[Any, list[int]] = {}
        for k, (formula, given) in enumerate(zip(formulas, numbers, strict=True)):
            if formula is not None:
                leaves, structure = jax.tree.flatten(given)
                members.setdefault((formula, structure, *map(np.shape, leaves)), []).append(k)
        stack_of, place_of = np.full((2, len(formulas)), -1, np.int32)
        stacks = []
        for number, targets in enumerate(members.values()):
            stack_of[targets], place_of[targets] = number, range(len(targets))
            padded = targets + targets[-1:] * (bucket(len(targets)) - len(targets))
            joined = jax.tree.map(lambda *x: np.stack(x, axis=-1), *(numbers[k] for k in padded))
            stacks.append(Stack(joined, np.array(padded, np.int32), np.int32(len(targets))))
        return cls(tuple(key[0] for key in members), tuple(stacks), stack_of, place_of)


def fill_in(
    compute: Callable[[Formula, Any], Any],
    formulas: tuple[Formula, ...],
    stacks: tuple[Stack, ...],
    results: Any,
) -> Any:
    """Return `results`, whose first axes run over all targets, with the stacked ones computed."""
    for formula, stack in zip(formulas, stacks, strict=True):

        def step(place: Any, results: Any, formula: Formula = formula, stack: Stack = stack) -> Any:
            row = lax.dynamic_index_in_dim(stack.targets, place, keepdims=False)
            new = compute(formula, stack.at(place))
            return jax.tree.map(
                lambda x, y: lax.dynamic_update_index_in_dim(x, y, row, 0), results, new
            )

        results = stack.loop(0, stack.used, step, results)
    return results
