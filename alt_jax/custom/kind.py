"""The `Kind` that joins `CustomModel` to the model interface."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from alt_jax.custom import tracing
from alt_jax.custom.model import CustomModel, gives
from alt_jax.custom.problem import CustomProblem
from alt_jax.custom.sampling import (
    CustomPureSampler,
    CustomSampler,
    CustomSamples,
    described,
    is_alike,
    shapes_of,
    simulator,
)
from alt_jax.custom.score import check_score
from alt_jax.custom.targets import bind_target
from alt_jax.engine.chunks import Chunk, Tiling
from alt_jax.engine.lanes import take
from alt_jax.engine.precision import double_precision
from alt_jax.errors import InputError
from alt_jax.inference.estimates import Estimates
from alt_jax.inference.interface import Kind, Origin, Sampler, Target, kind_of
from alt_jax.inference.neighbourhood import NEAR, around
from alt_jax.inference.parametrization import Fixed
from alt_jax.inference.simulation import Simulation
from alt_jax.inference.targets.estimands import Estimands
from alt_jax.inference.targets.stacks import Formula
from alt_jax.serialise import describe, plain_attributes
from alt_jax.targets import BuiltInTarget

_SAMPLES_OF_A_FINGERPRINT = 16


class CustomModels(Kind):
    """The kind of every subclass of `CustomModel`."""

    def for_plan(self, model: CustomModel, plan: Any, fixed: Fixed = None) -> CustomProblem:
        CustomProblem(model, None, fixed)  # names a fault in the parameters before any trace can
        return CustomProblem(model, shapes_of(simulator(model, plan).result), fixed)

    def for_data(
        self, model: CustomModel, datasets: Sequence[Any], fixed: Fixed
    ) -> tuple[CustomProblem, Any]:
        samples = [tracing.as_sample(data, "The sample of a CustomModel") for data in datasets]
        for k, sample in enumerate(samples):
            if not is_alike(sample, samples[0]):
                raise InputError(
                    f"The samples of a batch must have the same shapes, but data[0] has "
                    f"{described(samples[0])} and data[{k}] has {described(sample)}."
                )
        return _for_lanes(model, jax.tree.map(lambda *x: np.stack(x, axis=-1), *samples), fixed)

    def for_batch(
        self, model: CustomModel, batch: Sequence[Any], fixed: Fixed
    ) -> tuple[CustomProblem, Any, Origin]:
        if isinstance(batch, CustomSamples):
            return *_for_lanes(model, batch.side_by_side, fixed), Origin(batch.plan)
        return *self.for_data(model, batch, fixed), Origin(datasets=list(batch))

    def for_replay(self, fitted: CustomProblem, plan: Any) -> CustomProblem:
        try:
            shapes = shapes_of(simulator(fitted.model, plan).result)
        except InputError as error:
            if plan is not None or not gives(fitted.model, "simulate"):
                raise
            raise InputError(
                f"Resamples need the plan that {type(fitted.model).__name__}.simulate takes. Give "
                "it as plan=."
            ) from error
        # Data may hold whole numbers where resamples hold floats.
        if is_alike(shapes, fitted.sample_shapes) and shapes != fitted.sample_shapes:
            return CustomProblem(fitted.model, shapes, fitted.fixed)
        return fitted

    def for_study(self, model: CustomModel, sampler: Sampler, fixed: Fixed) -> CustomProblem:
        assert isinstance(sampler, CustomSampler)
        return CustomProblem(model, sampler.problem.sample_shapes, fixed)

    def sampler(self, problem: CustomProblem, plan: Any) -> CustomSampler:
        return CustomSampler(problem, plan)

    def samples(self, model: CustomModel, plan: Any, sample: Any) -> CustomSamples:
        return CustomSamples(plan, sample)

    def pure_sampler(self, problem: CustomProblem, plan: Any) -> CustomPureSampler:
        return CustomPureSampler(problem, plan)

    def frozen(self, model: CustomModel) -> CustomModel:
        with double_precision():
            return copy.deepcopy(model)

    def check_simulation(self, simulation: Simulation) -> None:
        check_score(simulation)

    def target(
        self, problem: CustomProblem, name: str, target: BuiltInTarget
    ) -> tuple[Formula, Any, str]:
        return bind_target(name, target, problem)

    def why_no_estimate(
        self, problem: CustomProblem, chunk: Chunk, sample: Any, estimates: Estimates, last: str
    ) -> str:
        if np.isfinite(estimates.maximum.value[0]):
            return ""
        return (
            f"{type(problem.model).__name__}.log_likelihood, or its derivatives, are not finite at "
            f"any start that was tried, such as {last}. Check the sample for missing values, and "
            "give the model a method guess(self, sample), or give start=."
        )

    def fingerprints(
        self, role: str, problem: CustomProblem, simulation: Simulation, targets: Any
    ) -> Iterator[tuple[str, np.ndarray, int]]:
        sample = simulation.samples(range(_SAMPLES_OF_A_FINGERPRINT))
        if role == "model":
            arrays = (x.reshape(-1, _SAMPLES_OF_A_FINGERPRINT) for x in jax.tree.leaves(sample))
            sums = [np.arcsinh(np.nan_to_num(x.astype(float))).sum(axis=0) for x in arrays]
            yield "model.simulate", np.concatenate(sums), 0
        truth = {name: simulation.truth.get(name, x) for name, x in problem.valid_params.items()}
        point = problem.to_point(around(truth, problem.ranges))
        lanes = np.arange(point.shape[1]) % _SAMPLES_OF_A_FINGERPRINT
        chunk = Chunk(Tiling(1, len(lanes), quick=True), len(lanes))
        yield (
            f"{role}.log_likelihood",
            problem.log_likelihoods(chunk, take(sample, lanes), point),
            len(NEAR),
        )
        named = targets.items() if isinstance(targets, Mapping) else ()
        if built_in := {name: x for name, x in named if isinstance(x, Target)}:
            yield (
                f"{role}.log_survival",
                Estimands(problem, built_in).evaluate(point, chunk.tiling),
                len(NEAR),
            )


def _for_lanes(model: CustomModel, sample: Any, fixed: Fixed) -> tuple[CustomProblem, Any]:
    """Return the problem for samples that are already side by side, and those samples."""
    shapes = shapes_of(jax.tree.map(lambda x: x[..., 0], sample))
    return CustomProblem(model, shapes, fixed), sample


@describe.register
def _describe(model: CustomModel) -> Any:
    traits = {
        name: getattr(model, name) for name in ("parameters", "real", "nonnegative", "bounds")
    }
    # Its settings serve to name it. What it does is known by its fingerprints.
    return {"type": type(model).__name__} | describe(traits | {"own": plain_attributes(model)})


_KIND = CustomModels()
kind_of.register(CustomModel, lambda _: _KIND)
