"""A comparison of plans, with their large-sample figures beside the simulated ones."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit

from alt_jax.degradation.model import Degradation
from alt_jax.errors import InputError
from alt_jax.inference.targets.estimands import Targets
from alt_jax.life.model import AnyModel
from alt_jax.life.plan import Plan
from alt_jax.planning.assessment import Assessment, assess_plan
from alt_jax.planning.expected.information import Fixed
from alt_jax.studies.reporting import measures
from alt_jax.studies.reporting.results import Study
from alt_jax.studies.running.runner import study

_TO_WORKING: dict[str, Any] = {"identity": np.asarray, "log": np.log, "logit": logit}


def compare_plans(
    model: AnyModel | Degradation,
    plans: Mapping[str, Plan],
    truth: Mapping[str, float],
    *,
    seed: int,
    targets: Targets = None,
    replications: int = 2000,
    method: str = "profile",
    level: float = 0.95,
    resamples: int = 0,
    fixed: Fixed = None,
) -> pd.DataFrame:
    """Simulate each of the named plans with `study`, beside the figures of `assess_plan`.

    There is a row for each plan and target, with `n`, the expected `duration` and `truth`, and:

    - `asymptotic_se`, `simulated_se` and `bias`, all on the target's working `scale`;
    - `asymptotic_width`, and the `median_width` and `coverage` of the intervals of `method`, in the
      target's own unit;
    - `no_estimate`, the fraction of tests that give none. The other measures leave those out.

    Simulated figures have their Monte Carlo standard error in `<name>_mcse`.

    >>> import alt_jax as aj
    >>> model, truth = aj.Model(aj.Exponential()), {"scale": 10}
    >>> plans = {f"{t} h": aj.constant_stress(10, censoring=aj.TypeI(t)) for t in (1, 20)}
    >>> table = aj.compare_plans(model, plans, truth, method="wald-log", seed=0)
    >>> table[["plan", "asymptotic_se", "no_estimate"]].round(1)
       plan  asymptotic_se  no_estimate
    0   1 h            1.0          0.4
    1  20 h            0.3          0.0
    """
    if (
        not isinstance(plans, Mapping)
        or not plans
        or not all(isinstance(k, str) and k for k in plans)
    ):
        raise InputError(f"plans must be a dict from names to plans, not {plans!r:.80}.")
    promised = {}
    for name, plan in plans.items():
        try:
            promised[name] = assess_plan(
                model, plan, truth, targets=targets, level=level, fixed=fixed
            )
        except InputError as error:
            raise InputError(f"Plan {name!r}: {error}") from None
    result = study(
        model,
        plans,
        truth if fixed is None else {**fixed, **truth},
        replications=replications,
        resamples=resamples,
        methods=[method],
        levels=[level],
        targets=targets,
        seed=seed,
        fixed=fixed,
    )
    return pd.DataFrame(_rows(promised, result))


def _rows(promised: dict[str, Assessment], result: Study) -> Iterator[dict[str, Any]]:
    keys = ["scenario", "target"]
    intervals = result.coverage().set_index(keys).to_dict("index")
    estimates = result.estimates().groupby(keys)["estimate"]
    for name, assessment in promised.items():
        for target, row in assessment.targets.iterrows():
            found, to_working = estimates.get_group((name, target)), _TO_WORKING[row["scale"]]
            # An estimate on the edge of its range is infinitely far off on the working scale.
            with np.errstate(divide="ignore"):
                errors = to_working(found.dropna().to_numpy()) - to_working(row["truth"])
            spread = (np.inf, np.nan) if np.isinf(errors).any() else measures.deviation(errors)
            interval = intervals[name, target]
            yield {
                "plan": name,
                "target": target,
                "n": assessment.groups["n"].sum(),
                "duration": assessment.duration,
                "truth": row["truth"],
                "scale": row["scale"],
                "asymptotic_se": row["working_se"],
                **measures.columns(simulated_se=spread, bias=measures.mean(errors)),
                "asymptotic_width": row["upper"] - row["lower"],
                **measures.columns(
                    median_width=(interval["median_width"], interval["median_width_mcse"]),
                    coverage=(interval["coverage"], interval["coverage_mcse"]),
                    no_estimate=measures.share(found.isna().to_numpy()),
                ),
            }
