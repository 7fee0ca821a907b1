"""A plan with other numbers of units, whose censoring keeps its proportions."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np

from alt_jax.experiment.censoring import (
    Censoring,
    HybridTypeI,
    HybridTypeII,
    ProgressiveTypeI,
    ProgressiveTypeII,
    TypeII,
    rounded_share,
)
from alt_jax.experiment.plan import Group, Plan


def apportion(n: int, weights: Any) -> np.ndarray:
    """Whole sizes that add up to n, each at least 1, as near as can be to those proportions."""
    quotas = n * np.asarray(weights) / np.sum(weights)
    sizes = np.maximum(np.floor(quotas), 1).astype(int)
    while sizes.sum() < n:
        sizes[np.argmax(quotas - sizes)] += 1
    while sizes.sum() > n:
        sizes[np.argmax(np.where(sizes > 1, sizes - quotas, -np.inf))] -= 1
    return sizes


def resized(plan: Plan, sizes: Iterable[int]) -> Plan:
    return Plan(
        [
            group if n == group.n else Group(n, group.stress, _scaled(group, int(n)))
            for group, n in zip(plan.groups, sizes, strict=True)
        ]
    )


def _scaled(group: Group, n: int) -> Censoring | None:
    scheme, ratio = group.censoring, n / group.n
    if isinstance(scheme, TypeII | HybridTypeI | HybridTypeII):
        return dataclasses.replace(scheme, failures=_failures(scheme.failures, ratio))
    if isinstance(scheme, ProgressiveTypeI) and scheme.removals:
        return dataclasses.replace(scheme, removals=_whole(np.multiply(scheme.removals, ratio)))
    if isinstance(scheme, ProgressiveTypeII) and any(scheme.removals):
        return ProgressiveTypeII(_stretched(np.array(scheme.removals), n, ratio))
    return ProgressiveTypeII([0] * n) if isinstance(scheme, ProgressiveTypeII) else scheme


def _failures(count: int, ratio: float) -> int:
    return max(int(rounded_share(ratio, count)), 1)


def _whole(amounts: np.ndarray) -> list[int]:
    """Rounded so that the running total stays right."""
    return np.diff(rounded_share(1.0, np.cumsum(amounts)), prepend=0).astype(int).tolist()


def _stretched(removals: np.ndarray, n: int, ratio: float) -> list[int]:
    """What is withdrawn at every failure stays so. The rest keeps its place in the sequence."""
    failures = _failures(len(removals), ratio)
    steady = removals.min() if len(removals) > 1 else 0
    amounts = np.full(failures, steady * len(removals) / failures)
    places = np.linspace(failures - 1, 0, len(removals))[::-1].round().astype(int)
    np.add.at(amounts, places, removals - steady)
    return _whole(amounts * (n - failures) / removals.sum())
