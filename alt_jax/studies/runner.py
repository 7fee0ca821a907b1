"""Run a simulation study."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from alt_jax import validation
from alt_jax.errors import InputError
from alt_jax.experiment.plan import Plan
from alt_jax.inference.estimands import Targets
from alt_jax.inference.intervals import BOOTSTRAP_METHODS, LIKELIHOOD_METHODS, Confidence
from alt_jax.model.model import Model
from alt_jax.numerics.kernels import join
from alt_jax.numerics.parallel import on_all_cores, progress_bar, spans
from alt_jax.studies.results import Cell, Study
from alt_jax.studies.scenario import Analysis, Scenario


def study(
    model: Model,
    plan: Plan | Mapping[str, Plan],
    truth: Mapping[str, Any],
    *,
    replications: int,
    resamples: int = 0,
    methods: Sequence[str] = ("wald",),
    levels: Sequence[float] = (0.95,),
    targets: Targets = None,
    seed: int,
    fit_model: Model | None = None,
    fixed: Mapping[str, float] | None = None,
    progress: bool | None = None,
) -> Study:
    """Simulate the plan many times at the parameters `truth`, and analyse each sample.

    Args:
        model: the model that generates the data.
        plan: a plan, or a dict of named plans.
        truth: a dict of parameters, or a dict of named ones. Plans and truths are crossed.
        replications: samples for each scenario.
        resamples: parametric bootstrap resamples of each sample.
        methods: any methods of `Fit.intervals` and `Bootstrap.intervals`.
        levels: two-sided confidence levels, as fractions.
        targets: as in `Fit.intervals`.
        seed: with a scenario's name, it fixes that scenario's numbers.
        fit_model: the model to fit, if it is not `model`. This needs `targets`.
        fixed: parameters held in every fit.
        progress: whether to show a bar. By default, on long work in a terminal or notebook.

    >>> import alt_jax as aj
    >>> model, plan = aj.Model(aj.Exponential()), aj.constant_stress(10)
    >>> result = aj.study(model, plan, {"scale": 1}, replications=20_000, seed=0)
    >>> result.summary()[["target", "mean", "mse"]].round(1)
      target  mean  mse
    0  scale   1.0  0.1
    """
    replications = validation.whole(replications, "replications")
    analysis = _analysis(model, fit_model, fixed, targets, methods, levels, resamples)
    scenarios = {
        name: Scenario(name, model, each_plan, each_truth, analysis, seed)
        for name, each_plan, each_truth in _cross(plan, truth)
    }
    truths = {name: scenario.true_values() for name, scenario in scenarios.items()}
    tasks = [
        (name, span)
        for name, s in scenarios.items()
        for span in spans(replications, s.replicates_a_task)
    ]
    done = {}
    with progress_bar(len(scenarios) * replications * (1 + analysis.resamples), progress) as bar:
        for task, found in on_all_cores(lambda task: scenarios[task[0]].run(task[1]), tasks):
            done[task] = found
            bar.update(len(task[1]) * (1 + analysis.resamples))
    cells = tuple(
        Cell(
            name or "default",
            s.estimands.names,
            truths[name],
            np.arange(replications),
            join([done.pop(task) for task in tasks if task[0] == name]),
        )
        for name, s in scenarios.items()
    )
    return Study(analysis.methods, analysis.levels, cells)


def _analysis(
    model: Model,
    fit_model: Model | None,
    fixed: Any,
    targets: Targets,
    methods: Any,
    levels: Any,
    resamples: int,
) -> Analysis:
    known = (*LIKELIHOOD_METHODS, *BOOTSTRAP_METHODS)
    methods = validation.each(
        lambda x, _: validation.one_of(x, known, "method"), methods, "methods"
    )
    levels = validation.each(validation.probability, levels, "levels")
    resamples = validation.whole(resamples, "resamples", least=0)
    if needy := [method for method in methods if method in BOOTSTRAP_METHODS]:
        if resamples < 2:
            raise InputError(f"The method {needy[0]!r} needs resamples, such as resamples=999.")
        if needy != ["normal"]:
            Confidence(max(levels, default=0)).warn_if_too_few(resamples)
    if fit_model not in (None, model) and targets is None:
        raise InputError(
            "Two models' parameters do not mean the same, so fit_model needs targets, "
            "such as a Quantile."
        )
    return Analysis(
        fit_model or model,
        fixed,
        targets,
        tuple(dict.fromkeys(methods)),
        tuple(dict.fromkeys(levels)),
        resamples,
    )


def _cross(plan: Any, truth: Any) -> list[tuple[str, Plan, Any]]:
    plans = plan if isinstance(plan, Mapping) else {"": plan}
    named = (
        isinstance(truth, Mapping) and truth and all(isinstance(x, Mapping) for x in truth.values())
    )
    truths = truth if named else {"": truth}
    return [
        (", ".join(filter(None, (str(a), str(b)))), p, t)
        for a, p in plans.items()
        for b, t in truths.items()
    ]
