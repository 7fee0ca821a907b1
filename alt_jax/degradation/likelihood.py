"""The log-likelihood of readings: a sum over units, each of which has its own exposure."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from alt_jax.degradation.layout import Grid, Sample, grid_of
from alt_jax.degradation.processes.base import Mechanism, Params, Units
from alt_jax.engine.arrays import total
from alt_jax.engine.chunks import bucket
from alt_jax.engine.lanes import Lanes, count_lanes
from alt_jax.engine.tiles import for_accelerator
from alt_jax.inference.interface import Likelihood
from alt_jax.life.lifetime.base import ModelStructure
from alt_jax.life.lifetime.exposure import Rescaled
from alt_jax.numerics.derivatives import (
    Coordinates,
    Expansion,
    Quadratic,
    unpack,
    weighted,
    weighted_sums,
    zero_sums,
)
from alt_jax.numerics.elementary import log
from alt_jax.stress.schedule import Schedule

# A block of units holds about this many numbers of each array, so that it stays in the cache.
_BLOCK = 512


class Numbers(NamedTuple):
    """The arrays that all samples share."""

    schedule: Schedule
    origin: np.float64
    distance: np.float64

    @property
    def long(self) -> bool:
        return self.schedule.long


@dataclass(frozen=True)
class WearLikelihood(Likelihood):
    """The log-likelihood of a degradation test. The link's coefficients are the last coordinates.

    Attributes:
        clock: the structure of a life test with the same link, which gives the exposure.
        logged: whether the sample holds logarithms, so that the readings need a Jacobian.
    """

    mechanism: Mechanism
    clock: ModelStructure
    logged: bool

    def at(self, numbers: Numbers, sample: Sample, point: Coordinates) -> tuple[Params, Units]:
        """Return the process's parameters at a point, and the units with their exposures there."""
        own = len(self.mechanism.parameters)
        return self.mechanism.params(point[:own]), self.units(numbers, sample, point[own:])

    def units(self, numbers: Numbers, sample: Sample, coefficients: Coordinates) -> Units:
        grid = grid_of(sample)
        time, present, *values = (
            None if x is None else jnp.swapaxes(x, 0, 1) for x in (*grid[:2], *sample[1:])
        )
        assert time is not None and present is not None
        # A unit that is read at time 0 has only that reading, so any time of the test serves.
        log_exposure = self._log_exposure(numbers, grid, jnp.maximum(time, 1e-100), coefficients)
        return Units(time, present, log_exposure, jnp.asarray(numbers.distance), *values)

    def _log_exposure(
        self, numbers: Numbers, grid: Grid, time: Array, coefficients: Coordinates
    ) -> Array:
        if numbers.schedule.constant:
            return log(time) + self.clock_of(numbers, grid.profile, coefficients).log_rates[0]
        clock = self.clock_of(numbers, jnp.tile(grid.profile, (len(time), 1)), coefficients)
        exposure = clock.exposure(time.reshape(-1, time.shape[-1]))
        return log(exposure).reshape(*time.shape[:2], -1)

    def clock_of(self, numbers: Numbers, profile: Lanes, coefficients: Coordinates) -> Rescaled:
        """Return the life of scale 1 under each profile, which maps time to exposure and back."""
        return Rescaled(self.clock, coefficients, numbers.schedule.select(profile))

    def _terms(self, numbers: Numbers, sample: Sample, point: Coordinates) -> Array:
        """Return each unit's log-likelihood."""
        params, units = self.at(numbers, sample, point)
        terms = self.mechanism.log_likelihood(params, units)
        if not self.logged:
            return terms
        exact = True if units.exact is None else units.exact
        return terms - units.summed(exact * (units.levels + numbers.origin))

    def log_likelihood(self, numbers: Numbers, sample: Sample, point: Coordinates) -> Array:
        return (grid_of(sample).count * self._terms(numbers, sample, point)).sum(axis=0)

    def value(self, numbers: Numbers, sample: Sample, point: Array) -> Array:
        def of_block(block: Sample) -> Array:
            return total(weighted(block.grid.count, self._terms(numbers, block, tuple(point))))

        return _over_blocks(of_block, sample, jnp.zeros_like(point[0]), point.shape[-1])

    def expansion(self, numbers: Numbers, sample: Sample) -> Expansion:
        def evaluate(point: Array) -> Quadratic:
            def of_block(block: Sample) -> list[Array]:
                count = block.grid.count
                return weighted_sums(lambda u: self._terms(numbers, block, u), count, point)

            sums = _over_blocks(of_block, sample, zero_sums(point), point.shape[-1])
            return unpack(sums, len(point))

        return evaluate

    def rows(self, sample: Sample) -> int:
        units, readings, _ = grid_of(sample).time.shape
        return units * (readings + self.mechanism.work)

    def informative(self, sample: Sample) -> Lanes:
        return np.broadcast_to(np.sum(grid_of(sample).count, axis=0), count_lanes(sample))


def _over_blocks(function: Callable[[Sample], Any], sample: Sample, zero: Any, lanes: int) -> Any:
    """Return the sum of a function over blocks of the sample's units."""
    units, readings, _ = sample.grid.time.shape
    height = math.gcd(units, bucket(_BLOCK // (readings * lanes)))
    if height == units or for_accelerator():
        return function(sample)

    def add(k: Array, sums: Any) -> Any:
        block = jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, k * height, height), sample)
        return jax.tree.map(jnp.add, sums, function(block))

    return lax.fori_loop(0, units // height, add, zero)
