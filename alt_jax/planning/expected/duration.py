"""The expected duration of a test, and the probability that a level sees no failure."""

import numpy as np

from alt_jax.life.groups import horizons_of, profiles_of
from alt_jax.numerics.quadrature import unit_rule
from alt_jax.planning.expected.group_information import MOST_HAZARD, Course
from alt_jax.planning.expected.hazards import Lives
from alt_jax.planning.expected.information import Planner

# A panel that spans many cycles is taken as this many.
_STAND_IN_CYCLES = 32
# Panels of time end this many standard deviations from the last failure, as far as tails matter.
_DEVIATIONS = np.array([-6.0, -2.0, 0.0, 4.0, 12.0, 36.0, 100.0, 250.0])


def no_failure(course: Course, member: np.ndarray) -> list[float]:
    """Return a group's probability of no failure at each level. `member` is (steps, levels)."""
    totals = course.failures.sum(axis=1, keepdims=True)
    shares = course.failures @ member / np.maximum(totals, 1e-300)
    return [_no_failure(course, share) if share.any() else 1.0 for share in shares.T]


def _no_failure(course: Course, shares: np.ndarray) -> float:
    """Return the probability of no failure at a level with these shares of each panel's H."""
    edges, watched = [0.0], []
    for low, high, share in zip(course.edges[:-1], course.edges[1:], shares, strict=True):
        if 1e-12 < share < 1 - 1e-12:
            turns = np.arange(_STAND_IN_CYCLES)[:, None] + (1 + np.array([-share, share])) / 2
            edges.extend(low + (high - low) * turns.ravel() / _STAND_IN_CYCLES)
            watched.extend([False, True] * _STAND_IN_CYCLES + [False])
        else:
            watched.append(share > 0.5)
        edges.append(high)
    return course.timetable.risk_set.no_failure(np.array(edges), np.array(watched), course.due)


def expected_durations(planner: Planner, courses: list[Course]) -> list[float]:
    """Return ∫ P(still running) dt for each group, and last for the whole test."""
    horizons = horizons_of(planner.plan)
    lives = Lives(planner.problem, profiles_of(planner.plan), horizons, planner.points)
    endings = [course.timetable.risk_set.ending(_DEVIATIONS) for course in courses]
    found = lives.at_hazards([np.unique(hazards[hazards > 0]) for hazards in endings])
    edges = np.unique(
        np.concatenate(
            [np.fmin(reading.time, stop) for reading, stop in zip(found, horizons, strict=True)]
            + [course.timetable.times for course in courses]
        )
    )
    edges = edges[(edges > 0) & (edges < 1e300)]
    # After the first, panels are even in ln time, since a heavy tail spans many decades.
    nodes, unit_weights = unit_rule()
    widths = np.diff(np.log(edges))[:, None]
    later = edges[:-1, None] * np.exp(widths * nodes)
    time = np.append(edges[0] * nodes, later)
    weights = np.append(edges[0] * unit_weights, later * widths * unit_weights)

    running = []
    readings = lives.at_times([np.minimum(time, stop) for stop in horizons])
    for course, reading in zip(courses, readings, strict=True):
        risk_set = course.timetable.risk_set
        stage, hazard = np.searchsorted(risk_set.rule.times, time), reading.hazard
        if risk_set.rule.inspected:  # nobody knows that all have failed until the next inspection
            hazard = np.append(0.0, course.due)[stage]
        running.append(risk_set.running(np.fmin(hazard, MOST_HAZARD), stage, course.due))
    with np.errstate(divide="ignore"):
        running.append(-np.expm1(np.log1p(-np.array(running)).sum(axis=0)))
    means = np.array(running) @ weights
    endless = np.isinf([*horizons, horizons.max()])
    endless &= np.array(running)[:, -1] * time[-1] > 1e-6 * means
    return np.where(endless, np.inf, means).tolist()
