"""The expected Fisher information of a plan, and the large-sample covariance that it implies."""

import copy
from collections.abc import Mapping
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from alt_jax.custom.model import CustomModel
from alt_jax.engine.chunks import Tiling
from alt_jax.errors import InputError
from alt_jax.inference.intervals.notes import noted
from alt_jax.inference.targets.estimands import Estimands, Targets
from alt_jax.inference.targets.scales import Values
from alt_jax.life.many_causes import problem_for_plan
from alt_jax.life.model import AnyModel
from alt_jax.life.plan import Plan
from alt_jax.planning.expected.custom import simulated_covariance
from alt_jax.planning.expected.group_information import follow
from alt_jax.planning.expected.guesses import checked_guess
from alt_jax.planning.expected.levels import Levels, label
from alt_jax.planning.expected.simulated import covariance_draws, needs_simulation, simulate_groups

# Information scaled to a unit diagonal is singular, to rounding, if an eigenvalue is below this.
_SINGULAR = 1e-11

Fixed = Mapping[str, float] | None


class Expectation(NamedTuple):
    """The expected information and failures of each group of a plan, under each guess."""

    information: np.ndarray  # (guesses, groups, coordinates, coordinates)
    failures: np.ndarray  # (guesses, groups, levels)
    by_step: np.ndarray  # the same failures: (guesses, groups, steps)


class Planner:
    """A model at guessed truths. It judges any variant of `plan` in that plan's coordinates."""

    def __init__(
        self, model: AnyModel, plan: Plan, guesses: Mapping[Any, Any], fixed: Fixed = None
    ) -> None:
        self.plan, self.problem = plan, problem_for_plan(model, plan, fixed)
        self.problem.refuse_unidentified()
        if self.problem.thresholds.any():
            raise InputError(
                "The estimate of a threshold is often far from normal in samples of any size, so "
                "its expected information is no guide. Hold it with fixed=, or use study()."
            )
        self.levels, self.simulated = Levels(plan), needs_simulation(self.problem, plan)
        truths = [
            checked_guess(self.problem, truth, "truth" if name is None else f"truth[{name!r}]")
            for name, truth in guesses.items()
        ]
        self.points = np.column_stack([self.problem.to_point(truth) for truth in truths])

    def at(self, points: np.ndarray) -> "Planner":
        """Return a copy with other guesses, given as points of shape (coordinates, guesses)."""
        other = copy.copy(self)
        other.points = points
        return other

    def expect(self, plan: Plan) -> Expectation:
        if self.simulated:
            tests = [
                x for point in self.points.T for x in simulate_groups(self.problem, plan, point)
            ]
            pairs = [(x.expected_information, x.failures.mean(axis=1)) for x in tests]
        else:
            courses = follow(self.problem, plan, self.points)
            pairs = [(course.information, course.failures.sum(axis=0)) for course in courses]
        shape, size = (self.points.shape[1], len(plan.groups)), len(self.points)
        information, failures = zip(*pairs, strict=True)
        by_step = np.reshape(failures, (*shape, -1))
        return Expectation(
            np.reshape(information, (*shape, size, size)),
            np.einsum("tgs,gsl->tgl", by_step, self.levels.member),
            by_step,
        )

    def noise(self, plan: Plan) -> np.ndarray:
        """Return the `covariance_draws` of a simulated plan, under the first guess."""
        tests = simulate_groups(self.problem, plan, self.points[:, 0])
        return covariance_draws(tests, self.covariance(plan)[0])

    def invert(self, information: np.ndarray) -> np.ndarray | None:
        """Return covariances (guesses, coordinates, coordinates), or None if any is singular."""
        free = np.ix_(np.arange(len(information)), self.problem.free, self.problem.free)
        values, vectors = self._spectrum(information[free])
        if not (values > _SINGULAR).all():
            return None
        covariance = np.zeros(information.shape)
        covariance[free] = (vectors / values[:, None]) @ vectors.swapaxes(1, 2)
        return covariance

    def covariance(self, plan: Plan) -> np.ndarray:
        """Return the covariance under each guess, or raise why the model is not identified."""
        information, failures = (x.sum(axis=1) for x in self.expect(plan)[:2])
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
        """Return the targets' names, values and gradients (guesses, targets, coordinates)."""
        estimands, (size, guesses) = Estimands(self.problem, targets), self.points.shape
        # With a unit covariance, the influence of the coordinates is the gradient.
        unit = np.eye(size)[..., None].repeat(guesses, axis=-1)
        near = estimands.linearise(self.points, unit, Tiling.few(1))
        for name, value, gradient in zip(estimands.names, near.value, near.influence, strict=True):
            if not np.isfinite(value + gradient).all():
                raise InputError(f"The target {name!r} or its slope is not finite at the truth.")
        return (
            estimands.names,
            estimands.values(near),
            cast(np.ndarray, near.influence).transpose(2, 0, 1),
        )

    @property
    def _estimated(self) -> list[str]:
        return [name for name in self.problem.names if name not in self.problem.fixed]

    @staticmethod
    def _spectrum(information: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the eigenvalues at a unit diagonal, and the eigenvectors scaled back from it."""
        size = np.sqrt(np.maximum(np.einsum("tii->ti", information), 1e-280))[..., None]
        values, vectors = np.linalg.eigh(information / size / size.swapaxes(1, 2))
        return values, vectors / size


def with_errors(
    values: list[Values], gradients: np.ndarray, covariance: np.ndarray
) -> list[Values]:
    """Return the targets of `Planner.linearise` with standard errors, by the delta method."""
    errors = np.sqrt(np.einsum("tki,tij,tkj->kt", gradients, covariance, gradients))
    return [target._replace(error=error) for target, error in zip(values, errors, strict=True)]


def expected_covariance(
    model: AnyModel | CustomModel, plan: Any, truth: Mapping[str, float], *, fixed: Fixed = None
) -> pd.DataFrame:
    """Return the inverse of the plan's expected Fisher information at `truth`, by parameter.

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
    noise: np.ndarray | None
    if isinstance(model, CustomModel):
        problem, point, covariance, noise = simulated_covariance(model, plan, truth, fixed)
    else:
        planner = Planner(model, plan, {None: truth}, fixed)
        problem, point, covariance = planner.problem, planner.points, planner.covariance(plan)[0]
        noise = planner.noise(plan) if planner.simulated else None
    slopes = problem.slopes(problem.to_params(point))[:, 0]
    jacobian = (slopes * problem.free)[:, None] * problem.matrix
    covariance = jacobian @ covariance @ jacobian.T
    names = list(problem.names)
    table = pd.DataFrame((covariance + covariance.T) / 2, index=names, columns=names)
    if noise is None:
        return table
    errors = (jacobian @ noise @ jacobian.T).std(axis=0)
    share = (np.diag(errors)[problem.free] / np.diag(covariance)[problem.free]).max()
    table = noted(
        table, [f"Simulated. The variances have Monte Carlo errors of up to {share:.2%}."]
    )
    table.attrs["mcse"] = pd.DataFrame(errors, names, names).to_dict()
    return table
