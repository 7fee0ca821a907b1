"""A user's estimator that is any Python function from one data set to a dict of parameters."""

import functools
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from alt_jax.engine.chunks import Chunk
from alt_jax.engine.lanes import Lanes
from alt_jax.errors import InputError
from alt_jax.inference.estimates import RAISED, Estimates, no_search
from alt_jax.inference.interface import Origin, Problem
from alt_jax.inference.solvers.maximum_likelihood import values_at
from alt_jax.numerics.newton import Outcome

Function = Callable[[Any], Mapping[str, Any]]

_LONGEST_NOTE = 200


@dataclass(frozen=True)
class OneByOne:
    """A fitter that calls a user's function on each data set in turn.

    A sample for which the function raises, or gives no valid parameters, gets a note.
    """

    function: Function
    origin: Origin

    def estimate(
        self, problem: Problem, chunk: Chunk, sample: Any, start: Lanes | None
    ) -> Estimates:
        datasets = self.origin.datasets
        if datasets is None:
            datasets = problem.kind.samples(problem.model, self.origin.plan, chunk.fetch(sample))
        point, notes = (
            np.full((len(problem.names), chunk.used), np.nan),
            np.full(chunk.used, "", object),
        )
        for lane in range(chunk.used):
            data = datasets[lane]
            try:
                point[:, lane] = problem.to_point(params_from(self.function, problem, data))
            except Exception as error:
                notes[lane] = " ".join(f"{type(error).__name__}: {error}".split())[:_LONGEST_NOTE]
        at_bound = ((problem.nonnegative & problem.free)[:, None] & (point == 0)).any(axis=0)
        outcome = np.select([notes != "", at_bound], [RAISED, Outcome.BOUNDARY], Outcome.INTERIOR)
        found = no_search(point, np.full((len(point), *point.shape), np.nan), outcome)
        found = found._replace(value=values_at(problem, chunk, sample, found))
        failures = chunk.fetch(problem.screen(chunk, sample).failures)
        return Estimates(found, failures, np.zeros(chunk.used, bool), notes)


def params_from(function: Function, problem: Problem, data: Any) -> dict[str, float]:
    """Call the user's function and return its checked estimate, adding any fixed parameters."""
    with _lock(id(function)):
        result = function(data)
    params = problem.check(result, "the estimate", complete=False)
    for name, value in problem.fixed.items():
        if not np.isclose(params.setdefault(name, value), value, rtol=1e-9, atol=0):
            raise InputError(
                f"the estimate has {name}={params[name]:g}, which is fixed at {value:g}."
            )
    return problem.check(params, "the estimate")


@functools.lru_cache(maxsize=1024)
def _lock(_: int) -> Any:
    """Return the lock for the function with this id, which need not be thread-safe."""
    return threading.RLock()
