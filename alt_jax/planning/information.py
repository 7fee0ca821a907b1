"""The expected Fisher information of a plan, and the covariance that it promises."""

import copy
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from alt_jax.engine.chunks import Tiling
from alt_jax.errors import InputError
from alt_jax.experiment.plan import Plan
from alt_jax.experiment.simulation import parametrize
from alt_jax.inference.intervals.notes import noted
from alt_jax.inference.targets.estimands import Estimands, Targets
from alt_jax.inference.targets.scales import Values
from alt_jax.model.model import AnyModel
from alt_jax.planning.group_information import follow
from alt_jax.planning.levels import Levels, label
from alt_jax.planning.simulated import covariance_draws, needs_simulation, simulate_groups

# Information scaled to a unit diagonal is singular, to rounding, if an eigenvalue is below this.
_SINGULAR = 1e-11

Fixed = Mapping[str, float] | None


def named_guesses(truth: Any) -> dict[Any, Any]:
    """Several truths by name, from a dict or list of them. A lone truth has the name None."""
    if isinstance(truth, list | tuple) and truth:
        return dict(enumerate(truth))
    several = isinstance(truth, Mapping) and all(hasattr(x, "keys") for x in truth.values())
    return dict(truth) if several and truth else {None: truth}


class Expectation(NamedTuple):
    """What each group of a plan is expected to give under each guess."""

    information: np.ndarray  # (guesses, groups, coordinates, coordinates)
    failures: np.ndarray  # (guesses, groups, levels)


class Planner:
    """A model at guessed truths. It judges any variant of `plan` in that plan's coordinates."""

    def __init__(
        self, model: AnyModel, plan: Plan, guesses: Mapping[Any, Any], fixed: Fixed = None
    ) -> None:
        self.plan, self.space = plan, parametrize(model, plan, fixed)
        self.space.refuse_unidentified()
        if self.space.thresholds.any():
            raise InputError(
                "The estimate of a threshold is often far from normal in samples of any size, so "
                "its expected information is no guide. Hold it with fixed=, or use study()."
            )
        self.levels, self.simulated = Levels(plan), needs_simulation(self.space, plan)
        truths = [self._checked(*guess) for guess in guesses.items()]
        self.points = np.column_stack([self.space.to_point(truth) for truth in truths])

    def at(self, points: np.ndarray) -> "Planner":
        other = copy.copy(self)
        other.points = points
        return other

    def expect(self, plan: Plan) -> Expectation:
        if self.simulated:
            tests = [x for point in self.points.T for x in simulate_groups(self.space, plan, point)]
            pairs = [(x.expected_information, x.failures.mean(axis=1)) for x in tests]
        else:
            courses = follow(self.space, plan, self.points)
            pairs = [(course.information, course.failures.sum(axis=0)) for course in courses]
        shape, size = (self.points.shape[1], len(plan.groups)), len(self.points)
        information, by_step = zip(*pairs, strict=True)
        return Expectation(
            np.reshape(information, (*shape, size, size)),
            np.einsum("tgs,gsl->tgl", np.reshape(by_step, (*shape, -1)), self.levels.member),
        )

    def noise(self, plan: Plan) -> np.ndarray:
        """`covariance_draws` of a simulated plan, under the first guess."""
        tests = simulate_groups(self.space, plan, self.points[:, 0])
        return covariance_draws(tests, self.covariance(plan)[0])

    def invert(self, information: np.ndarray) -> np.ndarray | None:
        """Covariances (guesses, coordinates, coordinates), or None if any does not exist."""
        free = np.ix_(np.arange(len(information)), self.space.free, self.space.free)
        values, vectors = self._spectrum(information[free])
        if not (values > _SINGULAR).all():
            return None
        covariance = np.zeros(information.shape)
        covariance[free] = (vectors / values[:, None]) @ vectors.swapaxes(1, 2)
        return covariance

    def covariance(self, plan: Plan) -> np.ndarray:
        """As `invert`, but a plan that cannot identify the model is refused with the reason."""
        information, failures = (x.sum(axis=1) for x in self.expect(plan))
        covariance = self.invert(information)
        if covariance is not None:
            return covariance
        least = failures.min(axis=0)
        if empty := [label(x) for x, n in zip(self.levels.all, least, strict=True) if n < 1e-6]:
            reason = (
                f"no failure is expected at stress {', '.join(empty)}. Check the truth, and that "
                "units are still on test at that stress and stay long enough to fail"
            )
        else:
            reason = (
                "its data would fit many parameter values equally well. Add inspection times or "
                "stress levels, or hold a parameter with fixed="
            )
        raise InputError(f"The plan cannot identify {', '.join(self._estimated)}: {reason}.")

    def linearise(self, targets: Targets) -> tuple[tuple[str, ...], list[Values], np.ndarray]:
        """Names, values by guess, and gradients of shape (guesses, targets, coordinates)."""
        estimands, (size, guesses) = Estimands(self.space, targets), self.points.shape
        # With a unit covariance, the influence of the coordinates is the gradient.
        unit = np.eye(size)[..., None].repeat(guesses, axis=-1)
        near = estimands.linearise(self.points, unit, Tiling.few(1))
        for name, value, slope in zip(estimands.names, near.value, near.influence, strict=True):
            if not np.isfinite(value + slope).all():
                raise InputError(f"The target {name!r} or its slope is not finite at the truth.")
        return estimands.names, estimands.values(near), near.influence.transpose(2, 0, 1)

    @property
    def _estimated(self) -> list[str]:
        return [name for name in self.space.names if name not in self.space.fixed]

    @staticmethod
    def _spectrum(information: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        size = np.sqrt(np.maximum(np.einsum("tii->ti", information), 1e-280))[..., None]
        values, vectors = np.linalg.eigh(information / size / size.swapaxes(1, 2))
        return values, vectors / size

    def _checked(self, name: Any, truth: Any) -> dict[str, float]:
        space, role = self.space, "truth" if name is None else f"truth[{name!r}]"
        truth = space.check(space.fixed | space.check(truth, role, complete=False), role)
        if not self._estimated:
            raise InputError("Every parameter is fixed, so there is nothing to plan for.")
        on_bound = space.on_bound(space.to_point(truth)[:, None], np.ones(1))[:, 0]
        for key, bounded in zip(space.names, on_bound, strict=True):
            if space.fixed.get(key, truth[key]) != truth[key]:
                raise InputError(
                    f"{key} is fixed at {space.fixed[key]:g} but is {truth[key]:g} in {role}. "
                    "Give one value, or use study() to see what a wrong one does."
                )
            if bounded:
                raise InputError(
                    f"{role}[{key!r}] is {truth[key]:g}, the edge of its range, where estimates "
                    "are not normal in samples of any size. Give a value inside it, or "
                    f"fixed={{{key!r}: {truth[key]:g}}}."
                )
        return truth


def with_errors(
    values: list[Values], gradients: np.ndarray, covariance: np.ndarray
) -> list[Values]:
    """The targets of `Planner.linearise` with their standard errors, by the delta method."""
    errors = np.sqrt(np.einsum("tki,tij,tkj->kt", gradients, covariance, gradients))
    return [target._replace(error=error) for target, error in zip(values, errors, strict=True)]


def expected_covariance(
    model: AnyModel, plan: Plan, truth: Mapping[str, float], *, fixed: Fixed = None
) -> pd.DataFrame:
    """The inverse of the plan's expected Fisher information at `truth`, by parameter.

    It is the covariance of the estimates in large samples. Parameters in `fixed` are taken as
    known, and have variance 0. Where the scheme needs simulation, `attrs["mcse"]` holds the Monte
    Carlo errors, as a dict of dicts.

    >>> import alt_jax as aj
    >>> model = aj.Model(aj.Exponential(), aj.LogLinear())
    >>> plan = aj.step_stress(100, [5], levels=[1, 2])
    >>> aj.expected_covariance(model, plan, {"a": 3, "b": 1}).round(2)
          a     b
    a  0.10  0.06
    b  0.06  0.04
    """
    planner = Planner(model, plan, {None: truth}, fixed)
    space = planner.space
    slopes = np.where(space.positive, space.to_params(planner.points)[:, 0], 1.0)
    jacobian = (slopes * space.free)[:, None] * space.matrix
    covariance = jacobian @ planner.covariance(plan)[0] @ jacobian.T
    names = list(space.names)
    table = pd.DataFrame((covariance + covariance.T) / 2, index=names, columns=names)
    if not planner.simulated:
        return table
    errors = (jacobian @ planner.noise(plan) @ jacobian.T).std(axis=0)
    share = (np.diag(errors)[space.free] / np.diag(covariance)[space.free]).max()
    table = noted(
        table, [f"Simulated. The variances have Monte Carlo errors of up to {share:.2%}."]
    )
    table.attrs["mcse"] = pd.DataFrame(errors, names, names).to_dict()
    return table
