"""`study`, which checks a simulation study, splits it into tasks and gathers their results."""

import contextlib
import dataclasses
import functools
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from alt_jax import limits, validation
from alt_jax.engine import devices
from alt_jax.engine.threads import progress_bar, task_size, tasks_at_once
from alt_jax.errors import InputError
from alt_jax.inference.estimators.procedure import AnyEstimator
from alt_jax.inference.interface import kind_of
from alt_jax.inference.intervals import users
from alt_jax.inference.targets.estimands import Targets
from alt_jax.studies.analysis import DEFAULT_METHODS, Analysis, Test, checked, procedures_of
from alt_jax.studies.cells import ReplicateBuffer, check_room
from alt_jax.studies.grids import COMPARISON_COLUMNS, TEST_COLUMNS, Case, cross, refuse_columns
from alt_jax.studies.replicates import Replicates
from alt_jax.studies.reporting.results import Study
from alt_jax.studies.running.workers import Job, Task, check_executor, is_remote, run_tasks
from alt_jax.studies.storage.fingerprints import probe
from alt_jax.studies.storage.store import Store, scenario_record, study_record

# A task is one batch until there are this many tasks. Then it grows, to save messages and files.
_ENOUGH_TASKS = 256
_MOST_BATCHES_A_TASK = 16
_CORES_OF_AN_EXECUTOR = 64
# A target's value and standard error, and a sorted copy to take its quantiles from.
_BYTES_A_RESAMPLE = 24

Estimators = Mapping[str, AnyEstimator]


def study(
    model: Any,
    plan: Any,
    truth: Mapping[str, Any],
    *,
    replications: int,
    resamples: int = 0,
    methods: Sequence[str | users.IntervalMethod | users.Function] = DEFAULT_METHODS,
    levels: Sequence[float] = (0.95,),
    targets: Targets = None,
    seed: int,
    estimators: Estimators | Callable[[dict[str, float]], Estimators] | None = None,
    tests: Mapping[str, Test] | None = None,
    common: bool = False,
    fit_model: Any = None,
    fixed: Mapping[str, float] | None = None,
    start: Mapping[str, float] | None = None,
    store: str | os.PathLike[str] | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Study:
    """Simulate the plan many times at the parameters `truth`, and analyse each sample.

    Args:
        model: the model that generates the data.
        plan: a plan, or a dict or `grid` of named plans.
        truth: a dict of parameters, or a dict or `grid` of named ones. Each plan with each truth
            is a scenario.
        replications: samples for each scenario.
        resamples: parametric bootstrap resamples of each sample, and of each round of
            "calibrated".
        methods: any methods of the `intervals` of a fit, a bootstrap or a posterior. Your own is
            an `IntervalMethod`, or a function `(data, level)` giving `{target: (lower, upper)}`.
        levels: two-sided confidence levels, as fractions.
        targets: as in `Fit.intervals`. Events, as in `Fit.predict`, may be among them; they need
            `resamples` and their method is "calibrated", except under `Bayes`.
        seed: with a scenario's name, it fixes that scenario's numbers.
        estimators: a dict from names to estimators, as in `fit`, to compare on the same samples.
            Each gets those of `methods` that apply to it, and tables gain a column `estimator`.
            For priors that follow the truth, give a function from the truth to such a dict.
        tests: a dict from names to `LikelihoodRatio`, or to functions from a data set to a p-value.
            `rejections()` gives their size or power.
        common: whether all scenarios share their random numbers, which sharpens comparisons.
        fit_model: the model to fit, if it is not `model`. This needs `targets`.
        fixed: parameters held in every fit.
        start: values of some parameters to start each fit from. By default it starts at the truth.
        store: a folder that keeps results as they arrive. The same call resumes from it, and may
            ask for more replications or scenarios. `load_study` opens it.
        executor: a Dask `Client` or a `concurrent.futures.Executor`. By default the study runs on
            all cores and devices of this machine. The numbers are the same.
        progress: whether to show a bar. By default, on long work in a terminal or notebook.

    >>> import alt_jax as aj
    >>> model, plan = aj.Model(aj.Exponential()), aj.constant_stress(10)
    >>> result = aj.study(model, plan, {"scale": 1}, replications=20_000, seed=0)
    >>> result.summary()[["target", "mean", "mse"]].round(1)
      target  mean  mse
    0  scale   1.0  0.1
    """
    replications = limits.counted(replications, "replications", "replications")
    seed, cases = validation.whole(seed, "seed", least=0), cross(plan, truth)
    followers = None
    if callable(estimators):
        followers = {case.name: estimators(dict(case.truth)) for case in cases}
        estimators = followers[cases[0].name]
    given: Any = (
        fit_model or model,
        fixed,
        targets,
        methods,
        levels,
        resamples,
        estimators,
        start,
        tests,
    )
    analysis = checked(Analysis(*given), model)
    fits = len(cases) * replications * analysis.fits_each()
    searched = fits if analysis.has_several_searches else np.inf
    common = validation.instance(common, bool, "common")
    job = Job(model, analysis, seed, searched, common, followers and _alike(followers, analysis))
    refuse_columns(cases, COMPARISON_COLUMNS if estimators else set())
    refuse_columns(cases, TEST_COLUMNS if tests else {"note"} if analysis.functions else set())
    check_executor(executor)
    kind_of(model).check_plans(model, [case.plan for case in cases])
    if executor is None:
        needed = _BYTES_A_RESAMPLE * analysis.resamples
        limits.check_memory(needed, f"{analysis.resamples:,} resamples", "Use fewer.")
    # Workers may need all of a GPU's memory, and its first user would take three quarters.
    with devices.on_cpu() if is_remote(executor) else contextlib.nullcontext():
        scenarios = [
            _PendingScenario(job, case, replications, store is not None, executor) for case in cases
        ]
    check_room(replications, [scenario.empty for scenario in scenarios])
    folder = None
    if store is not None:
        folder = Store(store, study_record(job), [scenario.record for scenario in scenarios])
        for scenario in scenarios:
            folder.fill(scenario.case.name, scenario.buffer)
    _compute(job, scenarios, folder, executor, progress)
    cells = (
        cell
        for scenario in scenarios
        for cell in scenario.buffer.cells(
            scenario.case,
            scenario.targets,
            scenario.truth,
            replications,
            scenario.events,
            analysis.roles,
        )
    )
    return Study(
        analysis.methods,
        analysis.levels,
        analysis.resamples,
        job.seed,
        kind_of(model).frozen(model),
        tuple(cells),
        tuple(analysis.tests),
        common,
    )


def _alike(followers: Mapping[str, Any], analysis: Analysis) -> dict[str, Any]:
    """Check each scenario's estimators, which must have the same names and kinds in all."""
    found = {name: procedures_of(estimators) for name, estimators in followers.items()}
    for name, procedures in found.items():
        if (
            not procedures
            or dataclasses.replace(analysis, estimators=procedures).roles != analysis.roles
        ):
            raise InputError(
                f"estimators must give the same names and kinds of estimator for every truth, but "
                f"for {name!r} it gave {followers[name]!r:.80}."
            )
    return found


class _PendingScenario:
    """A checked scenario and the buffer for its results. It keeps nothing else that is large."""

    def __init__(
        self, job: Job, case: Case, replications: int, stored: bool, executor: Any
    ) -> None:
        try:
            scenario = job.scenario(case)
            self.truth = scenario.true_values()
            medians = scenario.forecasts.medians() if scenario.forecasts else []
            self.events = dict(zip(job.analysis.events, medians, strict=True))
            scenario.problem.kind.check_simulation(scenario.simulation)
            scenario.check_tests()
        except InputError as error:
            if not case.stream:
                raise
            raise InputError(f"In the scenario {case.name!r}: {error}") from error
        self.case = case._replace(truth=scenario.simulation.truth)
        self.targets = scenario.targets
        self.batch, self.least_batch = scenario.batch, scenario.least_batch
        self.probes = probe(job.model, scenario) if stored or is_remote(executor) else {}
        self.record = (
            scenario_record(job, self.case, scenario, self.truth, self.events, self.probes)
            if stored
            else {}
        )
        self.empty, self._replications = scenario.empty, replications

    @functools.cached_property
    def buffer(self) -> ReplicateBuffer:
        """The buffer for results, allocated on first use, once the study is known to fit."""
        return ReplicateBuffer(self._replications, self.empty)


def _compute(
    job: Job,
    parts: list[_PendingScenario],
    folder: Store | None,
    executor: Any,
    progress: bool | None,
) -> None:
    """Compute the replicates that each scenario's buffer lacks, and store them as they arrive."""
    gaps = [(k, gap) for k, part in enumerate(parts) for gap in part.buffer.gaps()]
    if not gaps:
        return
    cases, fits_each = [part.case for part in parts], job.analysis.fits_each()

    def keep(task: Task, found: Replicates) -> None:
        if folder:
            folder.save(cases[task[0]].name, task[1], found)

    tasks = _tasks(gaps, parts, tasks_at_once() if executor is None else _CORES_OF_AN_EXECUTOR)
    results = run_tasks(job, cases, [part.probes for part in parts], tasks, executor, keep)
    if folder:
        folder.note_run([case.name for case in cases], len(parts[0].buffer.filled))
    fits = fits_each * sum(len(gap) for _, gap in gaps)
    with progress_bar(fits, progress) as bar, contextlib.closing(results):
        for (k, span), found in results:
            parts[k].buffer.put(span.start, found)
            bar.update(fits_each * len(span))


def _tasks(gaps: list[Task], parts: list[_PendingScenario], at_once: int) -> Iterator[Task]:
    """Split the missing replicates into tasks, sized to keep `at_once` cores busy."""
    count = sum(len(gap) / parts[k].batch for k, gap in gaps)
    together = int(np.clip(count / _ENOUGH_TASKS, 1, _MOST_BATCHES_A_TASK))
    for k, gap in gaps:
        batch = parts[k].batch
        size = task_size(count * batch, parts[k].least_batch, together * batch, at_once)
        size -= size % batch if size > batch else 0
        yield from ((k, gap[first : first + size]) for first in range(0, len(gap), size))
