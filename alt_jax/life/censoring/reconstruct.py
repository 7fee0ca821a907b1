"""Recover a group's censored units from its failure times and its rule."""

from typing import Any

import numpy as np

from alt_jax import validation
from alt_jax.errors import InputError
from alt_jax.life.censoring.rules import Rule, Stages, rounded_share

# When units were withdrawn and how many, how many failures were seen, and when the test ended.
_Course = tuple[list[tuple[float, int]], int, float]


def reconstruct_rows(
    n: int, rule: Rule, failure_times: Any, name: str, removals: Any = None
) -> np.ndarray:
    """Return a group's rows of time, event, upper and count. Give `removals` only if random."""
    if rule.stops is not None or rule.own is not None:
        why = (
            "Each unit of this plan has its own stop time"
            if rule.own is None
            else f"The scheme {rule.own} is your own"
        )
        raise InputError(
            f"{why}, so failure times do not say which units were censored. "
            "Use Data(..., plan=plan)."
        )
    times = np.atleast_1d(validation.column(failure_times, name))
    if times.ndim > 1:
        raise InputError(f"{name} must be a flat list of times, but has shape {times.shape}.")
    validation.refuse_rows(
        ~np.isfinite(times) | (times <= 0), times, name, "times must be positive"
    )
    if len(times) > (sets := n // rule.size):
        units = f"n = {n} units" if rule.size == 1 else f"{sets} sets"
        raise InputError(f"{name} has {len(times)} failures, but there are only {units}.")
    stages, times = _with_removals(rule, sets, removals, name), np.sort(times)
    withdrawn, failed, now = (
        _in_stages(sets, stages, times, name) if stages else _by_rule(sets, rule, times, name)
    )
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
    if rule.size > 1:
        withdrawn = sorted(
            [(time, count * rule.size) for time, count in withdrawn]
            + [(time, rule.size - 1) for time in times]
        )
    return np.array([*rows, *((time, 0, np.nan, count) for time, count in withdrawn)], float)


def _with_removals(rule: Rule, n: int, removals: Any, name: str) -> Stages | None:
    """Return the rule's stages, if any, with the removals that were made if they were random."""
    stages = rule.stages
    if stages is None or stages.chance is None:
        if removals is not None:
            raise InputError(f"The removals that go with {name} were not random, so give none.")
        return stages
    if removals is None:
        raise InputError(
            f"The removals that go with {name} were random. Give removals=, a number for each "
            "failure."
        )
    counts, failures = (
        validation.each(lambda x, label: validation.whole(x, label, 0), removals, "removals"),
        int(stages.quotas[0]),
    )
    if len(counts) != failures or sum(counts) != n - failures:
        raise InputError(
            f"The removals {list(counts)} do not add up: there must be {failures}, one for each "
            f"failure in order of time, and {n - failures} in all, not {sum(counts)}."
        )
    return stages._replace(removals=counts[:-1])


def _too_few(name: str, failed: int, needed: float) -> InputError:
    return InputError(
        f"{name} has {failed} failures, but this test runs until failure {needed:.0f}. Give them "
        "all, or change the plan's censoring."
    )


def _in_stages(survivors: int, stages: Stages, times: np.ndarray, name: str) -> _Course:
    """Follow a test under `Stages` through its sorted failure times."""
    withdrawn, failed, now = [], 0, 0.0
    deadlines = stages.deadlines(len(times) + 1)
    while (
        survivors
        and failed < len(times)
        and now < deadlines[failed]
        and times[failed] <= deadlines[failed]
    ):
        now, survivors, failed = times[failed], survivors - 1, failed + 1
        planned = failed <= len(stages.removals) and now <= stages.until and now < deadlines[failed]
        if leaving := stages.removals[failed - 1] if planned else 0:
            withdrawn.append((now, leaving))
            survivors -= leaving
    if survivors:
        if (now := max(now, deadlines[failed])) == np.inf:
            raise _too_few(name, failed, stages.quotas[-1])
        withdrawn.append((now, survivors))
    return withdrawn, failed, now


def _by_rule(survivors: int, rule: Rule, times: np.ndarray, name: str) -> _Course:
    """Follow a test with withdrawals at failures and set times through its sorted failure times."""
    withdrawn, failed, passed, now = [], 0, 0, 0.0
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
            raise _too_few(name, failed, len(rule.removals))
        waiting = rule.waits_for_both and (failed < len(rule.removals) or passed < len(rule.times))
        if leaving := 0 if waiting else min(leaving, survivors):
            withdrawn.append((now, leaving))
            survivors -= leaving
    return withdrawn, failed, now
