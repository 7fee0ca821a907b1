"""The resizing of a plan's groups, with their censoring kept in proportion."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from alt_jax.errors import InputError
from alt_jax.life.censoring.compound import Compound, FirstFailure
from alt_jax.life.censoring.rules import rounded_share
from alt_jax.life.censoring.schemes import (
    BinomialRemovals,
    Censoring,
    HybridTypeI,
    HybridTypeII,
    Inspections,
    ProgressiveTypeI,
    ProgressiveTypeII,
    TypeI,
    TypeII,
    is_own,
    rule_for,
)
from alt_jax.life.plan import Group, Plan


def grain_of(plan: Plan) -> int:
    """Return the lot size in which units are allotted, so that first-failure sets stay whole."""
    return math.lcm(*(rule_for(group.censoring, group.n).size for group in plan.groups))


def apportion(n: int, weights: Any, grain: int = 1) -> np.ndarray:
    """Split n into positive multiples of `grain`, as nearly as possible in ratio to `weights`."""
    n //= grain
    quotas = n * np.asarray(weights) / np.sum(weights)
    sizes = np.maximum(np.floor(quotas), 1).astype(int)
    while sizes.sum() < n:
        sizes[np.argmax(quotas - sizes)] += 1
    while sizes.sum() > n:
        sizes[np.argmax(np.where(sizes > 1, sizes - quotas, -np.inf))] -= 1
    return grain * sizes


def resized(plan: Plan, sizes: Iterable[int]) -> Plan:
    return Plan(
        [
            group
            if n == group.n
            else Group(n, group.stress, _scaled(group.censoring, group.n, int(n)))
            for group, n in zip(plan.groups, sizes, strict=True)
        ]
    )


def _scaled(scheme: Censoring | None, old: int, n: int) -> Censoring | None:
    """Return a censoring scheme for `old` units, scaled to `n` units."""
    ratio = n / old
    if scheme is None or is_own(scheme) or isinstance(scheme, TypeI):
        return scheme
    if isinstance(scheme, FirstFailure):
        return FirstFailure(
            scheme.size, _scaled(scheme.censoring, old // scheme.size, n // scheme.size)
        )
    if isinstance(scheme, Compound):
        return type(scheme)(*(_scaled(inner, old, n) or inner for inner in scheme.schemes))
    if isinstance(scheme, TypeII | HybridTypeI | HybridTypeII | BinomialRemovals):
        return dataclasses.replace(scheme, failures=_failures(scheme.failures, ratio))
    if isinstance(scheme, ProgressiveTypeI | Inspections):
        if not scheme.removals:
            return scheme
        return dataclasses.replace(scheme, removals=_whole(np.multiply(scheme.removals, ratio)))
    if isinstance(scheme, ProgressiveTypeII):
        removals = (
            _stretched(np.array(scheme.removals), n, ratio) if any(scheme.removals) else [0] * n
        )
        return dataclasses.replace(scheme, removals=removals)
    if n == old:
        return scheme
    raise InputError(f"{scheme} was made for {old} units, and cannot be scaled to {n}.")


def _failures(count: int, ratio: float) -> int:
    return max(int(rounded_share(ratio, count)), 1)


def _whole(amounts: np.ndarray) -> list[int]:
    """Round the amounts to integers, so that their cumulative sum stays right."""
    return np.diff(rounded_share(1.0, np.cumsum(amounts)), prepend=0).astype(int).tolist()


def _stretched(removals: np.ndarray, n: int, ratio: float) -> list[int]:
    """Scale progressive Type-II removals to `n` units.

    The number withdrawn at every failure stays so. The rest keep their places in the sequence.
    """
    failures = _failures(len(removals), ratio)
    steady = removals.min() if len(removals) > 1 else 0
    amounts = np.full(failures, steady * len(removals) / failures)
    places = np.linspace(failures - 1, 0, len(removals))[::-1].round().astype(int)
    np.add.at(amounts, places, removals - steady)
    return _whole(amounts * (n - failures) / removals.sum())
