"""Profile-likelihood intervals, for any target and many samples at once."""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax.inference.estimands import Estimands, Linearised, target_values
from alt_jax.inference.estimation import Estimates
from alt_jax.model.exposure import Schedule
from alt_jax.model.likelihood import expansion
from alt_jax.model.sample import Sample
from alt_jax.numerics.arrays import total
from alt_jax.numerics.contour import Search, approach
from alt_jax.numerics.derivatives import Coordinates, expand
from alt_jax.numerics.kernels import Tiling, run
from alt_jax.numerics.lanes import Shared, side_by_side
from alt_jax.numerics.newton import FIRST_REACH, Space
from alt_jax.numerics.tiles import Iterative


@functools.partial(Iterative, begin=Search.starting_at)
def _end(
    static: Any, schedule: Schedule, space: Space, numbers: Any, sample: Sample, signs: Array
) -> Any:
    """`signs` is ±1 at the target whose end a lane seeks, and 0 at the others."""
    form, formulas = static

    def target(point: Coordinates) -> Array:
        return total(jnp.where(signs != 0, signs * target_values(formulas, numbers, point), 0.0))

    evaluate = expansion(form, schedule, sample)
    return functools.partial(approach, evaluate, functools.partial(expand, target), space)


def profile_ends(
    estimands: Estimands,
    sample: Sample,
    estimates: Estimates,
    near: Linearised,
    z: np.ndarray,
    tiling: Tiling,
) -> np.ndarray:
    """Where the signed root of twice the drop in log-likelihood equals each nonzero `z`.

    The shape is (len(z), targets, samples), on each target's computing scale. An end that is never
    reached is infinite, and one that could not be found is NaN.
    """
    space, top = estimands.parametrization, estimates.maximum
    shared = tuple(map(Shared, (space.schedule, space.space, estimands.numbers)))
    size, targets = len(top.value), len(estimands.names)

    def job(root: float, k: int) -> tuple[np.ndarray, Any]:
        signs = np.zeros((targets, size))
        signs[k] = np.sign(root)
        # Start at Wald's end, if that is near and within bounds.
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            step = root * near.influence[k] / near.error[k]
            length = np.abs(step * space.space.logarithmic).max(axis=0)
            trial = top.point + np.nan_to_num(step * np.minimum(1, FIRST_REACH / length))
        trial[space.nonnegative] = np.maximum(trial, top.point / 10)[space.nonnegative]
        # A target that no free parameter moves needs no search.
        floor = np.where(near.error[k] == 0, np.nan, top.value - root**2 / 2)
        return signs, (top.point, signs[k] * near.value[k], floor, trial)

    ends = [
        run(_end, (space.form, estimands.formulas), tiling, *shared, *arguments)
        for arguments in side_by_side(
            sample, [job(root, k) for root in z for k in range(targets)], tiling.width
        )
    ]
    found = np.sign(z)[:, None, None] * np.concatenate(ends).reshape(len(z), targets, size)
    return np.where(near.error == 0, near.value, found)
