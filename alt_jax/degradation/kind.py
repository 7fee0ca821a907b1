"""The `Kind` that joins degradation models to the model interface."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from alt_jax import validation
from alt_jax.degradation import model as models
from alt_jax.degradation.layout import Layout, Sample, padded
from alt_jax.degradation.model import Degradation, Paths, Process, is_destructive
from alt_jax.degradation.observed import pack
from alt_jax.degradation.problem import DegradationProblem
from alt_jax.degradation.readings import Readings, is_inexact, rows_of
from alt_jax.degradation.sampling import (
    PureWearSampler,
    SimulatedReadings,
    WearSampler,
    pure_samples,
)
from alt_jax.degradation.targets import bind_target
from alt_jax.engine.chunks import Chunk
from alt_jax.engine.lanes import Shared
from alt_jax.errors import InputError
from alt_jax.inference.estimates import Estimates
from alt_jax.inference.interface import Kind, Origin, Sampler, kind_of
from alt_jax.inference.parametrization import Fixed
from alt_jax.inference.simulation import Simulation
from alt_jax.inference.targets.stacks import Formula
from alt_jax.life import fingerprints, summary
from alt_jax.life.design.formula import refuse_relearning
from alt_jax.life.model import Model
from alt_jax.life.observed.data import Data
from alt_jax.life.problem import refuse_other_parameters
from alt_jax.serialise import BUILDERS, describe, is_built_in
from alt_jax.stress.columns import UNNAMED, Columns
from alt_jax.stress.labels import printable
from alt_jax.targets import BuiltInTarget


class DegradationTests(Kind):
    """The kind of `Degradation`. `Readings` serve as the plan that replays their own times."""

    def for_plan(
        self, model: Degradation, plan: Any, fixed: Fixed = None, columns: Columns = UNNAMED
    ) -> DegradationProblem:
        layout = Layout.of(plan, is_destructive(model))
        table = layout.table.in_terms_of(columns) if columns.names else layout.table
        return DegradationProblem(model, table, layout.horizon, fixed)

    def for_data(
        self, model: Degradation, datasets: Sequence[Readings], fixed: Fixed
    ) -> tuple[DegradationProblem, Sample]:
        if any(isinstance(data, Data) for data in datasets):
            raise InputError(
                "A Degradation is fitted to Readings, and a Data holds failure times. Use "
                "read_readings, or fit a Model."
            )
        checked = [validation.instance(data, Readings, "data") for data in datasets]
        return pack(model, checked, fixed)

    def for_batch(
        self, model: Degradation, batch: Sequence[Readings], fixed: Fixed
    ) -> tuple[DegradationProblem, Sample, Origin]:
        if not (isinstance(batch, SimulatedReadings) and _read_alike(model, batch.model)):
            batch = list(batch)
            return *self.for_data(model, batch, fixed), Origin(datasets=batch)
        layout = Layout.of(batch.plan, is_destructive(model))
        sample = Sample(Shared(layout.grid(padded([layout.shape]))), batch.level, batch.step)
        return self.for_plan(model, batch.plan, fixed), sample, Origin(batch.plan)

    def for_replay(self, fitted: DegradationProblem, plan: Any) -> DegradationProblem:
        problem = self.for_plan(fitted.model, plan, fitted.fixed, fitted.table.columns)
        refuse_other_parameters(problem, fitted)
        return problem

    def for_study(self, model: Degradation, sampler: Sampler, fixed: Fixed) -> DegradationProblem:
        if not _read_alike(model, sampler.problem.model):
            raise InputError(
                "fit_model must have the model's start and log, and be Destructive only if that "
                "is, since it reads the same samples. For any other, use simulate and fit_batch."
            )
        return self.for_plan(model, sampler.plan, fixed)

    def check_plans(self, model: Degradation, plans: Sequence[Any]) -> None:
        tables = (Layout.of(plan, is_destructive(model)).table for plan in plans[1:])
        refuse_relearning(self.for_plan(model, plans[0]).clock, tables, "under each plan")

    def sampler(self, problem: DegradationProblem, plan: Any) -> WearSampler:
        return WearSampler(problem, plan)

    def samples(self, model: Degradation, plan: Any, sample: Sample) -> SimulatedReadings:
        level, step = (None if x is None else np.asarray(x) for x in sample[1:3])
        return SimulatedReadings(model, plan, level, step)

    def pure_sampler(self, problem: DegradationProblem, plan: Any) -> PureWearSampler:
        return PureWearSampler(problem, plan)

    def pure_samples(
        self, problem: DegradationProblem, chunk: Chunk, sample: Sample, origin: Origin
    ) -> tuple[Any, Callable[[Any], Any]]:
        return pure_samples(problem, sample, origin.datasets or [origin.plan])

    def frozen(self, model: Degradation) -> Degradation:
        return models.frozen(model)

    def plan_to_replay(self, data: Readings, given: Any) -> tuple[Any, str]:
        note = "Every reading of a resample is exact, though some of the data's are lower bounds."
        return data if given is None else given, note * bool(is_inexact(data).any())

    def units(self, data: Readings) -> int:
        return Layout.of(data, True).shape[0]

    def title(self, model: Degradation) -> str:
        return models.title_of(model)

    def facts(
        self, problem: DegradationProblem, data: Readings, targets: Any
    ) -> Iterator[tuple[str, str]]:
        model = problem.model
        yield "Process", models.process_title(model.process)
        yield "Link", summary.link_text(model.link)
        yield "Data", repr(data).removeprefix("Readings(").removesuffix(")")
        yield "Wear", f"{printable(data.value_label or 'The reading')} {models.course_of(model)}"
        yield from summary.conditions_of(problem.clock, rows_of(data), targets)

    def notes(self, problem: DegradationProblem, estimates: Estimates) -> Iterator[str]:
        return summary.notes_on_levels(problem.clock, estimates)

    def why_no_estimate(
        self,
        problem: DegradationProblem,
        chunk: Chunk,
        sample: Any,
        estimates: Estimates,
        last: str,
    ) -> str:
        return " ".join(
            [
                f"The likelihood has no maximum (the search ended at {last}).",
                *problem.remarks,
                "The readings say too little about some parameter: they may not drift at some "
                "stress, be taken at too few times, or vary less than the process allows for. Hold "
                "one with fixed=, such as exponent, or use a simpler process.",
            ]
        )

    def fingerprints(
        self, role: str, problem: DegradationProblem, simulation: Simulation, targets: Any
    ) -> Iterator[tuple[str, np.ndarray, int]]:
        if isinstance(process := problem.model.process, Paths):
            yield from fingerprints.of_families(role, Model(process.distribution), simulation)

    def target(
        self, problem: DegradationProblem, name: str, target: BuiltInTarget
    ) -> tuple[Formula, Any, str]:
        return bind_target(name, target, problem)


def _read_alike(model: Degradation, other: Degradation) -> bool:
    """Return whether two models lay the same readings out as the same sample."""
    return len({(x.start, x.log, is_destructive(x)) for x in (model, other)}) == 1


@describe.register
def _describe(readings: Readings) -> Any:
    raise InputError("A study's plan must be a Plan, with Inspections for the times of reading.")


def _builder(name: str) -> Callable[..., Any] | None:
    """Return the built-in class of that name, from which a stored model is made again."""
    classes: list[type] = [Degradation, *filter(is_built_in, Process.__subclasses__())]
    return {x.__name__: x for x in classes}.get(name)


BUILDERS.append(_builder)
_KIND = DegradationTests()
kind_of.register(Degradation, lambda _: _KIND)
