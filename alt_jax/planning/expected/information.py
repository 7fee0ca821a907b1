"""The expected Fisher information of a plan, and the large-sample covariance that it implies."""

import copy
from collections.abc import Mapping
from typing import Any, NamedTuple, cast

import numpy as np

from alt_jax.engine.chunks import Tiling
from alt_jax.errors import InputError
from alt_jax.inference.parametrization import Fixed
from alt_jax.inference.targets.estimands import Estimands, Targets
from alt_jax.inference.targets.scales import Values
from alt_jax.life.many_causes import problem_for_plan
from alt_jax.life.plan import Plan
from alt_jax.planning.expected.group_information import follow
from alt_jax.planning.expected.guesses import checked_guess
from alt_jax.planning.expected.levels import Levels, label
from alt_jax.planning.expected.simulated import covariance_draws, needs_simulation, simulate_groups

# Information scaled to a unit diagonal is singular, to rounding, if an eigenvalue is below this.
_SINGULAR = 1e-11


class Expectation(NamedTuple):
    """The expected information and failures of each group of a plan, under each guess."""

    information: np.ndarray  # (guesses, groups, coordinates, coordinates)
    failures: np.ndarray  # (guesses, groups, levels)
    by_step: np.ndarray  # the same failures: (guesses, groups, steps)


class Planner:
    """A model at guessed truths. It judges any variant of `plan` in that plan's coordinates."""

    counts_failures = True

    def __init__(
        self, model: Any, plan: Plan, guesses: Mapping[Any, Any], fixed: Fixed = None
    ) -> None:
        self.plan, (self.problem, self.simulated) = plan, self._set_up(model, plan, fixed)
        self.problem.refuse_unidentified()
        if self.problem.thresholds.any():
            raise InputError(
                "The estimate of a threshold is often far from normal in samples of any size, so "
                "its expected information is no guide. Hold it with fixed=, or use study()."
            )
        self.levels = Levels(plan)
        truths = [
            checked_guess(self.problem, truth, "truth" if name is None else f"truth[{name!r}]")
            for name, truth in guesses.items()
        ]
        self.points = np.column_stack([self.problem.to_point(truth) for truth in truths])

    def _set_up(self, model: Any, plan: Plan, fixed: Fixed) -> tuple[Any, bool]:
        """Return the problem, and whether its information must be simulated."""
        problem = problem_for_plan(model, plan, fixed)
        return problem, needs_simulation(problem, plan)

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
        empty = [label(x) for x, n in zip(self.levels.all, least, strict=True) if n < 1e-6]
        if empty and self.counts_failures:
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
