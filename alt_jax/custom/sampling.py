"""A user's `simulate`, mapped over the lanes of a chunk."""

import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax.custom import tracing
from alt_jax.custom.model import CustomModel, gives
from alt_jax.custom.problem import CustomProblem, params_at
from alt_jax.engine.chunks import Chunk
from alt_jax.engine.lanes import count_lanes, take
from alt_jax.engine.precision import refuse_rounded
from alt_jax.engine.tracing import Traced
from alt_jax.errors import InputError
from alt_jax.inference.draws import Drawn, Draws, Source, address
from alt_jax.inference.interface import Sampler
from alt_jax.inference.parametrization import Parameter


def simulator(model: CustomModel, plan: Any) -> Traced:
    """Return the trace of the model's `simulate` under that plan."""
    name = type(model).__name__
    if not gives(model, "simulate"):
        raise InputError(
            f"This needs samples, so give {name} a method simulate(self, key, params, plan). "
            "Profile and Wald intervals and posteriors need none."
        )
    if isinstance(plan, Mapping):
        raise InputError("A plan cannot be a dict, which stands for several. Use a named tuple.")
    return tracing.simulate(model, plan)


def shapes_of(sample: Any) -> Any:
    """Return the shapes and types of one sample's arrays."""
    return jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), sample)


def described(shapes: Any) -> str:
    return str(jax.tree.map(lambda x: list(x.shape), shapes))


def is_alike(shapes: Any, others: Any) -> bool:
    """Return whether two samples have the same structure, and arrays of the same shapes."""
    return described(shapes) == described(others)


class CustomSampler(Sampler):
    """The sampler of a user's model, which traces `simulate` only when it is first needed.

    So a model that is only fitted needs no such method.
    """

    problem: CustomProblem

    def __init__(self, problem: CustomProblem, plan: Any) -> None:
        self.problem, self.plan, arrays = problem, plan, jax.tree.leaves(problem.sample_shapes)
        self.rows = max(x.size for x in arrays)
        self.bytes_a_sample = sum(x.size * x.dtype.itemsize for x in arrays)
        self._traced: Traced | None = None

    @property
    def static(self) -> tuple[Traced, tuple[Parameter, ...]]:
        """The trace of `simulate` and the parameters, which are the key to the compiled code."""
        problem = self.problem
        self._traced = self._traced or simulator(problem.model, self.plan)
        if not is_alike(self._traced.result, problem.sample_shapes):
            raise InputError(
                f"Under the plan {self.plan!r:.60}, {type(problem.model).__name__}.simulate gives "
                f"arrays of the shapes {described(self._traced.result)}, but the data have "
                f"{described(problem.sample_shapes)}. Give the data's own plan as plan=."
            )

        return self._traced, tuple(problem.parameters)

    def draw(self, chunk: Chunk, source: Source, draws: Draws) -> Drawn:
        point, key, _ = address(chunk, source, draws)
        return Drawn(chunk.run(_draw, self.static, key, point), point)


def _draw(static: Any, key: Array, point: Array) -> Any:
    return jax.vmap(lambda *lane: _draw_one(static, *lane), in_axes=-1, out_axes=-1)(key, point)


def _draw_one(static: Any, key: Array, point: Array) -> Any:
    traced, parameters = static
    return traced(key, params_at(parameters, tuple(point)))


class CustomPureSampler:
    """The `PureSampler` of a user's model. Its derivative is that of the user's `simulate`."""

    def __init__(self, problem: CustomProblem, plan: Any) -> None:
        self._static, self._shapes = CustomSampler(problem, plan).static, problem.sample_shapes

    def draw(self, key: Array, point: Array) -> Any:
        return _draw_one(self._static, key, point)

    def checked(self, sample: Any) -> Any:
        for array in jax.tree.leaves(sample):
            refuse_rounded(array, "sample")
        if not is_alike(sample := tracing.as_sample(sample, "sample", jnp), self._shapes):
            raise InputError(
                f"sample must be one sample of this plan, with arrays of the shapes "
                f"{described(self._shapes)}, not {described(sample)}. For many, use jax.vmap."
            )
        return sample

    def of_lanes(self, samples: Any) -> Any:
        return samples

    def is_valid(self, sample: Any) -> Array:
        return jnp.array(True)  # NaN may stand for what was not seen


@dataclass(frozen=True, eq=False)
class CustomSamples(Sequence):
    """Simulated samples of one plan, stored side by side for `fit_batch`.

    An item is what the model's `simulate` gives, in NumPy arrays.
    """

    plan: Any
    side_by_side: Any = field(repr=False)

    def __len__(self) -> int:
        return count_lanes(self.side_by_side)

    def __getitem__(self, index: Any) -> Any:
        if not isinstance(index, int) and (isinstance(index, slice) or np.ndim(index)):
            return CustomSamples(self.plan, take(self.side_by_side, index))
        return jax.tree.map(lambda x: x[..., operator.index(index)].copy(), self.side_by_side)

    def __repr__(self) -> str:
        return f"Samples({len(self)} of {self.plan!r})"
