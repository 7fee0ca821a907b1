"""A user's estimator that is any Python function from a `Data` to a dict of parameters."""

import functools
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from alt_jax.engine.chunks import Chunk
from alt_jax.engine.lanes import Lanes
from alt_jax.errors import InputError
from alt_jax.experiment.data import Data
from alt_jax.experiment.plan import Plan
from alt_jax.experiment.simulation import Samples
from alt_jax.inference.estimators.base import RAISED, Estimates, Origin, no_search
from alt_jax.inference.estimators.objectives import log_likelihoods
from alt_jax.inference.estimators.tally import count_failures
from alt_jax.model.model import causes_of
from alt_jax.model.parametrization import Parametrization
from alt_jax.model.sample import Sample
from alt_jax.numerics.newton import Outcome

Function = Callable[[Data], Mapping[str, Any]]

_LONGEST_NOTE = 200


@dataclass(frozen=True)
class OneByOne:
    """A sample for which the function raises, or gives no valid parameters, gets a note."""

    function: Function
    origin: Origin

    def estimate(
        self, parametrization: Parametrization, chunk: Chunk, sample: Sample, start: Lanes | None
    ) -> Estimates:
        space, origin = parametrization, self.origin
        datasets: Any = origin
        if isinstance(origin, Plan):
            datasets = Samples(origin, chunk.fetch(sample), causes_of(space.model))
        point, notes = (
            np.full((len(space.names), chunk.used), np.nan),
            np.full(chunk.used, "", object),
        )
        for lane in range(chunk.used):
            data = datasets[lane]
            try:
                point[:, lane] = space.to_point(params_from(self.function, space, data))
            except Exception as error:
                notes[lane] = " ".join(f"{type(error).__name__}: {error}".split())[:_LONGEST_NOTE]
        at_bound = ((space.nonnegative & space.free)[:, None] & (point == 0)).any(axis=0)
        outcome = np.select([notes != "", at_bound], [RAISED, Outcome.BOUNDARY], Outcome.INTERIOR)
        found = no_search(point, np.full((len(point), *point.shape), np.nan), outcome)
        found = found._replace(value=log_likelihoods(space, chunk, sample, found))
        failures = chunk.fetch(count_failures(space, chunk, sample).failures)
        return Estimates(found, failures, np.zeros(chunk.used, bool), notes)


def params_from(function: Function, space: Parametrization, data: Data) -> dict[str, float]:
    """The function may leave out the parameters that are fixed."""
    with _lock(id(function)):
        result = function(data)
    params = space.check(result, "the estimate", complete=False)
    for name, value in space.fixed.items():
        if not np.isclose(params.setdefault(name, value), value, rtol=1e-9, atol=0):
            raise InputError(
                f"the estimate has {name}={params[name]:g}, which is fixed at {value:g}."
            )
    return space.check(params, "the estimate")


@functools.lru_cache(maxsize=1024)
def _lock(_: int) -> Any:
    """Our threads take turns, since the function need not be safe for them."""
    return threading.RLock()
