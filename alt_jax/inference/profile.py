"""Profile-likelihood intervals, for any target and many samples at once."""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax.inference.estimands import Estimands, Linearised, target_values
from alt_jax.inference.estimation import Estimates
from alt_jax.model.exposure import Schedule
from alt_jax.model.likelihood import Sample, expansion
from alt_jax.numerics.contour import farthest
from alt_jax.numerics.derivatives import Coordinates, expand
from alt_jax.numerics.elementary import total
from alt_jax.numerics.kernels import Shared, Tiling, run, take
from alt_jax.numerics.newton import Space


def _end(
    static: Any,
    schedule: Schedule,
    space: Space,
    numbers: Any,
    sample: Sample,
    signs: Array,
    *search: Array,
) -> Array:
    """`signs` is ±1 at the target whose end a lane seeks, and 0 at the others."""
    form, formulas = static

    def target(point: Coordinates) -> Array:
        return total(jnp.where(signs != 0, signs * target_values(formulas, numbers, point), 0.0))

    evaluate = expansion(form, schedule, sample)
    top, top_target, first_step, floor = search
    return farthest(
        evaluate, functools.partial(expand, target), top, top_target, first_step, floor, space
    )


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
    jobs = [(root, k) for root in z for k in range(targets)]

    def arguments(root: float, k: int) -> tuple[np.ndarray, ...]:
        signs = np.zeros((targets, size))
        signs[k] = np.sign(root)
        with np.errstate(divide="ignore", invalid="ignore"):
            wald_step = np.nan_to_num(root * near.influence[k] / near.error[k], posinf=0, neginf=0)
        # A target that no free parameter moves needs no search.
        floor = np.where(near.error[k] == 0, np.nan, top.value - root**2 / 2)
        return signs, top.point, signs[k] * near.value[k], wald_step, floor

    ends, together = [], max(tiling.width // size, 1)
    for first in range(0, len(jobs), together):
        group = [arguments(*job) for job in jobs[first : first + together]]
        copies = sample if len(group) == 1 else take(sample, np.tile(np.arange(size), len(group)))
        lanes = (np.concatenate(parts, axis=-1) for parts in zip(*group, strict=True))
        ends.append(run(_end, (space.form, estimands.formulas), tiling, *shared, copies, *lanes))
    found = np.sign(z)[:, None, None] * np.concatenate(ends).reshape(len(z), targets, size)
    return np.where(near.error == 0, near.value, found)
