"""The large-sample covariance to expect of a plan, under any kind of model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from alt_jax.custom.model import CustomModel
from alt_jax.degradation.model import Degradation
from alt_jax.inference.intervals.notes import noted
from alt_jax.life.model import AnyModel
from alt_jax.planning.expected.custom import simulated_covariance
from alt_jax.planning.expected.degradation import planner_for
from alt_jax.planning.expected.information import Fixed


def expected_covariance(
    model: AnyModel | Degradation | CustomModel,
    plan: Any,
    truth: Mapping[str, float],
    *,
    fixed: Fixed = None,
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
        planner = planner_for(model, plan, {None: truth}, fixed)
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
