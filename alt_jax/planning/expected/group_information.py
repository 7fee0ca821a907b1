"""A group's expected information: I = ∫ y·∇ln h·∇ln hᵀ dH, where y is the number at risk.

The integral is over cumulative hazard, so the unit of time and the shape of the distribution do not
move the quadrature nodes. It is split into panels wherever the stress or y jumps.
"""

from typing import NamedTuple

import numpy as np

from alt_jax.errors import InputError
from alt_jax.life.groups import profiles_of
from alt_jax.life.plan import Plan
from alt_jax.life.problem import LifeProblem
from alt_jax.numerics.quadrature import unit_rule
from alt_jax.planning.expected.at_risk import AtRisk, units_at_risk
from alt_jax.planning.expected.hazards import LifePoints, Lives
from alt_jax.stress.profiles import ProfileTable

# Cycles that are followed step by step. In later ones, a node stands for the mean over a cycle.
_EXACT_CYCLES = 256
# The share of failures at which a life may overflow or underflow and be left out.
_NEGLIGIBLE = 1e-7
# All have failed long before this H. The cap keeps differences finite.
MOST_HAZARD = 1e4
_NODES, _WEIGHTS = unit_rule()
_CYCLE_NODES, _CYCLE_WEIGHTS = unit_rule(0.25)


class Timetable:
    """The times at which one group's hazard jumps or its units are withdrawn or inspected."""

    def __init__(self, table: ProfileTable, k: int, risk_set: AtRisk, lag: float) -> None:
        self.risk_set, self.starts, self.period = risk_set, table.starts[k], table.periods[k]
        rule, changes = risk_set.rule, self.starts[np.isfinite(self.starts)]
        self.cyclic = bool(np.isfinite(self.period))
        if self.cyclic:
            self._lengths = np.diff(changes, append=self.period)[:, None]
            cut_short = np.floor(np.array(rule.times) / self.period)
            cycles = np.concatenate([np.arange(_EXACT_CYCLES), cut_short])[:, None]
            changes = np.append(cycles * self.period + changes, (cycles + 1) * self.period)
        changes = np.append(changes, changes[changes > 0] + lag)
        self.times = np.union1d(changes[(changes > 0) & (changes < rule.horizon)], rule.times)

    def step(self, time: np.ndarray) -> np.ndarray:
        """Return the index of the step that each time falls in."""
        into = time % self.period if self.cyclic else time
        return np.maximum(np.searchsorted(self.starts, into) - 1, 0)

    def around(self, time: np.ndarray) -> np.ndarray:
        """Return each cycle node's times just before and after each `time`: (2, times, nodes)."""
        into = (self.starts[: len(self._lengths), None] + self._lengths * _CYCLE_NODES).ravel()
        cycles = np.floor((time[:, None] - into) / self.period)
        return np.stack([cycles, cycles + 1]) * self.period + into

    def shares(self, hazard: np.ndarray, around: LifePoints) -> np.ndarray:
        """Return how the failures at each H divide among the nodes `around` it, linearly in H."""
        hazards, log_rates = (
            x.reshape(2, len(hazard), -1) for x in (around.hazard, around.log_rate)
        )
        with np.errstate(all="ignore"):
            late = np.clip((hazard[:, None] - hazards[0]) / (hazards[1] - hazards[0]), 0, 1)
            sides = np.stack([1 - late, late])
            rates = np.nan_to_num(np.exp((sides * log_rates).sum(axis=0)))
            rates *= (self._lengths * _CYCLE_WEIGHTS).ravel()
            return np.nan_to_num(sides * rates / rates.sum(axis=1, keepdims=True))


class Course(NamedTuple):
    """One group's expected information and failures under one guess."""

    timetable: Timetable
    information: np.ndarray  # (coordinates, coordinates)
    due: np.ndarray  # H at the rule's set times
    edges: np.ndarray  # H at the ends of the panels
    failures: np.ndarray  # (panels, steps): their expected number


class _Panels:
    """The quadrature nodes and weights in H for one group. Weights include the number at risk."""

    def __init__(self, timetable: Timetable, known: LifePoints) -> None:
        self.timetable, risk_set = timetable, timetable.risk_set
        hazards = np.maximum.accumulate(np.fmin(known.hazard, MOST_HAZARD))
        listed = np.searchsorted(timetable.times, risk_set.rule.times)
        self.due, self.due_gradient = hazards[listed], known.hazard_gradient[:, listed]
        end = risk_set.end(self.due)
        edges = np.unique(np.minimum([0.0, *hazards, *risk_set.marks, end], end))
        # A panel so thin that its nodes would underflow holds no failure.
        self.edges = edges = edges[(edges == 0) | (edges > 1e-200)]
        widths = np.diff(edges)[:, None]
        self.nodes = (edges[:-1, None] + widths * _NODES).ravel()
        self.weights = (widths * _WEIGHTS).ravel() * risk_set.at_risk(self.nodes, self.due)
        self.panel = np.arange(len(widths)).repeat(len(_NODES))
        between = np.searchsorted(hazards, edges[:-1], side="right")[self.panel]
        # Rounding must not carry a node over a change time.
        bounds = np.concatenate([[0.0], timetable.times, [np.inf]])
        self.earliest, self.latest = bounds[between], bounds[between + 1]
        self.smoothed = self.latest - self.earliest > 1.5 * timetable.period

    def cycles(self, found: LifePoints) -> np.ndarray:
        """Return the times of the cycle nodes around each node that stands for a cycle's mean."""
        if not self.smoothed.any():
            return np.zeros(0)
        return self.timetable.around(found.time[self.smoothed]).ravel()

    def course(self, found: LifePoints, cycles: LifePoints) -> Course:
        """Integrate the information and the failures, from the values at the nodes."""
        timetable, plain = self.timetable, ~self.smoothed
        astray = (found.time <= self.earliest) | (found.time > self.latest)
        score = np.where(astray, np.nan, found.score)[:, plain]
        time, weights, panel = found.time[plain], self.weights[plain], self.panel[plain]
        if self.smoothed.any():
            shares = timetable.shares(self.nodes[self.smoothed], cycles)
            weights = np.append(weights, self.weights[self.smoothed, None] * shares)
            panel = np.append(panel, np.broadcast_to(self.panel[self.smoothed, None], shares.shape))
            time, score = np.append(time, cycles.time), np.hstack([score, cycles.score])
        kept = np.isfinite(time) & np.isfinite(score).all(axis=0)
        time, weights, panel, score = time[kept], weights[kept], panel[kept], score[:, kept]
        if weights.sum() < (1 - _NEGLIGIBLE) * self.weights.sum() - 1e-12:
            raise InputError(
                "At this truth some units never fail, or their lives are beyond the range or the "
                "precision of floating point. Check the truth, or give the plan a stop time."
            )
        failures = np.zeros((len(self.edges) - 1, len(timetable.starts)))
        np.add.at(failures, (panel, timetable.step(time)), weights)
        inspected = timetable.risk_set.rule.inspected
        information = self._of_counts() if inspected else (score * weights) @ score.T
        return Course(timetable, information, self.due, self.edges, failures)

    def _of_counts(self) -> np.ndarray:
        """Return the multinomial information of inspections, as a binomial in each interval."""
        gaps = np.diff(self.due, prepend=0.0)
        kept = (gaps > 1e-200) & (self.due < 500)
        with np.errstate(invalid="ignore"):
            gradients = np.diff(self.due_gradient, prepend=0.0)[:, kept]
        weights = self.timetable.risk_set.entering(self.due)[kept] / np.expm1(gaps[kept])
        return (gradients * weights) @ gradients.T


def follow(problem: LifeProblem, plan: Plan, points: np.ndarray) -> list[Course]:
    """Return the `Course` of each group at the first point, then at the next, and so on."""
    table, risk_sets = profiles_of(plan), [units_at_risk(group) for group in plan.groups]
    lives = Lives(problem, table, np.array([each.rule.horizon for each in risk_sets]), points)
    lag = float(np.max(problem.schedule.delays[-1]))
    timetables = [Timetable(table, *group, lag) for group in enumerate(risk_sets)] * points.shape[1]
    panels = list(map(_Panels, timetables, lives.at_times([each.times for each in timetables])))
    found = lives.at_hazards([each.nodes for each in panels])
    cycles = lives.at_times(list(map(_Panels.cycles, panels, found)))
    return list(map(_Panels.course, panels, found, cycles))
