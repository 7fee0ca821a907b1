"""The guessed truths at which plans are judged."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from alt_jax.errors import InputError
from alt_jax.inference.parametrization import Parametrization


def named_guesses(truth: Any) -> dict[Any, Any]:
    """Return the guessed truths by name, from a dict or list. A lone truth has the name None."""
    if isinstance(truth, list | tuple) and truth:
        return dict(enumerate(truth))
    several = isinstance(truth, Mapping) and all(hasattr(x, "keys") for x in truth.values())
    return dict(truth) if several and truth else {None: truth}


def checked_guess(problem: Parametrization, truth: Any, role: str) -> dict[str, float]:
    """Return a guess with the fixed parameters added. Raise if no plan can be judged at it."""
    truth = problem.check(problem.fixed | problem.check(truth, role, complete=False), role)
    if not problem.free.any():
        raise InputError("Every parameter is fixed, so there is nothing to plan for.")
    on_bound = problem.on_bound(problem.to_point(truth)[:, None], np.ones(1))[:, 0]
    for key, bounded in zip(problem.names, on_bound, strict=True):
        if problem.fixed.get(key, truth[key]) != truth[key]:
            raise InputError(
                f"{key} is fixed at {problem.fixed[key]:g} but is {truth[key]:g} in {role}. "
                "Give one value, or use study() to see what a wrong one does."
            )
        if bounded:
            raise InputError(
                f"{role}[{key!r}] is {truth[key]:g}, the edge of its range, where estimates "
                "are not normal in samples of any size. Give a value inside it, or "
                f"fixed={{{key!r}: {truth[key]:g}}}."
            )
    return truth
