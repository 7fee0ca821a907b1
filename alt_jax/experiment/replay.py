"""Recover a group's censored units from its failure times and its rule."""

from typing import Any

import numpy as np

from alt_jax import validation
from alt_jax.errors import InputError
from alt_jax.experiment.censoring import Rule, rounded_share


def replay(n: int, rule: Rule, failure_times: Any, name: str) -> np.ndarray:
    """Rows of time, event, upper and count."""
    if rule.stops is not None:
        raise InputError(
            "Each unit of this plan has its own stop time, so failure times do not say which units "
            "were censored. Use Data(..., plan=plan)."
        )
    times = np.atleast_1d(validation.column(failure_times, name))
    if times.ndim > 1:
        raise InputError(f"{name} must be a flat list of times, but has shape {times.shape}.")
    validation.refuse_rows(
        ~np.isfinite(times) | (times <= 0), times, name, "times must be positive"
    )
    if len(times) > n:
        raise InputError(f"{name} has {len(times)} failures, but there are only n = {n} units.")
    times = np.sort(times)

    withdrawn: list[tuple[float, int]] = []
    survivors, failed, passed, now = n, 0, 0, 0.0
    while survivors:
        due = rule.times[passed] if passed < len(rule.times) else np.inf
        if failed < len(times) and times[failed] <= due:
            now, survivors = times[failed], survivors - 1
            leaving = rule.removals[failed] if failed < len(rule.removals) else 0
            failed += 1
        elif due < np.inf:
            now = due
            leaving = rule.counts[passed] + int(rounded_share(rule.fractions[passed], survivors))
            passed += 1
        else:
            raise InputError(
                f"{name} has {failed} failures, but this test runs until failure "
                f"{len(rule.removals)}. Give them all, or change the plan's censoring."
            )
        waiting = rule.waits_for_both and (failed < len(rule.removals) or passed < len(rule.times))
        if leaving := 0 if waiting else min(leaving, survivors):
            withdrawn.append((now, leaving))
            survivors -= leaving
    if failed < len(times):
        raise InputError(
            f"{name} has a failure at {times[failed]:.10g}, after the test stopped at {now:.10g} "
            f"with {failed} failures. Leave out later failures, or change the plan's censoring."
        )

    if rule.inspected:
        ends = np.array([0.0, *rule.times])
        which, counts = np.unique(np.searchsorted(ends, times), return_counts=True)
        rows = [(ends[k - 1], 1, ends[k], count) for k, count in zip(which, counts, strict=True)]
    else:
        rows = [(time, 1, np.nan, 1) for time in times]
    return np.array([*rows, *((time, 0, np.nan, count) for time, count in withdrawn)], float)
