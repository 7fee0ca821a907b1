"""All that one run of the command has found, from which each form of its report is made."""

import argparse
import functools
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from alt_jax.degradation.problem import DegradationProblem
from alt_jax.degradation.readings import Readings, rows_of
from alt_jax.files.names import is_time_word
from alt_jax.inference.hypotheses.evidence import Evidence
from alt_jax.life.model import labels_for
from alt_jax.life.observed.data import Data
from alt_jax.life.problem import LifeProblem, of_life_test
from alt_jax.results.bounds import NoMaximum
from alt_jax.results.fit import Fit, solution_of
from alt_jax.results.posterior import Posterior, prior_of
from alt_jax.results.summary import Summary
from alt_jax.stress.labels import Labels, printable

Result = Fit | Posterior | NoMaximum
FIT = 1e9  # a FIT is one failure in so many hours
_SPELLED = {"h": "hours", "hr": "hours", "hrs": "hours", "hour": "hours", "min": "minutes"}


@dataclass(frozen=True)
class Analysis:
    """A result with its summary, its targets by name, and the options that asked for them.

    `checks` has each test of the model, or the reason why it could not be run.
    """

    given: argparse.Namespace
    result: Result
    summary: Summary
    targets: Mapping[str, Any]
    use: Any
    method: str
    ranking: pd.DataFrame | None = None
    checks: Mapping[str, Evidence | str] = field(default_factory=dict)

    @property
    def problem(self) -> Any:
        return problem_of(self.result)

    @property
    def is_degradation(self) -> bool:
        return isinstance(self.problem, DegradationProblem)

    @property
    def clock(self) -> LifeProblem:
        """The problem that holds the links: a life test's own, or a degradation test's clock."""
        return of_life_test(self.problem.clock if self.is_degradation else self.problem)

    @property
    def rows(self) -> Data:
        """The times and stresses of the data's rows."""
        data = self.result.data
        return rows_of(data) if isinstance(data, Readings) else data

    @property
    def labels(self) -> Labels:
        return labels_for(self.clock.model, self.clock.table)

    @property
    def time_unit(self) -> str:
        return time_unit(self.given, self.rows)

    @functools.cached_property
    def params(self) -> dict[str, float]:
        """The estimates and the assumed values. With no maximum, some are not finite."""
        return {str(k): x for k, x in self.summary.parameters.estimate.items()} | self.result.fixed

    @functools.cached_property
    def point(self) -> np.ndarray | None:
        """The estimate's coordinates, or with no maximum any that have the assumed slopes."""
        if isinstance(self.result, NoMaximum):
            return self.problem.usual_point[:, None] if self.knows_slopes else None
        return self.problem.to_point(self.params)[:, None]

    @property
    def knows_slopes(self) -> bool:
        """Whether the one scale that is free in the links says nothing of the effect of stress."""
        problem = self.problem
        return {x.name for x in problem.parameters if not x.own} - {*problem.fixed} <= {
            "a",
            "scale",
        }


def problem_of(result: Result) -> Any:
    if isinstance(result, NoMaximum):
        return result.problem
    return solution_of(result).problem if isinstance(result, Fit) else prior_of(result).problem


def time_unit(given: argparse.Namespace, data: Data) -> str:
    """Return the unit of time, from --time-unit or else the column's heading, or ""."""
    label = data.time_label or ""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label).lower())
    found = [x for x in words if is_time_word(x) and x not in ("t", "time")]
    unit = given.time_unit or (re.findall(r"[(\[]([^()\[\]]+)[)\]]", label) or found or [""])[-1]
    return printable(_SPELLED.get(unit.strip().lower(), unit.strip()))
