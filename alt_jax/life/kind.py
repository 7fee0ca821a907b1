"""The `Kind` that joins life tests to the model interface. Its methods call other modules."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from alt_jax import validation
from alt_jax.engine.chunks import Chunk, Tiling
from alt_jax.engine.lanes import Lanes, Points
from alt_jax.errors import InputError
from alt_jax.inference.estimates import Estimates
from alt_jax.inference.estimator import Estimator
from alt_jax.inference.estimators.own_objective import TracedObjective
from alt_jax.inference.interface import Fitter, Kind, Origin, Sampler, kind_of
from alt_jax.inference.intervals.methods import CHI_SQUARE
from alt_jax.inference.parametrization import Fixed
from alt_jax.inference.simulation import Simulation
from alt_jax.inference.targets.stacks import Formula
from alt_jax.life import (
    descriptions,  # noqa: F401 (it registers how models are stored)
    explanations,
    fingerprints,
    summary,
)
from alt_jax.life.chi_square import chi_square_method
from alt_jax.life.design.formula import refuse_relearning
from alt_jax.life.design.matrices import ByLevel
from alt_jax.life.estimators.choice import fitter_for
from alt_jax.life.estimators.em import run_em
from alt_jax.life.groups import profiles_of
from alt_jax.life.lifetime.competing import refuse_rough_hazards
from alt_jax.life.likelihood.sample import Sample
from alt_jax.life.many_causes import problem_for, problem_for_plan
from alt_jax.life.model import AnyModel, causes_of, checked_model, has_formula, title_of
from alt_jax.life.observed.data import Data, is_truncated, stresses_of, without_names
from alt_jax.life.observed.infer_plan import plan_for
from alt_jax.life.observed.packing import pack
from alt_jax.life.plan import Plan
from alt_jax.life.prediction.events import FailureEvent
from alt_jax.life.prediction.in_studies import LifeForecasts
from alt_jax.life.problem import LifeProblem, refuse_other_parameters
from alt_jax.life.sampling.pathwise import PathwiseSampler, varying_columns
from alt_jax.life.sampling.pure_layout import in_rows_of_plan
from alt_jax.life.sampling.sampler import LifeSampler
from alt_jax.life.sampling.samples import Samples, refuse_other_causes, sample_for
from alt_jax.life.sampling.weights import reweighted
from alt_jax.life.snapshot import frozen
from alt_jax.life.targets import bind_target
from alt_jax.targets import BuiltInTarget


class LifeTests(Kind):
    """The kind of `Model` and of `CompetingRisks`."""

    def for_plan(self, model: AnyModel, plan: Plan, fixed: Fixed = None) -> LifeProblem:
        return problem_for_plan(model, plan, fixed)

    def for_data(
        self, model: AnyModel, datasets: Sequence[Data], fixed: Fixed
    ) -> tuple[LifeProblem, Sample]:
        if any(hasattr(data, "failure_times") for data in datasets):
            raise InputError(
                "Readings are fitted by a Degradation. A Model takes their failure_times(...)."
            )
        checked = [validation.instance(data, Data, "data") for data in datasets]
        table, horizon, sample = pack(checked, causes_of(model))
        problem = problem_for(model, table, horizon, fixed)
        if problem.structure.causes and sample.intervals is not None:
            refuse_rough_hazards(problem.structure, problem.schedule, "A failure in an interval")
        return problem, sample

    def for_batch(
        self, model: AnyModel, batch: Sequence[Data], fixed: Fixed
    ) -> tuple[LifeProblem, Sample, Origin]:
        if isinstance(batch, Samples):
            return (
                problem_for_plan(model, batch.plan, fixed),
                sample_for(model, batch),
                Origin(batch.plan),
            )
        batch = validation.each(lambda x, name: validation.instance(x, Data, name), batch, "data")
        batch = _with_common_names(model, batch)
        problem, sample = self.for_data(model, batch, fixed)
        _refuse_other_levels(problem, batch)
        return problem, sample, Origin(datasets=batch)

    def for_replay(self, fitted: LifeProblem, plan: Plan) -> LifeProblem:
        problem = problem_for_plan(fitted.model, plan, fitted.fixed, fitted.table.columns)
        refuse_other_parameters(problem, fitted)
        return problem

    def for_study(self, model: AnyModel, sampler: Sampler, fixed: Fixed) -> LifeProblem:
        problem = problem_for_plan(model, sampler.plan, fixed)
        refuse_other_causes(model, causes_of(sampler.problem.model))
        return problem

    def check_plans(self, model: AnyModel, plans: Sequence[Plan]) -> None:
        if has_formula(model):
            first, *others = dict.fromkeys(plans)
            refuse_relearning(
                problem_for_plan(model, first), map(profiles_of, others), "under each plan"
            )

    def sampler(self, problem: LifeProblem, plan: Plan) -> LifeSampler:
        return LifeSampler(problem, plan)

    def samples(self, model: AnyModel, plan: Plan, sample: Sample) -> Samples:
        return Samples(plan, sample, causes_of(model))

    def pure_sampler(self, problem: LifeProblem, plan: Plan) -> PathwiseSampler:
        return PathwiseSampler(LifeSampler(problem, plan))

    def pure_samples(
        self, problem: LifeProblem, chunk: Chunk, sample: Sample, origin: Origin
    ) -> tuple[Any, Callable[[Any], Any]]:
        if origin.datasets is not None:
            sample = in_rows_of_plan(problem, chunk.fetch(sample), origin.datasets)
        return varying_columns(sample), functools.partial(jax.tree.map, lambda x: x.astype(float))

    def frozen(self, model: AnyModel) -> AnyModel:
        return frozen(model)

    def plan_to_replay(self, data: Data, given: Plan | None) -> tuple[Plan, str]:
        return plan_for(data, given)

    def units(self, data: Data) -> int:
        return int(data.count.sum())

    def failures(self, data: Data) -> int:
        return int(data.count @ data.event)

    def title(self, model: AnyModel) -> str:
        return title_of(model)

    def facts(self, problem: LifeProblem, data: Data, targets: Any) -> Iterator[tuple[str, str]]:
        return summary.facts_of(problem, data, targets)

    def notes(self, problem: LifeProblem, estimates: Estimates) -> Iterator[str]:
        return summary.notes_on_levels(problem, estimates)

    def can_replay(self, data: Data) -> bool:
        return not is_truncated(data)

    def why_no_estimate(
        self, problem: LifeProblem, chunk: Chunk, sample: Sample, estimates: Estimates, last: str
    ) -> str:
        return explanations.why_no_estimate(problem, chunk, sample, estimates, last)

    def fingerprints(
        self, role: str, problem: LifeProblem, simulation: Simulation, targets: Any
    ) -> Iterator[tuple[str, np.ndarray, int]]:
        return fingerprints.fingerprints(role, problem.model, simulation)

    def target(
        self, problem: LifeProblem, name: str, target: BuiltInTarget
    ) -> tuple[Formula, Any, str]:
        return bind_target(name, target, problem)

    def fitter(
        self, model: AnyModel, estimator: Estimator, own: TracedObjective | None, origin: Origin
    ) -> Fitter:
        return fitter_for(estimator, own, origin)

    def expectation_maximisation(
        self, problem: LifeProblem, tiling: Tiling, sample: Sample, start: Points
    ) -> tuple[Points, Lanes]:
        return run_em(problem, tiling, sample, start)

    def interval_method(
        self, method: str, problem: LifeProblem, plan: Plan | None, data: Data | None = None
    ) -> tuple[Callable[..., np.ndarray], list[str]]:
        if method != CHI_SQUARE:
            return super().interval_method(method, problem, plan, data)
        return chi_square_method(problem, plan, data)

    def reweighting(
        self, problem: LifeProblem, sample: Sample, key: np.ndarray
    ) -> Callable[[int, int], Sample]:
        return functools.partial(reweighted, sample, key)

    def prefers_weights(self, data: Data) -> bool:
        return data.plan is None

    def forecasts(
        self,
        events: Mapping[str, FailureEvent],
        simulation: Simulation,
        fitted: LifeProblem,
        levels: tuple[float, ...],
    ) -> LifeForecasts:
        return LifeForecasts(events, simulation, fitted, levels)


def _with_common_names(model: AnyModel, datasets: Sequence[Data]) -> Sequence[Data]:
    """Drop the names of the stress columns if the data sets differ in them and none is needed.

    Laws take columns in order, so under them each data set may name its own as it likes.
    """
    columns = {stresses_of(data).table.columns for data in datasets}
    if len(columns) == 1 or any(each.text for each in columns) or has_formula(checked_model(model)):
        return datasets
    return list(map(without_names, datasets))


def _refuse_other_levels(problem: LifeProblem, datasets: Sequence[Data]) -> None:
    """Raise if a link's parameters would not mean the same in each data set of a batch."""
    tables = (stresses_of(data).table for data in datasets)
    refuse_relearning(problem, tables, "in each of these data sets")
    for design in (x.design for x in problem.blocks if isinstance(x.design, ByLevel)):
        for i, data in enumerate(datasets):
            levels = set(
                map(tuple, stresses_of(data).table.levels.reshape(-1, design.levels.shape[1]))
            )
            if len(levels) < len(design.levels):
                raise InputError(
                    f"Under {design.model.link} all data sets need the same stress levels, but "
                    f"data[{i}] has only {len(levels)} of their {len(design.levels)}. "
                    "Fit them in separate batches."
                )


_KIND = LifeTests()

kind_of.register(AnyModel, lambda _: _KIND)
