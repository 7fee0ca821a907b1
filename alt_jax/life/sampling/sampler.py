"""The sampler of life tests, which draws samples of a plan and leaves them on the device."""

import functools
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from alt_jax import limits
from alt_jax.distributions.base import is_slow_to_invert, life_at_hazard
from alt_jax.engine.arrays import largest, total
from alt_jax.engine.chunks import Chunk, Tiling, bucket
from alt_jax.engine.compilation import materialise
from alt_jax.engine.lanes import Lanes, Shared
from alt_jax.errors import InputError
from alt_jax.inference.draws import MOST_SOURCES, Drawn, Draws, Source, address
from alt_jax.inference.interface import Sampler
from alt_jax.life.groups import rule_of
from alt_jax.life.lifetime.base import ModelStructure
from alt_jax.life.likelihood.sample import Rows, Sample
from alt_jax.life.plan import Plan
from alt_jax.life.problem import LifeProblem
from alt_jax.life.sampling import users_scheme
from alt_jax.life.sampling.all_groups import (
    LEAST_ROWS,
    PlanLayout,
    PreparedGroup,
    own_schedule,
    simulate_plan,
    structure_of,
)
from alt_jax.life.sampling.by_event import (
    GroupStructure,
    QuantileTable,
)
from alt_jax.life.sampling.causes import attributed
from alt_jax.numerics import random
from alt_jax.numerics.elementary import log
from alt_jax.numerics.interpolation import KNOTS, is_accurate
from alt_jax.stress.schedule import Schedule

# A quantile table with a larger error in ln life gives way to exact inversion.
_TABLE_ERROR = 1e-9
# A row of failures is a time and a flag. Drawing and fitting it takes a few copies.
_BYTES_A_ROW, _COPIES_AT_WORK = 9, 4


class LifeSampler(Sampler):
    """The sampler of one life-test plan, whose groups are the profiles of `problem`."""

    problem: LifeProblem

    def __init__(self, problem: LifeProblem, plan: Plan) -> None:
        _check_size(plan)
        self.problem, self.plan = problem, plan
        self._groups = [PreparedGroup.of(group.n, rule_of(group)) for group in plan.groups]
        self._layout = PlanLayout(self._groups)
        self.rows = bucket(sum(group.rows[0] for group in self._groups), LEAST_ROWS)
        self.bytes_a_sample = _BYTES_A_ROW * sum(sum(group.rows) for group in self._groups)
        # A user's scheme may be random, and then tests with no failure differ.
        self.empty_samples_alike = not any(group.own for group in self._groups)

    def durations(self, chunk: Chunk, sample: Sample, truth: Mapping[str, float]) -> np.ndarray:
        if not np.isfinite(found := durations(chunk, sample)).all():
            raise InputError(
                f"At {truth} some units never fail, or their lives overflow, so the test "
                "would never end. Give the plan a stop time, or check the truth."
            )
        return found

    @property
    def uses_tables(self) -> bool:
        """Whether lives are interpolated in a table, since the quantile function is slow."""
        structure = self.problem.structure
        return structure.has_one_shape and is_slow_to_invert(structure.distribution)

    def at(self, points: np.ndarray) -> Source:
        """Get ready to draw at up to `MOST_SOURCES` points, of shape (coordinates, points)."""
        if not self.uses_tables:
            return Source.of(points)
        structure, accelerated = self.problem.structure, Tiling.many(len(KNOTS)).accelerated
        whole = Tiling(MOST_SOURCES, MOST_SOURCES, accelerated=accelerated)
        chunk = Chunk(whole if accelerated else whole._replace(lanes=1), points.shape[1])
        tables, accurate = chunk.run(tabulate, structure, points[: max(len(structure.own), 1)])
        if not chunk.fetch(accurate).all():
            return Source.of(points)
        return Source.of(points, Chunk(whole, chunk.used).run(_by_point, None, tables))

    def outline(self, chunk: Chunk) -> Drawn:
        """Make the calls of `draw` on a chunk that only notes their shapes."""
        points = np.empty((len(self.problem.names), MOST_SOURCES))
        tables = np.empty((MOST_SOURCES, len(KNOTS))) if self.uses_tables else None
        return self.draw(chunk, Source(points, tables), Draws.of_replicates(random.root_key(0, "")))

    def draw(self, chunk: Chunk, source: Source, draws: Draws) -> Drawn:
        point, key, which = address(chunk, source, draws)
        table = None if source.tables is None else QuantileTable(Shared(source.tables), which)
        sample = self.simulate(chunk, point, key, table)
        if any(x.own for x in self._groups) and np.isnan(durations(chunk, sample)).any():
            for k, group in enumerate(self._groups):
                if group.own:
                    sizes = structure_of([group], self.problem.structure, chunk.tiling.accelerated)
                    given = Shared(self.problem.schedule), Shared(np.uint32(k)), point, key, table
                    faults = chunk.run(_first_fault, sizes, *given)
                    users_scheme.refuse_faults(group.rule, *chunk.fetch(faults))
        return Drawn(sample, point)

    def simulate(
        self, chunk: Chunk, point: Lanes, key: Lanes, table: QuantileTable | None
    ) -> Sample:
        """Simulate a sample in each lane, from its coordinates and the two words of its key."""
        problem, layout = self.problem, self._layout
        plan = layout.structure(problem.structure, chunk.tiling.accelerated)
        shared = Shared(problem.schedule), Shared(layout.numbers)
        tables = chunk.run(simulate_plan, plan, *shared, point, key, table)
        kinds = (
            rows and Rows(rows.time, rows.count, Shared(profile), rows.upper)
            for rows, profile in zip(tables, layout.profiles, strict=True)
        )
        return attributed(problem, chunk, Sample(*kinds), point, key)


def _first_fault(
    sizes: GroupStructure, schedule: Schedule, group: Array, *lanes: Any
) -> tuple[Array, Array]:
    return users_scheme.first_fault(sizes, own_schedule(schedule, group), None, group, *lanes)


def tabulate(structure: ModelStructure, point: Array) -> tuple[Array, Array]:
    """Return each lane's table of ln life at scale 1, and whether it is accurate enough to use."""
    params = structure.own_params(tuple(point))
    table = materialise(
        log(life_at_hazard(structure.distribution, jnp.asarray(KNOTS)[:, None], **params))
    )
    return table, is_accurate(table, _TABLE_ERROR)


def _by_point(_: None, tables: Array) -> Array:
    return tables.T


def durations(chunk: Chunk, sample: Sample) -> np.ndarray:
    """Return the time at which each test ended. It is not finite if any time in the test is not."""
    return chunk.fetch(chunk.run(_duration, None, sample))


def _duration(_: None, sample: Sample) -> Array:
    def last(rows: Rows) -> Array:
        end = rows.time if rows.upper is None else rows.upper
        return largest(jnp.where(rows.count > 0, end, 0.0)) + 0 * total(rows.time)

    return functools.reduce(jnp.maximum, map(last, sample.kinds()))


def _check_size(plan: Plan) -> None:
    """Raise if simulating the plan would take too long or too much memory.

    Units are simulated one at a time, and each failure takes a row unless it is in an interval.
    """
    rules = [rule_of(group) for group in plan.groups]
    failures = [rule.most_failures(g.n) for rule, g in zip(rules, plan.groups, strict=True)]
    limits.check_count(sum(failures), "units that may fail", "Simulating this plan")
    rows = sum(most for most, rule in zip(failures, rules, strict=True) if not rule.inspected)
    limits.check_memory(
        _COPIES_AT_WORK * _BYTES_A_ROW * bucket(rows),
        f"Simulating {plan.n:,} units",
        "Use fewer, or stop at a number of failures.",
    )
