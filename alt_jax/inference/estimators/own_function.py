"""A user's estimator that needs no search of ours: any Python function, or a closed form in JAX.

Either gives a dict: of all the free parameters, or in a study of some of its targets.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax import validation
from alt_jax.engine.chunks import Chunk
from alt_jax.engine.lanes import Lanes
from alt_jax.errors import InputError
from alt_jax.inference import users_code
from alt_jax.inference.estimates import RAISED, Estimates, no_search
from alt_jax.inference.estimator import Estimator
from alt_jax.inference.interface import Origin, Problem
from alt_jax.inference.solvers.maximum_likelihood import values_at
from alt_jax.numerics.newton import Outcome

Function = Callable[[Any], Mapping[str, Any]]


@dataclass(frozen=True)
class OneByOne:
    """A fitter that calls a user's function on each data set in turn.

    A sample for which the function raises, or gives no valid estimate, gets a note.
    """

    function: Function
    origin: Origin
    targets: Sequence[str] = ()

    def estimate(
        self, problem: Problem, chunk: Chunk, sample: Any, start: Lanes | None
    ) -> Estimates:
        datasets = users_code.datasets_of(problem, chunk, sample, self.origin)
        point, by_name, notes = _blank(problem, self.targets, chunk.used)
        for lane in range(chunk.used):
            data = datasets[lane]
            try:
                found = estimate_from(self.function, problem, data, self.targets)
                if _are_targets(found, problem, self.targets):
                    by_name[:, lane] = [found.get(name, np.nan) for name in self.targets]
                else:
                    point[:, lane] = problem.to_point(found)
            except Exception as error:
                notes[lane] = users_code.note_on(error)
        return _as_estimates(problem, chunk, sample, point, by_name, notes)


def estimate_from(
    function: Function, problem: Problem, data: Any, targets: Sequence[str]
) -> dict[str, float]:
    """Call the user's function, and return its checked targets or else all the parameters."""
    result = users_code.call(function, data)
    if hasattr(result, "keys") and _are_targets(dict(result), problem, targets):
        return {k: validation.number(x, f"the estimate[{k!r}]") for k, x in dict(result).items()}
    params = problem.check(result, "the estimate", complete=False)
    for name, value in problem.fixed.items():
        if not np.isclose(params.setdefault(name, value), value, rtol=1e-9, atol=0):
            raise InputError(
                f"the estimate has {name}={params[name]:g}, which is fixed at {value:g}."
            )
    return problem.check(params, "the estimate")


def _are_targets(given: Mapping[str, Any], problem: Problem, targets: Sequence[str]) -> bool:
    """Return whether an estimate names only targets, and is not the whole set of parameters."""
    whole = {*given, *problem.fixed} == {*problem.names}
    return bool(given) and not whole and given.keys() <= {*targets}


class ClosedForm:
    """A fitter that maps the `estimate` of a user's `Estimator` over all samples at once."""

    def __init__(self, estimator: Estimator, origin: Origin, targets: Sequence[str] = ()) -> None:
        self._estimator, self._targets = estimator, targets
        self._name = f"{type(estimator).__name__}.estimate"
        self._mapped = users_code.Mapped(self._name, self._of_one, origin)

    def _of_one(self, sample: Any) -> dict[str, Array]:
        given = self._estimator.estimate(sample)
        if not isinstance(given, Mapping) or not given or any(map(jnp.ndim, given.values())):
            raise InputError(
                f"{self._name} must return a dict from parameters or targets to single numbers, "
                f"not {given!r:.80}."
            )
        return {name: jnp.asarray(value, float) for name, value in given.items()}

    def estimate(
        self, problem: Problem, chunk: Chunk, sample: Any, start: Lanes | None
    ) -> Estimates:
        given = self._mapped(problem, chunk, sample)
        point, by_name, notes = _blank(problem, self._targets, chunk.used)
        if _are_targets(given, problem, self._targets):
            valid = {name: np.isfinite(values) for name, values in given.items()}
            by_name[list(map(self._targets.index, given))] = list(given.values())
        else:
            valid = {name: problem.admits(name, x) for name, x in self._checked(given, problem)}
            with np.errstate(all="ignore"):
                point[:] = problem.to_point(given | problem.fixed)
        for name, each in valid.items():
            notes[~each] = f"{self._name} gave a value of {name!r} that it cannot have."
        return _as_estimates(problem, chunk, sample, point, by_name, notes)

    def _checked(self, given: dict[str, Any], problem: Problem) -> Any:
        """Return the items of an estimate, or raise unless it has just the parameters."""
        for name in given:
            known = dict.fromkeys([*problem.names, *self._targets])
            validation.one_of(name, known, f"parameter or target in {self._name}:")
        if {*given, *problem.fixed} != {*problem.names}:
            free = ", ".join(name for name in problem.names if name not in problem.fixed)
            raise InputError(
                f"{self._name} gives {', '.join(given)}. It must give the parameters {free} and "
                "nothing else, or in a study only targets."
            )
        return given.items()


def _blank(problem: Problem, targets: Sequence[str], size: int) -> tuple[np.ndarray, ...]:
    """Return arrays for the points, the targets given by name, and the notes of so many samples."""
    point, by_name = (np.full((len(names), size), np.nan) for names in (problem.names, targets))
    return point, by_name, np.full(size, "", object)


def _as_estimates(
    problem: Problem,
    chunk: Chunk,
    sample: Any,
    point: np.ndarray,
    by_name: np.ndarray,
    notes: np.ndarray,
) -> Estimates:
    raised = notes != ""
    point[:, raised] = by_name[:, raised] = np.nan
    at_bound = ((problem.nonnegative & problem.free)[:, None] & (point == 0)).any(axis=0)
    # Targets alone are no point from which to resample, so to all else they are a failed search.
    cases = [raised, np.isnan(point[0]), at_bound], [RAISED, Outcome.STALLED, Outcome.BOUNDARY]
    outcome = np.select(*cases, Outcome.INTERIOR)
    found = no_search(point, np.full((len(point), *point.shape), np.nan), outcome)
    found = found._replace(value=values_at(problem, chunk, sample, found))
    failures = chunk.fetch(problem.screen(chunk, sample).failures)
    doubtful = np.zeros(chunk.used, bool)
    return Estimates(found, failures, doubtful, notes, by_name if len(by_name) else None)
